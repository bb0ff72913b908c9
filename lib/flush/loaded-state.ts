import { wrap } from '@mikro-orm/core'
import type { EntityManager } from '@mikro-orm/postgresql'
import type { AnyRecord } from '../model/model.js'
import type { Column, Table } from '../model/table.js'
import type { Call } from '../access/call.js'
import { cascadeGraph } from '../model/cascade-graph.js'
import { Database } from '../database/database.js'
import { keyText } from '../model/values/value-type.js'
import { ROW } from '../sql/row-alias.js'
import { raw, sql } from '../sql/sql.js'
import { tableOf } from '../model/compile/compile-table.js'
import { isManaged, loadedFromSchema, metaOf, snapshotOf, takeSnapshot } from '../orm/versions.js'
import { hasIds } from '../sql/keys.js'
import { forgetEntity, managedEntities } from '../orm/unit-of-work/identity-map.js'

export interface EntityGroup {
  table: Table
  /** The schema that the entities were loaded from, where the host named one. */
  schema: string | undefined
  entities: AnyRecord[]
}

export function groupByTable(em: EntityManager, entities: Iterable<AnyRecord>): EntityGroup[] {
  const groups: EntityGroup[] = []
  for (const entity of entities) {
    const [meta, schema] = [metaOf(entity), loadedFromSchema(entity)]
    const group = groups.find((each) => each.table.meta === meta && each.schema === schema)
    if (group) group.entities.push(entity)
    else groups.push({ table: tableOf(em, meta), schema, entities: [entity] })
  }
  return groups
}

/** An EntityManager in the call's transaction that finds the table in that schema. */
export function managerFor(
  { em, db }: Call,
  { table, schema }: Omit<EntityGroup, 'entities'>,
): EntityManager {
  return !schema || schema === db.schemaOf(table.meta)
    ? em
    : em.fork({ schema, keepTransactionContext: true, disableContextResolution: true })
}

/** The stored entities of these tables that the EntityManagers hold. */
function loadedIn(holders: readonly EntityManager[], tables: ReadonlySet<Table>): Set<AnyRecord> {
  const roots = new Set([...tables].filter(({ hasId }) => hasId).map(({ meta }) => meta.root))
  return new Set(
    holders
      .flatMap(managedEntities)
      .filter(
        (entity) =>
          roots.has(metaOf(entity).root) && isManaged(entity) && wrap(entity).isInitialized(),
      ),
  )
}

/** Sets the property as though it had been loaded so, which leaves a flush nothing to write for it. */
function adopt(em: EntityManager, entity: AnyRecord, column: Column, stored: unknown): void {
  const value = stored === null ? null : column.toJs(stored)
  if ((value?.valueOf() ?? null) === (entity[column.property]?.valueOf() ?? null)) return
  entity[column.property] = value
  const snapshot = snapshotOf(entity)
  if (snapshot) snapshot[column.property] = takeSnapshot(em, entity)[column.property]
}

/**
 * Brings the trash and ban properties of loaded entities up to date, in the changed tables and all that cascade
 * from them, and forgets the entities whose rows are gone. Their other changes stay pending.
 */
export async function refreshLoadedState(
  call: Call,
  changed: readonly Table[],
  holders: readonly EntityManager[],
): Promise<void> {
  const { em, api } = call
  for (const group of groupByTable(
    em,
    loadedIn(holders, cascadeGraph(em).reach(changed.map(({ base }) => base))),
  )) {
    const {
      table: { meta, key, trash, ban },
      entities,
    } = group
    // Not the call's own, which may read from a replica.
    const db = new Database(managerFor(call, group), api)
    const columns = [trash?.column, trash?.marker, ...Object.values(ban ?? {})].filter(
      (column) => column !== undefined,
    )
    const idOf = (entity: AnyRecord): string => keyText(key.value, key.read(entity))
    const selected = [`${key.at(ROW)}::text`, ...columns.map((column) => column.at(ROW))].join(', ')
    const rows = await db.rows(
      sql`select ${raw(selected)} from ${db.table(meta)} ${raw(ROW)} where ${hasIds(key, ROW, entities.map(idOf))}`,
    )
    const stored = new Map(rows.map(([id, ...values]) => [id, values]))
    for (const entity of entities) {
      const values = stored.get(idOf(entity))
      if (values) columns.forEach((column, index) => adopt(em, entity, column, values[index]))
      else for (const holder of holders) forgetEntity(holder, entity)
    }
  }
}
