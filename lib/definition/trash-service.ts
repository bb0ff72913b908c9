// The calls that both a job and a request can make, with their options and results.
import type { Identifier } from '../protocol/documents.js'
import type { Awaitable, Counts, Id, ResourceRef } from './basic-types.js'

export interface TrashOptions {
  /**
   * Goes to hooks and the audit log. Default: none.
   *
   * @example
   * await service.trash('posts', 7, { reason: 'Spam' })
   */
  reason?: string
  /**
   * Runs none of the trash, ban and cascade hooks, nor `committed`. The audit entry is still written. Default false.
   *
   * @example
   * await service.restore('posts', 7, { quiet: true })
   */
  quiet?: boolean
}

export interface AccountOptions {
  /**
   * Whose accounts. Default: `auth.users`.
   *
   * @example
   * await service.unban(7, { resource: 'sellers' })
   */
  resource?: ResourceRef<unknown>
}

export interface BanOptions extends TrashOptions, AccountOptions {
  /**
   * Up to 500 characters. The banned user is shown it.
   *
   * @example
   * await service.ban(7, { reason: 'Spam' })
   */
  reason: string
  /**
   * When the ban ends; null for never. Given for a running ban, it changes the end. It needs timed bans.
   * Default: a new ban has no end.
   *
   * @example
   * await service.ban(7, { reason: 'Spam', expiresAt: '2031-06-01T00:00:00Z' })
   */
  expiresAt?: Date | string | null
}

export interface Ban {
  bannedAt: Date
  reason: string | null
  /** Null for a ban for good. */
  expiresAt: Date | null
}

export interface ChangeResult {
  counts: Counts
  /** The id by which to undo the call. Present where the log has `undo`, and the call logged something. */
  changeId?: string
}

export interface RestoreResult extends ChangeResult {
  /** Rows left in the trash because their unique value is taken; at most the first 1,000. */
  skipped: (Identifier & { fields: string[] })[]
}

/** What a force delete would do to rows that it does not count. */
export type DeleteSideEffect = {
  /**
   * `links-removed` is for the link rows of a many-to-many, `keys-cleared` for a key that is ON DELETE SET NULL or
   * SET DEFAULT, and `orphans-left` for a relationship that has no foreign key, cascade or restriction.
   */
  code: 'links-removed' | 'keys-cleared' | 'orphans-left'
  /** The rows' resource type, or their table. */
  type: string
  /** The relationship, or else the columns, by which they refer to what would go. */
  field?: string
  count: number
  /** In words, with the remedy for orphans. */
  detail: string
}

export type DeletePreview = {
  /** What a trash would hide. */
  counts: Counts
  /** The restrictions that would refuse that trash; absent when there is none. */
  trashBlockedBy?: DeletePreview['blockedBy']
  /** What a force delete would remove, for a caller who may do that. */
  forceDeleteCounts?: Counts
  /** The links that it would remove, the keys that it would clear and the orphans that it would leave; absent for none. */
  forceDeleteEffects?: DeleteSideEffect[]
  /** Why that force delete would be refused; absent when nothing blocks it. */
  blockedBy?: { code: string; detail: string; type?: string; ids?: string[] }[]
}

export interface PurgeOptions extends TrashOptions {
  /**
   * Purged in this order, so a row that an expired row of a later one blocks goes in the next run. Default: every
   * resource that has `retentionDays`.
   *
   * @example
   * await service.purge({ resources: ['comments', 'posts'] })
   */
  resources?: readonly ResourceRef<unknown>[]
  /**
   * Reports what would go. It runs no hooks or triggers, so it cannot foresee their refusals. One case differs: only
   * deleting shows that `ON DELETE CASCADE` would take a soft-deletable row which row-level security, a missing grant
   * or a view hides. With such keys it deletes, fires triggers and rolls back. That check needs `track_counts`, which
   * is on by default. Default false.
   *
   * @example
   * const { counts, blocked } = await service.purge({ dryRun: true })
   */
  dryRun?: boolean
  /**
   * Expired rows in one transaction, not counting their cascades. Default 500.
   *
   * @example
   * await service.purge({ batchSize: 100 })
   */
  batchSize?: number
  /**
   * Stops after the batch in progress. Default: none.
   *
   * @example
   * await service.purge({ signal: AbortSignal.timeout(60_000) })
   */
  signal?: AbortSignal
  /**
   * Called after each batch with the totals so far. In a dry run, only the final result counts cascades. Default: none.
   *
   * @example
   * await service.purge({ onProgress: ({ counts }) => app.log.info(counts) })
   */
  onProgress?: (progress: PurgeResult) => Awaitable<void>
}

export interface PurgeResult {
  counts: Counts
  /** Expired rows that were anonymized instead; absent when there are none. */
  anonymized?: Counts
  /** Expired rows that had to stay; at most the first 1,000. */
  blocked: (Identifier & { detail: string })[]
}

/** Trash, restore, erase and ban. Each call is whole or absent, and joins an open transaction. */
export interface TrashService {
  /**
   * Hides the rows and their cascade.
   *
   * @example
   * const { counts } = await service.trash('posts', [7, 8], { reason: 'Spam' })
   */
  trash(
    resource: ResourceRef<unknown>,
    ids: Id | readonly Id[],
    options?: TrashOptions,
  ): Promise<ChangeResult>
  /**
   * Brings back the rows, and what nothing else hides. `skipConflicts` leaves those whose unique value is taken in the
   * trash.
   *
   * @example
   * const { skipped } = await service.restore('posts', 7, { skipConflicts: true })
   */
  restore(
    resource: ResourceRef<unknown>,
    ids: Id | readonly Id[],
    options?: TrashOptions & { skipConflicts?: boolean },
  ): Promise<RestoreResult>
  /**
   * Erases the rows, their whole cascade in any state, and their many-to-many links.
   *
   * @example
   * await service.forceDelete('posts', 7)
   */
  forceDelete(
    resource: ResourceRef<unknown>,
    ids: Id | readonly Id[],
    options?: TrashOptions,
  ): Promise<ChangeResult>
  /**
   * Says what a trash and a force delete would do, and changes nothing.
   *
   * @example
   * const { forceDeleteCounts, blockedBy } = await service.previewDelete('users', 7)
   */
  previewDelete(resource: ResourceRef<unknown>, ids: Id | readonly Id[]): Promise<DeletePreview>
  /**
   * Erases the rows whose retention is over, in batches.
   *
   * @example
   * const { counts, blocked } = await service.purge()
   */
  purge(options?: PurgeOptions): Promise<PurgeResult>
  /**
   * Locks the account out, and hides its cascade.
   *
   * @example
   * await service.ban(7, { reason: 'Spam' })
   */
  ban(userId: Id, options: BanOptions): Promise<ChangeResult>
  /**
   * Lifts the ban. Rows whose unique value was taken meanwhile stay in the trash.
   *
   * @example
   * await service.unban(7)
   */
  unban(userId: Id, options?: TrashOptions & AccountOptions): Promise<RestoreResult>
}
