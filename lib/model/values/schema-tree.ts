// Walks a JSON Schema.
import { isObject } from '../../protocol/request-document.js'
import type { JsonSchema } from './value-type.js'

const ONE_OR_LIST = [
  'items',
  'prefixItems',
  'additionalItems',
  'additionalProperties',
  'unevaluatedProperties',
  'unevaluatedItems',
  'propertyNames',
  'contains',
  'not',
  'if',
  'then',
  'else',
  'allOf',
  'anyOf',
  'oneOf',
]
const BY_NAME = [
  'properties',
  'patternProperties',
  'dependentSchemas',
  'dependencies',
  '$defs',
  'definitions',
]

export function mapValues<T, U>(
  members: Record<string, T>,
  change: (value: T, name: string) => U,
): Record<string, U> {
  return Object.fromEntries(
    Object.entries(members).map(([name, value]) => [name, change(value, name)]),
  )
}

/** Rewrites a schema from its leaves up. A property that is named like a keyword stays a property. */
export function rewrite(
  schema: JsonSchema,
  change: (node: JsonSchema, original: JsonSchema) => JsonSchema,
): JsonSchema {
  const inner = (value: unknown): unknown =>
    Array.isArray(value) ? value.map(inner) : isObject(value) ? rewrite(value, change) : value
  return change(
    mapValues(schema, (value, keyword) =>
      ONE_OR_LIST.includes(keyword)
        ? inner(value)
        : BY_NAME.includes(keyword) && isObject(value)
          ? mapValues(value, inner)
          : value,
    ),
    schema,
  )
}
