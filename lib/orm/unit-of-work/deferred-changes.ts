// Validators and before hooks see an entity with the request's changes applied. A flush of theirs must not write those.
import {
  type Collection,
  type EventSubscriber,
  Reference,
  type UnitOfWork,
  Utils,
} from '@mikro-orm/core'
import type { EntityManager } from '@mikro-orm/postgresql'
import {
  metaOf,
  queuesOf,
  relationSlots,
  setSnapshot,
  snapshotOf,
  takeSnapshot,
} from '../versions.js'
import { subscribeOwn } from '../flushes.js'

type Entity = Record<string, unknown>

/** Makes an entity look unchanged to a flush, and returns how to undo that. */
type HideChanges = (unitOfWork: UnitOfWork) => () => void

const deferred = new WeakMap<object, HideChanges>()
const undoing = new WeakMap<UnitOfWork, (() => void)[]>()

function showChangesAgain(unitOfWork: UnitOfWork): void {
  for (const undo of undoing.get(unitOfWork) ?? []) undo()
  undoing.delete(unitOfWork)
}

const subscriber: EventSubscriber = {
  beforeFlush({ uow }) {
    showChangesAgain(uow)
    undoing.set(
      uow,
      uow
        .getIdentityMap()
        .values()
        .flatMap((entity) => deferred.get(entity)?.(uow) ?? []),
    )
  },
  // By now the flush has decided what to write.
  onFlush: ({ uow }) => showChangesAgain(uow),
}

/** The ORM adds a new entity to the loaded inverse sides of its relations, from where any flush would insert it. */
export function withdrawFromInverses(entity: Entity): void {
  for (const { name, kind, inversedBy, mapToPk } of metaOf(entity).relations) {
    if (kind === 'm:n' || !inversedBy || mapToPk || !entity[name]) continue
    const target = Reference.unwrapReference(entity[name] as Entity) as Entity
    const inverse = target[inversedBy]
    if (Utils.isCollection(inverse)) inverse.removeWithoutPropagation(entity)
    else delete relationSlots(target)[inversedBy]
  }
}

/** Keeps every change to a loaded entity out of flushes, until the returned function is called. */
export function deferChanges(em: EntityManager, entity: Entity): () => void {
  subscribeOwn(em, subscriber)
  const { relations } = metaOf(entity)
  const owned = relations.flatMap(({ name, kind, orphanRemoval }) =>
    kind === '1:1' && orphanRemoval && entity[name]
      ? [Reference.unwrapReference(entity[name] as object) as Entity]
      : [],
  )
  const orphans: Entity[] = []
  deferred.set(entity, (unitOfWork) => {
    const stored = snapshotOf(entity)
    const collections = relations
      .map(({ name }) => entity[name])
      .filter((value): value is Collection<object> => Utils.isCollection(value) && value.isDirty())
    orphans.push(...owned.filter((each) => queuesOf(unitOfWork).orphaned.delete(each)))
    setSnapshot(entity, takeSnapshot(em, entity))
    for (const collection of collections) collection.setDirty(false)
    return () => {
      setSnapshot(entity, stored)
      for (const collection of collections) collection.setDirty(true)
    }
  })
  return () => {
    deferred.delete(entity)
    for (const orphan of orphans) queuesOf(em.getUnitOfWork()).orphaned.add(orphan)
  }
}
