/**
 * The typed client, from `fastify-jsonapi-softdelete/client`.
 *
 * @module client
 */
export * from '../../../../lib/client/index.js'
export type {
  CallOptions,
  Precondition,
  TransportOptions,
} from '../../../../lib/client/transport.js'
export type { UrlOptions } from '../../../../lib/client/resource-calls.js'
export type { Methods } from '../../../../lib/client/types/methods.js'
