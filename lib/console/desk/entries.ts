// What entries of the log do not say by themselves: which of them are one change, and what a ban's entry did.
import type { Call } from '../../access/call.js'
import { keepsUndo } from '../../log/changes/change.js'
import { entryAt } from '../../log/subjects.js'
import { hasTable } from '../../model/model.js'
import { NO_RELATED } from '../../model/query.js'
import { findResources } from '../../read/run/look-ups.js'
import { hasIds } from '../../sql/keys.js'
import { raw, sql, type Sql, TRUE } from '../../sql/sql.js'
import type { EntriesPage, EntryFacts } from '../browser/answers.js'
import { banEntries } from './bans.js'
import { type Desk, isOpenTo } from './desk.js'
import { changesBan, type ReadableLog, readableLog } from './log.js'
import type { Parameters } from './parameters.js'

const MOST_ENTRIES = 100

/** The actions that a request can take on many rows. The first of their entries counts what went with all of them. */
const IN_BULK = ['trash', 'restore', 'withdraw', 'force-delete', 'purge', 'anonymize']

interface Entry {
  id: string
  action: string
  type: string
  subjectId: string | null
  at: string
  changeId: string | null
  changesBan: boolean
}

async function readEntries(call: Call, log: ReadableLog, ids: string[]): Promise<Entry[]> {
  const { table } = log
  const changeId = keepsUndo(call.api) ? entryAt(table, 'a', 'changeId') : raw('null')
  const { rows } = await call.db.run(sql`
    select json_build_object('id', ${raw(table.key.at('a'))}::text, 'action', ${log.at('action')},
      'type', ${log.at('subjectType')}, 'subjectId', ${log.at('subjectId')}, 'at', ${log.at('createdAt')}::text,
      'changeId', ${changeId}, 'changesBan', ${changesBan(call, table)})::text
    ${log.from(hasIds(table.key, 'a', ids))}`)
  return rows.map(([json]) => JSON.parse(json as string) as Entry)
}

/** Without a change's id, the entries of one operation are known by their time, which is the same for all of them. */
function sameChange({ api, db }: Call, { table }: ReadableLog, { id, changeId }: Entry): Sql {
  if (changeId) return sql`${entryAt(table, 'a', 'changeId')} = ${changeId}`
  const stamp = (alias: string): Sql =>
    sql`${entryAt(table, alias, 'createdAt')}, coalesce(${entryAt(table, alias, 'actorId')}::text, '')`
  // The time may have no index. A serial key has, and one statement writes the entries.
  const [key, reach] = [raw(table.key.at('a')), 10 * api.limits.items]
  const isSerial = ['integer', 'bigint'].includes(table.key.value.kind)
  const isNear = isSerial
    ? sql`${key} between ${id}::bigint - ${reach}::bigint and ${id}::bigint + ${reach}::bigint`
    : TRUE
  return sql`${isNear} and (${stamp('a')}) =
    (select ${stamp('own')} from ${db.table(table.meta)} own where ${hasIds(table.key, 'own', [id])})`
}

/** The entry's change, if that did the same to other rows of the type. */
async function togetherWith(
  call: Call,
  log: ReadableLog,
  entry: Entry,
): Promise<EntryFacts['together']> {
  const alike = sql`${log.at('action')} = ${entry.action} and ${log.at('subjectType')} = ${entry.type}`
  const { rows } = await call.db.run(sql`
    with entries as (
      select ${raw(log.table.key.at('a'))}::text as id, ${log.at('counts')}::jsonb as counts
      ${log.from(alike, sameChange(call, log, entry))})
    select min(id), count(*), (select json_object_agg(key, total order by key <> ${entry.type}, key)::text from (
        select key, sum(value::bigint) as total from entries, jsonb_each_text(counts) group by key) sums)
    from entries`)
  const [key, subjects, counts] = rows[0] as [string, string, string | null]
  if (Number(subjects) < 2) return undefined
  return {
    key,
    subjects: Number(subjects),
    counts: JSON.parse(counts ?? '{}') as Record<string, number>,
  }
}

/** The ends of an account's bans are for those who may see the account. */
async function bansOf(desk: Desk, { type, subjectId }: Entry): ReturnType<typeof banEntries> {
  const { call } = desk
  const accounts = call.api.registry.resources.get(type)
  if (subjectId === null || !accounts || !hasTable(accounts)) return undefined
  if (!(await isOpenTo(call, accounts))) return undefined
  const [account] = await findResources(call, accounts, [subjectId], {
    trashed: 'with',
    related: NO_RELATED,
  })
  return account && banEntries(desk, account)
}

export async function entryFacts(desk: Desk, parameters: Parameters): Promise<EntriesPage> {
  const { call } = desk
  const given = parameters.list('ids', MOST_ENTRIES)
  const log = await readableLog(call, ['action', 'subjectType', 'createdAt'])
  const ids = given.flatMap((id) => log?.resource.parseId(id) ?? [])
  if (!log || ids.length === 0) return {}
  const facts: EntriesPage = {}
  const changes = new Map<string, EntryFacts['together']>()
  for (const entry of await readEntries(call, log, ids)) {
    const { id, action, type, changesBan } = entry
    if (action === 'ban')
      facts[id] = { changesBan, endsAt: (await bansOf(desk, entry))?.get(id)?.endsAt }
    if (!IN_BULK.includes(action)) continue
    const change = JSON.stringify([action, type, entry.changeId ?? entry.at])
    if (!changes.has(change)) changes.set(change, await togetherWith(call, log, entry))
    facts[id] = { together: changes.get(change) }
  }
  return facts
}
