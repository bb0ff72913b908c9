// The one recursive query over a graph of tables, up or down.
import { and, join, raw, sql, type Sql, TRUE, unionAll } from '../sql.js'
import type { AnyEdge, GraphSql } from './graph-sql.js'

/** How many branches are tried one after the other, before they are put into groups. */
const GROUP_SIZE = 10

/** A query that runs only while the walk is in one of the tables from `first` to `last`. */
interface Branch {
  first: number
  last: number
  select: Sql
}

export interface WalkOptions<T, E> {
  /** The alias of the walk's rows, and the start of the other aliases inside it. */
  name: string
  direction: 'up' | 'down'
  /** Every table that the walk can be in. */
  tables: readonly T[]
  edges: readonly E[]
  /** An edge is taken only where its child, under the alias, satisfies this. */
  through?(child: T, alias: string): Sql
  /** Further columns, which each row takes over from the row that the walk started at. */
  carried?: readonly string[]
}

/** What to read from a row that the walk has reached. */
export interface Reading {
  columns: Sql
  where?: Sql
}

/**
 * Each row of the query stands for a stored row: `place` is the number of its table, and the next columns are its
 * identity as text. So the text has one piece for each edge, however many tables there are and however many ways
 * lead to one. UNION drops the rows that were seen before, which ends the walk on cyclic data too.
 */
export class Walk<T, E extends AnyEdge<T>> {
  /** The walk as a FROM item, under its name. */
  readonly rows: Sql
  /** No table has such a name, which the query would otherwise hide. */
  private readonly queryName: Sql
  private readonly places: Map<T, number>
  private readonly idColumns: string[]
  /** The alias of the stored row that a branch reads. */
  private readonly row: string

  constructor(
    private readonly graph: GraphSql<T, E>,
    private readonly options: WalkOptions<T, E>,
  ) {
    const { name, tables } = options
    const width = Math.max(1, ...tables.map((table) => graph.identityTypes(table).length))
    this.places = new Map(tables.map((table, place) => [table, place]))
    this.idColumns = Array.from({ length: width }, (_, index) => `id${index}`)
    this.queryName = raw(`"walk:${name}"`)
    this.rows = sql`${this.queryName} ${raw(name)}`
    this.row = `${name}r`
  }

  /** The table's number, as the column `place` has it. */
  placeOf(table: T): Sql {
    return raw(String(this.places.get(table)))
  }

  tableAt(place: number): T {
    return this.options.tables[place] as T
  }

  /** The select list that stands for the row with this identity. */
  entry(table: T, identity: readonly Sql[]): Sql {
    const texts = this.idColumns.map((_, index) => identity[index] ?? raw('null'))
    const columns = texts.map((value) => sql`(${value})::text collate "default"`)
    return join([this.placeOf(table), ...columns], ', ')
  }

  /** The same for the stored row under the alias. */
  entryAt(table: T, alias: string): Sql {
    return this.entry(table, this.graph.identity(table, alias).map(raw))
  }

  /** A query for each edge, which selects the entry of the parent of the row under the alias. */
  parentsOf(edges: readonly E[], alias: string): Sql[] {
    return edges.map((edge) => {
      const { identity, source = raw('') } = this.graph.parentOf(edge, alias)
      return sql`select ${this.entry(edge.parent, identity)} ${source}`
    })
  }

  /** Defines the walk for a WITH. Each of the starts selects entries, and then the carried columns. */
  define(starts: readonly Sql[]): Sql {
    const { name, direction, carried = [] } = this.options
    const columns = raw(['place', ...this.idColumns, ...carried].join(', '))
    const start = sql`select * from (${unionAll(starts)}) start(${columns}) where id0 is not null`
    const steps = this.inItsTable((table) =>
      direction === 'up' ? this.stepsUp(table) : this.stepsDown(table),
    )
    const { queryName } = this
    if (!steps) return sql`${queryName}(${columns}) as (${start})`
    const next = raw(['step.*', ...carried.map((column) => `${name}.${column}`)].join(', '))
    // RECURSIVE stays in here. On a statement's own WITH it would slow the parsing of every other part.
    return sql`${queryName} as (with recursive ${queryName}(${columns}) as (${start}
      union select ${next} from ${this.rows}, lateral (${steps}) step(place, id0) where step.id0 is not null
    ) table ${queryName})`
  }

