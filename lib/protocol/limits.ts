import type { ErrorSource } from './documents.js'
import { failure, type JsonApiError } from './errors.js'

export interface Limits {
  /** Bytes in a request body, after decompression. */
  bodySize: number
  /**
   * Bytes of the resources in one answer, a batch's results together, and of the rows that one read loads. A single
   * resource at its own URL is always served.
   */
  answerSize: number
  /** Levels of nesting in a request body. */
  jsonDepth: number
  /** Relationships in one include path or filter path. */
  includeDepth: number
  /** Paths in the `include` parameter. */
  includePaths: number
  /** Levels of `and`, `or` and `not` groups in a filter. */
  filterDepth: number
  /** Relationships that the filters of one read pass through, all together. */
  filterHops: number
  /** Primary and included resources in one document, or identifiers at a relationship's URL. */
  resources: number
  /** Identifiers of to-many linkage that no include asks for, in one response document. */
  linkage: number
  /** Filter values, identifiers or operations in one request. */
  items: number
  /** Resources on one page, unless the resource sets `page.maxSize`. */
  pageSize: number
  /**
   * Milliseconds for one statement of a GET, a preview or the loading of the caller, which is then cancelled; 0 is no
   * limit.
   */
  readTimeout: number
  /** Milliseconds to wait for a pooled connection, before a 503; 0 is no limit. */
  connectionTimeout: number
  /**
   * Milliseconds that a write waits for locks, in all, before a 503; 0 is no limit. A shorter `lock_timeout` on the role
   * stands.
   */
  lockTimeout: number
}

export const DEFAULT_LIMITS: Limits = {
  bodySize: 1024 * 1024,
  answerSize: 32 * 1024 * 1024,
  jsonDepth: 64,
  includeDepth: 3,
  includePaths: 50,
  filterDepth: 8,
  filterHops: 100,
  resources: 10_000,
  linkage: 10_000,
  items: 1000,
  pageSize: 100,
  readTimeout: 10_000,
  connectionTimeout: 10_000,
  lockTimeout: 10_000,
}

/** The length up to which a writable to-many always shows its linkage, whatever else the document holds. */
export function shortLinkage({ linkage }: Limits): number {
  return Math.ceil(linkage / 100)
}

export function overLimit(
  limit: keyof Limits,
  max: number,
  what: string,
  source?: ErrorSource,
): JsonApiError {
  const code = limit === 'bodySize' ? 'body-too-large' : 'limit-exceeded'
  return failure(code, `${what}: the ${limit} limit is ${max}.`, source, { limit, max })
}

export function answerTooLarge(max: number, source?: ErrorSource): JsonApiError {
  const what = 'The request reads too many bytes; ask for fewer resources or fields at a time'
  return overLimit('answerSize', max, what, source)
}
