// The dry run of a repair, which reads and never locks.
import type { Call } from '../access/call.js'
import { loadCatalog } from '../database/catalog/catalog.js'
import type { Counts } from '../definition/basic-types.js'
import type { Findings, RepairResult } from '../definition/repair.js'
import type { Table } from '../model/table.js'
import { JsonApiError } from '../protocol/errors.js'
import { ROW } from '../sql/row-alias.js'
import { raw, sql } from '../sql/sql.js'
import { typeOf } from '../cascade/tally.js'
import { collidingRows, liveUniqueIndexes, namesIn } from '../cascade/reveal/uniqueness.js'
import { refuseProtectedAccounts } from '../moderation/protected-accounts.js'
import { Faults, markedTables } from './faults.js'

export const MAX_LISTED = 1000

/** The rows' own fault, as opposed to a database that is busy or down. */
export function isRefusal(error: unknown): error is JsonApiError {
  return error instanceof JsonApiError && error.statusCode < 500
}

function countsOf(findings: Findings): Counts {
  return Object.fromEntries(Object.entries(findings).map(([type, { count }]) => [type, count]))
}

function hidesProtectedAccount(call: Call, { due }: Faults): Promise<boolean> {
  return refuseProtectedAccounts(call, due).then(
    () => false,
    (error: unknown) => (isRefusal(error) ? true : Promise.reject(error as Error)),
  )
}

/** Undefined when a protected account is in the way: what then stays depends on the course of the run. */
export async function forecast(call: Call): Promise<RepairResult | undefined> {
  const { db } = call
  const skipped: RepairResult['skipped'] = []
  // A skipped row is a new cause, so each table is judged with those of the tables above it.
  const skippedIds = new Map<Table, string[]>()
  const catalog = await loadCatalog(db)
  const indexed = markedTables(call).filter(
    (each) => liveUniqueIndexes(db, catalog, each).length > 0,
  )
  for (const table of await new Faults(call).tablesThatMayHave('hiddenWithoutCause', indexed)) {
    for (const index of liveUniqueIndexes(db, catalog, table)) {
      const faults = new Faults(call, skippedIds)
      const returning = sql`${raw(table.key.at(ROW))} in (${faults.ids('hiddenWithoutCause', table)})`
      const staying = sql`${raw(table.key.at('o'))} not in (${faults.ids('liveUnderHidden', table)})`
      const { rows } = await db.run(sql`${faults.due.with()}
        select id::text from (${collidingRows(db, table, index, returning, staying)}) colliding(id)
        order by colliding.id limit ${MAX_LISTED - skipped.length}`)
      const ids = rows.map(([id]) => id as string)
      const [type, fields] = [typeOf(call, table), namesIn(call, table, index)]
      skipped.push(...ids.map((id) => ({ type, id, fields })))
      if (ids.length > 0) skippedIds.set(table, [...(skippedIds.get(table) ?? []), ...ids])
    }
  }
  const faults = new Faults(call, skippedIds)
  const found = await faults.count()
  const hidesAny = Object.keys(found.liveUnderHidden).length > 0
  if (hidesAny && (await hidesProtectedAccount(call, faults))) return undefined
  return {
    hidden: countsOf(found.liveUnderHidden),
    restored: countsOf(found.hiddenWithoutCause),
    unmarked: countsOf(found.staleMarkers),
    skipped,
    blocked: [],
  }
}
