// Which hidden rows have no cause left, as SQL.
import type { Database } from '../../database/database.js'
import { cascadeGraph, type Edge } from '../../model/cascade-graph.js'
import type { Table } from '../../model/table.js'
import { type Matches, searchFrom } from '../../sql/ancestors.js'
import { isHidden } from '../../sql/joins.js'
import { hasIds } from '../../sql/keys.js'
import { hashable } from '../../sql/planner-hints.js'
import { ROW } from '../../sql/row-alias.js'
import { and, FALSE, or, raw, sql, type Sql, unionAll } from '../../sql/sql.js'
import { cascadeSql, parentKey } from '../../sql/walk/edges.js'
import { Walk } from '../../sql/walk/walk.js'
import type { Closure } from '../closure.js'
import { HIDING, isAmong, isBanned, isInherited, isTrashedItself, unmeasured } from '../state.js'
import type { Revealing } from './revealable.js'

/** The column in which a query about the edge's children has their parent's key. */
export function parentColumn(db: Database, edge: Edge): string {
  return `parent${cascadeGraph(db.em).into(edge.child).indexOf(edge)}`
}

/** Those columns for the table's row under `ROW`. */
export function parentColumns(db: Database, table: Table): Record<string, Sql> {
  const edges = cascadeGraph(db.em).into(table)
  return Object.fromEntries(edges.map((edge) => [parentColumn(db, edge), parentKey(edge, ROW)]))
}

/** By parent table, the edges into these tables from those whose rows can hide their children. */
export function edgesFromHiders(db: Database, tables: readonly Table[]): Map<Table, Edge[]> {
  const graph = cascadeGraph(db.em)
  const edges = new Map<Table, Edge[]>()
  for (const edge of tables.flatMap((table) => graph.into(table))) {
    const { parent } = edge
    if (parent.trash || parent.ban || graph.isFollower(parent))
      edges.set(parent, [...(edges.get(parent) ?? []), edge])
  }
  return edges
}

/** The rows whose own trashed state is being lifted. */
export interface Lifted extends Pick<Revealing, 'root' | 'restoring'> {
  /** For a forecast: the roots whose ban counts as lifted, although it is still stored. */
  unbanning?: readonly string[]
}

/** Without a root to restore, a row can come back only if something can hide it by inheritance. */
export function canReturnIn({ root, restoring }: Lifted, table: Table): boolean {
  return Boolean(table.trash?.marker) || (table === root && restoring.size > 0)
}

/**
 * The rows of a closure that come back. A hidden parent inside the closure proves nothing, since it may come back too.
 * So this starts from the true causes, and keeps hidden whatever descends from one: a row that stays trashed in its
 * own right, a banned parent, and a hidden parent outside the closure.
 */
export class Returning {
  /** The tables in which rows can come back, parents first. */
  readonly tables: Table[]
  private readonly db: Database
  private readonly closure: Closure
  private readonly definitions: Sql[] = []
  private readonly staying: Walk<Table, Edge>

  constructor(
    private readonly lifted: Lifted,
    closure: Closure,
  ) {
    const db = (this.db = closure.db)
    this.closure = closure.withColumns((table) => ({
      may_return: this.mayReturn(table),
      stays_trashed: this.staysTrashed(table),
      is_banned: this.staysBanned(table),
      ...parentColumns(db, table),
    }))
    this.tables = closure.tables.filter((table) => canReturnIn(lifted, table))
    const { tables, edges } = closure
    this.staying = new Walk(cascadeSql(db), { name: 'staying', direction: 'down', tables, edges })
    const hidingParents = this.defineHidingParents()
    this.definitions.push(
      this.staying.define(tables.map((table) => this.rowsWithCause(table, hidingParents))),
    )
  }

  /** The same tables, with those of a cycle together. */
  get components(): Table[][] {
    const all = this.closure.descent.components
    return all
      .map(({ tables }) => tables.filter((table) => canReturnIn(this.lifted, table)))
      .filter((tables) => tables.length > 0)
  }

  /** Starts a statement that may use the other methods. */
  with(...further: Sql[]): Sql {
    return this.closure.with(...this.definitions, ...further)
  }

