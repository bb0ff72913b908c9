import type { EntityManager } from '@mikro-orm/postgresql'
import type { FastifyRequest } from 'fastify'
import type { Row } from './basic-types.js'
import type { Operations, Undoing } from './operations.js'

/**
 * The current user as callbacks see it. Augment it once:
 *
 * @example
 * declare module 'fastify-jsonapi-softdelete' {
 *   interface JsonApiUser { id: number; role: string }
 * }
 */
export interface JsonApiUser {}

/** What every callback receives. */
export interface Context {
  /** Fastify's request. */
  request: FastifyRequest
  /** Null for a guest. */
  user: JsonApiUser | null
  /**
   * This request's EntityManager. In a write it is the transaction's, which the global `orm.em` joins too, and your
   * changes are flushed and committed with the request. A plain `em.fork()` waits for a second connection.
   */
  em: EntityManager
  /**
   * What the routes do, as the current user. Each write is a savepoint, or a transaction of its own where there is
   * none. They work on stored rows, so flush first, and they ignore `only`, `except`, `readOnly` and `handlers`.
   */
  operations: Operations & Undoing
  /**
   * Runs the callback once, after the outermost transaction has committed, and never for work that was rolled back. A
   * failure is logged, and the commit of a transaction of your own does not wait for it. It lives in memory: for work
   * that must survive a crash, write a row.
   */
  afterCommit(callback: () => unknown): void
}

export type RecordContext<E> = Context & { record: Row<E> }

/** Trash and ban hooks also run for jobs and `em.remove()`, where there is no request. */
export type JobContext = Omit<Context, 'request'> & { request: FastifyRequest | undefined }
