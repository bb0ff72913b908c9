// The audit log, as far as the caller could read it through a resource.
import type { Call } from '../../access/call.js'
import { visible } from '../../access/visibility.js'
import type { TableResource } from '../../model/model.js'
import type { Column, Table } from '../../model/table.js'
import { and, raw, sql, type Sql } from '../../sql/sql.js'
import { AUDIT_PROPERTIES } from '../../log/audit-entity.js'
import { keepsUndo } from '../../log/changes/change.js'
import { entryAt } from '../../log/subjects.js'
import type { ActivityDay } from '../browser/answers.js'
import { openResources, seesStored } from './desk.js'
import { DAY } from '../../cascade/retention.js'

type Property = (typeof AUDIT_PROPERTIES)[number]

/** The entries have the alias `a`. */
export interface ReadableLog {
  resource: TableResource
  table: Table
  time: Column
  /** `from … where …` over the entries that the caller may see. */
  from(...conditions: Sql[]): Sql
  /** Null for what the caller may not see. */
  at(property: Property): Sql
}

export async function readableLog(
  call: Call,
  needed: readonly Property[],
): Promise<ReadableLog | undefined> {
  const { audit } = call.api
  for (const resource of await openResources(call)) {
    if (resource.table.base !== audit?.base) continue
    const seen = new Set<Property>()
    for (const property of AUDIT_PROPERTIES)
      if (await seesStored(call, resource, property)) seen.add(property)
    if (!needed.every((property) => seen.has(property))) continue
    const rows = await visible(call, resource, 'without')
    return {
      resource,
      table: audit,
      time: audit.columns.get('createdAt') as Column,
      from: (...conditions) =>
        sql`from ${call.db.table(audit.meta)} a where ${and([rows('a'), ...conditions])}`,
      at: (property) => (seen.has(property) ? entryAt(audit, 'a', property) : raw('null::text')),
    }
  }
  return undefined
}

/** The entry under `a` gave a running ban another end or reason. Where its notes do not say, the entry before it does. */
export function changesBan({ api, db }: Call, audit: Table): Sql {
  const at = (alias: string, property: Property | 'tenant' | 'undoNotes'): Sql =>
    entryAt(audit, alias, property)
  const key = (alias: string): Sql => raw(audit.key.at(alias))
  const byNotes = keepsUndo(api)
    ? sql`jsonb_exists(${at('a', 'undoNotes')}::jsonb, 'ban')`
    : raw('null')
  // OFFSET 0 has the subject's index used, and not the key's for the order.
  const byOrder = sql`(select action = 'ban' from (
      select ${at('earlier', 'action')} as action, ${key('earlier')} as place from ${db.table(audit.meta)} earlier
      where ${at('earlier', 'subjectType')} = ${at('a', 'subjectType')} and ${at('earlier', 'subjectId')} = ${at('a', 'subjectId')}
        and ${at('earlier', 'tenant')}::text is not distinct from ${at('a', 'tenant')}::text
        and ${at('earlier', 'action')} in ('ban', 'unban') and ${key('earlier')} < ${key('a')} offset 0
    ) bans order by place desc limit 1)`
  return sql`case when ${at('a', 'action')} = 'ban' then coalesce(${byNotes}, ${byOrder}, false) else false end`
}

const COUNTED = ['trash', 'restore', 'ban'] as const
/** Every zone's days begin on a quarter of an hour, so the database need not know the zone. */
const QUARTER = 15 * 60

/** Names the calendar day of a time in the zone. Throws a RangeError for a zone that is not known. */
export function calendarIn(timeZone: string): (time: number) => string {
  const format = new Intl.DateTimeFormat('en-US', {
    timeZone,
    year: 'numeric',
    month: '2-digit',
    day: '2-digit',
  })
  return (time) => {
    const [month, day, year] = format.format(time).split('/')
    return `${year}-${month}-${day}`
  }
}

/** How many entries each of the last days has. */
export async function activityByDay(
  call: Call,
  dayOf: (time: number) => string,
  length: number,
): Promise<ActivityDay[] | null> {
  const log = await readableLog(call, ['action', 'createdAt'])
  if (!log) return null
  const first = Date.parse(dayOf(Date.now())) - (length - 1) * DAY
  const days = new Map<string, ActivityDay>()
  for (let index = 0; index < length; index++) {
    const day = new Date(first + index * DAY).toISOString().slice(0, 10)
    days.set(day, { day, trash: 0, restore: 0, ban: 0 })
  }
  const [action, time] = [log.at('action'), log.at('createdAt')]
  const [since, until] = [first - DAY, first + (length + 1) * DAY].map((bound) =>
    log.time.toDatabase(new Date(bound)),
  )
  const { rows } = await call.db.run(sql`
    select floor(date_part('epoch', ${time}) / ${raw(String(QUARTER))}), ${action}, count(*)
    ${log.from(sql`${action} = any(${COUNTED}) and ${time} >= ${since} and ${time} < ${until}`, sql`not ${changesBan(call, log.table)}`)}
    group by 1, 2`)
  for (const [quarter, name, count] of rows as [unknown, (typeof COUNTED)[number], unknown][]) {
    const day = days.get(dayOf(Number(quarter) * QUARTER * 1000))
    if (day) day[name] += Number(count)
  }
  return [...days.values()]
}
