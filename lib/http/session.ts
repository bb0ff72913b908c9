import type { FastifyRequest, preHandlerHookHandler } from 'fastify'
import { guestFor, identify, type Identity, isPlainlyGuest } from './authenticate.js'
import type { Api } from '../access/call.js'
import { LazyManager, type Manager } from '../database/lazy-manager.js'
import type { Awaitable } from '../definition/basic-types.js'
import { blankFork } from '../orm/versions.js'
import { inOwnContext } from '../orm/context.js'

export interface Session {
  em: Manager
  identity: Identity
}

/** Not a WeakMap by request: a session refers to its request, and such entries outlive the young generation's collections. */
const SESSIONS = Symbol('jsonapi.sessions')

type Holder = FastifyRequest & { [SESSIONS]?: Map<Api, Awaitable<Session>> }

function ownManager({ options: { orm } }: Api): Manager {
  const blank = blankFork(orm.em)
  return blank ? new LazyManager(blank) : orm.em.fork()
}

async function open(api: Api, request: FastifyRequest): Promise<Session> {
  const { em: supply } = api.options
  const em = supply ? inOwnContext(await supply(request)) : ownManager(api)
  return { em, identity: await identify(api, request, em) }
}

/**
 * The request's EntityManager and caller, or a promise while they are not known yet.
 * The user is loaded once, however many hooks and handlers ask.
 */
export function sessionOf(api: Api, request: FastifyRequest): Awaitable<Session> {
  const sessions = ((request as Holder)[SESSIONS] ??= new Map<Api, Awaitable<Session>>())
  const known = sessions.get(api)
  if (known) return known
  const session =
    !api.options.em && isPlainlyGuest(api, request)
      ? { em: ownManager(api), identity: guestFor(request) }
      : open(api, request)
  sessions.set(api, session)
  return session
}

export async function refuseBanned(api: Api, request: FastifyRequest): Promise<void> {
  const { identity } = await sessionOf(api, request)
  if (identity.ban && !request.routeOptions.config.allowBanned) throw identity.ban
}

/** The same as a hook, which a guest passes without a promise. */
export function banGuard(api: Api): preHandlerHookHandler {
  return (request, _reply, done) => {
    if (sessionOf(api, request) instanceof Promise)
      refuseBanned(api, request).then(
        () => done(),
        // Fastify would take a falsy reason for success.
        (error?: Error) => done(error || new Error('The authentication failed without a reason.')),
      )
    else done()
  }
}
