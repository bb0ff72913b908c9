// What a job can ask about the undo rule, and what it is told.
import type { Identifier } from '../protocol/documents.js'
import type { BinResult, Matching } from './changes.js'
import type {
  AccountOptions,
  Awaitable,
  Ban,
  ChangeResult,
  Counts,
  Id,
  ResourceRef,
  Operations,
  Undoing,
  RestoreResult,
  TrashOptions,
  TrashService,
} from './context.js'

/** Rows by resource type, or by table where there is no resource: how many, and the ten lowest ids. */
export type Findings = Record<string, { count: number; ids: string[] }>

export interface CheckResult {
  /** True when no row was found. Warnings do not count. */
  ok: boolean
  /** Live rows that cascade, directly or through others, from a trashed row or a banned user. */
  liveUnderHidden: Findings
  /**
   * Rows hidden by inheritance with no trashed row or banned user above them, such as a cycle that only holds itself
   * up.
   */
  hiddenWithoutCause: Findings
  /** Other live rows whose marker is set. If SQL trashed one, it would pass for hidden by inheritance. */
  staleMarkers: Findings
  /**
   * What start-up logs about the database's schema, and what only the rows show: an expired ban, or a stored type name
   * that no relationship knows. `id` names a warning in `acceptedFindings`.
   */
  warnings: { code: string; message: string; id?: string }[]
}

export interface RepairOptions extends TrashOptions {
  /**
   * Only reads, and says what a real run would do. Its counts allow for the first 1,000 skipped rows, and it does not
   * foresee a refusal by a trigger, an exclusion constraint or a unique index over trashed rows. Where a protected
   * account is in the way, it repairs in one transaction and rolls that back, and so holds those rows meanwhile.
   * Default false.
   *
   * @example
   * const { hidden, restored } = await service.repair({ dryRun: true })
   */
  dryRun?: boolean
  /**
   * Faulty rows in one transaction, which also takes what cascades from them. Default 1,000.
   *
   * @example
   * await service.repair({ batchSize: 100 })
   */
  batchSize?: number
  /**
   * Stops after the batch in progress. Default: none.
   *
   * @example
   * await service.repair({ signal: AbortSignal.timeout(60_000) })
   */
  signal?: AbortSignal
  /**
   * Called after each batch with the totals so far; once in a dry run. Default: none.
   *
   * @example
   * await service.repair({ onProgress: ({ hidden }) => app.log.info(hidden) })
   */
  onProgress?: (progress: RepairResult) => Awaitable<void>
}

export interface PostponedRow extends Identifier {
  /** The time in its trash column before the repair. */
  trashedAt: string
  /** The day, in UTC, from which a purge erases it with the rows that the repair hid. */
  purgeOn: string
}

export interface RepairResult {
  /** Live rows that were hidden by inheritance. */
  hidden: Counts
  /** Hidden rows that were brought back. */
  restored: Counts
  /**
   * Trashed rows whose retention starts again, so that the live rows which were found below them get all of theirs;
   * at most the first 1,000, and absent when there are none.
   */
  postponed?: PostponedRow[]
  /** Live rows whose marker was cleared. */
  unmarked: Counts
  /** Rows put in the trash in their own right because their unique value is taken; at most the first 1,000. */
  skipped: RestoreResult['skipped']
  /** Rows left as they were, because of a protected account, a constraint or a trigger; at most the first 1,000. */
  blocked: (Identifier & { detail: string })[]
}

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
   * writes no audit entry. Until an instance has made or seen a token of `tokenClaims`, it waits out the current
   * second, for tokens that are judged by `iat`.
   *
   * @example
   * await app.jsonapi.service({ em }).revokeTokens(user.id)
   */
  revokeTokens(userId: Id, options?: AccountOptions): Promise<void>
}
