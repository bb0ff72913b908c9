// Who would hear of a flush, and whether it has anything to write.
import type { EventSubscriber } from '@mikro-orm/core'
import type { EntityManager } from '@mikro-orm/postgresql'
import { queuesOf } from './versions.js'

const own = new WeakSet<object>()

export function subscribeOwn(em: EntityManager, subscriber: EventSubscriber): void {
  own.add(subscriber)
  em.getEventManager().registerSubscriber(subscriber)
}

const EVENTS = ['beforeFlush', 'onFlush', 'afterFlush', 'beforeCreate', 'afterCreate']

/** Whether a subscriber of the host's could hear of a flush, or of a row that it inserts. */
export function hostHearsFlushes(em: EntityManager): boolean {
  for (const subscriber of em.getEventManager().getSubscribers())
    if (!own.has(subscriber) && EVENTS.some((event) => event in subscriber)) return true
  return false
}

export function hasQueuedWrites(em: EntityManager): boolean {
  const { persisted, removed, orphaned } = queuesOf(em.getUnitOfWork())
  return persisted.size + removed.size + orphaned.size > 0
}
