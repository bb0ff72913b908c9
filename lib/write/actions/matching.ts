// Trash, restore and force delete for all that a list's filter matches. The ids wait in a cursor, so memory stays flat.
import { randomUUID } from 'node:crypto'
import { refusal } from '../../access/authorize.js'
import type { Call } from '../../access/call.js'
import { mayUseList } from '../../access/whole-lists.js'
import { lockCascades } from '../../cascade/lock.js'
import { turnForMatches } from '../../cascade/queues.js'
import { stateOf } from '../../cascade/state.js'
import { storedRecords } from '../../cascade/stored-record.js'
import { addCounts, typeOf } from '../../cascade/tally.js'
import { DryRun } from '../../database/dry-run.js'
import { Transaction } from '../../database/transaction.js'
import type { MatchingOptions, MatchingResult } from '../../definition/changes.js'
import type { Counts } from '../../definition/basic-types.js'
import type { RestoreResult } from '../../definition/trash-service.js'
import { forceDelete } from '../../erase/force-delete.js'
import { hiddenFromAbove } from '../../log/hiding-causes.js'
import type { LoadedResource, TableResource } from '../../model/model.js'
import { failure } from '../../protocol/errors.js'
import type { QueryParameters } from '../../protocol/query-string.js'
import { listedRows } from '../../read/listed-rows.js'
import { parseFilters } from '../../read/parse/filters.js'
import { blameParameters, requireList } from '../../read/parse/listing.js'
import { isHidden } from '../../sql/joins.js'
import { keyOrder } from '../../sql/keys.js'
import { ROW } from '../../sql/row-alias.js'
import { quote, raw, sql, type Sql, TRUE } from '../../sql/sql.js'
import { transact } from '../../transactions/transaction.js'
import { restore, trash } from '../../trash/lifecycle.js'
import { authorizeForceDelete } from './erasing.js'
import { authorizeRestore, authorizeTrash, checkReason, requireTrashView } from './trashing.js'

export type MatchingAction = 'trash' | 'restore' | 'forceDelete'

const BATCH = 500
const MOST_SKIPPED = 1000

const AUTHORIZE = {
  trash: authorizeTrash,
  restore: authorizeRestore,
  forceDelete: authorizeForceDelete,
}

/** Rows as they are stored now. `wereLive` has the ids of those that were live when they matched. */
interface Batch {
  rows: LoadedResource[]
  wereLive: Set<string>
}

/** The rows that matched at one moment. They can be gone through several times. */
class Matches {
  private readonly cursor = raw(quote(`jsonapi_${randomUUID()}`))

  constructor(
    private readonly call: Call,
    private readonly resource: TableResource,
  ) {}

  /** Resolves to their number. A row that changed while its lock was awaited is tested again. `turn` comes before each lock. */
  async find(where: Sql, lock?: 'no key update' | 'update', turn = TRUE): Promise<number> {
    const { db } = this.call
    const { table } = this.resource
    await db.run(sql`declare ${this.cursor} scroll cursor for with matches as materialized (
        select ${raw(table.key.at(ROW))}::text as text, ${isHidden(table, ROW)} as hidden, ${turn} as turn from ${db.table(table.meta)} ${raw(ROW)}
        where ${where} order by ${keyOrder(table.key, ROW)} ${raw(lock ? `for ${lock} of ${ROW}` : '')}
      ) select text, hidden, count(*) over () from matches`)
    const { rows } = await db.run(sql`fetch 1 from ${this.cursor}`)
    return Number(rows[0]?.[2] ?? 0)
  }

  async *batches(): AsyncGenerator<Batch> {
    const { call, resource, cursor } = this
    await call.db.run(sql`move absolute 0 in ${cursor}`)
    for (;;) {
      const { rows } = await call.db.run(sql`fetch ${raw(String(BATCH))} from ${cursor}`)
      if (rows.length === 0) return
      const idsOf = (some: unknown[][]): string[] => some.map(([id]) => id as string)
      yield {
        rows: await storedRecords(call, resource, idsOf(rows), 'any'),
        wereLive: new Set(idsOf(rows.filter(([, hidden]) => !hidden))),
      }
      await call.em.flush()
      call.em.clear()
    }
  }

  async close(): Promise<void> {
    await this.call.db.run(sql`close ${this.cursor}`)
  }
}

/** The rows under `ROW` that the list would have. */
async function matchingRows(
  call: Call,
  resource: TableResource,
  query: QueryParameters,
): Promise<Sql> {
  await requireList(call, resource)
  if (!(await mayUseList(call, resource))) throw refusal(call, `filter ${resource.type} here`)
  const { filters, trashed } = await parseFilters(call, resource, query)
  return (await listedRows(call, resource, filters, trashed))(ROW)
}

