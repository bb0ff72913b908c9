// A key's values in entities and plain rows, where a relation in the key holds the key of its target.
import { Reference, Utils, type EntityMetadata, type EntityProperty } from '@mikro-orm/core'
import { metaOf } from '../../orm/versions.js'
import { paddingOf } from '../values/column-types.js'
import { unpadded } from '../values/value-type.js'
import { compositeId } from './id-text.js'
import { hasPrimaryKey, primaryKeyOf } from '../../orm/unit-of-work/entity-keys.js'

type Values = Record<string, unknown>

const targetOf = (prop: EntityProperty): EntityMetadata | undefined =>
  prop.kind === 'm:1' || prop.kind === '1:1' ? prop.targetMeta : undefined

/** True when the key is one property that is no relation. */
export function hasScalarKey(meta: EntityMetadata): boolean {
  return meta.primaryKeys.length === 1 && !targetOf(meta.properties[meta.primaryKeys[0] as string]!)
}

/** For each column of the key, the scalar property whose values it holds in the end. */
export function keyLeaves(meta: EntityMetadata): EntityProperty[] {
  return meta.getPrimaryProps().flatMap((prop) => {
    const target = targetOf(prop)
    return target ? keyLeaves(target) : prop
  })
}

/** The values of a key's columns, from an entity, a reference, a plain row, a tuple or a bare value. */
export function keyValuesOf(meta: EntityMetadata, given: unknown): unknown[] {
  if (Array.isArray(given)) return given.flat(Infinity) as unknown[]
  if (typeof given !== 'object' || given === null || given instanceof Date) return [given]
  const record = Reference.unwrapReference(given) as Values
  return meta.getPrimaryProps().flatMap((prop) => {
    const target = targetOf(prop)
    return target ? keyValuesOf(target, record[prop.name]) : [record[prop.name]]
  })
}

/** A value of a key's column as it stands in an id. */
function spelt(
  { columnTypes: [sqlType = ''] = [] }: EntityProperty,
  value: unknown,
): string | Date {
  if (value instanceof Date) return value
  if (sqlType === 'uuid') return String(value).toLowerCase()
  return paddingOf(sqlType) === undefined ? String(value) : unpadded(String(value))
}

/** The id of whatever `keyValuesOf` takes; undefined while a part of the key has no value. */
export function idFromKey(meta: EntityMetadata, given: unknown): string | undefined {
  const [leaves, values] = [keyLeaves(meta), keyValuesOf(meta, given)]
  if (values.length !== leaves.length || values.some((value) => value == null)) return undefined
  return compositeId(...leaves.map((leaf, index) => spelt(leaf, values[index])))
}

/** The id of an entity that has its key. */
export function entityId(entity: object): string {
  const meta = metaOf(entity)
  if (!hasScalarKey(meta)) return String(idFromKey(meta, entity))
  return String(spelt(meta.getPrimaryProps()[0] as EntityProperty, primaryKeyOf(entity)))
}

export function hasEntityId(entity: object): boolean {
  const meta = metaOf(entity)
  return hasScalarKey(meta) ? hasPrimaryKey(entity) : idFromKey(meta, entity) !== undefined
}

/** The entity behind a relation's value; undefined for a bare key. */
export function entityIn(value: unknown): object | undefined {
  return Utils.isEntity(value, true) ? Reference.unwrapReference(value as object) : undefined
}

/** Each of the key's properties, with the values of its own columns. */
function byProperty(
  meta: EntityMetadata,
  values: readonly unknown[],
): [EntityProperty, unknown[]][] {
  const rest = [...values]
  return meta.getPrimaryProps().map((prop) => [prop, rest.splice(0, prop.fieldNames.length)])
}

/** An object that holds only the key, as a reference does: `{ order: { id: 7 }, position: 2 }`. */
export function keyObject(meta: EntityMetadata, values: readonly unknown[]): Values {
  return Object.fromEntries(
    byProperty(meta, values).map(([prop, own]) => {
      const target = targetOf(prop)
      return [prop.name, target ? keyObject(target, own) : own[0]]
    }),
  )
}

export function bareKey(tuple: readonly unknown[]): unknown {
  return tuple.length === 1 ? tuple[0] : tuple
}

/** The key as the ORM takes it, with one member for each property: `[[7, 2], 'gift']`. */
export function keyTuple(meta: EntityMetadata, values: readonly unknown[]): unknown[] {
  return byProperty(meta, values).map(([prop, own]) => {
    const target = targetOf(prop)
    return target ? bareKey(keyTuple(target, own)) : own[0]
  })
}
