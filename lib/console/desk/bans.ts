// What the console adds to the bin: the accounts that are banned. And an account's earlier bans, from the log.
import type { Call } from '../../access/call.js'
import { visible } from '../../access/visibility.js'
import { isBanned } from '../../cascade/state.js'
import { keepsUndo } from '../../log/changes/change.js'
import { entryAt, hasLaterEntry, isAbout } from '../../log/subjects.js'
import { isNoOlderThan } from '../../log/trashings.js'
import { storedBan } from '../../model/bans.js'
import type { LoadedResource, Resource, TableResource } from '../../model/model.js'
import type { BanColumns, Column } from '../../model/table.js'
import { ROW } from '../../sql/row-alias.js'
import { and, FALSE, raw, sql, type Sql } from '../../sql/sql.js'
import type { BinSource } from '../../trash/bin/sources.js'
import type { BanEntry } from '../browser/answers.js'
import { type Desk, isOpenTo, openResources, seesStored } from './desk.js'
import { changesBan, readableLog } from './log.js'
import { actorsAmong } from './summaries.js'

const MOST_BANS = 100
const NOTHING = raw('null::text')
const BAN_ENTRY = ['action', 'subjectType', 'subjectId', 'createdAt'] as const

/** `by` and `reason` are values for the account under `ROW`, and null where the caller may not know. */
export interface BanSource extends BinSource {
  by: Sql
  reason: Sql
}

/** A caller learns of a ban from the attribute for its time, or from its entry in the log. */
export async function seesBansOf(call: Call, resource: Resource): Promise<boolean> {
  const ban = resource.table?.ban
  if (!ban || !(await isOpenTo(call, resource))) return false
  if (await seesStored(call, resource, ban.at.property)) return true
  return (await readableLog(call, BAN_ENTRY)) !== undefined
}

async function banSource(call: Call, resource: TableResource, ban: BanColumns): Promise<BanSource> {
  const { table } = resource
  const log = await readableLog(call, ['action', 'subjectType', 'subjectId'])
  const entries = log?.from(
    isAbout(call, log.table, table, 'a'),
    sql`${log.at('subjectId')} = ${raw(table.key.at(ROW))}::text and ${log.at('action')} = 'ban'`,
    isNoOlderThan(log.table, 'a', raw(ban.at.at(ROW))),
    sql`not ${hasLaterEntry(call, log.table, 'a', ['unban'])}`,
  )
  async function fact(column: Column, property: 'actorId' | 'reason', order: string): Promise<Sql> {
    if (await seesStored(call, resource, column.property)) return raw(`${column.at(ROW)}::text`)
    if (!log || !entries) return NOTHING
    const value = log.at(property)
    const values = sql`array_agg(${value} order by ${raw(`${log.table.key.at('a')} ${order}`)})`
    const said = property === 'reason' ? sql`filter (where ${value} is not null)` : raw('')
    return sql`(select (${values} ${said})[1] ${entries})`
  }
  const isLogged = entries ? sql`exists (select ${entries})` : FALSE
  const isKnown = (await seesStored(call, resource, ban.at.property)) ? [] : [isLogged]
  return {
    resource,
    name: `${resource.type} ban`,
    rows: and([isBanned(table, ROW), (await visible(call, resource, 'with'))(ROW), ...isKnown]),
    time: { column: ban.at, alias: ROW },
    // A change of a ban can give it another reason, but it stays the ban of whoever began it.
    by: await fact(ban.by, 'actorId', 'asc'),
    reason: await fact(ban.reason, 'reason', 'desc'),
  }
}

/** An account that several types serve is listed under the first of them that shows it. */
export async function banSources(call: Call, only?: Resource): Promise<BanSource[]> {
  const sources: BanSource[] = []
  for (const resource of await openResources(call)) {
    const { ban, base } = resource.table
    if (!ban || (only && only !== resource) || !(await seesBansOf(call, resource))) continue
    const source = await banSource(call, resource, ban)
    const notEarlier = sources
      .filter((other) => other.resource.table.base === base)
      .map((other) => sql`(${other.rows}) is not true`)
    sources.push({ ...source, rows: and([source.rows, ...notEarlier]) })
  }
  return sources
}

type StoredBanEntry = [
  id: string,
  action: BanEntry['action'],
  at: string,
  by: string | null,
  reason: string | null,
  changesBan: boolean,
  replaced: { expiresAt: string | null } | null,
]

/**
 * The account's latest bans and unbans by the ids of their entries, newest first. An entry does not hold the end that it
 * set. The next entry does, if the log keeps what an undo needs, and the account holds that of the last one.
 */
export async function banEntries(
  desk: Desk,
  { resource: accounts, id, record }: LoadedResource,
): Promise<Map<string, BanEntry> | undefined> {
  const { call } = desk
  const { table } = accounts as TableResource
  const log = table.ban && (await readableLog(call, BAN_ENTRY))
  if (!log) return undefined
  const entries = log.from(
    isAbout(call, log.table, table, 'a'),
    sql`${log.at('subjectId')} = ${id} and ${log.at('action')} in ('ban', 'unban')`,
  )
  const key = raw(log.table.key.at('a'))
  const replaced = keepsUndo(call.api)
    ? sql`${entryAt(log.table, 'a', 'undoNotes')}::jsonb -> 'ban'`
    : NOTHING
  // OFFSET 0 has the subject's index used, and not the key's for the order.
  const rows = (
    await call.db.rows(sql`select json from (
      select json_build_array(${key}::text, ${log.at('action')}, ${log.at('createdAt')}::text, ${log.at('actorId')},
        ${log.at('reason')}, ${changesBan(call, log.table)}, ${replaced})::text as json, ${key} as place ${entries} offset 0
    ) entries order by place desc limit ${MOST_BANS}`)
  ).map(([json]) => JSON.parse(json as string) as StoredBanEntry)
  const actor = await actorsAmong(
    desk,
    rows.map(([, , , by]) => by),
  )
  const end = table.ban?.expiresAt
  const seesEnds = end !== undefined && (await seesStored(call, accounts, end.property))
  const running = seesEnds ? storedBan(table, record) : undefined
  let endsAt = running && (running.expiresAt?.toJSON() ?? null)
  const found = new Map<string, BanEntry>()
  for (const [entryId, action, stored, by, reason, changesBan, before] of rows) {
    const at = (log.time.toJs(stored) as Date).toJSON()
    const ofBan = action === 'ban' ? { changesBan, endsAt } : {}
    found.set(entryId, { action, at, by: actor(by), reason, ...ofBan })
    endsAt = seesEnds ? before?.expiresAt : undefined
  }
  return found
}

export async function pastBans(desk: Desk, account: LoadedResource): Promise<BanEntry[] | null> {
  const entries = await banEntries(desk, account)
  return entries ? [...entries.values()] : null
}
