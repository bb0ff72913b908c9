// The statements of a walk. Each reads a bounded number of rows, however large the cascade.
import type { Database } from '../../database/database.js'
import type { Component, Edge } from '../../model/cascade-graph.js'
import type { Table } from '../../model/table.js'
import { ROW } from '../../sql/row-alias.js'
import { and, FALSE, or, raw, sql, type Sql, TRUE } from '../../sql/sql.js'
import { Closure } from '../../cascade/closure.js'
import { hasAncestor } from '../../sql/ancestors.js'
import { isParentOf } from '../../sql/walk/edges.js'
import { compareId, equalsId, hasIds, idType, keyOrder } from '../../sql/keys.js'

/** A parent with more children than this gets statements of its own. */
const FEW = 10
const FIRST_CHUNK = 200
const LATER_CHUNKS = 2000
const CLIMB = 1000
/** A table with more ways down to it than this is read in key order, since each way takes statements of its own. */
const MOST_WAYS = 32

export interface Child {
  id: string
  /** False for a row that the walk reaches by another way. */
  own: boolean
  /** Whether rows of the same table may be reached only through it. */
  hasReplies: boolean
}

export type Bound = { from: string } | { after: string }

const childOf = ([id, own, hasReplies]: unknown[]): Child => ({
  id: id as string,
  own: own === true,
  hasReplies: hasReplies === true,
})

/** Any few children. Asking for the index's order keeps the planner from betting on a scan of the table. */
function someChildren(
  db: Database,
  edge: Edge,
  alias: string,
  parentKey: string,
  limit: number,
): Sql {
  const { child, column, type } = edge
  const cast = ['text', 'uuid'].includes(column.value.kind) ? `::${idType(column)}` : ''
  const where = and([
    column.parts
      ? equalsId(column, alias, raw(parentKey))
      : raw(`${column.at(alias)} = any(array[${parentKey}${cast}])`),
    type ? sql`${raw(type.column.at(alias))} = ${type.value}` : TRUE,
  ])
  return sql`(select * from ${db.table(child.meta)} ${raw(alias)} where ${where}
    order by ${keyOrder(column, alias)} limit ${raw(String(limit))}) ${raw(alias)}`
}

/** The cascade of one row, read a little at a time. */
export class CascadeReader {
  private readonly closure: Closure
  private readonly tangled = new Set<Table>()
  private firstIds: Promise<Map<Table, string[]>> | undefined

  constructor(
    private readonly db: Database,
    readonly root: Table,
    readonly rootId: string,
  ) {
    this.closure = Closure.of(db, root, [rootId])
    // The number of times that tables are gone through in order to read one.
    const ways = new Map<Table, number>()
    for (const { tables, inner, outer } of this.closure.descent.components) {
      const sum = outer.reduce((total, { parent }) => total + (ways.get(parent) ?? 0), 1)
      for (const table of tables) {
        ways.set(table, sum)
        if (inner.length > 1 || sum > MOST_WAYS) this.tangled.add(table)
      }
    }
  }

  get tables(): Table[] {
    return this.closure.tables
  }

  /** The edges from other tables, nearest to the root first. A row belongs to the first that reaches it. */
  entrances(table: Table): Edge[] {
    const place = ({ parent }: Edge): number => this.tables.indexOf(parent)
    return this.componentOf(table).outer.toSorted((left, right) => place(left) - place(right))
  }

  /** The edge by which the table's rows form trees. */
  replyEdge(table: Table): Edge | undefined {
    return this.componentOf(table).inner[0]
  }

  /** Whether rows can have several parents inside a cycle, or too many ways lead to them to go down each. */
  isTangled(table: Table): boolean {
    return this.tangled.has(table)
  }

  /** For a tangled table: this works the whole cascade out. */
  async *inKeyOrder(table: Table, from: string | undefined): AsyncGenerator<Child> {
    let bound: Bound | undefined = from === undefined ? undefined : { from }
    if (!bound) {
      const ids = (await (this.firstIds ??= this.firstInTangled())).get(table) ?? []
      for (const id of ids) yield { id, own: true, hasReplies: false }
      if (ids.length < FIRST_CHUNK) return
      bound = { after: ids.at(-1) as string }
    }
    const above = this.closure.toward((each) => each === table)
    const where = sql`${raw(table.key.at(ROW))} in (${above.with()} ${above.ids(table)})`
    yield* this.chunks(table, where, raw('true, false'), bound)
  }

  async rootRow(): Promise<Child[]> {
    const table = this.root.base
    const { rows } = await this.db
      .run(sql`select ${raw(table.key.at(ROW))}::text, true, ${this.hasReplies(table)}
      from ${this.db.table(table.meta)} ${raw(ROW)} where ${hasIds(table.key, ROW, [this.rootId])}`)
    return rows.map(childOf)
  }

  /** One parent's children, in key order. */
  children(edge: Edge, parentId: string, bound?: Bound): AsyncGenerator<Child> {
    const { column, type } = edge
    // The planner must see the value, to tell a parent with a million children from one with twenty.
    const where = and([
      hasIds(column, ROW, [parentId]),
      type ? sql`${raw(type.column.at(ROW))} = ${type.value}` : TRUE,
    ])
    return this.chunks(edge.child, where, this.flags(edge), bound)
  }

