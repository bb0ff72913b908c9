import type { Call } from '../access/call.js'
import type { Table } from '../model/table.js'
import { ROW } from '../sql/row-alias.js'
import { join, quote, raw, sql } from '../sql/sql.js'
import { hasIds } from '../sql/keys.js'

/**
 * Does what an unban does besides clearing the date: it ends the users' old tokens and forgets the ban's details.
 * The host chose the ban's date, so the stamp is kept from lying in the future and from repeating the last one.
 */
export async function closeBans({ db }: Call, table: Table, ids: readonly string[]): Promise<void> {
  if (!table.ban || ids.length === 0) return
  const { at, revokedAt, ...details } = table.ban
  const stamp = sql`greatest(least(${raw(at.at(ROW))}, ${at.toDatabase(new Date())}), ${raw(revokedAt.at(ROW))} + interval '1 millisecond')`
  const assignments = [
    sql`${raw(quote(revokedAt.name))} = ${stamp}`,
    ...Object.values(details).map((column) => raw(`${quote(column.name)} = null`)),
  ]
  await db.rows(db.update(table.meta, join(assignments, ', '), hasIds(table.key, ROW, ids)))
}
