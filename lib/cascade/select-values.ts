import type { Database } from '../database/database.js'
import { join, raw, sql, type Sql } from '../sql/sql.js'
import { avoidingJit } from './jit.js'

/**
 * Works out values of one SQL type, in their order. The definitions make its WITH.
 * The values come as one array, since a model may have more tables than a row may have columns.
 */
export function valuesStatement(
  db: Database,
  definitions: readonly Sql[],
  values: readonly Sql[],
): Sql {
  const start = definitions.length > 0 ? sql`with ${join(definitions, ', ')}` : raw('')
  return sql`${start} select ${avoidingJit(db)} to_json(array[${join(values, ', ')}])`
}

export async function selectValues<Value>(
  db: Database,
  definitions: readonly Sql[],
  values: readonly Sql[],
): Promise<Value[]> {
  if (values.length === 0) return []
  const { rows } = await db.run(valuesStatement(db, definitions, values))
  return rows[0]?.[0] as Value[]
}
