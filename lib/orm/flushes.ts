// Who would hear of a flush, and whether it has anything to write.
import type { EventSubscriber } from '@mikro-orm/core'
import type { EntityManager } from '@mikro-orm/postgresql'
import type { RowWrite } from './verdicts/verdict.js'
import { queuesOf } from './versions.js'
import { managedEntities } from './unit-of-work/identity-map.js'

const own = new WeakSet<object>()

export function subscribeOwn(em: EntityManager, subscriber: EventSubscriber): void {
  own.add(subscriber)
  em.getEventManager().registerSubscriber(subscriber)
}

const FLUSH_EVENTS = ['beforeFlush', 'onFlush', 'afterFlush']
const EVENTS = {
  insert: [...FLUSH_EVENTS, 'beforeCreate', 'afterCreate'],
  update: [...FLUSH_EVENTS, 'beforeUpdate', 'afterUpdate'],
}

/** Whether a subscriber of the host's could hear of a flush, or of such a write in it. */
export function hostHearsFlushes(em: EntityManager, write: RowWrite = 'insert'): boolean {
  for (const subscriber of em.getEventManager().getSubscribers())
    if (!own.has(subscriber) && EVENTS[write].some((event) => event in subscriber)) return true
  return false
}

export function hasQueuedWrites(em: EntityManager): boolean {
  const { persisted, removed, orphaned } = queuesOf(em.getUnitOfWork())
  return persisted.size + removed.size + orphaned.size > 0
}

/** False when a flush would write nothing, and no code of the host's would hear of it. */
export function flushMayAct(em: EntityManager): boolean {
  const hasOwnClass = Boolean(em.config.get('entityManager'))
  return (
    managedEntities(em).length > 0 || hasQueuedWrites(em) || hostHearsFlushes(em) || hasOwnClass
  )
}

/** Takes back an `em.persist()`. */
export function unqueue(em: EntityManager, entity: Record<string, unknown>): void {
  queuesOf(em.getUnitOfWork()).persisted.delete(entity)
}
