// For an entity whose whole key is one relation of several columns, the ORM writes the key as `[1, 2]`, and then reads
// that as one value for each property: the relation is 1. This hands it `[[1, 2]]`, which it reads rightly.
import type { EntityMetadata, EntityProperty } from '@mikro-orm/core'
import type { EntityManager } from '@mikro-orm/postgresql'

type Values = Record<string, unknown>

/** The metadata of an entity, if the ORM misreads its key. */
type Misread = (entity: unknown) => EntityMetadata | undefined

interface Factory {
  getComparator(): object
  createReference: (entity: unknown, key: unknown, options?: object) => unknown
  create: (entity: unknown, data: Values, options?: object) => unknown
}

/** By comparator, which is all that the factories of one ORM share in the open. */
const orms = new WeakMap<object, Misread>()
const wrapped = new WeakSet<object>()

const spansColumns = ({ targetMeta, fieldNames }: EntityProperty): boolean =>
  targetMeta !== undefined && fieldNames.length > 1

/** A `mapToPk` relation shows its value to the host, so that keeps its form. */
const holdsEntity = (prop: EntityProperty): boolean => spansColumns(prop) && !prop.mapToPk

export function isKeyMisread(meta: EntityMetadata): boolean {
  const props = meta.getPrimaryProps()
  return props.some((prop) =>
    props.length === 1
      ? spansColumns(prop)
      : holdsEntity(prop) && isKeyMisread(prop.targetMeta as EntityMetadata),
  )
}

/** One member for each property, at every depth. Anything but a list of all the columns' values stays as it is. */
function nested(meta: EntityMetadata, key: unknown): unknown {
  const props = meta.getPrimaryProps()
  const values: unknown[] = Array.isArray(key) ? key.flat(Infinity) : []
  if (values.length !== props.flatMap(({ fieldNames }) => fieldNames).length) return key
  return props.map((prop) => {
    const own = values.splice(0, prop.fieldNames.length)
    if (holdsEntity(prop)) return nested(prop.targetMeta as EntityMetadata, own)
    return own.length > 1 ? own : own[0]
  })
}

function withNestedKey(meta: EntityMetadata, data: Values): Values {
  const lists = meta
    .getPrimaryProps()
    .filter((prop) => holdsEntity(prop) && Array.isArray(data[prop.name]))
  if (lists.length === 0) return data
  const copy = { ...data }
  for (const { name, targetMeta } of lists)
    copy[name] = nested(targetMeta as EntityMetadata, data[name])
  return copy
}

function wrapFactories(factories: Factory): void {
  const { create, createReference } = factories
  factories.createReference = function (entity, key, options) {
    const meta = orms.get(this.getComparator())?.(entity)
    return createReference.call(this, entity, meta ? nested(meta, key) : key, options)
  }
  factories.create = function (entity, data, options) {
    const meta = orms.get(this.getComparator())?.(entity)
    return create.call(this, entity, meta ? withNestedKey(meta, data) : data, options)
  }
}

export function nestKeys(em: EntityManager, misread: Misread): void {
  const factory = em.fork().getEntityFactory() as unknown as Factory
  orms.set(factory.getComparator(), misread)
  const factories = Object.getPrototypeOf(factory) as Factory
  if (!wrapped.has(factories)) wrapFactories(factories)
  wrapped.add(factories)
}
