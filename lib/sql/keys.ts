// SQL on a key, or on the columns that point at one. `column.at(alias)` is the id and can be compared as it
// is, but no index serves that when the key has several columns. These compare the columns themselves.
import { castType, joinIdSql, splitId, splitIdSql } from '../model/keys/id-text.js'
import { partsOf } from '../model/keys/key-columns.js'
import type { Column } from '../model/table.js'
import { FALSE, isIn, join, raw, sql, type Sql } from './sql.js'

/** The columns under the alias, for ORDER BY, and so the order in which rows are locked and paged. */
export function keyOrder(column: Column, alias: string): Sql {
  return raw(
    partsOf(column)
      .map((part) => part.at(alias))
      .join(', '),
  )
}

/** The type to cast an id to. A cast to a text column's own length would cut ids short. */
export function idType({ value, sqlType }: Column): string {
  if (value.kind !== 'text') return sqlType
  return value.paddedTo === undefined ? 'text' : 'bpchar'
}

/**
 * The key's value that a text column holds. Such a column may hold anything, so a text that is no number or UUID gives
 * null, where a plain cast would fail the whole statement.
 */
export function keyInText(text: Sql, key: Column): Sql {
  const { kind } = key.value
  if (kind === 'uuid')
    return sql`(case when (${text})::text ~* '^[0-9a-f]{8}(-{0,1}[0-9a-f]{4}){6}$' then (${text})::text::uuid end)`
  if (kind !== 'integer' && kind !== 'bigint') return sql`(${text})::${raw(castType(key))}`
  // Only a CASE within a CASE makes sure that the tests run in this order.
  return sql`(case when (${text})::text ~ '^-{0,1}[0-9]{1,19}$' then
    case when abs((${text})::text::numeric) < ${raw(String(2n ** 63n))} then (${text})::text::bigint end end)`
}

/** Compares with an id in the order of `keyOrder`. */
export function compareId(column: Column, alias: string, operator: string, id: string): Sql {
  if (!column.parts) return sql`${raw(`${column.at(alias)} ${operator}`)} ${id}`
  const values = splitId(column.parts, id)?.map((value) => sql`${value}`)
  return values ? sql`(${keyOrder(column, alias)}) ${raw(operator)} (${join(values, ', ')})` : FALSE
}

/** Selects the ids' values, column by column. */
export function idRows(column: Column, ids: readonly string[]): Sql {
  const { parts } = column
  if (!parts) return sql`select unnest(${ids}::${raw(castType(column))}[])`
  const rows = ids.map((id) => splitId(parts, id)).filter((values) => values !== undefined)
  const lists = parts.map(
    (part, index) => sql`${rows.map((values) => values[index])}::${raw(castType(part))}[]`,
  )
  return sql`select * from unnest(${join(lists, ', ')})`
}

/** The row under the alias has one of these ids. */
export function hasIds(column: Column, alias: string, ids: readonly string[]): Sql {
  if (!column.parts) return isIn(column.at(alias), ids)
  return ids.length === 1
    ? compareId(column, alias, '=', ids[0] as string)
    : sql`(${keyOrder(column, alias)}) in (${idRows(column, ids)})`
}

/** Stands for an id while the SQL around it is written. No SQL text holds it. */
const ID = '\0'

/** The row under the alias has the id that the expression gives. */
export function equalsId(column: Column, alias: string, id: Sql): Sql {
  if (!column.parts) return sql`${raw(column.at(alias))} = ${id}`
  const around = splitIdSql(column.parts, ID).join(', ').split(ID)
  const values = around.flatMap((text, index) => (index === 0 ? raw(text) : [id, raw(text)]))
  return sql`(${keyOrder(column, alias)}) = (${join(values, '')})`
}

/** The row under the alias has one of the ids that the query selects. */
export function amongIds(column: Column, alias: string, ids: Sql): Sql {
  if (!column.parts) return sql`${raw(column.at(alias))} in (${ids})`
  const values = raw(splitIdSql(column.parts, 'whole.id').join(', '))
  // OFFSET 0 has an id taken apart only once the query has chosen it.
  return sql`(${keyOrder(column, alias)}) in (select ${values} from (select * from (${ids}) chosen offset 0) whole(id))`
}

/** The columns under the first alias point at the key under the second. */
export function holdsKey(column: Column, alias: string, key: Column, keyAlias: string): Sql {
  return column.parts && key.parts
    ? sql`(${keyOrder(column, alias)}) = (${keyOrder(key, keyAlias)})`
    : raw(`${column.at(alias)} = ${key.at(keyAlias)}`)
}

/** The id that a key's values make, given an expression for each column. */
export function idFromValues({ parts }: Column, expressions: readonly string[]): string {
  return parts ? joinIdSql(parts, expressions) : (expressions[0] as string)
}
