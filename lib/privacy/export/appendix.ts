// What an export has after the rows of the cascade: the records that they own in custom stores, and then the log.
import type { Call } from '../../access/call.js'
import { visibleInStore } from '../../access/visibility.js'
import { Closure } from '../../cascade/closure.js'
import type { LoadedResource, TableResource } from '../../model/model.js'
import { decodeCursor, encodeCursor, invalidCursor } from '../../protocol/pagination.js'
import { inGroups, ownedPage, ownerships } from '../../read/run/owned-records.js'
import { keyOrder } from '../../sql/keys.js'
import { ROW } from '../../sql/row-alias.js'
import { raw, sql } from '../../sql/sql.js'
import { type ExportedEntry, ownLogPage } from './own-log.js'

/** No cursor of the cascade's starts like this. */
const MARK = 'appendix.'

export interface AppendixPage {
  items: LoadedResource[]
  entries: ExportedEntry[]
  next: string | undefined
}

type Section = (stretch: { offset: number; limit: number }) => Promise<{
  items?: LoadedResource[]
  entries?: ExportedEntry[]
  hasMore: boolean
}>

export function isAppendixCursor(cursor: string | undefined): cursor is string {
  return cursor?.startsWith(MARK) === true
}

async function sectionsOf(call: Call, resource: TableResource, id: string): Promise<Section[]> {
  const sections: Section[] = []
  const whole = Closure.of(call.db, resource.table, [id])
  for (const ownership of ownerships(call.api).filter(({ table }) => whole.has(table))) {
    const { table } = ownership
    const closure = whole.toward((each) => each === table)
    const { rows } = await call.db.run(sql`${closure.with()}
      select (${raw(table.key.at(ROW))})::text as text from ${call.db.table(table.meta)} ${raw(ROW)}
      where ${closure.contains(table, ROW)} order by ${keyOrder(table.key, ROW)}`)
    const isVisible = await visibleInStore(call, ownership.resource)
    for (const ownerIds of inGroups(rows.flat() as string[]))
      sections.push(async (stretch) => {
        const { items, hasMore } = await ownedPage(call, ownership, ownerIds, stretch)
        return { items: items.filter(({ record }) => isVisible(record)), hasMore }
      })
  }
  if (resource.definition.export?.log)
    sections.push((stretch) => ownLogPage(call, resource, id, stretch))
  return sections
}

function placeOf(order: string, cursor: string | undefined): { section: number; offset: number } {
  if (cursor === undefined) return { section: 0, offset: 0 }
  const place = decodeCursor(order, cursor.slice(MARK.length), 2, 'page[after]')
  if (!place.every((part) => /^\d{1,9}$/.test(part ?? ''))) throw invalidCursor('page[after]')
  return { section: Number(place[0]), offset: Number(place[1]) }
}

/** Up to `room` records and entries, from the cursor or else from the start. */
export async function appendixPage(
  call: Call,
  resource: TableResource,
  id: string,
  { room, cursor }: { room: number; cursor: string | undefined },
): Promise<AppendixPage> {
  const order = `export-appendix:${resource.type}:${id}`
  const start = placeOf(order, cursor)
  const page: AppendixPage = { items: [], entries: [], next: undefined }
  for (const [index, read] of (await sectionsOf(call, resource, id)).entries()) {
    if (index < start.section) continue
    const offset = index === start.section ? start.offset : 0
    const limit = room - page.items.length
    const { items = [], entries = [], hasMore } = await read({ offset, limit })
    page.items.push(...items)
    page.entries.push(...entries)
    if (hasMore)
      return { ...page, next: MARK + encodeCursor(order, [String(index), String(offset + limit)]) }
  }
  return page
}