  /** Runs such a statement for some values. */
  select<Value>(values: readonly Sql[], further: readonly Sql[] = []): Promise<Value[]> {
    return this.closure.select(values, [...this.definitions, ...further])
  }

  /** Selects the table's rows that come back unless something else hides them. */
  candidates(table: Table): Sql {
    return this.closure.ids(table, raw('may_return'))
  }

  /** The table's row under `ROW` comes back. */
  includes(table: Table): Sql {
    const ids = sql`${this.candidates(table)} except ${this.staying.ids(table)}`
    // An update asks this again of a row that has changed while it waited.
    return and([isAmong(table, ROW, ids), unmeasured(this.mayReturn(table))])
  }

  private isRestored(table: Table): Sql {
    const { root, restoring } = this.lifted
    return table === root && restoring.size > 0 ? hasIds(table.key, ROW, [...restoring]) : FALSE
  }

  private staysBanned(table: Table): Sql {
    const { root, unbanning } = this.lifted
    if (table !== root || !unbanning) return isBanned(table, ROW)
    return and([isBanned(table, ROW), sql`not ${hasIds(table.key, ROW, unbanning)}`])
  }

  private mayReturn(table: Table): Sql {
    const restored = this.isRestored(table)
    const inherited = isInherited(table, ROW)
    return restored === FALSE ? inherited : or([inherited, and([restored, isHidden(table, ROW)])])
  }

  private staysTrashed(table: Table): Sql {
    const restored = this.isRestored(table)
    const trashed = isTrashedItself(table, ROW)
    return restored === FALSE ? trashed : and([trashed, sql`not ${restored}`])
  }

  /** Defines, for each parent table, the set of those parents that hide their children whatever comes back. */
  private defineHidingParents(): Map<Table, Sql> {
    const { db, closure } = this
    const outside = new Map<Table, Sql>()
    for (const [parent, edges] of edgesFromHiders(db, closure.tables)) {
      const keys = unionAll(
        edges.map(
          (edge) =>
            sql`select ${raw(parentColumn(db, edge))} from ${closure.descent.set(edge.child)}`,
        ),
      )
      outside.set(parent, closure.has(parent) ? sql`(${keys}) except ${closure.ids(parent)}` : keys)
    }
    const followers = this.searchAbove(outside)
    const names = new Map<Table, Sql>()
    for (const [parent, ids] of outside) {
      const hides = unmeasured(HIDING.test(parent, ROW))
      const selects = [
        cascadeGraph(db.em).isFollower(parent)
          ? followers.ids(parent)
          : sql`select ${raw(parent.key.at(ROW))} from ${db.table(parent.meta)} ${raw(ROW)}
              where ${isAmong(parent, ROW, ids)} and ${hides}`,
      ]
      if (parent.ban && closure.has(parent)) selects.push(closure.ids(parent, raw('is_banned')))
      const name = raw(`"hiding:${names.size}"`)
      names.set(parent, name)
      this.definitions.push(sql`${name}(id) as materialized (${hashable(unionAll(selects))})`)
    }
    return names
  }

  /** Only the rows above a follower can tell whether it is hidden. */
  private searchAbove(parents: ReadonlyMap<Table, Sql>): Matches {
    const graph = cascadeGraph(this.db.em)
    const followers = new Map([...parents].filter(([table]) => graph.isFollower(table)))
    const matches = searchFrom(this.db, 'above', followers, HIDING)
    this.definitions.push(...matches.definitions)
    return matches
  }

  /** Selects the entries of the table's rows that stay hidden, whatever else in the closure does. */
  private rowsWithCause(table: Table, hidingParents: ReadonlyMap<Table, Sql>): Sql {
    const { db, closure } = this
    const causes = [raw('stays_trashed')]
    for (const edge of cascadeGraph(db.em).into(table)) {
      const hiding = hidingParents.get(edge.parent)
      if (hiding) causes.push(sql`${raw(parentColumn(db, edge))} in (table ${hiding})`)
    }
    return sql`select ${this.staying.entry(table, [raw('id0')])} from ${closure.descent.set(table)} where ${or(causes)}`
  }
}
