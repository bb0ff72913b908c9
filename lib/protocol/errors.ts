import { STATUS_CODES } from 'node:http'
import type { ErrorObject, ErrorSource, Links, Meta } from './documents.js'
import { ERROR_CODES, type ErrorCode } from './error-codes.js'

/** An error object in which everything but the status is optional. */
export interface ErrorInit {
  status: number | string
  id?: string
  code?: string
  title?: string
  detail?: string
  source?: ErrorSource
  links?: Links
  meta?: Meta
}

function complete({
  status,
  code,
  title,
  detail,
  id,
  source,
  links,
  meta,
}: ErrorInit): ErrorObject {
  const phrase = STATUS_CODES[status] ?? 'Error'
  return {
    status: String(status),
    code: code ?? phrase.toLowerCase().replace(/[^a-z]+/g, '-'),
    title: title ?? phrase,
    detail: detail ?? title ?? phrase,
    ...(id !== undefined && { id }),
    ...(source && { source }),
    ...(links && { links }),
    ...(meta && { meta }),
  }
}

function commonStatus(errors: readonly ErrorObject[]): number {
  const statuses = new Set(errors.map((error) => Number(error.status)))
  const highest = Math.max(...statuses)
  if (!(highest >= 400 && highest <= 599)) return 500
  if (statuses.size === 1) return highest
  return highest >= 500 ? 500 : 400
}

export interface JsonApiErrorOptions {
  /** The response's status, from 400 to 599. Each error object keeps its own. */
  status?: number
  /** The document's top-level `meta`. */
  meta?: Meta
  /** Further response headers, such as `Retry-After`. */
  headers?: Record<string, string>
  /** What went wrong underneath. It is never sent. */
  cause?: unknown
}

/**
 * One or several JSON:API error objects. Throw it from any callback to refuse the request.
 *
 * @example
 * throw new JsonApiError({ status: 402, code: 'quota', detail: 'Your plan allows 10 posts.' })
 */
export class JsonApiError extends Error {
  override readonly name = 'JsonApiError'
  readonly errors: readonly ErrorObject[]
  /** The chosen status, or else the errors' common one: 400 for mixed 4xx, 500 for any mix with a 5xx. */
  readonly statusCode: number
  readonly headers: Readonly<Record<string, string>>
  /** The `meta` option. */
  declare readonly documentMeta?: Meta

  constructor(errors: ErrorInit | readonly ErrorInit[], options: JsonApiErrorOptions = {}) {
    const { status, meta } = options
    if (status !== undefined && !(Number.isInteger(status) && status >= 400 && status <= 599))
      throw new RangeError(`An error's status must be from 400 to 599, not ${status}.`)
    const objects = [errors].flat().map(complete)
    super(
      objects.map((error) => error.detail).join(' '),
      'cause' in options ? { cause: options.cause } : undefined,
    )
    this.errors = objects
    this.statusCode = status ?? commonStatus(objects)
    this.headers = options.headers ?? {}
    if (meta) this.documentMeta = meta
  }
}

/** The same response with other error objects. */
export function withErrors(error: JsonApiError, errors: readonly ErrorObject[]): JsonApiError {
  const { statusCode: status, documentMeta: meta, headers, cause } = error
  return new JsonApiError(errors, { status, meta, headers, cause })
}

export function problem(
  code: ErrorCode,
  detail: string,
  source?: ErrorSource,
  meta?: Meta,
): ErrorObject {
  const [status, title] = ERROR_CODES[code]
  return {
    status: String(status),
    code,
    title,
    detail,
    ...(source && { source }),
    ...(meta && { meta }),
  }
}

export function failure(
  code: ErrorCode,
  detail: string,
  source?: ErrorSource,
  meta?: Meta,
): JsonApiError {
  return new JsonApiError(problem(code, detail, source, meta))
}

export function throwAny(errors: readonly ErrorObject[]): void {
  if (errors.length > 0) throw new JsonApiError(errors)
}

export function notFound(type: string, id: string, source?: ErrorSource): JsonApiError {
  return failure(
    'resource-not-found',
    `There is no ${type} resource with the id ${quoted(id)}.`,
    source,
  )
}

export function badParameter(
  parameter: string,
  detail: string,
  allowed?: Iterable<string>,
): JsonApiError {
  if (!allowed) return failure('invalid-parameter', detail, { parameter })
  const names = [...allowed]
  return failure(
    'invalid-parameter',
    `${detail} Allowed: ${names.join(', ') || 'none'}.`,
    { parameter },
    { allowed: names },
  )
}

export function pointerTo(...segments: readonly (string | number)[]): string {
  return segments
    .map((segment) => `/${String(segment).replaceAll('~', '~0').replaceAll('/', '~1')}`)
    .join('')
}

/** A client's text for use in a message, cut so that an error stays small. */
export function quoted(text: string): string {
  return JSON.stringify(text.length > 80 ? `${text.slice(0, 80)}…` : text)
}

/** The same errors, pointing into the part of a larger document that they came from. */
export function nestedAt(prefix: string, error: JsonApiError): JsonApiError {
  const errors = error.errors.map((object) => ({
    ...object,
    source: { pointer: prefix + (object.source?.pointer ?? '') },
  }))
  return withErrors(error, errors)
}

/** A failure as Ajv (`instancePath`), TypeBox (`path` as text) or Zod (`path` as a list) reports it. */
export interface ValidationFailure {
  message?: string
  instancePath?: string
  path?: string | readonly PropertyKey[]
  params?: { missingProperty?: unknown; additionalProperty?: unknown }
}

/**
 * Turns a validator's failures into 422 errors whose pointers start at `base`.
 *
 * @example
 * throw validationError([{ path: ['title'], message: 'must not shout' }])
 */
export function validationError(
  failures: Iterable<ValidationFailure>,
  base = '/data/attributes',
): JsonApiError {
  const byPointer = new Map<string, ErrorObject>()
  for (const {
    message = 'is not valid',
    instancePath,
    path = instancePath ?? '',
    params,
  } of failures) {
    const member = params?.missingProperty ?? params?.additionalProperty
    const inner = typeof path === 'string' ? path : pointerTo(...path.map(String))
    const pointer = base + inner + (typeof member === 'string' ? pointerTo(member) : '')
    if (byPointer.has(pointer)) continue
    const subject = (base + inner).split('/').at(-1) || 'The document'
    const detail = /^(must|is) /.test(message) ? `${subject} ${message}.` : message
    byPointer.set(
      pointer,
      problem(params?.missingProperty ? 'value-required' : 'invalid-value', detail, { pointer }),
    )
    if (byPointer.size === 100) break
  }
  return new JsonApiError([...byPointer.values()])
}
