// An entity's primary key, which the ORM tells only through the entity's internal wrapper.
import { Reference, wrap } from '@mikro-orm/core'

export const hasPrimaryKey = (entity: object): boolean => wrap(entity, true).hasPrimaryKey()

/** Of an entity or a `Ref` to one. A composite key is an object. */
export function primaryKeyOf(entity: object): unknown {
  return wrap(Reference.unwrapReference(entity), true).getPrimaryKey()
}

/** The stored value of each column of the key. */
export function storedKeyOf(entity: object): unknown[] {
  return wrap(entity, true).getPrimaryKeys(true) ?? []
}
