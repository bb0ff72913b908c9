// One attempt at a piece of work, in a transaction or a savepoint of its own.
import {
  FlushMode,
  IsolationLevel,
  TransactionContext,
  TransactionEventBroadcaster,
} from '@mikro-orm/core'
import type { EntityManager } from '@mikro-orm/postgresql'
import { Call } from '../access/call.js'
import { isReadOnly, orUnavailable, poolExhausted } from '../database/database-errors.js'
import { dropSilentConnections, watchForSilence } from '../database/silence.js'
import { after } from '../database/statements/time-limits.js'
import { Transaction } from '../database/transaction.js'
import { dropUseless } from '../database/useless-connections.js'
import { ignore } from '../orm/connections/pg-client.js'
import { beginTransaction, type PooledConnection, withConnection } from '../orm/versions.js'
import { commit, prepareCommit } from './commit.js'
import { handlerTimeoutOf, unlessInterrupted } from './interruptions.js'

/** The ORM configurations whose database was seen to default to READ COMMITTED, which saves saying so each time. */
export const defaultsToReadCommitted = new WeakSet<object>()

function begin(em: EntityManager, timeout: number): Promise<void> {
  return new Promise((resolve, reject) => {
    let abandoned = false
    const waiting = after(timeout, () => {
      abandoned = true
      reject(poolExhausted(timeout))
      dropSilentConnections(em.getConnection('write'))
    })
    // A cascade relies on each statement seeing what has committed since the last, whatever the database's default.
    const isolation = defaultsToReadCommitted.has(em.config)
      ? {}
      : { isolationLevel: IsolationLevel.READ_COMMITTED }
    const ctx = em.getTransactionContext<unknown>()
    beginTransaction(em, ctx ? { ctx } : isolation)
      .then(() => (abandoned ? em.rollback() : resolve()))
      .catch((error: unknown) => reject(orUnavailable(error)))
      .finally(() => clearTimeout(waiting))
  })
}

/** The one that the EntityManager's transaction holds. */
function connectionOf(em: EntityManager): Promise<PooledConnection> {
  return withConnection(em, em.getConnection('write'), (lent) => Promise.resolve(lent))
}

/** A fail-over may leave a connection on a server that has become a standby. A new one finds the primary. */
async function dropConnection(em: EntityManager): Promise<void> {
  const { client } = await connectionOf(em)
  if (client) dropUseless(em.getConnection('write'), client)
}

async function rollBack(
  em: EntityManager,
  transaction: Transaction,
  { error, isWorkRunning }: { error: unknown; isWorkRunning: boolean },
): Promise<void> {
  if (!transaction.parent && isReadOnly(error)) await dropConnection(em).catch(ignore)
  if (isWorkRunning) transaction.state = 'abandoned'
  // Work that runs on keeps the ended transaction, or its next statements would commit by themselves.
  const rollback = isWorkRunning
    ? em
        .getConnection('write')
        .rollback(transaction.context as never, new TransactionEventBroadcaster(em))
    : em.rollback()
  await rollback.catch(ignore)
  transaction.noteRollback()
}

export interface Work<T> {
  /** Readies the transaction, and sends at least one statement if it is an outermost one. */
  setUp?(call: Call, transaction: Transaction): Promise<void>
  run(call: Call): Promise<T>
}

export interface Committed<T> {
  result: T
  transaction: Transaction
}

export async function attempt<T>(outer: Call, work: Work<T>): Promise<Committed<T>> {
  // Flushing on queries would write half-applied changes from inside a validator or hook.
  const em = outer.db.em.fork({
    keepTransactionContext: true,
    disableContextResolution: true,
    disableTransactions: false,
    flushMode: FlushMode.COMMIT,
  })
  const { connectionTimeout } = outer.api.limits
  const parent = em.getTransactionContext<object>()
  await begin(em, connectionTimeout)
  const transaction = Transaction.for(em.getTransactionContext() as object, parent)
  transaction.ownManager = em
  transaction.attach(outer)
  const watch = parent ? undefined : watchForSilence(em.getConnection('write'), connectionTimeout)
  const call = new Call(outer.api, outer.caller, em)
  let isWorkRunning = false

  async function runAndFlush() {
    isWorkRunning = true
    try {
      const result = await work.run(call)
      return { result, receipt: await prepareCommit(call, transaction) }
    } finally {
      isWorkRunning = false
    }
  }

  async function runOutermost() {
    const connection = await connectionOf(em)
    transaction.client = connection.client
    return unlessInterrupted(call, connection, runAndFlush)
  }

  function refuseIfTimedOut(): void {
    const timeout = parent ? undefined : handlerTimeoutOf(call)
    if (timeout) throw timeout
  }

  try {
    // The context makes the host's global EntityManager join too, so that no hook waits for a second connection.
    return await TransactionContext.create(em, async () => {
      await work.setUp?.(call, transaction)
      refuseIfTimedOut()
      const { result, receipt } = await (parent ? runAndFlush() : runOutermost())
      refuseIfTimedOut()
      await commit(call, transaction, receipt)
      return { result, transaction }
    })
  } catch (error) {
    // A subscriber of the host's may throw when it hears of the commit.
    if (transaction.state !== 'committed') await rollBack(em, transaction, { error, isWorkRunning })
    throw error
  } finally {
    clearInterval(watch)
    transaction.release()
  }
}
