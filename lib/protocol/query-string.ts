import { badParameter, failure, quoted } from './errors.js'
import { isIncluded, mayNamePart, notIncluded } from './part-parameters.js'

export interface FilterParameter {
  /** The parameter's name without list brackets, such as `filter[rating][gte]`. */
  parameter: string
  /** What stands in the brackets. The first is the `field`, and the second the `operator`, unless they name a group. */
  keys: readonly string[]
  field: string
  operator: string | undefined
  values: string[]
}

/** The parameter as the group or the include that its first keys name sees it. */
export function withoutKeys(given: FilterParameter, count: number): FilterParameter {
  const keys = given.keys.slice(count)
  return { ...given, keys, field: keys[0] ?? '', operator: keys[1] }
}

/** A query string sorted into its families, before anything is known about resources. */
export interface QueryParameters {
  include?: string[]
  sort?: string[]
  withCount?: string[]
  withTrashedCount?: string[]
  withActions?: string[]
  fields: Map<string, string[]>
  filters: Map<string, FilterParameter>
  page: Map<string, string>
  /** Every name and value in order, for links. */
  pairs: [string, string][]
  /** By include path. */
  parts?: Map<string, PartParameters>
}

/** The parameters of one include's part, as the related URL would take them. Its `pairs` leave out `page`. */
export interface PartParameters extends QueryParameters {
  /** The first of them as it was given, to blame. */
  parameter: string
}

export type Family =
  | 'include'
  | 'fields'
  | 'withCount'
  | 'withTrashedCount'
  | 'withActions'
  | 'filter'
  | 'sort'
  | 'page'

const NAME = /^([^[\]]+)((?:\[[^[\]]*\])*)$/

function decode(text: string, parameter: string): string {
  let decoded = text.replaceAll('+', ' ')
  try {
    // A percent sign that starts no escape is a percent sign, as in a form.
    if (decoded.includes('%'))
      decoded = decodeURIComponent(decoded.replace(/%(?![0-9a-f]{2})/gi, '%25'))
  } catch {
    throw failure('invalid-encoding', 'The query string is not percent-encoded UTF-8.', {
      parameter,
    })
  }
  if (decoded.includes('\0')) throw badParameter(parameter, 'Text must not contain NUL.')
  return decoded
}

function commaList(value: string): string[] {
  return value
    .split(',')
    .map((item) => item.trim())
    .filter(Boolean)
}

function fileFilter(
  { filters }: QueryParameters,
  parameter: string,
  keys: readonly string[],
  value: string,
): void {
  const [field = '', operator] = keys
  const filter = filters.get(parameter) ?? { parameter, keys, field, operator, values: [] }
  filter.values.push(value)
  filters.set(parameter, filter)
}

/** Files the value under its family; false when the name has no form that the family knows. */
function file(
  query: QueryParameters,
  family: Family,
  keys: string[],
  value: string,
  name: string,
): boolean {
  const [key] = keys
  if (family !== 'fields' && family !== 'filter' && family !== 'page') {
    query[family] = [...(query[family] ?? []), ...commaList(value)]
    return key === undefined
  }
  if (!key || (keys.length > 1 && family !== 'filter')) return false
  if (family === 'fields')
    query.fields.set(key, [...(query.fields.get(key) ?? []), ...commaList(value)])
  else if (family === 'page') {
    if ((query.page.get(key) ?? value) !== value)
      throw badParameter(name, `${name} is given more than once.`)
    query.page.set(key, value)
  } else fileFilter(query, `filter[${keys.join('][')}]`, keys, value)
  return true
}

/** One parameter, split at its brackets. */
interface Given {
  name: string
  base: string
  keys: string[]
  value: string
}

function emptyQuery(): QueryParameters {
  return { fields: new Map(), filters: new Map(), page: new Map(), pairs: [] }
}

const FORMS: Record<string, string> = {
  fields: 'fields[type]',
  filter: 'filter[field] or filter[field][operator]',
  page: 'page[name]',
}

function fileOrRefuse(
  query: QueryParameters,
  given: Given,
  families: readonly Family[],
  custom: readonly string[] | true,
): void {
  const { name, base, keys, value } = given
  const family = families.find((known) => known === base)
  if (!family)
    throw badParameter(name, `The parameter ${quoted(name)} is not supported here.`, [
      ...families,
      ...(custom === true ? [] : custom),
    ])
  if (!file(query, family, keys, value, name))
    throw badParameter(
      name,
      `The parameter ${quoted(name)} is not understood. Write ${FORMS[base] ?? base}.`,
    )
}

function filePart(query: QueryParameters, { name, base, keys, value }: Given): void {
  const [path = '', ...rest] = keys
  query.parts ??= new Map()
  const part = query.parts.get(path) ?? { ...emptyQuery(), parameter: name }
  query.parts.set(path, part)
  if (base === 'filter') fileFilter(part, `filter[${keys.join('][')}]`, rest, value)
  else if (!file(part, base as Family, rest, value, name))
    throw badParameter(name, `The parameter ${quoted(name)} is not understood.`)
  if (base !== 'page') part.pairs.push([base + rest.map((key) => `[${key}]`).join(''), value])
}

/** Parses a raw query string. `families` and `custom` name what the endpoint takes; anything else is a 400, unless `custom` is true. */
export function parseQueryString(
  text: string,
  families: readonly Family[],
  custom: readonly string[] | true,
): QueryParameters {
  const query = emptyQuery()
  if (text === '') return query
  // These wait until all of `include` is known.
  const possibleParts: Given[] = []
  for (const pair of text.split('&')) {
    if (pair === '') continue
    const equals = pair.includes('=') ? pair.indexOf('=') : pair.length
    const name = decode(pair.slice(0, equals), pair.slice(0, equals))
    const value = decode(pair.slice(equals + 1), name)
    query.pairs.push([name, value])
    const [, base = name, brackets = ''] = NAME.exec(name) ?? []
    if (custom === true ? !families.includes(base as Family) : custom.includes(base)) continue
    const keys = brackets ? brackets.slice(1, -1).split('][') : []
    if (/^\d*$/.test(keys.at(-1) ?? 'none')) keys.pop()
    const given = { name, base, keys, value }
    if (mayNamePart(base, keys) && families.includes('include')) possibleParts.push(given)
    else fileOrRefuse(query, given, families, custom)
  }
  for (const given of possibleParts) {
    const [path = ''] = given.keys
    if (isIncluded(query.include, path)) filePart(query, given)
    else if (given.base === 'filter') fileOrRefuse(query, given, families, custom)
    else throw notIncluded(given.name, path)
  }
  return query
}

const NEEDS_NO_ENCODING = /^[\w*.-]*$/

/** A name or value as `URLSearchParams` writes it. */
export function formEncoded(text: string): string {
  if (NEEDS_NO_ENCODING.test(text)) return text
  return new URLSearchParams([['', text]]).toString().slice(1)
}

export function withQuery(url: string, pairs: readonly [string, string][]): string {
  return pairs.length === 0 ? url : `${url}?${new URLSearchParams(pairs).toString()}`
}
