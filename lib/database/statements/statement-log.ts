// Reports our statements to the ORM's logger and slow-query log, in the form of its own.
import type { LogContext } from '@mikro-orm/core'
import type { EntityManager } from '@mikro-orm/postgresql'
import {
  loggerContextOf,
  logQuery,
  type Statement,
  type StatementResult,
} from '../../orm/versions.js'

function withValues(em: EntityManager, { text, values }: Statement): string {
  const literal = (value: unknown): string =>
    Array.isArray(value)
      ? `array[${value.map(literal).join(', ')}]`
      : em.getPlatform().formatQuery('?', [value ?? null])
  return text.replace(/'[^']*'|"[^"]*"|\$(\d+)/g, (whole, position?: string) =>
    position ? literal(values[Number(position) - 1]) : whole,
  )
}

/** `result` is absent for a statement that failed. */
export function logStatement(
  em: EntityManager,
  server: object,
  statement: Statement,
  took: number,
  result: StatementResult | undefined,
): void {
  const context: LogContext = { params: statement.values, id: em.id, ...loggerContextOf(em), took }
  if (!result) context.level = 'error'
  else if (result.rows.length === 0 && result.rowCount) context.affected = result.rowCount
  else context.results = result.rows.length
  const logger = em.config.getLogger()
  const showsValues =
    logger.isEnabled('query', context) && logger.isEnabled('query-params', context)
  logQuery(server, showsValues ? withValues(em, statement) : statement.text, context)
}
