import { DriverException } from '@mikro-orm/core'
import { JsonApiError, problem } from '../protocol/errors.js'
import type { Runnable } from '../sql/sql.js'
import { STATEMENT_PREFIX } from './statements/prepared-statements.js'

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

/** The 503s that were raised here for want of an answer. */
const unanswered = new WeakSet<Error>()

/** Whether the server refused or dropped the connection, or gave none in time. */
export function isOutOfReach(error: unknown): boolean {
  if (error instanceof JsonApiError) return unanswered.has(error)
  return error instanceof Error && isLostConnection(error)
}

/** A 503 for an error from the driver that means the database is out of reach; any other error as it is. */
export function orUnavailable(error: unknown): unknown {
  if (!(error instanceof Error) || error instanceof JsonApiError) return error
  if (isLostConnection(error)) return unreachable(error)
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

export function unreachable(cause?: unknown): JsonApiError {
  const error = unavailable('The database cannot be reached. Try again shortly.', cause)
  unanswered.add(error)
  return error
}

export function poolExhausted(milliseconds: number): JsonApiError {
  const error = unavailable(
    `No database connection came free within the connectionTimeout limit of ${milliseconds} ms. Try again shortly.`,
  )
  unanswered.add(error)
  return error
}

/** The state of the driver's error behind this one. */
function stateBehind(error: unknown): string {
  if (!(error instanceof Error)) return ''
  return sqlState(error) || stateBehind(error.cause)
}

/** A statement took more time, memory or temporary files than the server allows, which a smaller one may not. */
export function exceededServerLimit(error: unknown): boolean {
  return /^(57014|55P03|53200|53400)$/.test(stateBehind(error))
}

/** The role may not make temporary tables. It has the code of a refused write, but the caller is not to blame. */
export function lacksTempPrivilege(error: unknown): boolean {
  return (
    sqlState(error) === '42501' &&
    (error as { routine?: string }).routine === 'InitTempTableNamespace'
  )
}

/** A write that met a standby, as a primary may have become. */
export function isReadOnly(error: unknown): boolean {
  return stateBehind(error) === '25006'
}

/** A value that its type refuses, a type that is gone, an operator that is missing, or a result of another type. */
const STALE_CODES = /^(22...|42(?!501|P05)...|0A000|XX000)$/

/** Only a domain's constraints name a type. A parameter meets them before PostgreSQL looks at its column again. */
function isRefusedByDomain(error: unknown): boolean {
  return sqlState(error).startsWith('23') && (error as { dataType?: string }).dataType !== undefined
}

/**
 * A prepared statement keeps the types of its parameters and its result, whatever a migration has done since. Only
 * running it unprepared tells whether that is behind such an error.
 */
export function mayBeStale(error: unknown): boolean {
  return STALE_CODES.test(sqlState(error)) || isRefusedByDomain(error)
}

/**
 * A prepared statement that is missing or there already, because a pooler swapped the connection. pg says much the
 * same, without a state, when the host's wrapper gives a statement another text each time.
 */
export function isLostStatement(error: unknown): boolean {
  return (
    error instanceof Error &&
    ['26000', '42P05', ''].includes(sqlState(error)) &&
    error.message.includes(STATEMENT_PREFIX)
  )
}

/**
 * Whether a function of the host's, such as a trigger, broke over some value by itself, as by dividing by zero.
 * One that raises the same code on purpose is refusing the client's value.
 */
export function brokeInsideFunction(error: unknown): boolean {
  const { where = '', routine } = error as { where?: string; routine?: string }
  return (
    sqlState(error).startsWith('22') && where.includes('PL/pgSQL') && routine !== 'exec_stmt_raise'
  )
}
