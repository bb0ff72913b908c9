import { parseInstant } from '../protocol/time.js'
import type { StoreFilter, StoreQuery } from '../definition/resource/store.js'
import { BOOLEAN, parseText } from './values/value-type.js'

/** A filter on a property without a schema arrives as text, and is read as the kind of value that the record holds. */
function like(held: unknown, given: unknown): unknown {
  if (typeof given !== 'string' || !['boolean', 'number'].includes(typeof held)) return given
  return parseText({ ...BOOLEAN, kind: typeof held as 'boolean' | 'number' }, given) ?? Number.NaN
}

/** Nulls come last, as in PostgreSQL. A Date also compares with a time kept as text. NaN for values that do not compare. */
function compare(left: unknown, right: unknown): number {
  if (left == null || right == null) return Number(left == null) - Number(right == null)
  if (left instanceof Date || right instanceof Date)
    return new Date(left as Date).getTime() - new Date(right as Date).getTime()
  return left < right ? -1 : left > right ? 1 : left >= right ? 0 : Number.NaN
}

/** A time kept as text may have any offset, so it sorts as its instant. */
function sortValue(held: unknown): unknown {
  return (typeof held === 'string' ? parseInstant(held) : undefined) ?? held
}

/** A list passes when one of its members does. */
export function passes(
  actual: unknown,
  { operator, values }: Omit<StoreFilter, 'property'>,
): boolean {
  const members = [actual].flat().filter((member) => member != null)
  if (operator === 'null') return (members.length === 0) === values[0]
  const found = members.some((member) =>
    values.some((given) => {
      const order = (): number => compare(member, like(member, given))
      switch (operator) {
        case 'gt':
          return order() > 0
        case 'gte':
          return order() >= 0
        case 'lt':
          return order() < 0
        case 'lte':
          return order() <= 0
        case 'contains':
          return String(member).toLowerCase().includes(String(given).toLowerCase())
        case 'startsWith':
          return String(member).toLowerCase().startsWith(String(given).toLowerCase())
        default:
          return order() === 0
      }
    }),
  )
  return operator === 'ne' ? !found : found
}

/**
 * Filters, sorts and pages records that are in memory.
 *
 * @example
 * list: (query) => queryInMemory(sites.values(), query)
 */
export function queryInMemory<R extends object>(
  records: Iterable<R>,
  query: StoreQuery<R>,
): { records: R[]; total: number } {
  const value = (record: R, property: string): unknown => record[property as keyof R]
  const matching = [...records].filter(
    (record) =>
      query.matches(record) &&
      query.filters.every((filter) => passes(value(record, filter.property), filter)),
  )
  const keyed = matching.map((record) => ({
    record,
    keys: query.sort.map(({ property }) => sortValue(value(record, property))),
  }))
  keyed.sort((left, right) => {
    for (const [index, { descending, nulls }] of query.sort.entries()) {
      const [one, other] = [left.keys[index], right.keys[index]]
      const order = compare(one, other)
      const isReversed = nulls && (one == null || other == null) ? nulls === 'first' : descending
      if (order) return isReversed ? -order : order
    }
    return 0
  })
  return {
    records: keyed.slice(query.offset, query.offset + query.limit).map(({ record }) => record),
    total: matching.length,
  }
}
