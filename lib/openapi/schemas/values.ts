// The schemas of attribute values: what the column holds, and what the definition declares.
import { isDeepStrictEqual } from 'node:util'
import type { EntityProperty } from '@mikro-orm/core'
import type { Attribute } from '../../model/model.js'
import { isToOne } from '../../model/values/embedded-links.js'
import { mapValues, rewrite } from '../../model/values/schema-tree.js'
import { jsonSchemaOf } from '../../model/values/typebox.js'
import { membersOf, serializedSchema } from '../../model/values/serializers.js'
import type { JsonSchema } from '../../model/values/value-type.js'
import type { Components } from '../components.js'
import { anyOf, orNull } from './json-schema.js'
import { withWireKeys } from './wire-keys.js'

const ANNOTATIONS = ['title', 'description', 'examples', 'deprecated']
const SHAPING = [
  '$ref',
  'type',
  'enum',
  'const',
  'properties',
  'patternProperties',
  'additionalProperties',
  'required',
  'items',
  'prefixItems',
  'allOf',
  'anyOf',
  'oneOf',
]
const TIGHTER: Record<string, typeof Math.min> = {
  minimum: Math.max,
  maximum: Math.min,
  maxLength: Math.min,
}

/** Draft 7, as Ajv and TypeBox speak it, in the words of draft 2020-12. */
function modernized({ nullable, $schema: _, ...node }: JsonSchema): JsonSchema {
  if (nullable === true && node.type) node.type = [...new Set([node.type, 'null'].flat())]
  if (!Array.isArray(node.items)) return node
  const { items, additionalItems, ...rest } = node
  return {
    ...rest,
    prefixItems: items,
    ...(additionalItems !== undefined && { items: additionalItems }),
  }
}

/** A host's schema, fit for the document: the parts that it refers to become components named after `owner`. */
export function declaredSchema(
  components: Components,
  owner: readonly string[],
  declared: object,
): JsonSchema {
  const root = jsonSchemaOf(declared)
  const targets = new Map<unknown, JsonSchema>([['#', root]])
  for (const keyword of ['$defs', 'definitions']) {
    for (const [name, node] of Object.entries((root[keyword] ?? {}) as Record<string, JsonSchema>))
      targets.set(`#/${keyword}/${name}`, node)
  }
  rewrite(root, (node) => (node.$id ? (targets.set(node.$id, node), node) : node))
  const convert = (schema: JsonSchema): JsonSchema =>
    rewrite(schema, ({ $id: _id, $defs: _defs, definitions: _definitions, ...node }) => {
      const target = targets.get(node.$ref)
      return modernized(
        target
          ? { ...node, ...components.schema([...owner, String(node.$ref)], () => convert(target)) }
          : node,
      )
    })
  return convert(root)
}

function declaredFor(
  components: Components,
  type: string,
  { name, keys, definition: { schema } }: Attribute,
): JsonSchema {
  if (!schema) return {}
  // The server applies no schema's default.
  const { default: _, ...declared } = declaredSchema(
    components,
    [type, name],
    withWireKeys(keys, jsonSchemaOf(schema)),
  )
  return declared
}

/** One flat schema where that says the same as both, since tools show it better. */
function both(column: JsonSchema, declared: JsonSchema): JsonSchema {
  const clashing = Object.keys(column).filter(
    (keyword) => keyword in declared && column[keyword] !== declared[keyword],
  )
  if (clashing.some((keyword) => !TIGHTER[keyword])) return { allOf: [column, declared] }
  const bounds = clashing.map((keyword): [string, unknown] => [
    keyword,
    TIGHTER[keyword]?.(column[keyword] as number, declared[keyword] as number),
  ])
  return { ...column, ...declared, ...Object.fromEntries(bounds) }
}

function takesNull(attribute: Attribute): boolean {
  return !attribute.definition.required && attribute.validate(null).length === 0
}

/** What a client may send. */
export function writtenValue(
  components: Components,
  type: string,
  attribute: Attribute,
): JsonSchema {
  const schema = both(
    withWireKeys(attribute.keys, attribute.value.schema),
    declaredFor(components, type, attribute),
  )
  return takesNull(attribute) ? orNull(schema) : schema
}

function annotationsOf(schema: JsonSchema): JsonSchema {
  return Object.fromEntries(
    Object.entries(schema).filter(([keyword]) => ANNOTATIONS.includes(keyword)),
  )
}

/** In an embedded value even a required relation shows null, when its target is hidden. */
function withNullLinks(prop: EntityProperty, schema: JsonSchema): JsonSchema {
  if (isToOne(prop)) return schema.anyOf ? schema : orNull(schema)
  if (prop.kind !== 'embedded') return schema
  const inner = (each: unknown): JsonSchema => withNullLinks(prop, each as JsonSchema)
  if (Array.isArray(schema.anyOf)) return { ...schema, anyOf: schema.anyOf.map(inner) }
  if (schema.items) return { ...schema, items: inner(schema.items) }
  if (!schema.properties) return schema
  const properties = mapValues(schema.properties as Record<string, JsonSchema>, (own, name) => {
    const member = membersOf(prop).find((each) => each.name === name)
    return member ? withNullLinks(member, own) : own
  })
  return { ...schema, properties }
}

/** What a client may get. Rows can be older than a declared rule, so only a column's own type is promised. */
export function shownValue(components: Components, type: string, attribute: Attribute): JsonSchema {
  const { from, column, keys, definition, linking } = attribute
  if (from)
    return orNull(
      withWireKeys(
        keys,
        shownValue(components, from.relationship.branches[0]?.target.type ?? type, from.attribute),
      ),
    )
  const declared = declaredFor(components, type, attribute)
  const held = column?.value.schema ?? {}
  const ofColumn = linking ? withNullLinks(linking, held) : held
  if (attribute.serialized) {
    const shown = withWireKeys(keys, serializedSchema(attribute.serialized.prop, ofColumn))
    // A writable attribute's schema describes what is sent, not what is shown.
    const schema = { ...shown, ...(definition.writable ? annotationsOf(declared) : declared) }
    return column?.value.nullable ? orNull(schema) : schema
  }
  const stored = (definition.get ?? definition.load) ? undefined : column?.value
  if (!stored) return takesNull(attribute) ? orNull(declared) : declared
  const describesStored =
    Object.keys(stored.schema).length === 0 && !(definition.set ?? definition.save)
  const schema = describesStored
    ? declared
    : { ...withWireKeys(keys, ofColumn), ...annotationsOf(declared) }
  return stored.nullable ? orNull(schema) : schema
}

/** What a generator makes a type of: a schema without its limits and words. */
function shapeOf(schema: JsonSchema): JsonSchema {
  return rewrite(schema, (node) =>
    Object.fromEntries(Object.entries(node).filter(([keyword]) => SHAPING.includes(keyword))),
  )
}

/** What an update may send: a new value, or the one that was shown, which changes nothing. */
export function updatedValue(
  components: Components,
  type: string,
  attribute: Attribute,
): JsonSchema {
  const written = writtenValue(components, type, attribute)
  if (attribute.definition.visible === false) return written
  const shown = shownValue(components, type, attribute)
  const areAlike = (left: JsonSchema, right: JsonSchema): boolean =>
    isDeepStrictEqual(shapeOf(left), shapeOf(right))
  if (areAlike(written, shown) || areAlike(written, orNull(shown))) return written
  return areAlike(orNull(written), shown) ? orNull(written) : anyOf([written, shown])
}
