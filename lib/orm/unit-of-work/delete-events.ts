// Raises the ORM's delete events for rows that a statement of ours deletes.
import { ChangeSet, ChangeSetType, type EntityMetadata, EventType } from '@mikro-orm/core'
import type { EntityManager } from '@mikro-orm/postgresql'
import { forgetEntity } from './identity-map.js'

type Entity = Record<string, unknown>

export function hearsDeletes(em: EntityManager, meta: EntityMetadata): boolean {
  const events = em.getEventManager()
  return (
    events.hasListeners(EventType.beforeDelete, meta) ||
    events.hasListeners(EventType.afterDelete, meta)
  )
}

export async function withDeleteEvents(
  em: EntityManager,
  meta: EntityMetadata,
  entities: readonly Entity[],
  remove: () => Promise<unknown>,
): Promise<void> {
  const announce = async (event: EventType.beforeDelete | EventType.afterDelete): Promise<void> => {
    for (const entity of entities) {
      const changeSet = new ChangeSet(entity, ChangeSetType.DELETE, {}, meta)
      await em.getEventManager().dispatchEvent(event, { entity, em, meta, changeSet }, meta)
    }
  }
  await announce(EventType.beforeDelete)
  await remove()
  await announce(EventType.afterDelete)
  for (const entity of entities) forgetEntity(em, entity)
}
