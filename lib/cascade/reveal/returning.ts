// Which hidden rows have no cause left, as SQL.
import type { Database } from '../../database/database.js'
import { cascadeGraph, type Component, type Edge } from '../../model/cascade-graph.js'
import type { Table } from '../../model/table.js'
import { type Matches, searchFrom } from '../../sql/ancestors.js'
import { isHidden } from '../../sql/joins.js'
import { hasIds } from '../../sql/keys.js'
import { forEachKey, hashable } from '../../sql/planner-hints.js'
import { ROW } from '../../sql/row-alias.js'
import { and, FALSE, or, raw, sql, type Sql, unionAll } from '../../sql/sql.js'
import { cascadeSql, parentKey } from '../../sql/walk/edges.js'
import { Walk } from '../../sql/walk/walk.js'
import type { Closure } from '../closure.js'
import { HIDING, isAmong, isBanned, isInherited, isTrashedItself, unmeasured } from '../state.js'
import type { Revealing } from './revealing.js'

/** The column in which a query about the edge's children has their parent's key. */
function parentColumn(db: Database, edge: Edge): string {
  return `parent${cascadeGraph(db.em).into(edge.child).indexOf(edge)}`
}

/** Those columns for the table's row under `ROW`. */
export function parentColumns(db: Database, table: Table): Record<string, Sql> {
  const edges = cascadeGraph(db.em).into(table)
  return Object.fromEntries(edges.map((edge) => [parentColumn(db, edge), parentKey(edge, ROW)]))
}

/** Selects the parents along the edges, from each child table's set with those columns. */
export function parentKeys(
  db: Database,
  edges: readonly Edge[],
  setOf: (child: Table) => Sql,
): Sql {
  const selects = edges.map((edge) => {
    const column = raw(parentColumn(db, edge))
    return sql`select ${column} from ${setOf(edge.child)} where ${column} is not null`
  })
  return unionAll(selects)
}

/** By parent table, the wanted edges into these tables from those whose rows can hide their children. */
function edgesFromHiders(
  db: Database,
  tables: readonly Table[],
  isWanted: (edge: Edge) => boolean,
): Map<Table, Edge[]> {
  const graph = cascadeGraph(db.em)
  const edges = new Map<Table, Edge[]>()
  for (const edge of tables.flatMap((table) => graph.into(table)).filter(isWanted)) {
    const { parent } = edge
    if (parent.trash || parent.ban || graph.isFollower(parent))
      edges.set(parent, [...(edges.get(parent) ?? []), edge])
  }
  return edges
}

