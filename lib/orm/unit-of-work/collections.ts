// What the ORM keeps about a collection between flushes.
import type { Collection, UnitOfWork } from '@mikro-orm/core'

type Entity = Record<string, unknown>

/** The collections that the flush under way is going to write. */
export function changedCollections(unitOfWork: UnitOfWork): Collection<Entity>[] {
  return unitOfWork.getCollectionUpdates() as Collection<Entity>[]
}

type StoredMembers = Entity[] | undefined

/** The collections that each flush has been told to pass over, with what they had stored before. */
const takenOver = new WeakMap<UnitOfWork, Map<Collection<Entity>, StoredMembers>>()
/** Those whose flush broke off. The ORM's own snapshot has their changes as written, and cannot be set back. */
const unwritten = new WeakMap<Collection<Entity>, StoredMembers>()

/** The members as they were loaded or last written. Undefined for a collection that was replaced without being loaded. */
export function storedMembers(collection: Collection<Entity>): StoredMembers {
  return unwritten.has(collection) ? unwritten.get(collection) : collection.getSnapshot()
}

/** Makes the flush pass over the collection's changes, which the caller writes instead. */
export function takeOver(unitOfWork: UnitOfWork, collection: Collection<Entity>): void {
  const taken = takenOver.get(unitOfWork) ?? new Map<Collection<Entity>, StoredMembers>()
  takenOver.set(unitOfWork, taken.set(collection, storedMembers(collection)))
  unwritten.delete(collection)
  collection.takeSnapshot()
}

/** For a flush that has come to its end. */
export function forgetTakenOver(unitOfWork: UnitOfWork): void {
  takenOver.delete(unitOfWork)
}

/** For a flush that begins. If the last one broke off, its collections count as changed again, as the ORM's own do. */
export function resumeTakenOver(unitOfWork: UnitOfWork): void {
  for (const [collection, members] of takenOver.get(unitOfWork) ?? []) {
    unwritten.set(collection, members)
    collection.setDirty(true)
  }
  takenOver.delete(unitOfWork)
}
