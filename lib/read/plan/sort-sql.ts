import { type Access, decided } from '../../access/decide.js'
import type { Database } from '../../database/database.js'
import type { Branch, SortExpression, TableResource } from '../../model/model.js'
import type { SortKey } from '../../model/query.js'
import type { Column } from '../../model/table.js'
import type { Position } from '../../protocol/pagination.js'
import { ALWAYS, and, FALSE, join, or, raw, sql, type Sql } from '../../sql/sql.js'
import {
  fromMembers,
  memberAlias,
  memberCount,
  type Members,
  PARENT,
  placeInPivot,
} from './related-sql.js'
import { idAt } from './ids.js'

export interface OrderKey {
  value: Sql
  descending: boolean
  nullable: boolean
  nullsFirst: boolean
}

function sortValue(
  db: Database,
  access: Access,
  expression: SortExpression,
  alias: string,
): Pick<OrderKey, 'value' | 'nullable'> {
  const { schema } = db.em
  const member = memberAlias(alias)
  const membersAlong = (branch: Branch, narrowed = ALWAYS): Members => ({
    branch,
    where: and([decided(access.members, branch)(member), narrowed(member)]),
  })
  switch (expression.kind) {
    case 'property': {
      const column = expression.column as Column
      if (column.rankAt) return { value: raw(column.rankAt(alias, schema)), nullable: true }
      const nullable = column.value.nullable || column.name === ''
      return { value: raw(column.at(alias, schema)), nullable }
    }
    case 'related': {
      const value = raw((expression.column.rankAt ?? expression.column.at)(member, schema))
      const from = fromMembers(db, membersAlong(expression.branch), alias)
      return { value: sql`(select ${value} ${from} limit 1)`, nullable: true }
    }
    case 'count': {
      const narrowed = expression.where && decided(access.rows, expression)
      const members = expression.relationship.branches.map((each) => membersAlong(each, narrowed))
      return { value: memberCount(db, members, alias), nullable: false }
    }
    case 'place': {
      const { branch, sourceId } = expression
      const source =
        sourceId === undefined ? idAt(branch.source as TableResource, PARENT) : sql`${sourceId}`
      return { value: placeInPivot(db, branch, source, alias), nullable: false }
    }
    case 'among': {
      const id = raw((expression.key as Column).at(alias))
      // An object, because searching an array for each id would take the square of the time.
      const places = Object.fromEntries(expression.ids.map((each, index) => [each, index + 1]))
      const value = sql`(${JSON.stringify(places)}::jsonb ->> ${id}::text)::int`
      return { value, nullable: false }
    }
    case 'custom':
      return { value: sql`(${decided(access.rows, expression)(alias)})`, nullable: true }
    case 'sql':
      return { value: raw(`(${expression.sql(alias, schema)})`), nullable: true }
  }
}

export function orderKeys(
  db: Database,
  access: Access,
  sort: readonly SortKey[],
  alias: string,
): OrderKey[] {
  return sort.map(({ expression, descending, nulls }) => {
    const { value, nullable } = sortValue(db, access, expression, alias)
    // A key without nulls keeps PostgreSQL's own order, which a plain index serves.
    const nullsFirst = nulls && nullable ? nulls === 'first' : descending
    return { value, nullable, descending, nullsFirst }
  })
}

export function reversed(keys: readonly OrderKey[]): OrderKey[] {
  return keys.map((key) => ({ ...key, descending: !key.descending, nullsFirst: !key.nullsFirst }))
}

export function orderBy(keys: readonly OrderKey[]): Sql {
  const terms = keys.map(({ value, descending, nullsFirst }) => {
    const term = descending ? sql`${value} desc` : value
    // Left to itself, PostgreSQL sorts null as the greatest value.
    return nullsFirst === descending
      ? term
      : sql`${term} nulls ${raw(nullsFirst ? 'first' : 'last')}`
  })
  return join(terms, ', ')
}

function beyond({ value, descending, nullable, nullsFirst }: OrderKey, bound: string | null): Sql {
  if (bound === null) return nullsFirst ? sql`${value} is not null` : FALSE
  const further = sql`${value} ${raw(descending ? '<' : '>')} ${bound}`
  return nullable && !nullsFirst ? sql`(${further} or ${value} is null)` : further
}

/** The rows that come after a position in this order. */
export function afterPosition(keys: readonly OrderKey[], position: Position): Sql {
  const bound = (index: number): string | null => position[index] ?? null
  const ties = keys.map(({ value }, index) =>
    bound(index) === null ? sql`${value} is null` : sql`${value} = ${bound(index)}`,
  )
  const later = or(
    keys.map((key, index) => and([...ties.slice(0, index), beyond(key, bound(index))])),
  )
  const [first] = keys
  // The redundant bound on the first key is what lets an index start at the position.
  const seekable =
    first && keys.length > 1 && bound(0) !== null && (first.nullsFirst || !first.nullable)
  return seekable
    ? and([sql`${first.value} ${raw(first.descending ? '<=' : '>=')} ${bound(0)}`, later])
    : later
}
