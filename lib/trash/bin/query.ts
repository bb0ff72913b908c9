import { refusal } from '../../access/authorize.js'
import type { Call } from '../../access/call.js'
import type { TableResource } from '../../model/model.js'
import { pageSize } from '../../protocol/pagination.js'
import type { QueryParameters } from '../../protocol/query-string.js'
import { CURSOR_PARAMETERS, refuseOtherPageParameters } from '../../read/parse/pages.js'
import { type BinFilters, parseBinFilters } from './filters.js'
import { type Direction, parseCursor, type Place } from './order.js'
import { binResources } from './sources.js'

export interface BinQuery {
  filters: BinFilters
  size: number
  after?: Place
  before?: Place
}

export function binPageSizes(maxSize: number): { size: number; maxSize: number } {
  return { size: Math.min(20, maxSize), maxSize }
}

/** A page that has only `before` is the one that ends there. */
export function isBackwards({ after, before }: BinQuery): boolean {
  return before !== undefined && after === undefined
}

export async function parseBinQuery(
  call: Call,
  query: QueryParameters,
  types?: TableResource[],
): Promise<BinQuery> {
  const resources = types ?? (await binResources(call))
  if (resources.length === 0) throw refusal(call, 'see the bin')
  const { page } = query
  refuseOtherPageParameters(page, CURSOR_PARAMETERS)
  const place = (direction: Direction): Place | undefined => {
    const cursor = page.get(direction)
    return cursor === undefined ? undefined : parseCursor(cursor, `page[${direction}]`)
  }
  return {
    filters: await parseBinFilters(call, resources, query),
    size: pageSize(Object.fromEntries(page), 'size', binPageSizes(call.api.limits.pageSize)),
    after: place('after'),
    before: place('before'),
  }
}
