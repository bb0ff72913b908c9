import { createHmac, randomBytes } from 'node:crypto'
import type { Call } from '../../access/call.js'
import { resourcesOf, visibleInTable } from '../../access/visibility.js'
import type { TableResource } from '../../model/model.js'
import type { Table } from '../../model/table.js'
import {
  decodeCursor,
  encodeCursor,
  invalidCursor,
  type Position,
} from '../../protocol/pagination.js'
import { ROW } from '../../sql/row-alias.js'
import { anyOf, raw, sql } from '../../sql/sql.js'
import { unmeasured } from '../../cascade/state.js'
import { hasIds } from '../../sql/keys.js'
import { CascadeReader } from './cascade-reader.js'
import { CascadeWalk, type Stop } from './walk.js'
import type { OwnRows } from './complete.js'

/** A page ends early once it has read this many rows for each that it could hold. */
const EFFORT = 50
const LEAST_EFFORT = 5000

/** Tells this process's own cursors. Another's are served too, after a check that costs more. */
const SECRET = randomBytes(32)

export interface ExportPage {
  /** The ids that the caller may see, table by table. */
  parts: { table: Table; ids: string[] }[]
  next: string | undefined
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

async function visibleAmong(
  call: Call,
  table: Table,
  own: OwnRows,
  stops: readonly Stop[],
): Promise<Stop[]> {
  const ids = stops.flatMap(({ id }) => id ?? [])
  if (ids.length === 0) return []
  const granted = [...own].flatMap(([type, rows]) => (type.table.base === table ? rows : []))
  const seen = unmeasured(anyOf([await visibleInTable(call, table, 'with'), ...granted])(ROW))
  const { rows } = await call.db.run(sql`select ${raw(table.key.at(ROW))}::text
    from ${call.db.table(table.meta)} ${raw(ROW)} where ${hasIds(table.key, ROW, ids)} and ${seen}`)
  const found = new Set(rows.map(([id]) => id))
  return stops.filter(({ id }) => found.has(id))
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
  const parts: ExportPage['parts'] = []
  let [room, effort] = [size, Math.max(LEAST_EFFORT, size * EFFORT)]

  for (const [index, table] of tables.entries()) {
    if (index < start.table) continue
    const ids: string[] = []
    parts.push({ table, ids })
    let pending: Stop[] = []
    /** Takes the pending rows that the caller sees, and resolves to the first for which there is no room. */
    const take = async (): Promise<Stop | undefined> => {
      const seen = await visibleAmong(call, table, own, pending)
      const taken = seen.slice(0, room)
      ids.push(...taken.map((stop) => stop.id as string))
      room -= taken.length
      pending = []
      return seen[taken.length]
    }
    let end: Stop | undefined
    for await (const stop of walk.stops(table, index === start.table ? start.position : [])) {
      if (effort <= 0) end = (await take()) ?? stop
      else if (stop.id !== undefined && pending.push(stop) > Math.max(room, 100)) end = await take()
      if (end) break
      effort -= stop.cost
    }
    end ??= await take()
    if (end) return { parts, next: cursors.encode(index, end.position) }
  }
  return { parts, next: undefined }
}
