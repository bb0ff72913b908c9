// The three ways in which a repair changes rows. Each is one transaction's work, and leaves its rows true to the rule.
import type { Call } from '../access/call.js'
import type { Counts } from '../definition/basic-types.js'
import type { TrashOptions } from '../definition/trash-service.js'
import type { RepairResult } from '../definition/repair.js'
import type { Table } from '../model/table.js'
import { ROW } from '../sql/row-alias.js'
import { hasAncestor } from '../sql/ancestors.js'
import { isLive } from '../sql/joins.js'
import { and, or, raw, sql } from '../sql/sql.js'
import { journalled } from '../log/journal.js'
import { Closure } from '../cascade/closure.js'
import { hideDescendants, refuseClashInTrash } from '../cascade/hide.js'
import { lockCascades } from '../cascade/lock.js'
import { reveal } from '../cascade/reveal/reveal.js'
import { lockMoves } from '../cascade/moves.js'
import { assignState, isBanned, isTrashedItself, type State, unmeasured } from '../cascade/state.js'
import { type Tally, typeOf } from '../cascade/tally.js'
import { lockStates } from '../cascade/stored-states.js'
import { refuseProtectedAccounts } from '../moderation/protected-accounts.js'
import { hasIds, keyOrder } from '../sql/keys.js'
import { hasStaleMarker, markedTables } from './faults.js'

export type Mend = (
  call: Call,
  table: Table,
  ids: readonly string[],
  options: TrashOptions,
) => Promise<Partial<RepairResult>>

/** Locks the rows, and resolves to those that are in the state. */
async function lockIn(
  call: Call,
  table: Table,
  ids: readonly string[],
  wanted: State,
): Promise<string[]> {
  const states = await lockStates(call, table, ids, 'no key update')
  return [...states].filter(([, { state }]) => state === wanted).map(([id]) => id)
}

/**
 * Writes an audit entry for each id that `change` resolves to. Nobody asked for these rows by name, so they go to
 * the `cascaded` hooks like the rows below them, and to no other hook of their resource.
 */
function recorded(
  call: Call,
  action: 'trash' | 'restore',
  table: Table,
  ids: readonly string[],
  options: TrashOptions,
  change: (tally: Tally) => Promise<readonly string[]>,
): Promise<Counts> {
  const subject = { type: typeOf(call, table), table, definition: {} }
  const roots = (some: readonly string[]) => some.map((id) => ({ id, record: {} }))
  return journalled(call, action, subject, roots(ids), options, async (tally) => {
    const changed = await change(tally)
    await tally.announce(action, table, [])
    return roots(changed)
  })
}

/** Those of the rows that are live below a trashed row or a banned user. A hidden parent alone may have no cause itself. */
async function liveUnderCause(
  { db }: Call,
  table: Table,
  ids: readonly string[],
): Promise<string[]> {
  const hasCause = hasAncestor(db, table, ROW, {
    test: (above, alias) => or([isTrashedItself(above, alias), isBanned(above, alias)]),
    passes: () => true,
  })
  const { rows } = await db.run(sql`select (${raw(table.key.at(ROW))})::text as text
    from ${db.table(table.meta)} ${raw(ROW)}
    where ${hasIds(table.key, ROW, ids)} and ${unmeasured(and([isLive(table, ROW), hasCause]))}
    order by ${keyOrder(table.key, ROW)}`)
  return rows.map(([id]) => id as string)
}

export const hideRows: Mend = async (call, table, suspects, options) => {
  // As in a move, the rows and all that is above them stay as they are until the commit.
  await lockMoves(call, table, suspects)
  const ids = await liveUnderCause(call, table, suspects)
  const hidden = await recorded(call, 'trash', table, ids, options, async (tally) => {
    const closure = Closure.of(call.db, table, ids)
    await refuseProtectedAccounts(call, closure)
    const now = new Date()
    await tally
      .update(table, assignState(table, 'inherited', now), hasIds(table.key, ROW, ids))
      .catch(refuseClashInTrash)
    await hideDescendants(closure, tally, now)
    return ids
  })
  return { hidden }
}

/** As after an unban, a row whose unique value is taken stays in the trash, in its own right. */
export const bringBackRows: Mend = async (call, table, suspects, options) => {
  await lockCascades(call, table)
  const ids = await lockIn(call, table, suspects, 'inherited')
  let skipped: RepairResult['skipped'] = []
  const restored = await recorded(call, 'restore', table, ids, options, async (tally) => {
    skipped = await reveal(call, table, ids, tally, { restoring: new Set(), skipConflicts: true })
    return lockIn(call, table, ids, 'live')
  })
  for (const each of markedTables(call)) {
    const left = skipped.filter(({ type }) => type === typeOf(call, each)).map(({ id }) => id)
    const reason = `${options.reason}: a live row has its unique value`
    await recorded(call, 'trash', each, left, { ...options, reason }, async (tally) => {
      tally.add(each, left.length)
      return left
    })
  }
  return { restored, skipped }
}

export const clearMarkers: Mend = async (call, table, ids) => {
  const where = sql`${hasIds(table.key, ROW, ids)} and ${hasStaleMarker(table, ROW)}`
  const { rowCount } = await call.db.run(
    call.db.update(table.meta, assignState(table, 'live', new Date()), where),
  )
  return { unmarked: { [typeOf(call, table)]: rowCount ?? 0 } }
}
