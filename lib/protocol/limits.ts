import type { ErrorSource } from './documents.js'
import { failure, type JsonApiError } from './errors.js'

export interface Limits {
  /**
   * Bytes in a request body, after decompression. Default 1 MiB.
   *
   * @example
   * limits: { bodySize: 5 * 1024 * 1024 }
   */
  bodySize: number
  /**
   * Bytes of the resources in one answer, a batch's results together, and of the rows that one read loads. A single
   * resource at its own URL is always served. Default 32 MiB.
   *
   * @example
   * limits: { answerSize: 8 * 1024 * 1024 }
   */
  answerSize: number
  /**
   * Levels of nesting in a request body. Default 64.
   *
   * @example
   * limits: { jsonDepth: 16 }
   */
  jsonDepth: number
  /**
   * Relationships in one include path or filter path. Default 3.
   *
   * @example
   * limits: { includeDepth: 2 }
   */
  includeDepth: number
  /**
   * Paths in the `include` parameter. Default 50.
   *
   * @example
   * limits: { includePaths: 10 }
   */
  includePaths: number
  /**
   * Levels of `and`, `or` and `not` groups in a filter. Default 8.
   *
   * @example
   * limits: { filterDepth: 2 }
   */
  filterDepth: number
  /**
   * Relationships that the filters of one read pass through, all together. Default 100.
   *
   * @example
   * limits: { filterHops: 10 }
   */
  filterHops: number
  /**
   * Primary and included resources in one document, or identifiers at a relationship's URL. Default 10,000.
   *
   * @example
   * limits: { resources: 2000 }
   */
  resources: number
  /**
   * Identifiers of to-many linkage that no include asks for, in one response document. Default 10,000.
   *
   * @example
   * limits: { linkage: 2000 }
   */
  linkage: number
  /**
   * Filter values, identifiers or operations in one request. Default 1,000.
   *
   * @example
   * limits: { items: 100 }
   */
  items: number
  /**
   * Resources on one page, unless the resource sets `page.maxSize`. Default 100.
   *
   * @example
   * limits: { pageSize: 200 }
   */
  pageSize: number
  /**
   * Milliseconds for one statement of a GET, a preview or the loading of the caller, which is then cancelled; 0 is no
   * limit. Default 10,000.
   *
   * @example
   * limits: { readTimeout: 2000 }
   */
  readTimeout: number
  /**
   * Milliseconds to wait for a pooled connection, before a 503; 0 is no limit. Default 10,000.
   *
   * @example
   * limits: { connectionTimeout: 2000 }
   */
  connectionTimeout: number
  /**
   * Milliseconds that a write waits for locks, in all, before a 503; 0 is no limit. A shorter `lock_timeout` on the role
   * stands. Default 10,000.
   *
   * @example
   * limits: { lockTimeout: 2000 }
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
