// Every way in which the rows of one table point at those of another: declared cascades, real keys and links.
import type { Database } from '../../database/database.js'
import type { ForeignKey, Place } from '../../database/catalog/foreign-keys.js'
import { cascadeGraph, type Edge } from '../../model/cascade-graph.js'
import { tableOf } from '../../model/compile/compile-table.js'
import { pivotRefersToKey } from '../../orm/referenced-columns.js'
import { and, isIn, quote, raw, sql, type Sql, TRUE } from '../../sql/sql.js'
import { isParentOf, pointsAt, pointsInto } from '../../sql/walk/edges.js'
import type { GraphSql } from '../../sql/walk/graph-sql.js'
import { castType } from '../../model/keys/id-text.js'
import type { Column } from '../../model/table.js'
import { namesOf } from '../../model/keys/key-columns.js'
import {
  columnsAt,
  hasKey,
  identityAt,
  idIn,
  type PivotEnd,
  type RealTable,
  type RealTables,
} from './real-tables.js'

export interface Reference {
  parent: RealTable
  child: RealTable
  columns: string[]
  parentColumns: string[]
  /** A declared cascade, the ORM's knowledge of a link, or a foreign key's action. A restriction without a key is `no action`. */
  rule: 'declared' | 'link' | ForeignKey['onDelete']
  edge?: Edge
  /** For a polymorphic link: what tells this parent's rows from the others'. */
  type?: PivotEnd['type']
  /** Where a key governs only some of a table's partitions: their names. */
  childParts?: string[]
  parentParts?: string[]
}

const list = (expressions: readonly string[]): Sql => raw(expressions.join(', '))

function inParts(alias: string, parts: string[] | undefined): Sql {
  return parts ? sql`${raw(alias)}.tableoid = any(${parts}::text[]::regclass[]::oid[])` : TRUE
}

/** The reference applies to the child under the alias. */
function isGoverned({ childParts, type }: Reference, alias: string): Sql {
  return and([
    inParts(alias, childParts),
    type ? isIn(`${alias}.${quote(type.column)}`, [type.value]) : TRUE,
  ])
}

export function equal(left: readonly string[], right: readonly string[]): Sql {
  return sql`(${list(left)}) = (${list(right)})`
}

/** Whether the child holds the parent's identity, which saves looking the parent up. */
function holdsIdentity({ parent, parentColumns, parentParts }: Reference): boolean {
  return !parentParts && String(parentColumns) === String(parent.identity.map(({ name }) => name))
}

/** The row under the first alias refers to the row under the second. */
export function joins(reference: Reference, child: string, parent: string): Sql {
  if (reference.edge) return isParentOf(reference.edge, parent, child)
  return and([
    equal(columnsAt(child, reference.columns), columnsAt(parent, reference.parentColumns)),
    isGoverned(reference, child),
    inParts(parent, reference.parentParts),
  ])
}

/** The row under the alias refers to the parent that has this identity. */
function refersTo(reference: Reference, alias: string, identity: readonly string[]): Sql {
  const { edge, parent, columns } = reference
  if (edge) return pointsAt(edge, alias, idIn(parent, identity))
  if (holdsIdentity(reference))
    return and([equal(columnsAt(alias, columns), identity), isGoverned(reference, alias)])
  return sql`exists (select from ${parent.name} p
    where ${equal(identityAt(parent, 'p'), identity)} and ${joins(reference, alias, 'p')})`
}

/** Selects the ids that these identities make. */
function idsIn(table: RealTable, identities: Sql): Sql {
  const names = table.identity.map((_, index) => `part${index}`)
  if (names.length === 1) return identities
  return sql`select ${raw(idIn(table, names))} from (${identities}) parts(${list(names)})`
}

/** The row under the alias refers to one of the parents whose identities the query selects. */
export function refersInto(reference: Reference, alias: string, identities: Sql): Sql {
  const { edge, parent, columns, parentColumns, parentParts } = reference
  if (edge) return pointsInto(edge, alias, idsIn(parent, identities))
  const values = holdsIdentity(reference)
    ? identities
    : sql`select ${list(columnsAt('p', parentColumns))} from ${parent.name} p
        where (${list(identityAt(parent, 'p'))}) in (${identities}) and ${inParts('p', parentParts)}`
  return and([
    sql`(${list(columnsAt(alias, columns))}) in (${values})`,
    isGoverned(reference, alias),
  ])
}

