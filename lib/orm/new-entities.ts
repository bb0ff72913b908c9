// What a new entity holds before anybody gives it a value.
import type { EntityMetadata } from '@mikro-orm/core'
import type { EntityManager } from '@mikro-orm/postgresql'
import { hostHearsFlushes } from './flushes.js'
import { entityName } from './versions.js'

/** The parameters of the entity's constructor, up to the first that has a default. */
export function requiredParameters(meta: EntityMetadata): string[] {
  const names = (meta.constructorParams as string[] | undefined) ?? []
  return names.slice(0, meta.class.length)
}

/** Undefined if the constructor refuses to run without values. */
function blankEntity(em: EntityManager, meta: EntityMetadata): Record<string, unknown> | undefined {
  try {
    return em
      .fork({ disableContextResolution: true })
      .create(
        entityName(meta),
        {},
        { partial: true, persist: false, processOnCreateHooksEarly: false },
      )
  } catch {
    return undefined
  }
}

/** Makes the test of whether the entity's class, a hook or a subscriber may give a property its value. */
export function selfFillTest(
  em: EntityManager,
  meta: EntityMetadata,
): (property: string) => boolean {
  const hasHooks = Boolean(meta.hooks.beforeCreate?.length) || Boolean(meta.hooks.onInit?.length)
  if (hasHooks || hostHearsFlushes(em)) return () => true
  const blank = blankEntity(em, meta)
  const isInitialized = (property: string): boolean => blank?.[property] != null
  if (!meta.constructorParams?.length) return blank ? isInitialized : () => true
  // A constructor may derive any property from its arguments, but not the arguments themselves.
  const demanded = requiredParameters(meta)
  return (property) => isInitialized(property) || !demanded.includes(property)
}
