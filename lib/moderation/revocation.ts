import type { Call } from '../access/call.js'
import { nextStamp, outwaitRevocation } from '../access/tokens.js'
import type { Table } from '../model/table.js'
import { ROW } from '../sql/row-alias.js'
import { raw, sql } from '../sql/sql.js'
import { hasIds, keyOrder } from '../sql/keys.js'
import { writeBan } from './bans.js'

/** Ends every token that the accounts have been given so far. A table without `bannable()` has no column for that, and is left alone. */
export async function revokeTokens(
  call: Call,
  table: Table,
  ids: readonly string[],
): Promise<void> {
  if (!table.ban || ids.length === 0) return
  const { revokedAt } = table.ban
  const key = table.key.at(ROW)
  const rows = await call.db.rows(sql`select ${raw(`${key}::text, ${revokedAt.at(ROW)}`)}
    from ${call.db.table(table.meta)} ${raw(ROW)} where ${hasIds(table.key, ROW, ids)}
    order by ${keyOrder(table.key, ROW)} for no key update`)
  const now = new Date()
  for (const [id, last] of rows) {
    const record = { [revokedAt.property]: last === null ? null : revokedAt.toJs(last) }
    await writeBan(call, table, id as string, { revokedAt: nextStamp(table, record, now) })
  }
  call.context.afterCommit(() => outwaitRevocation(call.api, now))
}
