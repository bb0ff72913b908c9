// Relationships whose members the host's own callbacks find or store.
import { DefinitionError } from '../../definition/definition-error.js'
import type { RelationshipDefinition } from '../../definition/resource/relationships.js'
import type { AnyRecord, ComputedLink, Resource } from '../model.js'

type Definition = RelationshipDefinition<AnyRecord>

/** Refuses what `get`, `set` and `save` cannot go with. */
export function checkAccessors(place: string, definition: Definition): void {
  const refuse = (fault: string): never => {
    throw new DefinitionError(place, fault)
  }
  const isWritten = Boolean(definition.writable) || definition.default !== undefined
  const storesItself = (definition.set ?? definition.save) !== undefined
  if (storesItself && !isWritten) refuse('its set or save would never run. Add writable.')
  if (!definition.get) return
  if (isWritten && !storesItself)
    refuse('it has a get, so there is nothing to write to. Give it a set or a save.')
  for (const option of ['property', 'typeProperty', 'typeValues', 'inverse'] as const)
    if (definition[option] !== undefined) refuse(`its members come from get. Remove ${option}.`)
  if (definition.filterable)
    refuse('what get finds cannot be searched. Remove filterable and declare a custom filter.')
  if (definition.sortable)
    refuse('what get finds cannot be sorted by. Remove sortable and declare a custom sort.')
}

/** What all the branches of a relationship with a `get` share; undefined for any other. */
export function computedLink(
  { table }: Resource,
  key: string,
  { get, many }: Definition,
): { link: ComputedLink; many: boolean } | undefined {
  const kind = table?.meta.properties[key]?.kind
  return get && { link: { kind: 'computed' }, many: many ?? (kind === '1:m' || kind === 'm:n') }
}
