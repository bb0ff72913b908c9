// Turns a plan's tree into one statement.
//
// Each node is a common table expression, and an included node picks its rows by the ids in its parent's.
// `full join … on false` then lays them under one another, each in columns of its own and so of its own types:
//
//   post  post  post  .     .     .
//   .     .     .     user  user  .
//   .     .     .     .     .     total
import type { Database } from '../../database/database.js'
import { ROW } from '../../sql/row-alias.js'
import { join, raw, sql, type Sql } from '../../sql/sql.js'
import type { PageClause, RowsClause } from './clauses.js'
import { hasSelectedId, idOrder } from './ids.js'
import { selectColumn } from './columns.js'
import { hasPlainLinks, linkedIds, memberCount, memberIds, targetId } from './related-sql.js'
import { orderBy } from './sort-sql.js'
import { FEW_ROWS, type Subquery, type TableNode } from './tree.js'

/** Where to find things in the statement's rows, by the index of a column. */
export interface Layout {
  /** Each node's first column, which holds its key. */
  readonly starts: ReadonlyMap<TableNode, number>
  /** A row's place on the page, counted from 1. Its sort values follow, and in a part its parent's id. */
  readonly place?: number
  readonly total?: number
}

interface Selected {
  value: Sql
  /** The form in which it leaves the database. */
  output?: (value: Sql) => Sql
}

/** One common table expression. */
interface Part {
  name: Sql
  selected: readonly Selected[]
  from: Sql
}

const E = raw(ROW)
const ROW_PLACE = raw('"rows:place"')

const constant = (value: number): Sql => raw(String(value))
const columnName = (index: number): Sql => raw(`c${index}`)
const list = (parts: readonly Sql[]): Sql => join(parts, ', ')

function selectSubquery(db: Database, subquery: Subquery): Selected {
  switch (subquery.kind) {
    case 'target':
      return { value: targetId(db, subquery.members, ROW), output: (id) => sql`${id}::text` }
    case 'linkage': {
      const { relationship, members } = subquery
      const select = hasPlainLinks(relationship, members) ? linkedIds : memberIds
      return { value: select(db, members, ROW), output: (ids) => sql`to_json(${ids}::text[])` }
    }
    case 'count':
      return { value: memberCount(db, subquery.members, ROW) }
  }
}

function selectNode(db: Database, node: TableNode): Selected[] {
  return [
    ...node.columns.map(({ column }) => ({ value: selectColumn(db, node.resource.table, column) })),
    ...node.subqueries.map((subquery) => selectSubquery(db, subquery)),
  ]
}

function fromTable(db: Database, { resource }: TableNode, where: Sql): Sql {
  return sql`from ${db.table(resource.table.meta)} ${E} where ${where}`
}

/** The page is picked first, so that no subquery runs for the rows that an offset skips. */
function pageRows(db: Database, node: TableNode, page: PageClause): { from: Sql; more: Sql[] } {
  const named = page.keys.map((key, index) => ({ ...key, value: raw(`"sort:${index}"`) }))
  const sortValues = page.keys.map(({ value }, index) => sql`${value} as "sort:${constant(index)}"`)
  const order = sql`order by ${orderBy(named)}`
  const from = fromTable(db, node, sql`${page.where} and ${page.range}`)
  const { parents } = page
  const sorted = sql`select ${E}.*, ${list(sortValues)} ${from} ${order}`
  // With only a parameter for its limit, PostgreSQL would plan a page anew each time.
  const largest = sql`${sorted} limit ${constant(page.largest)} ${page.offset}`
  // A part's limit is hidden from the planner, which then takes the plan that starts fastest: an index
  // that holds the order. Otherwise it plans for the average parent, and sorts all members of a large one.
  const picked = parents
    ? sql`${sorted} limit (select ${page.limit}::bigint)`
    : sql`select * from (${largest}) ${E} ${order} limit ${page.limit}`
  const place = sql`row_number() over (${order} rows unbounded preceding) as ${ROW_PLACE}`
  const positions = page.withPositions ? named.map(({ value }) => sql`${value}::text`) : []
  const placed = sql`(select *, ${place} from (${picked}) ${E}) ${E}`
  const more = [sql`${ROW_PLACE}::int`, ...positions]
  if (!parents) return { from: sql`from ${placed}`, more }
  return {
    from: sql`from ${parents.from}, lateral ${placed} where ${parents.where} limit ${constant(parents.most + 1)}`,
    more: [...more, sql`${parents.id}::text`],
  }
}

