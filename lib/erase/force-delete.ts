// The one implementation of erasing. Callers have taken the cascade lock, locked the roots and checked policies.
import { hearsDeletes, withDeleteEvents } from '../orm/unit-of-work/delete-events.js'
import type { Call } from '../access/call.js'
import { standAloneQueries } from '../cascade/id-queries.js'
import { noteJitIsOff } from '../cascade/jit.js'
import type { Table } from '../model/table.js'
import { isDryRun } from '../database/dry-run.js'
import type { Counts } from '../definition/basic-types.js'
import type { TrashOptions } from '../definition/trash-service.js'
import type { TableResource } from '../model/model.js'
import { throwAny } from '../protocol/errors.js'
import { loadEntities } from '../read/run/entities.js'
import { hasIds } from '../sql/keys.js'
import { ROW } from '../sql/row-alias.js'
import { FALSE, raw, sql, type Sql } from '../sql/sql.js'
import { closeHistories, hasReusableHistory } from '../log/history/reused-ids.js'
import { journalled, type Root } from '../log/journal.js'
import { newTally } from '../log/changes/changed-hook.js'
import type { Tally } from '../cascade/tally.js'
import { announceRecords, listenersOf } from './cascaded-records.js'
import { allObstacles, findObstacles, rowsToKeep } from './decision/obstacles.js'
import { isMereLinks, type RemovalPlan } from './decision/plan.js'
import { hasKey } from './decision/real-tables.js'
import { Removal } from './decision/removal.js'
import { deleteRows } from './delete-rows.js'
import { lockRemoval, tablesExposedToLatecomers } from './lock-removal.js'
import { eraseRecords, mayTakeRecords, recordsOfRemoval } from './owned-records.js'
import { refuseUnseenRows } from './unseen-rows.js'

/** What sets a purge apart from a force delete. */
export interface Purging {
  /** It takes only what is due at this time. */
  purgeAt: Date
  /**
   * Decides and deletes in one statement, which saves locking every row first. If that throws, the caller
   * rolls back and asks again without this.
   */
  optimistic: boolean
}

/** Recursive queries get cost estimates that would set off JIT compilation for a handful of rows. */
export async function withoutJit({ db }: Call): Promise<void> {
  await db.rows(raw("select set_config('jit', 'off', true)"))
  noteJitIsOff(db)
}

/** The ORM's delete hooks and subscribers hear of the roots; cascaded rows raise no ORM event. */
async function withOrmEvents(
  call: Call,
  resource: TableResource,
  ids: readonly string[],
  remove: () => Promise<unknown>,
): Promise<void> {
  const { em } = call
  const { meta } = resource.table
  const isHeard = hearsDeletes(em, meta) && !isDryRun(em)
  const loaded = isHeard ? await loadEntities(call, resource, ids) : undefined
  await withDeleteEvents(em, meta, [...(loaded?.values() ?? [])], remove)
}

/** A delete notices that a row changed under it only in a real table with a key. */
function noticesChanges(plan: RemovalPlan): boolean {
  return plan.tables.every((table) => isMereLinks(plan, table) || (table.stored && hasKey(table)))
}

/** Ends the history of the rows that go. The roots are left out where they get an entry of their own. */
async function closeHistoriesOf(
  call: Call,
  removal: Removal,
  loggedRoots: readonly string[],
): Promise<void> {
  const queries = new Map<Table, Sql>()
  for (const table of removal.plan.tables) {
    const { entity } = table
    if (!entity || !hasReusableHistory(call, entity)) continue
    const isLogged = removal.plan.roots.includes(table)
      ? hasIds(entity.key, ROW, loggedRoots)
      : FALSE
    const ids = sql`select ${raw(entity.key.at(ROW))}::text
      from ${table.name} ${raw(ROW)} where ${removal.contains(table, ROW)} and not ${isLogged}`
    queries.set(entity, ids)
  }
  for (const [entity, ids] of await standAloneQueries(call.db, removal.with(), queries))
    await closeHistories(call, entity, ids)
}

export async function forceDelete(
  call: Call,
  resource: TableResource,
  roots: readonly Root[],
  options: TrashOptions,
  purging?: Purging,
): Promise<Counts> {
  const ids = roots.map(({ id }) => id)
  const whole = await Removal.of(call.db, resource.table, ids)
  const { plan } = whole
  const listeners = options.quiet ? [] : listenersOf(call, plan)
  const needsRowsFirst = listeners.length > 0 || mayTakeRecords(call, plan)
  const optimistic = purging?.optimistic && noticesChanges(plan) && !needsRowsFirst
  const action = purging ? 'purge' : 'force-delete'
  const isLogged = resource.softDelete !== undefined || resource === call.api.users
  const circumstances = { purgeAt: purging?.purgeAt }
  if (plan.takes.length + plan.blocks.length > 0) await withoutJit(call)
  // The hook may clear references, but need not hear of what cannot go in any case.
  if (resource.definition.hooks?.beforeForceDelete && !options.quiet) {
    const removal = await whole.narrowed(call.db)
    throwAny(await findObstacles(call, removal, await rowsToKeep(call, removal, circumstances)))
  }

  const erase = async (tally: Tally): Promise<void> => {
    const locked = optimistic ? tablesExposedToLatecomers(plan) : plan.tables
    const removal = await lockRemoval(call.db, whole, locked)
    const obstacles = await allObstacles(call, removal, circumstances)
    if (!optimistic) throwAny(await findObstacles(call, removal, obstacles))
    if (listeners.length > 0)
      await announceRecords(call, removal, listenersOf(call, removal.plan), {
        action,
        reason: options.reason,
      })
    await eraseRecords(call, await recordsOfRemoval(call, removal), tally)
    await closeHistoriesOf(call, removal, isLogged ? ids : [])
    const remove = (): ReturnType<typeof deleteRows> =>
      deleteRows(call, removal, tally, optimistic ? obstacles : undefined)
    await withOrmEvents(call, resource, ids, () =>
      purging ? refuseUnseenRows(call, removal, remove) : remove(),
    )
  }
  if (isLogged) return journalled(call, action, resource, roots, options, erase)
  const tally = newTally(call, true)
  await call.em.flush()
  await erase(tally)
  await tally.announce(action, resource.table, [])
  return tally.seen
}
