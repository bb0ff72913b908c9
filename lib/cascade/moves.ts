import type { Call } from '../access/call.js'
import { cascadeGraph } from '../model/cascade-graph.js'
import type { Table } from '../model/table.js'
import { ROW } from '../sql/row-alias.js'
import { join, raw, sql, type Sql } from '../sql/sql.js'
import { equalsId, hasIds, keyOrder } from '../sql/keys.js'
import { keyType, parentKey, tablesAbove } from './closure.js'
import { lockCascades } from './lock.js'

type RowIds = ReadonlyMap<Table, readonly string[]>

/** The stored parents of the rows, the further parents given, and all that is above either. */
export async function ancestorsOf(
  call: Call,
  table: Table,
  ids: readonly string[],
  further: RowIds = new Map(),
): Promise<RowIds> {
  const { db } = call
  const graph = cascadeGraph(call.em)
  const tables = tablesAbove(db, [table, ...further.keys()])
  const place = (each: Table): Sql => raw(String(tables.indexOf(each)))
  const parentsOf = (child: Table, where: Sql): Sql[] =>
    graph.into(child).map(
      (edge) => sql`select ${place(edge.parent)}, ${parentKey(edge, ROW)}::text
        from ${db.table(child.meta)} ${raw(ROW)} where ${where}`,
    )
  const start = [
    ...parentsOf(table, hasIds(table.key, ROW, ids)),
    ...[...further].map(([each, keys]) => sql`select ${place(each)}, unnest(${keys}::text[])`),
  ]
  // CASE comes before the cast, because another table's id may not be of this key's kind.
  const steps = tables.flatMap((child) =>
    parentsOf(
      child,
      equalsId(
        child.key,
        ROW,
        sql`(case when up.place = ${place(child)} then up.id end)::${raw(keyType(child))}`,
      ),
    ),
  )
  const found = new Map(tables.map((each) => [each, [] as string[]]))
  if (steps.length === 0) return found
  const rows = await db.rows(sql`with recursive up(place, id) as (
      select place, id collate "default" from (${join(start, ' union all ')}) start(place, id)
      union select step.place, step.id collate "default" from up, lateral (${join(steps, ' union all ')} offset 0) step(place, id)
    ) select place, id from up where id is not null`)
  for (const [index, id] of rows) found.get(tables[index as number] as Table)?.push(id as string)
  return found
}

function lockRows(
  { db }: Call,
  { meta, key }: Table,
  ids: readonly string[],
  strength: 'share' | 'no key update',
): Promise<unknown> {
  return db.rows(sql`select from ${db.table(meta)} ${raw(ROW)} where ${hasIds(key, ROW, ids)}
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
