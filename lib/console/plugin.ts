import type { FastifyInstance, RouteShorthandOptions } from 'fastify'
import fastifyPlugin from 'fastify-plugin'
import type { Plugin } from '../http/plugin-type.js'
import { registrationOf } from '../http/decorator.js'
import { splitUrl } from '../http/urls.js'
import { DefinitionError } from '../definition/definition-error.js'
import { assetLoader } from './assets.js'
import { serveEndpoints } from './endpoints.js'
import { checkNaming } from './naming.js'
import { checkOptions, type ConsoleOptions, PLACE } from './options.js'
import { page, securityHeaders } from './page.js'

const SEGMENT = 'console'
/** Keeps a route out of @fastify/swagger's description. Its bodies are Buffers, which the host's serializers leave alone. */
const UNLISTED: RouteShorthandOptions = { schema: { hide: true } as object, exposeHeadRoute: true }

async function serveFiles(app: FastifyInstance, options: ConsoleOptions): Promise<void> {
  const loadAssets = await assetLoader()
  const headers = securityHeaders(options)

  app.get('/', UNLISTED, async (request, reply) => {
    const { path, queryString } = splitUrl(request)
    // The page's relative URLs need the slash.
    if (!path.endsWith('/'))
      return reply.redirect(
        `${SEGMENT}/${queryString && `?${new URLSearchParams(queryString).toString()}`}`,
      )
    return reply
      .headers({ ...headers, 'cache-control': 'no-cache' })
      .type('text/html; charset=utf-8')
      .send(Buffer.from(page(options, await loadAssets())))
  })

  app.get<{ Params: { assetVersion: string; assetName: string } }>(
    '/assets/:assetVersion/:assetName',
    UNLISTED,
    async ({ params }, reply) => {
      const { version, files } = await loadAssets()
      const file = files.get(params.assetName)
      if (!file)
        return reply
          .code(404)
          .type('text/plain; charset=utf-8')
          .send(Buffer.from('The console has no such file.'))
      // During a rolling deploy, a page from one version can ask another for its files.
      const caching =
        params.assetVersion === version ? 'public, max-age=31536000, immutable' : 'no-store'
      return reply
        .headers({ ...headers, 'cache-control': caching })
        .type(file.mediaType)
        .send(Buffer.from(file.body()))
    },
  )
}

async function register(app: FastifyInstance, options: ConsoleOptions): Promise<void> {
  checkOptions(options)
  const registration = registrationOf(app, PLACE, options.prefix)
  checkNaming(registration.api.registry, options)
  const [outer, whole] = [app.prefix.replace(/\/+$/, ''), `${registration.api.prefix}/${SEGMENT}`]
  if (!whole.startsWith(`${outer}/`))
    throw new DefinitionError(
      PLACE,
      `it belongs at ${whole}, outside the prefix ${outer} that it is registered under. Register it beside the main plugin.`,
    )
  const rival = registration.routes.find(({ resource }) => resource?.path === SEGMENT)?.resource
  if (rival)
    throw new DefinitionError(
      PLACE,
      `resource "${rival.type}" already has the URL ${whole}. Give the resource another path.`,
    )

  const { logLevel } = options as { logLevel?: never }
  await app.register(
    async (child) => {
      await serveFiles(child, options)
      serveEndpoints(child, registration, options, UNLISTED)
    },
    { prefix: whole.slice(outer.length), logLevel },
  )
}

/**
 * Serves the trash and moderation console at `<prefix>/console/`. Register it after the main plugin.
 *
 * @example
 * await app.register(jsonapiConsole, { loginUrl: '/auth/login' })
 */
export const jsonapiConsole = fastifyPlugin(register, {
  name: 'fastify-jsonapi-softdelete/console',
  fastify: '5.x',
}) as Plugin<ConsoleOptions>
