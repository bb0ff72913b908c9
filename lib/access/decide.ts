// The decide stage. It puts to the host every question that a read depends on, and writes the answers down.
import {
  type AnyRecord,
  type Branch,
  type Field,
  hasTable,
  type Relationship,
  type Resource,
  type TableResource,
  type SortExpression,
} from '../model/model.js'
import { includeSteps, isOpen } from '../model/projection.js'
import {
  type Filter,
  type ListQuery,
  type Projection,
  type Source,
  targetsOf,
} from '../model/query.js'
import { ReadAllowance } from '../database/statements/size-limit.js'
import { allOf, ALWAYS, anyOf, type Condition } from '../sql/sql.js'
import type { Call } from './call.js'
import {
  clientCondition,
  type FieldAccess,
  fieldAccess,
  type FollowerState,
  hostCondition,
  visible,
  visibleInStore,
} from './visibility.js'
import { overLimit } from '../protocol/limits.js'
import { customSortValue } from './custom-sorts.js'
import { followedFor, type Reached, reachedFrom } from './questions.js'
import { passingSwitched, switchesOf } from './relation-filters.js'

/** The states of all the rows that a read can reach as primary data of a type, or along a branch. */
export type KnownFollowers = ReadonlyMap<Resource | Branch, FollowerState | undefined>

/** What one caller may see of all that one read reaches. */
export interface Access {
  /** The rows that each type of primary data may give, those that pass a filter or sort of the host's, and the value of its SQL sorts. */
  rows: Map<Resource | Filter | SortExpression, Condition>
  /** The rows that count as members along a branch. */
  members: Map<Branch, Condition>
  /** The visible records of each custom store. */
  records: Map<Resource, (record: AnyRecord) => boolean>
  /** The fields that not everybody sees. */
  fields: Map<Field, FieldAccess>
  /** The relationships that the read's filters pass through. */
  hops: number
  /** The filters that PostgreSQL is to plan each on its own, and not as joins. */
  apart: Set<Filter>
  /** What the read may still load. Absent for the host's own jobs. */
  allowance?: ReadAllowance
  /** Where these are given, the read does not search above a follower itself. */
  followers?: KnownFollowers
}

/** Grants nothing until something is written in it. */
export function emptyAccess(): Access {
  return {
    rows: new Map(),
    members: new Map(),
    records: new Map(),
    fields: new Map(),
    hops: 0,
    apart: new Set(),
  }
}

/** An answer from an `Access`. A question that decide did not ask is a fault of ours, never a permission. */
export function decided<Question, Value>(answers: Map<Question, Value>, question: Question): Value {
  const answer = answers.get(question)
  if (answer === undefined) throw new Error('A read reached something that was not decided.')
  return answer
}

export function accessTo({ fields }: Pick<Access, 'fields'>, field: Field): FieldAccess {
  return isOpen(field) || decided(fields, field)
}

/** What the ORM relation itself asks of its members. */
function declaredCondition(call: Call, { link, target }: Branch): Condition {
  if (link.kind === 'key' || !link.where) return ALWAYS
  return hostCondition(call, (target as TableResource).table, link.where)
}

async function decideMembers(
  call: Call,
  access: Access,
  relationships: readonly Relationship[],
): Promise<void> {
  for (const relationship of relationships) {
    for (const branch of relationship.branches) {
      const { target } = branch
      if (!hasTable(target)) {
        access.records.set(target, await visibleInStore(call, target))
      } else if (!access.members.has(branch)) {
        const known = access.followers?.get(branch)
        const seen = await visible(call, target, targetsOf(relationship), known)
        const switches = switchesOf(relationship, branch)
        const switched = switches ? await passingSwitched(call, branch, switches) : ALWAYS
        access.members.set(branch, allOf([seen, declaredCondition(call, branch), switched]))
      }
    }
  }
}

/** The planner's search for the best order of joins grows far faster than their number, so it gets only this many. */
const JOINED_HOPS = 6

