import type { Call } from '../access/call.js'
import { cascadeGraph } from '../model/cascade-graph.js'
import { isHidden } from '../sql/joins.js'
import { ROW } from '../sql/row-alias.js'
import { join, raw, sql, type Sql } from '../sql/sql.js'
import { resourcesOf, visibleInTable } from '../access/visibility.js'
import type { Table } from '../model/table.js'
import { hasIds } from '../sql/keys.js'
import { isParentOf } from '../sql/walk/edges.js'
import { hidesChildren, isBanned } from './state.js'
import { typeOf } from './tally.js'

export interface HidingParent {
  type: string
  id: string
  cause: 'trashed' | 'banned'
  /** True when it has no state of its own, and is hidden by what is above it. */
  follows: boolean
  /** Whether the caller could fetch it. */
  visible: boolean
}

/** For each of these rows that is hidden, the trashed or banned parents that keep it so. */
export async function hidingParents(
  call: Call,
  table: Table,
  ids: readonly string[],
): Promise<Map<string, HidingParent[]>> {
  const edges = cascadeGraph(call.em).into(table.base)
  const found = new Map<string, HidingParent[]>()
  if (edges.length === 0 || ids.length === 0) return found
  const selects: Sql[] = []
  for (const [index, edge] of edges.entries()) {
    const { parent } = edge
    const seen =
      call.trusted || resourcesOf(call, parent).length > 0
        ? (await visibleInTable(call, parent, 'with'))('p')
        : raw('false')
    selects.push(sql`
      select ${raw(`${table.key.at(ROW)}::text, ${index}, ${parent.key.at('p')}::text`)}, ${isBanned(parent, 'p')}, ${seen}
      from ${call.db.table(table.meta)} ${raw(ROW)} join ${call.db.table(parent.meta)} p on ${isParentOf(edge, 'p', ROW)}
      where ${hasIds(table.key, ROW, ids)} and ${isHidden(table, ROW)} and ${hidesChildren(call.db, parent, 'p')}`)
  }
  for (const [childId, index, id, banned, visible] of await call.db.rows(
    join(selects, ' union all '),
  )) {
    const parent = edges[index as number]?.parent as Table
    const entry: HidingParent = {
      type: typeOf(call, parent),
      id: id as string,
      cause: banned ? 'banned' : 'trashed',
      follows: !banned && !parent.trash,
      visible: visible === true,
    }
    const known = found.get(childId as string) ?? []
    // Two relations of one row may point at the same parent.
    if (!known.some((other) => other.type === entry.type && other.id === entry.id))
      found.set(childId as string, [...known, entry])
  }
  return found
}
