// How long rows stay in the trash. All registrations on an ORM serve the same rows, so the longest retention holds.
import type { EntityManager } from '@mikro-orm/postgresql'
import { hasTable, type TableResource } from '../model/model.js'
import type { Registry } from '../model/registry.js'
import type { Table } from '../model/table.js'
import { and, anyOf, type Condition, isIn, quote, raw, sql, TRUE } from '../sql/sql.js'
import { hasExpiredBan, isBanned, isTrashedItself, unmeasured } from './state.js'

export const DAY = 24 * 60 * 60 * 1000

const registries = new WeakMap<object, Set<Registry>>()

/** Has every purge on the ORM respect these resources' retentions, until the returned function is called. */
export function registerRetentions(em: EntityManager, registry: Registry): () => void {
  const known = registries.get(em.config) ?? new Set()
  registries.set(em.config, known.add(registry))
  return () => void known.delete(registry)
}

export function retainedResources(registry: Registry): TableResource[] {
  return [...registry.resources.values()]
    .filter(hasTable)
    .filter((resource) => resource.softDelete?.retentionDays !== undefined)
}

/** The resources over the table, in any registration. */
export function servedAs(em: EntityManager, table: Table): TableResource[] {
  return [...(registries.get(em.config) ?? [])]
    .flatMap((registry) => [...registry.resources.values()])
    .filter(hasTable)
    .filter((resource) => resource.table.base === table.base)
}

export function retainedIn(em: EntityManager, table: Table): TableResource[] {
  return servedAs(em, table).filter(({ softDelete }) => softDelete?.retentionDays !== undefined)
}

const retentionOf = ({ softDelete }: TableResource): number =>
  (softDelete?.retentionDays ?? 0) * DAY

/** The earliest time at which a purge takes a row of the resource. */
export function purgeTime(
  em: EntityManager,
  resource: TableResource,
  trashedAt: Date,
): Date | undefined {
  if (resource.softDelete?.retentionDays === undefined) return undefined
  const covering = retainedIn(em, resource.table).filter(
    ({ table }) => !table.subtype || table === resource.table,
  )
  return new Date(trashedAt.getTime() + Math.max(...[resource, ...covering].map(retentionOf)))
}

/** Rows trashed in their own right, on either side of their retention. What is only hidden by inheritance goes with its cause. */
export function byRetention(resource: TableResource, now: Date, side: '<=' | '>'): Condition {
  const { table } = resource
  const { column } = table.trash as NonNullable<Table['trash']>
  const cutoff = column.toDatabase(new Date(now.getTime() - retentionOf(resource)))
  const { subtype } = table
  return (alias) =>
    and([
      subtype ? isIn(`${alias}.${quote(subtype.column)}`, subtype.values) : TRUE,
      isTrashedItself(table, alias),
      sql`${raw(`${column.at(alias)} ${side}`)} ${cutoff}`,
    ])
}

/** The table's rows that some resource, of any registration, still keeps. */
export function withinRetention(em: EntityManager, table: Table, now: Date): Condition {
  return anyOf(retainedIn(em, table).map((resource) => byRetention(resource, now, '>')))
}

/** The rows whose time is up. A banned account stays, with all that its ban hides, until the ban is over. */
export function isDue(em: EntityManager, resource: TableResource, now: Date): Condition {
  const { table } = resource
  const retained = withinRetention(em, table, now)
  return (alias) =>
    and([
      byRetention(resource, now, '<=')(alias),
      sql`(not ${isBanned(table, alias)} or ${hasExpiredBan(table, alias, now)}) and not ${unmeasured(retained(alias))}`,
    ])
}
