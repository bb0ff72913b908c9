// The recycle bin is the API's bin, with a search and with the banned accounts among its rows.
import { Closure } from '../../cascade/closure.js'
import type { Table } from '../../model/table.js'
import { hasIds } from '../../sql/keys.js'
import { ROW } from '../../sql/row-alias.js'
import { cursorOf } from '../../trash/bin/order.js'
import { type BinPage as Page, pageOfSources } from '../../trash/bin/page.js'
import { type BinQuery, parseBinQuery } from '../../trash/bin/query.js'
import { binResources, type BinSource, binSources, narrowed } from '../../trash/bin/sources.js'
import type { BinPage } from '../browser/answers.js'
import { type BanSource, banSources } from './bans.js'
import { searched } from './bin-search.js'
import { describeDeletions, withBans } from './deletions.js'
import type { Desk } from './desk.js'
import type { Parameters } from './parameters.js'

/** How many of the nearest deletions a search tries, before it reads the whole trash. */
const FIRST_LOOK = 200

/** What the request asks for. */
interface Wanted {
  trash: BinSource[]
  bans: BanSource[]
  query: BinQuery
  text: string | undefined
}

/** Takes the parameters of the API's bin, `q`, and a `type` that may have only bans. Undefined where the caller's bin has no such type. */
export async function parseWanted(
  { call }: Desk,
  parameters: Parameters,
): Promise<Wanted | undefined> {
  const only = parameters.text('type') === undefined ? undefined : parameters.resource(call)
  const resources = (await binResources(call)).filter((each) => !only || each === only)
  const bans = await banSources(call, only)
  const types = new Set([...resources, ...bans.map(({ resource }) => resource)])
  if (types.size === 0) return undefined
  const query = await parseBinQuery(call, parameters.query(), [...types])
  const isWanted = ({ resource }: BinSource): boolean => query.filters.resources.includes(resource)
  return {
    trash: (await binSources(call, resources)).filter(isWanted),
    // No purge takes a ban.
    bans: query.filters.purgeAt.length > 0 ? [] : bans.filter(isWanted),
    query,
    text: parameters.text('q')?.trim(),
  }
}

/** A common word fills its page from the nearest deletions. Only a rare one needs the whole trash. */
async function pageOfMatches(
  desk: Desk,
  sources: readonly BinSource[],
  query: BinQuery,
  text: string,
): Promise<Page> {
  const { call } = desk
  const nearest = await pageOfSources(call, sources, { ...query, size: FIRST_LOOK })
  const ids = new Map<Table, string[]>()
  for (const { resource, id } of nearest.rows)
    ids.set(resource.table.base, [...(ids.get(resource.table.base) ?? []), id])
  const near = sources.flatMap((source) => {
    const { resource, name = resource.type } = source
    const own = nearest.rows.filter(({ type }) => type === name).map(({ id }) => id)
    return own.length > 0 ? narrowed(source, hasIds(resource.table.key, ROW, own)) : []
  })
  const within = Closure.ofAll(call.db, ids)
  const page = await pageOfSources(call, await searched(desk, near, text, within), query)
  if (page.hasMore || !nearest.hasMore) return page
  return pageOfSources(call, await searched(desk, sources, text), query)
}

export async function binPage(desk: Desk, parameters: Parameters): Promise<BinPage> {
  const wanted = await parseWanted(desk, parameters)
  if (!wanted) return { deletions: [], next: null }
  const { trash, bans, query, text } = wanted
  const sources = [...trash, ...bans]
  const { rows, hasMore } = await (text
    ? pageOfMatches(desk, sources, query, text)
    : pageOfSources(desk.call, sources, query))
  const last = rows.at(-1)
  return {
    deletions: await describeDeletions(desk, withBans(rows, bans)),
    next: hasMore && last ? cursorOf(last) : null,
  }
}
