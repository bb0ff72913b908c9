// Writes to the audit log's table.
import type { Api, Call } from '../access/call.js'
import { quote, raw, sql, type Sql } from '../sql/sql.js'
import { sqlState } from '../database/database-errors.js'
import type { Column, Table } from '../model/table.js'
import { AUDIT_PROPERTIES } from './audit-entity.js'
import { changeOf, enterChange, keepsUndo } from './changes/change.js'
import type { StoredEntry } from './changes/undo-notes.js'
import { refuseMixing, tenantOf, tenantsOfRows } from './tenants.js'

function nameOf(audit: Table, property: keyof StoredEntry): string {
  return (audit.columns.get(property) as Column).name
}

export function columnOf(audit: Table, property: keyof StoredEntry): Sql {
  return raw(quote(nameOf(audit, property)))
}

export function keepsChanges({ audit }: Api): boolean {
  return audit?.columns.has('changes') === true
}

/** Adds an entry's tenant, where the log has one. */
export type Stamp = <Entry extends StoredEntry>(entry: Entry) => Entry

/** Call it before the rows change: it refuses what cannot be logged, and reads what will be gone. */
export async function prepareEntries(
  call: Call,
  table: Table,
  ids: readonly string[],
): Promise<Stamp> {
  const { audit } = call.api
  if (audit) await refuseMixing(audit, call.db, [table])
  const tenant = audit && tenantOf(audit, call.em)
  if (tenant === undefined) return (entry) => entry
  const named = await tenantsOfRows(call, table, ids)
  return (entry) => ({ ...entry, tenant: named.get(entry.subjectId) ?? tenant })
}

/** An entry that names no tenant is the EntityManager's. */
export async function writeAudit(call: Call, entries: readonly StoredEntry[]): Promise<void> {
  const { api, db } = call
  const { audit } = api
  if (!audit) return
  const change = keepsUndo(api) ? enterChange(call) : undefined
  const unlogged = change && changeOf(call).unlogged
  const tenant = tenantOf(audit, db.em)
  const properties = [
    ...AUDIT_PROPERTIES,
    ...(tenant === undefined ? [] : ['tenant' as const]),
    ...(entries.some(({ changes }) => changes) ? ['changes' as const] : []),
    ...(change ? (['changeId', 'undoes', 'undoNotes'] as const) : []),
  ]
  const names = raw(properties.map((property) => quote(nameOf(audit, property))).join(', '))
  const rows = entries.map((entry) => {
    const values = { tenant, ...change, ...entry, undoNotes: { ...entry.undoNotes, unlogged } }
    return Object.fromEntries(
      properties.map((property) => [nameOf(audit, property), values[property]]),
    )
  })
  const insert = sql`insert into ${db.tableName(audit.meta)} (${names})
    select ${names} from json_populate_recordset(null::${db.tableName(audit.meta)}, ${JSON.stringify(rows)})`
  await db.rows(insert).catch((error: unknown) => {
    // A rule on the log's table is the server's fault, and must not read as a refusal of the client's values.
    if (!/^23/.test(sqlState(error))) throw error
    throw new Error('The audit log refused an entry.', { cause: error })
  })
}
