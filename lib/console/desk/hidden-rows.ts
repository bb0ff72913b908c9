// Walks between a deletion and the rows that it hides by inheritance. A row that is trashed in its own right is
// a deletion of its own, so a walk ends there. The rows are read as they are now: the log may be silent, and
// its counts include what the caller may not see.
import type { Call } from '../../access/call.js'
import { visible } from '../../access/visibility.js'
import { cascadeGraph } from '../../model/cascade-graph.js'
import type { TableResource } from '../../model/model.js'
import type { Table } from '../../model/table.js'
import { equalsId } from '../../sql/keys.js'
import { and, type Condition, join, raw, sql, type Sql, TRUE } from '../../sql/sql.js'
import { keyType, parentKey, pointsAt, tablesAbove } from '../../cascade/closure.js'
import { isInherited, unmeasured } from '../../cascade/state.js'
import type { Deletion } from '../browser/answers.js'
import { openResources, seesTrashOf } from './desk.js'

/** A ban may hide millions of rows, and a page has many deletions. */
const MOST_COUNTED = 1000

/** A follower has no state of its own, and passes on its parent's. */
function inherits(table: Table, alias: string): Sql {
  return table.trash ? isInherited(table, alias) : TRUE
}

/** The key of the row that the walk is at, if that is in the table. CASE comes first, since another table's id may not cast. */
function keyInWalk(tables: readonly Table[], table: Table): string {
  return `(case when walk.place = ${tables.indexOf(table)} then walk.id end)::${keyType(table)}`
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
  const resources = await inheritingResources(call)
  const steps: Sql[] = []
  for (const edge of graph.edges.filter(({ parent }) => tables.includes(parent))) {
    const { parent, child } = edge
    const types: Sql[] = []
    for (const resource of resources.filter((each) => each.table.base === child))
      types.push(
        sql`when ${(await visible(call, resource, 'only'))('c')} then ${resource.type}::text`,
      )
    const type = types.length > 0 ? sql`case ${join(types, ' ')} end` : raw('null::text')
    const where = and([
      raw(`walk.place = ${tables.indexOf(parent)}`),
      pointsAt(edge, 'c', keyInWalk(tables, parent)),
      unmeasured(inherits(child, 'c')),
    ])
    steps.push(sql`select ${raw(`${tables.indexOf(child)}, ${child.key.at('c')}::text collate "default"`)}, ${type}
      from ${call.db.table(child.meta)} c where ${where}`)
  }
  if (steps.length === 0) return undefined
  return sql`with recursive walk(place, id, type) as (
      select 0, ${rootId} collate "default", null::text
      union select step.* from walk, lateral (${join(steps, ' union all ')} offset 0) step
    ) select type, id from walk where type is not null`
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
  const tables = tablesAbove(
    db,
    [...matches.keys()].map(({ table }) => table.base),
  )
  const parentsOf = (child: Table, where: Sql): Sql[] => {
    const parents = graph
      .into(child)
      .map(
        (edge) =>
          sql`(${raw(String(tables.indexOf(edge.parent)))}, ${parentKey(edge, 'c')}::text collate "default")`,
      )
    if (parents.length === 0) return []
    return [
      sql`select above.* from ${db.table(child.meta)} c, lateral (values ${join(parents, ', ')}) above(place, id)
        where ${and([inherits(child, 'c'), where])} and above.id is not null`,
    ]
  }
  const start = [...matches].flatMap(([{ table }, where]) => parentsOf(table.base, where('c')))
  const steps = tables.flatMap((child) =>
    parentsOf(
      child,
      and([
        raw(`walk.place = ${tables.indexOf(child)}`),
        equalsId(child.key, 'c', raw(keyInWalk(tables, child))),
      ]),
    ),
  )
  const { rows } = await db.run(sql`with recursive walk(place, id) as (
      (${join(start, ' union all ')})
      union select step.* from walk, lateral (${join(steps, ' union all ')} offset 0) step
    ) select place, array_agg(id) from walk group by place`)
  return new Map(
    (rows as [number, string[]][]).map(([place, ids]) => [tables[place] as Table, ids]),
  )
}
