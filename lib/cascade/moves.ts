import type { Call } from '../access/call.js'
import { cascadeGraph } from '../model/cascade-graph.js'
import type { Table } from '../model/table.js'
import { walkUp } from '../sql/ancestors.js'
import { hasIds, keyOrder } from '../sql/keys.js'
import { ROW } from '../sql/row-alias.js'
import { raw, sql, TRUE, unionAll } from '../sql/sql.js'
import type { RowIds } from './closure.js'
import { lockCascades } from './lock.js'
import { turnFor } from './queues.js'

/** The stored parents of the rows, the further parents given, and all that is above either. Parents come first. */
export async function ancestorsOf(
  { db, em }: Call,
  table: Table,
  ids: readonly string[],
  further: RowIds = new Map(),
): Promise<RowIds> {
  const graph = cascadeGraph(em)
  const tables = graph.above([table, ...further.keys()])
  const found = new Map(tables.map((each) => [each, [] as string[]]))
  if (!tables.some((each) => graph.into(each).length > 0)) return found
  const walk = walkUp(db, tables, { name: 'up' })
  const starts = [...further].map(
    ([each, keys]) => sql`select ${walk.entry(each, [sql`unnest(${keys}::text[])`])}`,
  )
  const parents = walk.parentsOf(graph.into(table), ROW)
  if (parents.length > 0)
    starts.push(sql`select above.* from ${db.table(table.meta)} ${raw(ROW)}, lateral (${unionAll(parents)}) above
      where ${hasIds(table.key, ROW, ids)}`)
  const rows = await db.rows(sql`with ${walk.define(starts)} select place, id0 from ${walk.rows}`)
  for (const [place, id] of rows) found.get(walk.tableAt(place as number))?.push(id as string)
  return found
}

function lockRows(
  { db }: Call,
  table: Table,
  ids: readonly string[],
  strength: 'share' | 'no key update',
): Promise<unknown> {
  const { meta, key } = table
  const turn = strength === 'share' ? turnFor(db, { table, alias: ROW, ids }, 'shared') : TRUE
  return db.rows(sql`select ${turn} from ${db.table(meta)} ${raw(ROW)} where ${hasIds(key, ROW, ids)}
    order by ${keyOrder(key, ROW)} for ${raw(strength)}`)
}

/**
 * Locks rows that are about to get other cascade parents, and everything above them, old and new. A cascade
 * holds its roots, so no row enters or leaves it by a move while it runs, and it may trust its snapshot of
 * what descends from what.
 */
export async function lockMoves(
  call: Call,
  table: Table,
  ids: readonly string[],
  newParents: RowIds = new Map(),
): Promise<void> {
  if (ids.length + newParents.size === 0) return
  await lockCascades(call, table)
  await lockFromTheTop(call, table, ids, newParents)
}

/** Keeps a follower's rows in their state until the commit. That state is the one of the rows above them. */
export async function holdWithAncestors(
  call: Call,
  table: Table,
  ids: readonly string[],
): Promise<void> {
  if (cascadeGraph(call.em).isFollower(table))
    await lockFromTheTop(call, table, [], new Map([[table.base, ids]]))
}

/** The same for the rows of several followers. */
export async function holdAllWithAncestors(call: Call, rows: RowIds): Promise<void> {
  const [table] = rows.keys()
  if (table) await lockFromTheTop(call, table, [], rows)
}

async function lockFromTheTop(
  call: Call,
  table: Table,
  ids: readonly string[],
  newParents: RowIds,
): Promise<void> {
  const locked = new Map<Table, Set<string>>()
  const lockNewAncestors = async (): Promise<boolean> => {
    let foundAny = false
    for (const [each, keys] of await ancestorsOf(call, table.base, ids, newParents)) {
      const known = locked.get(each) ?? new Set()
      const missing = keys.filter((id) => !known.has(id))
      if (missing.length === 0) continue
      await lockRows(call, each, missing, 'share')
      locked.set(each, new Set([...known, ...missing]))
      foundAny = true
    }
    return foundAny
  }
  // From the top down, as a cascade goes.
  await lockNewAncestors()
  await lockRows(call, table, ids, 'no key update')
  // Any of them may have been moved itself before its lock was granted.
  while (await lockNewAncestors());
}
