import { channel } from 'node:diagnostics_channel'
import type { FastifyInstance } from 'fastify'
import fastifyPlugin from 'fastify-plugin'
import type { Plugin } from '../http/plugin-type.js'
import { isKnown, notModified, setCacheHeaders } from '../http/caching.js'
import { type Registration, registrationOf } from '../http/decorator.js'
import type { RouteOptions } from '../definition/resource/definition.js'
import { checkKeys, DefinitionError, keysOf } from '../definition/definition-error.js'
import { entityTag } from '../protocol/headers/etag.js'
import { describe } from './describe.js'
import { swaggerTransform } from './swagger.js'

export interface OpenApiDocument {
  openapi: string
  info: { title: string; version: string; [member: string]: unknown }
  servers: { url: string; [member: string]: unknown }[]
  tags: { name: string; description: string }[]
  /** Operations by path and method. */
  paths: Record<string, Record<string, Record<string, unknown>>>
  components: Partial<
    Record<
      'schemas' | 'parameters' | 'responses' | 'securitySchemes',
      Record<string, Record<string, unknown>>
    >
  >
  [member: string]: unknown
}

export interface OpenApiOptions {
  /**
   * Which registration to describe, by its whole prefix. Default: the first.
   *
   * @example
   * prefix: '/api/v2'
   */
  prefix?: string
  /**
   * OpenAPI's info object. Default: the title "API" and the version "1.0.0".
   *
   * @example
   * info: { title: 'Blog', version: '2.4.0' }
   */
  info?: Partial<OpenApiDocument['info']>
  /**
   * The ways to sign in, by name. Default: none without `auth`; else `BearerAuth`, or the HTTP scheme of `auth.challenge`.
   *
   * @example
   * securitySchemes: { Session: { type: 'apiKey', in: 'cookie', name: 'session' } }
   */
  securitySchemes?: Record<string, object>
  /**
   * Describes filters and fieldsets as nested parameters, in place of one parameter for each. Set it to keep a
   * generated client's form as the API grows. Default: true once there would be over 14,000 parameters.
   *
   * @example
   * compact: true // 'filter[title]': { contains: 'a' }, where otherwise 'filter[title][contains]': 'a'
   */
  compact?: boolean
  /**
   * Changes the served document in place, once. Default: none.
   *
   * @example
   * amend: (document) => document.servers.push({ url: 'https://staging.example.com/api' })
   */
  amend?: (document: OpenApiDocument) => unknown
  /**
   * Fastify hooks and config for the description's route. Default: the API's own `route` option.
   *
   * @example
   * route: { onRequest: requireStaff }
   */
  route?: RouteOptions
}

/** Where the command line hears of each served description. */
export const DESCRIBED = 'fastify-jsonapi-softdelete:described'

export interface DescribedApi {
  api: Registration['api']
  serialized(): Promise<Buffer>
}

const JSON_TYPE = 'application/json; charset=utf-8'
const PLACE = 'The OpenAPI plugin'
const OPTIONS = keysOf<OpenApiOptions & { logLevel: never }>({
  prefix: 0,
  info: 0,
  securitySchemes: 0,
  compact: 0,
  amend: 0,
  route: 0,
  logLevel: 0,
})

export async function serialized(
  registration: Registration,
  { info, amend, ...options }: OpenApiOptions,
): Promise<Buffer> {
  const { tags, paths, components } = describe(registration, options)
  const document: OpenApiDocument = {
    openapi: '3.1.0',
    info: {
      ...structuredClone(info),
      title: info?.title ?? 'API',
      version: info?.version ?? '1.0.0',
    },
    servers: [{ url: registration.api.options.baseUrl?.replace(/\/+$/, '') ?? '/' }],
    ...(!components.securitySchemes && { security: [] }),
    tags,
    paths,
    components,
  }
  await amend?.(document)
  // A Buffer, which the host's serializers leave alone.
  return Buffer.from(JSON.stringify(document))
}

async function register(app: FastifyInstance, options: OpenApiOptions): Promise<void> {
  checkKeys(PLACE, options, OPTIONS)
  const registration = registrationOf(app, PLACE, options.prefix)
  const {
    prefix,
    options: { route: apiRoute },
  } = registration.api
  const ownPrefix = app.prefix.replace(/\/+$/, '')
  if (!`${prefix}/`.startsWith(`${ownPrefix}/`))
    throw new DefinitionError(
      PLACE,
      `it cannot serve "${prefix}" from inside "${ownPrefix}". Register it beside the main plugin.`,
    )
  channel(DESCRIBED).publish({
    api: registration.api,
    serialized: () => serialized(registration, options),
  } satisfies DescribedApi)
  // What guards the whole API guards its description too.
  const route = options.route ?? apiRoute
  let described: Promise<Buffer> | undefined
  let tag: string | undefined
  app.route({
    logLevel: (options as RouteOptions).logLevel,
    ...route,
    method: 'GET',
    exposeHeadRoute: true,
    url: `${prefix.slice(ownPrefix.length)}/openapi.json`,
    config: {
      ...route?.config,
      ...({ swaggerTransform: swaggerTransform(registration, options) } as object),
    },
    async handler(request, reply) {
      const body = await (described ??= serialized(registration, options))
      tag ??= entityTag(body, undefined)
      // Private, since a hook may keep it from some callers.
      setCacheHeaders(reply.header('etag', tag), registration.api)
      return isKnown(request, tag)
        ? notModified(reply, body, JSON_TYPE)
        : reply.type(JSON_TYPE).send(body)
    },
  })
}

/**
 * Serves an OpenAPI 3.1 description at `<prefix>/openapi.json`, and describes the routes in the host's
 * @fastify/swagger document if there is one. Register it after the main plugin.
 *
 * @example
 * await app.register(jsonapiOpenApi, { info: { title: 'Blog', version: '1.0.0' } })
 */
export const jsonapiOpenApi = fastifyPlugin(register, {
  name: 'fastify-jsonapi-softdelete-openapi',
  fastify: '5.x',
}) as Plugin<OpenApiOptions>
