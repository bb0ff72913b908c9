// An id can be used again once its row is gone. An entry is about the row that had the id when it was written,
// so a later create or erasure under the same id closes all the entries before it.
import type { Call } from '../../access/call.js'
import { servedAs } from '../../cascade/retention.js'
import type { HistoryEntry } from '../../definition/privacy.js'
import type { AnyRecord, Resource } from '../../model/model.js'
import type { Column, Table } from '../../model/table.js'
import { hasIds } from '../../sql/keys.js'
import { and, join, raw, sql, type Sql } from '../../sql/sql.js'
import { columnOf, keepsChanges } from '../audit.js'
import { changeOf, keepsUndo } from '../changes/change.js'
import { entryAt, isAbout } from '../subjects.js'
import { tenantOf } from '../tenants.js'
import { idsSent } from '../../database/citus/other-node.js'

export const CLOSING_ACTIONS = ['create', 'force-delete', 'purge']

/** The entry under `later` was written after the one under `a`. Only a serial key tells that exactly. */
function isLater(audit: Table): Sql {
  const isSerial = ['integer', 'bigint'].includes(audit.key.value.kind)
  const order = isSerial ? audit.key : (audit.columns.get('createdAt') as Column)
  return raw(`${order.at('later')} > ${order.at('a')}`)
}

/** The entry under `later` is about the same kind of row as the one under `a`. */
function isOfSameKind(call: Call, audit: Table, { table, type }: Resource): Sql {
  if (table) return isAbout(call, audit, table, 'later')
  return sql`${entryAt(audit, 'later', 'subjectType')} = ${type}
    and ${entryAt(audit, 'later', 'tenant')}::text is not distinct from ${entryAt(audit, 'a', 'tenant')}::text`
}

/** Those of the resource's entries that are not about the row which has their id today. */
export async function closedEntries(
  call: Call,
  resource: Resource,
  entries: readonly HistoryEntry[],
): Promise<HistoryEntry[]> {
  const audit = call.api.audit as Table
  const idOf = (entry: HistoryEntry): string =>
    String(audit.key.read(entry as unknown as AnyRecord))
  const log = call.db.table(audit.meta)
  const closes = and([
    isOfSameKind(call, audit, resource),
    sql`${entryAt(audit, 'later', 'subjectId')} = ${entryAt(audit, 'a', 'subjectId')}`,
    sql`${entryAt(audit, 'later', 'action')} = any(${CLOSING_ACTIONS})`,
    isLater(audit),
  ])
  const rows = await call.db.rows(sql`select ${raw(audit.key.at('a'))}::text from ${log} a
    where ${hasIds(audit.key, 'a', entries.map(idOf))} and not exists (select from ${log} later where ${closes})`)
  // An entry that the log no longer has counts as closed.
  const open = new Set(rows.map(([id]) => id))
  return entries.filter((entry) => !open.has(idOf(entry)))
}

/** Whether the table has a history, and ids that somebody other than the database chooses. */
export function hasReusableHistory({ api, em }: Call, table: Table): boolean {
  const definitions = servedAs(em, table).map(({ definition }) => definition)
  if (!keepsChanges(api) || !definitions.some(({ history }) => history)) return false
  const isGenerated = table.meta
    .getPrimaryProps()
    .every(({ autoincrement, defaultRaw }) => autoincrement || defaultRaw)
  return !isGenerated || definitions.some(({ id }) => id?.clientGenerated)
}

/**
 * Logs the erasure of those rows that have a history, since the next row with such an id may come from the host's
 * own code, which logs no create. The action `purge` is kept for rows that expired themselves.
 * `ids` is a query that selects text.
 */
export async function closeHistories(call: Call, table: Table, ids: Sql): Promise<void> {
  const audit = call.api.audit as Table
  const log = call.db.table(audit.meta)
  const name = call.db.tableName(audit.meta)
  const change = keepsUndo(call.api) && { changeId: changeOf(call).id }
  const values = {
    action: 'force-delete',
    actorId: call.caller.userId,
    counts: {},
    createdAt: new Date(),
    ...change,
  }
  const given = Object.keys(values) as (keyof typeof values)[]
  const row = Object.fromEntries(
    given.map((property): [string, unknown] => [
      (audit.columns.get(property) as Column).name,
      values[property],
    ]),
  )
  const hasTenants = tenantOf(audit, call.em) !== undefined
  const copied = ['subjectType', 'subjectId', ...(hasTenants ? ['tenant'] : [])] as const
  const names = (properties: readonly string[]): Sql =>
    join(
      properties.map((property) => columnOf(audit, property as keyof HistoryEntry)),
      ', ',
    )
  const hasHistory = and([
    isAbout(call, audit, table, 'a'),
    sql`${entryAt(audit, 'a', 'subjectId')} in (${await idsSent(call.db, { from: table, to: audit }, ids)})`,
    sql`${entryAt(audit, 'a', 'changes')} is not null`,
  ])
  await call.db.run(sql`insert into ${name} (${names(copied)}, ${names(given)})
    select * from (select distinct ${names(copied)} from ${log} a where ${hasHistory}) subjects,
      (select ${names(given)} from json_populate_record(null::${name}, ${JSON.stringify(row)})) erasure`)
}
