// Tells the plugin's event subscribers from the host's.
import type { EventSubscriber } from '@mikro-orm/core'
import type { EntityManager } from '@mikro-orm/postgresql'

const own = new WeakSet<object>()

export function subscribeOwn(em: EntityManager, subscriber: EventSubscriber): void {
  own.add(subscriber)
  em.getEventManager().registerSubscriber(subscriber)
}

const INSERT_EVENTS = ['beforeFlush', 'onFlush', 'afterFlush', 'beforeCreate', 'afterCreate']

/** Whether a subscriber of the host's could hear of a flush that inserts a row. */
export function hostHearsInserts(em: EntityManager): boolean {
  for (const subscriber of em.getEventManager().getSubscribers())
    if (!own.has(subscriber) && INSERT_EVENTS.some((event) => event in subscriber)) return true
  return false
}
