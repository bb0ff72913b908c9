import type { Call } from '../access/call.js'
import type { WriteOptions } from '../write/actions/trashing.js'
import { failure } from '../protocol/errors.js'
import type { Preconditions } from '../protocol/headers/etag.js'
import type { Handling } from '../protocol/headers/preferences.js'
import type { QueryParameters } from '../protocol/query-string.js'
import { type DocumentRules, malformed, parseTopLevel } from '../protocol/request-document.js'
import type { Answer } from '../definition/answer.js'

/** One request, as endpoints see it: negotiated and authenticated, with nothing of Fastify left. */
export interface ApiRequest {
  call: Call
  /** From the URL; empty at a collection's. */
  id: string
  body: unknown
  query: QueryParameters
  preconditions: Preconditions | undefined
  handling: Handling
  /** The absolute URL of the prefix. */
  base: string
  /** The request's absolute URL, without its query. */
  url: string
}

export type Endpoint = (request: ApiRequest) => Promise<Answer>

export function documentRules({ call, handling }: ApiRequest): DocumentRules {
  const { items, resources } = call.api.limits
  return { maxItems: items, maxEchoed: Math.max(items, resources), handling }
}

export function metaFlag(body: unknown, name: string): boolean {
  const value = parseTopLevel(body).meta[name] ?? false
  if (typeof value !== 'boolean')
    throw failure('invalid-value', `${name} must be true or false.`, { pointer: `/meta/${name}` })
  return value
}

/** A `dryRun` that is misspelt or misplaced is refused, since ignoring it would start a real run. */
export function asksForDryRun(body: unknown): boolean {
  const document = parseTopLevel(body)
  const isDryRun = (name: string): boolean => /^dry[-_ ]?run$/i.test(name)
  const outside = Object.keys(document).find(isDryRun)
  if (outside) throw malformed(`/${outside}`, 'Send dryRun under meta.')
  const misspelt = Object.keys(document.meta).find((name) => name !== 'dryRun' && isDryRun(name))
  if (misspelt) throw malformed(`/meta/${misspelt}`, `Write dryRun, not ${misspelt}.`)
  return metaFlag(body, 'dryRun')
}

/** The operation checks the reason, after its policy. */
export function writeOptions({
  body,
  preconditions,
}: Pick<ApiRequest, 'body' | 'preconditions'>): WriteOptions {
  return {
    reason: (parseTopLevel(body).meta.reason ?? undefined) as string | undefined,
    skipConflicts: metaFlag(body, 'skipConflicts'),
    preconditions,
  }
}
