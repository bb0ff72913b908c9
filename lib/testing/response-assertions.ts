import type { ResourceObject } from '../protocol/documents.js'
import type { Id } from '../definition/basic-types.js'
import { encode } from '../model/values/value-type.js'
import type { Fields, LinkageInput, TestResponse } from './client.js'
import { reporter, type Tap } from './report.js'

/** What a resource must have. Fields that are not named are not compared; one that is named as undefined must be absent. */
export interface ExpectedResource extends Fields {
  type: string
  id?: Id
}

export interface ExpectedError {
  status: number
  code?: string
  pointer?: string
  parameter?: string
}

function pick<T>(
  names: object | undefined,
  read: (name: string) => T,
): Record<string, T> | undefined {
  return (
    names &&
    Object.fromEntries(
      Object.keys(names)
        .map((name): [string, T] => [name, read(name)])
        .filter(([, value]) => value !== undefined),
    )
  )
}

function identifiersOf(linkage: LinkageInput | undefined): unknown {
  if (!linkage) return linkage
  return 'type' in linkage
    ? { type: linkage.type, id: String(linkage.id) }
    : linkage.map(identifiersOf)
}

function wantedOf({ id, relationships, ...rest }: ExpectedResource): unknown {
  return encode({
    ...rest,
    id: id === undefined ? undefined : String(id),
    relationships: pick(relationships, (name) => identifiersOf(relationships?.[name])),
  })
}

/** The members of the resource that the expectation names, so that a diff shows only what matters. */
function foundOf(resource: unknown, expected: ExpectedResource | undefined): unknown {
  if (typeof resource !== 'object' || resource === null || Array.isArray(resource)) return resource
  const { type, id, attributes, relationships } = resource as ResourceObject
  const found = {
    type,
    id: expected && expected.id === undefined ? undefined : id,
    attributes: pick(expected?.attributes, (name) => attributes?.[name]),
    relationships: pick(expected?.relationships, (name) => relationships?.[name]?.data),
  }
  return Object.fromEntries(Object.entries(found).filter(([, value]) => value !== undefined))
}

/** A failure's errors join the comparison, so that the diff says why the request failed. */
function outcome({ statusCode, document: { errors } }: TestResponse, rest: object): object {
  return errors ? { status: statusCode, errors } : { status: statusCode, ...rest }
}

const describe = ({ method, url }: TestResponse): string => `${method} ${url}`

/**
 * 200 with this one resource, or with null.
 *
 * @example
 * assertFetchedOne(t, await api.get('/posts/1'), { type: 'posts', id: 1 })
 */
export function assertFetchedOne(
  t: Tap,
  response: TestResponse,
  expected: ExpectedResource | null,
): boolean {
  const found = outcome(response, { data: foundOf(response.document.data, expected ?? undefined) })
  return reporter(t, assertFetchedOne)(
    found,
    { status: 200, data: expected && wantedOf(expected) },
    `${describe(response)} gives one resource`,
  )
}

/**
 * 200 with exactly these resources, in this order.
 *
 * @example
 * assertFetchedMany(t, await api.get('/posts'), [{ type: 'posts', id: 1 }])
 */
export function assertFetchedMany(
  t: Tap,
  response: TestResponse,
  expected: readonly ExpectedResource[],
): boolean {
  const { data } = response.document
  const found = outcome(response, {
    data: Array.isArray(data) ? data.map((each, index) => foundOf(each, expected[index])) : data,
  })
  return reporter(t, assertFetchedMany)(
    found,
    { status: 200, data: expected.map(wantedOf) },
    `${describe(response)} gives ${expected.length} resources in order`,
  )
}

/**
 * Exactly these resources are included, in any order.
 *
 * @example
 * assertIncluded(t, await api.get('/posts/1?include=author'), [{ type: 'users', id: 7 }])
 */
export function assertIncluded(
  t: Tap,
  response: TestResponse,
  expected: readonly (ExpectedResource & { id: Id })[],
): boolean {
  const key = ({ type, id }: { type: string; id: Id }): string => `${type}/${id}`
  const wanted = new Map(expected.map((each) => [key(each), each]))
  const { included = [], errors } = response.document
  const found = errors
    ? { errors }
    : Object.fromEntries(included.map((each) => [key(each), foundOf(each, wanted.get(key(each)))]))
  return reporter(t, assertIncluded)(
    found,
    Object.fromEntries(expected.map((each) => [key(each), wantedOf(each)])),
    `${describe(response)} includes ${expected.length} resources`,
  )
}

/**
 * 201 with the resource and its Location. Returns the new id, which is empty when the assertion fails for want of one.
 *
 * @example
 * const id = assertCreated(t, await api.create('tags', { attributes }), { type: 'tags', attributes })
 */
export function assertCreated(t: Tap, response: TestResponse, expected: ExpectedResource): string {
  const data = response.document.data as ResourceObject | null | undefined
  const id = data?.id ?? ''
  const located = String(response.headers.location).endsWith(`/${encodeURIComponent(id)}`)
  const found = outcome(response, { data: foundOf(data, expected), locationNamesIt: located })
  reporter(t, assertCreated)(
    found,
    { status: 201, data: wantedOf(expected), locationNamesIt: true },
    `${describe(response)} creates a resource`,
  )
  return id
}

/**
 * The response has this status, and an error with the given code, pointer and parameter.
 *
 * @example
 * assertError(t, await api.get('/posts/999'), { status: 404, code: 'resource-not-found' })
 */
export function assertError(
  t: Tap,
  response: TestResponse,
  { status, ...members }: ExpectedError,
): boolean {
  const wanted = encode(members) as Record<string, unknown>
  const errors = response.document.errors?.map(
    ({ code, source, detail }): Record<string, unknown> => ({ code, ...source, detail }),
  )
  const matches =
    response.statusCode === status &&
    errors?.some((error) => Object.entries(wanted).every(([name, value]) => error[name] === value))
  const found = { status: response.statusCode, errors: matches ? [wanted] : errors }
  return reporter(t, assertError)(
    found,
    { status, errors: [wanted] },
    `${describe(response)} fails with ${[status, ...Object.values(wanted)].join(' ')}`,
  )
}
