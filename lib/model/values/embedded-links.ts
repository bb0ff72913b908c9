// The to-one relations inside an embedded value.
import { type EntityMetadata, type EntityProperty, wrap } from '@mikro-orm/core'
import { isPolymorphic } from '../../orm/polymorphic.js'
import { metaOf } from '../../orm/versions.js'
import { entityIn } from '../keys/key-values.js'
import { membersOf, serializerOf } from './serializers.js'

type Members = Record<string, unknown>

/** One relation of one value, which points at something. */
export interface EmbeddedLink {
  relation: EntityProperty
  /** An entity, a reference or a key. */
  target: unknown
  /** The object that has the target, under `name`. */
  holder: Members
  name: string
  /** A JSON pointer into the whole value. */
  path: string
}

export const isToOne = ({ kind }: EntityProperty): boolean => kind === 'm:1' || kind === '1:1'

/** An embeddable's relations, at any depth. */
export function relationsIn(prop: EntityProperty): EntityProperty[] {
  return membersOf(prop).flatMap((member) => (isToOne(member) ? member : relationsIn(member)))
}

/** Of a stored value or its JSON form. `nameOf` is for a form that has other names for the members. */
export function linksIn(
  prop: EntityProperty,
  value: unknown,
  nameOf = (member: EntityProperty): string => member.name,
): EmbeddedLink[] {
  function within(embedded: EntityProperty, part: unknown, at: string): EmbeddedLink[] {
    if (typeof part !== 'object' || part === null) return []
    if (Array.isArray(part))
      return part.flatMap((item, index) => within(embedded, item, `${at}/${index}`))
    const holder = part as Members
    return membersOf(embedded).flatMap((member) => {
      const name = nameOf(member)
      const [target, path] = [holder[name], `${at}/${name}`]
      if (member.kind === 'embedded') return within(member, target, path)
      return isToOne(member) && target != null
        ? { relation: member, target, holder, name, path }
        : []
    })
  }
  return within(prop, value, '')
}

/** The links of each relation, by the entity that they lead to. A polymorphic one may lead to several. */
export function byTarget(links: readonly EmbeddedLink[]): [EntityMetadata, EmbeddedLink[]][] {
  function targetOf({ relation, target }: EmbeddedLink): EntityMetadata {
    const entity = isPolymorphic(relation) ? entityIn(target) : undefined
    return entity ? metaOf(entity) : (relation.targetMeta as EntityMetadata)
  }
  return [...new Set(links.map(({ relation }) => relation))].flatMap((relation) => {
    const own = links.filter((link) => link.relation === relation)
    return [...new Set(own.map(targetOf))].map((meta): [EntityMetadata, EmbeddedLink[]] => [
      meta,
      own.filter((link) => targetOf(link) === meta),
    ])
  })
}

/** Has `read` give keys for loaded targets. The ORM would write those out whole, past all that their own resources hide. */
export function showingKeys(
  prop: EntityProperty,
  read: (record: Members) => unknown,
): (record: Members) => unknown {
  return (record) => {
    for (const { target } of linksIn(prop, record[prop.name])) {
      const entity = entityIn(target)
      if (entity) wrap(entity).populated(false)
    }
    return read(record)
  }
}

function serializesNull({ serializer }: EntityProperty): boolean {
  try {
    serializer?.(null)
    return true
  } catch {
    return false
  }
}

/**
 * Reads a value as if these links were empty, so that no serializer, getter or `toJSON` can tell of them.
 * They are emptied in place, since a copy would lack private fields. So `read` must be synchronous, and give a copy.
 */
export function withoutLinks<T>(links: readonly EmbeddedLink[], read: () => T): T {
  const before = links.map(({ holder, name }) => Object.getOwnPropertyDescriptor(holder, name))
  try {
    // The ORM passes over a member that is not enumerable, and so does not call a serializer that needs a target.
    for (const { holder, name, relation } of links)
      Object.defineProperty(holder, name, {
        value: null,
        enumerable: serializesNull(relation),
        configurable: true,
      })
    return read()
  } finally {
    for (const [index, { holder, name }] of links.entries()) {
      const own = before[index]
      if (own) Object.defineProperty(holder, name, own)
      else Reflect.deleteProperty(holder, name)
    }
  }
}

/** Whether a serializer stands between some relation and its shown key. */
export function serializesLinks(prop: EntityProperty): boolean {
  if (!isToOne(prop) && relationsIn(prop).length === 0) return false
  return serializerOf(prop) !== undefined || membersOf(prop).some(serializesLinks)
}
