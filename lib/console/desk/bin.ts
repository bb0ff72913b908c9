// The recycle bin is the API's bin, with a search and with the banned accounts among its rows.
import type { Call } from '../../access/call.js'
import type { TableResource } from '../../model/model.js'
import { parseQueryString } from '../../protocol/query-string.js'
import { hasIds } from '../../sql/keys.js'
import { ROW } from '../../sql/row-alias.js'
import { FALSE, sql } from '../../sql/sql.js'
import { type BinFilters, parseBinFilters } from '../../trash/bin/filters.js'
import { cursorOf, newestFirst, parseCursor } from '../../trash/bin/order.js'
import { type BinPage as Page, pageOfSources } from '../../trash/bin/page.js'
import type { BinQuery } from '../../trash/bin/query.js'
import { type BinSource, binSources } from '../../trash/bin/sources.js'
import type { BinMatches, BinPage } from '../browser/answers.js'
import { type BanSource, banSources } from './bans.js'
import { type Search, searchFor } from './bin-search.js'
import { describeDeletions, narrowed, withBans, withSummaries } from './deletions.js'
import { type Desk, trashResources } from './desk.js'
import type { Parameters } from './parameters.js'

/** What the request asks for. */
interface Wanted {
  trash: BinSource[]
  bans: BanSource[]
  filters: BinFilters
  search: Search | undefined
}

function parseFilters(
  call: Call,
  resources: TableResource[],
  parameters: Parameters,
): Promise<BinFilters> {
  const given = {
    'filter[by]': parameters.text('actor'),
    'filter[at][gte]': parameters.instant('since')?.toJSON(),
    'filter[at][lt]': parameters.instant('until')?.toJSON(),
    'filter[purgeAt][lt]': parameters.instant('purgeBefore')?.toJSON(),
  }
  const pairs = Object.entries(given).filter((pair): pair is [string, string] => Boolean(pair[1]))
  const query = parseQueryString(new URLSearchParams(pairs).toString(), ['filter'], [])
  return parseBinFilters(call, resources, query)
}

/** Undefined where the caller's bin has no such type. */
async function parseWanted(desk: Desk, parameters: Parameters): Promise<Wanted | undefined> {
  const { call } = desk
  const only = parameters.text('type') === undefined ? undefined : parameters.resource(call)
  const resources = (await trashResources(call)).filter((each) => !only || each === only)
  const [trash, bans] = [await binSources(call, resources), await banSources(call, only)]
  const all = [...trash, ...bans].map(({ resource }) => resource)
  if (all.length === 0) return undefined
  const filters = await parseFilters(call, all, parameters)
  const text = parameters.text('q')?.trim()
  return { trash, bans, filters, search: text ? await searchFor(desk, text) : undefined }
}

/** Each way in which a row can match gets a statement and so a plan of its own, which an OR would not. */
async function pageOfMatches(
  call: Call,
  sources: readonly BinSource[],
  query: BinQuery,
  search: Search | undefined,
): Promise<Page> {
  if (!search) return pageOfSources(call, sources, query)
  const matching: BinSource[] = []
  for (const source of sources) {
    const ids: string[] = []
    for (const way of (await search(source)).filter((each) => each !== FALSE)) {
      const { rows } = await pageOfSources(call, [narrowed(source, way)], {
        ...query,
        size: query.size + 1,
      })
      ids.push(...rows.map(({ id }) => id))
    }
    if (ids.length > 0) matching.push(narrowed(source, hasIds(source.resource.table.key, ROW, ids)))
  }
  return pageOfSources(call, matching, query)
}

/** A ban says itself who made it, and no purge takes one. */
function pageOfBans(call: Call, { bans, search }: Wanted, query: BinQuery): Promise<Page> {
  const { by, ...filters } = query.filters
  const sources = by ? bans.map((ban) => narrowed(ban, sql`${ban.by} = any(${by})`)) : bans
  return pageOfMatches(
    call,
    filters.purgeAt.length > 0 ? [] : sources,
    { ...query, filters },
    search,
  )
}

export async function binPage(desk: Desk, parameters: Parameters): Promise<BinPage> {
  const { call } = desk
  const size = parameters.count('size', 25, 100)
  const cursor = parameters.text('after')
  const after = cursor === undefined ? undefined : parseCursor(cursor, 'after')
  const wanted = await parseWanted(desk, parameters)
  if (!wanted) return { deletions: [], next: null }
  const query = { filters: wanted.filters, size, after }
  const trashed = await pageOfMatches(call, wanted.trash, query, wanted.search)
  const banned = await pageOfBans(call, wanted, query)
  const found = [...trashed.rows, ...banned.rows].sort(newestFirst)
  const last = found.slice(0, size).at(-1)
  const hasMore = trashed.hasMore || banned.hasMore || found.length > size
  return {
    deletions: await describeDeletions(desk, withBans(found.slice(0, size), wanted.bans)),
    next: hasMore && last ? cursorOf(last) : null,
  }
}

/** For "Restore all" and "Empty", which leave bans alone. */
export async function binMatches(desk: Desk, parameters: Parameters): Promise<BinMatches> {
  const { call } = desk
  const wanted = await parseWanted(desk, parameters)
  if (!wanted) return { rows: [], more: false }
  const query = { filters: wanted.filters, size: call.api.limits.items }
  const { rows, hasMore } = await pageOfMatches(call, wanted.trash, query, wanted.search)
  return {
    rows: (await withSummaries(desk, rows)).map(([{ at }, { type, id, title, actions }]) => ({
      type,
      id,
      title,
      actions,
      at: at?.toJSON() ?? null,
    })),
    more: hasMore,
  }
}
