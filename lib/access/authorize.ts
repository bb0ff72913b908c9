import { isDeepStrictEqual } from 'node:util'
import type { Api, Call } from './call.js'
import { allows } from './visibility.js'
import type { ErrorSource } from '../protocol/documents.js'
import { JsonApiError, problem } from '../protocol/errors.js'
import type { Context } from '../definition/context.js'
import type { Rule } from '../definition/resource/callbacks.js'

export function challenge(api: Api): string {
  return api.options.auth?.challenge ?? 'Bearer'
}

/** 401 for a guest who could sign in, and 403 otherwise. `deed` completes "You may not …". */
export function refusal(call: Call, deed: string, source?: ErrorSource): JsonApiError {
  if (call.caller.user || !call.api.options.auth)
    return new JsonApiError(problem('forbidden', `You may not ${deed}.`, source))
  return new JsonApiError(
    problem('unauthenticated', `A guest may not ${deed}. Sign in first.`, source),
    { headers: { 'www-authenticate': challenge(call.api) } },
  )
}

/** What each synchronous rule allowed during a call's unlocked look, in order. */
const looks = new WeakMap<Call, { underWay: boolean; allowed: Map<unknown, object[]> }>()

/**
 * Runs decisions that will be made again under a lock. A synchronous rule is not asked the second time if it would
 * be given the same; an asynchronous one is, since it may read other rows.
 */
export async function decideAhead(call: Call, decide: () => Promise<void>): Promise<void> {
  const look = { underWay: true, allowed: new Map() }
  looks.set(call, look)
  await decide().finally(() => (look.underWay = false))
}

function isSameAgain(before: { record?: unknown } | undefined, now: { record?: unknown }): boolean {
  // A store may hand out one object twice, and change it in between.
  return before !== undefined && before.record !== now.record && isDeepStrictEqual(before, now)
}

export async function authorize<Extra extends object>(
  call: Call,
  rule: Rule<Context & Extra> | undefined,
  extra: Extra,
  deed: string,
  source?: ErrorSource,
): Promise<void> {
  const look = looks.get(call)
  const earlier = look?.allowed.get(rule) ?? []
  if (!look?.underWay && isSameAgain(earlier.shift(), extra)) return
  const answer = allows(call, rule, extra)
  if (answer === true && look?.underWay) {
    earlier.push(extra)
    look.allowed.set(rule, earlier)
  }
  if (!(await answer)) throw refusal(call, deed, source)
}
