// A purge that anonymizes leaves its rows in the trash. The audit log says which of them it has dealt with.
import type { Call } from '../access/call.js'
import type { Table } from '../model/table.js'
import { type Condition, raw, sql } from '../sql/sql.js'
import { entryAt, hasLaterEntry, isAbout } from '../log/subjects.js'

/** The rows that have been anonymized since they were trashed, and neither restored nor edited since. */
export function anonymizedInTrash(call: Call, table: Table): Condition {
  const audit = call.api.audit as Table
  const { column } = table.trash as NonNullable<Table['trash']>
  return (alias) => sql`exists (select from ${call.db.table(audit.meta)} a
    where ${isAbout(call, audit, table, 'a')} and ${entryAt(audit, 'a', 'subjectId')} = ${raw(table.key.at(alias))}::text
      and ${entryAt(audit, 'a', 'action')} = 'anonymize' and ${entryAt(audit, 'a', 'createdAt')} >= ${raw(column.at(alias))}
      and not ${hasLaterEntry(call, audit, 'a', ['restore', 'update'])} offset 0)`
}
