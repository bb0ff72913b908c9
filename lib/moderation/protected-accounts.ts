import type { Call } from '../access/call.js'
import { ROW } from '../sql/row-alias.js'
import { raw, sql } from '../sql/sql.js'
import { hostCondition } from '../access/visibility.js'
import { failure } from '../protocol/errors.js'
import type { Closure } from '../cascade/closure.js'

/** A protected account is safe from a cascade too. */
export async function refuseProtectedAccounts(call: Call, closure: Closure): Promise<void> {
  const users = call.api.users?.table
  const where = call.api.options.auth?.protected
  if (!users || !where || !closure.has(users.base)) return
  const isProtected = hostCondition(call, users, where)
  const accounts = await closure.toward((table) => table === users.base).narrowed()
  if (!accounts.has(users.base)) return
  const rows = await accounts.rows(sql`${accounts.with()}
    select from ${call.db.table(users.meta)} ${raw(ROW)} where ${accounts.contains(users.base, ROW)} and ${isProtected(ROW)} limit 1`)
  if (rows.length > 0)
    throw failure('account-protected', 'A protected account cannot be banned, trashed or deleted.')
}
