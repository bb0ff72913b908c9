/**
 * The console, from `fastify-jsonapi-softdelete/console`.
 *
 * @module console
 */
export * from '../../../../lib/console/index.js'
