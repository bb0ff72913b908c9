import type { Call } from '../access/call.js'
import { visible } from '../access/visibility.js'
import { expireCatalog } from '../database/catalog/catalog.js'
import { exceededServerLimit, sqlState } from '../database/database-errors.js'
import { checkDeferred } from '../database/deferred-constraints.js'
import { LockWait } from '../database/lock-waits.js'
import { Transaction } from '../database/transaction.js'
import { transact } from '../transactions/transaction.js'
import type { PurgeOptions, PurgeResult } from '../definition/trash-service.js'
import type { TableResource } from '../model/model.js'
import { NO_RELATED } from '../model/query.js'
import { JsonApiError, throwAny } from '../protocol/errors.js'
import { ROW } from '../sql/row-alias.js'
import { findResources } from '../read/run/look-ups.js'
import { allOf, and, type Condition, raw, sql, TRUE } from '../sql/sql.js'
import { lockCascades } from '../cascade/lock.js'
import { unmeasured } from '../cascade/state.js'
import { addCounts } from '../cascade/tally.js'
import { allObstacles, findObstacles } from '../erase/decision/obstacles.js'
import { planRemoval } from '../erase/decision/plan.js'
import { Removal } from '../erase/decision/removal.js'
import { forceDelete, withoutJit } from '../erase/force-delete.js'
import { isDue } from '../cascade/retention.js'
import { rehearseUnseenRows } from '../erase/unseen-rows.js'
import { compareId, keyOrder } from '../sql/keys.js'
import { Rehearsal } from './rehearsal.js'
import { anonymize, refuseProtected } from '../privacy/anonymize.js'
import { anonymizedInTrash } from '../privacy/anonymize-on-expiry.js'
import { dropOldEntries } from './log-retention.js'
import { clearsOnErasure } from '../erase/log-clearing.js'

const DEFAULT_BATCH_SIZE = 500
const MAX_LISTED = 1000

/** One purge, over all its resources and batches. */
interface Run {
  now: Date
  options: PurgeOptions
  /** Present in a dry run, for the resources that lose rows. */
  rehearsal: Rehearsal | undefined
  /** Set after a commit has failed, so that the rows at fault fail before it. */
  checksDeferred?: boolean
}

export function isBatchSize(size: number | undefined): boolean {
  return size === undefined || (Number.isSafeInteger(size) && size >= 1)
}

function isAnonymized({ softDelete }: TableResource): boolean {
  return softDelete?.onExpiry === 'anonymize'
}

/** Whether the error says something about the rows, as a hook's, a trigger's or a timeout does, and not about the database's state. */
function concernsRows(error: unknown): boolean {
  if (exceededServerLimit(error)) return true
  if (error instanceof JsonApiError) return error.statusCode < 500
  return !/^(08|25|40|5[3578])...$/.test(sqlState(error))
}

function whyBlocked({ api, caller }: Call, type: string, id: string, error: unknown): string {
  const isTooMuch = exceededServerLimit(error)
  if (error instanceof JsonApiError && !isTooMuch) return error.message
  const log = caller.request?.log ?? api.log
  log.error({ err: error, type, id }, 'a row could not be purged')
  return isTooMuch
    ? 'Removing it passed a limit of the database, such as statement_timeout or lock_timeout. The server log has the error.'
    : 'A hook or the database failed on it. The server log has the error.'
}

/** Removes the rows together, or in a dry run finds that it could. Throws, with nothing changed, when it cannot. */
async function removeTogether(
  outer: Call,
  resource: TableResource,
  ids: string[],
  { now, options, rehearsal, checksDeferred }: Run,
  optimistic: boolean,
): Promise<PurgeResult> {
  const counts = await transact(outer, async (call) => {
    if (rehearsal) {
      const whole = await Removal.of(call.db, resource.table, ids)
      const removal = await whole.narrowed(call.db)
      const obstacles = await allObstacles(call, removal, {
        purgeAt: now,
        goneAmong: rehearsal.goneAmong,
      })
      throwAny(await findObstacles(call, removal, obstacles))
      await rehearseUnseenRows(call, removal)
      rehearsal.note(ids, false)
      return { [resource.type]: ids.length }
    }
    if (options.dryRun) {
      await refuseProtected(call, resource, ids)
      return { [resource.type]: ids.length }
    }
    // One of them may have gone with an earlier half's cascade.
    const roots = await findResources(call, resource, ids, { trashed: 'only', related: NO_RELATED })
    if (roots.length === 0) return {}
    if (isAnonymized(resource)) return anonymize(call, resource, roots, options)
    const removed = await forceDelete(call, resource, roots, options, { purgeAt: now, optimistic })
    if (checksDeferred) await checkDeferred(call.db)
    return removed
  })
  return { counts, blocked: [] }
}

/** Purges the rows together, or, when something refuses, each half on its own until the blocked rows stand alone. */
async function purgeRows(
  call: Call,
  resource: TableResource,
  ids: string[],
  run: Run,
  optimistic = false,
): Promise<PurgeResult> {
  try {
    return await removeTogether(call, resource, ids, run, optimistic)
  } catch (error) {
    const mustStartOver = Transaction.of(call.em)?.attached(LockWait)?.mustStartOver
    if (mustStartOver || !concernsRows(error)) throw error
    const [id = ''] = ids
    if (ids.length === 1) {
      if (optimistic) return purgeRows(call, resource, ids, run)
      run.rehearsal?.note(ids, true)
      const { type } = resource
      return { counts: {}, blocked: [{ type, id, detail: whyBlocked(call, type, id, error) }] }
    }
    const half = Math.ceil(ids.length / 2)
    const result = await purgeRows(call, resource, ids.slice(0, half), run)
    const rest = await purgeRows(call, resource, ids.slice(half), run)
    addCounts(result.counts, rest.counts)
    return { counts: result.counts, blocked: [...result.blocked, ...rest.blocked] }
  }
}