function checkOptions({ expectedCount, dryRun }: MatchingOptions): void {
  const source = { pointer: '/meta/expectedCount' }
  if (expectedCount === undefined && dryRun !== true)
    throw failure(
      'invalid-document',
      'To act on all that matches, send their number as meta.expectedCount. A dry run tells it.',
      source,
    )
  if (expectedCount !== undefined && !(Number.isSafeInteger(expectedCount) && expectedCount >= 0))
    throw failure('invalid-value', 'expectedCount must be a whole number from 0 up.', source)
}

function refuseOtherCount(count: number, { expectedCount = count }: MatchingOptions): void {
  if (count === expectedCount) return
  throw failure(
    'count-mismatch',
    `The filter matches ${count}, and not ${expectedCount}. Nothing has changed.`,
    { pointer: '/meta/expectedCount' },
    { count },
  )
}

/** One row may hide another that comes earlier, so the matches are gone through until no more can return. */
async function restoreAll(
  call: Call,
  resource: TableResource,
  matches: Matches,
  options: MatchingOptions,
): Promise<RestoreResult> {
  const { table } = resource
  const result: RestoreResult = { counts: {}, skipped: [] }
  const skipped = new Set<string>()
  let insists = false
  for (;;) {
    let [returned, waiting] = [0, 0]
    for await (const { rows } of matches.batches()) {
      const trashed = rows.filter(({ record }) => stateOf(table, record) === 'trashed')
      const ids = trashed.map(({ id }) => id)
      const blocked = insists ? new Set() : await hiddenFromAbove(call, table, ids)
      const ready = trashed.filter(({ id }) => !blocked.has(id))
      const batch = await restore(call, resource, ready, options)
      addCounts(result.counts, batch.counts)
      for (const row of batch.skipped) {
        const key = `${row.type}/${row.id}`
        if (skipped.size < MOST_SKIPPED && !skipped.has(key)) result.skipped.push(row)
        if (skipped.size < MOST_SKIPPED) skipped.add(key)
      }
      returned += Object.keys(batch.counts).length
      waiting += blocked.size
    }
    if (waiting === 0) return result
    // The restore itself then says what blocks the rest.
    insists = returned === 0
  }
}

async function removeAll(
  call: Call,
  resource: TableResource,
  action: 'trash' | 'forceDelete',
  matches: Matches,
  options: MatchingOptions,
): Promise<{ counts: Counts }> {
  const counts: Counts = {}
  for await (const { rows, wereLive } of matches.batches()) {
    if (rows.length === 0) continue
    const remove = action === 'trash' ? trash : forceDelete
    const batch = await remove(call, resource, rows, options)
    // An earlier batch's cascade has hidden and counted these already.
    const counted = rows.filter(
      ({ id, record }) => wereLive.has(id) && stateOf(resource.table, record) === 'inherited',
    )
    addCounts(counts, batch)
    const type = typeOf(call, resource.table)
    if (action === 'trash' && counted.length > 0)
      counts[type] = (counts[type] ?? 0) - counted.length
  }
  return { counts }
}

async function act(
  call: Call,
  resource: TableResource,
  action: MatchingAction,
  where: Sql,
  options: MatchingOptions,
): Promise<MatchingResult> {
  // A caller who is plainly refused, or whose number is wrong, locks nothing.
  const look = new Matches(call, resource)
  const seen = await look.find(where)
  let expected: string[] = []
  for await (const { rows } of look.batches()) {
    expected = rows.map(({ id }) => id)
    await AUTHORIZE[action](call, resource, rows)
    break
  }
  await look.close()
  refuseOtherCount(seen, options)

  await lockCascades(call, resource.table)
  const matches = new Matches(call, resource)
  const turn =
    action === 'restore'
      ? TRUE
      : turnForMatches(call.db, { table: resource.table.base, alias: ROW, expected })
  const count = await matches.find(
    where,
    action === 'forceDelete' ? 'update' : 'no key update',
    turn,
  )
  refuseOtherCount(count, options)
  // Every row is judged before any changes, since one row's cascade may reach another.
  for await (const { rows } of matches.batches()) await AUTHORIZE[action](call, resource, rows)
  const result = await (action === 'restore'
    ? restoreAll(call, resource, matches, options)
    : removeAll(call, resource, action, matches, options))
  await matches.close()
  return { count, ...result }
}

/** Carries a dry run's result out of the savepoint that it rolls back. */
class Rehearsed extends Error {
  constructor(readonly result: MatchingResult) {
    super('The dry run is over.')
  }
}

export async function actOnMatches(
  call: Call,
  resource: TableResource,
  action: MatchingAction,
  query: QueryParameters,
  options: MatchingOptions,
): Promise<MatchingResult> {
  if (action === 'restore') await requireTrashView(call, resource)
  const where = await matchingRows(call, resource, query)
  checkOptions(checkReason(options))
  try {
    if (!options.dryRun) return await act(call, resource, action, where, options)
    return await transact(call, async (inner) => {
      Transaction.of(inner.em)?.attach(new DryRun())
      throw new Rehearsed(await act(inner, resource, action, where, { ...options, quiet: true }))
    })
  } catch (error) {
    if (error instanceof Rehearsed) return error.result
    throw blameParameters(query, error)
  }
}
