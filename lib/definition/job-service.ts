import type { Counts, Id, ResourceRef } from './basic-types.js'
import type { BinResult, Matching } from './changes.js'
import type { Operations, Undoing } from './operations.js'
import type { CheckResult, RepairOptions, RepairResult } from './repair.js'
import type {
  AccountOptions,
  Ban,
  ChangeResult,
  TrashOptions,
  TrashService,
} from './trash-service.js'

export interface SafeDeleteResult extends ChangeResult {
  /** The ids of the rows that are gone for good. */
  removed: string[]
  /** The ids of those that are in the trash instead. */
  trashed: string[]
  /** Every changed row, the cascade's included. */
  counts: Counts
}

/** What `app.jsonapi.service()` gives. No policy covers what it adds, so only jobs have them. */
export interface JobService extends TrashService, Pick<Operations, 'delete'>, Undoing {
  /**
   * One page of what is in the trash, across types. `query` is a query string with the bin's `filter` and `page`.
   *
   * @example
   * const { rows, next } = await service.bin('filter[under][users]=7')
   */
  bin(query?: string): Promise<BinResult>
  /**
   * The actions on all that a list's filter matches. `query` is a query string with `filter`.
   *
   * @example
   * await service.matching('posts', 'filter[only-trashed]=true').forceDelete({ expectedCount: 3 })
   */
  matching(resource: ResourceRef<unknown>, query: string): Matching
  /**
   * Removes each row that nothing refers to, and trashes the others, whatever DELETE means for the resource.
   *
   * @example
   * const { removed, trashed } = await app.jsonapi.service().safeDelete('tags', [7, 9])
   */
  safeDelete(
    resource: ResourceRef<unknown>,
    ids: Id | readonly Id[],
    options?: TrashOptions,
  ): Promise<SafeDeleteResult>
  /**
   * Finds the rows that break the undo rule, as raw SQL and old data can. It changes and locks nothing. Its one
   * statement reads the whole tables.
   *
   * @example
   * const { ok, liveUnderHidden } = await app.jsonapi.service().check()
   */
  check(): Promise<CheckResult>
  /**
   * Mends what `check` finds, in batches. It erases nothing, and restores no row that was trashed in its own right.
   * Each batch locks its rows and judges them again, so it cannot undo what a request did meanwhile. The topmost rows
   * that it changes, and each skipped one, get an audit entry, whose reason defaults to `Repair`. Of the hooks, only
   * `cascaded` and `committed` run.
   *
   * @example
   * const { hidden, restored, blocked } = await service.repair()
   */
  repair(options?: RepairOptions): Promise<RepairResult>
  /**
   * The ban that binds the account now, or null. One whose time is up is lifted first, so a login route can rely on it.
   *
   * @example
   * const ban = await service.banOf(user.id)
   */
  banOf(userId: Id, options?: AccountOptions): Promise<Ban | null>
  /**
   * Overwrites the rows' personal properties for good, as the resource's `anonymize` declares.
   *
   * @example
   * await service.anonymize('users', 7)
   */
  anonymize(
    resource: ResourceRef<unknown>,
    ids: Id | readonly Id[],
    options?: TrashOptions,
  ): Promise<ChangeResult>
  /**
   * Lifts every ban whose time is up, as the `purge` timer does. Resolves to how many.
   *
   * @example
   * const lifted = await service.liftExpiredBans()
   */
  liftExpiredBans(): Promise<number>
  /**
   * Ends every token that the account has been given so far. It needs `bannable()`, which has the column for it. It
   * writes no audit entry. A token that was signed without `tokenClaims` is judged by its `iat`, which counts whole
   * seconds. So the call waits for the next second, unless this instance has made or seen a token with those claims.
   *
   * @example
   * await app.jsonapi.service({ em }).revokeTokens(user.id)
   */
  revokeTokens(userId: Id, options?: AccountOptions): Promise<void>
}
