// Who put a row in the trash, as the audit log has it. The entry of the trash that took the row out of sight counts
// at least that row. Whoever trashes it again changes nothing, so their entry has no counts.
// An undo can withdraw one of several trashings, or put earlier ones back. Its entry lists all that are then in force.
import type { Call } from '../access/call.js'
import { resourcesOf } from '../access/visibility.js'
import type { Table } from '../model/table.js'
import { equalsId, hasIds } from '../sql/keys.js'
import { ROW } from '../sql/row-alias.js'
import { and, FALSE, raw, sql, type Sql, TRUE } from '../sql/sql.js'
import { keyType } from '../sql/walk/edges.js'
import { typeOf } from '../cascade/tally.js'
import { columnOf } from './audit.js'
import { keepsUndo } from './changes/change.js'
import type { NotedTrashing } from './changes/undo-notes.js'
import { entryAt, isAbout } from './subjects.js'
import { idsRepeat, refuseMixing, tenantOf } from './tenants.js'
import { rowsSent } from '../database/citus/other-node.js'

export interface Trashing extends NotedTrashing {
  by: string | null
  reason: string | null
}

const UNKNOWN: Trashing = { by: null, reason: null, entry: null, change: null }

const STATE_ACTIONS = raw("'trash', 'withdraw', 'restore', 'force-delete', 'purge'")

export function noted({ entry, change }: NotedTrashing): NotedTrashing {
  return { entry, change }
}

/** The trashings that the entry under the alias lists as in force; null unless an undo wrote it. */
export function listedTrashings({ api }: Call, audit: Table, alias: string): Sql {
  return keepsUndo(api)
    ? sql`(${entryAt(audit, alias, 'undoNotes')}::jsonb -> 'trashingsAfter')`
    : raw('null::jsonb')
}

/** Which entries are about this table's rows, and which of those the caller's tenant may know of. */
function tenantConditions({ em }: Call, audit: Table, table: Table): { about: Sql; known: Sql } {
  const tenant = tenantOf(audit, em)
  const always = raw('true')
  if (tenant === undefined) return { about: always, known: always }
  const column = columnOf(audit, 'tenant')
  const own = sql`${column} is not distinct from ${tenant}`
  if (idsRepeat(audit, em, table)) return { about: own, known: always }
  // Another tenant's entry on a shared row is not shown, but it does outdate the ones before it.
  return { about: always, known: sql`(${own} or ${column} is null)` }
}

/** Whether the row's trash column was set after the entry under `a`, by somebody whom the log does not name. */
function isOutdated({ db }: Call, audit: Table, table: Table, ids: readonly string[]): Sql {
  const column = table.trash?.column
  if (column?.value.kind !== 'instant') return FALSE
  const id = sql`${entryAt(audit, 'a', 'subjectId')}::${raw(keyType(table))}`
  return sql`exists (select from ${rowsSent(db, { from: table, to: audit }, ids)} ${raw(ROW)}
    where ${equalsId(table.key, ROW, id)} and not ${isNoOlderThan(audit, 'a', raw(column.at(ROW)))} offset 0)`
}

/** For each of these trashed rows, every trashing since it was last live, the first one first. One is unknown where the log is silent. */
export async function trashingsOf(
  call: Call,
  table: Table,
  ids: readonly string[],
): Promise<Map<string, Trashing[]>> {
  const found = new Map(ids.map((id) => [id, [UNKNOWN]]))
  const { audit } = call.api
  if (!audit || ids.length === 0) return found
  await refuseMixing(audit, call.db, [table])
  const types = [typeOf(call, table), ...resourcesOf(call, table).map((resource) => resource.type)]
  const [action, subjectId] = [columnOf(audit, 'action'), columnOf(audit, 'subjectId')]
  const { about, known } = tenantConditions(call, audit, table)
  const list = listedTrashings(call, audit, 'a')
  const change = keepsUndo(call.api) ? entryAt(audit, 'a', 'changeId') : raw('null')
  const rows = await call.db.rows(sql`
    with entries(place, id, trashes, again, known, actor, reason, outdated, change, list) as (
      select ${raw(audit.key.at('a'))}, ${subjectId}, ${action} in ('trash', 'withdraw'),
        ${action} = 'trash' and ${columnOf(audit, 'counts')}::text = '{}' and ${list} is null, ${known},
        ${columnOf(audit, 'actorId')}, ${columnOf(audit, 'reason')}, ${isOutdated(call, audit, table, ids)},
        ${change}::text, ${list}::text
      from ${call.db.table(audit.meta)} a
      where ${columnOf(audit, 'subjectType')} = any(${types}) and ${subjectId} = any(${ids})
        and ${action} in (${STATE_ACTIONS}) and ${about}
    ), counted as (
      select *, count(*) filter (where not again) over (partition by id order by place desc
        rows between unbounded preceding and 1 preceding) as later_changes from entries
    )
    select id, again, known, actor, reason, outdated, place::text as entry, change, list from counted
    where trashes and later_changes = 0 order by place`)
  const listed: Trashing[] = []
  for (const [id, again, isKnown, by, reason, outdated, entry, change, list] of rows) {
    const own = { ...(isKnown ? { by, reason } : UNKNOWN), entry, change } as Trashing
    const notes = list === null ? undefined : (JSON.parse(list as string) as NotedTrashing[])
    // Should a listed entry have been dropped since, whoever put it back answers for it.
    const trashings = notes?.map((each) => ({ ...(each.entry ? own : UNKNOWN), ...each })) ?? [own]
    if (notes) listed.push(...trashings)
    if (again) found.get(id as string)?.push(own)
    // The host may only have moved the time, so the earlier actor still counts.
    else if (trashings.length > 0)
      found.set(id as string, outdated ? [...trashings, UNKNOWN] : trashings)
  }
  await fillFromEntries(call, audit, known, listed)
  return found
}

