import type { Column, Table } from './table.js'

/** Rows of `child` go and return with the row of `parent` that `column` points at, unless the edge `restricts`. */
export interface Edge {
  parent: Table
  child: Table
  column: Column
  /** For a polymorphic child: the column, and the value in it, that name the parent's type. */
  type?: { column: Column; value: string }
  /** The rows stay, and keep the parent out of the trash. */
  restricts?: true
}

export function isSameRelation(left: Edge, right: Edge): boolean {
  return (
    left.parent === right.parent &&
    left.child === right.child &&
    left.column.property === right.column.property &&
    left.type?.value === right.type?.value
  )
}

/** Tables that reach each other. Without a cycle there is one table and no inner edge. */
export interface Component<T = Table, E = Edge> {
  tables: T[]
  inner: E[]
  outer: E[]
}

/** Every cascade and restriction on one ORM. All registrations share it, since the rows are the same under each. */
export class CascadeGraph {
  readonly edges: Edge[] = []
  readonly restrictions: Edge[] = []
  private readonly byChild = new Map<Table, Edge[]>()
  private readonly parents = new Set<Table>()

  add(edge: Edge): void {
    const list = edge.restricts ? this.restrictions : this.edges
    if (list.some((other) => isSameRelation(other, edge))) return
    list.push(edge)
    this.parents.add(edge.parent)
    if (!edge.restricts) this.byChild.set(edge.child, [...this.into(edge.child), edge])
  }

  into(table: Table): readonly Edge[] {
    return this.byChild.get(table) ?? []
  }

  /** The edges of either kind along which the table's rows need a live parent. */
  needs(table: Table): Edge[] {
    return [...this.edges, ...this.restrictions].filter((edge) => edge.child === table)
  }

  /** Whether rows of any table need a live parent in this one. */
  isNeeded(table: Table): boolean {
    return this.parents.has(table)
  }

  touches(table: Table): boolean {
    return this.byChild.has(table) || this.isNeeded(table)
  }

  /** A follower is a cascade's child that is not soft-deletable. It stores no state, and is hidden while a parent is. */
  isFollower({ trash, base }: Table): boolean {
    return !trash && this.byChild.has(base)
  }

  /** The tables that cascade from these, and these themselves. */
  reach(from: readonly Table[]): Set<Table> {
    return reachAlong(this.edges, from)
  }

  /** These tables and all that they cascade from, parents first: the order in which a cascade locks rows. */
  above(tables: readonly Table[]): Table[] {
    const above = reachAgainst(this.edges, tables)
    const ordered = this.components([...above]).flatMap((component) => component.tables)
    return ordered.filter((table) => above.has(table))
  }

  /** What cascades from these tables, with every parent's component before its children's. */
  components(from: readonly Table[]): Component[] {
    return componentsAlong(this.edges, from)
  }
}

function childrenByParent<T>(edges: readonly { parent: T; child: T }[]): Map<T, T[]> {
  const children = new Map<T, T[]>()
  for (const { parent, child } of edges) {
    if (!children.has(parent)) children.set(parent, [])
    children.get(parent)?.push(child)
  }
  return children
}

function reachIn<T>(children: ReadonlyMap<T, T[]>, from: readonly T[]): Set<T> {
  const reached = new Set(from)
  for (const table of reached) for (const child of children.get(table) ?? []) reached.add(child)
  return reached
}

/** These tables, and all that the edges lead to from them, nearest first. */
export function reachAlong<T>(
  edges: readonly { parent: T; child: T }[],
  from: readonly T[],
): Set<T> {
  return reachIn(childrenByParent(edges), from)
}

/** These tables, and all from which the edges lead to them. */
export function reachAgainst<T>(
  edges: readonly { parent: T; child: T }[],
  from: readonly T[],
): Set<T> {
  const reversed = edges.map(({ parent, child }) => ({ parent: child, child: parent }))
  return reachAlong(reversed, from)
}

/** The tables of `reachAlong` in components, with every parent's before its children's. */
export function componentsAlong<T, E extends { parent: T; child: T }>(
  edges: readonly E[],
  from: readonly T[],
): Component<T, E>[] {
  const children = childrenByParent<T>(edges)
  const reached = [...reachIn(children, from)]
  const reaches = new Map(reached.map((table) => [table, reachIn(children, [table])]))
  const size = (table: T): number => reaches.get(table)?.size ?? 0
  const componentOf = new Map<T, Component<T, E>>()
  // A parent outside a cycle reaches strictly more tables than its child does.
  for (const table of reached.sort((left, right) => size(right) - size(left))) {
    if (componentOf.has(table)) continue
    const tables = [...(reaches.get(table) ?? [])].filter((other) => size(other) === size(table))
    const component = { tables, inner: [], outer: [] }
    for (const member of tables) componentOf.set(member, component)
  }
  for (const edge of edges) {
    const [above, own] = [componentOf.get(edge.parent), componentOf.get(edge.child)]
    if (above) own?.[above === own ? 'inner' : 'outer'].push(edge)
  }
  return [...new Set(componentOf.values())]
}

const graphs = new WeakMap<object, CascadeGraph>()

export function cascadeGraph(em: { config: object }): CascadeGraph {
  let graph = graphs.get(em.config)
  if (!graph) graphs.set(em.config, (graph = new CascadeGraph()))
  return graph
}
