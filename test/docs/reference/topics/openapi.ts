/**
 * The OpenAPI plugin, from `fastify-jsonapi-softdelete/openapi`.
 *
 * @module openapi
 */
export * from '../../../../lib/openapi/index.js'
