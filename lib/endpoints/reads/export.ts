import { authorize } from '../../access/authorize.js'
import type { Call } from '../../access/call.js'
import { resourcesOf } from '../../access/visibility.js'
import { pageSize } from '../../protocol/pagination.js'
import { refuseOtherPageParameters } from '../../read/parse/pages.js'
import { findResources, requireResource } from '../../read/run/look-ups.js'
import type { Answer } from '../../definition/answer.js'
import type { LoadedResource, TableResource } from '../../model/model.js'
import { NO_RELATED } from '../../model/query.js'
import type { Table } from '../../model/table.js'
import { appendixPage, isAppendixCursor } from '../../privacy/export/appendix.js'
import { exportPage } from '../../privacy/export/page.js'
import { listDocument, pageAnswer, readResources, selectionOf } from '../documents.js'
import type { ApiRequest } from '../api-request.js'
import { ownRows, type OwnRows } from '../../privacy/export/complete.js'

type Named = Pick<LoadedResource, 'resource' | 'id'>

/** A row may be served under several types; it is exported once, under the first that shows it, or else as what the host named it. */
async function itemsOf(
  call: Call,
  resources: readonly TableResource[],
  ids: readonly string[],
  own: OwnRows,
): Promise<Named[]> {
  const items = new Map<string, Named>()
  for (const resource of resources) {
    const found = await findResources(
      call,
      resource,
      ids.filter((id) => !items.has(id)),
      { trashed: 'with', related: NO_RELATED },
    )
    for (const item of found) items.set(item.id, item)
  }
  const named = resources.filter((resource) => own.has(resource))
  return ids.flatMap((id) => items.get(id) ?? named.map((resource) => ({ resource, id })))
}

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
  const typesIn = (table: Table): TableResource[] =>
    resourcesOf(call, table).toSorted(
      (left, right) => Number(right === resource) - Number(left === resource),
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
  const items: Named[] = []
  for (const { table, ids } of rows?.parts ?? [])
    items.push(...(await itemsOf(call, typesIn(table), ids, own)))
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
  const reading = await readResources(request, items, 'with', selection, own)
  const hasMore = next !== undefined
  const links = { first: { size }, next: hasMore ? { after: next, size } : null }
  return pageAnswer(
    request,
    listDocument(reading),
    { items: reading.page.items, total: undefined, hasMore },
    { offset: 0, limit: size, count: false, describe: () => ({ links, meta }) },
  )
}
