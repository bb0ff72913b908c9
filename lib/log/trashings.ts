// Who put a row in the trash, as the audit log has it. The entry of the trash that took the row out of sight counts
// at least that row. Whoever trashes it again changes nothing, so their entry has no counts.
import type { Call } from '../access/call.js'
import { resourcesOf } from '../access/visibility.js'
import type { Table } from '../model/table.js'
import { equalsId, hasIds } from '../sql/keys.js'
import { ROW } from '../sql/row-alias.js'
import { and, FALSE, raw, sql, type Sql, TRUE } from '../sql/sql.js'
import { keyType } from '../cascade/closure.js'
import { typeOf } from '../cascade/tally.js'
import { columnOf } from './audit.js'
import { entryAt, isAbout } from './subjects.js'
import { idsRepeat, refuseMixing, tenantOf } from './tenants.js'

export interface Trashing {
  by: string | null
  reason: string | null
}

const UNKNOWN: Trashing = { by: null, reason: null }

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
function isOutdated({ db }: Call, audit: Table, table: Table): Sql {
  const column = table.trash?.column
  if (column?.value.kind !== 'instant') return FALSE
  const id = sql`${entryAt(audit, 'a', 'subjectId')}::${raw(keyType(table))}`
  return sql`exists (select from ${db.table(table.meta)} ${raw(ROW)}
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
  const rows = await call.db.rows(sql`
    with entries(place, id, trashes, again, known, actor, reason, outdated) as (
      select ${raw(audit.key.at('a'))}, ${subjectId}, ${action} = 'trash',
        ${action} = 'trash' and ${columnOf(audit, 'counts')}::text = '{}', ${known},
        ${columnOf(audit, 'actorId')}, ${columnOf(audit, 'reason')}, ${isOutdated(call, audit, table)}
      from ${call.db.table(audit.meta)} a
      where ${columnOf(audit, 'subjectType')} = any(${types}) and ${subjectId} = any(${ids})
        and ${action} in ('trash', 'restore', 'force-delete', 'purge') and ${about}
    ), counted as (
      select *, count(*) filter (where not again) over (partition by id order by place desc
        rows between unbounded preceding and 1 preceding) as later_changes from entries
    )
    select id, again, known, actor, reason, outdated from counted where trashes and later_changes = 0 order by place`)
  for (const [id, again, isKnown, by, reason, outdated] of rows) {
    const trashing = isKnown ? ({ by, reason } as Trashing) : UNKNOWN
    if (again) found.get(id as string)?.push(trashing)
    // The host may only have moved the time, so the earlier actor still counts.
    else found.set(id as string, outdated ? [trashing, UNKNOWN] : [trashing])
  }
  return found
}

/** An entry from before a row's own time is about an earlier change: the host has made one since, without an entry. A column may round to seconds. */
export function isNoOlderThan(audit: Table, alias: string, time: Sql): Sql {
  return sql`${entryAt(audit, alias, 'createdAt')} >= ${time} - interval '1 second'`
}

/** The entry under the alias `a` is that of the trash which took the row under `ROW` out of sight, and the caller's tenant may know of it. */
export function isTrashingOfRow(call: Call, audit: Table, table: Table): Sql {
  const { column } = table.trash as NonNullable<Table['trash']>
  const changes = (alias: string, actions: Sql): Sql => {
    const action = entryAt(audit, alias, 'action')
    return sql`${isAbout(call, audit, table, alias)} and ${action} in (${actions})
      and (${action} <> 'trash' or ${entryAt(audit, alias, 'counts')}::text <> '{}')`
  }
  const tenant = tenantOf(audit, call.em)
  const [subject, owner] = [entryAt(audit, 'a', 'subjectId'), entryAt(audit, 'a', 'tenant')]
  // The test for a later entry names the row, so that it is made only for the entries of rows that were found.
  const key = raw(`${table.key.at(ROW)}::text`)
  return and([
    sql`${subject} = ${key}`,
    changes('a', raw("'trash'")),
    tenant === undefined
      ? TRUE
      : sql`(${owner} is not distinct from ${tenant} or ${owner} is null)`,
    column.value.kind === 'instant' ? isNoOlderThan(audit, 'a', raw(column.at(ROW))) : TRUE,
    sql`not exists (select from ${call.db.table(audit.meta)} later
      where ${entryAt(audit, 'later', 'subjectId')} = ${key} and ${raw(`${audit.key.at('later')} > ${audit.key.at('a')}`)}
        and ${changes('later', raw("'trash', 'restore', 'force-delete', 'purge'"))} offset 0)`,
  ])
}

/** Who took each of these trashed rows out of sight, and why, where the log says so. */
export async function firstTrashings(
  call: Call,
  table: Table,
  ids: readonly string[],
): Promise<Map<string, Trashing>> {
  const { audit } = call.api
  if (!audit || ids.length === 0) return new Map()
  await refuseMixing(audit, call.db, [table])
  const rows = await call.db.rows(sql`
    select ${raw(table.key.at(ROW))}::text, entry.* from ${call.db.table(table.meta)} ${raw(ROW)}, lateral (
      select ${entryAt(audit, 'a', 'actorId')}, ${entryAt(audit, 'a', 'reason')}
      from ${call.db.table(audit.meta)} a where ${isTrashingOfRow(call, audit, table)} offset 0) entry
    where ${hasIds(table.key, ROW, ids)}`)
  return new Map(rows.map(([id, by, reason]) => [id as string, { by, reason } as Trashing]))
}
