// Walks over the pages of a list. Only the query of a `next` link is used, so credentials go to `baseUrl` alone.
import type { FlatResource } from './resolve.js'
import { type CallOptions, type Result, searchOf, type Send } from './transport.js'

type Page = Result<FlatResource[]>

/** While a list keeps still, no more pages than this are held at once. */
const MOST_AHEAD = 16

/** A singular filter answers with one resource or null. */
export const asPage = (result: Result): Page => ({ ...result, data: [result.data ?? []].flat() })

const keyOf = ({ type, id }: FlatResource): string => `${type}/${id}`

const isCursor = (search: string): boolean => new URLSearchParams(search).has('page[after]')

function nextSearch({ links: { next } }: Result): string | undefined {
  return next ? searchOf(typeof next === 'string' ? next : next.href) : undefined
}

/** Reads the page that a link's query names, or without one the first page. */
function pageReader(
  send: Send,
  path: string,
  options: CallOptions,
): (search?: string) => Promise<Result> {
  return (search) =>
    search === undefined
      ? send('GET', path, options)
      : send('GET', path + search, { ...options, query: undefined })
}

/** Each page in turn, as the server gives it. */
export async function* eachPage(
  send: Send,
  path: string,
  options: CallOptions,
): AsyncGenerator<Result, void> {
  const read = pageReader(send, path, options)
  let search: string | undefined
  do {
    const page = await read(search)
    yield page
    search = nextSearch(page)
  } while (search !== undefined)
}

/**
 * The pages of a list, with each resource once, whatever the caller's loop does to the list.
 *
 * A loop that trashes or reorders rows moves others onto numbered pages that it has passed. So pages are read in
 * rounds, while the loop waits. After a round its last page is read again, and if that has changed, the next round
 * starts from the first page. Rounds double in length, which keeps the requests in proportion to the list.
 */
export async function* everyResource(
  send: Send,
  path: string,
  options: CallOptions,
): AsyncGenerator<Page, void> {
  const read = pageReader(send, path, options)
  const seen = new Set<string>()
  let search: string | undefined
  let length = 1
  for (;;) {
    const round: Page[] = []
    let last: { search: string | undefined; page: Page }
    do {
      last = { search, page: asPage(await read(search)) }
      const data = last.page.data.filter((resource) => !seen.has(keyOf(resource)))
      if (data.length > 0 || seen.size === 0) round.push({ ...last.page, data })
      for (const resource of data) seen.add(keyOf(resource))
      search = nextSearch(last.page)
    } while (search !== undefined && round.length < length)

    for (const page of round) {
      options.signal?.throwIfAborted()
      yield page
    }
    if (search === undefined) return
    if (isCursor(search)) continue
    const again = asPage(await read(last.search))
    const hasShifted = again.data.map(keyOf).join() !== last.page.data.map(keyOf).join()
    if (hasShifted) search = undefined
    if (hasShifted || length < MOST_AHEAD) length *= 2
  }
}
