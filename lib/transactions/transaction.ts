import { setTimeout as sleep } from 'node:timers/promises'
import { FlushMode, IsolationLevel, TransactionContext } from '@mikro-orm/core'
import type { EntityManager } from '@mikro-orm/postgresql'
import { joinedTransactions, ownTransactions, takeCallbacks } from '../database/after-commit.js'
import { Call, type Caller } from '../access/call.js'
import {
  isLostStatement,
  isStalePlan,
  orUnavailable,
  poolExhausted,
  sqlState,
  unavailable,
} from '../database/database-errors.js'
import {
  allowHolding,
  type Holding,
  throwIfFailed,
} from '../database/statements/held-statements.js'
import { LockWait } from '../database/lock-waits.js'
import { after } from '../database/statements/time-limits.js'
import { sql, type Runnable } from '../sql/sql.js'
import { holdingBegin } from '../orm/connections/pg-outbox.js'
import { hasQueuedWrites, hostHearsFlushes } from '../orm/flushes.js'
import {
  beginTransaction,
  commitUnflushed,
  hasCustomWrites,
  type Statement,
  withConnection,
} from '../orm/versions.js'
import { type LockWaitEvent, lockWaits, retries, type RetryEvent } from '../definition/metrics.js'

const MAX_ATTEMPTS = 8
const FAILED_TRANSACTION = '25P02'
const DEADLOCK = '40P01'
const SERIALIZATION_FAILURE = '40001'

/** Thrown when another transaction won a race that a fresh attempt will see. */
export class LostRace extends Error {}

function begin(em: EntityManager, timeout: number): Promise<void> {
  return new Promise((resolve, reject) => {
    let abandoned = false
    const waiting = after(timeout, () => {
      abandoned = true
      reject(poolExhausted(timeout))
    })
    // A cascade relies on each statement seeing what has committed since the last, whatever the database's default.
    const isolation = defaultsToReadCommitted.has(em.config)
      ? {}
      : { isolationLevel: IsolationLevel.READ_COMMITTED }
    const ctx = em.getTransactionContext<unknown>()
    const begun = ctx
      ? beginTransaction(em, { ctx })
      : holdingBegin(timeout, () => beginTransaction(em, isolation))
    begun
      .then(() => (abandoned ? em.rollback() : resolve()))
      .catch((error: unknown) => reject(orUnavailable(error)))
      .finally(() => clearTimeout(waiting))
  })
}

/** The ORM configurations whose database was seen to default to READ COMMITTED, which saves saying so each time. */
export const defaultsToReadCommitted = new WeakSet<object>()

/** Who is behind the EntityManager of a transaction, for the audit entry of an `em.remove()` in it. */
export const callerIn = new WeakMap<object, Pick<Caller, 'user' | 'userId'>>()

const callOf = new WeakMap<object, Call>()

/** The innermost call whose transaction the EntityManager works in, also through a fork or a savepoint of the host's. */
export function callBehind(em: EntityManager): Call | undefined {
  return joinedTransactions(em)
    .map((transaction) => callOf.get(transaction))
    .find(Boolean)
}

const CHECK: Statement = {
  text: 'select',
  values: [],
  rowMode: 'array',
  isOurs: true,
  onlyInDoubt: true,
}

function needsFlush(em: EntityManager): boolean {
  const holdsEntities = em.getUnitOfWork().getIdentityMap().values().length > 0
  return holdsEntities || hasQueuedWrites(em) || hostHearsFlushes(em) || hasCustomWrites(em)
}

/**
 * PostgreSQL answers the COMMIT of a failed transaction with a rollback and no error. Any other statement
 * is refused, which keeps a hook that swallowed a database error from having a lost write acknowledged.
 */
async function commit(em: EntityManager, holding: Holding | undefined): Promise<void> {
  try {
    if (holding)
      await withConnection(em, em.getConnection('write'), (connection) => connection.query(CHECK))
    throwIfFailed(holding)
    await (needsFlush(em) ? em.commit() : commitUnflushed(em))
  } catch (error) {
    throwIfFailed(holding)
    throw orUnavailable(error)
  }
}

interface Committed<T> {
  result: T
  runCallbacks(): Promise<void>
}

