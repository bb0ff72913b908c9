// The JSON that the console asks for besides the API's own documents.
import type { FastifyInstance, FastifyReply, FastifyRequest, RouteShorthandOptions } from 'fastify'
import { Call } from '../access/call.js'
import { Answer } from '../definition/answer.js'
import type { Registration } from '../http/decorator.js'
import { bodyOf, hasBody, useJsonApiParser } from '../http/body.js'
import { sendError } from '../http/errors.js'
import { callFor, sendFromHost } from '../http/mount.js'
import { refuseBanned } from '../http/session.js'
import { splitUrl } from '../http/urls.js'
import { checkContentType } from '../protocol/headers/media-type.js'
import { transact } from '../transactions/transaction.js'
import { withoutJit } from '../erase/force-delete.js'
import { describe } from './describe.js'
import { binPage } from './desk/bin.js'
import type { Desk } from './desk/desk.js'
import { entryFacts } from './desk/entries.js'
import { laterTrashings } from './desk/later-trashings.js'
import { blockedPurges, overview } from './desk/overview.js'
import { Parameters } from './desk/parameters.js'
import { hiddenPage, recordFacts } from './desk/record.js'
import type { ConsoleOptions } from './options.js'
import { endAll } from './whole-bin.js'

type View = (desk: Desk, parameters: Parameters, body: unknown) => Promise<object>

/** The planner expects millions of rows from a walk along the cascades, and would spend seconds compiling one of a few. */
function uncompiled(view: View): View {
  return (desk, parameters, body) =>
    transact(desk.call, async (inner) => {
      await withoutJit(inner)
      const call = new Call(inner.api, inner.caller, inner.em, 'primary')
      return view({ ...desk, call }, parameters, body)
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
    entries: entryFacts,
    trashings: laterTrashings,
    under: uncompiled(hiddenPage),
    record: uncompiled(recordFacts),
    overview: uncompiled(overview),
    blocked: blockedPurges,
  }
  const actions: Record<string, View> = {
    'restore-all': (...request) => endAll('restore', ...request),
    empty: (...request) => endAll('force-delete', ...request),
  }
  function serve(method: 'GET' | 'POST', name: string, view: View): void {
    async function handler(request: FastifyRequest, reply: FastifyReply): Promise<FastifyReply> {
      // A form on another site cannot send this media type, and so cannot use a visitor's cookie.
      checkContentType(request.headers['content-type'], hasBody(request), [])
      if (api.options.auth) await refuseBanned(api, request)
      const call = await callFor(api, request)
      const early = await api.options.hooks?.request?.(call.context)
      if (early instanceof Answer) return sendFromHost(api, reply, early)
      const parameters = new Parameters(splitUrl(request).queryString)
      const answer = await view({ call, options }, parameters, bodyOf(request))
      return reply
        .header('cache-control', 'no-store')
        .type('application/json; charset=utf-8')
        .send(Buffer.from(JSON.stringify(answer)))
    }
    app.route({ ...api.options.route, ...routeOptions, method, url: `/${name}.json`, handler })
  }
  useJsonApiParser(app, api.limits)
  app.setErrorHandler((error, request, reply) => sendError(api, error, request, reply))
  for (const [name, view] of Object.entries(views)) serve('GET', name, view)
  for (const [name, action] of Object.entries(actions)) serve('POST', name, action)
}
