// Hands the records that a removal is about to take to the `beforeCascadeDelete` hooks.
import type { Call } from '../access/call.js'
import { resourcesOf } from '../access/visibility.js'
import { idBatches } from '../database/cursors.js'
import type { TableResource } from '../model/model.js'
import { ofSubtype } from '../sql/joins.js'
import { hasIds, keyOrder } from '../sql/keys.js'
import { ROW } from '../sql/row-alias.js'
import { and, type Condition, raw, sql, type Sql, TRUE } from '../sql/sql.js'
import { standAloneQueries } from '../cascade/id-queries.js'
import { unmeasured } from '../cascade/state.js'
import { storedRecords } from '../cascade/stored-record.js'
import type { RemovalPlan } from './decision/plan.js'
import type { RealTable } from './decision/real-tables.js'
import type { Removal } from './decision/removal.js'

/** A resource that has the hook, and whose rows a removal may take. */
export interface Listener {
  resource: TableResource
  table: RealTable
}

export function listenersOf(call: Call, { tables, takes }: RemovalPlan): Listener[] {
  return tables
    .filter((table) => takes.some(({ child }) => child === table))
    .flatMap((table) =>
      (table.entity ? resourcesOf(call, table.entity) : []).map((resource) => ({
        resource,
        table,
      })),
    )
    .filter(({ resource }) => resource.definition.hooks?.beforeCascadeDelete)
}

/** Selects the ids of the rows that go without having been named. */
function cascadedIds(removal: Removal, { resource, table }: Listener): Sql {
  const key = raw(resource.table.key.at(ROW))
  const named: Condition | undefined = removal.named[removal.plan.roots.indexOf(table)]
  const where = and([
    removal.contains(table, ROW),
    ofSubtype(resource.table)(ROW),
    named ? sql`not ${unmeasured(named(ROW))}` : TRUE,
  ])
  return sql`select (${key})::text as text from ${table.name} ${raw(ROW)} where ${where} order by ${keyOrder(resource.table.key, ROW)}`
}

/** Splits the batches further, so that none but a single row has more bytes than a read may load. */
async function* withinSizeLimit(
  { db, api }: Call,
  { table }: TableResource,
  batches: AsyncIterable<string[]>,
): AsyncGenerator<string[]> {
  for await (const batch of batches) {
    const { rows } = await db.run(sql`
      select (${raw(table.key.at(ROW))})::text as text, octet_length(row(${raw(ROW)}.*)::text)
      from ${db.table(table.meta)} ${raw(ROW)} where ${hasIds(table.key, ROW, batch)} order by ${keyOrder(table.key, ROW)}`)
    let ids: string[] = []
    let bytes = 0
    for (const [id, size] of rows as [string, number][]) {
      if (ids.length > 0 && bytes + size > api.limits.answerSize) {
        yield ids
        ids = []
        bytes = 0
      }
      ids.push(id)
      bytes += size
    }
    if (ids.length > 0) yield ids
  }
}

/** The caller has locked the rows, so these are the ones that go. */
export async function announceRecords(
  call: Call,
  removal: Removal,
  listeners: readonly Listener[],
  occasion: { action: 'force-delete' | 'purge'; reason: string | undefined },
): Promise<void> {
  const queries = new Map(listeners.map((each) => [each.resource, cascadedIds(removal, each)]))
  for (const [resource, select] of await standAloneQueries(call.db, removal.with(), queries)) {
    for await (const ids of withinSizeLimit(call, resource, idBatches(call.db, select))) {
      const records = (await storedRecords(call, resource, ids, 'any')).map(({ record }) => record)
      await resource.definition.hooks?.beforeCascadeDelete?.({
        ...call.context,
        ...occasion,
        records,
      })
    }
  }
  await call.em.flush()
}
