// What the ORM's relations can do that a relationship cannot.
import type { EntityProperty } from '@mikro-orm/core'
import type { EntityManager } from '@mikro-orm/postgresql'
import { DefinitionError } from '../../definition/definition-error.js'
import { throughPivotOf } from '../../orm/through.js'
import { cascadeGraph } from '../cascade-graph.js'
import type { Branch, Relationship, Resource } from '../model.js'
import { tableOf } from './compile-table.js'

const placeOf = ({ source, key }: Relationship): string =>
  `Resource "${source.type}", relationship "${key}"`

/** Whether the plugin itself stores the members that a client or a default gives it. */
function isWritten({ source, definition }: Relationship): boolean {
  const isGiven = Boolean(definition.writable) || definition.default !== undefined
  return isGiven && !source.definition.readOnly && !(definition.set ?? definition.save)
}

/** The property that holds the link, on whichever side. */
function holderOf({ source, target, link }: Branch): EntityProperty | undefined {
  if (link.kind !== 'key' && link.kind !== 'inverse') return undefined
  return (link.kind === 'key' ? source : target).table?.meta.properties[link.property]
}

function checkStored(relationship: Relationship, branch: Branch): void {
  const prop = holderOf(branch)
  if (!prop || !isWritten(relationship)) return
  if (prop.persist === false || prop.formula || prop.generated)
    throw new DefinitionError(
      placeOf(relationship),
      `the ORM never writes "${prop.name}", which has persist: false, through, a formula or a generated column. Remove writable and default, give the relationship a set or a save, or name the property that stores the key in property.`,
    )
}

/** A record's value of a `through` relation passes over trashed pivot rows, but not over those that only a parent hides. */
function checkThrough(em: EntityManager, relationship: Relationship, branch: Branch): void {
  const prop = holderOf(branch)
  const pivot = prop && throughPivotOf(prop, em.getPlatform())
  if (!pivot) return
  const table = tableOf(em, pivot.meta)
  const stray = cascadeGraph(em)
    .into(table.base)
    .find(({ column }) => !pivot.ends.includes(column.property))
  if (stray && !table.trash)
    throw new DefinitionError(
      placeOf(relationship),
      `it would still link through a ${pivot.meta.className} that a trashed ${stray.parent.meta.className} hides. Call softDeletable(${pivot.meta.className}) with its parents, and migrate.`,
    )
}

/** Once the cascades are declared. */
export function checkRelations(em: EntityManager, { relationships }: Resource): void {
  for (const relationship of relationships.values())
    for (const branch of relationship.branches) {
      checkStored(relationship, branch)
      checkThrough(em, relationship, branch)
    }
}

interface OrphanWarning {
  code: 'orphans-stay' | 'orphans-removed'
  message: string
}

/** What a detach does under `orphanRemoval`, where that may surprise. */
function orphanWarning(
  place: string,
  { owner, inversedBy }: EntityProperty,
): OrphanWarning | undefined {
  if (!owner)
    return {
      code: 'orphans-stay',
      message: `${place}: orphanRemoval does not apply to a member that a client detaches. Its key is cleared and it stays, or the request is 403 if the key is required. Have clients delete such members, or remove them in the relationship's save.`,
    }
  // Without an inverse side, the ORM leaves the former target alone too.
  if (!inversedBy) return undefined
  return {
    code: 'orphans-removed',
    message: `${place}: by orphanRemoval, the ORM removes the former target when a client changes it, and the target's own policy is not asked. It goes to the trash only if it is soft-deletable. If that policy must decide, drop orphanRemoval.`,
  }
}

export function orphanWarnings({ table, relationships }: Resource): OrphanWarning[] {
  return [...relationships.values()].filter(isWritten).flatMap((relationship) => {
    const { property = relationship.key } = relationship.definition
    const names = typeof property === 'string' ? [property] : Object.values(property)
    const props = names.map((name) => table?.meta.properties[name ?? ''])
    const removing = props.find((prop) => prop?.orphanRemoval)
    return (removing && orphanWarning(placeOf(relationship), removing)) ?? []
  })
}
