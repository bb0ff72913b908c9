// Erases the records of custom stores together with the rows that own them.
import { Call } from '../access/call.js'
import { visibleInStore } from '../access/visibility.js'
import { addCounts, type Tally } from '../cascade/tally.js'
import { isDryRun } from '../database/dry-run.js'
import type { Counts } from '../definition/basic-types.js'
import { announceRows } from '../log/changes/changed-hook.js'
import type { AnyRecord, LoadedResource } from '../model/model.js'
import { ownedRecords, ownerships } from '../read/run/owned-records.js'
import { ROW } from '../sql/row-alias.js'
import { raw, sql } from '../sql/sql.js'
import { transact } from '../transactions/transaction.js'
import type { RemovalPlan } from './decision/plan.js'
import type { Removal } from './decision/removal.js'
import { clearLogOfRecord } from './log-clearing.js'

export function mayTakeRecords({ api }: Call, { tables }: RemovalPlan): boolean {
  return ownerships(api).some(({ table }) => tables.some(({ entity }) => entity === table))
}

/** The records that go with the rows of a removal. */
export async function recordsOfRemoval(call: Call, removal: Removal): Promise<LoadedResource[]> {
  const records: LoadedResource[][] = []
  for (const ownership of ownerships(call.api)) {
    const table = removal.plan.tables.find(({ entity }) => entity === ownership.table)
    if (!table) continue
    const { rows } = await call.db.run(sql`${removal.with()}
      select (${raw(ownership.table.key.at(ROW))})::text
      from ${table.name} ${raw(ROW)} where ${removal.contains(table, ROW)}`)
    records.push(await ownedRecords(call, ownership, rows.flat() as string[]))
  }
  return records.flat()
}

/** By type, as far as the caller may see them. */
export async function countSeen(call: Call, items: readonly LoadedResource[]): Promise<Counts> {
  const counts: Counts = {}
  for (const { resource, record } of items)
    if (call.trusted || (await visibleInStore(call, resource))(record))
      addCounts(counts, { [resource.type]: 1 })
  return counts
}

async function removeFromStore(call: Call, { resource, record }: LoadedResource): Promise<void> {
  await resource.store?.delete?.(record as AnyRecord & { id: string }, call.context)
}

/** A store that cannot roll back waits for the commit, so that no record is lost while its owner stays. */
function removeAfterCommit({ api, caller, em, context }: Call, item: LoadedResource): void {
  context.afterCommit(() => {
    const outside = new Call(api, caller, em.fork({ disableContextResolution: true }))
    return transact(outside, (inner) => removeFromStore(inner, item)).catch((cause: unknown) => {
      throw new Error(`${item.resource.type} ${item.id} is still in its store.`, { cause })
    })
  })
}

export async function eraseRecords(
  call: Call,
  items: readonly LoadedResource[],
  tally: Tally,
): Promise<void> {
  addCounts(tally.seen, await countSeen(call, items))
  for (const { resource } of items) addCounts(tally.all, { [resource.type]: 1 })
  if (isDryRun(call.em)) return
  for (const item of items) {
    const { resource, id } = item
    await clearLogOfRecord(call, resource.type, id)
    if (resource.store?.transactional) await removeFromStore(call, item)
    else removeAfterCommit(call, item)
    await announceRows(call, 'erased', resource, [id])
  }
}
