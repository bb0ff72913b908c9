import type { Counts } from './basic-types.js'

export type AuditAction = 'trash' | 'restore' | 'force-delete' | 'purge' | 'ban' | 'unban'

/** What an audit entry records, and what the `committed` hook receives. */
export interface AuditEntry {
  action: AuditAction
  subjectType: string
  subjectId: string
  actorId: string | null
  reason: string | null
  counts: Counts
  createdAt: Date
}

/** An entry with the columns that `defineAuditEntity()` adds on request. */
export interface LoggedEntry extends AuditEntry {
  tenant?: string | null
}
