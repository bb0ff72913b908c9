// Cascades are ordered by row locks alone. Every operation locks its roots before it reads anything below them.
//
// - An update locks its row. A create holds its parents FOR SHARE.
// - A trash, ban, force delete or purge batch locks the roots, then the cascade, parents first.
// - A restore or unban locks the roots, then what they hid, whether it returns or not. It holds the other parents of
//   the returning rows only after it has changed a table's rows, so that a large restore does not block them throughout.
// - A move locks its row and what returns with it, and holds all its ancestors, old and new.
// - A trash locks the restricted rows of its cascade, and a create, move or restore holds those that it refers to.
// - A parent that is not soft-deletable is held with all its ancestors, since they decide its state.
//
// The races that this wins, for a child c of both A and B. test/races stops them between their statements.
//
// - Create c beside a trash of A. The create holds A. The trash looks for children in a later statement than the one
//   that changed their parents, and in a cycle repeats it until it finds none.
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
import { LOCK_SPACE } from '../database/lock-space.js'
import type { Call } from '../access/call.js'
import { cascadeGraph } from '../model/cascade-graph.js'
import { sql } from '../sql/sql.js'
import type { Table } from '../model/table.js'

async function acquire(call: Call): Promise<void> {
  // Recursive queries get cost estimates that would set off JIT compilation for a handful of rows.
  const rows = await call.db.rows(
    sql`select current_setting('transaction_isolation'), pg_advisory_xact_lock_shared(${LOCK_SPACE}, 0), set_config('jit', 'off', true)`,
  )
  refuseOlderSnapshot(rows)
}

/** It would miss a child that has just been added, and leave it live. */
function refuseOlderSnapshot([row]: unknown[][]): void {
  if (row?.[0] === 'repeatable read' || row?.[0] === 'serializable') {
    throw new Error(
      `A cascade cannot run in a ${row[0].toUpperCase()} transaction. Start this one with isolationLevel: IsolationLevel.READ_COMMITTED.`,
    )
  }
}

/**
 * Readies the transaction for a cascade; call it before any row lock. The advisory lock is only ever shared
 * here, so it holds up nobody. It keeps out version 0.1, whose restores and moves take it exclusively and
 * count on running alone.
 */
export async function lockCascades(call: Call, table: Table | undefined): Promise<void> {
  if (table && cascadeGraph(call.em).touches(table.base))
    await call.once(lockCascades, 'taken', () => acquire(call))
}
