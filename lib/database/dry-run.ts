import type { EntityManager } from '@mikro-orm/postgresql'
import { Transaction } from './transaction.js'

/** Marks a transaction that will be rolled back. None of the host's code may hear of what happens in it. */
export class DryRun {}

export function isDryRun(em: EntityManager): boolean {
  return Transaction.joinedBy(em)?.attached(DryRun) !== undefined
}
