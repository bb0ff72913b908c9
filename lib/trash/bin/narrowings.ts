// The bin's filters that no index on the time can serve: who trashed a row, and what it lies below.
import type { Call } from '../../access/call.js'
import { isCaller } from '../../access/trash-details.js'
import { Closure } from '../../cascade/closure.js'
import { entryAt, isAbout } from '../../log/subjects.js'
import { isTrashingOfRow } from '../../log/trashings.js'
import type { Table } from '../../model/table.js'
import { hasAncestor } from '../../sql/ancestors.js'
import { hasIds } from '../../sql/keys.js'
import { ROW } from '../../sql/row-alias.js'
import { FALSE, sql, type Sql } from '../../sql/sql.js'
import type { BinFilters } from './filters.js'
import { type BinSource, subjectKey } from './sources.js'

export interface Narrowing {
  /** Whether the row under `ROW`, which has one of these ids, passes. */
  test(ids: readonly string[]): Sql
  /** Selects ids, among which are all that pass. Absent where most rows do. */
  candidates?: Sql
}

function trashedBy(call: Call, table: Table, actors: string[]): Narrowing | undefined {
  const { audit } = call.api
  if (!audit) return undefined
  const entries = sql`from ${call.db.table(audit.meta)} a where ${entryAt(audit, 'a', 'actorId')} = any(${actors})`
  return {
    test: () => sql`exists (select ${entries} and ${isTrashingOfRow(call, audit, table)} offset 0)`,
    candidates: sql`select ${subjectKey(call, audit, table)} ${entries}
      and ${isAbout(call, audit, table, 'a')} and ${entryAt(audit, 'a', 'action')} = 'trash'`,
  }
}

function below({ db }: Call, table: Table, top: BinFilters['under'][0]): Narrowing | undefined {
  const whole = Closure.of(db, top.table, top.ids)
  if (top.ids.length === 0 || !whole.has(table.base)) return undefined
  const closure = whole.toward((each) => each === table.base)
  return {
    test: () =>
      hasAncestor(db, table, ROW, {
        test: (above, alias) => (above === top.table ? hasIds(above.key, alias, top.ids) : FALSE),
        passes: () => true,
      }),
    candidates: sql`${closure.with()} select id from (${closure.ids(table.base)}) ids(id)`,
  }
}

/** Undefined when no row of the table can pass. */
export function narrowingsOf(
  call: Call,
  source: BinSource,
  { by, withoutDetails, under }: BinFilters,
): Narrowing[] | undefined {
  const { resource } = source
  const { table } = resource
  const narrowings = under.map((top) => below(call, table, top))
  const actors = withoutDetails?.includes(resource) ? by?.filter((id) => isCaller(call, id)) : by
  if (by && source.by) narrowings.push({ test: () => sql`${source.by} = any(${by})` })
  else if (actors) narrowings.push(trashedBy(call, table, actors))
  return narrowings.every((each) => each !== undefined) ? narrowings : undefined
}
