// A walk's cost estimate grows with each table, and would set off seconds of JIT compilation for a handful of rows.
import type { Database } from '../database/database.js'
import { Transaction } from '../database/transaction.js'
import { raw, type Sql, WITHOUT_JIT } from '../sql/sql.js'

class JitIsOff {}

/** For after a statement that has turned it off for the transaction. */
export function noteJitIsOff({ em }: Database): void {
  Transaction.of(em)?.attach(new JitIsOff())
}

/** Put it in a statement that walks. It asks for JIT to be off, which takes a round trip, unless it is off already. */
export function avoidingJit({ em }: Database): Sql {
  return raw(Transaction.of(em)?.attached(JitIsOff) ? '' : WITHOUT_JIT)
}
