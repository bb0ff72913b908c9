// An erasure keeps its day: a row that is trashed while a trashed parent hides it still goes with that parent.
import type { Call } from '../access/call.js'
import { isDue, purgeTime, retainedIn } from '../cascade/retention.js'
import { isBanned, isTrashedItself, unmeasured } from '../cascade/state.js'
import { cascadeGraph, reachAgainst } from '../model/cascade-graph.js'
import type { TableResource } from '../model/model.js'
import type { Table } from '../model/table.js'
import { walkUp } from '../sql/ancestors.js'
import { ofSubtype } from '../sql/joins.js'
import { hasIds } from '../sql/keys.js'
import { hashable } from '../sql/planner-hints.js'
import { ROW } from '../sql/row-alias.js'
import { and, FALSE, join, or, raw, sql, type Sql } from '../sql/sql.js'

/** A row with a boolean trash column has no time, and no retention of its own to wait for. */
function trashedAt({ trash }: Table, alias: string): Sql {
  const isTimed = trash?.column.value.kind === 'instant'
  return raw(`(${isTimed ? trash.column.at(alias) : "'infinity'"})::timestamptz`)
}

/** The resources over the table whose rows a purge deletes. */
function purgedIn({ em }: Call, table: Table): TableResource[] {
  return retainedIn(em, table).filter(({ softDelete }) => softDelete?.onExpiry !== 'anonymize')
}

interface EarlierTrash {
  /** For a WITH. */
  walk: Sql
  /** Selects `start_place`, `start_id` and the reading's value for each of the rows above. */
  rows: Sql
  placeOf(table: Table): Sql
}

/**
 * The rows above some trashed rows that were in the trash before them, and that a purge will delete. `starts` has
 * conditions on the row under `ROW`. Undefined when there can be no such row.
 */
function earlierTrash(
  call: Call,
  starts: ReadonlyMap<Table, Sql>,
  reading: (resources: TableResource[], alias: string) => { value: Sql; where: Sql },
): EarlierTrash | undefined {
  const { db } = call
  const { edges } = cascadeGraph(call.em)
  const parents = edges.filter(({ child }) => starts.has(child)).map(({ parent }) => parent)
  const above = reachAgainst(edges, parents)
  const carried = ['start_place', 'start_id', 'start_time']
  const walk = walkUp(db, [...starts.keys()], { name: 'earlier', carried })
  const rows = walk.read((table, alias) => {
    const resources = above.has(table) ? purgedIn(call, table) : []
    if (resources.length === 0) return undefined
    const { value, where } = reading(resources, alias)
    const isEarlier = sql`${trashedAt(table, alias)} < earlier.start_time`
    return {
      columns: sql`earlier.start_place, earlier.start_id, ${value}`,
      where: unmeasured(and([isTrashedItself(table, alias), isEarlier, where])),
    }
  })
  if (!rows) return undefined
  const selects = [...starts].map(([table, where]) => {
    const entry = walk.entryAt(table, ROW)
    return sql`select ${entry}, ${entry}, ${trashedAt(table, ROW)} from ${db.table(table.meta)} ${raw(ROW)} where ${where}`
  })
  return { walk: walk.define(selects), rows, placeOf: (table) => walk.placeOf(table) }
}

/** Which of some trashed rows were hidden, when they were trashed, by a row that is due now. */
export interface GoingWithParent {
  /** For a WITH. */
  definitions: Sql[]
  includes(table: Table, alias: string): Sql
}

/** `among` has conditions on the row under `ROW`. */
export function goingWithParent(
  call: Call,
  among: ReadonlyMap<Table, Sql>,
  now: Date,
): GoingWithParent {
  const earlier = earlierTrash(call, among, (resources, alias) => ({
    value: raw('1'),
    where: or(resources.map((resource) => isDue(call.em, resource, now)(alias))),
  }))
  if (!earlier) return { definitions: [], includes: () => FALSE }
  return {
    definitions: [earlier.walk, sql`"going:all"(place, id) as materialized (${earlier.rows})`],
    includes(table, alias) {
      const ids = sql`select id from "going:all" where place = ${earlier.placeOf(table)}`
      return sql`(${raw(table.key.at(alias))})::text collate "default" in (${hashable(ids)})`
    },
  }
}

/** For those of these trashed rows that were hidden when they were trashed: when the first such parent is purged. */
export async function parentsPurgeTimes(
  call: Call,
  table: Table,
  ids: readonly string[],
): Promise<Map<string, Date>> {
  const times = new Map<string, Date>()
  if (ids.length === 0) return times
  const resources: TableResource[] = []
  const starts = new Map([[table.base, hasIds(table.key, ROW, ids)]])
  const earlier = earlierTrash(call, starts, (purged, alias) => {
    const parent = (purged[0] as TableResource).table
    // Under single-table inheritance, each resource has its own rows.
    const places = purged.map(
      (resource) =>
        sql`case when ${ofSubtype(resource.table)(alias)} then ${raw(String(resources.push(resource) - 1))} end`,
    )
    return {
      value: sql`array[${join(places, ', ')}], ${raw(parent.trash?.column.at(alias) ?? 'null')}::text`,
      where: sql`not ${isBanned(parent, alias)}`,
    }
  })
  if (!earlier) return times
  const rows = await call.db.rows(sql`with ${earlier.walk}
    select id, unnest(resources), time from (${earlier.rows}) found(place, id, resources, time)`)
  for (const [id, place, stored] of rows as [string, number | null, string][]) {
    if (place === null) continue
    const resource = resources[place] as TableResource
    const time = purgeTime(call.em, resource, resource.table.trash?.column.toJs(stored) as Date)
    const known = times.get(id)
    if (time && !(known && known <= time)) times.set(id, time)
  }
  return times
}
