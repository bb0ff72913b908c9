// All that descends from some rows, as one named set for each table.
import { type Component, componentsAlong } from '../../model/cascade-graph.js'
import { ROW } from '../row-alias.js'
import { type Condition, join, raw, sql, type Sql, TRUE, unionAll } from '../sql.js'
import type { AnyEdge, GraphSql } from './graph-sql.js'
import { Walk } from './walk.js'

export interface DescentOptions<T, E> {
  /** Starts the names of the sets. */
  name: string
  edges: readonly E[]
  /** Picks the rows to start from. */
  roots: ReadonlyMap<T, Condition>
  /** Further columns of a table's set, by name, read from the row under `ROW`. They save looking each row up again. */
  columns?(table: T): Record<string, Sql>
}

/**
 * A table's set is made of its roots, and of the children of its parents' sets: one join for each edge. Only inside a
 * cycle does a `Walk` go from row to row, since that is several times slower for a large cascade.
 */
export class Descent<T, E extends AnyEdge<T>> {
  readonly components: Component<T, E>[]
  /** Parents first. */
  readonly tables: T[]
  /** For a WITH. The sets that a statement does not use are not computed. */
  readonly definitions: Sql[] = []
  private readonly places: Map<T, number>

  constructor(
    private readonly graph: GraphSql<T, E>,
    private readonly options: DescentOptions<T, E>,
  ) {
    this.components = componentsAlong(options.edges, [...options.roots.keys()])
    this.tables = this.components.flatMap((component) => component.tables)
    this.places = new Map(this.tables.map((table, place) => [table, place]))
    for (const component of this.components) {
      if (component.inner.length > 0) this.defineCycle(component)
      else
        for (const table of component.tables) this.defineEntered(table, component, this.set(table))
    }
  }

  /** The name of the table's set. Its columns are `id0` and so on, and then the further ones. A row may come twice. */
  set(table: T, suffix = ''): Sql {
    return raw(`"${this.options.name}:${this.places.get(table)}${suffix}"`)
  }

  /** Selects the identities of the table's rows. */
  ids(table: T, where = TRUE): Sql {
    const ids = sql`select ${raw(this.idColumns(table).join(', '))} from ${this.set(table)}`
    return where === TRUE ? ids : sql`${ids} where ${where}`
  }

  private idColumns(table: T): string[] {
    return this.graph.identityTypes(table).map((_, index) => `id${index}`)
  }

  /** MATERIALIZED has each set planned once and by itself, however long the chain of tables above it. */
  private define(table: T, name: Sql, selects: readonly Sql[]): void {
    const further = Object.keys(this.options.columns?.(table) ?? {})
    const columns = raw([...this.idColumns(table), ...further].join(', '))
    this.definitions.push(sql`${name}(${columns}) as materialized (${unionAll(selects)})`)
  }

  private rows(table: T, where: Sql): Sql {
    const further = Object.values(this.options.columns?.(table) ?? {})
    const columns = join([...this.graph.identity(table, ROW).map(raw), ...further], ', ')
    return sql`select ${columns} from ${this.graph.name(table)} ${raw(ROW)} where ${where}`
  }

  /** The ways into a table from outside its component. */
  private entrances(table: T, { outer }: Component<T, E>): Sql[] {
    const root = this.options.roots.get(table)
    const fromParents = outer
      .filter(({ child }) => child === table)
      .map((edge) => this.graph.isChildOfAny(edge, ROW, this.ids(edge.parent)))
    return [...(root ? [root(ROW)] : []), ...fromParents].map((where) => this.rows(table, where))
  }

  private defineEntered(table: T, component: Component<T, E>, name: Sql): boolean {
    const selects = this.entrances(table, component)
    if (selects.length > 0) this.define(table, name, selects)
    return selects.length > 0
  }

  private defineCycle(component: Component<T, E>): void {
    const { graph } = this
    const { tables, inner } = component
    const name = `${this.options.name}_${this.places.get(tables[0] as T)}`
    const walk = new Walk(graph, { name, direction: 'down', tables, edges: inner })
    const entered = (table: T): Sql => this.set(table, ':entered')
    const withEntrance = tables.filter((table) =>
      this.defineEntered(table, component, entered(table)),
    )

    const starts = withEntrance.map((table) => {
      const columns = this.idColumns(table)
      const own = sql`select ${raw(columns.join(', '))} from ${entered(table)}`
      const ids = tables.length === 1 ? repliesOutside(graph, table, inner, own) : own
      return sql`select ${walk.entry(table, columns.map(raw))} from (${ids}) ids(${raw(columns.join(', '))})`
    })
    this.definitions.push(walk.define(starts))

    for (const table of tables) {
      const walked = sql`select walked.* from ${walk.rows}, lateral (${this.rows(table, walk.isAt(table, ROW))} offset 0) walked
        where ${raw(name)}.place = ${walk.placeOf(table)}`
      const direct = tables.length === 1 ? [sql`select * from ${entered(table)}`] : []
      this.define(table, this.set(table), [...direct, walked])
    }
  }
}

/**
 * Selects the children, along edges within the table, of the rows that `entered` selects as `id0` and so on, unless
 * they are among those. Replies mostly enter through their post as well, so only the few that are left are walked.
 */
export function repliesOutside<T, E extends AnyEdge<T>>(
  graph: GraphSql<T, E>,
  table: T,
  edges: readonly E[],
  entered: Sql,
): Sql {
  const identity = graph.identity(table, ROW)
  const parent = identity.map((_, index) => `entered.id${index}`)
  // Not IN, for which the planner would expect 200 parents and probe an index for each of a million.
  const replies = edges.map(
    (
      edge,
    ) => sql`select ${raw(identity.join(', '))} from ${graph.name(table)} ${raw(ROW)}, (${entered}) entered
      where ${graph.isChildOf(edge, ROW, parent)}`,
  )
  return sql`(${unionAll(replies)}) except (${entered})`
}
