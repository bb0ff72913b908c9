// Lifts the bans whose time is up, as an unban by nobody. The account's lock makes sure that it happens once.
import { Call } from '../access/call.js'
import { visible } from '../access/visibility.js'
import { exceededServerLimit } from '../database/database-errors.js'
import { transact } from '../transactions/transaction.js'
import { hasExpired, storedBan } from '../model/bans.js'
import { hasTable, type TableResource } from '../model/model.js'
import { JsonApiError } from '../protocol/errors.js'
import { ROW } from '../sql/row-alias.js'
import { and, raw, sql, TRUE } from '../sql/sql.js'
import { unban } from './bans.js'
import { lockCascades } from '../cascade/lock.js'
import { hasExpiredBan } from '../cascade/state.js'
import { lockStates } from '../cascade/stored-states.js'
import { storedRecord } from '../cascade/stored-record.js'

const PAGE_SIZE = 500

const NOBODY = { request: undefined, user: null, userId: null }

/** Resolves to false when there was no such ban, as when another instance came first. */
export function liftExpiredBan(
  { api, em }: Call,
  accounts: TableResource,
  id: string,
): Promise<boolean> {
  return transact(new Call(api, NOBODY, em), async (call) => {
    await lockCascades(call, accounts.table)
    await lockStates(call, accounts.table, [id], 'no key update')
    const account = await storedRecord(call, accounts, id, 'any')
    if (!account || !hasExpired(storedBan(accounts.table, account.record))) return false
    await unban(call, accounts, account, { reason: 'The ban expired.' })
    return true
  })
}

/** The ban is over even if a hook or a timeout keeps it from being lifted, so that is logged, and left for the next attempt. */
export async function tryToLift(call: Call, accounts: TableResource, id: string): Promise<boolean> {
  try {
    return await liftExpiredBan(call, accounts, id)
  } catch (error) {
    const isUnavailable = error instanceof JsonApiError && error.statusCode === 503
    if (isUnavailable && !exceededServerLimit(error)) throw error
    call.api.log.error(
      { err: error, type: accounts.type, id },
      'an expired ban could not be lifted',
    )
    return false
  }
}

/** Each account whose ban has expired and is not lifted yet, within the ORM's filters. */
export async function* expiredBans(call: Call): AsyncGenerator<[TableResource, string]> {
  const timed = [...call.api.registry.resources.values()]
    .filter(hasTable)
    .filter(({ table }) => table.ban?.expiresAt)
  // The users come first, since theirs are the hooks that a ban of their table runs.
  const { users } = call.api
  const tables = new Set<unknown>()
  for (const accounts of [...timed.filter((each) => each === users), ...timed]) {
    const { table } = accounts
    if (tables.has(table)) continue
    tables.add(table)
    const key = raw(table.key.at(ROW))
    const due = and([
      (await visible(call, accounts, 'any'))(ROW),
      hasExpiredBan(table, ROW, new Date()),
    ])
    let after: unknown
    do {
      const { rows } = await call.db
        .run(sql`select ${key}::text from ${call.db.table(table.meta)} ${raw(ROW)}
        where ${due} and ${after === undefined ? TRUE : sql`${key} > ${after}`} order by ${key} limit ${PAGE_SIZE}`)
      for (const [id] of rows) yield [accounts, id as string]
      after = rows[PAGE_SIZE - 1]?.[0]
    } while (after !== undefined)
  }
}

/** One transaction for each ban. Resolves to how many it lifted. */
export async function liftExpiredBans(call: Call, signal?: AbortSignal): Promise<number> {
  let lifted = 0
  for await (const [accounts, id] of expiredBans(call)) {
    if (signal?.aborted) break
    if (await tryToLift(call, accounts, id)) lifted++
  }
  return lifted
}
