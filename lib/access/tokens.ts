import { setTimeout as sleep } from 'node:timers/promises'
import { Utils } from '@mikro-orm/core'
import type { FastifyRequest } from 'fastify'
import type { Api } from './call.js'
import { JsonApiError, problem } from '../protocol/errors.js'
import type { AnyRecord } from '../model/model.js'
import { hasExpired, storedBan } from '../model/bans.js'
import type { BanColumns, Table } from '../model/table.js'
import { challenge } from './authorize.js'

interface Jwt {
  jwtVerify(): Promise<AnyRecord>
  jwtDecode(options: object): Promise<AnyRecord>
  cookies?: Record<string, string | undefined>
  unsignCookie(value: string): { valid: boolean }
  server: {
    jwt: {
      cookie?: { cookieName: string; signed?: boolean }
      options?: { verify?: { extractToken?: unknown; onlyCookie?: boolean } }
    }
  }
}

export interface Token {
  claims: AnyRecord
  /** What the host's @fastify/jwt makes of the claims, which `formatUser` changes. */
  user: AnyRecord
}

/** The stamp for a record that does not say whether its user was ever banned. */
const UNKNOWN = 'unknown'

/** Requests whose token was signed without `tokenClaims`. */
const unstamped = new WeakSet<FastifyRequest>()

/** The APIs whose host is known to sign `tokenClaims`. */
export const stamping = new WeakSet<Api>()

export function invalidCredentials(api: Api, detail: string, cause?: unknown): JsonApiError {
  const header = challenge(api) === 'Bearer' ? 'Bearer error="invalid_token"' : challenge(api)
  return new JsonApiError(problem('invalid-token', detail, { header: 'Authorization' }), {
    headers: { 'www-authenticate': header },
    cause,
  })
}

/** Where the host takes its tokens from elsewhere, the Authorization header may be meant for a proxy in front of it. */
function sendsTokenInHeader(request: FastifyRequest): boolean {
  const { authorization } = request.headers
  const { cookie, options } = (request as unknown as Jwt).server.jwt
  if (authorization === undefined || options?.verify?.onlyCookie) return false
  const hasOtherSource = Boolean(cookie ?? options?.verify?.extractToken)
  return !(hasOtherSource && /^Basic\s/i.test(authorization))
}

function sendsToken(request: FastifyRequest): boolean {
  const { server, cookies } = request as unknown as Jwt
  const { cookie } = server.jwt
  return sendsTokenInHeader(request) || Boolean(cookie && cookies?.[cookie.cookieName])
}

/** @fastify/jwt 9.0 fails on such a cookie with an error that has no code. */
function sendsForgedCookie(jwt: Jwt): boolean {
  const { cookie } = jwt.server.jwt
  const value = cookie?.signed ? jwt.cookies?.[cookie.cookieName] : undefined
  return value !== undefined && !jwt.unsignCookie(value).valid
}

/** False when the host's @fastify/jwt has nowhere to find one. */
export function mayHaveToken(request: FastifyRequest): boolean {
  const { cookie, options } = (request as unknown as Jwt).server.jwt
  return (
    sendsToken(request) ||
    Boolean(options?.verify?.extractToken ?? (cookie && request.headers.cookie))
  )
}

/** The request's token as the host's @fastify/jwt verifies it; undefined when it carries none. */
export async function verifiedToken(
  api: Api,
  request: FastifyRequest,
  idClaim: string,
): Promise<Token | undefined> {
  const jwt = request as unknown as Jwt
  const sent = sendsToken(request)
  try {
    const user = await jwt.jwtVerify()
    const whole = user[idClaim] !== undefined && user.rev !== undefined
    const claims = whole
      ? user
      : { ...user, ...(await jwt.jwtDecode({ decode: { complete: false } })) }
    if (claims.rev === undefined) unstamped.add(request)
    else stamping.add(api)
    return { claims, user }
  } catch (error) {
    const { code = '' } = error as { code?: string }
    if (!sent && /^FST_JWT_(NO_AUTHORIZATION|BAD_REQUEST)/.test(code)) return undefined
    if (!/^FA?ST_JWT_/.test(code) && !sendsForgedCookie(jwt)) throw error
    throw invalidCredentials(
      api,
      code.endsWith('EXPIRED')
        ? 'The token has expired. Sign in again.'
        : 'The token is not valid. Send Authorization: Bearer <token>.',
      error,
    )
  }
}

/** The stamp that ends the tokens from before that time. It differs from the last one even in a column of whole seconds. */
export function nextStamp({ ban }: Table, user: AnyRecord, time: Date): Date {
  const { property, sqlType } = (ban as BanColumns).revokedAt
  const digits = Number(/\((\d)\)/.exec(sqlType)?.[1] ?? 3)
  const step = 10 ** (3 - Math.min(digits, 3))
  const last = new Date((user[property] as Date | string | null | undefined) ?? 0).getTime()
  return new Date(Math.max(Math.floor(time.getTime() / step) * step, last + step))
}

/** When the user's tokens were last ended. Each token carries it, so an older one no longer matches. */
export function revocationStamp(table: Table, user: AnyRecord): number | typeof UNKNOWN {
  const { ban } = table
  const revokedAt = ban ? (user[ban.revokedAt.property] as Date | string | null | undefined) : null
  // A wrong stamp would lock the user out for good. A new entity lacks the property too, but was never banned.
  if (revokedAt === undefined && !Utils.isEntity(user)) return UNKNOWN
  // A token that is signed between a ban's end and its lifting must outlive the lifting.
  const stored = ban?.expiresAt && storedBan(table, user)
  if (hasExpired(stored)) return nextStamp(table, user, stored.bannedAt).getTime()
  return revokedAt ? new Date(revokedAt).getTime() : 0
}

export function isRevoked(table: Table, user: AnyRecord, claims: AnyRecord): boolean {
  const stamp = revocationStamp(table, user) as number
  if (typeof claims.rev === 'number') return claims.rev !== stamp
  // Without a stamp only whole seconds are known, so a token from the very second of the ban counts as older.
  return stamp > 0 && !(Number(claims.iat) * 1000 > stamp)
}

/**
 * A host that signs no stamp needs the second of the ban to be over before a new token can be told from an old one.
 * The token of whoever lifts the ban shows whether it is such a host.
 */
export async function outwaitBan(
  request: FastifyRequest | undefined,
  bannedAt: Date,
): Promise<void> {
  if (request && unstamped.has(request)) await outwaitSecond(bannedAt)
}

/** The same for a revocation, which has no request to tell by. */
export async function outwaitRevocation(api: Api, revokedAt: Date): Promise<void> {
  const { auth } = api.options
  if (auth && !auth.authenticate && !stamping.has(api)) await outwaitSecond(revokedAt)
}

async function outwaitSecond(time: Date): Promise<void> {
  const over =
    Math.min(Math.floor(time.getTime() / 1000), Math.floor(Date.now() / 1000)) * 1000 + 1000
  while (Date.now() < over) await sleep(over - Date.now())
}
