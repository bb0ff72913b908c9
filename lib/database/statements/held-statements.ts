// A statement that is held for the next round trip fails after its caller has gone on. Its transaction keeps the error.
import type { EntityManager } from '@mikro-orm/postgresql'

/** What becomes of a held statement's outcome. */
export interface Aftercare {
  /** Gets the rows. It may throw, which fails the transaction. */
  read?: (rows: unknown[][]) => void
  /** Turns the statement's failure into the error to report. */
  explain?: (error: unknown) => unknown
}

export interface Holding {
  /** Of the first held statement that failed. */
  failure?: unknown
}

const holdings = new WeakMap<object, Holding>()

/** For an outermost transaction, whose owner looks at the result before it commits. */
export function allowHolding(transaction: object): Holding {
  const holding = {}
  holdings.set(transaction, holding)
  return holding
}

/** Undefined where a statement must be sent at once: in a savepoint, and in the host's own transaction. */
export function holdingOf(em: EntityManager): Holding | undefined {
  const transaction = em.getTransactionContext<object>()
  return transaction && holdings.get(transaction)
}

export function throwIfFailed(holding: Holding | undefined): void {
  if (holding?.failure) throw holding.failure as Error
}
