// A live row keeps the trashed rows above it from being purged. Once a repair has hidden it, a purge would erase it
// with them at once, though nobody has had a day to miss it. So the retention of those rows starts again first.
import type { Call } from '../access/call.js'
import { ancestorsOf } from '../cascade/moves.js'
import { hasManyFollowers } from '../cascade/reached-tables.js'
import { purgeTime, retainedIn } from '../cascade/retention.js'
import { isTrashedItself } from '../cascade/state.js'
import { typeOf } from '../cascade/tally.js'
import type { PostponedRow, RepairOptions } from '../definition/repair.js'
import { prepareEntries, writeAudit } from '../log/audit.js'
import { cascadeGraph } from '../model/cascade-graph.js'
import type { Table } from '../model/table.js'
import { hasIds, keyOrder } from '../sql/keys.js'
import { ROW } from '../sql/row-alias.js'
import { quote, raw, sql } from '../sql/sql.js'
import { Faults, markedTables, scanning } from './faults.js'
import { MAX_LISTED } from './forecast.js'
import { liveUnderHiddenParent } from './suspects.js'

/** A row that was trashed this recently keeps its time, since what lies below it loses next to nothing. */
const RECENT = 60 * 60 * 1000
const PAGE_SIZE = 5000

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
  if (!purgeOn || !table.trash || among.length === 0) return []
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

/** Call it before any row is hidden: a row below two trashed rows must be found from both. A dry run only reads. */
export async function restartRetentions(
  outer: Call,
  options: RepairOptions,
): Promise<PostponedRow[]> {
  const graph = cascadeGraph(outer.em)
  const purged = graph.edges
    .map(({ parent }) => parent)
    .filter((parent) => purgeDay(outer, parent, new Date()))
  const atRisk = graph.reach(purged)
  const listed = new Map<string, PostponedRow>()
  const marked = markedTables(outer).filter((each) => atRisk.has(each))
  // A search covers all the followers above its table. Where they are many, one statement first rules tables out.
  const tables = hasManyFollowers(outer.em)
    ? await scanning(outer, (call) => new Faults(call).tablesThatMayHave('liveUnderHidden', marked))
    : marked
  for (const table of tables) {
    let after: string | undefined
    do {
      if (options.signal?.aborted) break
      after = await scanning(outer, async (call) => {
        const ids = await liveUnderHiddenParent(call, table, { after, size: PAGE_SIZE })
        if (ids.length === 0) return undefined
        for (const [above, among] of await ancestorsOf(call, table, ids))
          for (const row of await restart(call, above, among, options))
            if (listed.size < MAX_LISTED) listed.set(`${row.type}/${row.id}`, row)
        return ids[PAGE_SIZE - 1]
      })
    } while (after !== undefined)
  }
  return [...listed.values()]
}
