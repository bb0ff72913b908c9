import type { FastifyReply, FastifyRequest } from 'fastify'
import type { Api } from '../access/call.js'
import { JsonApiError } from '../protocol/errors.js'
import { namesJsonApi } from '../protocol/headers/media-type.js'
import { DefinitionError } from '../definition/definition-error.js'
import { registrationsOf } from './decorator.js'
import { sendError } from './errors.js'
import { refuseBanned } from './session.js'

/** The API with the longest prefix that the request lies under. */
function apiOver({ url }: FastifyRequest, apis: readonly Api[]): Api | undefined {
  const over = apis.filter(
    ({ prefix }) =>
      prefix !== '' && url.startsWith(prefix) && /^([/?]|$)/.test(url.slice(prefix.length)),
  )
  return over.sort((left, right) => right.prefix.length - left.prefix.length)[0]
}

/**
 * A preHandler for the host's own routes. It answers a banned user with 403 and bad credentials with 401, and lets a
 * guest pass. A route with `config: { allowBanned: true }` is exempt from the ban. Among several APIs it uses the one
 * whose prefix the route is under, or else the first with bans.
 *
 * @example
 * app.get('/me', { preHandler: rejectBanned }, handler)
 */
export async function rejectBanned(
  request: FastifyRequest,
  reply: FastifyReply,
): Promise<FastifyReply | undefined> {
  const apis = registrationsOf(request.server)
    .map(({ api }) => api)
    .filter(({ options }) => options.auth)
  const api = apiOver(request, apis) ?? apis.find(({ users }) => users?.table?.ban) ?? apis[0]
  // A guard that cannot tell who is banned must not let everybody in.
  if (!api)
    throw new DefinitionError(
      'rejectBanned',
      'it needs the main plugin with its auth option. Register that in this scope or above it.',
    )
  try {
    await refuseBanned(api, request)
  } catch (error) {
    if (error instanceof JsonApiError) return sendError(api, error, request, reply)
    throw error
  }
}

export interface ErrorHandlerOptions {
  /**
   * Which requests get a JSON:API error. Default `'accepted'`: those whose Accept header names it, and those under an API's prefix.
   *
   * @example
   * errorHandler({ when: (request) => request.url.startsWith('/auth/') })
   */
  when?: 'accepted' | 'always' | ((request: FastifyRequest, error: unknown) => boolean)
}

/**
 * An error handler for the host's own routes, with the plugin's `errors` options. Other requests go on to the parent
 * handler. As Fastify's `frameworkErrors` option, it also covers URLs that the router cannot decode.
 *
 * @example
 * app.setErrorHandler(errorHandler({ when: 'always' }))
 */
export function errorHandler({ when = 'accepted' }: ErrorHandlerOptions = {}): (
  error: unknown,
  request: FastifyRequest,
  reply: FastifyReply,
) => void {
  return (error, request, reply) => {
    const apis = registrationsOf(request.server).map(({ api }) => api)
    const own = apiOver(request, apis)
    const wanted =
      typeof when === 'function'
        ? when(request, error)
        : when === 'always' || own !== undefined || namesJsonApi(request.headers.accept)
    if (wanted) return void sendError(own ?? apis[0], error, request, reply)
    // Fastify hands only an Error on, and would send anything else with a 200.
    if (!(error instanceof Error)) {
      const status = Number((error as { statusCode?: number } | null)?.statusCode)
      reply.code(
        status >= 400 && status <= 599 ? status : reply.statusCode >= 400 ? reply.statusCode : 500,
      )
    }
    reply.send(error)
  }
}
