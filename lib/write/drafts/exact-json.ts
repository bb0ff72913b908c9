// An entity holds the long numbers of a JSON value rounded. This gives the flush their digits back.
import type { EventSubscriber } from '@mikro-orm/core'
import type { EntityManager } from '@mikro-orm/postgresql'
import type { AnyRecord } from '../../model/model.js'
import { exactJsonOf, noteExactJson } from '../../model/values/stored-values.js'
import { subscribeOwn } from '../../orm/flushes.js'
import { snapshotOf } from '../../orm/versions.js'
import { ExactNumber, mapNumbers, stringifyExactly } from '../../protocol/exact-numbers.js'
import { exactOf, valueAt } from '../changes/stored-digits.js'

const subscriber: EventSubscriber<AnyRecord> = {
  onFlush({ uow }) {
    for (const { entity, payload } of uow.getChangeSets())
      for (const [property, exact] of exactJsonOf(entity) ?? []) {
        if (payload[property] == null) continue
        // A setter or a hook may have changed the value, so only a number that is still in its place counts.
        const value = mapNumbers((entity as AnyRecord)[property], (number, path) => {
          const known = valueAt(exact, path)
          return known instanceof ExactNumber && known.rounded === number ? known : number
        })
        Object.assign(payload, { [property]: stringifyExactly(value) })
      }
  },
}

/** For an entity that is about to be edited. `record` is its row as it was read. */
export function keepStoredDigits(em: EntityManager, entity: AnyRecord, record: AnyRecord): void {
  for (const [property, exact] of exactJsonOf(record) ?? []) {
    subscribeOwn(em, subscriber)
    noteExactJson(entity, property, exact)
  }
}

/** For a value that replaces the property's. */
export function keepSentDigits(
  em: EntityManager,
  entity: AnyRecord,
  property: string,
  value: unknown,
): void {
  const exact = exactOf(value)
  if (exact === undefined) return
  subscribeOwn(em, subscriber)
  noteExactJson(entity, property, exact)
  // The ORM would see no change where two numbers that round alike have swapped places.
  Reflect.deleteProperty(snapshotOf(entity) ?? {}, property)
}
