import type { FastifyRequest } from 'fastify'
import { type Api, Call, type Caller } from '../access/call.js'
import type { Manager } from '../database/lazy-manager.js'
import { failure, type JsonApiError } from '../protocol/errors.js'
import type { JsonApiUser } from '../definition/context.js'
import type { AnyRecord, LoadedResource, TableResource } from '../model/model.js'
import { invalidCredentials, isRevoked, mayHaveToken, verifiedToken } from '../access/tokens.js'
import { hasExpired, runningBan, storedBan } from '../model/bans.js'
import { tryToLift } from '../moderation/expired-bans.js'
import { refreshLoadedState } from '../flush/loaded-state.js'
import { storedRecord } from '../cascade/stored-record.js'

export interface Identity extends Caller {
  /** The answer for a banned user. */
  ban?: JsonApiError
}

function banError({ table }: TableResource, user: AnyRecord): JsonApiError | undefined {
  const ban = runningBan(table, user)
  if (!ban) return undefined
  const { reason } = ban
  const [bannedAt, expiresAt] = [ban.bannedAt.toISOString(), ban.expiresAt?.toISOString()]
  return failure(
    'user-banned',
    `This account was banned on ${bannedAt}${expiresAt ? `, until ${expiresAt}` : ''}.${reason ? ` Reason: ${reason}` : ''}`,
    undefined,
    { bannedAt, reason, ...(expiresAt && { expiresAt }) },
  )
}

/**
 * The user's row, from the primary, so that a ban holds on the very next request. No scope or ORM filter
 * applies: those usually depend on who the user turns out to be. A ban whose time is up is lifted first.
 */
async function loadUser(
  call: Call,
  users: TableResource,
  id: unknown,
): Promise<LoadedResource | undefined> {
  if (!['string', 'number', 'bigint'].includes(typeof id)) return undefined
  const { table } = users
  const found = await storedRecord(call, users, String(id), 'without')
  if (!found || !hasExpired(storedBan(table, found.record))) return found
  await tryToLift(call, users, found.id)
  await refreshLoadedState(call, [table], [call.em])
  return storedRecord(call, users, found.id, 'without')
}

export function idOfUser(api: Api, user: JsonApiUser | null): string | null {
  const record = user as AnyRecord | null
  const id = record && api.users ? api.users.id.read(record) : record?.id
  return id == null ? null : String(id)
}

export function guestFor(request: FastifyRequest): Identity {
  return { request, user: null, userId: null }
}

/** True when there is nothing to check. */
export function isPlainlyGuest({ options: { auth } }: Api, request: FastifyRequest): boolean {
  return !auth || (!auth.authenticate && !mayHaveToken(request))
}

/** Finds out who is calling. Credentials that do not hold are a 401, never a guest. */
export async function identify(api: Api, request: FastifyRequest, em: Manager): Promise<Identity> {
  const guest = guestFor(request)
  const { auth } = api.options
  if (!auth || isPlainlyGuest(api, request)) return guest
  const { idClaim = 'sub' } = auth
  const token = auth.authenticate ? undefined : await verifiedToken(api, request, idClaim)
  const given = auth.authenticate ? await auth.authenticate(request) : undefined
  // A falsy answer such as `false` must not pass for a user.
  if (!token && !given && (given as unknown) !== 0) return guest

  const supplied = typeof given === 'object' ? given : null
  const id = token ? token.claims[idClaim] : supplied ? idOfUser(api, supplied) : given
  const users = api.users as TableResource | undefined
  if (!users)
    return {
      request,
      user: supplied ?? ((token?.user ?? { id }) as unknown as JsonApiUser),
      userId: id == null ? null : String(id),
    }

  const found = await loadUser(new Call(api, guest, em, 'primary'), users, id)
  if (!found) throw invalidCredentials(api, 'The account behind these credentials does not exist.')
  if (token && isRevoked(users.table, found.record, token.claims))
    throw invalidCredentials(api, 'The token was revoked. Sign in again.')
  return {
    request,
    user: supplied ?? (found.record as unknown as JsonApiUser),
    userId: found.id,
    ban: banError(users, found.record),
  }
}
