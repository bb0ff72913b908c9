// Which hidden rows have no cause left, as SQL.
import type { Call } from '../../access/call.js'
import type { RestoreResult } from '../../definition/context.js'
import { cascadeGraph, type Component } from '../../model/cascade-graph.js'
import type { Table } from '../../model/table.js'
import { ROW } from '../../sql/row-alias.js'
import { followsHidden, isHidden } from '../../sql/joins.js'
import { and, type Condition, FALSE, or, raw, sql, type Sql } from '../../sql/sql.js'
import { hasIds } from '../../sql/keys.js'
import { type Carried, Closure, keyType, parentKey, rowSet } from '../closure.js'
import {
  hasParent,
  hidesChildren,
  isAmong,
  isBanned,
  isInherited,
  isTrashedItself,
  unmeasured,
} from '../state.js'
import type { Tally } from '../tally.js'

/** Rows hidden by inheritance whose unique value is taken, and which are therefore trashed in their own right. */
export interface LeftRows {
  table: Table
  ids: string[]
  fields: string[]
}

/** One run of `reveal`. */
export interface Revealing {
  call: Call
  tally: Tally
  root: Table
  /** The roots whose own trashed state is being lifted. */
  restoring: Set<string>
  /** Undefined where the caller has no way to ask for it, as in a move. */
  skipConflicts: boolean | undefined
  skipped: RestoreResult['skipped']
  /** Collects all of them, whether or not the caller may know of them. */
  left?: LeftRows[]
}

/** What the walk through a cycle notes of its rows. */
interface Cycle {
  /** For each table, the keys of the rows trashed in their own right. */
  trashed: Carried[]
  /** For each table, the keys of the rows that a parent outside the cycle hides. */
  held: Carried[]
  /** For each inner edge, the parents' keys. */
  parents: Carried[]
}

/** A closure, with what it notes of its rows on the way down. */
export interface Walk {
  closure: Closure
  cycles: Map<Component, Cycle>
  /** Selects the keys of the table's rows that are hidden by inheritance. */
  inherited(table: Table): Sql
}

function heldFromOutside(call: Call, component: Component, table: Table): Sql[] {
  return cascadeGraph(call.em)
    .into(table)
    .filter((edge) => !component.tables.includes(edge.parent))
    .map((edge) =>
      hasParent(call.db, edge, ROW, (parent, alias) => hidesChildren(call.db, parent, alias)),
    )
}

function keyWhen(table: Table, condition: Sql): Carried {
  return {
    table,
    sqlType: keyType(table),
    value: sql`case when ${condition} then ${raw(table.key.at(ROW))} end`,
  }
}

function cycleOf(call: Call, component: Component): Cycle {
  return {
    trashed: component.tables.map((table) => keyWhen(table, isTrashedItself(table, ROW))),
    held: component.tables.map((table) =>
      keyWhen(table, or(heldFromOutside(call, component, table))),
    ),
    parents: component.inner.map((edge) => ({
      table: edge.child,
      sqlType: keyType(edge.parent),
      value: parentKey(edge, ROW),
    })),
  }
}

export function walkFrom(call: Call, roots: ReadonlyMap<Table, readonly string[]>): Walk {
  const cycles: Walk['cycles'] = new Map()
  const inherited = new Map<Table, Carried>()
  const conditions = [...roots].map(([table, ids]): [Table, Condition] => [
    table,
    (alias) => hasIds(table.key, alias, ids),
  ])
  const closure = new Closure(call.db, new Map(conditions), (component) => {
    const carried = component.tables.map((table) => keyWhen(table, isInherited(table, ROW)))
    for (const each of carried) inherited.set(each.table, each)
    if (component.inner.length === 0) return carried
    const cycle = cycleOf(call, component)
    cycles.set(component, cycle)
    return [...carried, ...cycle.trashed, ...cycle.held, ...cycle.parents]
  })
  return { closure, cycles, inherited: (table) => closure.values(inherited.get(table) as Carried) }
}

/** The rows of a component that nothing hides any more, and the CTEs that say so. Its parents' components are settled. */
export function revealable(
  { call, root, restoring }: Revealing,
  { closure, cycles }: Walk,
  component: Component,
): { sets: Sql[]; where(table: Table): Sql } {
  const { db } = call
  const restored = (table: Table): Sql =>
    table === root && restoring.size > 0 ? hasIds(table.key, ROW, [...restoring]) : FALSE
  const candidate = (table: Table): Sql =>
    unmeasured(or([isInherited(table, ROW), and([restored(table), isHidden(table, ROW)])]))
  const cycle = cycles.get(component)
  if (!cycle) {
    return {
      sets: [],
      where: (table) =>
        and([
          closure.contains(table, ROW),
          candidate(table),
          ...heldFromOutside(call, component, table).map((held) => sql`not ${held}`),
        ]),
    }
  }
  // Inside a cycle a hidden parent proves nothing, since it may be hidden only by the row in question.
  // So start from the true causes, and keep hidden whatever descends from one.
  const among = (noted: Carried): Sql => isAmong(noted.table, ROW, closure.values(noted))
  const causes = [
    ...cycle.trashed.map((noted): [Table, Sql] => [
      noted.table,
      sql`${among(noted)} and not ${restored(noted.table)}`,
    ]),
    ...cycle.held.map((noted): [Table, Sql] => [noted.table, among(noted)]),
  ]
  for (const [index, edge] of component.inner.entries()) {
    const { parent, child } = edge
    const outside = sql`${closure.values(cycle.parents[index] as Carried)} except ${closure.ids(parent)}`
    causes.push([
      parent,
      sql`${isAmong(parent, ROW, outside)} and ${unmeasured(or([isHidden(parent, ROW), followsHidden(db, parent, ROW)]))}`,
    ])
    if (parent.ban)
      causes.push([child, and([closure.contains(child, ROW), hasParent(db, edge, ROW, isBanned)])])
  }
  const held = rowSet(db, '"cascade:held"', component, causes)
  return {
    sets: [held.definition],
    where: (table) =>
      sql`${isAmong(table, ROW, sql`${closure.ids(table)} except ${held.ids(table)}`)} and ${candidate(table)}`,
  }
}