  /** The children of many parents at once, by parent. A parent that has more than a few maps to null. */
  async fewChildren(
    edge: Edge,
    parentIds: readonly string[],
  ): Promise<Map<string, Child[] | null>> {
    const key = raw(edge.child.key.at(ROW))
    const parentKey = `parent.id::${idType(edge.parent.key)}`
    const { rows } = await this.db.run(sql`
      select parent.id, ${key}::text, ${this.flags(edge)} from unnest(${parentIds}::text[]) parent(id),
      lateral ${someChildren(this.db, edge, ROW, parentKey, FEW + 1)} order by ${keyOrder(edge.child.key, ROW)}`)
    const found = new Map<string, Child[] | null>()
    for (const [parent, ...child] of rows) {
      const siblings = [...(found.get(parent as string) ?? []), childOf(child)]
      found.set(parent as string, siblings.length > FEW ? null : siblings)
    }
    return found
  }

  /**
   * Some steps up a tree from a row, which is the first of them. This is no `Walk`, which gives a set: a page needs
   * the path in its order, and only a piece of it.
   */
  async stepsUp(
    edge: Edge,
    id: string,
    many: boolean,
  ): Promise<{ id: string; parent: string; hasSiblings: boolean }[]> {
    const { key, meta } = edge.child
    const step = (where: Sql): Sql => sql`
      select ${raw(`${key.at('c')} as id, ${key.at('p')} as parent`)}
      from ${this.db.table(meta)} c join ${this.db.table(meta)} p on ${isParentOf(edge, 'p', 'c')}
      where ${equalsId(key, 'c', where)} offset 0`
    const { rows } = await this.db.run(sql`with recursive up(id, parent, height) as (
        select *, 1 from (${step(sql`${id}`)}) step
        union all select step.*, height + 1 from up, lateral (${step(raw('up.parent'))}) step where height < ${many ? CLIMB : 1}
      ) select id::text, parent::text, (select count(*) > 1 from ${someChildren(this.db, edge, 's', 'up.parent', 2)})
      from up order by height`)
    return rows.map(([id, parent, more]) => ({
      id: id as string,
      parent: parent as string,
      hasSiblings: more === true,
    }))
  }

  /** Takes as long as the row lies deep. */
  async contains(table: Table, id: string): Promise<boolean> {
    const { rows } = await this.db.run(sql`select from ${this.db.table(table.meta)} ${raw(ROW)}
      where ${hasIds(table.key, ROW, [id])} and ${this.isMember(table, ROW)}`)
    return rows.length > 0
  }

  /** One statement serves all the tangled tables, most of which may hold few rows or none. */
  private async firstInTangled(): Promise<Map<Table, string[]>> {
    const closure = await this.closure.toward((table) => this.isTangled(table)).narrowed()
    const tables = closure.tables.filter((table) => this.isTangled(table))
    const lists = tables.map(
      (table) => sql`to_json(array(select (${raw(table.key.at(ROW))})::text as text
        from ${this.db.table(table.meta)} ${raw(ROW)} where ${closure.contains(table, ROW)}
        order by ${keyOrder(table.key, ROW)} limit ${raw(String(FIRST_CHUNK))}))`,
    )
    const ids = await closure.select<string[]>(lists)
    return new Map(tables.map((table, place) => [table, ids[place] as string[]]))
  }

  private componentOf(table: Table): Component {
    return this.closure.descent.components.find(({ tables }) => tables.includes(table)) as Component
  }

  private async *chunks(
    table: Table,
    where: Sql,
    flags: Sql,
    start: Bound | undefined,
  ): AsyncGenerator<Child> {
    const { key } = table
    const order = keyOrder(key, ROW)
    for (let [bound, size] = [start, FIRST_CHUNK]; ; size = LATER_CHUNKS) {
      const range = !bound
        ? TRUE
        : 'from' in bound
          ? compareId(key, ROW, '>=', bound.from)
          : compareId(key, ROW, '>', bound.after)
      const { rows } = await this.db
        .run(sql`select ${raw(key.at(ROW))}::text as text, ${flags} from (
        select * from ${this.db.table(table.meta)} ${raw(ROW)} where ${and([where, range])} order by ${order} limit ${size}
      ) ${raw(ROW)} order by ${order}`)
      yield* rows.map(childOf)
      if (rows.length < size) return
      bound = { after: rows.at(-1)?.[0] as string }
    }
  }

  private flags(edge: Edge): Sql {
    const { child } = edge
    const entrances = this.entrances(child)
    const taken = entrances.includes(edge)
      ? this.entersBy(entrances.slice(0, entrances.indexOf(edge)), ROW)
      : this.enters(child, ROW)
    return sql`not ${taken}, ${this.hasReplies(child)}`
  }

  private hasReplies(table: Table): Sql {
    const edge = this.replyEdge(table)
    if (!edge) return FALSE
    return sql`(select count(*) > ${raw(String(FEW))} or bool_or(not ${this.enters(table, 'reply')})
      from ${someChildren(this.db, edge, 'reply', table.key.at(ROW), FEW + 1)})`
  }

  private entersBy(edges: readonly Edge[], alias: string): Sql {
    const above = `${alias}u`
    return or(
      edges.map(
        (edge) => sql`exists (select from ${this.db.table(edge.parent.meta)} ${raw(above)}
          where ${isParentOf(edge, above, alias)} and ${this.isMember(edge.parent, above)} offset 0)`,
      ),
    )
  }

  /** The row is the root, or has a parent in the cascade in another table. */
  private enters(table: Table, alias: string): Sql {
    if (table === this.root.base) return this.isRoot(table, alias)
    return this.entersBy(this.entrances(table), alias)
  }

  private isRoot(table: Table, alias: string): Sql {
    return table === this.root.base ? sql`(${hasIds(table.key, alias, [this.rootId])})` : FALSE
  }

  private isMember(table: Table, alias: string): Sql {
    const test = (each: Table, at: string): Sql => this.isRoot(each, at)
    return or([
      test(table, alias),
      hasAncestor(this.db, table, alias, { test, passes: () => true }),
    ])
  }
}
