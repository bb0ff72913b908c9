// Where deletions are found: a type's rows that are trashed in their own right, and its accounts that are banned.
// The rows say what is deleted, and the log only adds who and why. All of this SQL is on the alias `ROW`.
import type { Call } from '../../access/call.js'
import { visible } from '../../access/visibility.js'
import type { Resource, TableResource } from '../../model/model.js'
import type { BanColumns, Column, Table } from '../../model/table.js'
import { ROW } from '../../sql/row-alias.js'
import { and, FALSE, raw, sql, type Sql } from '../../sql/sql.js'
import { entryAt, hasLaterEntry, isAbout } from '../../log/subjects.js'
import { refuseMixing } from '../../log/tenants.js'
import { isNoOlderThan, isTrashingOfRow } from '../../log/trashings.js'
import { isBanned, isTrashedItself } from '../../cascade/state.js'
import type { Deletion } from '../browser/answers.js'
import { isOpenTo, openResources, seesStored, seesTrashOf } from './desk.js'
import { readableLog } from './log.js'

/** Something that is known of a deletion, or null. */
interface Fact {
  value: Sql
  /** The deletions whose value passes the test. */
  where(test: (value: Sql) => Sql): Sql
}

export interface DeletionSource {
  resource: TableResource
  kind: Deletion['kind']
  /** The deletions that the caller may see. */
  rows: Sql
  /** `column` converts its values. It is `optional` where the row itself has no time. */
  time: { value: Sql; column: Column; optional: boolean } | undefined
  by: Fact
  reason: Fact
}

const plain = (value: Sql): Fact => ({ value, where: (test) => test(value) })
const UNKNOWN: Fact = { value: raw('null::text'), where: () => FALSE }

async function trashSource(call: Call, resource: TableResource): Promise<DeletionSource> {
  const { table } = resource
  const { audit } = call.api
  const { column } = table.trash as NonNullable<Table['trash']>
  const isTimed = column.value.kind === 'instant'
  const source: DeletionSource = {
    resource,
    kind: 'trash',
    rows: and([isTrashedItself(table, ROW), (await visible(call, resource, 'only'))(ROW)]),
    time: isTimed ? { value: raw(column.at(ROW)), column, optional: false } : undefined,
    by: UNKNOWN,
    reason: UNKNOWN,
  }
  if (!audit) return source
  await refuseMixing(audit, call.db, [table])
  // Whoever sees a row in the trash learns these from its `meta.trash` too.
  const entry = sql`from ${call.db.table(audit.meta)} a where ${isTrashingOfRow(call, audit, table)}`
  const logged = (property: 'actorId' | 'reason' | 'createdAt'): Fact => ({
    value: sql`(select ${entryAt(audit, 'a', property)} ${entry} limit 1)`,
    where: (test) => sql`exists (select ${entry} and ${test(entryAt(audit, 'a', property))})`,
  })
  const loggedTime = audit.columns.get('createdAt') as Column
  return {
    ...source,
    time: source.time ?? { value: logged('createdAt').value, column: loggedTime, optional: true },
    by: logged('actorId'),
    reason: logged('reason'),
  }
}

async function banSource(
  call: Call,
  resource: TableResource,
  ban: BanColumns,
): Promise<DeletionSource> {
  const { table } = resource
  const time = raw(ban.at.at(ROW))
  const log = await readableLog(call, ['action', 'subjectType', 'subjectId'])
  const entries = log?.from(
    isAbout(call, log.table, table, 'a'),
    sql`${log.at('subjectId')} = ${raw(table.key.at(ROW))}::text and ${log.at('action')} = 'ban'`,
    isNoOlderThan(log.table, 'a', time),
    sql`not ${hasLaterEntry(call, log.table, 'a', ['unban'])}`,
  )
  const fact = async (column: Column, property: 'actorId' | 'reason'): Promise<Fact> => {
    if (await seesStored(call, resource, column.property))
      return plain(raw(`${column.at(ROW)}::text`))
    if (!log || !entries) return UNKNOWN
    // Later entries of the same ban have only moved its end.
    const values = sql`array_agg(${log.at(property)} order by ${raw(log.table.key.at('a'))})`
    return plain(sql`(select (${values})[1] ${entries})`)
  }
  const isLogged = entries ? sql`exists (select ${entries})` : FALSE
  const isKnown = (await seesStored(call, resource, ban.at.property)) ? [] : [isLogged]
  return {
    resource,
    kind: 'ban',
    rows: and([isBanned(table, ROW), (await visible(call, resource, 'with'))(ROW), ...isKnown]),
    time: { value: time, column: ban.at, optional: false },
    by: await fact(ban.by, 'actorId'),
    reason: await fact(ban.reason, 'reason'),
  }
}

/** A caller learns of a ban from the attribute for its time, or from its entry in the log. */
export async function seesBansOf(call: Call, resource: Resource): Promise<boolean> {
  const ban = resource.table?.ban
  if (!ban || !(await isOpenTo(call, resource))) return false
  if (await seesStored(call, resource, ban.at.property)) return true
  const log = await readableLog(call, ['action', 'subjectType', 'subjectId', 'createdAt'])
  return log !== undefined
}

export async function deletionSources(call: Call): Promise<DeletionSource[]> {
  const sources: DeletionSource[] = []
  for (const resource of await openResources(call)) {
    const { ban } = resource.table
    if (await seesTrashOf(call, resource)) sources.push(await trashSource(call, resource))
    if (ban && (await seesBansOf(call, resource)))
      sources.push(await banSource(call, resource, ban))
  }
  return sources
}

/** A row that several types serve is one deletion, under the first of them that shows it. */
export function withoutRepeats(sources: readonly DeletionSource[]): DeletionSource[] {
  return sources.map((source, index) => {
    const { kind, resource, rows } = source
    const notEarlier = sources
      .slice(0, index)
      .filter((other) => other.kind === kind && other.resource.table.base === resource.table.base)
      .map((other) => sql`(${other.rows}) is not true`)
    return { ...source, rows: and([rows, ...notEarlier]) }
  })
}
