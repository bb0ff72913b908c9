// When the database fills in a later column of a key, the ORM overwrites the first with that value, or with none.
import { type EntityMetadata, type EventSubscriber, wrap } from '@mikro-orm/core'
import type { EntityManager } from '@mikro-orm/postgresql'
import { subscribeOwn } from '../flushes.js'

const inserting = new WeakSet<object>()

function unmask(entity: object): void {
  if (inserting.has(entity)) Reflect.deleteProperty(wrap(entity, true), 'hasPrimaryKey')
}

/** It leaves a key alone that looks whole, and still copies what the INSERT returns. */
const subscriber: EventSubscriber<Record<string, unknown>> = {
  beforeCreate({ entity, meta }) {
    if (inserting.has(entity) && entity[meta.primaryKeys[0] as string] != null)
      Object.assign(wrap(entity, true), { hasPrimaryKey: () => true })
  },
  afterCreate: ({ entity }) => unmask(entity),
}

/** Flushes a new entity, and keeps the values that its key was given. */
export async function flushKeepingKey(
  em: EntityManager,
  meta: EntityMetadata,
  entity: object,
): Promise<void> {
  if (meta.primaryKeys.length === 1 || wrap(entity, true).hasPrimaryKey())
    return em.persist(entity).flush()
  subscribeOwn(em, subscriber)
  inserting.add(entity)
  try {
    await em.persist(entity).flush()
  } finally {
    unmask(entity)
  }
}
