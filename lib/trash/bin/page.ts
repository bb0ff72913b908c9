// One page of the bin: the nearest rows of each source, merged, and what a restore of each would do.
import type { Call } from '../../access/call.js'
import { countReturning } from '../../cascade/reveal/reveal.js'
import type { BinFacts } from '../../definition/changes.js'
import { keepsUndo } from '../../log/changes/change.js'
import { firstTrashings, trashingsOf } from '../../log/trashings.js'
import type { TableResource } from '../../model/model.js'
import { hasIds } from '../../sql/keys.js'
import { isAmong } from '../../sql/planner-hints.js'
import { ROW } from '../../sql/row-alias.js'
import { and, FALSE, raw, sql, type Sql, TRUE, WITHOUT_JIT } from '../../sql/sql.js'
import { timeConditions } from './filters.js'
import { type Narrowing, narrowingsOf } from './narrowings.js'
import { type Direction, isBeyond, newestFirst, orderOf, type Place } from './order.js'
import { type Slice, slicesByPurgeTime } from './purge-filter.js'
import { type BinQuery, isBackwards } from './query.js'
import { type BinSource, binSources, isEntryOfRow } from './sources.js'

/** How many rows are put to a narrowing's test at a time, unless the page is larger. */
const ROUND = 200

export interface BinRow extends Place {
  resource: TableResource
}

/** A search of one source. */
interface Search {
  source: BinSource
  /** `from … where …` */
  rows: Sql
  narrowings: Narrowing[]
  direction: Direction
}

function searchOf(
  call: Call,
  source: BinSource,
  slice: Slice,
  query: BinQuery,
): Search | undefined {
  const { api, db } = call
  const { table } = source.resource
  const { filters, after, before } = query
  const conditions = [source.rows, slice.rows, ...timeConditions(call, source, filters)]
  if (after) conditions.push(isBeyond(source, after, 'after'))
  if (before) conditions.push(isBeyond(source, before, 'before'))
  const narrowings = narrowingsOf(call, source, filters)
  if (!narrowings || conditions.includes(FALSE)) return undefined
  if (slice.narrowing) narrowings.push(slice.narrowing)
  let from = sql`${db.table(table.meta)} ${raw(ROW)}`
  if (api.audit && source.time?.alias === 'a')
    from = sql`${from} join ${db.table(api.audit.meta)} a on ${isEntryOfRow(call, api.audit, table)}`
  const direction = isBackwards(query) ? 'before' : 'after'
  return { source, rows: sql`from ${from} where ${and(conditions)}`, narrowings, direction }
}

async function nearest(
  { db }: Call,
  { source, rows, direction }: Search,
  limit: number,
  { further = TRUE, byIds = false } = {},
): Promise<BinRow[]> {
  const { resource, time } = source
  // No index has this first key, which is the same in all rows. Without it the planner would walk the whole index on
  // the time, in the hope of meeting early the rows that `further` picks by id.
  const first = raw(byIds ? `${resource.table.key.at(ROW)} is null,` : '')
  const at = raw(time ? time.column.at(time.alias) : 'null::timestamptz')
  const found = await db.run(sql`${raw(WITHOUT_JIT)}
    select ${raw(resource.table.key.at(ROW))}::text as text, date_trunc('milliseconds', ${at})::text as time,
      coalesce(date_part('microseconds', ${at})::integer % 1000, 0)
    ${rows} and ${further} order by ${first} ${orderOf(source, direction)} limit ${limit}`)
  return (found.rows as [string, string | null, number][]).map(([id, stored, microseconds]) => ({
    resource,
    type: source.name ?? resource.type,
    id,
    at: stored === null ? null : new Date(time?.column.toJs(stored) as Date),
    microseconds,
  }))
}

/**
 * Testing the nearest rows is quick where many of them pass, and starting from the candidates where few do. So the
 * first round tests the nearest rows of all, and any further round the nearest of the candidates.
 */
async function nearestPassing(call: Call, search: Search, limit: number): Promise<BinRow[]> {
  const { source, direction, narrowings } = search
  if (narrowings.length === 0) return nearest(call, search, limit)
  const { table } = source.resource
  const isCandidate = and(
    narrowings.flatMap(({ candidates }) => (candidates ? isAmong(table, ROW, candidates) : [])),
  )
  const found: BinRow[] = []
  const roundSize = Math.max(ROUND, limit)
  let last: BinRow | undefined
  do {
    const further = last ? and([isBeyond(source, last, direction), isCandidate]) : TRUE
    const byIds = last !== undefined && isCandidate !== TRUE
    const round = await nearest(call, search, roundSize, { further, byIds })
    if (round.length === 0) break
    const ids = round.map(({ id }) => id)
    const among = and([hasIds(table.key, ROW, ids), ...narrowings.map((each) => each.test(ids))])
    found.push(
      ...(await nearest(call, search, limit - found.length, { further: among, byIds: true })),
    )
    last = round[roundSize - 1]
  } while (last && found.length < limit)
  return found
}

export interface BinPage {
  rows: BinRow[]
  /** In the direction in which the page was read: backwards if it has only `before`. */
  hasMore: boolean
}

export async function binPage(call: Call, query: BinQuery): Promise<BinPage> {
  return pageOfSources(call, await binSources(call, query.filters.resources), query)
}

export async function pageOfSources(
  call: Call,
  sources: readonly BinSource[],
  query: BinQuery,
): Promise<BinPage> {
  const { filters, size } = query
  const backwards = isBackwards(query)
  const found: BinRow[] = []
  const timedFirst = sources.toSorted((left, right) => Number(!left.time) - Number(!right.time))
  for (const source of timedFirst) {
    // The rows without a time come last, and are slow to tell from the others.
    if (!source.time && !backwards && found.filter(({ at }) => at).length > size) break
    for (const slice of slicesByPurgeTime(call, source.resource, filters.purgeAt)) {
      const search = searchOf(call, source, slice, query)
      const rows = search ? await nearestPassing(call, search, size + 1) : []
      found.push(...(backwards ? rows.reverse() : rows))
    }
  }
  found.sort(newestFirst)
  return {
    rows: backwards ? found.slice(-size) : found.slice(0, size),
    hasMore: found.length > size,
  }
}

/** What the bin adds to each row's `meta.trash`, by type and id. */
export async function binMeta(
  call: Call,
  rows: readonly BinRow[],
): Promise<Map<TableResource, Map<string, BinFacts>>> {
  const byResource = new Map<TableResource, Map<string, BinFacts>>()
  for (const resource of new Set(rows.map((row) => row.resource))) {
    const { table } = resource
    const own = rows.filter((row) => row.resource === resource)
    const ids = keepsUndo(call.api) ? own.map(({ id }) => id) : []
    // The first of these leaves out an entry that is outdated, or another tenant's.
    const known = await firstTrashings(call, table, ids)
    const trashings = await trashingsOf(call, table, [...known.keys()])
    const meta = new Map<string, BinFacts>()
    for (const { id, at } of own)
      meta.set(id, {
        at: at?.toISOString() ?? null,
        changeId: trashings.get(id)?.[0]?.change ?? null,
        counts: await countReturning(call, table, [id]),
      })
    byResource.set(resource, meta)
  }
  return byResource
}
