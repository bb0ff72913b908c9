// MikroORM's array literal drops outer spaces, reads "null" as NULL, and escapes control characters as JSON would.
import type { EventSubscriber } from '@mikro-orm/core'
import type { EntityManager } from '@mikro-orm/postgresql'
import type { Column } from '../../model/table.js'
import { subscribeOwn } from '../../orm/flushes.js'

const GARBLED = /^\s|\s$|^null$|\p{Control}/iu

const watched = new WeakMap<object, Column[]>()

function literal(items: readonly unknown[]): string {
  return `{${items.map((item) => `"${String(item).replace(/["\\]/g, '\\$&')}"`).join(',')}}`
}

const subscriber: EventSubscriber = {
  onFlush({ uow }) {
    for (const { entity, payload } of uow.getChangeSets()) {
      for (const { property, read } of watched.get(entity) ?? []) {
        const items = read(entity)
        if (property in payload && Array.isArray(items))
          Object.assign(payload, { [property]: literal(items) })
      }
    }
  },
}

/** Has the flush store a text array exactly, when it holds an item that the ORM would not. */
export function protectTextArray(
  em: EntityManager,
  entity: object,
  column: Column,
  items: unknown,
): void {
  if (column.value.opaque || !column.sqlType.endsWith('[]')) return
  if (
    !Array.isArray(items) ||
    !items.some((item) => typeof item === 'string' && GARBLED.test(item))
  )
    return
  subscribeOwn(em, subscriber)
  watched.set(entity, [...(watched.get(entity) ?? []), column])
}
