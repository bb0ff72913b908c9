// How connections are borrowed from Kysely, on which MikroORM 7 runs.
import type { PooledConnection, Statement, StatementResult } from '../adapter.js'
import { cancel, ignore, type OwnParsers, type PgClient, type PooledClients } from './pg-client.js'
import { clientRunning, type PgPool, poolAskedBy, watchPool } from './pg-pool.js'

interface KyselyConnection {
  executeQuery(query: {
    sql: QueryConfig
    parameters: unknown[]
    queryId: object
  }): Promise<{ rows: unknown[][]; numAffectedRows?: bigint }>
  collectSessionInfo?(): Promise<void>
  cancelQuery?(provider: () => Promise<void>): Promise<void>
}

export interface Kysely {
  getExecutor(): {
    provideConnection<T>(use: (connection: KyselyConnection) => Promise<T>): Promise<T>
  }
}

export interface KyselyServer {
  ensureConnection(): Promise<void>
  getClient(): Kysely
  getNativeClient?(): Promise<PgPool>
}

/** Kysely hands `sql` to pg unread, so a statement's name and row mode get through in its place. */
class QueryConfig {
  readonly text: string
  readonly name: string | undefined
  readonly rowMode: Statement['rowMode']
  readonly types: OwnParsers['types']

  /** pg shows `queryMode` on the running statement, and takes one that it does not know for its default. */
  constructor(
    { text, name, rowMode, types }: Statement & OwnParsers,
    readonly queryMode: object,
  ) {
    this.text = text
    this.name = name
    this.rowMode = rowMode
    this.types = types
  }

  /** For the host's Kysely logger. */
  toString(): string {
    return this.text
  }
}

class Lent implements PooledConnection {
  private readonly marker = {}
  private found: PgClient | undefined

  constructor(private readonly connection: KyselyConnection) {}

  /** Kysely keeps its client private, so it is known only once a statement of ours has been seen to run on it. */
  get client(): PgClient | undefined {
    return (this.found ??= clientRunning(this.marker))
  }

  async query(statement: Statement): Promise<StatementResult> {
    const answer = this.connection.executeQuery({
      sql: new QueryConfig(statement, this.marker),
      parameters: statement.values,
      queryId: statement,
    })
    this.found ??= clientRunning(this.marker)
    const { rows, numAffectedRows } = await answer
    return { rows, rowCount: Number(numAffectedRows ?? rows.length) }
  }

  async cancel(): Promise<void> {
    // Kysely cancels by process id, which does not get through a pooler; pg's way does.
    if (this.client) return cancel(this.client)
    await this.connection.collectSessionInfo?.()
    await this.connection.cancelQuery?.(() => Promise.resolve())
  }
}

const lent = new WeakMap<KyselyConnection, Lent>()

export function withKyselyConnection<T>(
  kysely: Kysely,
  use: (connection: PooledConnection) => Promise<T>,
): Promise<T> {
  return kysely.getExecutor().provideConnection((connection) => {
    let known = lent.get(connection)
    if (!known) lent.set(connection, (known = new Lent(connection)))
    return use(known)
  })
}

async function findPool(server: KyselyServer, kysely: Kysely): Promise<PgPool | undefined> {
  const offered = await server.getNativeClient?.().catch(ignore)
  if (offered) return offered
  // Early versions do not offer the pool, and none offers that of the host's own Kysely.
  const borrow = (): Promise<void> =>
    withKyselyConnection(kysely, () => Promise.resolve()).catch(ignore)
  const asked = poolAskedBy(borrow)
  if (asked) return asked
  // Kysely turns to its pool at once only after it has set itself up.
  await borrow()
  return poolAskedBy(borrow)
}

interface Watched {
  ready: Promise<void> | true
  pool?: PgPool
}

const watched = new WeakMap<Kysely, Watched>()

function watch(server: KyselyServer, kysely: Kysely): Watched {
  const entry: Watched = {
    ready: findPool(server, kysely).then((pool) => {
      if (pool) watchPool(pool)
      entry.pool = pool
      entry.ready = true
    }),
  }
  watched.set(kysely, entry)
  return entry
}

/** The server's Kysely, once its pool is watched. */
export async function kyselyOf(server: KyselyServer): Promise<Kysely> {
  await server.ensureConnection()
  const kysely = server.getClient()
  const { ready } = watched.get(kysely) ?? watch(server, kysely)
  if (ready !== true) await ready
  return kysely
}

/** Those that are still connecting count as busy, since pg's pool waits for them without a limit. */
export function clientsOf(server: KyselyServer): PooledClients {
  const pool = watched.get(server.getClient())?.pool
  const idle = pool?._idle.map(({ client }) => client) ?? []
  return { idle, busy: pool?._clients.filter((client) => !idle.includes(client)) ?? [] }
}
