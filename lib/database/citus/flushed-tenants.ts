// A flush may write another tenant's rows than its EntityManager's filters name, or have no such parameter at all.
import type { EntityManager } from '@mikro-orm/postgresql'
import type { AnyRecord } from '../../model/model.js'
import { metaOf, takeSnapshot } from '../../orm/versions.js'
import { citusTableOf } from './tables.js'
import type { Tenant } from './tenant.js'

/** Undefined if the entity has not been loaded, or its row has yet to be given one. */
function valueIn(em: EntityManager, entity: AnyRecord, column: string): string | undefined {
  const snapshot = takeSnapshot(em, entity)
  for (const { name, fieldNames } of metaOf(entity).props) {
    const value = [snapshot[name]].flat(Infinity)[fieldNames?.indexOf(column) ?? -1]
    if (['string', 'number', 'bigint'].includes(typeof value)) return String(value)
  }
  return undefined
}

/** By group, the tenant that the entities have in common. Null where they have several. */
export function tenantsOfEntities(
  em: EntityManager,
  entities: Iterable<AnyRecord>,
): Map<number, Tenant> {
  const tenants = new Map<number, Tenant>()
  for (const entity of entities) {
    const table = citusTableOf(em, metaOf(entity))
    if (table?.kind !== 'distributed') continue
    const tenant = valueIn(em, entity, table.column)
    if (tenant === undefined) continue
    const isOnlyOne = !tenants.has(table.group) || tenants.get(table.group) === tenant
    tenants.set(table.group, isOnlyOne ? tenant : null)
  }
  return tenants
}