export const REFERENCE_SQL: GraphSql<RealTable, Reference> = {
  name: ({ name }) => name,
  identity: identityAt,
  // A cast to a column's own length would cut a value short.
  identityTypes: ({ identity }) =>
    identity.map((column) => ('value' in column ? castType(column as Column) : column.sqlType)),
  hasIdentity: (table, alias, identity) => equal(identityAt(table, alias), identity),
  isChildOf: refersTo,
  isChildOfAny: refersInto,
  parentOf: (reference, alias) => ({
    identity: identityAt(reference.parent, `${alias}p`).map(raw),
    source: sql`from ${reference.parent.name} ${raw(`${alias}p`)} where ${joins(reference, alias, `${alias}p`)}`,
  }),
}

function realKeysTo(tables: RealTables, parent: RealTable): Reference[] {
  const { families } = tables
  const governed = (places: Place[], table: RealTable): string[] | undefined => {
    const names = new Set(places.flatMap((place) => families.governedBy(place)))
    const shown = families.shownBy(table.place)
    return shown.every((name) => names.has(name))
      ? undefined
      : shown.filter((name) => names.has(name))
  }
  // The same key on many partitions becomes one reference.
  const groups = new Map<string, { key: ForeignKey; child: RealTable; places: Place[] }>()
  for (const key of families.keysTo(parent.place)) {
    if (!key.references.columns.every((name) => parent.stored?.columns.includes(name))) continue
    const child = tables.holding(key, key.columns)
    const { schema, table } = child.place
    const name = JSON.stringify([schema, table, key.columns, key.references, key.onDelete])
    const group = groups.get(name) ?? { key, child, places: [] }
    group.places.push(key)
    groups.set(name, group)
  }
  return [...groups.values()].map(({ key, child, places }) => ({
    parent,
    child,
    columns: key.columns,
    parentColumns: key.references.columns,
    rule: key.onDelete,
    childParts: governed(places, child),
    parentParts: governed([key.references], parent),
  }))
}

/** Whether both run over the same columns of the same tables. */
export function coincide(left: Reference, right: Reference): boolean {
  return (
    left.parent === right.parent &&
    left.child === right.child &&
    String(left.columns) === String(right.columns) &&
    String(left.parentColumns) === String(right.parentColumns) &&
    !left.edge?.type &&
    !right.edge?.type
  )
}

function contradicts(key: Reference, link: Reference): boolean {
  return (
    key.child === link.child &&
    String(key.columns) === String(link.columns) &&
    String(key.parentColumns) !== String(link.parentColumns)
  )
}

export function referencesTo(db: Database, tables: RealTables, parent: RealTable): Reference[] {
  const { entity } = parent
  const parentColumns = parent.identity.map(({ name }) => name)
  const along = (edges: readonly Edge[], rule: Reference['rule']): Reference[] =>
    edges
      .filter((edge) => edge.parent === entity)
      .map((edge) => {
        const child = tables.of(edge.child)
        return { parent, child, columns: namesOf(edge.column), parentColumns, rule, edge }
      })
  const graph = cascadeGraph(db.em)
  const realKeys = realKeysTo(tables, parent)
  // What keeps a row out of the trash must not let it be erased, for want of a key that says so.
  const restrictions = along(graph.restrictions, 'no action').filter(
    (restriction) => !realKeys.some((key) => coincide(key, restriction)),
  )
  const links = tables.pivotEnds
    .filter(({ target }) => target.root === entity?.meta.root && hasKey(parent))
    .filter(({ pivot, columns }) => pivotRefersToKey(pivot, columns))
    .map(({ pivot, columns, type }): Reference => {
      const child = tables.of(tableOf(db.em, pivot))
      return { parent, child, columns, parentColumns, rule: 'link', type }
    })
    // Where the real key refers to other columns than the entity says, only the key knows whose links they are.
    .filter((link) => !realKeys.some((key) => contradicts(key, link)))
  return [...along(graph.edges, 'declared'), ...realKeys, ...restrictions, ...links]
}
