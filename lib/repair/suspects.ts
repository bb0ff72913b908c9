// Finds the next rows that may need mending. Nothing is locked, so each is judged again before it is changed.
import type { Call } from '../access/call.js'
import { cascadeGraph } from '../model/cascade-graph.js'
import type { Table } from '../model/table.js'
import { ROW } from '../sql/row-alias.js'
import { isLive } from '../sql/joins.js'
import { and, or, raw, sql, type Sql, TRUE } from '../sql/sql.js'
import { isParentOf } from '../sql/walk/edges.js'
import { hidesChildren, isInherited, unmeasured } from '../cascade/state.js'
import { compareId, keyOrder } from '../sql/keys.js'
import { Faults, hasStaleMarker, markedTables } from './faults.js'

/** The ids after a given one, in order. */
export interface Page {
  after: string | undefined
  size: number
}

export type Search = (call: Call, table: Table, page: Page) => Promise<string[]>

async function pageOf(
  { db }: Call,
  table: Table,
  { after, size }: Page,
  where: Sql,
  start = raw(''),
): Promise<string[]> {
  const key = raw(table.key.at(ROW))
  const { rows } = await db.run(sql`${start} select ${key}::text as found
    from ${db.table(table.meta)} ${raw(ROW)}
    where ${and([after === undefined ? TRUE : compareId(table.key, ROW, '>', after), where])}
    order by ${keyOrder(table.key, ROW)} limit ${size}`)
  return rows.map(([id]) => id as string)
}

function hasHidingParent({ db, em }: Call, table: Table): Sql {
  // OFFSET 0 keeps each test an index probe; a hash of the parents would be built again for every page.
  const tests = cascadeGraph(em)
    .into(table)
    .map(
      (edge) => sql`exists (select from ${db.table(edge.parent.meta)} p
        where ${isParentOf(edge, 'p', ROW)} and ${unmeasured(hidesChildren(db, edge.parent, 'p'))} offset 0)`,
    )
  return or(tests)
}

export const liveUnderHiddenParent: Search = (call, table, page) =>
  pageOf(call, table, page, and([unmeasured(isLive(table, ROW)), hasHidingParent(call, table)]))

export const hiddenUnderLiveParents: Search = (call, table, page) =>
  pageOf(
    call,
    table,
    page,
    sql`${unmeasured(isInherited(table, ROW))} and not ${hasHidingParent(call, table)}`,
  )

/** The tables in which `hiddenInCycles` may find something. */
export function suspectCycles(call: Call): Promise<readonly Table[]> {
  const marked = markedTables(call)
  const inCycles = cascadeGraph(call.em)
    .components(marked)
    .flatMap(({ tables, inner }) => (inner.length > 0 ? tables : []))
  const tables = marked.filter((table) => inCycles.includes(table))
  return new Faults(call).tablesThatMayHave('hiddenWithoutCause', tables)
}

/** Rows that hold each other up all have a hidden parent, so only a walk from the true causes finds them. */
export const hiddenInCycles: Search = async (call, table, page) => {
  const faults = new Faults(call)
  const where = sql`${raw(table.key.at(ROW))} in (${faults.ids('hiddenWithoutCause', table)})`
  return pageOf(call, table, page, where, faults.due.with())
}

export const staleMarkers: Search = (call, table, page) =>
  pageOf(call, table, page, unmeasured(hasStaleMarker(table, ROW)))
