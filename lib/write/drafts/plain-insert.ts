// Stores a new entity with an INSERT of our own, where a flush would do no more than that and no code of the host's
// could tell. A flush costs as much as all the rest of a create. Whatever is in doubt is left to it.
import { Collection, type EntityProperty, Reference, wrap } from '@mikro-orm/core'
import type { EntityManager } from '@mikro-orm/postgresql'
import type { Call } from '../../access/call.js'
import { isFromDatabase } from '../../database/database-errors.js'
import { refusedByDatabase } from '../../database/row-security.js'
import { ormKey } from '../../model/keys/key-columns.js'
import { hasScalarKey } from '../../model/keys/key-values.js'
import type { AnyRecord, TableResource } from '../../model/model.js'
import { remembered } from '../../model/remembered.js'
import type { Column, Table } from '../../model/table.js'
import { isPolymorphic } from '../../orm/polymorphic.js'
import { hasQueuedWrites, hostHearsFlushes } from '../../orm/flushes.js'
import { hasCustomWrites, isManaged, metaOf, takeSnapshot } from '../../orm/versions.js'
import { join, quote, raw, type Sql, sql } from '../../sql/sql.js'
import { holdParentsOfNew } from '../../flush/parent-guard.js'

/** A new row's values as parameters. */
export type PlainRow = Map<Column, unknown>

function isPlainProperty(prop: EntityProperty): boolean {
  if (prop.kind === 'embedded' || prop.version || isPolymorphic(prop)) return false
  if (prop.kind !== 'scalar') return !prop.onCreate && !('targetKey' in prop && prop.targetKey)
  return !(prop.ref && prop.onCreate) && !prop.hasConvertToDatabaseValueSQL
}

const isPlainResource = remembered(({ table: { meta }, definition, attributes }: TableResource) => {
  const inherits = meta.root !== meta || meta.discriminatorColumn !== undefined
  const handsOutEntity =
    definition.factory !== undefined ||
    [...attributes.values()].some((each) => each.definition.set !== undefined)
  return !inherits && !handsOutEntity && hasScalarKey(meta) && meta.props.every(isPlainProperty)
})

function hostTakesPart(em: EntityManager, { meta: { hooks } }: Table): boolean {
  const hasHooks = Boolean(hooks.beforeCreate?.length) || Boolean(hooks.afterCreate?.length)
  return hasHooks || hostHearsFlushes(em) || hasCustomWrites(em)
}

/** Whether it stands for a stored row, and nothing has been read into it or set on it. */
function isBareReference(target: object): boolean {
  if (!isManaged(target) || wrap(target, true).isInitialized()) return false
  const { primaryKeys } = metaOf(target)
  return Object.entries(target).every(
    ([name, value]) =>
      value === undefined ||
      primaryKeys.includes(name) ||
      (value instanceof Collection && !value.isDirty()),
  )
}

/** Whether the EntityManager holds nothing but the entity and bare references to the rows that it points at. */
function standsAlone(em: EntityManager, { meta }: Table, entity: AnyRecord): boolean {
  const expected = new Set<object>([entity])
  for (const { name, owner, mapToPk } of meta.relations) {
    const value = entity[name]
    if (value == null || mapToPk) continue
    if (value instanceof Collection) {
      if (value.getItems(false).length > 0) return false
      continue
    }
    const target = Reference.unwrapReference(value as object)
    if (!owner || !isBareReference(target)) return false
    expected.add(target)
  }
  const held = em.getUnitOfWork().getIdentityMap().values()
  return !hasQueuedWrites(em) && held.every((each) => expected.has(each))
}

/** The parameter that stores what the ORM's literal would; undefined where that is not certain. */
function parameterOf(em: EntityManager, column: Column, value: unknown): unknown {
  if (value === null) return column.value.nullable ? null : undefined
  // A flush mends the literals of text arrays.
  if (column.parts || column.sqlType.endsWith('[]')) return undefined
  if (value instanceof Date) return em.getPlatform().formatQuery('?', [value]).slice(1, -1)
  if (typeof value === 'boolean' || typeof value === 'bigint') return value
  if (typeof value !== 'number') return typeof value === 'string' ? value : undefined
  // An integer column rounds a literal, and refuses the same as a parameter.
  const takesFractions = /^(numeric|decimal|real|double|float)/i.test(column.sqlType)
  return Number.isSafeInteger(value) || (takesFractions && Number.isFinite(value))
    ? value
    : undefined
}

function isLiveAndWhole({ meta, key, trash, ban }: Table, entity: AnyRecord): boolean {
  const state = [trash?.column, trash?.marker, ban?.at]
  if (state.some((column) => column && entity[column.property])) return false
  const { autoincrement, defaultRaw } = meta.properties[key.property] as EntityProperty
  return entity[key.property] != null || Boolean(autoincrement) || Boolean(defaultRaw)
}

/** Undefined when the entity needs a flush. Its required properties must have their values. */
export function plainRowOf(
  { em }: Call,
  resource: TableResource,
  entity: AnyRecord,
): PlainRow | undefined {
  const { table } = resource
  if (!isPlainResource(resource) || hostTakesPart(em, table)) return undefined
  // First, as in a flush: an `onCreate` has the EntityManager, and may give it more to write.
  for (const { name, onCreate } of table.meta.hydrateProps)
    if (onCreate) entity[name] ??= onCreate(entity, em)
  if (!standsAlone(em, table, entity) || !isLiveAndWhole(table, entity)) return undefined

  const row: PlainRow = new Map()
  for (const [property, value] of Object.entries(takeSnapshot(em, entity))) {
    if (value === undefined) continue
    const column = table.columns.get(property)
    if (!column || !(column.assignable || property === table.key.property)) return undefined
    const parameter = parameterOf(em, column, value)
    if (parameter === undefined) return undefined
    row.set(column, parameter)
  }
  // Two properties may share a column.
  const names = new Set([...row.keys()].map(({ name }) => name))
  return row.size > 0 && names.size === row.size ? row : undefined
}

function insertion(
  { db }: Call,
  { meta, key }: Table,
  row: PlainRow,
  { hasKey }: { hasKey: boolean },
): Sql {
  const names = [...row.keys()].map(({ name }) => quote(name)).join(', ')
  const values = join(
    [...row.values()].map((value) => sql`${value}`),
    ', ',
  )
  const insert = sql`insert into ${db.table(meta)} (${raw(names)}) values (${values})`
  return hasKey ? insert : sql`${insert} returning ${raw(quote(key.name))}::text`
}

/** Gives the entity its key, and leaves it outside the EntityManager. */
export async function insertPlainRow(
  call: Call,
  table: Table,
  entity: AnyRecord,
  row: PlainRow,
): Promise<void> {
  const { em, db } = call
  const hasKey = entity[table.key.property] != null
  // It holds only the entity and its references, which no flush must find.
  em.getUnitOfWork().getIdentityMap().clear()
  await holdParentsOfNew(call, table, entity)
  let stored: unknown[] | undefined
  try {
    // Not prepared: that would fix the parameters' types, and fail once a migration has changed a column's.
    stored = (await db.run(insertion(call, table, row, { hasKey }))).rows[0]
  } catch (error) {
    // The host's error mappers know the ORM's exceptions.
    throw isFromDatabase(error) ? em.getDriver().convertException(error as Error) : error
  }
  if (hasKey) return
  // A trigger that returns null skips the row without an error.
  if (!stored) throw refusedByDatabase()
  entity[table.key.property] = ormKey(table, stored[0] as string)
}
