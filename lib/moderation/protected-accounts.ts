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
  if (!users || !where || !closure.tables.includes(users.base)) return
  const isProtected = hostCondition(call, users, where)
  const { rows } = await call.db.run(sql`${closure.with()}
    select from ${call.db.table(users.meta)} ${raw(ROW)} where ${closure.contains(users.base, ROW)} and ${isProtected(ROW)} limit 1`)
  if (rows.length > 0)
    throw failure('account-protected', 'A protected account cannot be banned, trashed or deleted.')
}
