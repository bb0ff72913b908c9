import { cascadeGraph, type Component, type Edge } from '../model/cascade-graph.js'
import type { Database } from '../database/database.js'
import { ROW } from '../sql/row-alias.js'
import { and, type Condition, join, raw, sql, type Sql, TRUE } from '../sql/sql.js'
import type { Table } from '../model/table.js'
import { amongIds, equalsId, hasIds, holdsKey, idType } from '../sql/keys.js'

function ofParentType({ type }: Edge, alias: string): Sql {
  return type ? sql`${raw(type.column.at(alias))} = ${type.value}` : TRUE
}

/** A polymorphic child may hold a number or a UUID as text. A cast to a column's own length would cut ids short. */
function castFor({ column, parent }: Edge): string {
  return column.value.kind === 'text' && parent.key.value.kind !== 'text'
    ? '::text'
    : column.value.kind === 'uuid' && parent.key.value.kind === 'text'
      ? '::uuid'
      : ''
}

/** The child under the alias points at the parent whose key is this expression. */
export function pointsAt(edge: Edge, alias: string, parentKey: string): Sql {
  return and([
    equalsId(edge.column, alias, raw(parentKey + castFor(edge))),
    ofParentType(edge, alias),
  ])
}

export function keyType({ key }: Table): string {
  return idType(key)
}

/** The key of the parent that the child under the alias points at; null when that is of another type. */
export function parentKey(edge: Edge, alias: string): Sql {
  const held = raw(edge.column.at(alias))
  // CASE comes before the cast, because another type's id may not be of this key's kind.
  return sql`(${edge.type ? sql`case when ${ofParentType(edge, alias)} then ${held} end` : held})::${raw(keyType(edge.parent))}`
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

/** These tables and all that they cascade from, parents first: the order in which a cascade locks rows. */
export function tablesAbove({ em }: Database, tables: readonly Table[]): Table[] {
  const graph = cascadeGraph(em)
  const above = new Set(tables)
  for (const table of above) for (const { parent } of graph.into(table)) above.add(parent)
  const ordered = graph.components([...above]).flatMap((component) => component.tables)
  return ordered.filter((table) => above.has(table))
}

/** A named set of rows in the tables of one component. */
export interface RowSet {
  definition: Sql
  ids(table: Table): Sql
  /** The values of one carried column that are not null. */
  values(carried: Carried): Sql
}

/** A value that a recursive set keeps for one table's rows, which saves looking each of them up again. */
export interface Carried {
  table: Table
  sqlType: string
  value: Sql
}

/**
 * The seed rows of a component and all that descend from them inside it. In a cycle that is a recursive
 * query with one id column for each table; UNION drops the rows already seen, so it ends on cyclic data too.
 */
export function rowSet(
  db: Database,
  name: string,
  { tables, inner }: Component,
  seeds: readonly (readonly [Table, Sql])[],
  carried: readonly Carried[] = [],
): RowSet {
  const select = (table: Table, where: Sql): Sql => {
    const slots = tables.map((each) =>
      raw(
        `${each === table ? each.key.at(ROW) : 'null'}${inner.length > 0 ? `::${each.key.sqlType}` : ''}`,
      ),
    )
    const extras = carried.map(
      (each) => sql`(${each.table === table ? each.value : raw('null')})::${raw(each.sqlType)}`,
    )
    return sql`select ${join([...slots, ...extras], ', ')} from ${db.table(table.meta)} ${raw(ROW)} where ${where}`
  }
  const extra = (each: Carried): string => `value${carried.indexOf(each)}`
  const slot = (table: Table): string => `id${tables.indexOf(table)}`
  const start = join(
    seeds.map(([table, where]) => select(table, where)),
    ' union all ',
  )
  const children = join(
    inner.map((edge) => select(edge.child, pointsAt(edge, ROW, `r.${slot(edge.parent)}`))),
    ' union all ',
  )
  // OFFSET 0 keeps each step an index probe; a join could scan the whole table once for each level.
  const body =
    inner.length > 0
      ? sql`(${start}) union select step.* from ${raw(name)} r, lateral (${children} offset 0) step`
      : start
  return {
    definition: sql`${raw(`${name}(${[...tables.map(slot), ...carried.map(extra)].join(', ')})`)} as (${body})`,
    ids: (table) =>
      raw(
        `select ${slot(table)} from ${name}${tables.length > 1 ? ` where ${slot(table)} is not null` : ''}`,
      ),
    values: (each) => raw(`select ${extra(each)} from ${name} where ${extra(each)} is not null`),
  }
}

/** Some rows and everything that cascades from them, in whatever state, as SQL. No row is loaded. */
export class Closure {
  readonly components: Component[]
  readonly tables: Table[]
  private readonly sets = new Map<Table, RowSet>()

  constructor(
    readonly db: Database,
    roots: ReadonlyMap<Table, Condition>,
    carry?: (component: Component) => Carried[],
  ) {
    this.components = cascadeGraph(db.em).components([...roots.keys()])
    this.tables = this.components.flatMap((component) => component.tables)
    for (const [index, component] of this.components.entries()) {
      const seeds = [
        ...[...roots]
          .filter(([table]) => component.tables.includes(table))
          .map(([table, where]) => [table, where(ROW)] as const),
        ...component.outer.map(
          (edge) => [edge.child, pointsInto(edge, ROW, this.ids(edge.parent))] as const,
        ),
      ]
      const set = rowSet(db, `"cascade:${index}"`, component, seeds, carry?.(component))
      for (const table of component.tables) this.sets.set(table, set)
    }
  }

  static of(
    db: Database,
    table: Table,
    ids: readonly string[],
    carry?: (component: Component) => Carried[],
  ): Closure {
    return new Closure(db, new Map([[table.base, (alias) => hasIds(table.key, alias, ids)]]), carry)
  }

  ids(table: Table): Sql {
    return (this.sets.get(table) as RowSet).ids(table)
  }

  values(carried: Carried): Sql {
    return (this.sets.get(carried.table) as RowSet).values(carried)
  }

  /** In key order, so that a large set visits the table's pages in turn. */
  contains(table: Table, alias: string): Sql {
    return amongIds(
      table.key,
      alias,
      sql`select distinct id from (${this.ids(table)}) ids(id) order by 1`,
    )
  }

  /** Starts a statement that may use `ids`. The sets that it does not use are not computed. */
  with(...further: Sql[]): Sql {
    return sql`with recursive ${join([...[...new Set(this.sets.values())].map((set) => set.definition), ...further], ', ')}`
  }
}
