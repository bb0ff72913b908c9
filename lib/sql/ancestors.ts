// Questions about what rows cascade from.
import { cascadeGraph, type Edge, reachAgainst, reachAlong } from '../model/cascade-graph.js'
import type { Table } from '../model/table.js'
import { and, FALSE, or, raw, sql, type Sql, WITHOUT_JIT } from './sql.js'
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
  const open = cascadeGraph(db.em).edges.filter(
    ({ child }) => from.includes(child) || search.passes(child),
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
  return sql`exists (${raw(WITHOUT_JIT)} with recursive ${walk.define(walk.parentsOf(own, alias))} ${matches})`
}

/** What one search from rows of many tables has found. */
export interface Matches {
  /** For a WITH RECURSIVE. */
  definitions: Sql[]
  /** Selects those of the table's given ids whose row, or a row above it, passes the test. */
  ids(table: Table): Sql
  /** The row under the alias is one of those. */
  includes(table: Table, alias: string): Sql
}

/**
 * Searches from the rows whose ids the queries select. All share one walk, where `hasAncestor` for each table would
 * repeat the graph above it.
 */
export function searchFrom(
  db: Tables,
  name: string,
  ids: ReadonlyMap<Table, Sql>,
  search: Search,
): Matches {
  const from = [...ids.keys()]
  const carried = ['start_place', 'start_id']
  const walk = walkUp(db, from, { name, carried }, edgesToSearch(db, from, search))
  const matches = readMatches(walk, search, raw(`${name}.start_place, ${name}.start_id`))
  const found = raw(`"found:${name}"`)
  const starts = [...ids].map(([table, select]) => {
    const entry = walk.entry(table, [raw('id')])
    return sql`select ${entry}, ${entry} from (${select}) ids(id)`
  })
  // The planner expects few rows from an array, and so always looks them up in a hash table.
  const idsIn = (table: Table): Sql =>
    matches && ids.has(table)
      ? sql`select unnest(array(select id from ${found} where place = ${walk.placeOf(table)}))::${raw(keyType(table))}`
      : raw(`select null::${keyType(table)} where false`)
  return {
    definitions: matches
      ? [walk.define(starts), sql`${found}(place, id) as materialized (${matches})`]
      : [],
    ids: idsIn,
    includes: (table, alias) =>
      matches && ids.has(table) ? sql`${raw(table.key.at(alias))} in (${idsIn(table)})` : FALSE,
  }
}
