import type { Answer } from '../../definition/answer.js'
import type { TableResource } from '../../model/model.js'
import { CURSOR_PROFILE } from '../../protocol/headers/media-type.js'
import type { PageLinks } from '../../protocol/pagination.js'
import { blameParameters } from '../../read/parse/listing.js'
import { readDocument } from '../../read/read.js'
import { byIds, idsByType } from '../../read/sources.js'
import { cursorOf, type Place } from '../../trash/bin/order.js'
import { binMeta, binPage } from '../../trash/bin/page.js'
import { type BinQuery, isBackwards, parseBinQuery } from '../../trash/bin/query.js'
import type { ApiRequest } from '../api-request.js'
import { listDocument, pageAnswer, selectionOf } from '../documents.js'

function linksOf(query: BinQuery, rows: Place[], hasMore: boolean): PageLinks {
  const { size, after, before } = query
  const [first = after, last = before] = [rows[0], rows.at(-1)]
  const hasPrev = isBackwards(query) ? hasMore : after !== undefined
  return {
    first: { size },
    prev: first && hasPrev ? { before: cursorOf(first), size } : null,
    next: last && (before !== undefined || hasMore) ? { after: cursorOf(last), size } : null,
  }
}

/** The resources of all types that were trashed in their own right, newest first. */
export async function listBin(request: ApiRequest): Promise<Answer> {
  const { call, base } = request
  const query = await parseBinQuery(call, request.query)
  const selection = await selectionOf(request, [])
  const { rows, hasMore } = await binPage(call, query).catch((error: unknown) => {
    throw blameParameters(request.query, error)
  })
  const meta = await binMeta(call, rows)
  const types = [...idsByType(call.api.registry, rows)]
  const reading = await readDocument(call, base, {
    sources: types.map(([resource, ids]) => byIds(resource, ids, 'only')),
    order: rows,
    selection,
    single: false,
    moreTrashMeta: (resource, id) => meta.get(resource as TableResource)?.get(id),
  })
  const isTruncated = query.after && query.before && hasMore
  return pageAnswer(
    request,
    listDocument(reading),
    { items: reading.page.items, total: undefined, hasMore },
    {
      offset: 0,
      limit: query.size,
      count: false,
      profile: CURSOR_PROFILE,
      describe: () => ({
        links: linksOf(query, rows, hasMore),
        meta: isTruncated ? { page: { rangeTruncated: true } } : undefined,
      }),
    },
  )
}
