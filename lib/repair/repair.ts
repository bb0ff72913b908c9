import type { Call } from '../access/call.js'
import { sqlState } from '../database/database-errors.js'
import { inTurn } from '../transactions/joining.js'
import { transact } from '../transactions/transaction.js'
import type { RepairOptions, RepairResult } from '../definition/repair.js'
import type { Table } from '../model/table.js'
import { hasManyFollowers } from '../cascade/reached-tables.js'
import { addCounts, typeOf } from '../cascade/tally.js'
import { type FaultKind, Faults, markedTables, scanning } from './faults.js'
import { forecast, isRefusal, MAX_LISTED } from './forecast.js'
import { bringBackRows, clearMarkers, hideRows, type Mend } from './mends.js'
import { restartRetentions } from './restart-retention.js'
import {
  hiddenInCycles,
  hiddenUnderLiveParents,
  liveUnderHiddenParent,
  type Search,
  staleMarkers,
  suspectCycles,
} from './suspects.js'

const DEFAULT_BATCH_SIZE = 1000
/** The ids that one search fetches, unless a batch is larger. */
const PAGE_SIZE = 20_000

/** A constraint, deferred or not, and a trigger's `raise` are about the rows too. */
function whyRefused(error: unknown): string | undefined {
  if (isRefusal(error)) return error.message
  return /^(23...|P0001)$/.test(sqlState(error))
    ? 'A rule of the database refuses the change.'
    : undefined
}

class Repair {
  readonly result: RepairResult = {
    hidden: {},
    restored: {},
    unmarked: {},
    skipped: [],
    blocked: [],
  }

  constructor(
    private readonly call: Call,
    private readonly options: RepairOptions & { batchSize: number },
  ) {}

  /** Hiding comes first: no row then shows for a moment under a cause, and those that go free their unique values. */
  async run(): Promise<void> {
    await this.sweepFor('liveUnderHidden', liveUnderHiddenParent, hideRows)
    await this.sweepFor('hiddenWithoutCause', hiddenUnderLiveParents, bringBackRows)
    await this.sweep(hiddenInCycles, bringBackRows, await scanning(this.call, suspectCycles))
    // A skipped row is a new cause.
    if (this.result.skipped.length > 0)
      await this.sweepFor('liveUnderHidden', liveUnderHiddenParent, hideRows)
    await this.sweep(staleMarkers, clearMarkers)
  }

  /** A search covers all the followers above its table. Where they are many, one statement first rules tables out. */
  private async sweepFor(kind: FaultKind, search: Search, mend: Mend): Promise<void> {
    if (!hasManyFollowers(this.call.em)) {
      await this.sweep(search, mend)
      return
    }
    let left: readonly Table[] = markedTables(this.call)
    let isListStale = true
    while (left.length > 0 && !this.options.signal?.aborted) {
      if (isListStale)
        left = await scanning(this.call, (call) => new Faults(call).tablesThatMayHave(kind, left))
      // If the next table has nothing after all, an earlier mend's cascade has reached it, and perhaps the rest.
      isListStale = (await this.sweep(search, mend, left.slice(0, 1))) === 0
      left = left.slice(1)
    }
  }

  /** Goes once through each table, in key order. Resolves to the number of rows that the search found. */
  private async sweep(
    search: Search,
    mend: Mend,
    tables: readonly Table[] = markedTables(this.call),
  ): Promise<number> {
    const { batchSize, signal, onProgress } = this.options
    const size = Math.max(PAGE_SIZE, batchSize)
    let found = 0
    for (const table of tables) {
      let after: string | undefined
      do {
        if (signal?.aborted) return found
        const ids = await scanning(this.call, (call) => search(call, table, { after, size }))
        found += ids.length
        for (let start = 0; start < ids.length && !signal?.aborted; start += batchSize) {
          await this.mendBatch(mend, table, ids.slice(start, start + batchSize))
          await onProgress?.(structuredClone(this.result))
        }
        after = ids[size - 1]
      } while (after !== undefined)
    }
    return found
  }

  /** A batch that is refused is halved, so that one row does not hold up the others. */
  private async mendBatch(mend: Mend, table: Table, ids: readonly string[]): Promise<void> {
    const { reason = 'Repair', quiet } = this.options
    const work = (call: Call) => mend(call, table, ids, { reason, quiet })
    try {
      this.add(await inTurn(this.call, () => transact(this.call, work)))
    } catch (error) {
      const detail = whyRefused(error)
      if (detail === undefined) throw error
      if (ids.length === 1) return this.block(table, ids[0] as string, detail)
      const half = Math.ceil(ids.length / 2)
      await this.mendBatch(mend, table, ids.slice(0, half))
      await this.mendBatch(mend, table, ids.slice(half))
    }
  }

  private add({ hidden = {}, restored = {}, unmarked = {}, skipped = [] }: Partial<RepairResult>) {
    const { result } = this
    addCounts(result.hidden, hidden)
    addCounts(result.restored, restored)
    addCounts(result.unmarked, unmarked)
    result.skipped.push(...skipped.slice(0, MAX_LISTED - result.skipped.length))
  }

  private block(table: Table, id: string, detail: string): void {
    const { blocked } = this.result
    const type = typeOf(this.call, table)
    const isListed = blocked.some((each) => each.type === type && each.id === id)
    if (!isListed && blocked.length < MAX_LISTED) blocked.push({ type, id, detail })
  }
}

/** Thrown to roll a rehearsal back. */
class Rehearsed extends Error {
  constructor(readonly result: RepairResult) {
    super()
  }
}

/** A whole repair, without hooks, in a transaction that is rolled back. */
function rehearse(outer: Call, batchSize: number): Promise<RepairResult> {
  return scanning<never>(outer, async (call) => {
    const repairing = new Repair(call, { batchSize, quiet: true })
    await repairing.run()
    throw new Rehearsed(repairing.result)
  }).catch((error: unknown) => {
    if (error instanceof Rehearsed) return error.result
    throw error
  })
}

/** Brings the stored rows back in line with the undo rule. */
export async function repair(call: Call, options: RepairOptions): Promise<RepairResult> {
  const { batchSize = DEFAULT_BATCH_SIZE } = options
  if (!Number.isSafeInteger(batchSize) || batchSize < 1)
    throw new RangeError('batchSize must be a whole number from 1 up.')
  const postponed = await restartRetentions(call, options)
  const postponing = postponed.length > 0 ? { postponed } : {}
  if (options.dryRun) {
    const foreseen = (await scanning(call, forecast)) ?? (await rehearse(call, batchSize))
    const result = { ...foreseen, ...postponing }
    await options.onProgress?.(structuredClone(result))
    return result
  }
  const repairing = new Repair(call, { ...options, batchSize })
  await repairing.run()
  return { ...repairing.result, ...postponing }
}
