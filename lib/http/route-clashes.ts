// A route of the host's at one of our URLs. Fastify refuses the second of the two, and cannot say what to do.
import type { FastifyInstance } from 'fastify'
import { DefinitionError } from '../definition/definition-error.js'
import type { Route } from '../endpoints/routes.js'

/** The router does not tell parameters apart by their names. */
const keyOf = (method: string, url: string): string => `${method} ${url.replace(/:\w+/g, ':')}`

function clash({ method, path, resource }: Route, prefix: string): DefinitionError {
  const remedies = resource
    ? 'Register the API under another prefix, give the resource another path, or leave its route out with except.'
    : 'Register the API under another prefix.'
  return new DefinitionError(
    resource ? `Resource "${resource.type}"` : 'The API',
    `the app has another route at ${method} ${prefix}${path}. ${remedies}`,
  )
}

/** Adds each route with `add`, and names the remedy if its URL is taken, now or by a later route of the host's. */
export function addWithoutClashes(
  { app, root }: { app: FastifyInstance; root: FastifyInstance },
  routes: readonly Route[],
  add: (route: Route) => void,
): void {
  const { prefix } = app
  const ours = new Map<string, Route>()
  for (const route of routes) {
    try {
      add(route)
    } catch (error) {
      throw (error as { code?: string }).code === 'FST_ERR_DUPLICATED_ROUTE'
        ? clash(route, prefix)
        : error
    }
    ours.set(keyOf(route.method, prefix + route.path), route)
  }
  root.addHook('onRoute', ({ method: methods, url, constraints }) => {
    for (const method of [methods].flat()) {
      const route = ours.get(keyOf(method, url))
      // Under another version or host, two routes may share a URL.
      if (route && root.hasRoute({ method, url, constraints })) throw clash(route, prefix)
    }
  })
}
