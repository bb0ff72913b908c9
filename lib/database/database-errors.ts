import { DriverException } from '@mikro-orm/core'
import { JsonApiError, problem } from '../protocol/errors.js'
import type { Runnable } from '../sql/sql.js'
import { STATEMENT_PREFIX } from './statements/statement-names.js'

/** What pg reports; MikroORM's exceptions copy these members. */
export interface DatabaseError extends Error {
  code?: string
  constraint?: string
  column?: string
  schema?: string
  table?: string
  /** The domain, for a value that its constraint refuses. */
  dataType?: string
  severity?: string
}

const LOST_CODES =
  /^(08...|57P0[1-5]|53300|25P03|E(CONN\w+|PIPE|TIMEDOUT|NOTFOUND|NOENT|AI_AGAIN|HOSTUNREACH|NETUNREACH))$/
/** The server's statement_timeout or lock_timeout, a standby's conflict with replay, and a primary that has become a standby. */
const INTERRUPTED_CODES = /^(57014|55P03|25006)$/
const LOST_MESSAGES =
  /Connection terminated|not queryable|Connection ended|Timeout acquiring a connection|timeout exceeded when trying to connect/

export function sqlState(error: unknown): string {
  const code = (error as DatabaseError | undefined)?.code
  return typeof code === 'string' ? code : ''
}

const failedStatements = new WeakMap<Error, Runnable>()

export function noteStatement(error: unknown, statement: Runnable): void {
  if (error instanceof Error) failedStatements.set(error, statement)
}

/** The statement that failed, if it was one of the plugin's own. */
export function statementBehind(error: Error): Runnable | undefined {
  return failedStatements.get(error)
}

export function unavailable(detail: string, cause?: unknown): JsonApiError {
  return new JsonApiError(problem('database-unavailable', detail), {
    headers: { 'retry-after': '1' },
    cause,
  })
}

function isLostConnection(error: Error): boolean {
  const state = sqlState(error)
  // A statement's own failure quotes the client's text, so only an error without a state is judged by its words.
  return state
    ? LOST_CODES.test(state) || (error as DatabaseError).severity === 'FATAL'
    : LOST_MESSAGES.test(error.message)
}

const exhaustions = new WeakSet<Error>()

/** Whether the server refused or dropped the connection, or gave none in time. */
export function isOutOfReach(error: unknown): boolean {
  if (error instanceof JsonApiError) return exhaustions.has(error)
  return error instanceof Error && isLostConnection(error)
}

/** A 503 for an error from the driver that means the database is out of reach; any other error as it is. */
export function orUnavailable(error: unknown): unknown {
  if (!(error instanceof Error) || error instanceof JsonApiError) return error
  if (isLostConnection(error))
    return unavailable('The database cannot be reached. Try again shortly.', error)
  const interrupted =
    INTERRUPTED_CODES.test(sqlState(error)) ||
    (error as { routine?: string }).routine?.includes('RecoveryConflict')
  return interrupted
    ? unavailable('The database gave up on the request. Try again shortly.', error)
    : error
}

/** A hook's failed call to another service, or a store's missing file, has the same codes as a lost database. */
export function isFromDatabase(error: unknown): boolean {
  return (
    error instanceof DriverException ||
    (error instanceof Error && 'severity' in error && 'routine' in error)
  )
}

export function poolExhausted(milliseconds: number): JsonApiError {
  const error = unavailable(
    `No database connection came free within the connectionTimeout limit of ${milliseconds} ms. Try again shortly.`,
  )
  exhaustions.add(error)
  return error
}

/** A prepared statement whose table changed under it. */
export function isStalePlan(error: unknown): boolean {
  return (
    sqlState(error) === '0A000' &&
    (error as { routine?: string }).routine === 'RevalidateCachedQuery'
  )
}

/** A prepared statement that is missing or there already, because a pooler swapped the connection. */
export function isLostStatement(error: unknown): boolean {
  return (
    (sqlState(error) === '26000' || sqlState(error) === '42P05') &&
    (error as Error).message.includes(STATEMENT_PREFIX)
  )
}