/** Selects those of the ids whose rows hide their children. */
function hidingAmong(db: Database, table: Table, ids: Sql): Sql {
  const hides = unmeasured(HIDING.test(table, ROW))
  return forEachKey(
    table,
    ROW,
    ids,
    (isRow) =>
      sql`select ${raw(table.key.at(ROW))} from ${db.table(table.meta)} ${raw(ROW)} where ${isRow} and ${hides}`,
  )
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
  readonly closure: Closure
  private readonly definitions: Sql[] = []
  /** By parent table, the name of the set of those parents that hide their children whatever comes back. */
  private readonly hiding = new Map<Table, Sql>()
  /** By table, the name of the closure's set with the column `stays`, which says whether a cause still hides the row. */
  private readonly judged = new Map<Table, Sql>()

  constructor(
    private readonly lifted: Lifted,
    closure: Closure,
  ) {
    const db = (this.db = closure.db)
    this.closure = closure.withColumns((table) => ({
      may_return: this.mayReturn(table),
      stays_trashed: this.staysTrashed(table),
      ...(table.ban && { is_banned: this.staysBanned(table) }),
      ...parentColumns(db, table),
    }))
    this.tables = closure.tables.filter((table) => canReturnIn(lifted, table))
    const causes = this.hidingParents()
    for (const [parent, selects] of causes)
      if (!closure.has(parent)) this.defineHiding(parent, selects)
    for (const component of this.closure.descent.components) this.judge(component, causes)
  }

  /** The same tables, with those of a cycle together. */
  get components(): Table[][] {
    const all = this.closure.descent.components
    return all
      .map(({ tables }) => tables.filter((table) => canReturnIn(this.lifted, table)))
      .filter((tables) => tables.length > 0)
  }

  /** By parent table, the edges to those parents of these tables' rows that need a lock. The roots have theirs. */
  edgesToHold(tables: readonly Table[]): Map<Table, Edge[]> {
    const { db, closure } = this
    const leadsToRoot = (edge: Edge): boolean =>
      closure.isOnlyWay(edge) &&
      closure.hasOnlyRoots(edge.parent) &&
      !cascadeGraph(db.em).isFollower(edge.parent)
    return edgesFromHiders(db, tables, (edge) => !leadsToRoot(edge))
  }

  /** Starts a statement that may use the other methods. */
  with(...further: Sql[]): Sql {
    return this.closure.with(...this.definitions, ...further)
  }

  /** Runs such a statement for some values. */
  select<Value>(values: readonly Sql[], further: readonly Sql[] = []): Promise<Value[]> {
    return this.closure.select(values, [...this.definitions, ...further])
  }

  /** Selects the table's rows that would come back if nothing else hid them. */
  stillHidden(table: Table, where: Sql): Sql {
    return sql`select id0 from ${this.judged.get(table)} where ${and([where, raw('may_return and stays')])}`
  }

  /** The table's row under `ROW` comes back. */
  includes(table: Table): Sql {
    const ids = sql`select id0 from ${this.judged.get(table)} where may_return and not stays`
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

  /** For each parent table, queries for the parents that are banned, or hidden and outside the closure. */
  private hidingParents(): Map<Table, Sql[]> {
    const { db, closure } = this
    const outside = new Map<Table, Sql>()
    const mayLeave = (edge: Edge): boolean => !closure.isOnlyWay(edge)
    for (const [parent, edges] of edgesFromHiders(db, closure.tables, mayLeave)) {
      const keys = parentKeys(db, edges, (child) => closure.descent.set(child))
      outside.set(parent, closure.has(parent) ? sql`(${keys}) except ${closure.ids(parent)}` : keys)
    }
    const followers = this.searchAbove(outside)
    const causes = new Map<Table, Sql[]>()
    for (const parent of edgesFromHiders(db, closure.tables, () => true).keys()) {
      const ids = outside.get(parent)
      const selects: Sql[] = []
      if (ids && cascadeGraph(db.em).isFollower(parent)) selects.push(followers.ids(parent))
      else if (ids) selects.push(hidingAmong(db, parent, ids))
      if (parent.ban && closure.has(parent)) selects.push(closure.ids(parent, raw('is_banned')))
      causes.set(parent, selects)
    }
    return causes
  }

  /** Only the rows above a follower can tell whether it is hidden. */
  private searchAbove(parents: ReadonlyMap<Table, Sql>): Matches {
    const graph = cascadeGraph(this.db.em)
    const followers = new Map([...parents].filter(([table]) => graph.isFollower(table)))
    const matches = searchFrom(this.db, 'above', followers, HIDING)
    this.definitions.push(...matches.definitions)
    return matches
  }

  /** Decides which of a component's rows stay hidden, once the components above it are judged. */
  private judge(component: Component, causes: ReadonlyMap<Table, Sql[]>): void {
    const stays =
      component.inner.length > 0
        ? this.staysInCycle(component, causes)
        : (table: Table) => this.hasCause(table)
    for (const table of component.tables) {
      const rows = sql`select id0, may_return, (${stays(table)}) is true from ${this.closure.descent.set(table)}`
      const judged = this.define('judged', 'id0, may_return, stays', rows)
      this.judged.set(table, judged)
      const own = causes.get(table)
      if (!own) continue
      const earlier = this.hiding.has(table) ? [sql`table ${this.hiding.get(table)}`] : own
      this.defineHiding(table, [...earlier, sql`select id0 from ${judged} where stays`])
    }
  }

  /** In a cycle no table comes first, so a walk goes down from the rows that have a cause of their own. */
  private staysInCycle(
    { tables, inner }: Component,
    causes: ReadonlyMap<Table, Sql[]>,
  ): (table: Table) => Sql {
    for (const table of tables) {
      const own = causes.get(table)
      if (own?.length) this.defineHiding(table, own)
    }
    const name = `staying${this.definitions.length}`
    const walk = new Walk(cascadeSql(this.db), { name, direction: 'down', tables, edges: inner })
    const starts = tables.map(
      (table) =>
        sql`select ${walk.entry(table, [raw('id0')])} from ${this.closure.descent.set(table)} where ${this.hasCause(table)}`,
    )
    this.definitions.push(walk.define(starts))
    return (table) => sql`id0 in (${hashable(walk.ids(table))})`
  }

  /** A row of the table's set stays trashed in its own right, or has a parent that is known to hide it. */
  private hasCause(table: Table): Sql {
    const causes = [raw('stays_trashed')]
    for (const edge of cascadeGraph(this.db.em).into(table)) {
      const hiding = this.hiding.get(edge.parent)
      if (hiding) causes.push(sql`${raw(parentColumn(this.db, edge))} in (table ${hiding})`)
    }
    return or(causes)
  }

  private defineHiding(parent: Table, selects: readonly Sql[]): void {
    this.hiding.set(parent, this.define('hiding', 'id', hashable(unionAll(selects))))
  }

  /** Adds a set to the WITH, and gives its name. */
  private define(kind: string, columns: string, select: Sql): Sql {
    const name = raw(`"${kind}:${this.definitions.length}"`)
    this.definitions.push(sql`${name}(${raw(columns)}) as materialized (${select})`)
    return name
  }
}
