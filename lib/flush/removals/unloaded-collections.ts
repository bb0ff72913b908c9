// Collections of soft-deletable entities that the host replaced without loading them.
// Left alone, the ORM would detach the hidden members too, and a restore would not put them back.
import type { Collection, EntityProperty, UnitOfWork } from '@mikro-orm/core'
import { refersToKey } from '../../orm/referenced-columns.js'
import type { EntityManager } from '@mikro-orm/postgresql'
import type { Call } from '../../access/call.js'
import { trashStorage } from '../../definition/soft-deletable.js'
import { cascadeGraph } from '../../model/cascade-graph.js'
import { hasId } from '../../model/compile/compile-column.js'
import { tableOf } from '../../model/compile/compile-table.js'
import { entityId } from '../../model/keys/key-values.js'
import type { AnyRecord } from '../../model/model.js'
import type { PivotLink, Relation, Table } from '../../model/table.js'
import { isManaged, metaOf, queuesOf } from '../../orm/versions.js'
import { isLink, isLive } from '../../sql/joins.js'
import { hasIds, holdsKey } from '../../sql/keys.js'
import { ROW } from '../../sql/row-alias.js'
import { and, or, quote, raw, sql } from '../../sql/sql.js'
import { hasParent, hidesChildren, isInherited } from '../../cascade/state.js'
import { removeLinks } from '../links.js'
import { addLinks } from './link-collections.js'
import { formerMembers } from './removal.js'
import { changedCollections, storedMembers, takeOver } from '../../orm/unit-of-work/collections.js'

export interface Replacement {
  collection: Collection<AnyRecord>
  relation: Relation
}

/** Takes such collections away from the ORM. One whose owner is deleted for good must let all members go. */
export function divertUnloaded(em: EntityManager, uow: UnitOfWork): Replacement[] {
  const { removed } = queuesOf(uow)
  return changedCollections(uow).flatMap((collection) => {
    const { owner, property } = collection
    const { targetMeta, mappedBy } = property
    if (storedMembers(collection) !== undefined || !targetMeta || !trashStorage(targetMeta))
      return []
    if (
      !isManaged(owner) ||
      removed.has(owner as AnyRecord) ||
      !hasId(metaOf(owner)) ||
      !hasId(targetMeta)
    )
      return []
    // We cannot follow a relation that points at another column than the key.
    const pointer = targetMeta.properties[mappedBy]
    if (pointer && property.kind !== 'm:n' && !refersToKey(pointer)) return []
    takeOver(uow, collection)
    return { collection, relation: tableOf(em, metaOf(owner)).relation(property.name) as Relation }
  })
}

/** A member keeps its key if it is in the trash, or if another parent hides it. */
async function detachMembers(
  call: Call,
  collection: Collection<AnyRecord>,
  property: string,
  target: Table,
): Promise<void> {
  const { db, em } = call
  const hiddenElsewhere = cascadeGraph(em)
    .into(target.base)
    .filter(({ column }) => column.property !== property)
    .map((edge) => hasParent(db, edge, ROW, (parent, alias) => hidesChildren(db, parent, alias)))
  const leaves = or([
    isLive(target, ROW),
    and([isInherited(target, ROW), sql`not (${or(hiddenElsewhere)})`]),
  ])
  const { fieldNames, ownColumns } = target.meta.properties[property] as EntityProperty
  const cleared = (ownColumns?.length ? ownColumns : fieldNames).map(
    (name) => `${quote(name)} = null`,
  )
  const where = and([formerMembers(em, collection).where(), leaves])
  await db.rows(db.update(target.meta, raw(cleared.join(', ')), where))
}

/** Links to hidden members stay. As the ORM does, a fixed order is written by linking all members again. */
async function relinkMembers(
  call: Call,
  collection: Collection<AnyRecord>,
  link: PivotLink,
  target: Table,
): Promise<void> {
  const { db } = call
  const { owner, property } = collection
  const added = collection.getItems(false)
  const kept = new Set(property.owner && property.fixedOrder ? [] : added.map(entityId))
  const linked = await db.rows(sql`select ${raw(target.key.at(ROW))}::text
    from ${db.table(link.pivot)} l join ${db.table(target.meta)} ${raw(ROW)} on ${holdsKey(link.targetColumn, 'l', target.key, ROW)}
    where ${and([hasIds(link.sourceColumn, 'l', [entityId(owner)]), isLink(link, 'l'), isLive(target, ROW)])}`)
  const former = linked.map(([id]) => id as string).filter((id) => !kept.has(id))
  if (former.length > 0) await removeLinks(call, link, entityId(owner), former)
  await addLinks(call, { link, owner, added, removed: [] })
}

export function replaceMembers(call: Call, { collection, relation }: Replacement): Promise<void> {
  const { link, target } = relation
  return link.kind === 'pivot'
    ? relinkMembers(call, collection, link, target)
    : detachMembers(call, collection, link.property, target)
}
