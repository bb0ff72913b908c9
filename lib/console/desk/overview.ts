// What has been done lately, and what the purge will do this week.
import type { Call } from '../../access/call.js'
import { allows, visible } from '../../access/visibility.js'
import { offers } from '../../model/operations.js'
import type { TableResource } from '../../model/model.js'
import { badParameter, quoted } from '../../protocol/errors.js'
import { ROW } from '../../sql/row-alias.js'
import { and, raw, sql, type Sql } from '../../sql/sql.js'
import { purge } from '../../purge/purge.js'
import { isPurgedBy } from '../../trash/bin/purge-filter.js'
import { binResources } from '../../trash/bin/sources.js'
import { isTrashedItself } from '../../cascade/state.js'
import type { PurgeResult } from '../../definition/trash-service.js'
import { DAY, retainedResources } from '../../cascade/retention.js'
import type { BlockedPurges, DueCount, Overview } from '../browser/answers.js'
import { type Desk, unlessRefused } from './desk.js'
import { activityByDay, calendarIn } from './log.js'
import type { Parameters } from './parameters.js'
import { withTitles } from './summaries.js'

/** The dry run stops after this many batches besides one for each type, or once this many rows are blocked. */
const REHEARSED = { batchSize: 200, batches: 10, blocked: 50 }

const inAWeek = (): Date => new Date(Date.now() + 7 * DAY)

/** The deletions of the type that the bin shows as purged before that time, alone or with a parent. */
async function countDue(call: Call, resource: TableResource, before: Date): Promise<DueCount> {
  const { type, table, softDelete } = resource
  const isSeen = (await visible(call, resource, 'only'))(ROW)
  const dueBy = (
    time: Date,
  ): Sql => sql`(select count(*) from ${call.db.table(table.meta)} ${raw(ROW)}
    where ${and([isTrashedItself(table, ROW), isSeen, isPurgedBy(call, resource, time)])})`
  const { rows } = await call.db.run(sql`select ${dueBy(before)}, ${dueBy(new Date())}`)
  const [count = 0, overdue = 0] = (rows[0] ?? []).map(Number)
  return { type, count, overdue, anonymizes: softDelete?.onExpiry === 'anonymize' }
}

function requestedCalendar(parameters: Parameters): ReturnType<typeof calendarIn> {
  const zone = parameters.text('zone') ?? 'UTC'
  try {
    return calendarIn(zone)
  } catch {
    throw badParameter('zone', `${quoted(zone)} is no time zone. Name one like Europe/Berlin.`)
  }
}

export async function overview({ call }: Desk, parameters: Parameters): Promise<Overview> {
  const days = parameters.count('days', 30, 90)
  const activity = await activityByDay(call, requestedCalendar(parameters), days)
  const before = inAWeek()
  const types: DueCount[] = []
  for (const resource of await binResources(call))
    types.push(await countDue(call, resource, before))
  const due = types.filter(({ count }) => count > 0)
  return { activity, purge: { before: before.toJSON(), types: due } }
}

async function mayPurge(call: Call, resource: TableResource): Promise<boolean> {
  return offers(resource, 'purge') && allows(call, resource.definition.policy?.purge, {})
}

/** The dry run of a purge a week from now, for those who could ask the API for one. */
export async function blockedPurges(desk: Desk): Promise<BlockedPurges> {
  const { call } = desk
  const retained = retainedResources(call.api.registry)
  const resources: TableResource[] = []
  const inBin = await binResources(call)
  for (const resource of retained.filter((each) => inBin.includes(each)))
    if (await mayPurge(call, resource).catch(unlessRefused)) resources.push(resource)
  if (resources.length === 0) return { blocked: null, partial: false, taken: null }

  const stop = new AbortController()
  let batchesLeft = resources.length + REHEARSED.batches
  function onProgress({ blocked }: PurgeResult): void {
    if (--batchesLeft === 0 || blocked.length > REHEARSED.blocked) stop.abort()
  }
  const options = { dryRun: true, batchSize: REHEARSED.batchSize, signal: stop.signal, onProgress }
  const { counts, anonymized = {}, blocked } = await purge(call, resources, options, inAWeek())
  const partial = stop.signal.aborted
  const isWhole = !partial && resources.length === retained.length
  return {
    blocked: await withTitles(desk, blocked.slice(0, REHEARSED.blocked)),
    partial,
    taken: isWhole ? { deleted: counts, anonymized } : null,
  }
}
