import type { Call } from '../access/call.js'
import { expireCatalog } from '../database/catalog/catalog.js'
import { type DatabaseError, sqlState } from '../database/database-errors.js'
import { refusedByDatabase } from '../database/row-security.js'
import { JsonApiError, throwAny } from '../protocol/errors.js'
import { ROW } from '../sql/row-alias.js'
import { type Condition, join, quote, raw, sql, type Sql } from '../sql/sql.js'
import { addCounts, type Counted, type Tally } from '../cascade/tally.js'
import type { Table } from '../model/table.js'
import { amongIds } from '../sql/keys.js'
import { isCounted, labelOf, seenInRemoval } from './decision/counting.js'
import {
  definitionsOf,
  errorsFrom,
  type Obstacle,
  probeAll,
  stillReferenced,
} from './decision/obstacles.js'
import { identityAt, idIn, type RealTable } from './decision/real-tables.js'
import type { Removal } from './decision/removal.js'
import { deletionSteps, goneFrom } from './deletion-steps.js'
import { clearLogOfRemoval } from './log-clearing.js'

/** A row that was deleted must stay, or another transaction changed it after the statement had found it. */
class RowInDoubt extends Error {}

/** A key that is newer than the catalog, or on rows that we may not read. */
function asRefusal(call: Call, error: unknown): never {
  if (!['23503', '23001', '23502'].includes(sqlState(error))) throw error
  expireCatalog(call.db)
  const { table: name = '' } = error as DatabaseError
  const resources = [...call.api.registry.resources.values()]
  const type = resources.find(({ table }) => table?.meta.tableName === name)?.type ?? name
  throw new JsonApiError(stillReferenced(type, []), { cause: error })
}

/** The places of the named rows that the statement did not remove. */
function passedOver({ plan, named }: Removal): Sql {
  const root = plan.roots[0] as RealTable
  if (!root.stored) return raw('null')
  const identity = identityAt(root, ROW)
  const left = sql`select ${raw(idIn(root, identity))} from ${root.name} ${raw(ROW)} where ${(named[0] as Condition)(ROW)}
    except select id from ${raw(quote(goneFrom(plan, root)))}`
  return sql`(select array_agg(${raw(ROW)}.ctid::text) from ${root.name} ${raw(ROW)}
    where ${amongIds((root.entity as Table).key, ROW, left)})`
}

/** A policy or a trigger can pass over a row without an error. A trigger that rewrites the row instead has dealt with it. */
async function refuseUntouched(
  call: Call,
  { plan, named }: Removal,
  places: unknown,
): Promise<void> {
  const { rows } = await call.db
    .run(sql`select from ${(plan.roots[0] as RealTable).name} ${raw(ROW)}
    where ${(named[0] as Condition)(ROW)} and ${raw(ROW)}.ctid = any(${places}::text[]::tid[]) limit 1`)
  if (rows.length > 0) throw refusedByDatabase()
}

/**
 * One statement removes every table's rows. Foreign keys are checked at its end, so cycles need no order.
 * Given obstacles, it looks for those as well, and throws if there is one or if a row changed under it.
 * The caller then rolls back. Resolves to the number of rows that went from each table.
 */
export async function deleteRows(
  call: Call,
  removal: Removal,
  tally: Tally,
  obstacles?: readonly Obstacle[],
): Promise<Map<RealTable, number>> {
  await clearLogOfRemoval(call, removal)
  const { tables } = removal.plan
  const probed = obstacles?.filter(({ row }) => !row) ?? []
  const seenByCaller = await seenInRemoval(call, removal)
  const steps = [...seenByCaller.definitions, ...definitionsOf(obstacles ?? [])]
  const totals: Sql[] = []
  for (const table of tables) {
    const doubts = obstacles?.flatMap(({ row }) => (row?.table === table ? row.test : [])) ?? []
    steps.push(...deletionSteps(removal, table, { seen: seenByCaller.in(table), doubts }))
    const gone = raw(quote(goneFrom(removal.plan, table)))
    if (table.entity) steps.push(...(await tally.note(table.entity, sql`select id from ${gone}`)))
    totals.push(sql`(select json_build_array(count(*), count(*) filter (where seen), ${tally.listOf(table.entity)},
      count(*) filter (where doubtful)) from ${gone})`)
  }
  const { rows } = await call.db
    .run(
      sql`${removal.with(...steps)}
      select ${probeAll(probed)}, to_json(array[${join(totals, ', ')}]), ${passedOver(removal)}`,
    )
    .catch((error: unknown) => asRefusal(call, error))
  const [found, numbers, places] = rows[0] as [unknown, [...Counted, doubtful: number][], unknown]
  throwAny(errorsFrom(probed, found))
  if (places) await refuseUntouched(call, removal, places)
  for (const [index, table] of tables.entries()) {
    const [all = 0, seen = 0, ids = null, doubtful = 0] = numbers[index] ?? []
    if (obstacles && doubtful > 0) throw new RowInDoubt()
    if (table.entity) tally.keep(table.entity, ids)
    if (!isCounted(call, table)) continue
    addCounts(tally.all, { [labelOf(call, table)]: all })
    addCounts(tally.seen, { [labelOf(call, table)]: seen })
  }
  return new Map(tables.map((table, index) => [table, numbers[index]?.[0] ?? 0]))
}
