// The parts of the API's documents that the console reads.
import type { ErrorObject } from '../../../protocol/documents.js'

export interface Identifier {
  type: string
  id: string
}

export type Counts = Record<string, number>

export interface AnonymizePreview {
  counts: Counts
  fields: string[]
  otherFields: number
  kept: Counts
  log?: { clearsReasons: boolean; entries?: Counts; reasonsGiven?: number; runningBans?: number }
}

export interface HidingParent {
  type: string
  /** Null when the caller may not see it. */
  id: string | null
  cause: 'trashed' | 'banned'
}

export interface TrashMeta {
  at: string | null
  inherited: boolean
  by: string | null
  reason: string | null
  hiddenBy: HidingParent[]
  purgeAt: string | null
}

export interface Row extends Identifier {
  attributes?: Record<string, unknown>
  relationships?: Record<string, { data?: Identifier | null }>
  /** `actions` and `writable` are what the caller may do to this row. */
  meta?: { trash?: TrashMeta; actions?: string[]; writable?: string[] }
}

export interface ListDocument {
  data: Row[]
  links?: Partial<Record<'first' | 'prev' | 'next' | 'last', string | null>>
  meta?: { total?: number }
}

export type Conflict = Identifier & { fields: string[] }

export interface Outcome {
  counts?: Counts
  skipped?: Conflict[]
  /** Where the log keeps what an undo needs. */
  changeId?: string
}

/** What stands in the way of a trash or a removal. */
export interface Blocker {
  code: string
  detail: string
  type?: string
  ids?: string[]
}

export interface DeletePreview {
  counts?: Counts
  trashBlockedBy?: Blocker[]
  forceDeleteCounts?: Counts
  forceDeleteEffects?: { code: string; type: string; field?: string; count: number }[]
  blockedBy?: Blocker[]
}

export type Problem = Partial<ErrorObject>
