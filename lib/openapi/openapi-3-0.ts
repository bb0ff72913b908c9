// @fastify/swagger writes OpenAPI 3.0 unless told otherwise, whose schemas are an older dialect.
import { isObject } from '../protocol/request-document.js'
import type { JsonSchema } from '../model/values/value-type.js'
import type { Description } from './describe.js'
import { mapValues, rewrite } from '../model/values/schema-tree.js'

const UNKNOWN = [
  'if',
  'then',
  'else',
  'contains',
  'propertyNames',
  'unevaluatedProperties',
  'dependencies',
  'contentEncoding',
  'contentMediaType',
  '$comment',
]

function olderNode({
  const: constant,
  examples,
  prefixItems,
  patternProperties,
  ...node
}: JsonSchema): JsonSchema {
  for (const keyword of UNKNOWN) delete node[keyword]
  if (constant !== undefined) node.enum = [constant]
  if (Array.isArray(examples)) node.example = examples[0]
  if (prefixItems) node.items = { anyOf: prefixItems }
  if (isObject(patternProperties))
    node.additionalProperties = { anyOf: Object.values(patternProperties) }
  for (const [exclusive, bound] of [
    ['exclusiveMinimum', 'minimum'],
    ['exclusiveMaximum', 'maximum'],
  ] as const) {
    if (typeof node[exclusive] === 'number')
      Object.assign(node, { [bound]: node[exclusive], [exclusive]: true })
  }
  if (node.type === 'null') return { ...node, type: 'object', nullable: true, enum: [null] }
  if (!Array.isArray(node.type)) return node
  const { type, ...rest } = node
  const choices = (type as string[])
    .filter((each) => each !== 'null')
    .map((each) => ({
      ...rest,
      type: each,
      ...((type as string[]).includes('null') && { nullable: true }),
    }))
  return choices.length === 1 ? (choices[0] as JsonSchema) : { anyOf: choices }
}

function olderPart(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(olderPart)
  if (!isObject(value)) return value
  return mapValues(value, (member, name) =>
    name === 'schema' ? rewrite(member as JsonSchema, olderNode) : olderPart(member),
  )
}

export function asOpenApi30({
  components: { schemas = {}, ...components },
  ...rest
}: Description): Description {
  const older = olderPart({ ...rest, components }) as Description
  older.components.schemas = mapValues(schemas, (schema) => rewrite(schema, olderNode))
  return older
}
