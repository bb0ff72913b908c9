// The one implementation of ban and unban. Callers have taken the cascade lock, locked the account and checked policies.
import type { Call } from '../access/call.js'
import { nextStamp, outwaitBan } from '../access/tokens.js'
import { sqlState } from '../database/database-errors.js'
import type { Counts } from '../definition/basic-types.js'
import type { RestoreResult, TrashOptions } from '../definition/trash-service.js'
import { storedBan } from '../model/bans.js'
import type { TableResource } from '../model/model.js'
import type { BanColumns, Column, Table } from '../model/table.js'
import { failure, JsonApiError } from '../protocol/errors.js'
import { ROW } from '../sql/row-alias.js'
import { join, quote, raw, sql, type Sql } from '../sql/sql.js'
import { hasIds } from '../sql/keys.js'
import type { NotedBan } from '../log/changes/undo-notes.js'
import { journalled, type Root } from '../log/journal.js'
import { logSkippedRows } from '../log/skipped-rows.js'
import { Closure } from '../cascade/closure.js'
import { hideDescendants } from '../cascade/hide.js'
import { reveal } from '../cascade/reveal/reveal.js'
import type { LeftRows } from '../cascade/reveal/revealing.js'
import { refuseProtectedAccounts } from './protected-accounts.js'

/** The value as a flush would store it, through the property's custom type. */
function storedForm({ meta }: Table, column: Column, value: Date | string): Sql {
  const type = meta.properties[column.property]?.customType
  const place = '\0'
  const text = type?.convertToDatabaseValueSQL?.(place, type.platform as never) ?? place
  const stored = column.toDatabase(value)
  const [first = '', ...rest] = text.split(place)
  return join([raw(first), ...rest.map((piece) => sql`${stored}${raw(piece)}`)], '')
}

/** Writes those of the ban's columns that the table has. An undefined value leaves its column as it is. */
export async function writeBan(
  { db }: Call,
  table: Table,
  id: string,
  values: Partial<Record<keyof BanColumns, Date | string | null>>,
): Promise<void> {
  const assignments = Object.entries(table.ban ?? {}).flatMap(
    ([name, column]: [string, Column]) => {
      const value = values[name as keyof BanColumns]
      if (value === undefined) return []
      // `by` is an id, which is in its stored form already.
      const stored =
        value === null || name === 'by' ? sql`${value}` : storedForm(table, column, value)
      return [sql`${raw(quote(column.name))} = ${stored}`]
    },
  )
  await db.rows(db.update(table.meta, join(assignments, ', '), hasIds(table.key, ROW, [id])))
}

/** A ban makes a trashed account claim its unique values again, where the host asks for that. */
function refuseTakenValue(error: unknown): never {
  if (sqlState(error) !== '23505') throw error
  const detail =
    'This account is in the trash, and another one has taken its unique value since. Ban that one, or change the value first.'
  throw new JsonApiError({ status: 409, detail }, { cause: error })
}

export function isOwnAccount({ api, caller }: Call, table: Table, id: string): boolean {
  return table.base === api.users?.table?.base && id === caller.userId
}

/** What a ban of the account reaches. Throws if nobody may ban it, or the caller is that account. */
async function closureOfBan(call: Call, table: Table, id: string): Promise<Closure> {
  if (isOwnAccount(call, table, id)) throw failure('self-ban', 'Nobody can ban themselves.')
  const closure = Closure.of(call.db, table, [id])
  await refuseProtectedAccounts(call, closure)
  return closure
}

/** Bans the account, or with `expiresAt` gives its running ban another end. */
export async function ban(
  call: Call,
  accounts: TableResource,
  account: Root,
  options: TrashOptions & { expiresAt?: Date | null },
): Promise<Counts> {
  const { table, type } = accounts
  const { reason, expiresAt } = options
  const closure = await closureOfBan(call, table, account.id)
  const isRunning = storedBan(table, account.record) !== undefined
  if (isRunning && expiresAt === undefined) {
    const hint = table.ban?.expiresAt ? ' To change when the ban ends, send meta.expiresAt.' : ''
    throw failure('already-banned', `${type} ${account.id} is banned already.${hint}`)
  }
  return journalled(call, 'ban', accounts, [account], options, async (tally) => {
    if (isRunning)
      return writeBan(call, table, account.id, {
        expiresAt,
        reason: reason?.trim() ? reason : undefined,
      })
    const at = new Date()
    const values = { at, by: call.caller.userId, reason, expiresAt: expiresAt ?? null }
    await writeBan(call, table, account.id, values).catch(refuseTakenValue)
    await hideDescendants(closure, tally, at)
  })
}

/** For an undo: gives the account an earlier ban again, in place of its running one if it has one. */
export async function putBanBack(
  call: Call,
  accounts: TableResource,
  account: Root,
  { at, by, reason, expiresAt }: NotedBan,
  options: TrashOptions,
): Promise<Counts> {
  const { table } = accounts
  const closure = await closureOfBan(call, table, account.id)
  const values = {
    at: new Date(at),
    by,
    reason,
    expiresAt: expiresAt === null ? null : new Date(expiresAt),
  }
  return journalled(call, 'ban', accounts, [account], options, async (tally) => {
    await writeBan(call, table, account.id, values).catch(refuseTakenValue)
    await hideDescendants(closure, tally, values.at)
  })
}

export async function unban(
  call: Call,
  accounts: TableResource,
  account: Root,
  options: TrashOptions,
): Promise<RestoreResult> {
  const { table, type } = accounts
  const bannedAt = storedBan(table, account.record)?.bannedAt
  if (!bannedAt) throw failure('not-banned', `${type} ${account.id} is not banned.`)
  let skipped: RestoreResult['skipped'] = []
  const left: LeftRows[] = []
  const counts = await journalled(call, 'unban', accounts, [account], options, async (tally) => {
    // While the ban stands, the account's tokens still say who is calling, for the 403 and for an appeal. From here on they are dead.
    const revokedAt = nextStamp(table, account.record, bannedAt)
    await writeBan(call, table, account.id, {
      revokedAt,
      at: null,
      by: null,
      reason: null,
      expiresAt: null,
    })
    skipped = await reveal(call, table, [account.id], tally, {
      restoring: new Set(),
      skipConflicts: true,
      left,
    })
  })
  await logSkippedRows(call, 'an unban', left, options)
  call.context.afterCommit(() => outwaitBan(call.caller.request, bannedAt))
  return { counts, skipped }
}
