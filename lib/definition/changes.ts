// What a host sees of changes and their undoing.
import type { Identifier } from '../protocol/documents.js'
import type { Counts } from './context.js'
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

/**
 * Why an undo left a row as it is.
 *
 * - `trashed-by-another`: somebody else has trashed it too, and may now restore it.
 * - `hidden`: something above it is trashed or banned, and it returns with that.
 * - `replaced`: a later change has trashed, restored, banned or unbanned it.
 * - `moved`: it came back because it got another parent, so nothing hides it again.
 * - `expired`: the ban that would return has run out.
 * - `erased`: it has been deleted for good.
 */
export type SkipReason =
  'trashed-by-another' | 'hidden' | 'replaced' | 'moved' | 'expired' | 'erased'

export interface UndoResult {
  /** The rows that the undo changed, by type. */
  counts: Counts
  /** The rows that stay as they are; at most the first 1,000. */
  skipped: (Identifier & { reason: SkipReason })[]
  /** The undo's own id, for a redo. Absent when it found nothing to do. */
  changeId?: string
}
