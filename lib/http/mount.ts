import type {
  FastifyInstance,
  FastifyReply,
  FastifyRequest,
  RouteOptions as FastifyRoute,
} from 'fastify'
import type { ApiRequest } from '../endpoints/api-request.js'
import { render } from '../endpoints/render.js'
import { ALL_FAMILIES, type Route } from '../endpoints/routes.js'
import { type Api, Call } from '../access/call.js'
import { loggedChangeId } from '../log/changes/change.js'
import { encode } from '../model/values/value-type.js'
import type { Meta } from '../protocol/documents.js'
import type { Preconditions } from '../protocol/headers/etag.js'
import { ATOMIC_EXTENSION, checkAccept, checkContentType } from '../protocol/headers/media-type.js'
import { preferredHandling } from '../protocol/headers/preferences.js'
import { type Family, parseQueryString } from '../protocol/query-string.js'
import { Answer } from '../definition/answer.js'
import type { RouteOptions } from '../definition/resource/definition.js'
import { bodyOf, hasBody, useJsonApiParser } from './body.js'
import { sendError } from './errors.js'
import { sendAnswer } from './send.js'
import { banGuard, type Session, sessionOf } from './session.js'
import { drainOnClose, type Handlers } from './shutdown.js'
import { addWithoutClashes } from './route-clashes.js'
import { answerUnrouted, rootOf } from './unrouted.js'
import { splitUrl, urlsOf } from './urls.js'
import { isSafeMethod } from '../protocol/headers/methods.js'

const HOOKS = [
  'onRequest',
  'preParsing',
  'preValidation',
  'preHandler',
  'onSend',
  'onResponse',
  'onError',
] as const

function callIn(api: Api, { em, identity }: Session, { method }: FastifyRequest): Call {
  return new Call(api, identity, em, isSafeMethod(method))
}

export async function callFor(api: Api, request: FastifyRequest): Promise<Call> {
  return callIn(api, await sessionOf(api, request), request)
}

/** A read has none: a client that sends its stale If-Match with every request could never fetch a new tag. */
function preconditionsOf({ method, headers }: FastifyRequest): Preconditions | undefined {
  if (isSafeMethod(method)) return undefined
  const { 'if-match': ifMatch, 'if-none-match': ifNoneMatch } = headers
  return (ifMatch ?? ifNoneMatch) === undefined ? undefined : { ifMatch, ifNoneMatch }
}

function apiRequestFor(
  call: Call,
  request: FastifyRequest,
  families: readonly Family[],
  custom: readonly string[] | true,
): ApiRequest {
  const { path, queryString } = splitUrl(request)
  const { base, url } = urlsOf(call.api, request, path)
  const { id = '' } = request.params as { id?: string }
  return {
    call,
    id,
    body: bodyOf(request),
    query: parseQueryString(queryString, families, custom),
    preconditions: preconditionsOf(request),
    handling: preferredHandling(request.headers.prefer),
    base,
    url,
  }
}

/** A write has committed by now, and an error would tell the client that it has not. */
function commonMeta({ api, context }: Call, { method, log }: FastifyRequest): Meta | undefined {
  if (isSafeMethod(method)) return api.options.meta?.(context)
  try {
    const meta = api.options.meta?.(context)
    JSON.stringify(encode(meta))
    return meta
  } catch (error) {
    log.error({ err: error }, 'the meta option failed, so the answer to a write goes without it')
  }
}

function send({ call }: ApiRequest, rendered: Answer, reply: FastifyReply): void {
  const changeId = loggedChangeId(call)
  const answer = changeId
    ? rendered.with({ headers: { 'change-id': changeId }, meta: { changeId } })
    : rendered
  sendAnswer(call.api, reply, answer, commonMeta(call, reply.request), call.api.options.jsonapi)
}

/** For the host's own routes, whose other query parameters are their own affair. */
export async function sendFromHost(
  api: Api,
  reply: FastifyReply,
  answer: Answer,
): Promise<FastifyReply> {
  const apiRequest = apiRequestFor(
    await callFor(api, reply.request),
    reply.request,
    ALL_FAMILIES,
    true,
  )
  send(apiRequest, await render(apiRequest, answer), reply)
  return reply
}

/** The API's options, then the resource's, then an action's. Hooks add up; the plugin's own come first. */
function mergeOptions(layers: readonly (RouteOptions | undefined)[]): RouteOptions {
  const config = Object.assign({}, ...layers.map((layer) => layer?.config)) as object
  const merged = Object.assign({}, ...layers, { config }) as Record<string, unknown>
  for (const name of HOOKS) merged[name] = layers.flatMap((layer): unknown => layer?.[name] ?? [])
  return merged
}

/** The whole pipeline: negotiate, authenticate and reject the banned, parse, run the endpoint, render. */
function fastifyRoute(api: Api, route: Route, handlers: Handlers): FastifyRoute {
  const { options } = api
  const extensions = options.atomic ? [ATOMIC_EXTENSION] : []
  const required = route.kind === 'atomic' ? ATOMIC_EXTENSION : undefined
  const own: RouteOptions = {
    // After every onRequest hook, so that a refusal has its CORS headers and counts towards a rate limit.
    preParsing(request, _reply, _payload, done) {
      checkContentType(request.headers['content-type'], hasBody(request), extensions, required)
      checkAccept(request.headers.accept, extensions)
      done()
    },
    preHandler: options.auth ? banGuard(api) : undefined,
  }
  const action = route.kind === 'action' ? route.action : undefined
  const exempt = action?.allowBanned ? { config: { allowBanned: true } } : undefined
  async function handler(request: FastifyRequest, reply: FastifyReply): Promise<unknown> {
    handlers.started()
    try {
      const session = sessionOf(api, request)
      const call = callIn(api, session instanceof Promise ? await session : session, request)
      const apiRequest = apiRequestFor(call, request, route.families, options.parameters ?? [])
      const early = options.hooks?.request && (await options.hooks.request(call.context))
      const answer = early instanceof Answer ? early : await route.endpoint(apiRequest)
      const isRendered = answer?.content?.kind === 'document'
      send(apiRequest, isRendered ? answer : await render(apiRequest, answer), reply)
    } finally {
      handlers.finished()
    }
    // Fastify waits for a reply that the host's onSend hooks still hold.
    return reply.sent ? undefined : reply
  }
  return {
    ...mergeOptions([own, options.route, route.resource?.definition.route, action?.route, exempt]),
    method: route.method,
    url: route.path,
    // HTTP demands HEAD wherever there is GET, whatever the host has chosen for its own routes.
    exposeHeadRoute: true,
    bodyLimit: api.limits.bodySize,
    handler,
  }
}

/** `app` is an encapsulated child with the prefix, so none of this reaches the host. */
export function mount(app: FastifyInstance, api: Api, routes: readonly Route[]): void {
  useJsonApiParser(app, api.limits)
  app.setErrorHandler((error, request, reply) => sendError(api, error, request, reply, true))
  const handlers = drainOnClose(app)
  addWithoutClashes({ app, root: rootOf(app) }, routes, (route) =>
    app.route(fastifyRoute(api, route, handlers)),
  )
  answerUnrouted(app, api, routes)
}
