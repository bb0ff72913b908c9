// What PostgreSQL can store and a JavaScript value cannot hold as it is.
import { ArrayType, type EntityProperty, type Platform, Utils } from '@mikro-orm/core'
import { parseStoredUtc } from '../../protocol/time.js'

const LATEST = '+010000-01-01T00:00:00Z'
const EARLIEST = '0001-01-01T00:00:00Z'

/**
 * For `infinity`, `-infinity` and the years beyond those of a `Date`. It compares as a very late or very early
 * time, and its JSON is PostgreSQL's text.
 */
function timeOutOfRange(stored: string): Date {
  const standIn = new Date(stored === '-infinity' ? EARLIEST : LATEST)
  return Object.defineProperty(standIn, 'toJSON', { value: () => stored })
}

export const isValidDate = (value: unknown): value is Date =>
  value instanceof Date && !Number.isNaN(value.getTime())

export function timeReader(platform: Platform): (stored: unknown) => unknown {
  const zone = platform.getTimezone()
  return (stored) => {
    if (typeof stored !== 'string') return stored
    const usual = parseStoredUtc(stored)
    if (usual) return usual
    // A column without a zone is read in the zone that the ORM writes it in.
    const zoned = !zone || zone === 'local' || /[-+]\d\d(:\d\d)*( BC)?$/.test(stored.slice(10))
    const time = platform.parseDate(zoned ? stored : stored.replace(/( BC)?$/, `${zone}$1`))
    return isValidDate(time) ? time : timeOutOfRange(stored)
  }
}

export function readDay(stored: unknown): unknown {
  if (typeof stored !== 'string') return stored
  return /^\d{4}-\d\d-\d\d$/.test(stored) ? new Date(stored) : timeOutOfRange(stored)
}

/** Whether an array holds a null or another array. The ORM hands those to an item's type, which does not expect them. */
export function isIrregularArray(value: unknown): value is unknown[] {
  return Array.isArray(value) && value.some((item) => item === null || Array.isArray(item))
}

export function isArrayColumn({ customType, columnTypes }: EntityProperty): boolean {
  return customType instanceof ArrayType && Boolean(columnTypes[0]?.endsWith('[]'))
}

/** MikroORM 7 leaves the items of such an array as PostgreSQL's text. */
export function isTimeArray(prop: EntityProperty): boolean {
  return (
    prop.customType?.constructor === ArrayType &&
    /^timestamptz.*\[\]$/i.test(prop.columnTypes[0] ?? '')
  )
}

/** Keeps an array's nulls and dimensions, and converts only its items. */
export function arrayReader(convert: (stored: unknown) => unknown): (stored: unknown) => unknown {
  const read = (stored: unknown): unknown => {
    if (!isIrregularArray(stored)) return convert(stored)
    return stored.map((item) => {
      if (item === null) return null
      return Array.isArray(item) ? read(item) : (convert([item]) as unknown[])[0]
    })
  }
  return read
}

const isNonFinite = (value: unknown): boolean =>
  typeof value === 'number' && !Number.isFinite(value)

/** JSON has no `NaN` or `Infinity`. Shown as null, they would be erased when the record is sent back. */
export function withNonFiniteAsText(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(withNonFiniteAsText)
  if (Utils.isPlainObject(value))
    return Object.fromEntries(
      Object.entries(value as object).map(([key, member]) => [key, withNonFiniteAsText(member)]),
    )
  return isNonFinite(value) ? String(value) : value
}

const exactByRecord = new WeakMap<object, Map<string, unknown>>()

/** A record's JSON values that have an `ExactNumber` in them, by property. The record itself holds them rounded. */
export function exactJsonOf(record: object): ReadonlyMap<string, unknown> | undefined {
  return exactByRecord.get(record)
}

export function noteExactJson(record: object, property: string, exact: unknown): void {
  const noted = exactByRecord.get(record) ?? new Map<string, unknown>()
  exactByRecord.set(record, noted.set(property, exact))
}
