// A transaction's last statement before its COMMIT asks for a receipt. It serves twice. PostgreSQL answers the COMMIT of a
// failed transaction with a rollback and no error, but refuses this statement, so a hook that swallowed a database error
// cannot have a lost write acknowledged. And if the COMMIT goes unanswered, the receipt names the transaction to ask about.
import { isOnCitus } from './citus/tables.js'
import type { Database } from './database.js'
import { Transaction } from './transaction.js'

/** Times are seconds since 1970. */
export interface Receipt {
  serverStart: string
  askedAt: string
  /** Undefined if nothing was written. */
  transactionId: string | undefined
}

/** One column, which any statement can end with. */
export const RECEIPT_COLUMN = `concat_ws(' ', extract(epoch from pg_postmaster_start_time()), extract(epoch from clock_timestamp()), txid_current_if_assigned())`

export function readReceipt(row: readonly unknown[]): Receipt {
  const [serverStart = '', askedAt = '', transactionId] = (row.at(-1) as string).split(' ')
  return { serverStart, askedAt, transactionId }
}

class KeptReceipt {
  constructor(
    readonly receipt: Receipt,
    readonly isLatest: () => boolean,
  ) {}
}

/** The transaction whose commit would save a round trip if a statement brought the receipt along. */
export function awaitingReceipt({ em }: Database): Transaction | undefined {
  const transaction = Transaction.of(em)
  // Citus would ask a worker, which has transactions of its own.
  return transaction?.client && !isOnCitus(em) ? transaction : undefined
}

/** For the rows of a statement that has just ended, and whose last column is the receipt. */
export function keepReceipt(transaction: Transaction, [row]: readonly unknown[][]): void {
  if (row) transaction.attach(new KeptReceipt(readReceipt(row), transaction.markStandstill()))
}

/** The receipt that the transaction's latest statement brought along, if it did. */
export function keptReceipt(transaction: Transaction): Receipt | undefined {
  const kept = transaction.attached(KeptReceipt)
  return kept?.isLatest() ? kept.receipt : undefined
}
