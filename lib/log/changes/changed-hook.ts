// Tells the `changed` hook of every row that changes, in the transaction that changes it.
import type { EntityManager } from '@mikro-orm/postgresql'
import { type Api, Call } from '../../access/call.js'
import { Closure } from '../../cascade/closure.js'
import { HIDING, unmeasured } from '../../cascade/state.js'
import { Tally } from '../../cascade/tally.js'
import { idBatchesOf } from '../../database/cursors.js'
import { isDryRun } from '../../database/dry-run.js'
import { Transaction } from '../../database/transaction.js'
import type { RowAction } from '../../definition/changes.js'
import type { AuditAction } from '../../definition/audit-entry.js'
import { cascadeGraph } from '../../model/cascade-graph.js'
import type { Resource } from '../../model/model.js'
import type { Table } from '../../model/table.js'
import { searchFrom } from '../../sql/ancestors.js'
import { ROW } from '../../sql/row-alias.js'
import { raw, sql, unionAll } from '../../sql/sql.js'
import { changeOf, keepsUndo } from './change.js'

const BATCH = 1000

/** What each operation does to the rows below its roots. */
const EFFECTS = {
  trash: 'hidden',
  ban: 'hidden',
  restore: 'restored',
  unban: 'restored',
  'force-delete': 'erased',
  purge: 'erased',
} as const satisfies Record<AuditAction, RowAction>

/** By the ORM's configuration. All registrations on an ORM serve the same rows, so each hears of the others' work too. */
const listeners = new WeakMap<object, readonly Api[]>()

export function setListeners(em: EntityManager, apis: readonly Api[]): void {
  const hooked = apis.filter(({ options }) => options.hooks?.changed)
  if (hooked.length > 0) listeners.set(em.config, hooked)
  else listeners.delete(em.config)
}

export function isHeard(em: EntityManager): boolean {
  return listeners.has(em.config) && !isDryRun(em)
}

/** A table, or the resource of a custom store. */
type Home = Table | Resource

function homeOf(resource: Resource): Home {
  return resource.table?.base ?? resource
}

function typesIn({ registry }: Api, home: Home): string[] {
  return [...registry.resources.values()]
    .filter((resource) => homeOf(resource) === home)
    .map(({ type }) => type)
}

/** What has been announced while each of a transaction's open writes ran. */
class OpenWrites extends Set<[RowAction, Home, string][]> {}

function openWrites(em: EntityManager): OpenWrites {
  const root = Transaction.joinedBy(em)?.root
  return root?.attached(OpenWrites) ?? root?.attach(new OpenWrites()) ?? new OpenWrites()
}

export async function announceRows(
  call: Call,
  action: RowAction,
  home: Home,
  ids: readonly string[],
): Promise<void> {
  if (ids.length === 0 || !isHeard(call.em)) return
  if (action === 'created' || action === 'updated')
    for (const told of openWrites(call.em)) for (const id of ids) told.push([action, home, id])
  for (const api of listeners.get(call.em.config) ?? []) {
    const changeId = keepsUndo(api) ? changeOf(call).id : null
    for (const type of typesIn(api, home))
      for (let start = 0; start < ids.length; start += BATCH) {
        // An EntityManager of its own, since the call's may be in the middle of a flush.
        const em = call.em.fork({ keepTransactionContext: true, disableContextResolution: true })
        const { context } = new Call(api, call.caller, em)
        const batch = ids.slice(start, start + BATCH)
        await api.options.hooks?.changed?.({ ...context, action, type, ids: batch, changeId })
        await em.flush()
      }
  }
}

/** A tally whose `announce` also tells the hook of the rows that a cascade has changed. */
export function newTally(call: Call, quiet: boolean): Tally {
  if (!isHeard(call.em)) return new Tally(call, quiet)
  return new Tally(call, quiet, (action, table, ids) =>
    announceRows(call, EFFECTS[action], table, ids),
  )
}

/** A follower is hidden and brought back by what is above it, without a write that a tally could note. */
export async function announceFollowers(
  call: Call,
  action: 'hidden' | 'restored',
  root: Table,
  rootIds: readonly string[],
): Promise<void> {
  if (rootIds.length === 0 || !isHeard(call.em)) return
  const { db, em } = call
  const isWanted = (table: Table): boolean =>
    cascadeGraph(em).isFollower(table) &&
    (listeners.get(em.config) ?? []).some((api) => typesIn(api, table).length > 0)
  const closure = await Closure.of(db, root, rootIds).toward(isWanted).narrowed()
  const tables = closure.tables.filter(isWanted)
  if (tables.length === 0) return
  // One search and one cursor serve all the tables. One for each would repeat the graph.
  const starts = new Map(tables.map((table) => [table, closure.ids(table)]))
  const hiding = searchFrom(db, 'above', starts, HIDING)
  const selects = tables.map(
    (
      table,
      place,
    ) => sql`select ${raw(String(place))}, (${raw(table.key.at(ROW))})::text collate "default"
      from ${db.table(table.meta)} ${raw(ROW)}
      where ${closure.contains(table, ROW)} and ${unmeasured(hiding.hasAncestor(table, ROW))} = ${action === 'hidden'}`,
  )
  const select = sql`${closure.with(...hiding.definitions)} ${unionAll(selects)}`
  for await (const [table, ids] of idBatchesOf(db, tables, select))
    await announceRows(call, action, table, ids)
}

/** For the rows that an operation was asked for, and their followers. Its tally announces the rest. */
export async function announceRoots(
  call: Call,
  operation: AuditAction | 'anonymize',
  table: Table,
  ids: readonly string[],
): Promise<void> {
  if (operation === 'anonymize') return announceRows(call, 'anonymized', table.base, ids)
  const effect = EFFECTS[operation]
  // An account stays in sight through its ban.
  const isBan = operation === 'ban' || operation === 'unban'
  await announceRows(call, isBan ? 'updated' : effect, table.base, ids)
  if (effect !== 'erased') await announceFollowers(call, effect, table, ids)
}

/**
 * Runs a create or an update, and announces those of its rows that no flush has announced meanwhile. A plain insert,
 * a link row and a custom store go past the ORM's flush.
 */
export async function announcingWrite<Result>(
  call: Call,
  work: () => Promise<Result>,
  rowsOf: (result: Result) => [RowAction, Resource, string[]][],
): Promise<Result> {
  const open = openWrites(call.em)
  const told: [RowAction, Home, string][] = []
  open.add(told)
  const result = await work().finally(() => open.delete(told))
  for (const [action, resource, ids] of rowsOf(result)) {
    const home = homeOf(resource)
    const known = new Set(
      told.flatMap(([what, where, id]) => (what === action && where === home ? id : [])),
    )
    await announceRows(
      call,
      action,
      home,
      ids.filter((id) => !known.has(id)),
    )
  }
  return result
}
