import type { EntityManager } from '@mikro-orm/postgresql'
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { idOfUser } from './authenticate.js'
import { revocationStamp, stamping } from '../access/tokens.js'
import type { Route } from '../endpoints/routes.js'
import { ServiceForJobs } from '../write/job-service.js'
import { type Api, Call } from '../access/call.js'
import type { Answer } from '../definition/answer.js'
import type { Context, JsonApiUser } from '../definition/context.js'
import type { Id } from '../definition/basic-types.js'
import type { TrashService } from '../definition/trash-service.js'
import { DefinitionError } from '../definition/definition-error.js'
import type { JobService } from '../definition/job-service.js'
import type { AnyRecord } from '../model/model.js'
import { callFor, sendFromHost } from './mount.js'

/** What the plugin adds to the host, as `app.jsonapi`. */
export interface JsonApi {
  /** Another registration, by its whole prefix. `app.jsonapi` itself is the first. */
  at(prefix: string): JsonApi
  /**
   * Trash, restore, erase and ban for jobs. No policy or scope applies; the ORM's filters do.
   * It joins the transaction of `em`, and `actor` goes to the audit log.
   *
   * @example
   * await app.jsonapi.service({ em, actor: user }).trash('posts', 7, { reason: 'Spam' })
   */
  service(options?: { em?: EntityManager; actor?: JsonApiUser | Id }): TrashService
  /**
   * The caller, EntityManager and operations of a request to one of your own routes. It throws 401 for bad
   * credentials, but neither refuses a banned user nor runs `hooks.request`.
   */
  context(request: FastifyRequest): Promise<Context>
  /** Sends an answer from `respond` in one of the host's own routes. */
  send(reply: FastifyReply, answer: Answer): Promise<FastifyReply>
  /**
   * What to sign for a user: their id, and a stamp that tells a token from before a ban from one after it. Give it the
   * whole entity, not its JSON. A token without the stamp, `rev`, must have an `iat` in a later second than the ban;
   * an unban requested with such a token waits out that second, so that a login straight after works. The service's
   * unban does not wait.
   *
   * @example
   * app.jwt.sign(app.jsonapi.tokenClaims(user))
   */
  tokenClaims(user: object): Record<string, string | number>
}

/** `app.jsonapi` itself. It is a type apart, so that a stand-in for `JsonApi` needs no `check` or `repair`. */
export interface JsonApiDecorator extends JsonApi {
  /** Another registration, by its whole prefix. */
  at(prefix: string): JsonApiDecorator
  /** Trash, restore, erase, ban, check and repair for jobs; see {@link JsonApi.service}. */
  service(options?: Parameters<JsonApi['service']>[0]): JobService
}

declare module 'fastify' {
  interface FastifyInstance {
    jsonapi: JsonApiDecorator
  }
  interface FastifyContextConfig {
    /** Lets a banned user through, for an appeal. */
    allowBanned?: boolean
  }
}

/** One registration, as the optional parts see it. */
export interface Registration {
  api: Api
  routes: readonly Route[]
}

const registrations = new WeakMap<JsonApi, Registration & { siblings: JsonApiDecorator[] }>()

function trimmed(prefix: string): string {
  return prefix.replace(/\/+$/, '')
}

export function registrationsOf(app: FastifyInstance): Registration[] {
  return (registrations.get(app.jsonapi)?.siblings ?? []).map(
    (each) => registrations.get(each) as Registration,
  )
}

/** The registration with this prefix, or the first. `user` names who is asking, for the message. */
export function registrationOf(app: FastifyInstance, user: string, prefix?: string): Registration {
  if (!app.hasDecorator('jsonapi'))
    throw new DefinitionError(
      user,
      'it needs the main plugin. Register fastify-jsonapi-softdelete first.',
    )
  return registrations.get(
    prefix === undefined ? app.jsonapi : app.jsonapi.at(prefix),
  ) as Registration
}

export function decorate(
  app: FastifyInstance,
  api: Api,
  routes: readonly Route[],
): JsonApiDecorator {
  const siblings = registrations.get(app.jsonapi)?.siblings ?? []
  const jsonapi: JsonApiDecorator = {
    at(prefix) {
      const prefixes = siblings.map((each) => registrations.get(each)?.api.prefix)
      const found = siblings[prefixes.indexOf(trimmed(prefix))]
      if (!found)
        throw new DefinitionError(
          `The prefix "${prefix}"`,
          `no API is registered there. Use one of: ${prefixes.map((each) => `"${each}"`).join(', ')}.`,
        )
      return found
    },
    service({ em, actor } = {}) {
      const user = typeof actor === 'object' ? actor : null
      const userId = user ? idOfUser(api, user) : actor == null ? null : String(actor)
      return new ServiceForJobs(
        new Call(api, { request: undefined, user, userId }, em ?? api.options.orm.em),
      )
    },
    context: async (request) => (await callFor(api, request)).context,
    send: (reply, answer) => sendFromHost(api, reply, answer),
    tokenClaims(user) {
      const id = idOfUser(api, user as JsonApiUser)
      if (id === null) throw new TypeError('tokenClaims needs a user that has been saved.')
      const table = api.users?.table
      stamping.add(api)
      return {
        [api.options.auth?.idClaim ?? 'sub']: id,
        ...(table?.ban && { rev: revocationStamp(table, user as AnyRecord) }),
      }
    },
  }
  siblings.push(jsonapi)
  registrations.set(jsonapi, { api, routes, siblings })
  if (!app.hasDecorator('jsonapi')) app.decorate('jsonapi', jsonapi)
  return jsonapi
}
