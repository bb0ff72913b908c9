/**
 * Every export of `fastify-jsonapi-softdelete`. Those that another page explains link to it.
 *
 * @module exports
 */
export * from '../../../../lib/index.js'
