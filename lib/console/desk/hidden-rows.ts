// Walks between a deletion and the rows that it hides by inheritance. A row that is trashed in its own right is
// a deletion of its own, so a walk ends there. The rows are read as they are now: the log may be silent, and
// its counts include what the caller may not see.
import type { Call } from '../../access/call.js'
import { visible } from '../../access/visibility.js'
import { cascadeGraph } from '../../model/cascade-graph.js'
import type { TableResource } from '../../model/model.js'
import type { Table } from '../../model/table.js'
import { walkUp } from '../../sql/ancestors.js'
import { and, type Condition, join, raw, sql, type Sql, TRUE, unionAll } from '../../sql/sql.js'
import { cascadeSql } from '../../sql/walk/edges.js'
import { Walk } from '../../sql/walk/walk.js'
import { isInherited, unmeasured } from '../../cascade/state.js'
import type { Deletion } from '../browser/answers.js'
import { openResources, seesTrashOf } from './desk.js'

/** A ban may hide millions of rows, and a page has many deletions. */
const MOST_COUNTED = 1000

/** A follower has no state of its own, and passes on its parent's. */
function inherits(table: Table, alias: string): Sql {
  return table.trash ? isInherited(table, alias) : TRUE
}

/** The types whose rows a cascade can hide, and whose trash the caller sees. */
export async function inheritingResources(call: Call): Promise<TableResource[]> {
  const found: TableResource[] = []
  for (const resource of await openResources(call)) {
    const { base, trash } = resource.table
    const isReached = trash?.marker && cascadeGraph(call.em).into(base).length > 0
    if (isReached && (await seesTrashOf(call, resource))) found.push(resource)
  }
  return found
}

/** Selects the type and id of the visible rows under a row of the table, nearest first. It reads no further than it is read. */
async function rowsUnder(call: Call, table: Table, rootId: Sql): Promise<Sql | undefined> {
  const graph = cascadeGraph(call.em)
  const tables = [...graph.reach([table.base])]
  const edges = graph.edges.filter(({ parent }) => tables.includes(parent))
  const walk = new Walk(cascadeSql(call.db), {
    name: 'walk',
    direction: 'down',
    tables,
    edges,
    through: (child, alias) => unmeasured(inherits(child, alias)),
  })
  const seen = new Map<TableResource, Condition>()
  for (const resource of await inheritingResources(call))
    if (edges.some(({ child }) => child === resource.table.base))
      seen.set(resource, await visible(call, resource, 'only'))
  const root = walk.entry(table.base, [rootId])
  const typed = walk.read((each, alias) => {
    const types = [...seen]
      .filter(([resource]) => resource.table.base === each)
      .map(([{ type }, isSeen]) => sql`when ${isSeen(alias)} then ${type}::text`)
    if (types.length === 0) return undefined
    const where = sql`(walk.place, walk.id0) <> (${root})`
    return { columns: sql`case ${join(types, ' ')} end as type, walk.id0 as id`, where }
  })
  return (
    typed &&
    sql`with ${walk.define([sql`select ${root}`])}
      select type, id from (${typed}) typed where type is not null`
  )
}

export type HiddenCounts = Pick<Deletion, 'counts' | 'more'>

export async function countHidden(
  call: Call,
  table: Table,
  ids: readonly string[],
): Promise<Map<string, HiddenCounts>> {
  const found = new Map<string, HiddenCounts>(ids.map((id) => [id, { counts: {}, more: false }]))
  const under = await rowsUnder(call, table, raw('root.id'))
  if (!under) return found
  const most = raw(String(MOST_COUNTED))
  const { rows } = await call.db.run(sql`
    select root.id, counted.* from unnest(${ids}::text[]) root(id), lateral (
      select type, count(*) filter (where place <= ${most}), max(place) > ${most}
      from (select type, row_number() over () as place from (${under} limit ${most} + 1) some_rows) placed
      group by type) counted`)
  for (const [id, type, count, more] of rows as [string, string, string, boolean][]) {
    const hidden = found.get(id) as HiddenCounts
    if (Number(count) > 0) hidden.counts[type] = Number(count)
    hidden.more ||= more
  }
  return found
}

export async function listHidden(
  call: Call,
  table: Table,
  id: string,
  { offset, limit }: { offset: number; limit: number },
): Promise<{ type: string; id: string }[]> {
  const under = await rowsUnder(call, table, sql`${id}::text`)
  if (!under) return []
  const { rows } = await call.db.run(sql`${under} offset ${offset} limit ${limit}`)
  return (rows as [string, string][]).map(([type, key]) => ({ type, id: key }))
}

/** By table, rows among which are all the deletions that hide a row that matches, and no other deletions. */
export async function aboveMatches(
  call: Call,
  matches: ReadonlyMap<TableResource, Condition>,
): Promise<Map<Table, string[]>> {
  const { db } = call
  if (matches.size === 0) return new Map()
  const graph = cascadeGraph(call.em)
  const tables = [...matches.keys()].map(({ table }) => table.base)
  const walk = walkUp(db, tables, { name: 'walk', through: inherits })
  const starts = [...matches].map(([{ table }, where]) => {
    const parents = unionAll(walk.parentsOf(graph.into(table.base), 'c'))
    return sql`select above.* from ${db.table(table.meta)} c, lateral (${parents}) above
      where ${and([inherits(table.base, 'c'), where('c')])}`
  })
  const { rows } = await db.run(
    sql`with ${walk.define(starts)} select place, array_agg(id0) from ${walk.rows} group by place`,
  )
  return new Map((rows as [number, string[]][]).map(([place, ids]) => [walk.tableAt(place), ids]))
}