  /** Reads the stored rows that the walk has reached, in its order. Undefined if no table has anything to read. */
  read(reading: (table: T, alias: string) => Reading | undefined): Sql | undefined {
    const selects = this.inItsTable((table) => {
      const { columns, where = TRUE } = reading(table, this.row) ?? {}
      if (!columns) return []
      return [
        sql`select ${columns} from ${this.storedRow(table)} where ${and([this.isAt(table, this.row), where])}`,
      ]
    })
    return selects && sql`select found.* from ${this.rows}, lateral (${selects}) found`
  }

  /** Selects the identities of the table's rows that the walk has reached. */
  ids(table: T): Sql {
    return sql`select ${raw(this.currentIdentity(table).join(', '))} from ${this.rows} where ${this.isIn(table)}`
  }

  /** The table's row under the alias is the one that the walk is at. */
  isAt(table: T, alias: string): Sql {
    const isSame = this.graph.hasIdentity(table, alias, this.currentIdentity(table))
    return and([this.isIn(table), isSame])
  }

  private stepsUp(table: T): Sql[] {
    const { edges, through } = this.options
    const own = edges.filter(({ child }) => child === table)
    if (own.length === 0) return []
    const parents = unionAll(this.parentsOf(own, this.row))
    const where = and([this.isAt(table, this.row), through?.(table, this.row) ?? TRUE])
    return [
      sql`select parent.* from ${this.storedRow(table)}, lateral (${parents}) parent where ${where}`,
    ]
  }

  private stepsDown(table: T): Sql[] {
    const { edges, through } = this.options
    const own = edges.filter(({ parent }) => parent === table)
    return own.map((edge) => {
      const where = and([
        this.isIn(table),
        this.graph.isChildOf(edge, this.row, this.currentIdentity(table)),
        through?.(edge.child, this.row) ?? TRUE,
      ])
      return sql`select ${this.entryAt(edge.child, this.row)} from ${this.storedRow(edge.child)} where ${where}`
    })
  }

  /**
   * Joins the tables' queries into one. Groups of them are passed over with one comparison, so a row does not pay
   * for the tables that it is not in.
   */
  private inItsTable(selectsIn: (table: T) => Sql[]): Sql | undefined {
    let branches = this.options.tables.flatMap((table, place) =>
      selectsIn(table).map((select): Branch => ({ first: place, last: place, select })),
    )
    while (branches.length > GROUP_SIZE) {
      const groups: Branch[] = []
      for (let index = 0; index < branches.length; index += GROUP_SIZE)
        groups.push(this.grouped(branches.slice(index, index + GROUP_SIZE)))
      branches = groups
    }
    return branches.length > 0 ? oneOf(branches) : undefined
  }

  private grouped(branches: readonly Branch[]): Branch {
    const [{ first }, { last }] = [branches[0], branches.at(-1)] as [Branch, Branch]
    const isInRange = raw(`${this.options.name}.place between ${first} and ${last}`)
    return {
      first,
      last,
      select: sql`select * from (${oneOf(branches)}) grouped where ${isInRange}`,
    }
  }

  private storedRow(table: T): Sql {
    return sql`${this.graph.name(table)} ${raw(this.row)}`
  }

  private isIn(table: T): Sql {
    return raw(`${this.options.name}.place = ${this.places.get(table)}`)
  }

  /** CASE comes before the cast, because another table's id may not be of this key's kind. */
  private currentIdentity(table: T): string[] {
    const { name } = this.options
    const when = `${name}.place = ${this.places.get(table)}`
    return this.graph
      .identityTypes(table)
      .map((type, index) => `(case when ${when} then ${name}.id${index} end)::${type}`)
  }
}

/**
 * A null limit limits nothing. It keeps each branch an index probe, where a join could scan a whole table at every
 * step. And since the planner cannot evaluate it, it expects a tenth of the cost: about that of the branch that runs.
 */
function oneOf(branches: readonly Branch[]): Sql {
  return sql`${unionAll(branches.map(({ select }) => select))} limit (select null::bigint)`
}
