import { Call } from '../access/call.js'
import { ambientManager } from '../database/transaction.js'
import { inTurn, joiningCall } from '../transactions/joining.js'
import { checkKeys, DefinitionError } from '../definition/definition-error.js'
import type { CheckResult, RepairOptions, RepairResult } from '../definition/repair.js'
import type { JobService, SafeDeleteResult } from '../definition/job-service.js'
import { refreshLoadedState } from '../flush/loaded-state.js'
import type { BinFacts, BinResult, Matching, MatchingOptions } from '../definition/changes.js'
import { parseQueryString } from '../protocol/query-string.js'
import { cursorOf } from '../trash/bin/order.js'
import { binMeta, binPage } from '../trash/bin/page.js'
import { isBackwards, parseBinQuery } from '../trash/bin/query.js'
import { actOnMatches, type MatchingAction } from './actions/matching.js'
import { asOneChange } from '../log/changes/change.js'
import { check } from '../repair/check.js'
import { markedTables } from '../repair/faults.js'
import { repair } from '../repair/repair.js'
import { safeDeleteResources } from './delete.js'
import { named, Service } from './service.js'
import { checkReason } from './actions/trashing.js'
import type {
  AccountOptions,
  Ban,
  ChangeResult,
  TrashOptions,
} from '../definition/trash-service.js'
import type { Id, ResourceRef } from '../definition/basic-types.js'
import { hasExpired, runningBan, storedBan } from '../model/bans.js'
import { hasTable, type LoadedResource } from '../model/model.js'
import { NO_RELATED } from '../model/query.js'
import { requireResource } from '../read/run/look-ups.js'
import { liftExpiredBans, tryToLift } from '../moderation/expired-bans.js'
import { revokeTokens } from '../moderation/revocation.js'
import { bannableAccounts } from './actions/banning.js'
import { anonymizeResources } from './actions/anonymizing.js'
import { inContext } from '../orm/context.js'

const ANY_STATE = { trashed: 'any', related: NO_RELATED } as const
const MATCHING_OPTIONS = ['expectedCount', 'dryRun', 'skipConflicts', 'reason', 'quiet']
const REPAIR_OPTIONS = ['dryRun', 'batchSize', 'signal', 'onProgress', 'reason', 'quiet']

/** The service with what a request's `operations` must not have, since it sees past every policy and scope. */
export class ServiceForJobs extends Service implements JobService {
  constructor(private readonly job: Call) {
    super(job)
  }

  async safeDelete(
    reference: ResourceRef<unknown>,
    ids: Id | readonly Id[],
    options: TrashOptions = {},
  ): Promise<SafeDeleteResult> {
    const resource = this.softDeletable(reference)
    return this.logged(resource, (call) =>
      safeDeleteResources(call, resource, named(resource, ids), options),
    )
  }

  async bin(query = ''): Promise<BinResult> {
    const call = joiningCall(this.job)
    const parameters = parseQueryString(query.replace(/^\?/, ''), ['filter', 'page'], [])
    const parsed = await parseBinQuery(call, parameters)
    const { rows, hasMore } = await binPage(call, parsed)
    const facts = await binMeta(call, rows)
    const last = rows.at(-1)
    return {
      rows: rows.map(({ resource, type, id }) => ({
        type,
        id,
        ...(facts.get(resource)?.get(id) as BinFacts),
      })),
      next: last && (hasMore || isBackwards(parsed)) ? cursorOf(last) : null,
    }
  }

  matching(reference: ResourceRef<unknown>, query: string): Matching {
    const resource = this.softDeletable(reference)
    const parameters = parseQueryString(query.replace(/^\?/, ''), ['filter'], [])
    const run = (action: MatchingAction) => async (options: MatchingOptions) => {
      // A misspelt `dryRun` would start a real run.
      checkKeys(`matching().${action}()`, options, MATCHING_OPTIONS)
      return this.logged(resource, (call) =>
        actOnMatches(call, resource, action, parameters, options),
      )
    }
    return { trash: run('trash'), restore: run('restore'), forceDelete: run('forceDelete') }
  }

  check(): Promise<CheckResult> {
    return check(joiningCall(this.job))
  }

  async banOf(userId: Id, { resource }: AccountOptions = {}): Promise<Ban | null> {
    const accounts = bannableAccounts(this.job, resource)
    const call = joiningCall(this.job)
    const read = async (): Promise<LoadedResource> => {
      // An EntityManager of its own, since the host's may hold the account as it was.
      const em = call.em.fork({ keepTransactionContext: true, disableContextResolution: true })
      return requireResource(
        new Call(call.api, call.caller, em),
        accounts,
        String(userId),
        ANY_STATE,
      )
    }
    const account = await read()
    if (!hasExpired(storedBan(accounts.table, account.record)))
      return runningBan(accounts.table, account.record) ?? null
    await inTurn(call, () => tryToLift(call, accounts, account.id))
    await this.refresh(call, [accounts])
    return runningBan(accounts.table, (await read()).record) ?? null
  }

  async anonymize(
    reference: ResourceRef<unknown>,
    ids: Id | readonly Id[],
    options: TrashOptions = {},
  ): Promise<ChangeResult> {
    const resource = this.job.api.registry.get(reference)
    const { type, definition } = resource
    if (!hasTable(resource) || !definition.anonymize)
      throw new DefinitionError(
        `Resource "${type}"`,
        'it does not say what replaces its personal properties. Give it anonymize.',
      )
    const named = [ids].flat().map((id) => ({ type, id: String(id) }))
    return this.logged(resource, async (call) => ({
      counts: await anonymizeResources(call, resource, named, options),
    }))
  }

  async liftExpiredBans(): Promise<number> {
    const call = joiningCall(this.job)
    const lifted = await inTurn(call, () => liftExpiredBans(call))
    if (lifted > 0)
      await this.refresh(
        call,
        [...call.api.registry.resources.values()].filter(({ table }) => table?.ban),
      )
    return lifted
  }

  async revokeTokens(userId: Id, { resource }: AccountOptions = {}): Promise<void> {
    const accounts = bannableAccounts(this.job, resource)
    await this.change(accounts, async (call) => {
      const { id } = await requireResource(call, accounts, String(userId), ANY_STATE)
      await revokeTokens(call, accounts.table, [id])
    })
  }

  async repair(options: RepairOptions = {}): Promise<RepairResult> {
    // A misspelt `dryRun` would start a real run.
    checkKeys('repair()', options, REPAIR_OPTIONS)
    const call = asOneChange(joiningCall(this.job))
    const result = await repair(call, checkReason(options))
    const holders = [inContext(this.job.em), ambientManager(call.em) ?? []].flat()
    if (!options.dryRun) await refreshLoadedState(call, markedTables(call), holders)
    return result
  }
}
