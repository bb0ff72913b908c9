// What a host sees of changes and their undoing.
import type { Identifier } from '../protocol/documents.js'
import type { ChangeResult, RestoreResult, TrashOptions } from './trash-service.js'
import type { Counts } from './basic-types.js'
import type { JobContext } from './context.js'
import type { HistoryEntry } from './privacy.js'

/** An entry of a log that was made with `undo: true`. */
export interface ChangeEntry extends Omit<HistoryEntry, 'action'> {
  /** `withdraw` is the undoing of a trash that left the row hidden. */
  action: HistoryEntry['action'] | 'withdraw'
  /** Shared by all that one request or service call logged. Null in an entry from before the column. */
  changeId?: string | null
  /** In the entries of an undo, the id of the change that it took back. */
  undoes?: string | null
}

export interface MatchingOptions extends TrashOptions {
  /**
   * How many rows the filter must match, or nothing changes. Only a dry run goes without it. Default: none.
   *
   * @example
   * await service.matching('posts', 'filter[author]=7').trash({ expectedCount: 3 })
   */
  expectedCount?: number
  /**
   * Tells the number and the counts, and keeps nothing. No hook runs. Default false.
   *
   * @example
   * const { count } = await service.matching('posts', 'filter[author]=7').trash({ dryRun: true })
   */
  dryRun?: boolean
  /**
   * For a restore: leaves the rows whose unique value is taken in the trash. Default false.
   *
   * @example
   * await service.matching('posts', 'filter[only-trashed]=true').restore({ expectedCount: 3, skipConflicts: true })
   */
  skipConflicts?: boolean
}

export interface MatchingResult extends ChangeResult {
  /** How many rows the filter matched. */
  count: number
  /** For a restore: the rows that it left in the trash. */
  skipped?: RestoreResult['skipped']
}

/** The actions on all that one filter matches. Each is one change. */
export interface Matching {
  /** Trashes them all. */
  trash(options: MatchingOptions): Promise<MatchingResult>
  /** Restores those that are trashed in their own right, with what went with them. */
  restore(options: MatchingOptions): Promise<MatchingResult>
  /** Deletes them all for good, including those that are only hidden by a parent. */
  forceDelete(options: MatchingOptions): Promise<MatchingResult>
}

/** What the bin says of a row. */
export interface BinFacts {
  /** When it was trashed; null for a boolean column of which the log is silent. */
  at: string | null
  /** The change whose undo withdraws its first trashing; null when the log does not say. */
  changeId: string | null
  /** What a restore would bring back, itself included. Empty while something above it hides it. */
  counts: Counts
}

export interface BinResult {
  /** Newest first. */
  rows: (Identifier & BinFacts)[]
  /** The `page[after]` of the next page; null on the last. */
  next: string | null
}

/** What happened to a row. `hidden` and `restored` are about the trash and bans, whatever the cause. */
export type RowAction = 'created' | 'updated' | 'hidden' | 'restored' | 'anonymized' | 'erased'

/** What the `changed` hook receives. */
export interface ChangedRows extends JobContext {
  action: RowAction
  /** The resource type. */
  type: string
  /** At most 1,000. */
  ids: string[]
  /** The same for all that one request or service call does. Null unless the log has `undo`. */
  changeId: string | null
}
