// Runs one plan on its table or custom store, and follows the relationships that SQL cannot join.
import type { Call } from '../../access/call.js'
import { type Access, decided } from '../../access/decide.js'
import { learnsCollations } from '../../database/catalog/collations.js'
import { awaitingReceipt, keepReceipt, RECEIPT_COLUMN } from '../../database/receipt.js'
import { joinsInSql } from '../../model/compile/compile-relationship.js'
import type { Branch, LoadedResource, Relationship, Resource } from '../../model/model.js'
import {
  NO_RELATED,
  type Projection,
  type RelatedData,
  type Source,
  targetsOf,
} from '../../model/query.js'
import type { JsonApiError } from '../../protocol/errors.js'
import { overLimit } from '../../protocol/limits.js'
import { type BoundPlan, planRead, type TablePlan } from '../plan/plan.js'
import { crossesStores } from '../plan/tree.js'
import { holding, wholeList } from '../sources.js'
import { addCount, addLinkage, type Batch, emptyBatch } from './batch.js'
import { hydrate } from './entities.js'
import { heldIdsOf } from './related/referenced-ids.js'
import { hasAbridgedCursor, withWholeCursor } from './positions.js'
import { bind, toBatch } from './statement-rows.js'
import { findRecords, listRecords } from './store-records.js'
import type { Identifier } from '../../protocol/documents.js'
import { computedLinkOf, computedMembers, computeMembers } from './related/computed-members.js'

export const RECORDS_ONLY: Projection = { kind: 'lookup', related: NO_RELATED }
export const IDS_ONLY: Projection = { kind: 'lookup', related: NO_RELATED, idsOnly: true }

export async function runPlan(call: Call, bound: BoundPlan): Promise<Batch> {
  try {
    return await runOnce(call, bound)
  } catch (error) {
    if (!(await learnsCollations(call.db, error))) throw error
    return runOnce(call, planRead(call, bound.source, bound.projection, bound.access))
  }
}

async function readRows(
  { db }: Call,
  plan: TablePlan,
  { values, source, projection, access }: BoundPlan,
): Promise<unknown[][]> {
  // However large a stored row is, it can be read and edited on its own.
  const isOneRow = source.kind === 'ids' && source.ids.length === 1 && plan.root.joins.length === 0
  const allowance = isOneRow ? undefined : access.allowance
  const statement = bind(plan, values)
  // In a transaction, a document is the answer to a write, and mostly the last thing that is read.
  const transaction = isOneRow && projection.kind === 'document' && awaitingReceipt(db)
  if (!transaction) return db.rows(statement, allowance)
  const text = `select *, ${RECEIPT_COLUMN} from (${statement.text}) answer`
  const rows = await db.rows({ ...statement, text })
  keepReceipt(transaction, rows)
  return rows
}

async function runOnce(call: Call, bound: BoundPlan): Promise<Batch> {
  const { plan, source, projection, access } = bound
  const { resource } = source
  let batch = emptyBatch(plan.root)
  if (source.kind !== 'page' && source.ids.length === 0) return batch

  if (plan.kind === 'store') {
    const isVisible = decided(access.records, resource)
    if (source.kind === 'page')
      batch = { ...batch, ...(await listRecords(call, source, isVisible)) }
    else batch.items = await findRecords(call, resource, source.ids, isVisible)
  } else if (source.kind === 'page' && hasAbridgedCursor(source)) {
    return readMore(call, access, await withWholeCursor(call, access, source), projection)
  } else {
    const rows = bound.rows ?? (await readRows(call, plan, bound))
    batch = toBatch(plan, source, rows, call.api.limits)
    if (resource.hydrate && source.kind !== 'parents' && projection !== IDS_ONLY)
      await hydrate(call, plan.root.resource, batch.items)
  }
  if (crossesStores(plan.root.related))
    await followAcross(call, access, batch.items, plan.root.related)
  return batch
}

/** A further statement of a read, under what was decided for it. */
export function readMore(
  call: Call,
  access: Access,
  source: Source,
  projection: Projection,
): Promise<Batch> {
  return runPlan(call, planRead(call, source, projection, access))
}

