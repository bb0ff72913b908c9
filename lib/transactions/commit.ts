// The end of an outermost transaction, and what became of it when the connection was lost at that moment.
import { setTimeout as sleep } from 'node:timers/promises'
import { EventType, TransactionEventBroadcaster } from '@mikro-orm/core'
import type { Call } from '../access/call.js'
import { isOutOfReach, orUnavailable } from '../database/database-errors.js'
import { Database } from '../database/database.js'
import type { Transaction } from '../database/transaction.js'
import { flushMayAct } from '../orm/flushes.js'
import { type Statement, withConnection } from '../orm/versions.js'
import { DEFAULT_LIMITS } from '../protocol/limits.js'
import { sql } from '../sql/sql.js'

/** What the server said just before the COMMIT. Times are seconds since 1970, and `id` is null if nothing was written. */
type Receipt = [id: string | null, serverStart: string, askedAt: string]

/**
 * PostgreSQL answers the COMMIT of a failed transaction with a rollback and no error. It refuses this statement, which
 * keeps a hook that swallowed a database error from having a lost write acknowledged.
 */
const RECEIPT: Statement = {
  text: 'select txid_current_if_assigned()::text, extract(epoch from pg_postmaster_start_time())::text, extract(epoch from clock_timestamp())::text',
  values: [],
  rowMode: 'array',
}

/** Milliseconds between questions while the server cannot tell yet. */
const PAUSE = 100

/**
 * After a crash or a fail-over, the id of a transaction that was lost is given to another. It is still ours if the
 * server has run on without a crash, which resets its statistics, or has replayed the log beyond our transaction.
 */
async function isSameTransaction(
  db: Database,
  [, serverStart, askedAt]: Receipt,
): Promise<boolean> {
  const unbroken = await db.run(sql`
    select extract(epoch from pg_postmaster_start_time())::text = ${serverStart}
      and coalesce(stats_reset < to_timestamp(${askedAt}), true) from pg_stat_bgwriter`)
  if (unbroken.rows[0]?.[0]) return true
  const replayed = await db.run(
    sql`select pg_last_xact_replay_timestamp() >= to_timestamp(${askedAt})`,
  )
  return replayed.rows[0]?.[0] === true
}

/** False also when the server cannot tell within the `connectionTimeout`. */
async function wasCommitted({ api, em }: Call, receipt: Receipt): Promise<boolean> {
  const db = new Database(em.fork({ disableContextResolution: true }), api)
  const deadline = Date.now() + (api.limits.connectionTimeout || DEFAULT_LIMITS.connectionTimeout)
  for (; Date.now() < deadline; await sleep(PAUSE)) {
    try {
      const status = (await db.run(sql`select txid_status(${receipt[0]})`)).rows[0]?.[0]
      if (status !== 'in progress')
        return status === 'committed' && (await isSameTransaction(db, receipt))
    } catch (error) {
      if (!isOutOfReach(error)) return false
    }
  }
  return false
}

/** Writes what is left, and makes sure that the transaction is sound. A savepoint's release does that itself. */
export async function prepareCommit(
  { em }: Call,
  transaction: Transaction,
): Promise<Receipt | undefined> {
  try {
    if (flushMayAct(em)) await em.flush()
    if (transaction.parent) return undefined
    const server = em.getConnection('write')
    const { rows } = await withConnection(em, server, (connection) => connection.query(RECEIPT))
    return rows[0] as Receipt
  } catch (error) {
    throw orUnavailable(error)
  }
}

/** `em.commit()` without its flush. */
export async function commit(
  call: Call,
  { context }: Transaction,
  receipt: Receipt | undefined,
): Promise<void> {
  const { em } = call
  const events = new TransactionEventBroadcaster(em)
  try {
    await em.getConnection('write').commit(context as never, events)
  } catch (error) {
    const mayHaveCommitted = receipt?.[0] && isOutOfReach(error)
    if (!mayHaveCommitted || !(await wasCommitted(call, receipt))) throw orUnavailable(error)
    await events.dispatchEvent(EventType.afterTransactionCommit, context as never)
  }
  em.resetTransactionContext()
}
