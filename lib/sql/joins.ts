import { cascadeGraph } from '../model/cascade-graph.js'
import type { Column, Link, PivotLink, Table } from '../model/table.js'
import { hasAncestor, type Search, type Tables } from './ancestors.js'
import {
  ALWAYS,
  and,
  type Condition,
  FALSE,
  isIn,
  NEVER,
  or,
  quote,
  raw,
  sql,
  type Sql,
  TRUE,
} from './sql.js'
import { equalsId, holdsKey, keyInText } from './keys.js'

export type { Tables }

export interface JoinEnd {
  table: Table
  alias: string
  /** The resource type, which a polymorphic link stores beside the id. */
  type?: string
}

function sameFamily(left: Column, right: Column): boolean {
  const family = ({ value: { kind } }: Column): string => (kind === 'bigint' ? 'integer' : kind)
  return family(left) === family(right)
}

/** The pivot's row under the alias is one of the source's links, and it `counts`: by default, nothing hides it. */
export function isLinkOf(
  db: Tables,
  link: PivotLink,
  alias: string,
  source: JoinEnd,
  counts = liveRows(db, link.pivotTable),
): Sql {
  return and([
    holdsKey(link.sourceColumn, alias, source.table.key, source.alias),
    counts(alias),
    belongsToLink(link, alias),
  ])
}

/** The column's value. A `through` relation picks only among the rows that are `links`: by default, those that nothing hides. */
export function valueAt(
  db: Tables,
  column: Column,
  alias: string,
  links = (pivot: Table): Condition => liveRows(db, pivot),
): Sql {
  if (!column.through) return raw(column.at(alias, db.em.schema))
  const formula = column.through.at(alias, db.em.schema)
  const isLink = links(column.through.table())(formula.alias)
  return sql`${raw(formula.before)}${isLink}${raw(formula.after)}`
}

/** The condition under which the target row is related to the source row. */
export function joinCondition(
  db: Tables,
  link: Link,
  source: JoinEnd,
  target: JoinEnd,
  links?: (pivot: Table) => Condition,
): Sql {
  if (link.kind === 'pivot') {
    const alias = `${target.alias}p`
    const joined = and([
      isLinkOf(db, link, alias, source, links?.(link.pivotTable)),
      holdsKey(link.targetColumn, alias, target.table.key, target.alias),
    ])
    return sql`exists (select from ${db.table(link.pivot)} ${raw(alias)} where ${joined})`
  }
  const column = link.column as Column
  // Only the end that is pointed at needs a key that can be an id.
  const [holder, held] = link.kind === 'key' ? [source, target] : [target, source]
  const { key } = held.table
  const { typeColumn, typeValue = held.type } = link
  const ofType = typeColumn ? isIn(typeColumn.at(holder.alias), [typeValue]) : TRUE
  if (column.parts) return and([holdsKey(column, holder.alias, key, held.alias), ofType])
  const pointer = valueAt(db, column, holder.alias, links)
  const castTo = ({ sqlType }: Column): Sql => raw(sameFamily(column, key) ? '' : `::${sqlType}`)
  if (link.kind === 'inverse')
    return and([sql`${pointer} = ${raw(key.at(held.alias))}${castTo(column)}`, ofType])
  // CASE comes before the cast, because another type's id may not be of this key's kind.
  const id = typeColumn ? sql`(case when ${ofType} then ${pointer} end)` : pointer
  const isInText = column.value.kind === 'text' && !sameFamily(column, key)
  return equalsId(key, held.alias, isInText ? keyInText(id, key) : sql`${id}${castTo(key)}`)
}

function belongsToLink({ typeColumn, typeValue }: PivotLink, alias: string): Sql {
  return typeColumn ? isIn(typeColumn.at(alias), [typeValue]) : TRUE
}

/** The pivot's row under the alias is not in the trash, and belongs to this link. */
export function isLink(link: PivotLink, alias: string): Sql {
  return and([isLive(link.pivotTable, alias), belongsToLink(link, alias)])
}

/** False for the nulls that a left join gives in place of a missing row. */
export function isPresent({ meta }: Table, alias: string): Sql {
  return raw(`${alias}.${quote(meta.getPrimaryProps()[0]?.fieldNames[0] ?? '')} is not null`)
}

/** The rows of a subclass under single-table inheritance. */
export function ofSubtype({ subtype }: Table): Condition {
  return subtype ? (alias) => isIn(`${alias}.${quote(subtype.column)}`, subtype.values) : ALWAYS
}

export function isLive({ trash }: Table, alias: string): Sql {
  if (!trash) return TRUE
  return raw(
    trash.column.value.kind === 'boolean'
      ? `not ${trash.column.at(alias)}`
      : `${trash.column.at(alias)} is null`,
  )
}

/** The rows that nothing hides, by their own state or, in a follower, by their parents'. */
export function liveRows(db: Tables, table: Table): Condition {
  if (table.trash) return (alias) => isLive(table, alias)
  if (!cascadeGraph(db.em).isFollower(table)) return ALWAYS
  return (alias) => sql`not ${followsHidden(db, table, alias)}`
}

/** Finds a row that hides what cascades from it. A follower passes on what is above it. Rows that are `excused` do not count. */
export function hidingRows(excused: (table: Table) => Condition = () => NEVER): Search {
  return {
    passes: ({ trash }) => !trash,
    test(table, alias) {
      const hides = or([isHidden(table, alias), isBanned(table, alias)])
      if (hides === FALSE) return FALSE
      const excuse = excused(table)(alias)
      if (excuse === TRUE) return FALSE
      return excuse === FALSE ? hides : and([hides, sql`(${excuse}) is not true`])
    },
  }
}

/** The row is a follower's, and a parent hides it. */
export function followsHidden(db: Tables, table: Table, alias: string, search = hidingRows()): Sql {
  return table.trash ? FALSE : hasAncestor(db, table, alias, search)
}

export function isBanned({ ban }: Table, alias: string): Sql {
  return ban ? raw(`${ban.at.at(alias)} is not null`) : FALSE
}

export function isHidden({ trash }: Table, alias: string): Sql {
  if (!trash) return FALSE
  return raw(
    trash.column.value.kind === 'boolean'
      ? trash.column.at(alias)
      : `${trash.column.at(alias)} is not null`,
  )
}
