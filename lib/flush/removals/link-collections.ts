// The host's own many-to-many collections over a soft-deletable pivot entity.
// Left alone, the ORM would load their trashed links, and delete the rows of those that it removes.
import { type Collection, type EntityProperty, type UnitOfWork } from '@mikro-orm/core'
import type { EntityManager } from '@mikro-orm/postgresql'
import type { Call } from '../../access/call.js'
import { isBooleanTrash, trashStorage } from '../../definition/soft-deletable.js'
import { hasId } from '../../model/compile/compile-column.js'
import { tableOf } from '../../model/compile/compile-table.js'
import type { AnyRecord } from '../../model/model.js'
import type { PivotLink, Table } from '../../model/table.js'
import { allMetadata, findMetadata, metaOf, restrictLinkRows } from '../../orm/versions.js'
import { isLink } from '../../sql/joins.js'
import { raw, sql } from '../../sql/sql.js'
import { createLinks } from '../link-entities.js'
import { removeLinks, restoreLinks } from '../links.js'
import { hasIds } from '../../sql/keys.js'
import { entityId } from '../../model/keys/key-values.js'
import { storedKeyOf } from '../../orm/unit-of-work/entity-keys.js'
import { changedCollections, storedMembers, takeOver } from '../../orm/unit-of-work/collections.js'

/** What a flush has to write of one collection. */
export interface LinkChange {
  link: PivotLink
  owner: object
  added: object[]
  /** `others` is for a collection that was replaced without being loaded. */
  removed: object[] | 'others'
}

function softPivotOf(em: EntityManager, prop: EntityProperty): Table['meta'] | undefined {
  if (prop.kind !== 'm:n') return undefined
  const owner = prop.owner ? prop : prop.targetMeta?.properties[prop.mappedBy]
  const pivot = findMetadata(em.getMetadata(), owner?.pivotEntity)
  return pivot && trashStorage(pivot) ? pivot : undefined
}

export function hideTrashedLinks(em: EntityManager): void {
  for (const prop of allMetadata(em.getMetadata()).flatMap((meta) => meta.relations ?? [])) {
    const pivot = softPivotOf(em, prop)
    const storage = pivot && trashStorage(pivot)
    if (storage)
      restrictLinkRows(em, prop, pivot, {
        [storage.property]: isBooleanTrash(pivot) ? false : null,
      })
  }
}

function changeOf(em: EntityManager, collection: Collection<AnyRecord>): LinkChange {
  const { owner, property } = collection
  const link = tableOf(em, metaOf(owner)).relation(property.name)?.link as PivotLink
  const [before, after] = [storedMembers(collection), collection.getItems(false)]
  if (!before) return { link, owner, added: after, removed: 'others' }
  const kept = before.filter((member) => after.includes(member))
  // As the ORM does, write a new order by linking all members again.
  const reordered =
    property.owner && property.fixedOrder && kept.some((member, index) => member !== after[index])
  const changed = (member: AnyRecord): boolean => reordered || !kept.includes(member)
  return { link, owner, added: after.filter(changed), removed: before.filter(changed) }
}

/** Takes the changes to such collections away from the ORM. */
export function divertLinkChanges(em: EntityManager, uow: UnitOfWork): LinkChange[] {
  return changedCollections(uow)
    .filter(({ property }) => softPivotOf(em, property))
    .map((collection) => {
      const change = changeOf(em, collection)
      takeOver(uow, collection)
      return change
    })
}

/** A key of a custom type is no id, and link rows hold its stored form. */
const idOf = (entity: object): string =>
  hasId(metaOf(entity)) ? entityId(entity) : String(storedKeyOf(entity))

async function linkedIds({ db }: Call, link: PivotLink, sourceId: string): Promise<Set<string>> {
  const rows = await db.rows(sql`
    select ${raw(link.targetColumn.at('e'))}::text from ${db.table(link.pivot)} e
    where ${hasIds(link.sourceColumn, 'e', [sourceId])} and ${isLink(link, 'e')}`)
  return new Set(rows.map(([id]) => id as string))
}

export async function trashLinks(call: Call, change: LinkChange): Promise<void> {
  const { link, owner, added, removed } = change
  const kept = new Set(added.map(idOf))
  const ids =
    removed === 'others'
      ? [...(await linkedIds(call, link, idOf(owner)))].filter((id) => !kept.has(id))
      : removed.map(idOf)
  if (ids.length > 0) await removeLinks(call, link, idOf(owner), ids)
}

export async function addLinks(call: Call, { link, owner, added }: LinkChange): Promise<void> {
  if (added.length === 0) return
  // The collection on the other side may have made the same change.
  const linked = await linkedIds(call, link, idOf(owner))
  const missing = added.map(idOf).filter((id) => !linked.has(id))
  await createLinks(call, link, idOf(owner), await restoreLinks(call, link, idOf(owner), missing))
}
