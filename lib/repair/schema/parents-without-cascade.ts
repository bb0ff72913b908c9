// `parents` only prepares a child's table. This finds those whose cascade was never declared.
import type { EntityMetadata, EntityProperty } from '@mikro-orm/core'
import type { Api } from '../../access/call.js'
import { trashStorage } from '../../definition/soft-deletable.js'
import { cascadeGraph, type Edge } from '../../model/cascade-graph.js'
import { namesOf } from '../../model/keys/key-columns.js'
import { hasTable, type TableResource } from '../../model/model.js'
import { polymorphicTargets } from '../../orm/polymorphic.js'
import { allMetadata } from '../../orm/versions.js'
import type { Finding } from './finding.js'

/** It compares columns, since a relation and a plain property may map the same one. */
function follows(edge: Edge, child: EntityMetadata, prop: EntityProperty): boolean {
  return (
    edge.child.meta === child &&
    namesOf(edge.column).every((name) => prop.fieldNames.includes(name))
  )
}

/** The root entities that the property points at, as an ORM relation or as the id in a relationship. */
function targetsOf(
  child: EntityMetadata,
  prop: EntityProperty,
  resources: readonly TableResource[],
): (EntityMetadata | undefined)[] {
  const byRelationship = resources
    .filter(({ table }) => table.base.meta === child)
    .flatMap(({ relationships }) => [...relationships.values()])
    .flatMap(({ branches }) => branches)
    .filter(({ link }) => link.kind === 'key' && link.column?.property === prop.name)
    .map(({ target }) => target.table?.meta)
  const byRelation = [prop.targetMeta, ...polymorphicTargets(prop).map(({ meta }) => meta)]
  return [...byRelation, ...byRelationship].map((meta) => meta?.root)
}

function remedy(parent: TableResource, child: EntityMetadata, prop: EntityProperty): string {
  const { meta, trash } = parent.table
  const list = trash ? `softDelete.cascade of the resource "${parent.type}"` : 'auth.banCascade'
  const inverse = meta.relations.find(
    ({ mappedBy, targetMeta }) => mappedBy === prop.name && targetMeta?.root === child,
  )
  return inverse
    ? `Add '${inverse.name}' to ${list}`
    : `Give ${meta.className} the other side of that relation, and add its name to ${list}`
}

/**
 * Call it once every registration has added its cascades. It passes over a parent that this API does not serve,
 * since an app may adopt its tables one at a time, and over one that is neither trashed nor banned.
 */
export function parentsWithoutCascade({ options, registry, users }: Api): Finding[] {
  const { edges, restrictions } = cascadeGraph(options.orm.em)
  const declared = [...edges, ...restrictions]
  const resources = [...registry.resources.values()].filter(hasTable)
  const hiding = resources.filter((each) => each.table.trash || (each === users && each.table.ban))

  function findingFor(child: EntityMetadata, prop: EntityProperty): Finding[] {
    const targets = targetsOf(child, prop, resources)
    const parent = hiding.find(({ table }) => targets.includes(table.base.meta))
    // A key of several columns may hold the whole key of another parent, such as a tenant.
    const fromTargets = declared.filter((edge) => targets.includes(edge.parent.meta))
    if (!parent || fromTargets.some((edge) => follows(edge, child, prop))) return []
    const { meta, trash } = parent.table
    return [
      {
        code: 'parent-without-cascade',
        subject: `${child.className}.${prop.name}`,
        message: `softDeletable(${child.className}) has '${prop.name}' in its parents, but no cascade follows that relation, so these rows stay live when their ${meta.className} is ${trash ? 'trashed' : 'banned'}. ${remedy(parent, child, prop)}. If they are meant to stay, take '${prop.name}' out of parents, or accept this warning.`,
      },
    ]
  }

  return allMetadata(options.orm.em.getMetadata())
    .filter((meta) => meta.root === meta && meta.tableName)
    .flatMap((child) => {
      const parents = trashStorage(child)?.parents ?? []
      return child.props
        .filter(({ name }) => parents.includes(name))
        .flatMap((prop) => findingFor(child, prop))
    })
}
