// What a flush would write, for a caller that wants to store one entity without it.
import { Collection, Reference, wrap } from '@mikro-orm/core'
import type { EntityManager } from '@mikro-orm/postgresql'
import { hasQueuedWrites } from '../flushes.js'
import { entityName, isManaged, metaOf, snapshotOf, takeSnapshot } from '../versions.js'
import { managedEntities } from './identity-map.js'

type Values = Record<string, unknown>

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

/** Whether a flush would find nothing to write but this entity's own row. */
export function standsAlone(em: EntityManager, entity: Values): boolean {
  for (const { name, owner, mapToPk } of metaOf(entity).relations) {
    const value = entity[name]
    if (value == null || mapToPk) continue
    if (value instanceof Collection) {
      // The collections of a new entity start out dirty.
      if (value.getItems(false).length > 0 || (value.isDirty() && snapshotOf(entity))) return false
    } else if (!owner || !isBareReference(Reference.unwrapReference(value as object))) return false
  }
  return (
    !hasQueuedWrites(em) &&
    managedEntities(em).every((each) => each === entity || isBareReference(each))
  )
}

/** The values of a stored entity that a flush would write, in the form of a snapshot. */
export function changedValues(em: EntityManager, entity: object): Values {
  const [stored, present] = [snapshotOf(entity) ?? {}, takeSnapshot(em, entity)]
  const name = entityName(metaOf(entity))
  return em.getComparator().diffEntities(name as never, stored as never, present as never) as Values
}
