import type { JsonSchema } from '../../model/values/value-type.js'

export const STRING: JsonSchema = { type: 'string' }
export const BOOLEAN: JsonSchema = { type: 'boolean' }
export const COUNT: JsonSchema = { type: 'integer', minimum: 0 }
export const INSTANT: JsonSchema = { type: 'string', format: 'date-time' }

/** Undefined members are left out. */
export function object(
  members: Record<string, JsonSchema | undefined>,
  required: readonly string[] = [],
  rest: JsonSchema = {},
): JsonSchema {
  const properties = Object.fromEntries(
    Object.entries(members).filter(([, schema]) => schema !== undefined),
  )
  return { type: 'object', properties, ...(required.length > 0 && { required }), ...rest }
}

/** An object that always has all of these members. */
export const whole = (members: Record<string, JsonSchema>): JsonSchema =>
  object(members, Object.keys(members))

export const arrayOf = (items: JsonSchema, rest: JsonSchema = {}): JsonSchema => ({
  type: 'array',
  items,
  ...rest,
})

export const choiceOf = (names: Iterable<string>): JsonSchema => ({
  type: 'string',
  enum: [...new Set(names)],
})

export const exactly = (name: string): JsonSchema => choiceOf([name])

export function anyOf(schemas: readonly JsonSchema[]): JsonSchema {
  return schemas.length > 1 ? { anyOf: schemas } : (schemas[0] ?? { not: {} })
}

export function orNull(schema: JsonSchema): JsonSchema {
  const isPlain =
    typeof schema.type === 'string' &&
    !['enum', 'const', 'allOf', 'anyOf', 'oneOf', 'not'].some((keyword) => keyword in schema)
  if (isPlain) return schema.type === 'null' ? schema : { ...schema, type: [schema.type, 'null'] }
  return Object.keys(schema).length === 0 ? schema : { anyOf: [schema, { type: 'null' }] }
}
