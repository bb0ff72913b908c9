// ON DELETE CASCADE acts with the owner's rights, so it takes rows that row-level security, a missing grant or a view
// hides from us. A purge cannot judge those. It learns of them from PostgreSQL's count of deleted rows, and rolls back.
import type { Call } from '../access/call.js'
import { failure } from '../protocol/errors.js'
import { join, sql, type Sql } from '../sql/sql.js'
import { transact } from '../transactions/transaction.js'
import { Tally } from '../cascade/tally.js'
import type { Blindspot } from './decision/blindspots.js'
import { labelOf } from './decision/counting.js'
import type { RealTable } from './decision/real-tables.js'
import type { Removal } from './decision/removal.js'
import { deleteRows } from './delete-rows.js'

/** Those that the transaction's role has. Row-level security does not bind every role. */
async function activeBlindspots({ db }: Call, { plan }: Removal): Promise<Blindspot[]> {
  const active: Blindspot[] = []
  for (const blindspot of plan.blindspots) {
    const { behind } = blindspot
    const hides =
      behind === 'view' ||
      !behind.readable ||
      (await db.run(sql`select row_security_active(${behind.oid}::oid)`)).rows[0]?.[0]
    if (hides) active.push(blindspot)
  }
  return active
}

/** For each, the rows that this transaction has deleted there by any means. NaN when the server does not count. */
async function deletedSoFar({ db }: Call, blindspots: readonly Blindspot[]): Promise<number[]> {
  const sums = blindspots.map(
    ({ oids }): Sql => sql`(select sum(pg_stat_get_xact_tuples_deleted(id))
      from unnest(${oids}::oid[]) id where current_setting('track_counts')::boolean)`,
  )
  const { rows } = await db.run(sql`select ${join(sums, ', ')}`)
  return (rows[0] ?? []).map((sum) => Number(sum ?? NaN))
}

/** Throws if `remove` took a soft-deletable row beyond those that it counted. The caller then rolls back. */
export async function refuseUnseenRows(
  call: Call,
  removal: Removal,
  remove: () => Promise<ReadonlyMap<RealTable, number>>,
): Promise<void> {
  const blindspots = await activeBlindspots(call, removal)
  if (blindspots.length === 0) return void (await remove())
  const before = await deletedSoFar(call, blindspots)
  const counted = await remove()
  const after = await deletedSoFar(call, blindspots)
  for (const [index, { table, behind }] of blindspots.entries()) {
    const taken = (after[index] ?? NaN) - (before[index] ?? NaN)
    if (taken <= (counted.get(table) ?? 0)) continue
    const cause =
      behind === 'view'
        ? 'the keys to them lie behind a view. Add them to softDelete.cascade'
        : 'row-level security or a missing grant hides them. Purge as a role that sees them'
    throw failure(
      'still-referenced',
      `Rows of ${labelOf(call, table)} below it may be live or within their retention: ${cause}.`,
    )
  }
}

class Rehearsed extends Error {}

/** For a dry run. Only deleting shows whether there are such rows, so it deletes and rolls back. */
export async function rehearseUnseenRows(outer: Call, removal: Removal): Promise<void> {
  if ((await activeBlindspots(outer, removal)).length === 0) return
  try {
    await transact(outer, async (call) => {
      await refuseUnseenRows(call, removal, () => deleteRows(call, removal, new Tally(call, true)))
      throw new Rehearsed()
    })
  } catch (error) {
    if (!(error instanceof Rehearsed)) throw error
  }
}
