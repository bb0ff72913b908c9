import type { Call } from '../access/call.js'
import { emptyAccess } from '../access/decide.js'
import type { LoadedResource, TableResource } from '../model/model.js'
import { readMore, RECORDS_ONLY } from '../read/run/run-plan.js'
import { byIds } from '../read/sources.js'
import { liveRows } from '../sql/joins.js'
import { ALWAYS } from '../sql/sql.js'

/** The rows as they are stored. No policy, scope or ORM filter applies, so they are for decisions and never for an answer. */
export async function storedRecords(
  call: Call,
  resource: TableResource,
  ids: readonly string[],
  trashed: 'without' | 'any',
): Promise<LoadedResource[]> {
  const access = emptyAccess()
  access.rows.set(resource, trashed === 'any' ? ALWAYS : liveRows(call.db, resource.table))
  const { items } = await readMore(call, access, byIds(resource, ids, trashed), RECORDS_ONLY)
  return items
}

export async function storedRecord(
  call: Call,
  resource: TableResource,
  id: string,
  trashed: 'without' | 'any',
): Promise<LoadedResource | undefined> {
  return (await storedRecords(call, resource, [id], trashed))[0]
}
