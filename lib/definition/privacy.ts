// What a host declares about personal data, and what the audit log keeps of it.
import type { AuditAction, LoggedEntry } from './audit-entry.js'
import type { Awaitable, Counts, Row } from './basic-types.js'
import type { JobContext } from './context.js'

/**
 * What replaces each personal property: a value, or a function of the row as it was.
 *
 * @example
 * anonymize: { name: 'Deleted user', phone: null, email: ({ id }) => `${id}@deleted.invalid` }
 */
export type Replacements<E> = {
  readonly [K in keyof E]?: E[K] | ((record: Row<E>, context: JobContext) => Awaitable<E[K]>)
}

export interface ExportDefinition<RelationshipName extends string = string> {
  /**
   * Cascading relationships whose members are exported whatever the read policy, the scopes and the trash say. Rows
   * further down, such as other people's replies, are not added. Field visibility and your ORM filters still apply.
   * Default: none.
   *
   * @example
   * export: { complete: ['posts', 'comments'] }
   */
  complete?: readonly RelationshipName[]
  /**
   * Adds what the audit log says about the row itself, as `meta.log` of the last pages: its edits, its stays in the
   * trash and its bans. The caller needs no access to the log, and no actor is named.
   * Default false.
   *
   * @example
   * export: { log: true }
   */
  log?: boolean
}

/** Whose a custom store's records are. The store needs `list` and `delete`. */
export interface OwnerDefinition<RelationshipName extends string = string> {
  /**
   * A to-one relationship in which the record holds the id of an entity.
   *
   * @example
   * owner: { relationship: 'author' }
   */
  relationship: RelationshipName
  /**
   * What becomes of a record when its owner is anonymized.
   * Default `'keep'`.
   *
   * @example
   * owner: { relationship: 'author', onAnonymize: 'erase' }
   */
  onAnonymize?: 'keep' | 'erase'
}

/** The `meta` of an anonymize that was sent with `meta.dryRun`. */
export type AnonymizePreview = {
  /** The counts of the real run: the row itself, and the records of custom stores that it would erase. */
  counts: Counts
  /** The attributes that it would overwrite. */
  fields: string[]
  /** How many more properties it would overwrite, which the caller is not shown. */
  otherFields: number
  /** The rows and records that belong to it, and stay as they are. */
  kept: Counts
  /** Present when there is an audit log. The numbers are only for a caller who may read all of the log. */
  log?: {
    /** False when only the values in the row's own history go. True with `auditLog.clearOnErasure`. */
    clearsReasons: boolean
    /** The entries that would be cleared, by the type of the row that they are about. */
    entries?: Counts
    /** The reasons that the account gave in other entries. */
    reasonsGiven?: number
    /** The running bans that the account made, which would lose their reason. */
    runningBans?: number
  }
}

export interface AuditLogOptions {
  /**
   * A force delete, purge or anonymize clears the earlier reasons and values of its rows and their cascades, the
   * reasons that an erased user gave anywhere, and an anonymized account's ban reason. Who did what when stays, with
   * the counts, the fields' names and the erasure's own reason. The role needs `UPDATE` on the log. Without `changes:
   * true`, index `actor_id` yourself, or erasing a user reads the whole log. Default false.
   *
   * @example
   * auditLog: { clearOnErasure: true }
   */
  clearOnErasure?: boolean
  /**
   * Days before the purge timer, or a `purge()` without `resources`, drops an entry, unless a row in the trash or a
   * ban still needs it. The role needs `DELETE` on the log. Default: never.
   *
   * @example
   * auditLog: { retentionDays: 730 }
   */
  retentionDays?: number
}

/** One field's change. It is empty where the values are secret or have been erased. */
export interface FieldChange {
  from?: unknown
  to?: unknown
  /** In place of `from` and `to`, for a to-many with more members than a document may hold. */
  added?: unknown
  removed?: unknown
}

/** An entry of a log that has `changes`. */
export interface HistoryEntry extends Omit<LoggedEntry, 'action'> {
  action: AuditAction | 'anonymize' | 'create' | 'update'
  /**
   * By declared field name, for a create or an update. A reader gets the fields and related resources that they may
   * see today, and null when the row is hidden from them. Of an erased row, it is shown only to those from whom
   * nothing of the type is hidden. It cannot be filtered or sorted by. A `get` or `load` of your own on it gets the
   * unfiltered value.
   */
  changes?: Record<string, FieldChange> | null
}
