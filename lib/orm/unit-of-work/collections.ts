// What the ORM keeps about a collection between flushes.
import type { Collection, UnitOfWork } from '@mikro-orm/core'

type Entity = Record<string, unknown>

/** The collections that the flush under way is going to write. */
export function changedCollections(unitOfWork: UnitOfWork): Collection<Entity>[] {
  return unitOfWork.getCollectionUpdates() as Collection<Entity>[]
}

/** The members as they were loaded or last written. Undefined for a collection that was replaced without being loaded. */
export function storedMembers(collection: Collection<Entity>): Entity[] | undefined {
  return collection.getSnapshot()
}

/** Makes the flush pass over the collection's changes. */
export function markAsWritten(collection: Collection<Entity>): void {
  collection.takeSnapshot()
}
