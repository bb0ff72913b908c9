/**
 * The test client and assertions, from `fastify-jsonapi-softdelete/testing`.
 *
 * @module testing
 */
export * from '../../../../lib/testing/index.js'
export type { RequestOptions, TestClientOptions } from '../../../../lib/testing/client.js'
export type {
  ExpectedError,
  ExpectedResource,
} from '../../../../lib/testing/response-assertions.js'
