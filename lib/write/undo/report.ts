// What an undo tells its caller.
import { addCounts } from '../../cascade/tally.js'
import type { SkipReason, UndoResult } from '../../definition/operations.js'
import type { Counts } from '../../definition/basic-types.js'
import type { LoggedStep } from '../../log/changes/entries.js'
import { failure, type JsonApiError } from '../../protocol/errors.js'

const MOST_SKIPPED = 1000

export class Report implements UndoResult {
  readonly counts: Counts = {}
  skipped: UndoResult['skipped'] = []

  count(counts: Counts): void {
    addCounts(this.counts, counts)
  }

  skip({ subjectType: type, subjectId: id }: LoggedStep, reason: SkipReason): void {
    if (this.skipped.length === MOST_SKIPPED) return
    if (this.skipped.some((each) => each.type === type && each.id === id)) return
    this.skipped.push({ type, id, reason })
  }
}

/** `why` completes "This change cannot be undone, because …". */
export function cannotUndo(why: string): JsonApiError {
  return failure('cannot-undo', `This change cannot be undone, because ${why}.`)
}

export function nameOf({ subjectType, subjectId }: LoggedStep): string {
  return `${subjectType} ${subjectId}`
}
