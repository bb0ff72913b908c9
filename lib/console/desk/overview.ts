// What has been done lately, and what the purge will do this week.
import type { Call } from '../../access/call.js'
import { allows } from '../../access/visibility.js'
import { offers } from '../../model/operations.js'
import type { TableResource } from '../../model/model.js'
import type { Table } from '../../model/table.js'
import { badParameter, quoted } from '../../protocol/errors.js'
import { ROW } from '../../sql/row-alias.js'
import { raw, sql } from '../../sql/sql.js'
import { blockedAmong, expiredRows } from '../../purge/purge.js'
import { DAY, isDue, retainedResources } from '../../cascade/retention.js'
import type { BlockedPurges, DueCount, Overview } from '../browser/answers.js'
import { type Desk, seesTrashOf, unlessRefused } from './desk.js'
import { activityByDay, calendarIn } from './log.js'
import type { Parameters } from './parameters.js'
import { withTitles } from './summaries.js'

/** Of each type. Rows that are blocked stay while the others go, so they gather among the oldest. */
const MOST_REHEARSED = 50

const inAWeek = (): Date => new Date(Date.now() + 7 * DAY)

async function expiringResources(call: Call): Promise<TableResource[]> {
  const found: TableResource[] = []
  for (const resource of retainedResources(call.api.registry))
    if (await seesTrashOf(call, resource)) found.push(resource)
  return found
}

async function countDue(call: Call, resource: TableResource, before: Date): Promise<DueCount> {
  const { type, table, softDelete } = resource
  const { rows } = await call.db.run(sql`
    select count(*), count(*) filter (where ${isDue(call.em, resource, new Date())(ROW)})
    from ${call.db.table(table.meta)} ${raw(ROW)} where ${(await expiredRows(call, resource, before))(ROW)}`)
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
  for (const resource of await expiringResources(call))
    types.push(await countDue(call, resource, before))
  return { activity, purge: { before: before.toJSON(), types } }
}

async function mayPurge(call: Call, resource: TableResource): Promise<boolean> {
  return offers(resource, 'purge') && allows(call, resource.definition.policy?.purge, {})
}

/** For those who could ask the API for a dry run. */
export async function blockedPurges(desk: Desk): Promise<BlockedPurges> {
  const { call } = desk
  const before = inAWeek()
  const oldest = new Map<TableResource, string[]>()
  let partial = false
  for (const resource of await expiringResources(call)) {
    if (!(await mayPurge(call, resource).catch(unlessRefused))) continue
    const { meta, key, trash } = resource.table
    const { column } = trash as NonNullable<Table['trash']>
    const { rows } = await call.db.run(sql`
      select ${raw(key.at(ROW))}::text from ${call.db.table(meta)} ${raw(ROW)}
      where ${(await expiredRows(call, resource, before))(ROW)}
      order by ${raw(`${column.at(ROW)}, ${key.at(ROW)}`)} limit ${MOST_REHEARSED + 1}`)
    partial ||= rows.length > MOST_REHEARSED
    oldest.set(
      resource,
      rows.slice(0, MOST_REHEARSED).map(([id]) => id as string),
    )
  }
  if (oldest.size === 0) return { blocked: null, partial }
  return { blocked: await withTitles(desk, await blockedAmong(call, oldest, before)), partial }
}
