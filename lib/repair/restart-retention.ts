// A live row keeps the trashed rows above it from being purged. Once a repair has hidden it, a purge would erase it
// with them at once, though nobody has had a day to miss it. So the retention of those rows starts again first.
import type { Call } from '../access/call.js'
import { purgeTime, retainedIn } from '../cascade/retention.js'
import { isTrashedItself, unmeasured } from '../cascade/state.js'
import { typeOf } from '../cascade/tally.js'
import { idBatchesOf } from '../database/cursors.js'
import type { PostponedRow, RepairOptions } from '../definition/repair.js'
import { prepareEntries, writeAudit } from '../log/audit.js'
import { cascadeGraph } from '../model/cascade-graph.js'
import type { Table } from '../model/table.js'
import { walkUp } from '../sql/ancestors.js'
import { isHidden, isLive } from '../sql/joins.js'
import { hasIds, keyOrder } from '../sql/keys.js'
import { ROW } from '../sql/row-alias.js'
import { quote, raw, sql, type Sql, TRUE } from '../sql/sql.js'
import { pointsAt } from '../sql/walk/edges.js'
import { Faults, scanning } from './faults.js'
import { MAX_LISTED } from './forecast.js'

/** A row that was trashed this recently keeps its time, since what lies below it loses next to nothing. */
const RECENT = 60 * 60 * 1000

/** The day on which a purge would erase a row of the table that is trashed at that time; undefined for never. */
function purgeDay({ em }: Call, table: Table, trashedAt: Date): string | undefined {
  const times = retainedIn(em, table)
    .filter(({ softDelete }) => softDelete?.onExpiry !== 'anonymize')
    .flatMap((resource) => purgeTime(em, resource, trashedAt)?.getTime() ?? [])
  return times.length > 0 ? new Date(Math.max(...times)).toISOString().slice(0, 10) : undefined
}

/** Gives those of the rows that are in the trash in their own right the time of now, and logs the time that they had. */
async function restart(
  call: Call,
  table: Table,
  among: readonly string[],
  { dryRun, reason = 'Repair' }: RepairOptions,
): Promise<PostponedRow[]> {
  const now = new Date()
  const purgeOn = purgeDay(call, table, now)
  if (!purgeOn || !table.trash) return []
  const { column } = table.trash
  const [name, time] = [call.db.table(table.meta), raw(column.at(ROW))]
  const { rows } = await call.db.run(sql`
    select (${raw(table.key.at(ROW))})::text as text, ${time} from ${name} ${raw(ROW)}
    where ${hasIds(table.key, ROW, among)} and ${isTrashedItself(table, ROW)}
      and ${time} < ${column.toDatabase(new Date(now.getTime() - RECENT))}
    order by ${keyOrder(table.key, ROW)} ${raw(dryRun ? '' : 'for no key update')}`)
  const type = typeOf(call, table)
  const postponed = rows.map(([id, stored]) => {
    const trashedAt = new Date(column.toJs(stored) as Date).toJSON()
    return { type, id: id as string, trashedAt, purgeOn }
  })
  if (dryRun || postponed.length === 0) return postponed

  const ids = postponed.map(({ id }) => id)
  const stamp = await prepareEntries(call, table, ids)
  const restarted = sql`${raw(quote(column.name))} = ${column.toDatabase(now)}`
  await call.db.run(call.db.update(table.meta, restarted, hasIds(table.key, ROW, ids)))
  const entries = postponed.map(({ id, trashedAt }) =>
    stamp({
      action: 'trash' as const,
      subjectType: type,
      subjectId: id,
      actorId: call.caller.userId,
      reason: `${reason}: in the trash since ${trashedAt}, and its retention starts again`,
      counts: {},
      createdAt: now,
    }),
  )
  await writeAudit(call, entries)
  return postponed
}

/**
 * Selects the place in `purged`, and the id, of each trashed row that has a live row below it. Every way down to a live
 * row leaves the hidden rows somewhere, so one walk goes up from all those points.
 */
function trashedAboveLiveRows(call: Call, purged: readonly Table[]): Sql | undefined {
  const { db } = call
  const graph = cascadeGraph(call.em)
  const atRisk = graph.reach(purged)
  const edges = graph.edges.filter(({ parent, child }) => atRisk.has(parent) && child.trash?.marker)
  const { due } = new Faults(call)
  const walk = walkUp(
    db,
    edges.map(({ parent }) => parent),
    { name: 'up' },
  )
  const starts = edges.map((edge) => {
    const { parent, child } = edge
    const hides = parent.trash ? isHidden(parent, ROW) : TRUE
    return sql`select ${walk.entryAt(parent, ROW)} from ${db.table(parent.meta)} ${raw(ROW)}
      where ${due.contains(parent, ROW)} and ${unmeasured(hides)} and exists (
        select from ${db.table(child.meta)} below
        where ${pointsAt(edge, 'below', parent.key.at(ROW))} and ${unmeasured(isLive(child, 'below'))})`
  })
  const trashed = walk.read((table, alias) => {
    if (!purged.includes(table)) return undefined
    const columns = raw(
      `${purged.indexOf(table)}, (${table.key.at(alias)})::text collate "default"`,
    )
    return { columns, where: isTrashedItself(table, alias) }
  })
  return trashed && sql`${due.with(walk.define(starts))} ${trashed} order by 1`
}

/** Call it before any row is hidden: a row below two trashed rows must be found from both. A dry run only reads. */
export function restartRetentions(outer: Call, options: RepairOptions): Promise<PostponedRow[]> {
  return scanning(outer, async (call) => {
    const graph = cascadeGraph(call.em)
    const purged = graph
      .above(graph.edges.map(({ parent }) => parent))
      .filter((table) => purgeDay(call, table, new Date()))
    const select = trashedAboveLiveRows(call, purged)
    const listed: PostponedRow[] = []
    if (!select) return listed
    for await (const [table, ids] of idBatchesOf(call.db, purged, select)) {
      if (options.signal?.aborted) break
      const postponed = await restart(call, table, ids, options)
      listed.push(...postponed.slice(0, MAX_LISTED - listed.length))
    }
    return listed
  })
}
