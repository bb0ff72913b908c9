// How the service finds the transaction of whoever calls it.
import { Transaction } from '../database/transaction.js'
import { Call } from '../access/call.js'
import { inContext } from '../orm/context.js'

/** The same caller, in the request context and transaction that are current now. */
export function joiningCall(origin: Call): Call {
  const { api, caller } = origin
  const em = inContext(origin.em)
  const transaction = Transaction.joinedBy(em)?.context
  // A job's filter parameters may have changed since its last call, so it remembers nothing.
  if (!em.global && em.getTransactionContext() === transaction)
    return em === origin.em && !origin.trusted ? origin : new Call(api, caller, em)
  const fork = em.fork({ disableContextResolution: true })
  if (transaction) fork.setTransactionContext(transaction)
  return new Call(api, caller, fork)
}

/** Runs the work after what is already under way in the call's transaction. */
export function inTurn<T>({ em }: Call, work: () => Promise<T>): Promise<T> {
  return Transaction.of(em)?.inTurn(work) ?? work()
}
