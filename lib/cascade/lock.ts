// Cascades are ordered by row locks alone. Every operation locks its roots before it reads anything below them.
//
// - An update locks its row. A create holds its parents FOR SHARE.
// - A trash, ban, force delete or purge batch locks the roots, then the cascade, parents first.
// - A restore or unban locks the roots, then what they hid, whether it returns or not. It holds the other parents of
//   the returning rows only after it has changed them all, so that a large restore does not block them throughout.
// - A move locks its row and what returns with it, and holds all its ancestors, old and new.
// - A trash locks the restricted rows of its cascade, and a create, move or restore holds those that it refers to.
// - A parent that is not soft-deletable is held with all its ancestors, since they decide its state.
// - Whoever holds a parent, and whoever hides it, first goes through its queue. See queues.ts.
//
// The races that this wins, for a child c of both A and B. test/races stops them between their statements.
//
// - Create c beside a trash of A. The create holds A. The trash looks for children in a later statement than the one
//   that changed their parents, until it has changed no parent.
// - Restore A beside a trash of B, which skips c because it looks hidden. The restore holds B after its update. If B
//   is hidden by then, it hides c again and does not count it.
// - Restore A beside a restore of B, each seeing the other hidden. Each locks the rows that stay hidden, and decides
//   on them again in a fresh snapshot.
// - Move c beside a cascade above it. The move holds every ancestor, the cascade's root among them.
// - Create, move or restore a row beside the trash of one that it restricts. Each locks the restricted row, and looks
//   at the other's work in a later statement. The second is refused.
// - Restore c beside a create with its unique value. The index refuses one. A restore that loses runs again.
//
// Version 0.1 runs its restores and moves alone, under the advisory lock (LOCK_SPACE, 0). Every cascade and move takes
// that lock shared, so the rule holds during a rolling upgrade.
import type { Call } from '../access/call.js'
import { visible } from '../access/visibility.js'
import { LOCK_SPACE } from '../database/lock-space.js'
import { KEEPS_ITS_PLACE } from '../database/lock-waits.js'
import { cascadeGraph } from '../model/cascade-graph.js'
import { hasTable, type Resource } from '../model/model.js'
import type { Lock, Trashed } from '../model/query.js'
import type { Table } from '../model/table.js'
import { hasIds, keyOrder } from '../sql/keys.js'
import { ROW } from '../sql/row-alias.js'
import { FALSE, raw, sql, type Sql, TRUE } from '../sql/sql.js'
import { noteJitIsOff } from './jit.js'
import { ANYONE_QUEUES, looksAtQueues, noteOthersQueue, turnFor } from './queues.js'
import { measureSizes, noteSizes } from './table-sizes.js'

/** `rowLocks` is a value that locks rows, and comes after the advisory lock. */
async function acquire({ db }: Call, root: Table, rowLocks: Sql): Promise<void> {
  const othersQueue = looksAtQueues(db, root) ? ANYONE_QUEUES : FALSE
  const [[isolation, , , , anyoneQueues, sizes] = []] = await db.rows(
    sql`select current_setting('transaction_isolation'), pg_advisory_xact_lock_shared(${LOCK_SPACE}, 0),
      set_config('jit', 'off', true), ${rowLocks}, ${othersQueue}, ${measureSizes(db, root)}`,
  )
  refuseOlderSnapshot(isolation)
  noteJitIsOff(db)
  noteOthersQueue(db, anyoneQueues === true)
  noteSizes(db, root, sizes as string | null)
}

/** One `acquire` serves all the cascades of a call, unless it has not looked at the queues and a later one must. */
function onceFor(call: Call, root: Table, work: () => Promise<void>): Promise<void> {
  return call.once(lockCascades, looksAtQueues(call.db, root) ? 'with queues' : 'taken', work)
}

/** It would miss a child that has just been added, and leave it live. */
function refuseOlderSnapshot(isolation: unknown): void {
  if (isolation === 'repeatable read' || isolation === 'serializable') {
    throw new Error(
      `A cascade cannot run in a ${isolation.toUpperCase()} transaction. Start this one with isolationLevel: IsolationLevel.READ_COMMITTED.`,
    )
  }
}

/**
 * Readies the transaction for a cascade; call it before any row lock. The advisory lock is only ever shared
 * here, so it holds up nobody. It keeps out version 0.1, whose restores and moves take it exclusively and
 * count on running alone.
 */
export async function lockCascades(call: Call, table: Table | undefined): Promise<void> {
  if (table && cascadeGraph(call.db.em).touches(table.base))
    await onceFor(call, table.base, () => acquire(call, table.base, TRUE))
}

/**
 * `lockCascades` for a trash, ban or erasure. It also locks those of the named rows that the caller sees, by way of
 * their queues, so that it waits only for the writes that began before it.
 */
export async function lockCascadeRoots(
  call: Call,
  resource: Resource,
  named: readonly string[],
  { lock, trashed }: { lock: Lock; trashed: Trashed },
): Promise<void> {
  const { db } = call
  const ids = named.flatMap((id) => resource.parseId(id) ?? [])
  if (!hasTable(resource) || !cascadeGraph(db.em).isNeeded(resource.table.base) || ids.length === 0)
    return lockCascades(call, resource.table)
  const { table } = resource
  const isSeen = await visible(call, resource, trashed)
  const turn = turnFor(db, { table: table.base, alias: ROW, ids }, 'exclusive')
  await acquire(
    call,
    table.base,
    sql`(${raw(KEEPS_ITS_PLACE)} select count(turn) from (select ${turn} as turn from ${db.table(table.meta)} ${raw(ROW)}
      where ${hasIds(table.key, ROW, ids)} and ${isSeen(ROW)}
      order by ${keyOrder(table.key, ROW)} for ${raw(lock)} of ${raw(ROW)}) locked)`,
  )
  await onceFor(call, table.base, () => Promise.resolve())
}
