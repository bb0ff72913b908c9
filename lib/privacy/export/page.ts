import { createHmac, randomBytes } from 'node:crypto'
import type { Call } from '../../access/call.js'
import { resourcesOf, visible } from '../../access/visibility.js'
import type { LoadedResource, TableResource } from '../../model/model.js'
import type { Table } from '../../model/table.js'
import {
  decodeCursor,
  encodeCursor,
  invalidCursor,
  type Position,
} from '../../protocol/pagination.js'
import { ROW } from '../../sql/row-alias.js'
import { type Condition, join, NEVER, raw, sql, type Sql } from '../../sql/sql.js'
import { selectValues } from '../../cascade/select-values.js'
import { hasIds } from '../../sql/keys.js'
import { CascadeReader } from './cascade-reader.js'
import { followerStates } from './follower-states.js'
import { CascadeWalk, type Stop } from './walk.js'
import type { OwnRows } from './complete.js'

/** A page ends early once it has read this many rows for each that it could hold. */
const EFFORT = 50
const LEAST_EFFORT = 5000
/** Within a table, visibility is asked of at least this many rows at once. */
const LEAST_ASKED = 100

/** Tells this process's own cursors. Another's are served too, after a check that costs more. */
const SECRET = randomBytes(32)

export type Item = Pick<LoadedResource, 'resource' | 'id'>

export interface ExportPage {
  /** What the caller may see, table by table. */
  items: Item[]
  next: string | undefined
}

interface TableStop extends Stop {
  table: Table
}

interface ShownStop extends TableStop, Item {
  id: string
}

class ExportCursors {
  private readonly length: number

  constructor(
    private readonly order: string,
    tableCount: number,
  ) {
    this.length = 4 * tableCount
  }

  encode(table: number, position: Position): string {
    const padding = Array<null>(this.length - position.length).fill(null)
    const body = [String(table), String(position.length), ...position, ...padding]
    return encodeCursor(this.order, [this.sign(body), ...body])
  }

  decode(cursor: string): { table: number; position: Position; vouched: boolean } {
    const [signature, ...body] = decodeCursor(this.order, cursor, this.length + 3, 'page[after]')
    const [table, length, ...padded] = body
    return {
      table: Number(table),
      position: padded.slice(0, Number(length)),
      vouched: signature === this.sign(body),
    }
  }

  private sign(body: Position): string {
    return createHmac('sha256', SECRET)
      .update(JSON.stringify([this.order, body]))
      .digest('base64url')
      .slice(0, 22)
  }
}

/**
 * The stops whose rows are exported. A row may be served under several types. It is exported once, under the first
 * that shows it, or else as what the host named it. The root's own type comes first.
 */
async function shownAmong(
  call: Call,
  root: TableResource,
  own: OwnRows,
  stops: readonly TableStop[],
): Promise<ShownStop[]> {
  const rows = [...new Set(stops.map(({ table }) => table))].map((table) => ({
    table,
    ids: stops.filter((stop) => stop.table === table).map(({ id }) => id as string),
    types: resourcesOf(call, table).toSorted(
      (left, right) => Number(right === root) - Number(left === root),
    ),
  }))
  const states = await followerStates(call, rows)
  const lists: Sql[] = []
  for (const { table, ids, types } of rows) {
    const cases: Sql[] = []
    const showAs = (type: TableResource, shown: Condition): void =>
      void cases.push(sql`when ${shown(ROW)} then ${raw(String(types.indexOf(type)))}`)
    for (const type of types) showAs(type, await visible(call, type, 'with', states.get(table)))
    for (const type of types) showAs(type, own.get(type) ?? NEVER)
    lists.push(sql`(select json_agg(json_build_array((${raw(table.key.at(ROW))})::text, case ${join(cases, ' ')} end))
      from ${call.db.table(table.meta)} ${raw(ROW)} where ${hasIds(table.key, ROW, ids)})`)
  }
  const found = await selectValues<[id: string, type: number | null][] | null>(call.db, [], lists)
  return rows.flatMap(({ table, types }, index) => {
    const places = new Map(found[index])
    return stops.flatMap((stop) => {
      const id = stop.id as string
      const resource = stop.table === table && types[places.get(id) ?? -1]
      return resource ? { ...stop, id, resource } : []
    })
  })
}

/** A page of a row and what cascades from it. Its cost follows its size, not the cascade's. */
export async function exportPage(
  call: Call,
  resource: TableResource,
  id: string,
  size: number,
  cursor: string | undefined,
  own: OwnRows,
): Promise<ExportPage> {
  const reader = new CascadeReader(call.db, resource.table, id)
  const tables = reader.tables.filter((table) => resourcesOf(call, table).length > 0)
  const cursors = new ExportCursors(`export:${resource.type}:${id}`, reader.tables.length)
  const start =
    cursor === undefined ? { table: 0, position: [], vouched: true } : cursors.decode(cursor)
  if (!tables[start.table]) throw invalidCursor('page[after]')
  const walk = new CascadeWalk(reader, start.vouched)
  const shown: ShownStop[] = []
  let pending: TableStop[] = []
  let passedOver = 0
  let effort = Math.max(LEAST_EFFORT, size * EFFORT)

  /** Takes the pending rows that the caller sees, and resolves to whether there are more than the page holds. */
  async function take(): Promise<boolean> {
    const seen = await shownAmong(call, resource, own, pending)
    shown.push(...seen)
    passedOver += pending.length - seen.length
    pending = []
    return shown.length > size
  }
  function endingAt(unread?: TableStop): ExportPage {
    const end = shown[size] ?? unread
    const next = end && cursors.encode(tables.indexOf(end.table), end.position)
    return { items: shown.slice(0, size), next }
  }

  for (const [index, table] of tables.entries()) {
    if (index < start.table) continue
    for await (const stop of walk.stops(table, index === start.table ? start.position : [])) {
      if (effort <= 0) {
        await take()
        return endingAt({ ...stop, table })
      }
      effort -= stop.cost
      if (stop.id !== undefined) pending.push({ ...stop, table })
      if (pending.length > Math.max(size - shown.length, LEAST_ASKED) && (await take()))
        return endingAt()
    }
    // Tables are asked about together, and the more of them, the more rows the caller could not see so far.
    if (pending.length > size - shown.length + passedOver && (await take())) return endingAt()
  }
  await take()
  return endingAt()
}
