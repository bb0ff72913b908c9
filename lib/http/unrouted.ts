import type { FastifyInstance, FastifyRequest } from 'fastify'
import type { Route } from '../endpoints/routes.js'
import type { Api } from '../access/call.js'
import { failure, JsonApiError, problem, quoted } from '../protocol/errors.js'
import { sendError } from './errors.js'
import { asRouted, routedPath, splitUrl } from './urls.js'

const RELATIONSHIP_WRITES = { toOne: ['PATCH'], toMany: ['PATCH', 'POST', 'DELETE'] }

interface Mounted {
  api: Api
  routes: readonly Route[]
  /** The paths of one segment below the prefix at which routes start. */
  resources: string[]
}

function segmentsOf(path: string): string[] {
  return path.split('/').slice(1)
}

function matches(pattern: string, segments: readonly string[]): boolean {
  const parts = segmentsOf(pattern)
  return (
    parts.length === segments.length &&
    parts.every((part, index) =>
      part === ':id' ? segments[index] !== '' : part === segments[index],
    )
  )
}

/** The methods of other routes at a fixed path, such as the OpenAPI description's or the host's own. */
function otherMethodsAt(path: string, { server }: FastifyRequest): string[] {
  // The router would read any other character as a part of a pattern.
  if (!/^[\w./-]+$/.test(path)) return []
  return server.supportedMethods.filter((method) => server.hasRoute({ method, url: path }))
}

/** Why no route took a request under the prefix. */
function explain({ api, routes }: Mounted, request: FastifyRequest): JsonApiError {
  const { method } = request
  const { path } = splitUrl(request)
  const segments = segmentsOf(routedPath(request)).slice(segmentsOf(api.prefix).length)
  const here = routes.filter((route) => matches(asRouted(request, route.path), segments))
  const allowed = new Set<string>(
    here.flatMap((route) => (route.method === 'GET' ? ['GET', 'HEAD'] : [route.method])),
  )
  for (const other of otherMethodsAt(routedPath(request), request)) allowed.add(other)
  // A route that matches here was passed over by the router, as it is for an overlong id.
  if (allowed.size === 0 || allowed.has(method))
    return failure('route-not-found', `Nothing is served at ${quoted(path)}.`)
  const [first] = here
  if (
    first?.kind === 'relationship' &&
    first.name !== 'related' &&
    RELATIONSHIP_WRITES[first.relationship.many ? 'toMany' : 'toOne'].includes(method)
  ) {
    return failure(
      'read-only',
      `${first.relationship.name} cannot be changed with ${method} at this URL.`,
    )
  }
  const allow = [...allowed].join(', ')
  // JSON:API demands 403 for an update that is not supported.
  if (first?.kind === 'resource' && first.path.endsWith(':id') && method === 'PATCH') {
    return new JsonApiError(problem('read-only', `${first.resource.type} cannot be updated.`), {
      headers: { allow },
    })
  }
  return new JsonApiError(
    problem('method-not-allowed', `${quoted(path)} takes ${allow}, not ${method}.`),
    { headers: { allow } },
  )
}

function covers(prefix: readonly string[], segments: readonly string[]): boolean {
  return prefix.every((part, index) =>
    part.includes(':') ? Boolean(segments[index]) : part === segments[index],
  )
}

/**
 * The API that answers for a URL. All below its resources is its own. So is the rest of its prefix, unless
 * the host's not-found handler was set for that very prefix or a longer one.
 */
function ownerOf(mounted: readonly Mounted[], request: FastifyRequest): Mounted | undefined {
  const segments = segmentsOf(routedPath(request))
  const routed = (path: string): string[] => segmentsOf(asRouted(request, path))
  const depthOf = ({ api }: Mounted): number => segmentsOf(api.prefix).length
  const hasResource = (each: Mounted): boolean =>
    each.resources.some((path) => routed(path)[0] === segments[depthOf(each)])
  const candidates = mounted
    .filter(({ api }) => covers(routed(api.prefix), segments))
    .sort((left, right) => depthOf(right) - depthOf(left))
  const hostDepth = segmentsOf(request.server.prefix.replace(/\/$/, '')).length
  return candidates.find(hasResource) ?? candidates.find((each) => depthOf(each) > hostDepth)
}

/** An encapsulated instance inherits from its parent. */
export function rootOf(app: FastifyInstance): FastifyInstance {
  const parent = Object.getPrototypeOf(app) as Partial<FastifyInstance> | null
  return parent?.server === app.server ? rootOf(parent as FastifyInstance) : app
}

const mountedByRoot = new WeakMap<FastifyInstance, Mounted[]>()

/**
 * Answers 404 and 405 from a hook that runs ahead of whichever not-found handler there is. A handler or
 * wildcard route of our own would collide with one that the host adds for the same prefix.
 */
export function answerUnrouted(app: FastifyInstance, api: Api, routes: readonly Route[]): void {
  const root = rootOf(app)
  const mounted = mountedByRoot.get(root) ?? []
  const resources = new Set(routes.map(({ path }) => `/${segmentsOf(path)[0]}`))
  mounted.push({ api, routes, resources: [...resources] })
  if (mountedByRoot.has(root)) return
  mountedByRoot.set(root, mounted)
  root.addHook('preParsing', (request, reply, _payload, done) => {
    const owner = request.is404 ? ownerOf(mounted, request) : undefined
    if (owner) sendError(owner.api, explain(owner, request), request, reply)
    else done()
  })
}