export function tooManyToFollow({ type }: Resource, limit: number): JsonApiError {
  return overLimit('resources', limit, `Too many ${type} are related to follow them between stores`)
}

/** The visible ones among these ids of the branch's targets. No read holds more records than a document may. */
async function visibleIds(
  call: Call,
  access: Access,
  branch: Branch,
  given: readonly string[],
): Promise<Set<string>> {
  const all = [...new Set(given)]
  const size = call.api.limits.resources + 1
  const seen = new Set<string>()
  for (let start = 0; start < all.length; start += size) {
    const ids = all.slice(start, start + size)
    const source: Source = { kind: 'members', resource: branch.target, ids, branch }
    for (const { id } of (await readMore(call, access, source, IDS_ONLY)).items) seen.add(id)
  }
  return seen
}

/** The visible ones among the members that a `get` gives for each item, in its order. */
async function computedForItems(
  call: Call,
  access: Access,
  relationship: Relationship,
  items: readonly LoadedResource[],
): Promise<Identifier[][]> {
  await computeMembers(call, items, relationship)
  const lists = items.map((item) => computedMembers(item, relationship))
  const seen = new Map<string, Set<string>>()
  for (const branch of relationship.branches) {
    const own = lists.flat().filter(({ type }) => type === branch.target.type)
    seen.set(
      branch.target.type,
      await visibleIds(
        call,
        access,
        branch,
        own.map(({ id }) => id),
      ),
    )
  }
  return lists.map((list) => list.filter(({ type, id }) => seen.get(type)?.has(id)))
}

/** The visible targets whose ids each item holds. */
async function heldByItems(
  call: Call,
  access: Access,
  branch: Branch,
  items: readonly LoadedResource[],
): Promise<string[][]> {
  const { target, link } = branch
  const held = items.map(({ record }) => heldIdsOf(link, record, target))
  const seen = await visibleIds(call, access, branch, held.flat())
  return held.map((each) => each.filter((id) => seen.has(id)))
}

/** The visible targets that hold each item's id. */
async function holdingItems(
  call: Call,
  access: Access,
  relationship: Relationship,
  branch: Branch,
  items: readonly LoadedResource[],
): Promise<string[][]> {
  const { source, target, link } = branch
  const limit = call.api.limits.resources
  const members = new Map(items.map(({ id }) => [id, [] as string[]]))
  const filters = holding(branch, [...members.keys()])
  const rows: Access['rows'] = new Map()
  if (target.table) rows.set(target, decided(access.members, branch))
  const list = wholeList(target, filters, targetsOf(relationship), limit)
  const found = await readMore(call, { ...access, rows }, list, RECORDS_ONLY)
  if (found.hasMore) throw tooManyToFollow(target, limit)
  for (const { id, record } of found.items)
    for (const sourceId of heldIdsOf(link, record, source)) members.get(sourceId)?.push(id)
  return items.map(({ id }) => members.get(id) ?? [])
}

/** Adds the linkage and counts of the branches that SQL cannot join: one read for each, whatever the number of items. */
export async function followAcross(
  call: Call,
  access: Access,
  items: readonly LoadedResource[],
  { linkage, counts, among }: RelatedData,
): Promise<void> {
  if (items.length === 0) return
  const wanted = among && new Set(among)
  function add(relationship: Relationship, lists: readonly Identifier[][]): void {
    for (const [index, item] of items.entries()) {
      const all = lists[index] ?? []
      const members = wanted ? all.filter(({ id }) => wanted.has(id)) : all
      if (counts.includes(relationship)) addCount(item, relationship, all.length)
      if (linkage.includes(relationship))
        addLinkage(item, relationship, members, call.api.limits.resources)
    }
  }
  for (const relationship of new Set([...linkage, ...counts])) {
    if (computedLinkOf(relationship)) {
      add(relationship, await computedForItems(call, access, relationship, items))
      continue
    }
    for (const branch of relationship.branches.filter((each) => !joinsInSql(each))) {
      const { type } = branch.target
      const members = await (branch.link.kind === 'key'
        ? heldByItems(call, access, branch, items)
        : holdingItems(call, access, relationship, branch, items))
      add(
        relationship,
        members.map((ids) => ids.map((id) => ({ type, id }))),
      )
    }
  }
}
