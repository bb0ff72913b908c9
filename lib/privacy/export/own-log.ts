// What the audit log says about the exported row: its edits, its stays in the trash and its bans.
import type { Call } from '../../access/call.js'
import { isCaller, mayViewTrashDetails } from '../../access/trash-details.js'
import { mayViewTrash } from '../../access/visibility.js'
import type { HistoryEntry } from '../../definition/privacy.js'
import { loadChanges } from '../../log/history/reading.js'
import { closedEntries } from '../../log/history/reused-ids.js'
import { entryAt, isAbout } from '../../log/subjects.js'
import { refuseMixing, tenantOf } from '../../log/tenants.js'
import type { TableResource } from '../../model/model.js'
import type { Column, Table } from '../../model/table.js'
import { raw, sql, type Sql, TRUE } from '../../sql/sql.js'

/** It names no actor, since that is somebody else's data. */
export interface ExportedEntry {
  action: HistoryEntry['action']
  at: string
  reason: string | null
  changes: unknown
}

interface Stretch {
  offset: number
  limit: number
}

async function storedEntries(
  call: Call,
  { table }: TableResource,
  id: string,
  { offset, limit }: Stretch,
): Promise<HistoryEntry[]> {
  const audit = call.api.audit as Table
  await refuseMixing(audit, call.db, [table])
  const at = (property: Parameters<typeof entryAt>[2]): Sql => entryAt(audit, 'a', property)
  const key = raw(audit.key.at('a'))
  const tenant = tenantOf(audit, call.em)
  const isKnown =
    tenant === undefined
      ? TRUE
      : sql`(${at('tenant')} is not distinct from ${tenant} or ${at('tenant')} is null)`
  const { rows } = await call.db.run(sql`
    select ${key}::text as entry, ${at('action')}, ${at('subjectType')}, ${at('actorId')}, ${at('reason')},
      ${at('createdAt')}::text as time, ${at('changes')}::text as changed
    from ${call.db.table(audit.meta)} a
    where ${isAbout(call, audit, table, 'a')} and ${at('subjectId')} = ${id} and ${isKnown}
    order by ${at('createdAt')}, ${key} offset ${offset} limit ${limit}`)
  const time = audit.columns.get('createdAt') as Column
  return rows.map(([entry, action, subjectType, actorId, reason, createdAt, changes]) => ({
    [audit.key.property]: entry,
    ...{ action, subjectType, subjectId: id, actorId, reason, counts: {} },
    createdAt: new Date(time.toJs(createdAt) as Date),
    changes: changes === null ? null : (JSON.parse(changes as string) as unknown),
  })) as HistoryEntry[]
}

/** Oldest first. The entries about an earlier row that had the same id are left out. */
export async function ownLogPage(
  call: Call,
  resource: TableResource,
  id: string,
  { offset, limit }: Stretch,
): Promise<{ entries: ExportedEntry[]; hasMore: boolean }> {
  const stored = await storedEntries(call, resource, id, { offset, limit: limit + 1 })
  const page = stored.slice(0, limit)
  const closed = new Set(page.length > 0 ? await closedEntries(call, resource, page) : [])
  const own = page.filter((entry) => !closed.has(entry))
  const changes = await loadChanges(call, own)
  const seesReasons =
    (await mayViewTrash(call, resource)) && (await mayViewTrashDetails(call, resource))
  const entries = own.map(({ action, createdAt, reason, actorId }, index) => ({
    action,
    at: createdAt.toISOString(),
    // A ban's reason is written for the banned user to read.
    reason: action === 'ban' || seesReasons || isCaller(call, actorId) ? reason : null,
    changes: changes[index],
  }))
  return { entries, hasMore: stored.length > limit }
}
