// How much the statements of one read may bring into memory. pg would collect any result whole.
import type { PooledConnection, Statement, StatementResult } from '../../orm/adapter.js'
import { ignore, type OwnParsers, type PgClient } from '../../orm/connections/pg-client.js'
import { answerTooLarge } from '../../protocol/limits.js'

/** An empty object takes two bytes as text and dozens in the heap, so a read gets one object or array for this many bytes. */
const BYTES_FOR_A_CONTAINER = 32

function occurrences(text: string, character: string): number {
  let count = 0
  for (let at = text.indexOf(character); at >= 0; at = text.indexOf(character, at + 1)) count++
  return count
}

export class ReadAllowance {
  private bytes = 0
  private containers = 0

  constructor(readonly limit: number) {}

  /** Counts one value as PostgreSQL sent it, and tells whether it still fits. */
  admits(text: string): boolean {
    // For a short value the difference is not worth a call.
    this.bytes += text.length < 64 ? text.length : Buffer.byteLength(text)
    // JSON is often read as text, and parsed later.
    if (text[0] === '{' || text[0] === '[')
      this.containers += occurrences(text, '{') + occurrences(text, '[')
    return Math.max(this.bytes, this.containers * BYTES_FOR_A_CONTAINER) <= this.limit
  }
}

/** On MikroORM 7 a connection shows its client only once a statement has run on it. */
async function clientOf(connection: PooledConnection): Promise<PgClient | undefined> {
  if (!connection.client) await connection.query({ text: 'select', values: [] })
  return connection.client
}

/**
 * Counts each value as it arrives. At the first that does not fit, the statement is cancelled, and pg drops
 * the rows that are still on their way, as it does after any parser's error.
 */
export async function queryWithin(
  allowance: ReadAllowance,
  connection: PooledConnection,
  statement: Statement,
): Promise<StatementResult> {
  const client = await clientOf(connection)
  if (!client) return connection.query(statement)
  let cancelling: Promise<void> | undefined
  const getTypeParser: PgClient['getTypeParser'] = (type, format) => {
    const parse = client.getTypeParser(type, format)
    return (text) => {
      if (allowance.admits(text)) return parse(text)
      cancelling ??= connection.cancel().catch(ignore)
      throw new RangeError('The result is too large.')
    }
  }
  const counted: Statement & OwnParsers = { ...statement, types: { getTypeParser } }
  try {
    return await connection.query(counted)
  } catch (error) {
    if (!cancelling) throw error
    // Holding the connection until the cancel has landed keeps it from hitting the next user's statement.
    await cancelling
    throw answerTooLarge(allowance.limit)
  }
}
