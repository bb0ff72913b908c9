// The pg client that both majors pool. Statements never go to it directly: it is only looked at, stopped or dropped.
import type { EventEmitter } from 'node:events'
import type { Socket } from 'node:net'

/** pg's `Connection`, which writes the protocol's messages. */
interface Wire extends EventEmitter {
  constructor: new () => Wire
  stream: Socket
  /** The texts of the prepared statements, by name. */
  parsedStatements: Record<string, string>
  submittedNamedStatements?: Record<string, string>
  connect(portOrPath: number | string, host?: string): void
  cancel(processID: number | null, secretKey: number): void
  close(statement: { type: 'S'; name: string }): void
}

interface RunningQuery {
  text?: string
  queryMode?: unknown
}

export interface PgClient extends EventEmitter {
  constructor: new (settings: object) => PgClient
  connect(): Promise<unknown>
  query(statement: { text: string; values: unknown[] }): Promise<{ rows: unknown[] }>
  end(): Promise<void>
  getTypeParser(type: number, format: string): (text: string) => unknown
  connection: Wire
  connectionParameters: { password?: unknown }
  /** False while a statement is under way, and unset while the client connects. */
  readyForQuery?: boolean
  _activeQuery?: RunningQuery | null
  activeQuery?: RunningQuery | null
  host: string
  port: number
  /** Behind a pooler, this is a number that the pooler made up. */
  processID: number | null
  secretKey: number
}

/** pg's option for a statement whose values other parsers than the client's are to read. */
export interface OwnParsers {
  types?: Pick<PgClient, 'getTypeParser'>
}

/** The clients of one pool. */
export interface PooledClients {
  busy: readonly PgClient[]
  idle: readonly PgClient[]
}

export const ignore = (): void => undefined

/** Newer versions of pg warn of the older name. */
export function runningQuery(client: PgClient): RunningQuery | undefined {
  return ('_activeQuery' in client ? client._activeQuery : client.activeQuery) ?? undefined
}

/** How many bytes the client has had from the server; undefined if it waits for none. */
export function progressOf(client: PgClient): number | undefined {
  const { stream } = client.connection
  return client.readyForQuery || stream.destroyed ? undefined : (stream.bytesRead ?? 0)
}

/** The same count for a client that waits for nothing; undefined while a statement is under way. */
export function idleAt(client: PgClient): number | undefined {
  return client.readyForQuery ? client.connection.stream.bytesRead : undefined
}

const CANCEL_TIMEOUT = 2000

/** Asks the server to stop the client's statement. The server closes this second socket once it has acted. */
export function cancel({ connection, host, port, processID, secretKey }: PgClient): Promise<void> {
  const wire = new connection.constructor()
  return new Promise((resolve) => {
    if (host.startsWith('/')) wire.connect(`${host}/.s.PGSQL.${port}`)
    else wire.connect(port, host)
    wire.stream.setTimeout(CANCEL_TIMEOUT, () => wire.stream.destroy())
    wire.on('connect', () => wire.cancel(processID, secretKey))
    wire.on('error', () => wire.stream.destroy()).on('end', resolve)
  })
}

/** Closes the socket. The client's statements fail, and its pool replaces it. */
export function drop({ connection }: PgClient): void {
  connection.stream.destroy()
}

/** The same for one that lies in its pool, which must hear of it before it can lend it again. */
export function dropIdle(client: PgClient): void {
  client.emit(
    'error',
    new Error('Dropped, since another connection of its pool was found useless.'),
  )
  drop(client)
}

/** Frees prepared statements on the server. SQL's DEALLOCATE would not do, since a pooler changes their names. */
export function closePrepared(
  { connection }: PgClient,
  isUnwanted: (name: string) => boolean,
): void {
  for (const name of Object.keys(connection.parsedStatements).filter(isUnwanted)) {
    connection.close({ type: 'S', name })
    delete connection.parsedStatements[name]
    delete connection.submittedNamedStatements?.[name]
  }
}

/** A client that belongs to no pool, with the settings of this one. It has yet to connect. */
export function siblingOf(client: PgClient, timeout: number): PgClient {
  const settings = client.connectionParameters
  return new client.constructor({
    ...settings,
    // pg hides it from a spread.
    password: settings.password,
    connectionTimeoutMillis: timeout,
    query_timeout: timeout,
  }).on('error', ignore)
}
