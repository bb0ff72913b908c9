import { Call } from '../access/call.js'
import type { TrashOptions } from '../definition/trash-service.js'
import type { LeftRows } from '../cascade/reveal/revealing.js'
import { typeOf } from '../cascade/tally.js'
import { journalled } from './journal.js'

/**
 * Logs the rows that an unban or a restore had to leave behind, in the trash in their own right from then on.
 * Nobody chose that, so the entries name no actor, and a restore policy holds it against nobody.
 */
export async function logSkippedRows(
  { api, caller, em }: Call,
  operation: 'an unban' | 'a restore',
  left: readonly LeftRows[],
  { quiet }: TrashOptions,
): Promise<void> {
  const call = new Call(api, { ...caller, userId: null }, em)
  for (const { table, ids, fields } of left) {
    const reason = `Skipped by ${operation}: another row has the same ${fields.join(' and ')}.`
    const subject = { type: typeOf(call, table), table, definition: {} }
    const roots = ids.map((id) => ({ id, record: {} }))
    const options = { reason, quiet, undoNotes: () => ({ leftBehind: true as const }) }
    await journalled(call, 'trash', subject, roots, options, async (tally) =>
      tally.add(table, ids.length),
    )
  }
}
