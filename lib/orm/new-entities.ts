// What a new entity holds before anybody gives it a value.
import type { EntityMetadata } from '@mikro-orm/core'
import type { EntityManager } from '@mikro-orm/postgresql'
import { hostHearsFlushes } from './flushes.js'
import { entityName } from './versions.js'

/**
 * The properties that the entity's class sets by itself. Undefined where that cannot be known, because a hook, a
 * subscriber or a constructor with parameters may set any of them.
 */
export function initializedProperties(
  em: EntityManager,
  meta: EntityMetadata,
): Set<string> | undefined {
  const hasHooks = Boolean(meta.hooks.beforeCreate?.length) || Boolean(meta.hooks.onInit?.length)
  if (hasHooks || hostHearsFlushes(em) || meta.constructorParams?.length) return undefined
  try {
    const entity: Record<string, unknown> = em
      .fork({ disableContextResolution: true })
      .create(
        entityName(meta),
        {},
        { partial: true, persist: false, processOnCreateHooksEarly: false },
      )
    return new Set(Object.keys(meta.properties).filter((name) => entity[name] != null))
  } catch {
    return undefined
  }
}
