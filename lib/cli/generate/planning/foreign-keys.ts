import type { EntityMetadata, EntityProperty } from '@mikro-orm/core'
import { trashStorage } from '../../../definition/soft-deletable.js'
import { allMetadata, findMetadata } from '../../../orm/versions.js'
import type { Dependant } from './plan.js'
import type { Orm } from './trial.js'

/** MikroORM 7 may hold an entity's metadata twice. */
export const isSame = (left?: EntityMetadata, right?: EntityMetadata): boolean =>
  left !== undefined && left.class === right?.class

/** Whether the ORM removes the rows that hold this key when it removes their target. */
function isRemovedWithTarget(
  { name, targetMeta }: EntityProperty,
  holder: EntityMetadata,
): boolean {
  return (targetMeta?.relations ?? []).some(
    ({ mappedBy, targetMeta: members, where, orphanRemoval, cascade = [] }) =>
      mappedBy === name &&
      isSame(members?.root, holder.root) &&
      !where &&
      (orphanRemoval || cascade.some((each) => ['remove', 'all'].includes(each))),
  )
}

/** What the foreign key suggests for a trash of its target. An optional key without a rule suggests nothing. */
export function ruleOf(
  holder: EntityMetadata,
  prop: EntityProperty,
): Dependant['rule'] | undefined {
  const holdsKey = prop.kind === 'm:1' || (prop.kind === '1:1' && prop.owner)
  const isPlain =
    !prop.embedded && prop.persist !== false && !('polymorphic' in prop && prop.polymorphic)
  if (!holdsKey || !isPlain) return undefined
  if (trashStorage(holder.root)?.parents.includes(prop.name)) return 'cascade'
  if (prop.deleteRule === 'cascade' || isRemovedWithTarget(prop, holder)) return 'cascade'
  if (prop.deleteRule === 'restrict' || prop.deleteRule === 'no action') return 'restrict'
  return prop.nullable ? undefined : 'restrict'
}

/** The rows of a many-to-many stay as they are while either end is in the trash. */
export function isLink(orm: Orm, meta: EntityMetadata): boolean {
  const storage = orm.getMetadata()
  return (
    Boolean(meta.pivotTable) ||
    allMetadata(storage).some(({ relations = [] }) =>
      relations.some(
        (prop) => prop.kind === 'm:n' && isSame(findMetadata(storage, prop.pivotEntity), meta),
      ),
    )
  )
}
