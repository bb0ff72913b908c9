// What anonymizing would do. The log is really cleared, in a savepoint that is rolled back, so the numbers are the real run's.
import type { Call } from '../access/call.js'
import { fieldAccess, resourcesOf, visible } from '../access/visibility.js'
import { visibleAmong } from '../access/visible-among.js'
import { Closure } from '../cascade/closure.js'
import { unmeasured } from '../cascade/state.js'
import { addCounts, typeOf } from '../cascade/tally.js'
import type { Counts } from '../definition/basic-types.js'
import type { AnonymizePreview } from '../definition/privacy.js'
import { type Cleared, clearsOnErasure } from '../erase/log-clearing.js'
import { countSeen } from '../erase/owned-records.js'
import type { TableResource } from '../model/model.js'
import { hasIds } from '../sql/keys.js'
import { ROW } from '../sql/row-alias.js'
import { FALSE, raw, sql, type Sql, TRUE } from '../sql/sql.js'
import { transact } from '../transactions/transaction.js'
import { clearLog, recordsOf, refuseProtected, replacementsOf } from './anonymize.js'

/** Rolls the rehearsal back. */
class Rehearsed extends Error {
  constructor(readonly cleared: Cleared) {
    super('The rehearsal is over.')
  }
}

async function rehearseClearing(call: Call, resource: TableResource, id: string): Promise<Cleared> {
  try {
    return await transact<never>(call, async (inner) => {
      throw new Rehearsed(await clearLog(inner, resource.table, [id]))
    })
  } catch (error) {
    if (error instanceof Rehearsed) return error.cleared
    throw error
  }
}

/** The numbers of entries would tell anybody else of rows and entries that are hidden from them. */
async function readsWholeLog(call: Call): Promise<boolean> {
  const { audit } = call.api
  for (const log of audit ? resourcesOf(call, audit) : [])
    if ((await visible(call, log, 'with'))(ROW) === TRUE) return true
  return false
}

async function shownNames(
  call: Call,
  resource: TableResource,
  properties: string[],
): Promise<string[]> {
  const names: string[] = []
  for (const property of properties) {
    const attribute = [...resource.attributes.values()].find((each) => each.property === property)
    if (attribute && (await fieldAccess(call, attribute))) names.push(attribute.name)
  }
  return names
}

/** The rows below the named one, as far as the caller may see them. */
async function countCascade(
  call: Call,
  { table: root }: TableResource,
  id: string,
): Promise<Counts> {
  const closure = await Closure.of(call.db, root, [id]).narrowed()
  const tables = closure.tables.filter((table) => resourcesOf(call, table).length > 0)
  const rows = tables.map((table) => ({ table, where: closure.contains(table, ROW) }))
  const shown = await visibleAmong(call, 'unseen', rows)
  const selects: Sql[] = []
  for (const table of tables) {
    const isRoot = table === root.base ? hasIds(table.key, ROW, [id]) : FALSE
    const seen = unmeasured(shown.includes(table, ROW))
    selects.push(sql`(select count(*) from ${call.db.table(table.meta)} ${raw(ROW)}
      where ${closure.contains(table, ROW)} and not (${isRoot}) and ${seen})`)
  }
  const numbers = await closure.select<number>(selects, shown.definitions)
  const counts: Counts = {}
  for (const [index, table] of tables.entries())
    addCounts(counts, { [typeOf(call, table)]: numbers[index] as number })
  return counts
}

export async function previewAnonymize(
  call: Call,
  resource: TableResource,
  id: string,
): Promise<AnonymizePreview> {
  await refuseProtected(call, resource, [id])
  const properties = Object.keys(replacementsOf(call, resource))
  const fields = await shownNames(call, resource, properties)
  const counts = { [typeOf(call, resource.table)]: 1 }
  addCounts(counts, await countSeen(call, await recordsOf(call, resource.table, [id], 'erase')))
  const kept = await countCascade(call, resource, id)
  addCounts(kept, await countSeen(call, await recordsOf(call, resource.table, [id], 'keep')))
  const preview = { counts, fields, otherFields: properties.length - fields.length, kept }
  if (!call.api.audit) return preview
  const cleared = (await readsWholeLog(call)) ? await rehearseClearing(call, resource, id) : {}
  return { ...preview, log: { clearsReasons: clearsOnErasure(call), ...cleared } }
}
