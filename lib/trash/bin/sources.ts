// Where the bin finds its rows: each type's rows that are trashed in their own right. All SQL is on the alias `ROW`.
import type { Call } from '../../access/call.js'
import { mayViewTrash, visible } from '../../access/visibility.js'
import { mayUseList } from '../../access/whole-lists.js'
import { isTrashedItself } from '../../cascade/state.js'
import { entryAt, isAbout } from '../../log/subjects.js'
import { refuseMixing } from '../../log/tenants.js'
import { isTrashingOfRow } from '../../log/trashings.js'
import { hasTable, type TableResource } from '../../model/model.js'
import type { Column, Table } from '../../model/table.js'
import { JsonApiError } from '../../protocol/errors.js'
import { equalsId, idType } from '../../sql/keys.js'
import { ROW } from '../../sql/row-alias.js'
import { and, raw, sql, type Sql } from '../../sql/sql.js'

export interface BinSource {
  resource: TableResource
  /** Stands for the type in the order and in cursors, where one type has rows of several kinds. */
  name?: string
  /** The rows that the caller may see. */
  rows: Sql
  /** When a row was trashed: its own column, or that of its entry under the alias `a`. Absent when nothing says. */
  time?: { column: Column; alias: string }
  /** Who did it, where the row says so itself. Otherwise the log's trashings do. */
  by?: Sql
}

export function narrowed<Source extends BinSource>(source: Source, condition: Sql): Source {
  return { ...source, rows: and([source.rows, condition]) }
}

/** The id in the entry under `a`, as a key of the table; null if the entry is about another. */
export function subjectKey(call: Call, audit: Table, table: Table): Sql {
  // CASE comes before the cast, because another type's id may not be of this key's kind.
  return sql`(case when ${isAbout(call, audit, table, 'a')} then ${entryAt(audit, 'a', 'subjectId')} end)::${raw(idType(table.key))}`
}

/** The entry under `a` says who trashed the row. The planner may start from either of the two. */
export function isEntryOfRow(call: Call, audit: Table, table: Table): Sql {
  const id = subjectKey(call, audit, table)
  return and([equalsId(table.key, ROW, id), isTrashingOfRow(call, audit, table)])
}

/** A boolean trash column has no time, so the log gives it. The rows of which the log is silent are a source of their own. */
function sourcesOf(call: Call, resource: TableResource, rows: Sql): BinSource[] {
  const { audit } = call.api
  const { column } = resource.table.trash as NonNullable<Table['trash']>
  if (column.value.kind === 'instant') return [{ resource, rows, time: { column, alias: ROW } }]
  if (!audit) return [{ resource, rows }]
  const entry = isTrashingOfRow(call, audit, resource.table)
  const isUnlogged = sql`not exists (select from ${call.db.table(audit.meta)} a where ${entry} offset 0)`
  return [
    { resource, rows, time: { column: audit.columns.get('createdAt') as Column, alias: 'a' } },
    { resource, rows: and([rows, isUnlogged]) },
  ]
}

/** A rule may refuse by throwing, which leaves out only its own type. */
async function seesTrash(call: Call, resource: TableResource): Promise<boolean> {
  try {
    return await mayViewTrash(call, resource)
  } catch (error) {
    if (error instanceof JsonApiError && error.statusCode < 500) return false
    throw error
  }
}

/** The types whose trash the caller could list at their own URLs. */
export async function binResources(call: Call): Promise<TableResource[]> {
  const open: TableResource[] = []
  for (const resource of [...call.api.registry.resources.values()].filter(hasTable)) {
    if (!resource.softDelete || !(await seesTrash(call, resource))) continue
    if (await mayUseList(call, resource)) open.push(resource)
  }
  return open
}

/** A row that several types serve is listed once, under the first of them that shows it. */
export async function binSources(
  call: Call,
  resources: readonly TableResource[],
): Promise<BinSource[]> {
  const { audit } = call.api
  const tables = resources.map(({ table }) => table)
  if (audit) await refuseMixing(audit, call.db, tables)
  const sources: BinSource[] = []
  const listedEarlier = new Map<Table, Sql[]>()
  for (const resource of resources) {
    const { table } = resource
    const seen = (await visible(call, resource, 'only'))(ROW)
    const exclusions = listedEarlier.get(table.base) ?? []
    listedEarlier.set(table.base, [...exclusions, sql`(${seen}) is not true`])
    sources.push(
      ...sourcesOf(call, resource, and([isTrashedItself(table, ROW), seen, ...exclusions])),
    )
  }
  return sources
}