/** The rows that a purge at that time would take on. */
async function expiredRows(call: Call, resource: TableResource, now: Date): Promise<Condition> {
  const due = allOf([await visible(call, resource, 'only'), isDue(call.em, resource, now)])
  if (!isAnonymized(resource)) return due
  const done = anonymizedInTrash(call, resource.table)
  return allOf([due, (alias) => sql`not ${done(alias)}`])
}

/** One transaction. Rows that another instance is purging are locked, and so passed over. */
function purgeBatch(
  outer: Call,
  resource: TableResource,
  after: string | undefined,
  run: Run,
): Promise<(PurgeResult & { last: string }) | undefined> {
  const { table } = resource
  const { now, options, rehearsal } = run
  const key = raw(table.key.at(ROW))
  return transact(outer, async (call) => {
    await (options.dryRun ? withoutJit(call) : lockCascades(call, table))
    const where = and([
      (await expiredRows(call, resource, now))(ROW),
      after === undefined ? TRUE : compareId(table.key, ROW, '>', after),
      rehearsal ? sql`not ${unmeasured(rehearsal.goneBeforeItsTurn(ROW))}` : TRUE,
    ])
    const { rows } = await call.db.run(sql`
      select ${key}::text as text from ${call.db.table(table.meta)} ${raw(ROW)} where ${where}
      order by ${keyOrder(table.key, ROW)} limit ${options.batchSize ?? DEFAULT_BATCH_SIZE}
      ${raw(options.dryRun ? '' : `for update of ${ROW} skip locked`)}`)
    const ids = rows.map(([id]) => String(id))
    const last = ids.at(-1)
    if (last === undefined) return undefined
    await rehearsal?.beginBatch(call, ids)
    // The log is cleared in a statement of its own, for which the rows must be locked.
    const optimistic = !options.dryRun && !isAnonymized(resource) && !clearsOnErasure(call)
    return {
      ...(await purgeRows(call, resource, ids, run, optimistic)),
      last,
    }
  })
}

/** A deferred constraint refuses the whole batch at its commit, which must not end the purge. */
async function commitBatch(
  call: Call,
  resource: TableResource,
  after: string | undefined,
  run: Run,
): ReturnType<typeof purgeBatch> {
  try {
    return await purgeBatch(call, resource, after, run)
  } catch (error) {
    const failedAtCommit = sqlState(error) && concernsRows(error) && !exceededServerLimit(error)
    if (call.em.isInTransaction() || !failedAtCommit) throw error
    return purgeBatch(call, resource, after, { ...run, checksDeferred: true })
  }
}

async function rehearsalFor(
  call: Call,
  resources: readonly TableResource[],
): Promise<Rehearsal | undefined> {
  const tables = resources.filter((each) => !isAnonymized(each)).map(({ table }) => table)
  return tables.length > 0 ? new Rehearsal(await planRemoval(call.db, tables)) : undefined
}

async function beginResource(call: Call, resource: TableResource, run: Run): Promise<Run> {
  if (isAnonymized(resource)) return { ...run, rehearsal: undefined }
  run.rehearsal?.begin(resource.table, await expiredRows(call, resource, run.now))
  return run
}

/** Removes for good the rows whose retention has passed, with their cascades, or anonymizes them. A dry run may look ahead to another `now`. */
export async function purge(
  call: Call,
  resources: readonly TableResource[],
  options: PurgeOptions,
  now = new Date(),
): Promise<PurgeResult> {
  if (!isBatchSize(options.batchSize))
    throw new RangeError('batchSize must be a whole number from 1 up.')
  // Nobody watches a purge, so it must know of a key that was added a moment ago.
  expireCatalog(call.db)
  const rehearsal = options.dryRun ? await rehearsalFor(call, resources) : undefined
  const result: PurgeResult = { counts: {}, blocked: [] }
  for (const resource of resources) {
    const run = await beginResource(call, resource, { now, options, rehearsal })
    let after: string | undefined
    while (!options.signal?.aborted) {
      const batch = await commitBatch(call, resource, after, run)
      if (!batch) break
      after = batch.last
      if (!isAnonymized(resource)) addCounts(result.counts, batch.counts)
      else if (Object.keys(batch.counts).length > 0)
        addCounts((result.anonymized ??= {}), batch.counts)
      result.blocked.push(...batch.blocked.slice(0, MAX_LISTED - result.blocked.length))
      await options.onProgress?.(structuredClone(result))
    }
  }
  // The log is no resource's, so only a job's purge of everything covers it.
  if (call.trusted && !options.resources && !options.dryRun && !options.signal?.aborted)
    await dropOldEntries(call, options.signal).catch((error: unknown) => {
      if (!exceededServerLimit(error)) throw error
      call.api.log.error({ err: error }, 'the old entries of the audit log could not be dropped')
    })
  if (!rehearsal) return result
  const counts = await transact(call, (inner) =>
    withoutJit(inner).then(() => rehearsal.count(inner)),
  )
  return { ...result, counts }
}
