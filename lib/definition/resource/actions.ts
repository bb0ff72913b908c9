import type { Answer } from '../answer.js'
import type { Awaitable } from '../basic-types.js'
import type { Context, RecordContext } from '../context.js'
import type { Rule } from './callbacks.js'
import type { RouteOptions } from './route-options.js'
import type { Schema, ValueOf } from './schema.js'

/** What an action answers with. It is a promise to clients, and is not checked against the handler. */
export interface ActionAnswer {
  /**
   * The resource type of `data`, or several. Without it the document has no `data`. Default: none.
   *
   * @example
   * answer: { type: 'posts' }
   */
  type?: string | readonly string[]
  /**
   * `data` is a list. Default false.
   *
   * @example
   * answer: { type: 'posts', many: true }
   */
  many?: boolean
  /**
   * `data` may be null. Default false.
   *
   * @example
   * answer: { type: 'posts', nullable: true }
   */
  nullable?: boolean
  /**
   * The document's top-level `meta`. Default: none.
   *
   * @example
   * answer: { meta: Type.Object({ sent: Type.Integer() }) }
   */
  meta?: Schema
  /**
   * Default: 200, or 204 when there is neither a `type` nor a `meta`.
   *
   * @example
   * answer: { status: 202 }
   */
  status?: number
}

interface ActionBase<Body> {
  /**
   * Default POST. Every verb but GET and OPTIONS runs in a transaction, with the resource's row locked.
   *
   * @example
   * method: 'GET'
   */
  method?: 'GET' | 'POST' | 'PUT' | 'PATCH' | 'DELETE' | 'OPTIONS'
  /**
   * Fastify hooks and route config, such as a rate limit, on top of the API's and the resource's. Default: none.
   *
   * @example
   * route: { config: { rateLimit: { max: 3, timeWindow: '1 hour' } } }
   */
  route?: RouteOptions
  /**
   * A TypeBox schema for the whole request document, checked after the policy. Default: the body is not checked.
   *
   * @example
   * body: Type.Object({ meta: Type.Object({ note: Type.String() }) })
   */
  body?: Body
  /**
   * Types the response in the OpenAPI description. Default: any document.
   *
   * @example
   * answer: { type: 'posts', many: true }
   */
  answer?: ActionAnswer
  /**
   * Lets a banned user through, for an appeal. Default false.
   *
   * @example
   * allowBanned: true
   */
  allowBanned?: boolean
  /**
   * For the OpenAPI description. Default: none.
   *
   * @example
   * summary: 'Publish a draft'
   */
  summary?: string
}

export interface ResourceAction<E, Body = unknown> extends ActionBase<Body> {
  /**
   * At `/:type/:id/-actions/:name`. It finds the resource first, or answers 404.
   *
   * @example
   * on: 'resource'
   */
  on: 'resource'
  /**
   * Also finds the resource in the trash, for callers who may see it there. Default false.
   *
   * @example
   * withTrashed: true
   */
  withTrashed?: boolean
  /**
   * Who may run it.
   *
   * @example
   * policy: isAuthorOrStaff
   */
  policy: Rule<RecordContext<E>>
  /**
   * Changes to `entity` are flushed, but pass none of the resource's validators or hooks; `operations.update` does.
   * Without an answer, the response is the resource.
   *
   * @example
   * handler: ({ entity }) => void (entity.publishedAt = new Date())
   */
  handler: (
    context: RecordContext<E> & { entity: E; body: ValueOf<Body> },
  ) => Awaitable<Answer | undefined | void>
}

export interface CollectionAction<Body = unknown> extends ActionBase<Body> {
  /**
   * At `/:type/-actions/:name`.
   *
   * @example
   * on: 'collection'
   */
  on: 'collection'
  /**
   * Who may run it.
   *
   * @example
   * policy: signedIn
   */
  policy: Rule
  /**
   * Without an answer, the response is 204.
   *
   * @example
   * handler: async ({ em }) => respond.meta({ drafts: await em.count(Post, { publishedAt: null }) })
   */
  handler: (context: Context & { body: ValueOf<Body> }) => Awaitable<Answer | undefined | void>
}

/** By name; `Bodies` is inferred from each action's `body`. */
export type Actions<E, Bodies> = {
  [Name in keyof Bodies]: ResourceAction<E, Bodies[Name]> | CollectionAction<Bodies[Name]>
}
