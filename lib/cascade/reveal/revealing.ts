import type { Call } from '../../access/call.js'
import type { RestoreResult } from '../../definition/trash-service.js'
import type { Table } from '../../model/table.js'
import type { Tally } from '../tally.js'

/** Rows hidden by inheritance whose unique value is taken, and which are therefore trashed in their own right. */
export interface LeftRows {
  table: Table
  ids: string[]
  fields: string[]
}

/** One run of `reveal`. */
export interface Revealing {
  call: Call
  tally: Tally
  root: Table
  /** The roots whose own trashed state is being lifted. */
  restoring: Set<string>
  /** Undefined where the caller has no way to ask for it, as in a move. */
  skipConflicts: boolean | undefined
  skipped: RestoreResult['skipped']
  /** Collects all of them, whether or not the caller may know of them. */
  left?: LeftRows[]
}
