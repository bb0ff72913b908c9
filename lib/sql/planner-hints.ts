// Ways of writing a condition that keep PostgreSQL from a plan which a wrong estimate would make ruinous.
import { splitIdSql } from '../model/keys/id-text.js'
import type { Table } from '../model/table.js'
import { amongIds, equalsId } from './keys.js'
import { raw, sql, type Sql } from './sql.js'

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
 * evaluate cuts its estimate to a tenth, and a null one limits nothing. DISTINCT ON only sorts, where DISTINCT would
 * first shuffle the keys in a hash table.
 */
export function isAmong(table: Table, alias: string, keys: Sql): Sql {
  const ordered = sql`select distinct on (id) id from (${keys}) ids(id) order by id limit (select null::bigint)`
  return amongIds(table.key, alias, ordered)
}

/**
 * Runs a query for each of those keys, in key order. `select` is given the condition for the row under the alias.
 * There is no join to choose, so this takes much less to plan than `isAmong`. OFFSET 0 also keeps an outer filter from
 * being applied before the query's row lock, to the row as the snapshot has it.
 */
export function forEachKey(
  { key }: Table,
  alias: string,
  keys: Sql,
  select: (isRow: Sql) => Sql,
): Sql {
  const order = raw(key.parts ? splitIdSql(key.parts, 'id').join(', ') : 'id')
  const isRow = equalsId(key, alias, raw('wanted.id'))
  return sql`select found.* from (select distinct on (${order}) id from (${keys}) ids(id) order by ${order}) wanted,
    lateral (${select(isRow)} offset 0) found`
}

/** The same values. The planner expects few from an array, and so always has IN look them up in a hash table. */
export function hashable(values: Sql): Sql {
  return sql`select unnest(array(${values}))`
}