async function attempt<T>(outer: Call, work: (call: Call) => Promise<T>): Promise<Committed<T>> {
  // Flushing on queries would write half-applied changes from inside a validator or hook.
  const em = outer.db.em.fork({
    keepTransactionContext: true,
    disableContextResolution: true,
    disableTransactions: false,
    flushMode: FlushMode.COMMIT,
  })
  const outermost = !em.isInTransaction()
  await begin(em, outer.api.limits.connectionTimeout)
  const transaction = em.getTransactionContext() as object
  ownTransactions.add(transaction)
  callerIn.set(em, { user: outer.caller.user, userId: outer.caller.userId })
  callOf.set(transaction, outer)
  const holding = outermost ? allowHolding(transaction) : undefined
  try {
    // The context makes the host's global EntityManager join too, so that no hook waits for a second connection.
    const result = await TransactionContext.create(em, async () => {
      const value = await work(new Call(outer.api, outer.caller, em))
      await commit(em, holding)
      return value
    })
    return { result, runCallbacks: takeCallbacks(transaction) }
  } catch (error) {
    if (em.isInTransaction()) await em.rollback().catch(() => undefined)
    // Behind a held statement that failed, the ORM's own hear only that the transaction has.
    if (sqlState(error) === FAILED_TRANSACTION) throwIfFailed(holding)
    throw error
  } finally {
    // Knex's transaction lasts until a full collection, and must not keep the whole request with it.
    callOf.delete(transaction)
  }
}

/** By outermost transaction. */
const waitIn = new WeakMap<object, LockWait>()

function retryCause(error: unknown): RetryEvent['cause'] {
  if (error instanceof LostRace) return 'lost-race'
  if (sqlState(error) === DEADLOCK) return 'deadlock'
  return sqlState(error) === SERIALIZATION_FAILURE ? 'serialization' : 'stale-statement'
}

/** Publishes a wait that cut an attempt short. `outlasting` is false for any other failure. */
async function reportingWait(started: number, outlasting: Promise<boolean>): Promise<boolean> {
  const report = (timedOut: boolean): void =>
    lockWaits.publish({ duration: performance.now() - started, timedOut } satisfies LockWaitEvent)
  const waited = await outlasting.catch((error: unknown) => {
    report(true)
    throw error
  })
  if (!waited) return false
  report(false)
  retries.publish({ cause: 'lock-wait' } satisfies RetryEvent)
  return true
}

/** `wait` is undefined in a savepoint: locks and the snapshot belong to the outermost transaction, so only its owner can start over. */
async function keepTrying<T>(
  outer: Call,
  work: (call: Call) => Promise<T>,
  wait: LockWait | undefined,
): Promise<Committed<T>> {
  const probe = (statement: Runnable): Promise<unknown> =>
    attempt(outer, async ({ db }) => {
      await db.rows(sql`select set_config('lock_timeout', '1', true)`)
      await db.run(statement)
    })
  let collisions = 0
  for (;;) {
    const started = performance.now()
    try {
      return await attempt(outer, (call) => {
        if (!wait) return work(call)
        waitIn.set(call.em.getTransactionContext() as object, wait)
        return wait.limited(call.db, () => work(call))
      })
    } catch (error) {
      if (!wait) waitIn.get(joinedTransactions(outer.em).at(-1) ?? {})?.noteSavepointFailure(error)
      if (wait && (await reportingWait(started, wait.outlast(error, probe)))) continue
      const state = sqlState(error)
      const conflict = wait && (state === DEADLOCK || state === SERIALIZATION_FAILURE)
      if (
        !conflict &&
        !(error instanceof LostRace) &&
        !isStalePlan(error) &&
        !isLostStatement(error)
      )
        throw error
      if (++collisions === MAX_ATTEMPTS)
        throw unavailable('The request kept colliding with others. Try again shortly.', error)
      retries.publish({ cause: retryCause(error) } satisfies RetryEvent)
      await sleep(Math.random() * 5 * 2 ** collisions)
    }
  }
}

/** Runs the work whole or not at all, in a savepoint when a transaction is open, and again when it loses a race. */
export async function transact<T>(outer: Call, work: (call: Call) => Promise<T>): Promise<T> {
  const { em } = outer.db
  const wait = em.isInTransaction() ? undefined : new LockWait(em, outer.api.limits.lockTimeout)
  const { result, runCallbacks } = await keepTrying(outer, work, wait).finally(() => wait?.end())
  await runCallbacks()
  return result
}
