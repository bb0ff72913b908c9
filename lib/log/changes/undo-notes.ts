// What an entry keeps so that it can be undone: the state that it replaced. This is stored, so its form must last.
import type { ChangeEntry } from '../../definition/changes.js'
import { storedBan } from '../../model/bans.js'
import type { AnyRecord } from '../../model/model.js'
import type { Table } from '../../model/table.js'

/** One actor's trashing of a row. Both ids are null where the log is silent. */
export interface NotedTrashing {
  /** The entry that says who trashed the row, and why. */
  entry: string | null
  /** The change that last put this trashing in force: that of the entry, or an undo. */
  change: string | null
}

export interface NotedBan {
  at: string
  by: string | null
  reason: string | null
  expiresAt: string | null
}

/** A write of which the log has too little to take it back. */
export interface UnloggedWrite {
  action: 'create' | 'update' | 'delete'
  type: string
}

/** The times in the trash columns of the rows that a restore or an unban found hidden below its roots. */
export interface InheritedTimes {
  /** Those of the roots, which most rows share. */
  usual: string[]
  /** The rows that had another, with that time as it was stored. */
  others: { type: string; time: string; ids: string[] }[]
}

export interface UndoNotes {
  /** The entry's change also made this write, and so cannot be undone. */
  unlogged?: UnloggedWrite
  /** In the first entry of a restore or an unban, unless all had the usual times. */
  inheritedTimes?: InheritedTimes
  /** The time in the row's trash column before the entry. */
  hiddenAt?: string
  /** The trashings that were in force before a restore, or before a step of an undo. */
  trashingsBefore?: NotedTrashing[]
  /** Those in force after a step of an undo. They replace what the entries before this one say. */
  trashingsAfter?: NotedTrashing[]
  /** An unban or a restore left the row in the trash, because its unique value was taken. */
  leftBehind?: true
  /** The ban that a ban or an unban replaced. */
  ban?: NotedBan
  /** The fields that a hook or a trigger changed, and the request did not name. */
  derived?: string[]
  /** The fields whose earlier value is logged as a getter or a serializer showed it, and not as it was stored. */
  masked?: string[]
  /** The entry shows the other side of a many-to-many, whose change has an entry of its own. */
  mirror?: true
}

/** The notes are null once an erasure has cleared them. */
export interface StoredEntry extends ChangeEntry {
  undoNotes?: UndoNotes | null
}

export function hiddenAt({ trash }: Table, record: AnyRecord): string | undefined {
  const value = trash && record[trash.column.property]
  if (!value || trash.column.value.kind === 'boolean') return undefined
  return new Date(value as Date | string).toISOString()
}

export function notedBan(table: Table, record: AnyRecord): NotedBan | undefined {
  const ban = storedBan(table, record)
  if (!ban) return undefined
  const by = table.ban?.by.read(record) as string | number | null | undefined
  return {
    at: ban.bannedAt.toISOString(),
    by: by == null ? null : String(by),
    reason: ban.reason,
    expiresAt: ban.expiresAt?.toISOString() ?? null,
  }
}
