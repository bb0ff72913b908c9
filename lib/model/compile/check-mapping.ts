// The ways of mapping an entity that the plugin's SQL cannot honour. Each stops start-up.
import type { EntityMetadata } from '@mikro-orm/core'
import type { EntityManager } from '@mikro-orm/postgresql'
import { DefinitionError } from '../../definition/definition-error.js'
import { trashStorage } from '../../definition/soft-deletable.js'
import { allMetadata, findMetadata } from '../../orm/versions.js'
import { cascadeGraph } from '../cascade-graph.js'
import { grantedWrites } from '../granted-writes.js'
import { hasTable, type TableResource } from '../model.js'
import type { Registry } from '../registry.js'
import { isPolymorphic } from '../../orm/polymorphic.js'
import { checkRelations } from './check-relations.js'

/** What only MikroORM 7 has. */
type Mapping = EntityMetadata & { view?: unknown; tptParent?: EntityMetadata }

function subclassesOf(em: EntityManager, base: EntityMetadata): EntityMetadata[] {
  const descends = (meta: EntityMetadata | undefined): boolean => {
    const parent = meta && findMetadata(em.getMetadata(), meta.extends)
    return parent !== undefined && (parent === base || descends(parent))
  }
  return allMetadata(em.getMetadata()).filter((meta) => meta.root === base.root && descends(meta))
}

/** For an entity that a resource serves or a cascade reaches. */
function checkInheritance(em: EntityManager, meta: Mapping, place: string): void {
  if (meta.tptParent)
    throw new DefinitionError(
      place,
      `${meta.className} spans several tables, by table-per-type inheritance, which is not supported. Serve ${meta.root.className} instead, or use single-table inheritance or a custom store.`,
    )
  const own = trashStorage(meta)?.property
  const stray = subclassesOf(em, meta).find((each) => trashStorage(each)?.property !== own)
  if (stray)
    throw new DefinitionError(
      place,
      `its subclass ${stray.className} has a trash of its own, whose rows ${meta.className} would show and erase. Call softDeletable(${meta.root.className}) instead, or serve only the subclasses.`,
    )
}

function checkReadOnly(resource: TableResource): void {
  const place = `Resource "${resource.type}"`
  const meta: Mapping = resource.table.meta
  // The ORM deletes the rows of a read-only entity, but neither inserts nor updates them.
  const refused = grantedWrites(resource).find(({ option, statement }) =>
    meta.view
      ? statement !== 'lock'
      : meta.readonly && statement !== 'lock' && /^policy\.(create|update)$/.test(option),
  )
  if (refused)
    throw new DefinitionError(
      place,
      `${meta.className} is ${meta.view ? 'a view' : 'read-only'} to the ORM, so ${refused.option} cannot be honoured. Remove it, set readOnly: true, or write through handlers.`,
    )
  for (const { key, definition, branches } of resource.relationships.values()) {
    const holder = branches.find(
      ({ link, target }) => link.kind === 'inverse' && target.table?.meta.readonly,
    )
    if (holder && definition.writable && !resource.definition.readOnly)
      throw new DefinitionError(
        `${place}, relationship "${key}"`,
        `its key is held by ${holder.target.type}, whose entity is read-only. Remove writable.`,
      )
  }
}

/** Once the resources are compiled and their cascades declared. */
export function checkMappings(em: EntityManager, registry: Registry): void {
  for (const resource of [...registry.resources.values()].filter(hasTable)) {
    checkInheritance(em, resource.table.meta, `Resource "${resource.type}"`)
    checkReadOnly(resource)
    checkRelations(em, resource)
  }
  for (const { parent, child } of cascadeGraph(em).edges)
    checkInheritance(em, child.meta, `The cascade from ${parent.meta.className}`)
  for (const { parent, child } of cascadeGraph(em).restrictions)
    checkInheritance(em, child.meta, `The restriction on ${parent.meta.className}`)
  for (const { className, relations = [] } of allMetadata(em.getMetadata()))
    for (const prop of relations.filter((each) => each.kind === 'm:n' && isPolymorphic(each))) {
      const pivot = findMetadata(em.getMetadata(), prop.pivotEntity)
      if (pivot && trashStorage(pivot))
        throw new DefinitionError(
          `Entity ${className}, relation "${prop.name}"`,
          `the pivot of a polymorphic many-to-many cannot be soft-deletable. Remove softDeletable(${pivot.className}).`,
        )
    }
  // `em.remove()` trashes any soft-deletable entity, served or not.
  for (const meta of allMetadata(em.getMetadata()) as Mapping[])
    if (meta.tptParent && trashStorage(meta))
      throw new DefinitionError(
        `Entity ${meta.className}`,
        'soft deletes do not support table-per-type inheritance. Use single-table inheritance, or remove softDeletable().',
      )
}
