type Scalar = string | number | bigint | boolean | Date

/** Query parameters as nested objects: `{ filter: { rating: { gte: 4 } }, include: ['author'] }`. */
export interface Query {
  [name: string]: Scalar | readonly Scalar[] | Query | readonly Query[] | undefined
}

const isScalar = (value: unknown): value is Scalar =>
  typeof value !== 'object' || value instanceof Date

const text = (value: Scalar): string =>
  value instanceof Date ? value.toISOString() : String(value)

function pairsOf(name: string, value: Query[string]): [string, string][] {
  if (value === undefined) return []
  if (value === null) throw new TypeError(`${name} is null. To find null, write { null: true }.`)
  if (isScalar(value)) return [[name, text(value)]]
  // A list of groups is numbered, as an object's members are named.
  if (!Array.isArray(value) || !value.every(isScalar))
    return Object.entries(value as Query).flatMap(([key, inner]) =>
      pairsOf(`${name}[${key}]`, inner),
    )
  if (!name.startsWith('filter[')) return [[name, value.map(text).join(',')]]
  if (value.length === 0)
    throw new TypeError(`${name} has no values, which a query string cannot say.`)
  // A filter's values repeat the key, because in free text a comma is a comma.
  return value.map((each) => [name, text(each)])
}

/** The URL with these parameters after any that it has. */
export function withParameters(url: string, query: Query = {}): string {
  const pairs = Object.entries(query).flatMap(([name, value]) => pairsOf(name, value))
  if (pairs.length === 0) return url
  return `${url}${url.includes('?') ? '&' : '?'}${new URLSearchParams(pairs).toString()}`
}

const OPERATOR = /^(eq|ne|in|null|[gl]te?|contains|startsWith|overlaps)$/

const isQuery = (value: unknown): value is Query =>
  !isScalar(value) && !Array.isArray(value) && value !== null

const isFilled = (value: unknown): boolean => Array.isArray(value) && value.length > 0

/** Operators alone belong to a field that is named `some`. */
function holdsFilters(value: Query[string]): value is Query {
  if (!isQuery(value)) return false
  const keys = Object.keys(value)
  return keys.length === 0 || keys.some((key) => !OPERATOR.test(key))
}

const isEmpty = (filter: Query): boolean => pairsOf('filter', filter).length === 0

/** An empty filter matches everything. A query string can only leave it out, which here would mean something else. */
function filled(place: string, filter: Query): Query {
  if (isEmpty(filter))
    throw new TypeError(`${place} has an empty filter, which would match everything. Leave it out.`)
  return filter
}

function fieldFilters(name: string, value: Query[string]): [string, Query[string]][] {
  if (!isQuery(value)) return [[name, value]]
  return Object.entries(value).flatMap(([key, inner]): [string, Query[string]][] => {
    if (key === 'some' && holdsFilters(inner))
      return [[`${name}][some`, filled(`${name}.some`, wireFilter(inner))]]
    if (!OPERATOR.test(key)) return fieldFilters(`${name}.${key}`, inner)
    // The server would split a lone text under `in` at its commas.
    const operator = key === 'in' && isFilled(inner) && value.eq === undefined ? 'eq' : key
    // Inside `filter[…]`, this key gives `filter[name][operator]`.
    return inner === undefined ? [] : [[`${name}][${operator}`, inner]]
  })
}

/** A filter as the server takes it: `{ author: { name: 'Ann' } }` is `filter[author.name]`. */
export function wireFilter(filter: Query = {}): Query {
  const entries = Object.entries(filter).flatMap(([name, value]): [string, Query[string]][] => {
    if (name === 'not' && isQuery(value)) return [[name, filled(name, wireFilter(value))]]
    if (!Array.isArray(value) || !value.some(isQuery)) return fieldFilters(name, value)
    const members = value.filter(isQuery).map((member) => wireFilter(member))
    if (name !== 'or' || members.every(isEmpty)) return [[name, members]]
    return [[name, members.map((member) => filled(name, member))]]
  })
  return Object.fromEntries(entries)
}
