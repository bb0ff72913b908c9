// Keeps a flush from deleting soft-deletable entities, whichever way they came to be removed.
import {
  Cascade,
  Collection,
  type EntityProperty,
  Reference,
  type UnitOfWork,
  Utils,
} from '@mikro-orm/core'
import type { EntityManager } from '@mikro-orm/postgresql'
import { trashStorage } from '../../definition/soft-deletable.js'
import {
  entityName,
  isManaged,
  metaOf,
  queuesOf,
  relationSlots,
  snapshotOf,
} from '../../orm/versions.js'
import type { MaskedRelation } from '../../orm/unit-of-work/cascade-masks.js'
import { snapshotTarget } from '../../orm/polymorphic.js'
import type { AnyRecord } from '../../model/model.js'
import { hasPrimaryKey, primaryKeyOf } from '../../orm/unit-of-work/entity-keys.js'
import { changedCollections, storedMembers, takeOver } from '../../orm/unit-of-work/collections.js'

const isSoftDeletable = (entity: AnyRecord): boolean =>
  trashStorage(metaOf(entity)) !== undefined && hasPrimaryKey(entity)

function loadedMembers(entity: AnyRecord, { name }: EntityProperty): AnyRecord[] {
  const value = entity[name]
  if (value instanceof Collection) return value.getItems(false) as AnyRecord[]
  return Utils.isEntity(value, true)
    ? [Reference.unwrapReference(value as object) as AnyRecord]
    : []
}

/** `remove()` clears the optional keys of loaded children. A trash keeps them. */
function mendChildren(entity: AnyRecord): void {
  for (const prop of metaOf(entity).relations.filter(({ kind }) => kind === '1:m')) {
    const key = prop.targetMeta?.properties[prop.mappedBy]?.mapToPk ? primaryKeyOf(entity) : entity
    for (const child of loadedMembers(entity, prop)) child[prop.mappedBy] ??= key
  }
}

/** An orphan loses the key to its owner, which a restore needs. */
function mendOrphan(em: EntityManager, orphan: AnyRecord): void {
  const [original, data] = [snapshotOf(orphan), relationSlots(orphan)]
  for (const prop of metaOf(orphan).relations) {
    const { name, inversedBy, mapToPk, ref } = prop
    const { targetMeta, key: stored } = snapshotTarget(prop, original?.[name])
    if (
      !targetMeta?.properties[inversedBy]?.orphanRemoval ||
      orphan[name] != null ||
      stored == null
    )
      continue
    if (mapToPk) orphan[name] = stored
    // Past the setter, which would hand the orphan back to the owner that it was taken from.
    else
      data[name] = em.getReference(
        entityName(targetMeta),
        stored as never,
        { wrapped: Boolean(ref), convertCustomTypes: true } as never,
      )
  }
}

/** Takes soft-deletable orphans off the stack, with what the ORM queued on their behalf, and returns them. */
function takeOrphans(em: EntityManager, orphans: Set<AnyRecord>): AnyRecord[] {
  const release = (entity: AnyRecord): void => {
    if (!orphans.delete(entity)) return
    for (const prop of metaOf(entity).relations)
      if (prop.orphanRemoval) loadedMembers(entity, prop).forEach(release)
  }
  const taken: AnyRecord[] = []
  // The ORM queues an orphan before its own dependants, and a set's iterator skips what has been deleted.
  for (const orphan of orphans) {
    if (!isSoftDeletable(orphan) || !isManaged(orphan)) continue
    taken.push(orphan)
    release(orphan)
    mendOrphan(em, orphan)
  }
  return taken
}

export interface Diversion {
  /** The entities to trash. */
  entities: Set<AnyRecord>
  /** The relations that lead to them from entities that are really deleted. */
  masked: MaskedRelation[]
}

/** Runs before the ORM works out a flush's changes, so its own cascade never starts from a soft-deletable entity. */
export function divertRemovals(em: EntityManager, uow: UnitOfWork): Diversion {
  const { removed: removals, orphaned } = queuesOf(uow)
  const diversion: Diversion = {
    entities: new Set(takeOrphans(em, orphaned)),
    masked: [],
  }
  // It grows by what the ORM's cascade reaches from the entities that are really deleted.
  const reached = new Set(removals)
  for (const entity of reached) {
    if (isSoftDeletable(entity)) {
      removals.delete(entity)
      mendChildren(entity)
      diversion.entities.add(entity)
      continue
    }
    for (const prop of metaOf(entity).relations) {
      if (
        !prop.orphanRemoval &&
        !prop.cascade?.some((type) => type === Cascade.REMOVE || type === Cascade.ALL)
      )
        continue
      const members = loadedMembers(entity, prop)
      for (const member of members) reached.add(member)
      if (members.some(isSoftDeletable)) diversion.masked.push({ entity, name: prop.name })
    }
  }
  return diversion
}

/** A removal that came after `divertRemovals` can no longer become a trash, and must not destroy the row instead. */
export function refuseLateRemovals(uow: UnitOfWork): void {
  for (const entity of queuesOf(uow).removed) {
    if (!isSoftDeletable(entity) || !isManaged(entity)) continue
    throw new Error(
      `A ${metaOf(entity).className} was removed too late in the flush to be trashed. Remove it before flush(), or in the beforeFlush of a subscriber in the ORM's config.`,
    )
  }
}

/**
 * When a collection with `orphanRemoval` is replaced without being loaded, the ORM deletes its former members
 * with one statement of its own. This stops that, and returns the collections.
 */
export function divertReplacements(uow: UnitOfWork): Collection<AnyRecord>[] {
  const replaced = changedCollections(uow).filter((collection) => {
    const { kind, orphanRemoval, targetMeta } = collection.property
    return (
      kind === '1:m' &&
      orphanRemoval &&
      targetMeta &&
      trashStorage(targetMeta) &&
      storedMembers(collection) === undefined
    )
  })
  for (const collection of replaced) takeOver(uow, collection)
  return replaced
}
