// The one visibility rule. Every read, and every look-up before a write, takes its condition from here.
import type { Awaitable } from '../definition/basic-types.js'
import type { Context } from '../definition/context.js'
import { cascadeGraph, reachAgainst } from '../model/cascade-graph.js'
import type { Field, AnyRecord, Relationship, Resource, TableResource } from '../model/model.js'
import { hasTable } from '../model/model.js'
import { isOpen } from '../model/projection.js'
import type { Rule } from '../definition/resource/callbacks.js'
import type { Trashed } from '../model/query.js'
import type { Table } from '../model/table.js'
import type { Call } from './call.js'
import { ormFilters } from './host-filters.js'
import { asThingsAre, type Judgement, judgement } from './viewpoints.js'
import type { Search } from '../sql/ancestors.js'
import { followsHidden, hidingRows, isHidden, liveRows } from '../sql/joins.js'
import { allOf, ALWAYS, anyOf, type Condition, NEVER, sql } from '../sql/sql.js'
import { compileWhere } from '../sql/where/compile.js'
import { EMPTY, type Step, stepsOf, type Where } from '../sql/where/nodes.js'
import { parseWhere } from '../sql/where/parse.js'

/** An unset rule denies, and so does any answer but true. The result is a promise only if the rule's answer was. */
export function allows<Extra extends object>(
  call: Call,
  rule: Rule<Context & Extra> | undefined,
  extra: Extra,
): Awaitable<boolean> {
  if (call.trusted) return true
  const answer = typeof rule === 'function' ? rule({ ...call.context, ...extra }) : rule
  if (typeof answer !== 'object') return answer === true
  return Promise.resolve(answer).then((settled) => settled === true)
}

function isPublic({ definition }: Resource): boolean {
  return definition.policy?.read === true
}

export function mayRead(call: Call, resource: Resource): Awaitable<boolean> {
  const rule = resource.definition.policy?.read
  return isPublic(resource) || call.askOnce(resource, 'read', () => allows(call, rule, {}))
}

export function mayViewTrash(call: Call, resource: Resource): Awaitable<boolean> {
  return call.askOnce(resource, 'viewTrash', () =>
    allows(call, resource.definition.policy?.viewTrash, {}),
  )
}

export type FieldAccess = boolean | ((record: AnyRecord) => boolean)

async function mayReadAnyTarget(call: Call, { branches }: Relationship): Promise<boolean> {
  for (const { target } of branches) if (await mayRead(call, target)) return true
  return false
}

async function askFieldAccess(call: Call, field: Field): Promise<FieldAccess> {
  if (field.kind === 'relationship' && !(await mayReadAnyTarget(call, field))) return false
  const { visible = true } = field.definition
  const access = typeof visible === 'function' ? await visible(call.context) : visible
  return typeof access === 'function' ? (record) => access(record) === true : access === true
}

/** Whether the caller sees a field on every record, on none, or on those that pass a test. */
export function fieldAccess(call: Call, field: Field): Awaitable<FieldAccess> {
  return isOpen(field) || call.askOnce(field, 'access', () => askFieldAccess(call, field))
}

export function shows(access: FieldAccess, record: AnyRecord): boolean {
  return typeof access === 'function' ? access(record) : access
}

/** A fixed condition of the host's, such as a relation's own. */
export function hostCondition(call: Call, table: Table, where: unknown): Condition {
  return compileWhere(parseWhere(table, where, { em: call.em }), {
    db: call.db,
    through: (step) => asThingsAre(call.db).through(step),
  })
}

/** A condition that a client sets off: it matches only through rows that the caller may see. `countHops` may refuse it. */
export async function clientCondition(
  call: Call,
  table: Table,
  where: unknown,
  countHops?: (hops: number) => void,
): Promise<Condition> {
  const parsed = parseWhere(table, where, { em: call.em, user: call.caller.user, byClient: true })
  const steps = stepsOf(parsed)
  countHops?.(steps.length)
  const seen = new Map<Step, Condition>()
  for (const step of steps)
    seen.set(step, await visibleInTable(call, step.relation.target, 'without'))
  const through = (step: Step): Condition => seen.get(step) ?? NEVER
  return compileWhere(parsed, { db: call.db, byClient: true, through })
}

/** A scope's answer as a tree. One that is not declared, or a caller whom none restricts, lets every row through. */
async function askScope(
  call: Call,
  table: Table,
  scope: ((context: Context) => unknown) | undefined,
): Promise<Where> {
  const { db, caller } = call
  const where =
    scope && !call.trusted
      ? parseWhere(table, await scope(call.context), { em: db.em, user: caller.user })
      : EMPTY
  await ormFilters(call).gather(table, where)
  return where
}

/** The rows that the scope and the host's ORM filters pass. */
function passing(call: Call, table: Table, scope: Where): Judgement {
  return judgement(call.db, table, (viewpoint) => ormFilters(call).on(table, scope, viewpoint))
}

const NO_ROWS: Judgement = { live: NEVER, hidden: () => NEVER, candidates: () => NEVER }

/** The rows that the read policy, the scope and the host's ORM filters pass. */
function rowsInScope(call: Call, resource: TableResource): Awaitable<Judgement> {
  return call.askOnce(resource, 'scope', async () => {
    const { table, definition } = resource
    if (!(await mayRead(call, resource))) return NO_ROWS
    return passing(call, table, await askScope(call, table, definition.scope))
  })
}

/** The trashed rows that the caller may see. */
async function askTrash(call: Call, resource: TableResource): Promise<Condition> {
  const { table, softDelete } = resource
  if (!(await mayViewTrash(call, resource))) return NEVER
  const where = await askScope(call, table, softDelete?.scope)
  return judgement(call.db, table, (viewpoint) =>
    ormFilters(call).compile(where, viewpoint),
  ).hidden()
}

