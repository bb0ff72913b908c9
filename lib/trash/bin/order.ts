// The bin's order: newest first, then by type, then by falling id. Rows without a time come last.
import { partsOf } from '../../model/keys/key-columns.js'
import { decodeCursor, encodeCursor, invalidCursor } from '../../protocol/pagination.js'
import { parseInstant } from '../../protocol/time.js'
import { compareId } from '../../sql/keys.js'
import { ROW } from '../../sql/row-alias.js'
import { and, FALSE, join, or, raw, sql, type Sql, TRUE } from '../../sql/sql.js'
import type { BinSource } from './sources.js'

export type Direction = 'after' | 'before'

/** A row's place in the order. A column may be finer than a `Date`. */
export interface Place {
  at: Date | null
  microseconds: number
  type: string
  id: string
}

export function cursorOf({ at, microseconds, type, id }: Place): string {
  return encodeCursor('bin', [at && at.toJSON(), String(microseconds), type, id])
}

export function parseCursor(cursor: string, parameter: string): Place {
  const [time, microseconds, type, id] = decodeCursor('bin', cursor, 4, parameter)
  const at = time == null ? null : parseInstant(time)
  if (at === undefined || !/^\d{1,3}$/.test(microseconds ?? '') || !type || id == null)
    throw invalidCursor(parameter)
  return { at, microseconds: Number(microseconds), type, id }
}

/** The source's rows that come after the place, or before it. */
export function isBeyond(source: BinSource, place: Place, direction: Direction): Sql {
  const { resource, time, name = resource.type } = source
  const isAfter = direction === 'after'
  const further = isAfter ? '<' : '>'
  let onTie = name > place.type === isAfter ? TRUE : FALSE
  if (name === place.type) {
    if (resource.parseId(place.id) === undefined) throw invalidCursor(`page[${direction}]`)
    onTie = compareId(resource.table.key, ROW, further, place.id)
  }
  if (!time && !place.at) return onTie
  if (!time || !place.at) return !time === isAfter ? TRUE : FALSE
  const { column, alias } = time
  const at = raw(column.at(alias))
  const moment = sql`${column.toDatabase(place.at)}::${raw(column.sqlType.replace(/\(\d\)/, ''))}
    + ${place.microseconds}::integer * interval '1 microsecond'`
  // The first of the two is what an index on the time can serve.
  return and([
    sql`${at} ${raw(`${further}=`)} ${moment}`,
    or([sql`${at} ${raw(further)} ${moment}`, onTie]),
  ])
}

/** For ORDER BY, away from a cursor. */
export function orderOf({ resource, time }: BinSource, direction: Direction): Sql {
  const keys = partsOf(resource.table.key).map((part) => part.at(ROW))
  const all = time ? [time.column.at(time.alias), ...keys] : keys
  return join(
    all.map((key) => raw(direction === 'after' ? `${key} desc` : key)),
    ', ',
  )
}

/** For a stable sort of several sources' rows, which keeps each source's own order of ids. */
export function newestFirst(left: Place, right: Place): number {
  const byTime =
    left.at && right.at
      ? right.at.getTime() - left.at.getTime() || right.microseconds - left.microseconds
      : Number(left.at === null) - Number(right.at === null)
  return byTime || Number(left.type > right.type) - Number(left.type < right.type)
}
