import { Utils } from '@mikro-orm/core'
import type { EntityManager } from '@mikro-orm/postgresql'

/** Whether a flush refuses an entity with a label that its enum does not list. Version 6 does so only on request. */
export function checksLabels(em: EntityManager): boolean {
  return (
    !Utils.getORMVersion().startsWith('6.') || Reflect.get(em.config.getAll(), 'validate') === true
  )
}
