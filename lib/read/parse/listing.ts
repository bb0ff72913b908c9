import { authorize } from '../../access/authorize.js'
import type { Call } from '../../access/call.js'
import { sqlState } from '../../database/database-errors.js'
import { badParameter } from '../../protocol/errors.js'
import { asUnsupportedSort, invalidCursor } from '../../protocol/pagination.js'
import type { QueryParameters } from '../../protocol/query-string.js'
import { parseFilters } from './filters.js'
import { type Paging, parsePage, unpaged } from './pages.js'
import { parseSort, sortKeys } from './sorts.js'
import type { Resource } from '../../model/model.js'
import type { Filter, ListQuery, SortKey } from '../../model/query.js'
import { usualOrder } from '../plan/declared-order.js'
import { requireRead } from '../run/look-ups.js'

export interface Listing {
  query: ListQuery
  paging: Paging
  singular: boolean
}

export async function requireList(call: Call, resource: Resource): Promise<void> {
  await requireRead(call, resource)
  const rule = resource.definition.policy?.list
  if (rule !== undefined) await authorize(call, rule, {}, `list ${resource.type}`)
}

/** A client that names ids and no page wants them all, and does not look for a next link. */
function pageForIds(
  call: Call,
  resource: Resource,
  filters: readonly Filter[],
  sort: readonly SortKey[],
): Paging | undefined {
  let named = 0
  for (const filter of filters)
    if (filter.kind === 'value' && filter.attribute === resource.id && filter.operator === 'eq')
      named = filter.values.length
  const { page } = resource
  if (named <= Math.min(page.size, page.maxSize)) return undefined
  if (named > page.maxSize) return unpaged(Math.min(named, call.api.limits.resources))
  return parsePage({ ...resource, page: { ...page, size: named } }, sort, new Map())
}

/** `paging` replaces what the `page` parameters would say, and `ownOrder` the resource's default sort. */
export async function parseListing(
  call: Call,
  resource: Resource,
  parameters: QueryParameters,
  paging?: Paging,
  ownOrder: readonly SortKey[] = [],
): Promise<Listing> {
  const { trashed, filters, singular } = await parseFilters(call, resource, parameters)
  const declared = ownOrder.length > 0 ? ownOrder : usualOrder(resource)
  const sort =
    declared.length > 0 && !parameters.sort?.length
      ? [...declared, ...sortKeys(resource, [])]
      : await parseSort(call, resource, parameters.sort).catch((error: unknown) => {
          throw resource.page.cursor ? asUnsupportedSort(error) : error
        })
  if (parameters.page.size === 0) paging ??= pageForIds(call, resource, filters, sort)
  paging ??= parsePage(resource, sort, parameters.page)
  const { offset, limit, count, cursor } = singular
    ? { offset: 0, limit: 1, count: false, cursor: undefined }
    : paging
  return {
    query: { trashed, filters, sort, offset, limit, count, cursor },
    paging,
    singular,
  }
}

/** A custom sort may have taken a value from a parameter of the host's own. */
function blameSort({ sort, pairs }: QueryParameters, error: unknown): unknown {
  const own = pairs.find(
    ([name]) => !/^(include|fields|with(Trashed)?Count|sort|page)\b/.test(name),
  )
  return sort && own ? badParameter(own[0], 'The sort cannot use this value.') : error
}

/** PostgreSQL has the last word on whether text is a value of a column's type. Its refusal is the client's fault. */
export function blameParameters(parameters: QueryParameters, error: unknown): unknown {
  if (!sqlState(error).startsWith('22')) return error
  const cursor = ['after', 'before'].find((key) => parameters.page.has(key))
  const [first, second] = parameters.filters.keys()
  if (first === undefined)
    return cursor ? invalidCursor(`page[${cursor}]`) : blameSort(parameters, error)
  return badParameter(
    second === undefined ? first : 'filter',
    "A filter's value is not of the kind or range that its column holds.",
  )
}
