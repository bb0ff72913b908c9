import type { Call } from '../../access/call.js'
import { resourcesOf } from '../../access/visibility.js'
import { visibleAmong } from '../../access/visible-among.js'
import type { Counts } from '../../definition/basic-types.js'
import type { Table } from '../../model/table.js'
import { ROW } from '../../sql/row-alias.js'
import { FALSE, join, raw, sql, type Sql, TRUE } from '../../sql/sql.js'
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

/** A table's rows under `ROW` that satisfy a condition. */
export interface SomeRows {
  table: RealTable
  where: Sql
}

export interface SeenRows {
  /** For the statement's WITH. */
  definitions: Sql[]
  /** A condition on one of the rows that were asked about, under `ROW`. */
  in(table: RealTable): Sql
}

/** Those of the rows that a resource shows to the caller. `name` tells the definitions from others. */
export async function servedAmong(
  call: Call,
  name: string,
  rows: readonly SomeRows[],
): Promise<SeenRows> {
  const served = rows
    .filter(({ table }) => isServed(call, table))
    .map(({ table, where }) => ({ table: table.entity as Table, where }))
  const visible = await visibleAmong(call, name, served)
  return {
    definitions: visible.definitions,
    in: (table) => (isServed(call, table) ? visible.includes(table.entity as Table, ROW) : FALSE),
  }
}

/** The rows of a removal that count for this caller. A client knows nothing of a table that has no resource. */
export async function seenInRemoval(call: Call, removal: Removal): Promise<SeenRows> {
  if (call.trusted) return { definitions: [], in: () => TRUE }
  const rows = removal.plan.tables.map((table) => ({ table, where: removal.contains(table, ROW) }))
  return servedAmong(call, 'unseen', rows)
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
