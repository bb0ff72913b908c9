// Ways of writing a condition that keep PostgreSQL from a plan which a wrong estimate would make ruinous.
import type { Table } from '../model/table.js'
import { amongIds } from './keys.js'
import { sql, type Sql } from './sql.js'

/**
 * Keeps the planner from using statistics on the condition. A large cascade has just made them wrong,
 * and a plan that expects one row where there are a million does not end.
 */
export function unmeasured(condition: Sql): Sql {
  return sql`coalesce(${condition}, false)`
}

/**
 * The row under the alias is one of those whose keys the query selects, visited in key order. The planner expects
 * hundreds of keys from any recursive query, and would scan a whole table for three. A limit that it cannot
 * evaluate cuts its estimate to a tenth, and a null one limits nothing.
 */
export function isAmong(table: Table, alias: string, keys: Sql): Sql {
  const ordered = sql`select distinct id from (${keys}) ids(id) order by 1 limit (select null::bigint)`
  return amongIds(table.key, alias, ordered)
}

/** The same values. The planner expects few from an array, and so always has IN look them up in a hash table. */
export function hashable(values: Sql): Sql {
  return sql`select unnest(array(${values}))`
}
