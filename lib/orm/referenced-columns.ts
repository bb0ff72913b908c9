// Which columns a relation refers to. `referencedColumnNames` and `targetKey` can name others than the primary key.
import type { EntityMetadata, EntityProperty } from '@mikro-orm/core'
import { isPolymorphic } from './polymorphic.js'

export function keyColumnNames(meta: EntityMetadata): string[] {
  return meta.getPrimaryProps().flatMap((prop) => prop.fieldNames)
}

/** For the owning side of a to-one. */
export function refersToKey(prop: EntityProperty): boolean {
  if ('targetKey' in prop && prop.targetKey) return false
  if (isPolymorphic(prop) || !prop.targetMeta || !prop.referencedColumnNames) return true
  return String(prop.referencedColumnNames) === String(keyColumnNames(prop.targetMeta))
}

/** Whether these columns of a pivot hold a primary key. */
export function pivotRefersToKey(pivot: EntityMetadata, columns: readonly string[]): boolean {
  return pivot.relations
    .filter(({ fieldNames }) => String(fieldNames) === String(columns))
    .every(refersToKey)
}
