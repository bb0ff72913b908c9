// A relation inside an embedded attribute is sent as a bare key. Its target must exist for the caller, as a relationship's must.
import type { EntityMetadata, EntityProperty } from '@mikro-orm/core'
import type { Call } from '../../access/call.js'
import { fieldAccess, shows, visibleInTable } from '../../access/visibility.js'
import { tableOf } from '../../model/compile/compile-table.js'
import { idFromKey } from '../../model/keys/key-values.js'
import type { AnyRecord, Attribute, LoadedResource } from '../../model/model.js'
import { type EmbeddedLink, linksIn, withoutLinks } from '../../model/values/embedded-links.js'
import { encodeUnmasked } from '../../model/values/serializers.js'
import type { IdentifierInput } from '../../protocol/request-document.js'
import { hiddenLinksOf, linksOutside } from '../../read/render/attribute-values.js'
import { typeOf } from '../../cascade/tally.js'
import { pointerOf } from './input.js'
import { missingTargets } from './link-targets.js'
import type { Proposal } from './validate.js'

interface Target extends EmbeddedLink {
  /** Empty for what cannot be a key. */
  id: string
}

/** The ORM would take an object for changes to the target itself. */
const isBare = (value: unknown): boolean =>
  typeof value !== 'object' || (Array.isArray(value) && value.every(isBare))

function targetsIn(prop: EntityProperty, json: unknown): Target[] {
  return linksIn(prop, json).map((link) => {
    const { relation, target } = link
    const id = isBare(target) ? idFromKey(relation.targetMeta as EntityMetadata, target) : undefined
    return { ...link, id: id ?? '' }
  })
}

/** Tells whether a target is one of these, wherever in the value it stands. */
function among(targets: readonly Target[]): (target: Target) => boolean {
  const ids = new Map(targets.map(({ relation }) => [relation, new Set<string>()]))
  for (const { relation, id } of targets) ids.get(relation)?.add(id)
  return ({ relation, id }) => ids.get(relation)?.has(id) === true
}

/** The targets that the value holds already, and those of them whose keys the caller knows. */
async function heldTargets(
  call: Call,
  attribute: Attribute,
  prop: EntityProperty,
  current: LoadedResource | undefined,
): Promise<{ held: Target[]; known: Target[] }> {
  if (!current || !shows(await fieldAccess(call, attribute), current.record))
    return { held: [], known: [] }
  const read = (): Target[] => targetsIn(prop, encodeUnmasked(prop, current.record[prop.name]))
  const hidden = call.trusted ? [] : await hiddenLinksOf(call, attribute, current)
  return { held: read(), known: withoutLinks(hidden, read) }
}

async function unseenAmong(call: Call, targets: readonly Target[]): Promise<Target[]> {
  const keys = targets.filter(({ id }) => id !== '')
  const unseen = await linksOutside(call, keys, (table) => visibleInTable(call, table, 'without'))
  return targets.filter((target) => target.id === '' || unseen.has(target))
}

/** Call it once the values are on the entity, since only that shows what an attribute's own `set` has made of one. */
export async function findEmbeddedTargets(
  call: Call,
  { resource, current, attributes: wellFormed }: Proposal,
  entity: AnyRecord,
  given: ReadonlyMap<Attribute, unknown>,
  sent = given,
): Promise<void> {
  const missing: IdentifierInput[] = []
  for (const [attribute, json] of given) {
    const { definition, keys, property = '' } = attribute
    const prop = resource.table?.meta.properties[property]
    if (prop?.kind !== 'embedded' || !wellFormed.has(attribute)) continue
    const converts = Boolean(definition.set ?? definition.save)
    const targets = targetsIn(prop, converts ? encodeUnmasked(prop, entity[property]) : json)
    if (targets.length === 0) continue

    const own = sent.get(attribute)
    const named = targetsIn(prop, keys ? keys.toStored(own) : own).filter(among(targets))
    const { held, known } = await heldTargets(call, attribute, prop, current)
    const [isNamed, isHeld, isKnown] = [among(named), among(held), among(known)]
    // A hidden link may stay, but not be named: that would confirm a guess at its key.
    const doubtful = [
      ...named.filter((target) => !isKnown(target)),
      ...targets.filter((target) => !isNamed(target) && !isHeld(target)),
    ]
    for (const { relation, id, path } of await unseenAmong(call, doubtful)) {
      const type = typeOf(call, tableOf(call.em, relation.targetMeta as EntityMetadata))
      const inside = converts ? '' : (keys?.pointerIn(own, path) ?? path)
      missing.push({ type, id, pointer: pointerOf(attribute) + inside })
    }
  }
  missingTargets(missing)
}
