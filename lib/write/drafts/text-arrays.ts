// MikroORM's array literal drops outer spaces, reads "null" as NULL, and escapes control characters as JSON would.
// It writes a time in a form that PostgreSQL refuses.
import type { EventSubscriber } from '@mikro-orm/core'
import type { EntityManager } from '@mikro-orm/postgresql'
import type { Column } from '../../model/table.js'
import { subscribeOwn } from '../../orm/flushes.js'

const GARBLED = /^\s|\s$|^null$|\p{Control}/iu

const watched = new WeakMap<object, Column[]>()

const textOf = (item: unknown): string => (item instanceof Date ? item.toISOString() : String(item))

function literal(items: readonly unknown[]): string {
  return `{${items.map((item) => `"${textOf(item).replace(/["\\]/g, '\\$&')}"`).join(',')}}`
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

/** Has the flush store an array exactly, when it holds an item that the ORM would not. */
export function protectTextArray(
  em: EntityManager,
  entity: object,
  column: Column,
  items: unknown,
): void {
  if (column.value.opaque || !column.sqlType.endsWith('[]')) return
  const hasZone = column.sqlType.startsWith('timestamptz')
  const isGarbled = (item: unknown): boolean =>
    typeof item === 'string' ? GARBLED.test(item) : hasZone && item instanceof Date
  if (!Array.isArray(items) || !items.some(isGarbled)) return
  subscribeOwn(em, subscriber)
  watched.set(entity, [...(watched.get(entity) ?? []), column])
}
