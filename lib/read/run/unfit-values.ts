// A row may hold a value that the ORM cannot load, or cannot flush beside a change to another column.
import { type EntityMetadata, type EntityProperty, ScalarReference, wrap } from '@mikro-orm/core'
import type { EntityManager } from '@mikro-orm/postgresql'
import type { Call } from '../../access/call.js'
import { describeColumn } from '../../model/compile/compile-column.js'
import { tableOf } from '../../model/compile/compile-table.js'
import type { AnyRecord } from '../../model/model.js'
import { isArrayColumn, isValidDate } from '../../model/values/stored-values.js'
import { metaOf, snapshotOf, takeSnapshot } from '../../orm/versions.js'
import { checksLabels } from '../../orm/enum-labels.js'
import { hasIds } from '../../sql/keys.js'
import { ROW } from '../../sql/row-alias.js'
import { raw, sql } from '../../sql/sql.js'
import { managedEntities } from '../../orm/unit-of-work/identity-map.js'

/** The object that has the property, and its name there. A member of an embeddable is held by that. */
function placeOf(entity: AnyRecord, prop: EntityProperty): [AnyRecord | undefined, string] {
  if (!prop.embedded) return [entity, prop.name]
  const [parent, name] = prop.embedded
  const [holder, parentName] = placeOf(entity, metaOf(entity).properties[parent] as EntityProperty)
  return [holder?.[parentName] as AnyRecord | undefined, name]
}

function valueOf(entity: AnyRecord, prop: EntityProperty): unknown {
  const [holder, name] = placeOf(entity, prop)
  const value = holder?.[name]
  return value instanceof ScalarReference ? value.unwrap() : value
}

function put(entity: AnyRecord, prop: EntityProperty, value: unknown): void {
  const [holder, name] = placeOf(entity, prop)
  const wraps = prop.ref && value !== undefined
  if (holder) Reflect.set(holder, name, wraps ? new ScalarReference(value, true) : value)
}

/** Sets the value as if it had been loaded, so that a flush does not write it. */
function putAsLoaded(
  em: EntityManager,
  entity: AnyRecord,
  prop: EntityProperty,
  value: unknown,
): void {
  put(entity, prop, value)
  const snapshot = snapshotOf(entity)
  if (snapshot) snapshot[prop.name] = takeSnapshot(em, entity)[prop.name]
}

const storedScalars = ({ props }: EntityMetadata): EntityProperty[] =>
  props.filter(
    ({ kind, primary, persist, embedded, object, hydrate }) =>
      kind === 'scalar' &&
      !primary &&
      persist !== false &&
      hydrate !== false &&
      !(embedded && object),
  )

/** The columns for which an item that the entity does not expect can make the whole load fail. */
export const arraysOf = (meta: EntityMetadata): EntityProperty[] =>
  storedScalars(meta).filter((prop) => !prop.embedded && isArrayColumn(prop))

/** Reads one property of entities of one class past the ORM. */
async function readPlainly(
  { db }: Call,
  entities: readonly AnyRecord[],
  prop: EntityProperty,
): Promise<Map<AnyRecord, unknown>> {
  const meta = metaOf(entities[0] as AnyRecord)
  const { key } = tableOf(db.em, meta)
  const column = describeColumn(meta, prop, db.em.getPlatform())
  const byId = new Map(entities.map((entity) => [String(key.read(entity)), entity]))
  const rows = await db.rows(sql`select ${raw(key.at(ROW))}::text, ${raw(column.at(ROW))}
    from ${db.table(meta)} ${raw(ROW)} where ${hasIds(key, ROW, [...byId.keys()])}`)
  const values = new Map<AnyRecord, unknown>()
  for (const [id, stored] of rows) {
    const entity = byId.get(id as string)
    if (entity) values.set(entity, stored === null ? null : column.toJs(stored))
  }
  return values
}

/** For entities that were loaded without their arrays: gives them those that the ORM can take. */
export async function addArrays(
  call: Call,
  em: EntityManager,
  entities: readonly AnyRecord[],
  arrays: readonly EntityProperty[],
): Promise<void> {
  for (const prop of entities.length > 0 ? arrays : [])
    for (const [entity, value] of await readPlainly(call, entities, prop)) {
      try {
        putAsLoaded(em, entity, prop, value)
      } catch {
        put(entity, prop, undefined)
      }
    }
}

/** The entities with those that their eager relations brought along, by class. A flush looks at them all. */
function withEager(entities: readonly AnyRecord[], em: EntityManager): AnyRecord[][] {
  const hasEager = entities.some((entity) => metaOf(entity).relations.some(({ eager }) => eager))
  const all = hasEager ? managedEntities(em) : entities
  const byClass = new Map<EntityMetadata, AnyRecord[]>()
  for (const entity of all) {
    if (!wrap(entity).isInitialized()) continue
    const group = byClass.get(metaOf(entity))
    if (group) group.push(entity)
    else byClass.set(metaOf(entity), [entity])
  }
  return [...byClass.values()]
}

/** The ORM makes an invalid `Date` of a time such as `infinity`, and then refuses to compare it. */
export async function mendTimes(
  call: Call,
  em: EntityManager,
  entities: readonly AnyRecord[],
): Promise<void> {
  for (const group of withEager(entities, em)) {
    const meta = metaOf(group[0] as AnyRecord)
    for (const prop of storedScalars(meta).filter(({ runtimeType }) => runtimeType === 'Date')) {
      const invalid = group.filter((entity) => {
        const value = valueOf(entity, prop)
        return value instanceof Date && !isValidDate(value)
      })
      if (invalid.length === 0 || !tableOf(em, meta).hasId) continue
      for (const [entity, time] of await readPlainly(call, invalid, prop))
        putAsLoaded(em, entity, prop, time)
    }
  }
}

/** A flush would write `NaN` back as broken SQL, and refuse a label that the entity does not list. */
function isUnflushable(em: EntityManager, prop: EntityProperty, value: unknown): boolean {
  if (Number.isNaN(value)) return true
  if (value == null || !prop.enum || prop.array || !prop.items?.length) return false
  return !prop.items.includes(value as string) && checksLabels(em)
}

/** Makes a flush pass over the values that it cannot write, and those that the entity was never given. */
export function leaveOutUnflushable(em: EntityManager, entities: readonly AnyRecord[]): void {
  for (const entity of withEager(entities, em).flat()) {
    const meta = metaOf(entity)
    for (const prop of storedScalars(meta))
      if (
        (prop.enum || prop.runtimeType === 'number') &&
        isUnflushable(em, prop, valueOf(entity, prop))
      )
        putAsLoaded(em, entity, prop, undefined)
    // The ORM takes a property with `hydrate: false` for one that was emptied, and would clear its column.
    for (const { name, hydrate, kind } of meta.props)
      if (
        hydrate === false &&
        kind === 'scalar' &&
        name !== meta.root.discriminatorColumn &&
        entity[name] === undefined
      )
        Reflect.deleteProperty(snapshotOf(entity) ?? {}, name)
  }
}
