// How connections are borrowed from Knex, on which MikroORM 6 runs.
import type { PooledConnection, Statement, StatementResult } from '../adapter.js'
import { cancel, type OwnParsers, type PgClient, type PooledClients } from './pg-client.js'

interface RawQuery extends PromiseLike<StatementResult> {
  options(forPg: object): RawQuery
  transacting(transaction: Knex): RawQuery
  connection(client: PgClient): RawQuery
}

export interface Knex {
  raw(text: string): RawQuery
  client: {
    acquireConnection(): Promise<PgClient>
    releaseConnection(client: PgClient): unknown
    /** Absent once the ORM has closed. */
    pool?: Record<'used' | 'free', { resource: PgClient }[]>
  }
}

/** Sends a raw query as the ORM does, so that Knex's events and the host's wrappers see it. */
async function send(
  knex: Knex,
  transaction: Knex | undefined,
  client: PgClient,
  { text, values, name, rowMode, types }: Statement & OwnParsers,
): Promise<StatementResult> {
  // With bindings of its own, Knex would take each question mark in the text for one.
  const query = knex.raw(text).options({ values, name, rowMode, types }).connection(client)
  try {
    return await (transaction ? query.transacting(transaction) : query)
  } catch (error) {
    // Knex puts the whole statement before the server's message.
    if (error instanceof Error && error.message.startsWith(`${text} - `))
      error.message = error.message.slice(`${text} - `.length)
    throw error
  }
}

export async function withKnexConnection<T>(
  knex: Knex,
  transaction: Knex | undefined,
  use: (connection: PooledConnection) => Promise<T>,
): Promise<T> {
  const lender = (transaction ?? knex).client
  const client = await lender.acquireConnection()
  try {
    return await use({
      client,
      query: (statement) => send(knex, transaction, client, statement),
      cancel: () => cancel(client),
    })
  } finally {
    await lender.releaseConnection(client)
  }
}

/**
 * Knex's own transaction has a client of its own, which goes past a wrapper on the pool's client. A read must meet
 * that wrapper, as the ORM's reads do.
 */
export async function inPlainTransaction<T>(
  connection: PooledConnection,
  use: (connection: PooledConnection) => Promise<T>,
): Promise<T> {
  await connection.query({ text: 'begin', values: [] })
  try {
    return await use(connection)
  } finally {
    // It rolls a failed transaction back.
    await connection.query({ text: 'commit', values: [] })
  }
}

export function clientsOf({ client: { pool } }: Knex): PooledClients {
  const idle = pool?.free.map(({ resource }) => resource) ?? []
  return { idle, busy: pool?.used.map(({ resource }) => resource) ?? [] }
}
