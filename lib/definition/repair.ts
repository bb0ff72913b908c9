// What a job can ask about the undo rule, and what it is told.
import type { Identifier } from '../protocol/documents.js'
import type { Awaitable, Counts } from './basic-types.js'
import type { RestoreResult, TrashOptions } from './trash-service.js'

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
