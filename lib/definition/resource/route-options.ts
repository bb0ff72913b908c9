import type { RouteShorthandOptions } from 'fastify'

/**
 * Fastify hooks and route config. The API's hooks run first, then the resource's, then the action's, and each `config`
 * is merged over the one before. Content negotiation follows all `onRequest` hooks; authentication and the ban check
 * precede `preHandler`. A `rateLimit` in `config` counts each route apart, and does not apply to atomic operations.
 */
export type RouteOptions = Pick<
  RouteShorthandOptions,
  | 'config'
  | 'constraints'
  | 'logLevel'
  | 'onRequest'
  | 'preParsing'
  | 'preValidation'
  | 'preHandler'
  | 'onSend'
  | 'onResponse'
  | 'onError'
> & {
  /**
   * Milliseconds after which Fastify answers 503, in versions that have this option. A write is then rolled back.
   * Default: the server's `handlerTimeout`.
   *
   * @example
   * route: { handlerTimeout: 5000 }
   */
  handlerTimeout?: number
}