function countHops({ api: { limits } }: Call, access: Access, hops: number): void {
  access.hops += hops
  if (access.hops <= limits.filterHops) return
  const what = 'The filters pass through too many relationships in all'
  throw overLimit('filterHops', limits.filterHops, what, { parameter: 'filter' })
}

async function decideFilter(
  call: Call,
  access: Access,
  resource: TableResource,
  filter: Filter,
): Promise<void> {
  switch (filter.kind) {
    case 'value':
    case 'items':
      return
    case 'group':
      for (const each of filter.alternatives.flat())
        await decideFilter(call, access, resource, each)
      return
    case 'custom': {
      const alternatives: Condition[] = []
      for (const where of filter.conditions)
        alternatives.push(
          await clientCondition(call, resource.table, where, (hops) =>
            countHops(call, access, hops),
          ),
        )
      access.rows.set(filter, anyOf(alternatives))
      return
    }
    case 'related':
      countHops(call, access, filter.branches.length)
      await decideMembers(call, access, [filter.relationship])
      for (const { branch, filters = [] } of filter.branches)
        for (const each of filters)
          await decideFilter(call, access, branch.target as TableResource, each)
      return
    case 'member':
      access.rows.set(filter, declaredCondition(call, filter.branch))
  }
}

async function decideList(
  call: Call,
  access: Access,
  resource: TableResource,
  { filters, sort }: ListQuery,
): Promise<void> {
  const earlier = access.hops
  for (const filter of filters) {
    const before = access.hops
    await decideFilter(call, access, resource, filter)
    if (access.hops > before && access.hops - earlier > JOINED_HOPS) access.apart.add(filter)
  }
  for (const { expression } of sort) {
    if (expression.kind === 'custom') {
      const value = await customSortValue(call, expression)
      access.rows.set(expression, () => value)
    }
    if (expression.kind !== 'related' && expression.kind !== 'count') continue
    const { relationship } = expression
    await decideMembers(call, access, [relationship])
    if (expression.kind === 'count' && expression.where) {
      const { table } = relationship.branches[0]?.target as TableResource
      const where = await expression.where(call.context)
      access.rows.set(expression, await clientCondition(call, table, where))
    }
  }
}

async function decideParts(call: Call, access: Access, reached: readonly Reached[]): Promise<void> {
  for (const { resource, projection } of reached) {
    if (projection.kind === 'lookup') continue
    for (const { relationship, part } of includeSteps(resource, projection)) {
      if (!part) continue
      await decideMembers(call, access, [relationship])
      const { target } = relationship.branches[0] as Branch
      if (hasTable(target)) await decideList(call, access, target, part.list)
    }
  }
}

/** Where a read starts. The other kinds of source go on from one, under its `Access`. */
export type FirstSource = Extract<Source, { kind: 'ids' | 'page' }>

export async function decide(
  call: Call,
  sources: readonly FirstSource[],
  projection: Projection,
  followers?: KnownFollowers,
): Promise<Access> {
  const access = emptyAccess()
  if (followers) access.followers = followers
  if (!call.trusted) access.allowance = new ReadAllowance(call.api.limits.answerSize)
  const reached: Reached[] = []
  for (const source of sources) {
    const { resource } = source
    reached.push(...reachedFrom(resource, projection))
    if (!hasTable(resource)) {
      access.records.set(resource, await visibleInStore(call, resource))
      continue
    }
    const { trashed } = source.kind === 'ids' ? source : source.list
    access.rows.set(resource, await visible(call, resource, trashed, followers?.get(resource)))
    if (source.kind === 'page') await decideList(call, access, resource, source.list)
  }

  const followed: Relationship[] = []
  for (const each of reached) {
    for (const field of each.guarded) access.fields.set(field, await fieldAccess(call, field))
    const isShown = (field: Field): boolean => access.fields.get(field) !== false
    const seesAll = each.guarded.every(isShown)
    followed.push(...(seesAll ? each.followed : followedFor(each, each.selected.filter(isShown))))
  }
  if (followed.length > 0) await decideMembers(call, access, followed)
  if (projection.kind === 'document' && projection.selection.hasParts)
    await decideParts(call, access, reached)
  return access
}