/** Gives each of the trashings the actor and the reason of its own entry. */
async function fillFromEntries(
  { db }: Call,
  audit: Table,
  known: Sql,
  trashings: readonly Trashing[],
): Promise<void> {
  const ids = trashings.flatMap(({ entry }) => entry ?? [])
  if (ids.length === 0) return
  const rows = await db.rows(sql`
    select ${raw(audit.key.at('a'))}::text, ${known}, ${columnOf(audit, 'actorId')}, ${columnOf(audit, 'reason')}
    from ${db.table(audit.meta)} a where ${hasIds(audit.key, 'a', ids)}`)
  const byEntry = new Map(
    rows.map(([id, isKnown, by, reason]) => [
      id,
      isKnown ? { by, reason } : { by: null, reason: null },
    ]),
  )
  for (const trashing of trashings) Object.assign(trashing, byEntry.get(trashing.entry))
}

/** An entry from before a row's own time is about an earlier change: the host has made one since, without an entry. A column may round to seconds. */
export function isNoOlderThan(audit: Table, alias: string, time: Sql): Sql {
  return sql`${entryAt(audit, alias, 'createdAt')} >= ${time} - interval '1 second'`
}

/** The entry under the alias `a` is that of the first trashing in force on the row under `ROW`, and the caller's tenant may know of it. */
export function isTrashingOfRow(call: Call, audit: Table, table: Table): Sql {
  const { column } = table.trash as NonNullable<Table['trash']>
  const tenant = tenantOf(audit, call.em)
  const [subject, owner] = [entryAt(audit, 'a', 'subjectId'), entryAt(audit, 'a', 'tenant')]
  // The test for a later entry names the row, so that it is made only for the entries of rows that were found.
  const key = raw(`${table.key.at(ROW)}::text`)
  const list = listedTrashings(call, audit, 'later')
  const hasCounts = (alias: string): Sql => sql`${entryAt(audit, alias, 'counts')}::text <> '{}'`
  const action = entryAt(audit, 'later', 'action')
  const stateChanges = sql`from ${call.db.table(audit.meta)} later
    where ${entryAt(audit, 'later', 'subjectId')} = ${key} and ${isAbout(call, audit, table, 'later')}
      and ${action} in (${STATE_ACTIONS}) and (${action} <> 'trash' or ${hasCounts('later')} or ${list} is not null)`
  const [entry, later] = [raw(audit.key.at('a')), raw(audit.key.at('later'))]
  const isFirstInForce = keepsUndo(call.api)
    ? sql`${entry}::text = (select (array_agg(case when ${list} is null then ${later}::text else ${list} -> 0 ->> 'entry' end
        order by ${later} desc))[1] ${stateChanges})`
    : sql`${hasCounts('a')} and not exists (select ${stateChanges} and ${later} > ${entry} offset 0)`
  return and([
    sql`${subject} = ${key}`,
    sql`${isAbout(call, audit, table, 'a')} and ${entryAt(audit, 'a', 'action')} = 'trash'`,
    tenant === undefined
      ? TRUE
      : sql`(${owner} is not distinct from ${tenant} or ${owner} is null)`,
    column.value.kind === 'instant' ? isNoOlderThan(audit, 'a', raw(column.at(ROW))) : TRUE,
    isFirstInForce,
  ])
}

/** Who took each of these trashed rows out of sight, and why, where the log says so. */
export async function firstTrashings(
  call: Call,
  table: Table,
  ids: readonly string[],
): Promise<Map<string, Pick<Trashing, 'by' | 'reason'>>> {
  const { audit } = call.api
  if (!audit || ids.length === 0) return new Map()
  await refuseMixing(audit, call.db, [table])
  const rows = await call.db.rows(sql`
    select ${raw(table.key.at(ROW))}::text, entry.* from ${rowsSent(call.db, { from: table, to: audit }, ids)} ${raw(ROW)}, lateral (
      select ${entryAt(audit, 'a', 'actorId')}, ${entryAt(audit, 'a', 'reason')}
      from ${call.db.table(audit.meta)} a where ${isTrashingOfRow(call, audit, table)} offset 0) entry
    where ${hasIds(table.key, ROW, ids)}`)
  return new Map(rows.map(([id, by, reason]) => [id as string, { by, reason } as Trashing]))
}