function trashOf(call: Call, resource: TableResource): Awaitable<Condition> {
  return call.askOnce(resource, 'trash', () => askTrash(call, resource))
}

/** Finds the rows above these followers that hide them, and that the caller may not see in the trash. */
export async function unseenHidingRows(call: Call, followers: readonly Table[]): Promise<Search> {
  const excused = new Map<Table, Condition>()
  const { edges } = cascadeGraph(call.em)
  const bases = followers.map(({ base }) => base)
  const parents = edges.filter(({ child }) => bases.includes(child)).map(({ parent }) => parent)
  for (const above of reachAgainst(edges, parents)) {
    if (!above.trash && !above.ban) continue
    const seen: Condition[] = []
    for (const resource of resourcesOf(call, above))
      seen.push(allOf([await visible(call, resource, 'any'), await trashOf(call, resource)]))
    excused.set(above, call.trusted ? ALWAYS : anyOf(seen))
  }
  return hidingRows((above) => excused.get(above) ?? NEVER)
}

/** What a search has already found out about some rows of a follower. The table's other rows count as hidden. */
export interface FollowerState {
  isHidden: Condition
  /** A row hides it that the caller may not see in the trash. */
  isHiddenUnseen: Condition
}

async function searchedState(call: Call, table: Table): Promise<FollowerState> {
  const unseen = await unseenHidingRows(call, [table])
  return {
    isHidden: (alias) => followsHidden(call.db, table, alias),
    isHiddenUnseen: (alias) => followsHidden(call.db, table, alias, unseen),
  }
}

/** A follower has no trash of its own. A hidden row of it is for those who may see, in the trash, each row that hides it. */
async function followersInTrash(
  call: Call,
  table: Table,
  trashed: 'with' | 'only',
  known: FollowerState | undefined,
): Promise<Condition> {
  if (!cascadeGraph(call.em).isFollower(table)) return ALWAYS
  const { isHidden, isHiddenUnseen } = known ?? (await searchedState(call, table))
  return allOf([
    (alias) => sql`not ${isHiddenUnseen(alias)}`,
    trashed === 'only' ? isHidden : ALWAYS,
  ])
}

/** `restored` takes every row, each judged as in the trash: for rows that a cascade is changing, whose surroundings are half done. */
type Reach = Trashed | 'restored'

/** The rows in scope, before any question about the trash. A live row and a hidden one are each judged in their own way. */
function judgedRows(
  call: Call,
  table: Table,
  inScope: Judgement,
  reach: Reach,
  known?: FollowerState,
): Condition {
  const isLive: Condition = known
    ? (alias) => sql`not ${known.isHidden(alias)}`
    : liveRows(call.db, table)
  if (reach === 'without') return allOf([inScope.live, isLive])
  if (isLive === ALWAYS) return inScope.live
  const hidden = inScope.hidden()
  if (reach === 'restored' || hidden === inScope.live) return hidden
  const either: Condition = (alias) =>
    sql`((${isLive(alias)} and ${inScope.live(alias)}) or (not (${isLive(alias)}) and ${hidden(alias)}))`
  return allOf([inScope.candidates(), reach === 'only' ? hidden : either])
}

/** The rows of a type that exist for this caller: the read policy, the host's filters, the scope and the trash. */
export async function visible(
  call: Call,
  resource: TableResource,
  reach: Reach,
  known?: FollowerState,
): Promise<Condition> {
  const { table } = resource
  const inScope = judgedRows(call, table, await rowsInScope(call, resource), reach, known)
  if (reach !== 'with' && reach !== 'only') return inScope
  if (!table.trash) return allOf([inScope, await followersInTrash(call, table, reach, known)])
  const inTrash = await trashOf(call, resource)
  if (reach === 'with') return allOf([inScope, anyOf([liveRows(call.db, table), inTrash])])
  return allOf([inScope, (alias) => isHidden(table, alias), inTrash])
}

const resourcesByTable = new WeakMap<object, Map<Table, TableResource[]>>()

export function resourcesOf({ api: { registry } }: Call, table: Table): readonly TableResource[] {
  let byTable = resourcesByTable.get(registry)
  if (!byTable) {
    resourcesByTable.set(registry, (byTable = new Map<Table, TableResource[]>()))
    for (const resource of [...registry.resources.values()].filter(hasTable)) {
      const { base } = resource.table
      byTable.set(base, [...(byTable.get(base) ?? []), resource])
    }
  }
  return byTable.get(table.base) ?? []
}

/** The rows of a table that the caller sees under any of its types; for a table without a type, what the host's filters pass. */
export async function visibleInTable(call: Call, table: Table, reach: Reach): Promise<Condition> {
  const conditions: Condition[] = []
  for (const resource of resourcesOf(call, table))
    conditions.push(await visible(call, resource, reach))
  if (conditions.length > 0) return anyOf(conditions)
  await ormFilters(call).gather(table)
  return judgedRows(call, table, passing(call, table, EMPTY), reach)
}

/** The same rule for a custom store's records. */
export function visibleInStore(
  call: Call,
  resource: Resource,
): Awaitable<(record: AnyRecord) => boolean> {
  return call.askOnce(resource, 'scope', async () => {
    const { scope = () => true } = resource.definition
    return recordTest((await mayRead(call, resource)) && (await scope(call.context)), resource)
  })
}

export function recordTest(condition: unknown, resource: Resource): (record: AnyRecord) => boolean {
  if (typeof condition === 'boolean') return () => condition
  if (typeof condition !== 'function')
    throw new TypeError(
      `A condition on the store of "${resource.type}" must be a function or a boolean.`,
    )
  return (record) => (condition as (record: unknown) => unknown)(record) === true
}
