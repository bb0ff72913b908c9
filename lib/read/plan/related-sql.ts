// Subqueries over the members of a relationship. Under a row's alias, its members have that alias plus `r`.
import type { Database } from '../../database/database.js'
import type { Branch, Relationship, TableResource } from '../../model/model.js'
import type { Link, PivotLink } from '../../model/table.js'
import { isLink, isLinkOf, joinCondition } from '../../sql/joins.js'
import { and, join, quote, raw, sql, type Sql } from '../../sql/sql.js'
import { equalsId, holdsKey } from '../../sql/keys.js'
import { declaredOrder } from './declared-order.js'
import { idAt, idOrder } from './ids.js'

/** The rows along a branch that pass a condition on the members' alias. */
export interface Members {
  branch: Branch
  where: Sql
}

/** The alias of the record whose part a statement reads. */
export const PARENT = 'parent'

export const memberAlias = (alias: string): string => `${alias}r`

export function branchJoin(
  db: Database,
  branch: Branch,
  sourceAlias: string,
  targetAlias: string,
): Sql {
  const { source, target } = branch as Branch & Record<'source' | 'target', TableResource>
  return joinCondition(
    db,
    branch.link as Link,
    { table: source.table, alias: sourceAlias, type: source.type },
    { table: target.table, alias: targetAlias, type: target.type },
  )
}

/** `from … where …` over the members of the row under the alias. */
export function fromMembers(db: Database, { branch, where }: Members, alias: string): Sql {
  const { table } = branch.target as TableResource
  const member = memberAlias(alias)
  const related = branchJoin(db, branch, alias, member)
  return sql`from ${db.table(table.meta)} ${raw(member)} where ${and([related, where])}`
}

/**
 * Where the target under the alias stands in a source's ordered many-to-many. The places are read once for
 * the source: the ORM gives such a pivot no index by which to look each one up.
 */
export function placeInPivot(db: Database, branch: Branch, sourceId: Sql, alias: string): Sql {
  const link = branch.link as PivotLink
  const { pivot, pivotTable, sourceColumn, targetColumn, orderColumn = '' } = link
  const links = and([equalsId(sourceColumn, 'o', sourceId), isLink(link, 'o')])
  const firsts = sql`select ${raw(targetColumn.at('o'))}::text as id, min(o.${raw(quote(orderColumn))}) as place from ${db.table(pivot)} o where ${links} group by 1`
  const places = sql`(select jsonb_object_agg(id, place) from (${firsts}) o where id is not null)`
  const order = [...pivotTable.columns.values()].find(({ name }) => name === orderColumn)
  const id = idAt(branch.target as TableResource, alias)
  return sql`(${places} ->> ${id}::text)::${raw(order?.sqlType ?? 'bigint')}`
}

/** The order that the relationship keeps, or that of the ids. */
export function memberOrder(
  db: Database,
  relationship: Relationship,
  branch: Branch,
  alias: string,
): Sql {
  const { link, source, target } = branch
  const member = memberAlias(alias)
  if (link.kind === 'pivot' && link.orderColumn && !link.followsOrderBy)
    return placeInPivot(db, branch, idAt(source as TableResource, alias), member)
  const declared = declaredOrder(relationship, branch).map(({ expression, descending }) =>
    raw(expression.sql(member, db.em.schema) + (descending ? ' desc' : '')),
  )
  return join([...declared, idOrder(target as TableResource, member)], ', ')
}

/** The id of a to-one's target, or null. */
export function targetId(db: Database, members: Members, alias: string): Sql {
  const id = idAt(members.branch.target as TableResource, memberAlias(alias))
  return sql`(select ${id} ${fromMembers(db, members, alias)} limit 1)`
}

/** An array of all the members' ids, or null when there are more than `most`. It visits no more rows than that takes. */
export function memberIds(
  db: Database,
  members: Members & { order: Sql; most: number },
  alias: string,
): Sql {
  const member = raw(memberAlias(alias))
  const id = idAt(members.branch.target as TableResource, memberAlias(alias))
  // A constant: for any other limit PostgreSQL picks the plan that starts fastest, such as a scan of all targets.
  const limit = raw(String(members.most + 1))
  const ids = sql`coalesce(array_agg(${id} order by ${members.order}), '{}')`
  const some = sql`select ${member}.* ${fromMembers(db, members, alias)} limit ${limit}`
  return sql`(select case when count(*) < ${limit} then ${ids} end from (${some}) ${member})`
}

/** Whether `linkedIds` can stand in for `memberIds`. */
export function hasPlainLinks(relationship: Relationship, { branch, where }: Members): boolean {
  const { link } = branch
  // A condition with values may pass few of many members, which are then better found from their side.
  if (link.kind !== 'pivot' || where.values.length > 0 || where.holdsValues) return false
  const { key } = (branch.target as TableResource).table
  const isSpeltAlike =
    ['integer', 'bigint', 'uuid'].includes(key.value.kind) &&
    link.targetColumn.sqlType === key.sqlType
  const isById = !link.orderColumn && declaredOrder(relationship, branch).length === 0
  return isSpeltAlike && isById && link.pivot.primaryKeys.length === 2
}

/**
 * The same from the link rows. For each of a page's rows, a join would read a small table of targets anew.
 * `is true` keeps this test out of the join, so PostgreSQL hashes such a table once, and probes a large one.
 */
export function linkedIds(db: Database, members: Members & { most: number }, alias: string): Sql {
  const link = members.branch.link as PivotLink
  const [source, target] = [members.branch.source, members.branch.target] as [
    TableResource,
    TableResource,
  ]
  const member = memberAlias(alias)
  const row = `${member}p`
  const seen = and([holdsKey(link.targetColumn, row, target.table.key, member), members.where])
  const where = and([
    isLinkOf(db, link, row, { table: source.table, alias }),
    sql`exists (select from ${db.table(target.table.meta)} ${raw(member)} where ${seen}) is true`,
  ])
  const limit = raw(String(members.most + 1))
  const some = sql`select ${raw(link.targetColumn.at(row))} from ${db.table(link.pivot)} ${raw(row)} where ${where} limit ${limit}`
  return sql`(select case when count(*) < ${limit} then coalesce(array_agg(distinct id order by id), '{}') end from (${some}) linked(id))`
}

export function memberCount(db: Database, branches: readonly Members[], alias: string): Sql {
  const counts = branches.map((each) => sql`(select count(*) ${fromMembers(db, each, alias)})`)
  return sql`(${join(counts, ' + ')})`
}
