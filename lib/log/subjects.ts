// Which entries of the log are about a table's rows.
import type { Call } from '../access/call.js'
import type { LoggedEntry } from '../definition/audit-entry.js'
import type { Resource } from '../model/model.js'
import type { Table } from '../model/table.js'
import { and, raw, sql, type Sql, TRUE } from '../sql/sql.js'
import { typeOf } from '../cascade/tally.js'
import { servedAs } from '../cascade/retention.js'
import type { StoredEntry } from './changes/undo-notes.js'
import { idsRepeat, tenantOf } from './tenants.js'

/** A column of the entry under the alias. */
export function entryAt(audit: Table, alias: string, property: keyof StoredEntry): Sql {
  return raw(audit.columns.get(property)?.at(alias) ?? 'null')
}

export function mayHaveEntries({ em }: Call, table: Table): boolean {
  return servedAs(em, table).length > 0 || (table.trash !== undefined && table.hasId)
}

/** The entries in which an id means a row of the caller's copy of the table, and not of another tenant's. */
export function sharesIdsWith({ em }: Call, audit: Table, table: Table, alias: string): Sql {
  const tenant = tenantOf(audit, em)
  return tenant !== undefined && idsRepeat(audit, em, table)
    ? sql`${entryAt(audit, alias, 'tenant')} is not distinct from ${tenant}`
    : TRUE
}

/** The entries on the table's rows, under any type that any registration gives it. */
export function isAbout(call: Call, audit: Table, table: Table, alias: string): Sql {
  const types = new Set([typeOf(call, table), ...servedAs(call.em, table).map(({ type }) => type)])
  return and([
    sql`${entryAt(audit, alias, 'subjectType')} = any(${[...types]})`,
    sharesIdsWith(call, audit, table, alias),
  ])
}

/** The same for a resource, which may have a custom store. */
export function isAboutResource(call: Call, audit: Table, resource: Resource, alias: string): Sql {
  if (resource.table) return isAbout(call, audit, resource.table, alias)
  return sql`${entryAt(audit, alias, 'subjectType')} = ${resource.type}
    and ${entryAt(audit, alias, 'tenant')}::text is not distinct from ${tenantOf(audit, call.em) ?? null}::text`
}

/** The subject of the entry under the alias has a later entry with one of these actions. */
export function hasLaterEntry(
  { db }: Call,
  audit: Table,
  alias: string,
  actions: readonly string[],
): Sql {
  const same = (property: keyof LoggedEntry, operator = '='): Sql =>
    sql`${entryAt(audit, 'later', property)} ${raw(operator)} ${entryAt(audit, alias, property)}`
  return sql`exists (select from ${db.table(audit.meta)} later where ${and([
    same('subjectType'),
    same('subjectId'),
    same('tenant', 'is not distinct from'),
    raw(`${audit.key.at('later')} > ${audit.key.at(alias)}`),
    sql`${entryAt(audit, 'later', 'action')} = any(${actions})`,
  ])} offset 0)`
}
