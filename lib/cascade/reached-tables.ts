// Finds the tables that a cascade's rows reach, so that the others cost nothing.
import type { Database } from '../database/database.js'
import { cascadeGraph, reachAlong } from '../model/cascade-graph.js'
import { type Condition, sql } from '../sql/sql.js'
import { Descent } from '../sql/walk/descent.js'
import type { AnyEdge, GraphSql } from '../sql/walk/graph-sql.js'
import { selectValues } from './select-values.js'

/** Taking on this many tables costs less than asking about them first. */
export const FEW_TABLES = 12
const GROWTH = 4

/** Whether a search above a row may have many tables without a trash to look through. */
export function hasManyFollowers(em: Database['em']): boolean {
  const graph = cascadeGraph(em)
  const parents = new Set(graph.edges.map(({ parent }) => parent))
  return [...parents].filter((parent) => graph.isFollower(parent)).length > FEW_TABLES
}

export function edgesAmong<T, E extends AnyEdge<T>>(
  edges: readonly E[],
  tables: ReadonlySet<T>,
): E[] {
  return edges.filter(({ parent, child }) => tables.has(parent) && tables.has(child))
}

/**
 * Tables among which are all that hold a root or a row below one. Each statement asks about the tables next to those
 * that are known to, and about several times as many further ones as the last. So all of them together cost about as
 * much as the last, and that is in line with the tables that are reached.
 */
export async function reachedTables<T, E extends AnyEdge<T>>(
  db: Database,
  graph: GraphSql<T, E>,
  edges: readonly E[],
  roots: ReadonlyMap<T, Condition>,
): Promise<Set<T>> {
  const all = reachAlong<T>(edges, [...roots.keys()])
  const reached = new Set(roots.keys())
  const nextTo = (): T[] =>
    edges.filter(({ parent }) => reached.has(parent)).map(({ child }) => child)
  for (let further = FEW_TABLES; ; further *= GROWTH) {
    if (all.size <= Math.max(FEW_TABLES, GROWTH * reached.size)) return all
    const nearest = [...reachAlong<T>(edges, [...reached])].slice(0, reached.size + further)
    const asked = new Set([...nearest, ...nextTo()])
    const descent = new Descent(graph, { name: 'reach', edges: edgesAmong(edges, asked), roots })
    const answers = descent.tables.map((table) => sql`exists (${descent.ids(table)})`)
    const hasRows = await selectValues<boolean>(db, descent.definitions, answers)
    for (const [place, table] of descent.tables.entries()) if (hasRows[place]) reached.add(table)
    if (nextTo().every((table) => asked.has(table))) return reached
  }
}
