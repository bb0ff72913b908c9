import type { Database } from '../database/database.js'
import { cascadeGraph, type Edge, reachAgainst, reachAlong } from '../model/cascade-graph.js'
import type { Table } from '../model/table.js'
import { amongIds, hasIds } from '../sql/keys.js'
import { type Condition, join, sql, type Sql } from '../sql/sql.js'
import { Descent } from '../sql/walk/descent.js'
import { cascadeSql } from '../sql/walk/edges.js'
import { avoidingJit } from './jit.js'
import { edgesAmong, reachedTables } from './reached-tables.js'
import { valuesStatement } from './select-values.js'
import { sizesOf } from './table-sizes.js'

/** Ids by table. */
export type RowIds = ReadonlyMap<Table, readonly string[]>

interface ClosureOptions {
  /** Default: all cascades. */
  edges?: readonly Edge[]
  columns?: (table: Table) => Record<string, Sql>
  /** What `sizesOf` gave, if the closure has one root. Several are planned for their number. */
  sizes?: Sql
}

function conditionsFor(rows: RowIds): Map<Table, Condition> {
  const roots = new Map<Table, Condition>()
  for (const [table, ids] of rows) roots.set(table, (alias) => hasIds(table.key, alias, ids))
  return roots
}

/** Some rows and everything that cascades from them, in whatever state, as SQL. No row is loaded. */
export class Closure {
  /** The edges that lead on from the roots. */
  readonly edges: readonly Edge[]
  private readonly tableSet: Set<Table>
  private built: Descent<Table, Edge> | undefined

  constructor(
    readonly db: Database,
    readonly roots: ReadonlyMap<Table, Condition>,
    private readonly options: ClosureOptions = {},
  ) {
    const { edges = cascadeGraph(db.em).edges } = options
    this.tableSet = reachAlong(edges, [...roots.keys()])
    this.edges = edgesAmong(edges, this.tableSet)
  }

  static of(db: Database, table: Table, ids: readonly string[]): Closure {
    const sizes = ids.length === 1 ? sizesOf(db, table.base) : undefined
    return new Closure(db, conditionsFor(new Map([[table.base, ids]])), { sizes })
  }

  static ofAll(db: Database, rows: RowIds): Closure {
    return new Closure(db, conditionsFor(rows))
  }

  /** Whether its statements are prepared once they recur. */
  get isPrepared(): boolean {
    return this.options.sizes !== undefined
  }

  get descent(): Descent<Table, Edge> {
    const { db, edges, roots } = this
    const { columns } = this.options
    return (this.built ??= new Descent(cascadeSql(db), { name: 'cascade', edges, roots, columns }))
  }

  /** Parents first. */
  get tables(): Table[] {
    return this.descent.tables
  }

  has(table: Table): boolean {
    return this.tableSet.has(table)
  }

  /** Whether every row of the edge's child table is in the closure by way of that edge. */
  isOnlyWay(edge: Edge): boolean {
    const ways = this.edges.filter(({ child }) => child === edge.child)
    return !this.roots.has(edge.child) && ways.every((way) => way === edge)
  }

  /** Whether the table has no rows in the closure but roots. */
  hasOnlyRoots(table: Table): boolean {
    return this.roots.has(table) && !this.edges.some(({ child }) => child === table)
  }

  /** The same rows in the wanted tables, without the tables that do not lead to one. */
  toward(isWanted: (table: Table) => boolean): Closure {
    return this.within(reachAgainst(this.edges, [...this.tableSet].filter(isWanted)))
  }

  /** The same rows as they are stored now. In a large graph this asks which tables have any, and leaves out the rest. */
  async narrowed(): Promise<Closure> {
    return this.within(await reachedTables(this.db, cascadeSql(this.db), this.edges, this.roots))
  }

  /** The same rows, with further columns in each table's set. They are read from the row under `ROW`. */
  withColumns(columns: (table: Table) => Record<string, Sql>): Closure {
    return new Closure(this.db, this.roots, { ...this.options, columns })
  }

  /** Selects the ids of the table's rows, some of them more than once. The condition may use the further columns. */
  ids(table: Table, where?: Sql): Sql {
    return this.descent.ids(table, where)
  }

  /** In key order, so that a large set visits the table's pages in turn. */
  contains(table: Table, alias: string): Sql {
    const ordered = sql`select distinct id from (${this.ids(table)}) ids(id) order by 1`
    return amongIds(table.key, alias, ordered)
  }

  /** Starts a statement that may use `ids`. The sets that it does not use are not computed. */
  with(...further: Sql[]): Sql {
    return sql`with ${avoidingJit(this.db)} ${join([...this.descent.definitions, ...further], ', ')}`
  }

  /** Runs a statement for values that may use `ids` and the further definitions. */
  async select<Value>(values: readonly Sql[], further: readonly Sql[] = []): Promise<Value[]> {
    if (values.length === 0) return []
    const definitions = [...this.descent.definitions, ...further]
    const [row] = await this.rows(valuesStatement(this.db, definitions, values))
    return row?.[0] as Value[]
  }

  /** Runs a statement that starts as `with` has it. */
  async rows(statement: Sql): Promise<unknown[][]> {
    const { sizes } = this.options
    return sizes ? this.db.rows(sql`${statement} ${sizes}`) : (await this.db.run(statement)).rows
  }

  private within(tables: ReadonlySet<Table>): Closure {
    if (tables.size === this.tableSet.size) return this
    const roots = new Map([...this.roots].filter(([table]) => tables.has(table)))
    return new Closure(this.db, roots, { ...this.options, edges: edgesAmong(this.edges, tables) })
  }
}
