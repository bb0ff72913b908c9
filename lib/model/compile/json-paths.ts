// The paths inside a JSON value that an attribute declares filterable. Each acts as an attribute of its own.
import { DefinitionError } from '../../definition/definition-error.js'
import type { Schema } from '../../definition/resource/schema.js'
import type { AnyRecord, Attribute } from '../model.js'
import type { Column, Table } from '../table.js'
import { jsonSchemaOf } from '../values/typebox.js'
import { declaredValidator, valueValidator } from '../values/validation.js'
import { typeOfSchema, type ValueType } from '../values/value-type.js'

/** Nothing in a key needs escaping in SQL or in a parameter's name. */
const KEY = /^[\p{L}\p{N}_$@-]+$/u
const TIME_PATTERN =
  '^[0-9]{4}-(0[1-9]|1[0-2])-(0[1-9]|[12][0-9]|3[01])[Tt ]([01][0-9]|2[0-3]):[0-5][0-9]'

/** A value of another JSON type than the declared one counts as null, so that no cast fails. */
function columnAt(whole: Column, keys: readonly string[], value: ValueType): Column {
  const sqlTypes: Partial<Record<ValueType['kind'], string>> = {
    integer: 'numeric',
    number: 'numeric',
    boolean: 'boolean',
    instant: 'timestamptz',
    json: 'jsonb',
  }
  const sqlType = sqlTypes[value.kind] ?? 'text'
  const outer = keys.slice(0, -1).map((key) => `->'${key}'`)
  function at(alias: string, schema?: string): string {
    const parent = `(${whole.at(alias, schema)})::jsonb${outer.join('')}`
    const json = `(${parent}->'${keys.at(-1)}')`
    const text = `(${parent}->>'${keys.at(-1)}')`
    if (sqlType === 'text') return text
    if (sqlType === 'jsonb') return `(case when jsonb_typeof${json} = 'array' then ${json} end)`
    const fits =
      sqlType === 'timestamptz'
        ? `${text} ~ '${TIME_PATTERN}'`
        : `jsonb_typeof${json} = '${sqlType === 'numeric' ? 'number' : 'boolean'}'`
    return `(case when ${fits} then ${text}::${sqlType} end)`
  }
  return { ...whole, name: '', sqlType, value, at, toDatabase: (given) => given }
}

function valueAt(whole: unknown, keys: readonly string[]): unknown {
  let value = whole
  for (const key of keys) {
    if (typeof value !== 'object' || value === null || !Object.hasOwn(value, key)) return null
    value = (value as AnyRecord)[key]
  }
  return value
}

function compilePath(place: string, attribute: Attribute, path: string, schema: Schema): Attribute {
  const keys = path.split('.')
  const value = typeOfSchema(jsonSchemaOf(schema))
  if (!keys.every((key) => KEY.test(key)))
    throw new DefinitionError(
      place,
      `the filterable path "${path}" must be keys of letters, digits, "-" and "_", parted by dots.`,
    )
  if ((value.item ?? value).kind === 'json')
    throw new DefinitionError(
      place,
      `the filterable path "${path}" needs the schema of text, a number, a boolean or a list of one of them, such as Type.String().`,
    )
  return {
    ...attribute,
    name: `${attribute.name}.${path}`,
    property: undefined,
    column: attribute.column && columnAt(attribute.column, keys, value),
    value,
    validate: valueValidator(
      value,
      declaredValidator(schema, place, `the schema of its path "${path}"`),
    ),
    read: (record) => valueAt(attribute.read(record), keys),
  }
}

/** Adds the paths that `filterable` declares, if it does. */
export function withJsonPaths(
  place: string,
  table: Table | undefined,
  attribute: Attribute,
): Attribute {
  const { definition, column, property = '' } = attribute
  if (typeof definition.filterable !== 'object' || !definition.filterable) return attribute
  const isEmbedded = table?.meta.properties[property]?.kind === 'embedded'
  if (column && (isEmbedded || !/^jsonb?$/.test(column.sqlType)))
    throw new DefinitionError(
      place,
      'filterable paths need a JSON column that is not an embeddable. Declare a custom filter for it.',
    )
  const paths = new Map<string, Attribute>()
  for (const [path, schema] of Object.entries(definition.filterable))
    paths.set(path, compilePath(place, attribute, path, schema))
  return { ...attribute, paths }
}
