// Keeps the ORM's `Cascade.REMOVE` from following some relations of some entities. It has no option for that.
import type { UnitOfWork } from '@mikro-orm/core'

export interface MaskedRelation {
  entity: Record<string, unknown>
  name: string
}

/** Returns what shows the relation again. */
function mask({ entity, name }: MaskedRelation): () => void {
  const descriptor = Object.getOwnPropertyDescriptor(entity, name)
  Object.defineProperty(entity, name, { value: undefined, configurable: true, writable: true })
  return () =>
    void (descriptor ? Object.defineProperty(entity, name, descriptor) : delete entity[name])
}

/**
 * Hides the relations only while the ORM works out the flush's changes, which it does without waiting.
 * So no subscriber sees them hidden, and none that refuses the flush leaves them so.
 */
export function maskFromCascade(
  unitOfWork: UnitOfWork,
  relations: readonly MaskedRelation[],
): void {
  if (relations.length === 0) return
  const compute = unitOfWork.computeChangeSets.bind(unitOfWork)
  unitOfWork.computeChangeSets = () => {
    // A flush that was refused has dropped its removals.
    const hasRemovals =
      unitOfWork.getRemoveStack().size + unitOfWork.getOrphanRemoveStack().size > 0
    const unmasks = hasRemovals ? relations.map(mask) : []
    try {
      compute()
    } finally {
      for (const unmask of unmasks) unmask()
    }
  }
}

export function stopMasking(unitOfWork: UnitOfWork): void {
  Reflect.deleteProperty(unitOfWork, 'computeChangeSets')
}
