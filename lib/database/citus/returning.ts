import { ROW } from '../../sql/row-alias.js'
import { raw, sql, type Sql } from '../../sql/sql.js'
import type { CitusTable } from './tables.js'

export interface Returned {
  /** The name of the step, without quotes. */
  name: string
  /** A select list, read from the changed row under `ROW`. */
  columns: Sql
  /** What that list reads besides the row's own columns. */
  alsoReads?: string
}

/**
 * An UPDATE or DELETE as a step of a WITH. Citus allows only immutable functions in a RETURNING, which a scope or a
 * key of several columns may break. There the rows are returned as they are, and a second step reads them.
 */
export function changingStep(
  table: CitusTable | undefined,
  change: Sql,
  { name, columns, alsoReads }: Returned,
): Sql {
  const step = raw(`"${name}"`)
  if (!table) return sql`${step} as (${change} returning ${columns})`
  const rows = raw(`"${name}:rows"`)
  const whole = raw(alsoReads ? `${ROW}.*, ${alsoReads}` : `${ROW}.*`)
  return sql`${rows} as (${change} returning ${whole}), ${step} as (select ${columns} from ${rows} ${raw(ROW)})`
}
