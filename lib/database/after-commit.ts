import {
  type EventSubscriber,
  TransactionContext,
  type TransactionEventArgs,
} from '@mikro-orm/core'
import type { EntityManager } from '@mikro-orm/postgresql'
import type { FastifyBaseLogger } from 'fastify'
import { Transaction } from './transaction.js'

/** Runs the callback when the outermost transaction commits; at once when there is none. A failure is logged. */
export function afterCommit(
  em: EntityManager,
  callback: () => unknown,
  log: FastifyBaseLogger,
): void {
  const run = async (): Promise<void> => {
    try {
      await callback()
    } catch (error) {
      log.error({ err: error }, 'an after-commit callback failed')
    }
  }
  const transaction = Transaction.joinedBy(em)
  if (transaction) transaction.afterCommit(run)
  else void run()
}

/** MikroORM 7 names a savepoint's parent in one event, and the savepoint in the next. */
const startingIn = new WeakMap<object, object | undefined>()

/** Follows the host's own transactions, so that work which joined one is announced only when it commits. */
export const commitSubscriber: EventSubscriber = {
  beforeTransactionStart({ em, transaction }: TransactionEventArgs) {
    startingIn.set(em, transaction as object | undefined)
  },
  afterTransactionStart({ em, transaction }: TransactionEventArgs) {
    const parent = startingIn.get(em)
    if (parent && transaction) Transaction.for(transaction as object, parent)
  },
  afterTransactionRollback({ transaction }: TransactionEventArgs) {
    if (transaction) Transaction.for(transaction as object).noteRollback()
  },
  afterTransactionCommit({ em, transaction }: TransactionEventArgs) {
    if (!transaction) return
    const ended = Transaction.for(transaction as object)
    ended.state = 'committed'
    // The plugin runs the callbacks of its own transactions itself, before it answers.
    if (!ended.hasCallbacks || ended.ownManager) return
    // Not awaited: the ORM is still inside its commit. The new context keeps the global EntityManager out of the ended transaction.
    setImmediate(() => {
      const outside = em.fork({ disableContextResolution: true })
      void TransactionContext.create(outside, () => ended.runCallbacks())
    })
  },
}
