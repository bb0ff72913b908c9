// The end of an outermost transaction, and what became of it when the connection was lost at that moment.
import { setTimeout as sleep } from 'node:timers/promises'
import { EventType, TransactionEventBroadcaster } from '@mikro-orm/core'
import type { EntityManager } from '@mikro-orm/postgresql'
import type { Call } from '../access/call.js'
import { isOutOfReach, orUnavailable } from '../database/database-errors.js'
import { Database } from '../database/database.js'
import { keptReceipt, readReceipt, type Receipt, RECEIPT_COLUMN } from '../database/receipt.js'
import type { Transaction } from '../database/transaction.js'
import { flushMayAct } from '../orm/flushes.js'
import { type Statement, withConnection } from '../orm/versions.js'
import { DEFAULT_LIMITS } from '../protocol/limits.js'
import { sql } from '../sql/sql.js'

const ASK_FOR_RECEIPT: Statement = {
  text: `select ${RECEIPT_COLUMN}`,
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
  { serverStart, askedAt }: Receipt,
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
      const status = (await db.run(sql`select txid_status(${receipt.transactionId})`)).rows[0]?.[0]
      if (status !== 'in progress')
        return status === 'committed' && (await isSameTransaction(db, receipt))
    } catch (error) {
      if (!isOutOfReach(error)) return false
    }
  }
  return false
}

async function askForReceipt(em: EntityManager): Promise<Receipt> {
  const { rows } = await withConnection(em, em.getConnection('write'), (connection) =>
    connection.query(ASK_FOR_RECEIPT),
  )
  return readReceipt(rows[0] as unknown[])
}

/** Writes what is left, and makes sure that the transaction is sound. A savepoint's release does that itself. */
export async function prepareCommit(
  { em }: Call,
  transaction: Transaction,
): Promise<Receipt | undefined> {
  try {
    if (flushMayAct(em)) await em.flush()
    if (transaction.parent) return undefined
    return keptReceipt(transaction) ?? (await askForReceipt(em))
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
    const mayHaveCommitted = receipt?.transactionId && isOutOfReach(error)
    if (!mayHaveCommitted || !(await wasCommitted(call, receipt))) throw orUnavailable(error)
    await events.dispatchEvent(EventType.afterTransactionCommit, context as never)
  }
  em.resetTransactionContext()
}
