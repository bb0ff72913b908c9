import { authorize } from '../../access/authorize.js'
import { Call } from '../../access/call.js'
import type { Counts, ResourceRef } from '../../definition/basic-types.js'
import type { RestoreResult } from '../../definition/trash-service.js'
import { DefinitionError } from '../../definition/definition-error.js'
import { hasExpired, storedBan } from '../../model/bans.js'
import type { LoadedResource, TableResource } from '../../model/model.js'
import { ruleOf } from '../../model/operations.js'
import { NO_RELATED } from '../../model/query.js'
import { failure } from '../../protocol/errors.js'
import { INSTANT_FORM, parseInstant } from '../../protocol/time.js'
import { checkPrecondition } from '../../read/render/version.js'
import { requireResource } from '../../read/run/look-ups.js'
import { ban, unban } from '../../moderation/bans.js'
import { lockCascadeRoots } from '../../cascade/lock.js'
import { liftExpiredBan } from '../../moderation/expired-bans.js'
import { storedRecord } from '../../cascade/stored-record.js'
import { lockIfAllowed } from '../locking.js'
import { checkReason, type WriteOptions } from './trashing.js'

/** The named resource, or else the users. */
export function bannableAccounts({ api }: Call, reference?: ResourceRef<unknown>): TableResource {
  const accounts = reference === undefined ? api.users : api.registry.get(reference)
  if (accounts?.table?.ban) return accounts as TableResource
  throw accounts
    ? new DefinitionError(
        `Resource "${accounts.type}"`,
        'it has no columns for bans and revoked tokens. Call bannable() on its entity, and migrate.',
      )
    : new DefinitionError(
        'Bans',
        'there is nobody to ban. Set auth.users, and call bannable() on its entity.',
      )
}

async function lockAccount(
  call: Call,
  accounts: TableResource,
  id: string,
  action: 'ban' | 'unban',
  options: WriteOptions,
): Promise<LoadedResource> {
  const rule = ruleOf(accounts, action)
  const account = await lockIfAllowed(call, {
    lock: 'no key update',
    find: (lock) =>
      requireResource(call, accounts, id, { trashed: 'with', related: NO_RELATED, lock }),
    decide: (found) =>
      authorize(call, rule, { record: found.record }, `${action} ${accounts.type} ${found.id}`),
    rules: [rule],
    prepare: () =>
      lockCascadeRoots(call, accounts, [id], { lock: 'no key update', trashed: 'with' }),
  })
  await checkPrecondition(call, account, options.preconditions)
  return account
}

/** Null is a ban for good, and undefined says nothing about the end. */
function checkExpiry({ table, type }: TableResource, given: unknown): Date | null | undefined {
  const refuse = (detail: string): never => {
    throw failure('invalid-value', detail, { pointer: '/meta/expiresAt' })
  }
  if (given == null) return table.ban?.expiresAt ? given : undefined
  if (!table.ban?.expiresAt)
    refuse(`A ban of ${type} cannot end by itself. Leave expiresAt out, and unban when it is time.`)
  const text = given instanceof Date ? given.toJSON() : given
  const expiresAt =
    (typeof text === 'string' ? parseInstant(text) : undefined) ??
    refuse(`expiresAt must be ${INSTANT_FORM}.`)
  if (expiresAt.getTime() <= Date.now()) refuse('expiresAt must be in the future.')
  return expiresAt
}

export async function banAccount(
  call: Call,
  accounts: TableResource,
  id: string,
  options: WriteOptions & { expiresAt?: unknown },
): Promise<Counts> {
  const { table, type } = accounts
  let account = await lockAccount(call, accounts, id, 'ban', options)
  const expiresAt = checkExpiry(accounts, options.expiresAt)
  if (hasExpired(storedBan(table, account.record))) {
    await liftExpiredBan(call, accounts, account.id)
    // An EntityManager of its own, since this one may hold the account as it was.
    const em = call.em.fork({ keepTransactionContext: true, disableContextResolution: true })
    account = (await storedRecord(
      new Call(call.api, call.caller, em),
      accounts,
      account.id,
      'any',
    )) as LoadedResource
  }
  const running = storedBan(table, account.record)
  checkReason(options, !running || expiresAt === undefined)
  // To bring the end forward is to unban, only later.
  if (running && expiresAt && (running.expiresAt === null || expiresAt < running.expiresAt))
    await authorize(
      call,
      ruleOf(accounts, 'unban'),
      { record: account.record },
      `shorten the ban of ${type} ${account.id}`,
    )
  return ban(call, accounts, account, { ...options, expiresAt })
}

export async function unbanAccount(
  call: Call,
  accounts: TableResource,
  id: string,
  options: WriteOptions,
): Promise<RestoreResult> {
  const account = await lockAccount(call, accounts, id, 'unban', options)
  return unban(call, accounts, account, checkReason(options))
}
