// The JSON that the console asks for besides the API's own documents.
import type { FastifyInstance, RouteShorthandOptions } from 'fastify'
import { Call } from '../access/call.js'
import { Answer } from '../definition/answer.js'
import type { Registration } from '../http/decorator.js'
import { sendError } from '../http/errors.js'
import { callFor, sendFromHost } from '../http/mount.js'
import { refuseBanned } from '../http/session.js'
import { splitUrl } from '../http/urls.js'
import { transact } from '../transactions/transaction.js'
import { withoutJit } from '../erase/force-delete.js'
import { describe } from './describe.js'
import { binMatches, binPage } from './desk/bin.js'
import type { Desk } from './desk/desk.js'
import { entryFacts } from './desk/entries.js'
import { blockedPurges, overview } from './desk/overview.js'
import { Parameters } from './desk/parameters.js'
import { hiddenPage, recordFacts } from './desk/record.js'
import type { ConsoleOptions } from './options.js'

type View = (desk: Desk, parameters: Parameters) => Promise<object>

/** The planner expects millions of rows from a walk along the cascades, and would spend seconds compiling one of a few. */
function uncompiled(view: View): View {
  return (desk, parameters) =>
    transact(desk.call, async (inner) => {
      await withoutJit(inner)
      const call = new Call(inner.api, inner.caller, inner.em, 'primary')
      return view({ ...desk, call }, parameters)
    })
}

/** Each passes the same gates as a request to the API: the host's route options, authentication, bans and the request hook. */
export function serveEndpoints(
  app: FastifyInstance,
  { api, routes }: Registration,
  options: ConsoleOptions,
  routeOptions: RouteShorthandOptions,
): void {
  const views: Record<string, View> = {
    description: ({ call }) => describe(call, routes, options),
    bin: uncompiled(binPage),
    matches: uncompiled(binMatches),
    entries: entryFacts,
    under: uncompiled(hiddenPage),
    record: uncompiled(recordFacts),
    overview: uncompiled(overview),
    blocked: blockedPurges,
  }
  app.setErrorHandler((error, request, reply) => sendError(api, error, request, reply))
  for (const [name, view] of Object.entries(views)) {
    app.get(`/${name}.json`, { ...api.options.route, ...routeOptions }, async (request, reply) => {
      if (api.options.auth) await refuseBanned(api, request)
      const call = await callFor(api, request)
      const early = await api.options.hooks?.request?.(call.context)
      if (early instanceof Answer) return sendFromHost(api, reply, early)
      const answer = await view({ call, options }, new Parameters(splitUrl(request).queryString))
      return reply
        .header('cache-control', 'no-store')
        .type('application/json; charset=utf-8')
        .send(Buffer.from(JSON.stringify(answer)))
    })
  }
}
