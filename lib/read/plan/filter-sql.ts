import { type Access, decided } from '../../access/decide.js'
import type { Database } from '../../database/database.js'
import type { TableResource } from '../../model/model.js'
import type { Filter } from '../../model/query.js'
import type { Column } from '../../model/table.js'
import { and, FALSE, or, raw, sql, type Sql, TRUE } from '../../sql/sql.js'
import { compareId, hasIds } from '../../sql/keys.js'
import { hasId } from './ids.js'
import { branchJoin, fromMembers, memberAlias } from './related-sql.js'
import { encode } from '../../model/values/value-type.js'
import { collationForPatterns } from '../../database/catalog/collations.js'

type ValueFilter = Extract<Filter, { kind: 'value' }>

const SYMBOLS = { gt: '>', gte: '>=', lt: '<', lte: '<=' }

/** Times are shown to the millisecond and may be stored finer, so a time stands for its whole millisecond. */
function compareInstant(
  column: Column,
  at: Sql,
  operator: keyof typeof SYMBOLS | 'eq',
  instant: Date,
): Sql {
  const start = column.toDatabase(instant)
  // A custom type may make a time of another type of column.
  const isTime = /^(timestamp|date)/i.test(column.sqlType)
  const type = isTime ? column.sqlType.replace(/\(\d\)/, '') : 'timestamptz'
  const end = sql`${start}::${raw(type)} + interval '1 millisecond'`
  if (operator === 'eq') return sql`(${at} >= ${start} and ${at} < ${end})`
  return {
    gt: sql`${at} >= ${end}`,
    gte: sql`${at} >= ${start}`,
    lt: sql`${at} < ${start}`,
    lte: sql`${at} < ${end}`,
  }[operator]
}

/**
 * `in=a,b` on free text also looks for the whole of "a,b". The real column may be an enum or a uuid, which would
 * refuse that value, so it is compared as text. For a column of text that changes neither the match nor the index.
 */
function isAmong(column: Column, at: Sql, values: readonly unknown[], cast: string): Sql {
  const { kind, paddedTo } = column.value
  const comparesAsText =
    kind === 'text' && paddedTo === undefined && !/citext/i.test(column.sqlType)
  const hasComma = (value: unknown): boolean => typeof value === 'string' && value.includes(',')
  const wholes = comparesAsText ? values.filter(hasComma) : []
  const parts = values.filter((value) => !wholes.includes(value))
  return or([
    sql`${at} = any(${parts.map(column.toDatabase)}${raw(cast && `${cast}[]`)})`,
    wholes.length > 0 ? sql`${at}::text = any(${wholes.map(column.toDatabase)})` : FALSE,
  ])
}

function valueSql(db: Database, filter: ValueFilter, alias: string): Sql {
  const { em } = db
  const { attribute, operator, values } = filter
  const column = attribute.column as Column
  const at = raw(column.at(alias, em.schema))
  if (operator === 'null') return sql`${at} is ${raw(values[0] ? 'null' : 'not null')}`
  if (operator === 'contains' || operator === 'startsWith') {
    const patterns = values.map(
      (value) =>
        `${operator === 'contains' ? '%' : ''}${String(value).replace(/[\\%_]/g, '\\$&')}%`,
    )
    const collation = raw(collationForPatterns(db, column))
    return or(patterns.map((pattern) => sql`${at}::text${collation} ilike ${pattern}`))
  }
  const positive = operator === 'ne' ? 'eq' : operator
  // A wider type, so that a number beyond the column's range compares instead of failing.
  const cast =
    column.value.kind === 'integer' && /^(small)?int/.test(column.sqlType) ? '::int8' : ''
  let matches: Sql
  if (column.parts)
    matches =
      positive === 'eq'
        ? hasIds(column, alias, values as string[])
        : or(values.map((id) => compareId(column, alias, SYMBOLS[positive], id as string)))
  else if (column.value.kind === 'instant')
    matches = or(values.map((value) => compareInstant(column, at, positive, value as Date)))
  else if (positive === 'eq' && values.length !== 1) matches = isAmong(column, at, values, cast)
  else
    matches = or(
      values.map(
        (value) =>
          sql`${at} ${raw(positive === 'eq' ? '=' : SYMBOLS[positive])} ${column.toDatabase(value)}${raw(cast)}`,
      ),
    )
  return operator === 'ne' ? sql`(${matches}) is not true` : matches
}

function itemsSql(
  { em }: Database,
  { attribute, all, values }: Extract<Filter, { kind: 'items' }>,
  alias: string,
): Sql {
  const column = attribute.column as Column
  const at = raw(column.at(alias, em.schema))
  const items = values.map(encode)
  if (column.sqlType !== 'jsonb') return sql`${at} ${raw(all ? '@>' : '&&')} ${items}`
  const lists = all ? [items] : items.map((item) => [item])
  return or(lists.map((list) => sql`${at} @> ${JSON.stringify(list)}::text::jsonb`))
}

/**
 * What a filter by a to-one's id implies for the foreign key itself. Under an `or` PostgreSQL cannot
 * turn the filter's subquery into a join, and without this it would test every row.
 */
function impliedByKey(db: Database, filter: Filter, alias: string): Sql {
  if (filter.kind !== 'related' || filter.negated || filter.branches.length !== 1) return TRUE
  const [{ branch, filters: [byId] = [] }] = filter.branches as [(typeof filter.branches)[0]]
  const { link, target } = branch
  if (byId?.kind !== 'value' || byId.attribute !== target.id || byId.operator !== 'eq') return TRUE
  const key = target.id.column as Column
  const held = link.kind === 'key' && !link.typeColumn ? link.column : undefined
  if (!held || held.value.kind !== key.value.kind) return TRUE
  if (key.parts ? !held.parts : !held.name || !key.name) return TRUE
  const column: Column = { ...key, parts: held.parts, at: (...place) => held.at(...place) }
  return valueSql(db, { ...byId, attribute: { ...target.id, column } }, alias)
}

/** The condition under which the row with the alias passes the filter. */
export function filterSql(db: Database, access: Access, filter: Filter, alias: string): Sql {
  switch (filter.kind) {
    case 'value':
      return valueSql(db, filter, alias)
    case 'items':
      return itemsSql(db, filter, alias)
    case 'group': {
      const passes = (each: Filter): Sql =>
        and([impliedByKey(db, each, alias), filterSql(db, access, each, alias)])
      const matches = or(filter.alternatives.map((filters) => and(filters.map(passes))))
      // A comparison with null is no match, so its negation is one.
      return filter.negated ? sql`((${matches}) is not true)` : matches
    }
    case 'custom':
      return decided(access.rows, filter)(alias)
    case 'related': {
      const member = memberAlias(alias)
      const alternatives = filter.branches.map(({ branch, filters = [] }) => {
        const where = and([
          decided(access.members, branch)(member),
          ...filters.map((each) => filterSql(db, access, each, member)),
        ])
        return sql`exists (select ${fromMembers(db, { branch, where }, alias)})`
      })
      return filter.negated ? sql`not ${or(alternatives)}` : or(alternatives)
    }
    case 'member': {
      const { branch, sourceId } = filter
      const source = branch.source as TableResource
      const parent = `${alias}m`
      const links = and([hasId(source, parent, [sourceId]), branchJoin(db, branch, parent, alias)])
      return and([
        sql`exists (select from ${db.table(source.table.meta)} ${raw(parent)} where ${links})`,
        decided(access.rows, filter)(alias),
      ])
    }
  }
}
