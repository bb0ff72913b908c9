import { authorize } from '../../access/authorize.js'
import { pageSize } from '../../protocol/pagination.js'
import { refuseOtherPageParameters } from '../../read/parse/pages.js'
import { requireResource } from '../../read/run/look-ups.js'
import { idsByType } from '../../read/sources.js'
import type { Answer } from '../../definition/answer.js'
import type { TableResource } from '../../model/model.js'
import { NO_RELATED } from '../../model/query.js'
import { appendixPage, isAppendixCursor } from '../../privacy/export/appendix.js'
import { statesOnPage } from '../../privacy/export/follower-states.js'
import { exportPage, type Item } from '../../privacy/export/page.js'
import { listDocument, pageAnswer, readResources, selectionOf } from '../documents.js'
import type { ApiRequest } from '../api-request.js'
import { ownRows } from '../../privacy/export/complete.js'

/** The resource and what cascades from it, table by table, parents first; then the appendix. */
export async function exportCascade(request: ApiRequest, resource: TableResource): Promise<Answer> {
  const {
    call,
    query: { page },
  } = request
  const root = await requireResource(call, resource, request.id, {
    trashed: 'with',
    related: NO_RELATED,
  })
  await authorize(
    call,
    resource.definition.policy?.export,
    { record: root.record },
    `export ${resource.type} ${root.id}`,
  )

  refuseOtherPageParameters(page, ['size', 'after'])
  const { pageSize: maxSize } = call.api.limits
  const size = pageSize(Object.fromEntries(page), 'size', { size: maxSize, maxSize })
  const selection = await selectionOf(request, [])
  const own = await ownRows(call, resource, root.id)
  const after = page.get('after')
  const rows = isAppendixCursor(after)
    ? undefined
    : await exportPage(call, resource, root.id, size, after, own)
  const items: Item[] = rows?.items ?? []
  const appendix =
    rows?.next === undefined
      ? await appendixPage(call, resource, root.id, {
          room: Math.max(0, size - items.length),
          cursor: rows ? undefined : after,
        })
      : undefined
  items.push(...(appendix?.items ?? []))
  const next = rows?.next ?? appendix?.next
  const meta = appendix?.entries.length ? { log: appendix.entries } : undefined
  const identifiers = items.map(({ resource: { type }, id }) => ({ type, id }))
  const followers = await statesOnPage(call, idsByType(call.api.registry, identifiers), selection)
  const reading = await readResources(request, items, 'with', selection, {
    granted: own,
    followers,
  })
  const hasMore = next !== undefined
  const links = { first: { size }, next: hasMore ? { after: next, size } : null }
  return pageAnswer(
    request,
    listDocument(reading),
    { items: reading.page.items, total: undefined, hasMore },
    { offset: 0, limit: size, count: false, describe: () => ({ links, meta }) },
  )
}
