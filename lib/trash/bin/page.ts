// One page of the bin: the nearest rows of each source, merged, and what a restore of each would do.
import type { Call } from '../../access/call.js'
import { Closure } from '../../cascade/closure.js'
import { countReturning } from '../../cascade/reveal/reveal.js'
import type { BinFacts } from '../../definition/changes.js'
import { keepsUndo } from '../../log/changes/change.js'
import { entryAt } from '../../log/subjects.js'
import { firstTrashings, trashingsOf } from '../../log/trashings.js'
import { cascadeGraph } from '../../model/cascade-graph.js'
import type { TableResource } from '../../model/model.js'
import type { Table } from '../../model/table.js'
import { hasAncestor } from '../../sql/ancestors.js'
import { hasIds } from '../../sql/keys.js'
import { ROW } from '../../sql/row-alias.js'
import { and, FALSE, raw, sql, type Sql, TRUE } from '../../sql/sql.js'
import { type BinFilters, timeConditions } from './filters.js'
import { type Direction, isBeyond, newestFirst, orderOf, type Place } from './order.js'
import { type BinQuery, isBackwards } from './query.js'
import { type BinSource, binSources, isEntryOfRow } from './sources.js'

/** How many of a source's nearest rows are tested for being below a row, before the search starts from that row instead. */
const TESTED_UPWARDS = 500

export interface BinRow extends Place {
  resource: TableResource
}

/** A search of one source. */
interface Search {
  source: BinSource
  /** `from … where …` */
  rows: Sql
  direction: Direction
}

function searchOf(call: Call, source: BinSource, query: BinQuery): Search | undefined {
  const { api, db } = call
  const { table } = source.resource
  const { filters, after, before } = query
  const conditions = [source.rows, ...timeConditions(call, source, filters)]
  if (after) conditions.push(isBeyond(source, after, 'after'))
  if (before) conditions.push(isBeyond(source, before, 'before'))
  let from = sql`${db.table(table.meta)} ${raw(ROW)}`
  if (filters.by || source.time?.alias === 'a') {
    if (!api.audit || !source.time) return undefined
    from = sql`${from} join ${db.table(api.audit.meta)} a on ${isEntryOfRow(call, api.audit, table)}`
    if (filters.by) conditions.push(sql`${entryAt(api.audit, 'a', 'actorId')} = any(${filters.by})`)
  }
  if (conditions.includes(FALSE)) return undefined
  const direction = isBackwards(query) ? 'before' : 'after'
  return { source, rows: sql`from ${from} where ${and(conditions)}`, direction }
}

async function nearest(
  { db }: Call,
  { source, rows, direction }: Search,
  limit: number,
  further = TRUE,
): Promise<BinRow[]> {
  const { resource, time } = source
  const at = raw(time ? time.column.at(time.alias) : 'null::timestamptz')
  const found = await db.run(sql`
    select ${raw(resource.table.key.at(ROW))}::text as text, date_trunc('milliseconds', ${at})::text as time,
      coalesce(date_part('microseconds', ${at})::integer % 1000, 0)
    ${rows} and ${further} order by ${orderOf(source, direction)} limit ${limit}`)
  return (found.rows as [string, string | null, number][]).map(([id, stored, microseconds]) => ({
    resource,
    type: resource.type,
    id,
    at: stored === null ? null : new Date(time?.column.toJs(stored) as Date),
    microseconds,
  }))
}

function isBelow({ db }: Call, table: Table, { table: top, ids }: BinFilters['under'][0]): Sql {
  return hasAncestor(db, table, ROW, {
    test: (each, alias) => (each === top ? hasIds(top.key, alias, ids) : FALSE),
    passes: () => true,
  })
}

/**
 * Looking up from each trashed row is quick where many are below the given row, and looking down from that row where
 * few are. The first is tried on the nearest rows, and the second used if those do not fill the page.
 */
async function nearestUnder(
  call: Call,
  search: Search,
  under: BinFilters['under'],
  limit: number,
): Promise<BinRow[]> {
  const { db } = call
  const { table } = search.source.resource
  const [first] = under
  if (!first) return nearest(call, search, limit)
  const graph = cascadeGraph(call.em)
  const canMatch = under.every(
    (top) => top.ids.length > 0 && graph.reach([top.table]).has(table.base),
  )
  if (!canMatch) return []
  const areBelow = and(under.map((top) => isBelow(call, table, top)))
  const candidates = (await nearest(call, search, TESTED_UPWARDS)).map(({ id }) => id)
  if (candidates.length === 0) return []
  const found = await nearest(
    call,
    search,
    limit,
    and([hasIds(table.key, ROW, candidates), areBelow]),
  )
  if (found.length === limit || candidates.length < TESTED_UPWARDS) return found
  const closure = Closure.of(db, first.table, first.ids)
  const { rows } = await db.run(sql`${closure.with()} select ${raw(table.key.at(ROW))}::text as text
    ${search.rows} and ${closure.contains(table.base, ROW)} and ${areBelow}
    order by ${orderOf(search.source, search.direction)} limit ${limit}`)
  const ids = rows.map(([id]) => id as string)
  return ids.length > 0 ? nearest(call, search, limit, hasIds(table.key, ROW, ids)) : []
}

/** `hasMore` is about the direction in which the page was read: backwards if it has only `before`. */
export async function binPage(
  call: Call,
  query: BinQuery,
): Promise<{ rows: BinRow[]; hasMore: boolean }> {
  const { filters, size } = query
  const backwards = isBackwards(query)
  const sources = await binSources(call, filters.resources)
  const found: BinRow[] = []
  const timedFirst = sources.toSorted((left, right) => Number(!left.time) - Number(!right.time))
  for (const source of timedFirst) {
    // The rows without a time come last, and are slow to tell from the others.
    if (!source.time && !backwards && found.filter(({ at }) => at).length > size) break
    const search = searchOf(call, source, query)
    const rows = search ? await nearestUnder(call, search, filters.under, size + 1) : []
    found.push(...(backwards ? rows.reverse() : rows))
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
