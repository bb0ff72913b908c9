// The entities that one EntityManager holds. None of these looks for a request's context.
import type { ChangeSet, EntityMetadata } from '@mikro-orm/core'
import type { EntityManager } from '@mikro-orm/postgresql'
import { entityName } from '../versions.js'

type Entity = Record<string, unknown>

export function managedEntities(em: EntityManager): Entity[] {
  return em.getUnitOfWork(false).getIdentityMap().values()
}

export function managedEntity(
  em: EntityManager,
  meta: EntityMetadata,
  key: unknown,
): object | undefined {
  return em.getUnitOfWork(false).getById(entityName(meta) as never, key as never, em.schema)
}

/** A find no longer answers with the entity. It stays in the relations that have it. */
export function dropFromIdentityMap(em: EntityManager, entity: object): void {
  em.getUnitOfWork(false).getIdentityMap().delete(entity)
}

/** As after a delete: the entity is no longer managed, and leaves the relations that have it. */
export function forgetEntity(em: EntityManager, entity: object): void {
  em.getUnitOfWork(false).unsetIdentity(entity)
}

/** What the flush under way is going to write. */
export function pendingChanges(em: EntityManager): ChangeSet<Entity>[] {
  return em.getUnitOfWork(false).getChangeSets() as ChangeSet<Entity>[]
}
