/**
 * An asynchronous Fastify plugin. It does not name Fastify's instance type, which differs between two copies of
 * Fastify, so that a host with a copy of its own, as NestJS has, can register it without a cast.
 */
export type Plugin<Options> = (app: object, options: Options) => Promise<void>
