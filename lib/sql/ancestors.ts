// Questions about what rows cascade from.
import { cascadeGraph, type Edge, reachAgainst, reachAlong } from '../model/cascade-graph.js'
import type { Table } from '../model/table.js'
import { hashable, isAmong, unmeasured } from './planner-hints.js'
import { and, FALSE, or, raw, sql, type Sql, unionAll, WITHOUT_JIT } from './sql.js'
import { cascadeSql, isParentOf, keyType, type Tables } from './walk/edges.js'
import { Walk, type WalkOptions } from './walk/walk.js'

export type { Tables }

/** Up to this many joins, a search is written out path by path. */
const MOST_JOINS = 12

/** A search from a row towards the roots of its cascades. */
export interface Search {
  /** What is looked for in a row. */
  test(table: Table, alias: string): Sql
  /** Whether the search goes on above a row of this table. */
  passes(table: Table): boolean
}

/** A walk from rows of these tables to all that they cascade from, or along some of the edges only. */
export function walkUp(
  db: Tables,
  from: readonly Table[],
  options: Pick<WalkOptions<Table, Edge>, 'name' | 'through' | 'carried'>,
  edges: readonly Edge[] = cascadeGraph(db.em).edges,
): Walk<Table, Edge> {
  const tables = reachAgainst(edges, from)
  return new Walk(cascadeSql(db), {
    ...options,
    direction: 'up',
    tables: [...tables],
    edges: edges.filter(({ child }) => tables.has(child)),
  })
}

/** The edges that lead from these tables to one in which the search can find something. */
function edgesToSearch(db: Tables, from: readonly Table[], search: Search): Edge[] {
  const starts = new Set(from)
  const open = cascadeGraph(db.em).edges.filter(
    ({ child }) => starts.has(child) || search.passes(child),
  )
  const above = reachAgainst(open, from)
  const tested = [...above].filter((table) => search.test(table, 'any') !== FALSE)
  const below = reachAlong(open, tested)
  return open.filter(({ parent, child }) => above.has(child) && below.has(parent))
}

function hasFewPaths(edges: readonly Edge[], table: Table): boolean {
  const ends = [table]
  for (const end of ends) {
    for (const { parent, child } of edges) if (child === end) ends.push(parent)
    if (ends.length > MOST_JOINS + 1) return false
  }
  return true
}

/** The planner can turn these into joins of whole tables, so a page's total costs far less than a walk for each row. */
function pathByPath(
  db: Tables,
  edges: readonly Edge[],
  search: Search,
): (table: Table, alias: string) => Sql {
  return function askParents(table, alias): Sql {
    const above = `${alias}h`
    const answers = edges
      .filter(({ child }) => child === table)
      .map((edge) => {
        const found = or([search.test(edge.parent, above), askParents(edge.parent, above)])
        return sql`exists (select from ${db.table(edge.parent.meta)} ${raw(above)} where ${and([isParentOf(edge, above, alias), found])})`
      })
    return or(answers)
  }
}

function readMatches(walk: Walk<Table, Edge>, search: Search, columns: Sql): Sql | undefined {
  return walk.read((table, alias) => {
    const where = search.test(table, alias)
    return where === FALSE ? undefined : { columns, where }
  })
}

/** Something that the row under the alias cascades from passes the test. */
export function hasAncestor(db: Tables, { base }: Table, alias: string, search: Search): Sql {
  const edges = edgesToSearch(db, [base], search)
  if (hasFewPaths(edges, base)) return pathByPath(db, edges, search)(base, alias)
  const walk = walkUp(db, [base], { name: `${alias}w` }, edges)
  const own = edges.filter(({ child }) => child === base)
  const matches = readMatches(walk, search, raw('1'))
  return sql`exists (${raw(WITHOUT_JIT)} with ${walk.define(walk.parentsOf(own, alias))} ${matches})`
}

/** What one search from rows of many tables has found. */
export interface Matches {
  /** For a WITH. */
  definitions: Sql[]
  /** What `hasAncestor` would say of the row under the alias, which has one of the given ids. */
  hasAncestor(table: Table, alias: string): Sql
  /** Selects those of the table's given ids whose row passes the test, or has an ancestor that does. */
  ids(table: Table): Sql
}

/**
 * Searches from the rows whose ids the queries select. The tables with many paths above them share one walk, where
 * `hasAncestor` for each would repeat the graph.
 */
export function searchFrom(
  db: Tables,
  name: string,
  ids: ReadonlyMap<Table, Sql>,
  search: Search,
): Matches {
  const edges = edgesToSearch(db, [...ids.keys()], search)
  const walked = [...ids.keys()].filter((table) => !hasFewPaths(edges, table))
  const walk = walkUp(db, walked, { name, carried: ['start_place', 'start_id'] }, edges)
  const given = (table: Table): Sql => isAmong(table, name, ids.get(table) as Sql)
  const starts = walked.map((table) => {
    const parents = walk.parentsOf(
      edges.filter(({ child }) => child === table),
      name,
    )
    return sql`select parent.*, ${walk.entryAt(table, name)}
      from ${db.table(table.meta)} ${raw(name)}, lateral (${unionAll(parents)}) parent where ${given(table)}`
  })
  const found = raw(`"found:${name}"`)
  const matches = readMatches(walk, search, raw(`${name}.start_place, ${name}.start_id`))
  const hasMatchAbove = (table: Table, alias: string): Sql => {
    if (!walked.includes(table)) return pathByPath(db, edges, search)(table, alias)
    const foundIds = sql`select id::${raw(keyType(table))} from ${found} where place = ${walk.placeOf(table)}`
    return unmeasured(sql`${raw(table.key.at(alias))} in (${hashable(foundIds)})`)
  }
  return {
    definitions: matches
      ? [walk.define(starts), sql`${found}(place, id) as materialized (${matches})`]
      : [],
    hasAncestor: hasMatchAbove,
    ids: (table) => sql`select ${raw(table.key.at(name))} from ${db.table(table.meta)} ${raw(name)}
      where ${given(table)} and ${unmeasured(or([search.test(table, name), hasMatchAbove(table, name)]))}`,
  }
}
