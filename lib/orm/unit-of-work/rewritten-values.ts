// After a flush, two kinds of value can differ from the ORM's snapshot although they are stored: a null under
// `forceUndefined`, and a text array whose literal we mended. The next flush would write them again, and so run
// `onUpdate` and raise the version after the answer was read.
import { isDeepStrictEqual } from 'node:util'
import type { EntityManager } from '@mikro-orm/postgresql'
import { snapshotOf, takeSnapshot } from '../versions.js'

type Values = Record<string, unknown>

/** Call it before the flush, and what it returns after. A value that a hook has changed in between stays pending. */
export function noteRewrittenValues(
  em: EntityManager,
  entity: Values,
  properties: readonly string[],
): () => void {
  const before = new Map<string, unknown>()
  for (const property of properties) {
    const value = entity[property]
    if (value === null) before.set(property, null)
    else if (Array.isArray(value) && value.every((item) => typeof item === 'string'))
      before.set(property, [...value])
  }
  return () => {
    const snapshot = snapshotOf(entity)
    if (!snapshot || before.size === 0) return
    const present = takeSnapshot(em, entity)
    for (const [property, value] of before)
      if (isDeepStrictEqual(entity[property], value)) snapshot[property] = present[property]
  }
}
