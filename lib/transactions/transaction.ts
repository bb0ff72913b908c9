// Runs a write in a transaction, and again when another attempt can succeed.
import { setTimeout as sleep } from 'node:timers/promises'
import type { EntityManager } from '@mikro-orm/postgresql'
import { Call } from '../access/call.js'
import { sqlState, unavailable } from '../database/database-errors.js'
import { LockWait } from '../database/lock-waits.js'
import { Transaction } from '../database/transaction.js'
import { lockWaits, publish, retries, type RetryEvent } from '../definition/metrics.js'
import { sql, type Runnable } from '../sql/sql.js'
import { attempt, type Committed, type Work } from './attempt.js'
import { handlerTimeoutOf } from './interruptions.js'
import { isOnCitus } from '../database/citus/tables.js'
import { limitWorkers } from '../database/citus/workers.js'

const MAX_ATTEMPTS = 8
const DEADLOCK = '40P01'
const SERIALIZATION_FAILURE = '40001'

/** Thrown when another transaction won a race that a fresh attempt will see. */
export class LostRace extends Error {}

/** The innermost call whose transaction the EntityManager works in, also through a fork or a savepoint of the host's. */
export function callBehind(em: EntityManager): Call | undefined {
  return Transaction.joinedBy(em)?.attached(Call)
}

/** The call that opened a transaction with this very EntityManager. */
export function callOwning(em: EntityManager): Call | undefined {
  return Transaction.of(em)
    ?.find(({ ownManager }) => ownManager === em)
    ?.attached(Call)
}

/** Undefined if another attempt would fail the same way. Locks and the snapshot belong to the outermost transaction. */
function retryCause(error: unknown, isOutermost: boolean): RetryEvent['cause'] | undefined {
  if (error instanceof LostRace) return 'lost-race'
  if (!isOutermost) return undefined
  if (sqlState(error) === DEADLOCK) return 'deadlock'
  return sqlState(error) === SERIALIZATION_FAILURE ? 'serialization' : undefined
}

/** Publishes a wait that cut an attempt short. `outlasting` is false for any other failure. */
async function reportingWait(
  { caller: { request } }: Call,
  started: number,
  outlasting: Promise<boolean>,
): Promise<boolean> {
  const report = (timedOut: boolean): void =>
    publish(lockWaits, { duration: performance.now() - started, timedOut }, request)
  const waited = await outlasting.catch((error: unknown) => {
    report(true)
    throw error
  })
  if (!waited) return false
  report(false)
  publish(retries, { cause: 'lock-wait' }, request)
  return true
}

/** Runs a locking read in a transaction of its own, and rejects if it would have to wait. */
function probeLock(outer: Call, statement: Runnable): Promise<unknown> {
  return attempt(outer, {
    async setUp({ db }) {
      if (isOnCitus(db.em)) await limitWorkers(db, 1)
      else await db.run(sql`select set_config('lock_timeout', '1', true)`)
    },
    run: ({ db }) => db.run(statement),
  })
}

/** `wait` is undefined in a savepoint. */
async function keepTrying<T>(
  outer: Call,
  run: (call: Call) => Promise<T>,
  wait: LockWait | undefined,
): Promise<Committed<T>> {
  let root: Transaction | undefined
  let metStaleStatement = false
  const work: Work<T> = {
    async setUp({ db }, transaction) {
      root = transaction.root
      if (metStaleStatement) root.preparedStatements = 'avoided'
      if (wait) await transaction.attach(wait).setLockTimeout(db)
    },
    run: (call) => (wait ? wait.limited(() => run(call)) : run(call)),
  }
  const probe = (statement: Runnable): Promise<unknown> => probeLock(outer, statement)
  let collisions = 0
  for (;;) {
    const started = performance.now()
    try {
      return await attempt(outer, work)
    } catch (error) {
      if (wait && handlerTimeoutOf(outer)) throw error
      if (!wait) Transaction.joinedBy(outer.em)?.attached(LockWait)?.noteSavepointFailure(error)
      if (wait && (await reportingWait(outer, started, wait.outlast(error, probe)))) continue
      const isStale: boolean =
        root?.preparedStatements === 'failed' && !metStaleStatement && root.state !== 'committed'
      const cause = isStale ? 'stale-statement' : retryCause(error, wait !== undefined)
      if (!cause) throw error
      if (++collisions === MAX_ATTEMPTS)
        throw unavailable('The request kept colliding with others. Try again shortly.', error)
      metStaleStatement ||= isStale
      publish(retries, { cause }, outer.caller.request)
      await sleep(Math.random() * 5 * 2 ** collisions)
    }
  }
}

/** Runs the work whole or not at all, in a savepoint when a transaction is open, and again when it loses a race. */
export async function transact<T>(outer: Call, work: (call: Call) => Promise<T>): Promise<T> {
  const { em } = outer.db
  const wait = em.isInTransaction() ? undefined : new LockWait(em, outer.api.limits.lockTimeout)
  const { result, transaction } = await keepTrying(outer, work, wait).finally(() => wait?.end())
  await transaction.runCallbacks()
  return result
}
