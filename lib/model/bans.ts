// What an account's record says of its ban. One whose time is up binds nobody, though it hides content until it is lifted.
import type { Ban } from '../definition/trash-service.js'
import type { AnyRecord } from './model.js'
import type { Table } from './table.js'

const dateOf = (value: unknown): Date | null => (value ? new Date(value as Date | string) : null)

/** The ban in the record's columns, whether or not its time is up. */
export function storedBan({ ban }: Table, record: AnyRecord): Ban | undefined {
  const bannedAt = ban && dateOf(record[ban.at.property])
  if (!bannedAt) return undefined
  return {
    bannedAt,
    reason: (record[ban.reason.property] as string | null | undefined) ?? null,
    expiresAt: dateOf(ban.expiresAt && record[ban.expiresAt.property]),
  }
}

export function hasExpired(ban: Ban | undefined): ban is Ban & { expiresAt: Date } {
  return ban?.expiresAt != null && ban.expiresAt.getTime() <= Date.now()
}

export function runningBan(table: Table, record: AnyRecord): Ban | undefined {
  const ban = storedBan(table, record)
  return hasExpired(ban) ? undefined : ban
}
