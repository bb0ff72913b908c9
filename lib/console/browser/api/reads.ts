import { ClientError } from '../../../client/errors.js'
import type { Query } from '../../../client/query.js'
import type { ResourceDescription } from '../description.js'
import type { Identifier, ListDocument, Row } from './documents.js'
import { description } from './model.js'
import { hasStatus, pathTo, send } from './request.js'

/** The empty `include` switches a resource's default includes off. */
export async function list(
  path: string,
  query: Query,
  signal?: AbortSignal,
): Promise<ListDocument> {
  try {
    const { document } = await send('GET', path, { query: { ...query, include: '' }, signal })
    return document as ListDocument
  } catch (error) {
    // Text that cannot be an id matches no id, which is no fault of whoever typed it.
    const refused = hasStatus(error, 400) ? error.errors[0]?.source?.parameter : undefined
    if (refused === 'filter[id]') return { data: [] }
    if (refused?.endsWith('][id]') && query[refused] !== undefined)
      return list(path, { ...query, [refused]: undefined }, signal)
    throw error
  }
}

/** Nothing, where the caller may not see the resource's trash. */
export function trashFilter({ trash }: ResourceDescription, which?: 'with' | 'only'): Query {
  return trash?.visible && which ? { [`filter[${description.trashFilters[which]}]`]: true } : {}
}

/** Finds the text in any searchable field, or as the id. */
export function searchFilter(
  { search, searchGroups, id }: ResourceDescription,
  text: string,
): Query {
  if (text === '') return {}
  const tests = search.map((name) => `[${name}][contains]`)
  if (id.kind !== 'number' || /^-?\d+$/.test(text) || tests.length === 0) tests.push('[id]')
  if (!searchGroups || tests.length === 1) return { [`filter${tests[0]}`]: text }
  return Object.fromEntries(tests.map((test, index) => [`filter[or][${index}]${test}`, text]))
}

/** Only these parameters of the API's links are used: every page strategy works, and the token goes nowhere else. */
export function pageIn(url: string): Record<string, string> {
  const { searchParams } = new URL(url, location.href)
  return Object.fromEntries([...searchParams].filter(([name]) => name.startsWith('page[')))
}

/** These rows as they are now, live or not. Those that the caller cannot see are left out. */
export async function fetchRows(
  resource: ResourceDescription,
  rows: readonly Identifier[],
): Promise<Row[]> {
  const query = { ...trashFilter(resource, 'with'), withActions: true }
  const ids = rows.map(({ id }) => id)
  const pages: Promise<ListDocument>[] = []
  while (ids.length > 0)
    pages.push(list(resource.path, { ...query, 'filter[id]': ids.splice(0, resource.batchSize) }))
  return (await Promise.all(pages)).flatMap(({ data }) => data)
}

export interface Version {
  row: Row
  /** For `If-Match`. A record that only a list shows has none. */
  etag?: string
}

/** One record, live or not, with what the caller may do to it. */
export async function fetchRecord(
  resource: ResourceDescription,
  id: string,
  signal?: AbortSignal,
): Promise<Version> {
  const query = { ...trashFilter(resource, 'with'), withActions: true, include: '' }
  try {
    const { document, etag } = await send('GET', pathTo(`${resource.path}/:id`, id), {
      query,
      signal,
    })
    const row = document.data as Row | undefined
    if (row?.id === undefined || row.type !== resource.type) throw new ClientError(404, [{}])
    // A proxy that compresses may have weakened the tag, and a weak one never matches.
    return { row, etag: etag?.replace(/^W\//, '') }
  } catch (error) {
    if (!hasStatus(error, 403, 404, 405)) throw error
    const [row] = (await list(resource.path, { ...query, 'filter[id]': id }, signal)).data
    if (row?.id !== id) throw new ClientError(404, error.errors)
    return { row }
  }
}
