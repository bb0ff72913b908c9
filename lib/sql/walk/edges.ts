// The edges of the cascade graph as SQL.
import type { EntityMetadata } from '@mikro-orm/core'
import type { Edge } from '../../model/cascade-graph.js'
import { castType } from '../../model/keys/id-text.js'
import type { Table } from '../../model/table.js'
import { amongIds, equalsId, holdsKey, keyInText } from '../keys.js'
import { and, raw, sql, type Sql, TRUE } from '../sql.js'
import type { GraphSql } from './graph-sql.js'

/** Names tables in one EntityManager's schema. */
export interface Tables {
  em: { schema: string | undefined; config: object }
  table(meta: EntityMetadata): Sql
}

function ofParentType({ type }: Edge, alias: string): Sql {
  return type ? sql`${raw(type.column.at(alias))} = ${type.value}` : TRUE
}

/** A polymorphic child may hold a number or a UUID as text, and a text key as a UUID. */
function castFor({ column, parent }: Edge): string {
  const [held, key] = [column.value.kind, parent.key.value.kind]
  if (held === 'text' && key !== 'text') return '::text'
  return held === 'uuid' && key === 'text' ? '::uuid' : ''
}

/** The type to cast one of the table's ids to. */
export function keyType({ key }: Table): string {
  return castType(key)
}

/** The child under the alias points at the parent whose key is this expression. */
export function pointsAt(edge: Edge, alias: string, parentKey: string): Sql {
  return and([
    equalsId(edge.column, alias, raw(parentKey + castFor(edge))),
    ofParentType(edge, alias),
  ])
}

/** The key of the parent that the child under the alias points at; null when that is of another type. */
export function parentKey(edge: Edge, alias: string): Sql {
  const held = raw(edge.column.at(alias))
  const key =
    edge.column.value.kind === 'text'
      ? keyInText(held, edge.parent.key)
      : sql`(${held})::${raw(keyType(edge.parent))}`
  // CASE comes before the cast, because another type's id may not be of this key's kind.
  return edge.type ? sql`(case when ${ofParentType(edge, alias)} then ${key} end)` : key
}

/** The same condition as `pointsAt`, written so that the parent is found by its key's index. */
export function isParentOf(edge: Edge, parentAlias: string, childAlias: string): Sql {
  const { column, parent } = edge
  if (castFor(edge) || (parent.key.parts && !column.parts))
    return equalsId(parent.key, parentAlias, parentKey(edge, childAlias))
  return and([
    holdsKey(column, childAlias, parent.key, parentAlias),
    ofParentType(edge, childAlias),
  ])
}

/** The child under the alias points at one of the parents that the query selects. */
export function pointsInto(edge: Edge, alias: string, parentIds: Sql): Sql {
  const ids = castFor(edge)
    ? sql`select id${raw(castFor(edge))} from (${parentIds}) parents(id)`
    : parentIds
  return and([amongIds(edge.column, alias, ids), ofParentType(edge, alias)])
}

/** Here a row's identity is one value: its id. */
export function cascadeSql(db: Tables): GraphSql<Table, Edge> {
  return {
    name: ({ meta }) => db.table(meta),
    identity: ({ key }, alias) => [key.at(alias)],
    identityTypes: (table) => [keyType(table)],
    hasIdentity: ({ key }, alias, [id]) => equalsId(key, alias, raw(id as string)),
    isChildOf: (edge, alias, [id]) => pointsAt(edge, alias, id as string),
    isChildOfAny: pointsInto,
    parentOf: (edge, alias) => ({ identity: [parentKey(edge, alias)] }),
  }
}
