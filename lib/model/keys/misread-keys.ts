import type { EntityManager } from '@mikro-orm/postgresql'
import { isKeyMisread } from '../../orm/nested-keys.js'
import { allMetadata, findMetadata, nestKeys } from '../../orm/versions.js'

/** Leaves an ORM alone unless it has an entity whose key it would misread. */
export function mendMisreadKeys(em: EntityManager): void {
  const storage = em.getMetadata()
  const misread = new Set(allMetadata(storage).filter(isKeyMisread))
  if (misread.size === 0) return
  nestKeys(em, (entity) => {
    const meta = findMetadata(storage, entity)
    return meta && misread.has(meta) ? meta : undefined
  })
}