function rootPart(db: Database, node: TableNode, rows: RowsClause): Part {
  const name = raw('"rows:0"')
  const selected = selectNode(db, node)
  const id = idOrder(node.resource, ROW)
  if (rows.kind === 'page') {
    const { from, more } = pageRows(db, node, rows)
    return { name, selected: [...selected, ...more.map((value) => ({ value }))], from }
  }
  const from = fromTable(db, node, rows.where)
  if (rows.kind === 'parents')
    return { name, selected, from: sql`from (select ${E}.* ${from} order by ${id} offset 0) ${E}` }
  if (rows.kind === 'ids' && rows.lock)
    return { name, selected, from: sql`${from} order by ${id} for ${raw(rows.lock)} of ${E}` }
  return { name, selected, from }
}

function defined({ name, selected, from }: Part): Sql {
  const columns = selected.map(({ value }, index) => sql`${value} as ${columnName(index)}`)
  return sql`${name} as materialized (select ${list(columns)} ${from})`
}

function outputsOf({ name, selected }: Part): Sql[] {
  return selected.map(({ output }, index) => {
    const value = sql`${name}.${columnName(index)}`
    return output?.(value) ?? value
  })
}

/** Each parent takes up as many rows as it has members, so that the limit stops the work once the room is full. */
function withinRoom(part: Part, node: TableNode, room: Sql): Sql {
  const sizes = node.subqueries.map((subquery, index) =>
    subquery.kind === 'linkage'
      ? sql`coalesce(cardinality(${columnName(node.columns.length + index)}), ${constant(subquery.members.most)})`
      : constant(1),
  )
  const steps = sql`generate_series(1, greatest(1, ${join(sizes, ' + ')})) step`
  const fitting = sql`select * from ${part.name}, ${steps} limit ${room}`
  return sql`with ${defined(part)} select ${list(outputsOf(part))} from (${fitting}) ${part.name} where step = 1`
}

export function buildStatement(
  db: Database,
  root: TableNode,
  rows: RowsClause,
): { statement: Sql; layout: Layout } {
  const first = rootPart(db, root, rows)
  const parts = [first]
  const starts = new Map([[root, 0]])
  let width = first.selected.length

  function addJoins(parent: TableNode, { name: parentName }: Part): void {
    for (const { subquery, node } of parent.joins) {
      const column = columnName(parent.columns.length + parent.subqueries.indexOf(subquery))
      const ids = subquery.kind === 'linkage' ? sql`unnest(${column})` : column
      // The ids are those of visible members, from the same snapshot.
      const where = hasSelectedId(node.resource, ROW, sql`select ${ids} from ${parentName}`)
      const from = sql`${fromTable(db, node, where)} limit ${constant(FEW_ROWS)}`
      const part = {
        name: raw(`"rows:${parts.length}"`),
        selected: selectNode(db, node),
        from,
      }
      parts.push(part)
      starts.set(node, width)
      width += part.selected.length
      addJoins(node, part)
    }
  }
  addJoins(root, first)

  const isPage = rows.kind === 'page'
  const layout: Layout = {
    starts,
    place: isPage ? root.columns.length + root.subqueries.length : undefined,
    total: isPage && rows.withTotal ? width : undefined,
  }
  if (rows.kind === 'parents') return { statement: withinRoom(first, root, rows.room), layout }
  if (isPage && rows.withTotal) {
    const value = sql`(select count(*) ${fromTable(db, root, rows.where)})`
    parts.push({ name: raw('"rows:total"'), selected: [{ value }], from: raw('') })
  }
  const outputs = list(first.selected.map(({ value, output }) => output?.(value) ?? value))
  if (rows.kind === 'returning') return { statement: sql`${outputs}, ${rows.where}`, layout }
  if (parts.length === 1) return { statement: sql`select ${outputs} ${first.from}`, layout }
  const others = parts.slice(1).map(({ name }) => sql`full join ${name} on false`)
  return {
    statement: sql`with ${list(parts.map(defined))} select ${list(parts.flatMap(outputsOf))} from ${first.name} ${join(others, ' ')}`,
    layout,
  }
}
