import type { Document, Links, Meta } from '../protocol/documents.js'
import { ClientError } from './errors.js'
import { type Query, withParameters } from './query.js'
import { toJson } from './request-documents.js'
import { type FlatData, resolve } from './resolve.js'

// Written out, since the server's module for media types would come into the bundle with them.
const MEDIA_TYPE = 'application/vnd.api+json'
const ATOMIC_TYPE = `${MEDIA_TYPE};ext="https://jsonapi.org/ext/atomic"`

export const ATOMIC_HEADERS = { accept: ATOMIC_TYPE, 'content-type': ATOMIC_TYPE }

/** A header that is undefined is not sent. */
export type HeaderValues = Readonly<Record<string, string | undefined>>

export interface TransportOptions {
  /**
   * The API's URL with its prefix. In a browser it may be relative.
   *
   * @example
   * baseUrl: 'https://example.com/api/v1'
   */
  baseUrl: string
  /**
   * For every request. A function is called each time, so it can renew a token. Default: none.
   *
   * @example
   * headers: async () => ({ authorization: `Bearer ${await freshToken()}` })
   */
  headers?: HeaderValues | (() => HeaderValues | Promise<HeaderValues>)
  /**
   * Replaces the global `fetch`, such as to send cookies or to retry. Default: the global one.
   *
   * @example
   * fetch: (url, init) => fetch(url, { ...init, credentials: 'include' })
   */
  fetch?: (url: string, init: RequestInit) => Promise<Response>
}

export interface CallOptions {
  /**
   * Cancels the request. Default: none.
   *
   * @example
   * await api.posts.list({ signal: AbortSignal.timeout(5000) })
   */
  signal?: AbortSignal
  /**
   * On top of the client's. Default: none.
   *
   * @example
   * await api.posts.list({ headers: { 'accept-language': 'de' } })
   */
  headers?: HeaderValues
  /**
   * Further query parameters, such as the host's own. Default: none.
   *
   * @example
   * await api.posts.list({ query: { traceId: 'a1' } })
   */
  query?: Query
}

export interface Precondition {
  /** The `etag` of an earlier answer. If the resource has changed since, the write fails with 412. */
  ifMatch?: string | null
}

export interface RequestOptions extends CallOptions, Precondition {
  /** The request's document. */
  body?: unknown
}

/** A successful answer. */
export interface Result<Data = FlatData, OwnMeta = unknown> {
  /** The primary data, with its included resources in place. */
  data: Data
  meta: OwnMeta & Meta
  links: Links
  /** For a later `ifMatch`. Across origins, CORS must expose the header. */
  etag: string | null
  /** For `$undo`; absent when the request logged nothing. Across origins, CORS must expose `Change-Id`. */
  changeId?: string
  status: number
  headers: Headers
  /** The body as it came; empty when there is none. */
  document: Document
}

/** Sends one request to a path below `baseUrl`. It rejects with a `ClientError` unless the status is 2xx. */
export type Send = (method: string, path: string, options?: RequestOptions) => Promise<Result>

/** A request's headers, in lower case. A later layer overrides an earlier one, or takes its header away. */
export function requestHeaders(
  hasBody: boolean,
  ...layers: (HeaderValues | undefined)[]
): Record<string, string> {
  const headers: Record<string, string> = { accept: MEDIA_TYPE }
  if (hasBody) headers['content-type'] = MEDIA_TYPE
  for (const [name, value] of layers.flatMap((layer) => Object.entries(layer ?? {}))) {
    if (value === undefined) delete headers[name.toLowerCase()]
    else headers[name.toLowerCase()] = value
  }
  return headers
}

/** Undefined when the text is no JSON object, as a proxy's error page is not. */
function parse(text: string): (Document & { message?: unknown }) | undefined {
  try {
    const body: unknown = text ? JSON.parse(text) : {}
    return typeof body === 'object' && body !== null ? body : undefined
  } catch {
    return undefined
  }
}

async function documentOf(response: Response): Promise<Document> {
  const { ok, status, headers } = response
  const body = parse(await response.text())
  if (ok && body) return body
  // A host's own hook may answer with Fastify's `{ message }`.
  const { errors, message } = body ?? {}
  const detail =
    typeof message === 'string' ? message : `The answer (status ${status}) was not understood.`
  throw new ClientError(
    status,
    Array.isArray(errors) && errors.length > 0 ? errors : [{ status: String(status), detail }],
    headers,
  )
}

function includeOf(url: string): string[] {
  return new URLSearchParams(searchOf(url)).getAll('include').flatMap((paths) => paths.split(','))
}

export const searchOf = (url: string): string => url.replace(/^[^?]*/, '')

export function transport({ baseUrl, headers: common, fetch: own }: TransportOptions): Send {
  return async (method, path, { query, body, ifMatch, headers, signal } = {}) => {
    // Otherwise a write that was meant to be conditional would overwrite.
    if (ifMatch === null)
      throw new TypeError('ifMatch is null. Across origins, CORS must expose the ETag header.')
    const url = withParameters(baseUrl.replace(/\/$/, '') + path, query)
    const response = await (own ?? fetch)(url, {
      method,
      signal,
      body: body === undefined ? undefined : toJson(body),
      headers: requestHeaders(
        body !== undefined,
        typeof common === 'function' ? await common() : common,
        headers,
        ifMatch === undefined ? {} : { 'if-match': ifMatch },
      ),
    })
    const document = await documentOf(response)
    const changeId =
      response.headers.get('change-id') ?? (document.meta?.changeId as string | undefined)
    return {
      ...(changeId && { changeId }),
      data: resolve(document, includeOf(url)),
      meta: document.meta ?? {},
      links: document.links ?? {},
      etag: response.headers.get('etag'),
      status: response.status,
      headers: response.headers,
      document,
    }
  }
}
