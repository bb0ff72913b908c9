import type { Call } from '../../access/call.js'
import { resourcesOf, unseenHidingRows, visibleInTable } from '../../access/visibility.js'
import type { Counts } from '../../definition/basic-types.js'
import { cascadeGraph } from '../../model/cascade-graph.js'
import type { Table } from '../../model/table.js'
import { searchFrom } from '../../sql/ancestors.js'
import { ROW } from '../../sql/row-alias.js'
import { and, FALSE, join, raw, sql, type Sql, TRUE } from '../../sql/sql.js'
import { avoidingJit } from '../../cascade/jit.js'
import { unmeasured } from '../../cascade/state.js'
import { addCounts, typeOf } from '../../cascade/tally.js'
import { countSeen, recordsOfRemoval } from '../owned-records.js'
import type { RealTable } from './real-tables.js'
import type { Removal } from './removal.js'

export function isServed(call: Call, { entity }: RealTable): boolean {
  return entity !== undefined && resourcesOf(call, entity).length > 0
}

/** What counts and errors call the table. One that only shares a type's name is told from it by its schema. */
export function labelOf(call: Call, { entity, place: { schema, table } }: RealTable): string {
  if (entity) return typeOf(call, entity)
  return call.trusted && call.api.registry.resources.has(table) ? `${schema}.${table}` : table
}

/** Links are part of the rows that they join, unless a resource serves them. */
export function isCounted(call: Call, table: RealTable): boolean {
  return !table.onlyLinks || isServed(call, table)
}

/** The rows that count for this caller. A client knows nothing of a table that has no resource. */
export async function seenRows(call: Call, table: RealTable): Promise<Sql> {
  if (call.trusted) return TRUE
  if (!table.entity || !isServed(call, table)) return FALSE
  return (await visibleInTable(call, table.entity, 'with'))(ROW)
}

/** The same for all the rows of a removal. */
export interface SeenRows {
  /** For the statement's WITH. */
  definitions: Sql[]
  /** A condition on the row under `ROW`. */
  in(table: RealTable): Sql
}

export async function seenInRemoval(call: Call, removal: Removal): Promise<SeenRows> {
  if (call.trusted) return { definitions: [], in: () => TRUE }
  const conditions = new Map<RealTable, Sql>()
  const followers = new Map<Table, Sql>()
  for (const table of removal.plan.tables) {
    const { entity } = table
    if (!entity || !isServed(call, table) || !cascadeGraph(call.em).isFollower(entity)) {
      conditions.set(table, await seenRows(call, table))
      continue
    }
    conditions.set(table, (await visibleInTable(call, entity, 'any'))(ROW))
    const ids = sql`select ${raw(entity.key.at(ROW))} from ${table.name} ${raw(ROW)} where ${removal.contains(table, ROW)}`
    followers.set(entity, ids)
  }
  // Whether the caller may see what hides a follower is one search for them all, and not one for each table.
  const search = await unseenHidingRows(call, [...followers.keys()])
  const unseen = searchFrom(call.db, 'unseen', followers, search)
  return {
    definitions: unseen.definitions,
    in(table) {
      const { entity } = table
      const seen = conditions.get(table) ?? FALSE
      return entity && followers.has(entity)
        ? and([seen, sql`not ${unseen.hasAncestor(entity, ROW)}`])
        : seen
    },
  }
}

/** The rows and stored records that the removal would take, as far as the caller may see them. */
export async function countRemoval(call: Call, removal: Removal): Promise<Counts> {
  const counted: [label: string, count: Sql][] = []
  const seenByCaller = await seenInRemoval(call, removal)
  for (const table of removal.plan.tables) {
    const seen = seenByCaller.in(table)
    if (seen === FALSE || !isCounted(call, table)) continue
    counted.push([
      labelOf(call, table),
      sql`(select count(*) from ${table.name} ${raw(ROW)} where ${removal.contains(table, ROW)} and ${unmeasured(seen)})`,
    ])
  }
  const selected = join(
    counted.map(([, count]) => count),
    ', ',
  )
  const { rows } = await call.db.run(
    sql`${removal.with(...seenByCaller.definitions)} select ${avoidingJit(call.db)} to_json(array[${selected}]::bigint[])`,
  )
  const numbers = rows[0]?.[0] as number[]
  const counts: Counts = {}
  for (const [index, [label]] of counted.entries())
    addCounts(counts, { [label]: numbers[index] ?? 0 })
  addCounts(counts, await countSeen(call, await recordsOfRemoval(call, removal)))
  return counts
}
