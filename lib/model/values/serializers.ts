// What the host told MikroORM to show in place of a property's value.
import { type EntityProperty, ScalarReference, types, Utils } from '@mikro-orm/core'
import { encode, type JsonSchema } from './value-type.js'
import { primaryKeyOf } from '../../orm/unit-of-work/entity-keys.js'

export type Serializer = (value: unknown) => unknown

const BUILT_IN_TO_JSON = new Set(
  Object.values(types).map((type): unknown => Reflect.get(type.prototype, 'toJSON')),
)

/** The property's `serializer`, or else the `toJSON` that the host gave its type. */
export function serializerOf(prop: EntityProperty | undefined): Serializer | undefined {
  if (!prop) return undefined
  const { customType } = prop
  const serializer = prop.serializer as Serializer | undefined
  if (serializer) {
    const wraps = prop.ref && prop.kind === 'scalar'
    return forgivingNull(
      wraps ? (value) => serializer(new ScalarReference(value, true)) : serializer,
    )
  }
  if (!customType || BUILT_IN_TO_JSON.has(Reflect.get(customType, 'toJSON'))) return undefined
  return forgivingNull((value) => customType.toJSON(value, customType.platform as never) as unknown)
}

/** A serializer may have a word for null, or may not expect it. */
function forgivingNull(serializer: Serializer): Serializer {
  return (value) => {
    if (value != null) return serializer(value)
    try {
      return serializer(value)
    } catch {
      return null
    }
  }
}

const SAMPLE_INSTANTS = [
  '1931-02-03T04:05:06.789Z',
  '2020-12-31T23:59:59.999Z',
  '2999-07-08T09:10:11.123Z',
]

/** Whether it writes instants in a way from which they can be read back, and so masks nothing. */
export function keepsInstants(serializer: Serializer): boolean {
  try {
    return [...SAMPLE_INSTANTS.map((text) => Date.parse(text)), Date.now()].every(
      (time) => new Date(serializer(new Date(time)) as string).getTime() === time,
    )
  } catch {
    return false
  }
}

/** An embeddable's own properties, with those of each of its kinds. */
export function membersOf({ kind, targetMeta }: EntityProperty): EntityProperty[] {
  if (kind !== 'embedded' || !targetMeta) return []
  return [targetMeta, ...(targetMeta.polymorphs ?? [])]
    .flatMap((meta) => Object.values(meta.properties))
    .filter((member) => !member.embedded)
}

/** Whether an embeddable has a member that is hidden or serialized. Its own `toJSON` sees to those. */
export function masksMembers(prop: EntityProperty): boolean {
  return membersOf(prop).some(
    (member) => member.hidden || serializerOf(member) || masksMembers(member),
  )
}

/** What is left of a stored value's schema once it is serialized: nothing is known of the result. */
export function serializedSchema(prop: EntityProperty, stored: JsonSchema): JsonSchema {
  if (serializerOf(prop)) return {}
  if (!masksMembers(prop)) return stored
  if (stored.items) return { ...stored, items: serializedSchema(prop, stored.items as JsonSchema) }
  const schemas = (stored.properties ?? {}) as Record<string, JsonSchema>
  const shown = membersOf(prop).filter(({ name, hidden }) => !hidden && schemas[name])
  const properties = shown.map((member) => [
    member.serializedName ?? member.name,
    serializedSchema(member, schemas[member.name] as JsonSchema),
  ])
  return { type: stored.type, properties: Object.fromEntries(properties) as JsonSchema }
}

/** The JSON form of a value with nothing masked, as a client would have to send it. */
export function encodeUnmasked(prop: EntityProperty, value: unknown): unknown {
  if (prop.kind === 'embedded' && Array.isArray(value))
    return value.map((each) => encodeUnmasked(prop, each))
  if (prop.kind === 'embedded' && value) {
    const held = value as Record<string, unknown>
    return Object.fromEntries(
      membersOf(prop)
        .filter(({ name, persist }) => persist !== false && held[name] !== undefined)
        .map((member) => [member.name, encodeUnmasked(member, held[member.name])]),
    )
  }
  return Utils.isEntity(value, true) ? encode(primaryKeyOf(value as object)) : encode(value)
}
