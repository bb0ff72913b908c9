// The filters that a resource takes, and their values.
import type { Api } from '../../access/call.js'
import { EQUALITY_OPERATORS, operatorsFor } from '../../read/parse/filter-values.js'
import { joinsInSql } from '../../model/compile/compile-relationship.js'
import type { Attribute, Field, Relationship, Resource } from '../../model/model.js'
import type { JsonSchema, ValueType } from '../../model/values/value-type.js'
import { anyOf, arrayOf, BOOLEAN, STRING } from '../schemas/json-schema.js'
import { isShown, targetsOf } from '../schemas/resources.js'

export interface DescribedFilter {
  /** A field, a dotted path to one, or a custom filter's name. */
  path: string
  operator?: string
  schema: JsonSchema
  description: string
  singular?: boolean
  /** True when the path passes through a relationship. */
  through?: boolean
}

const MEANINGS: Record<string, string> = {
  eq: 'equals the value',
  ne: 'differs from the value',
  in: 'is one of the values',
  null: 'is null (true), or is not (false)',
  gt: 'is above the value',
  gte: 'is at least the value',
  lt: 'is below the value',
  lte: 'is at most the value',
  contains: 'contains the text, or as a list all of the values',
  overlaps: 'holds any of the values',
  startsWith: 'starts with the text',
}

function filterableFields(resource: Resource): Field[] {
  return [resource.id, ...resource.attributes.values(), ...resource.relationships.values()]
    .filter((field) => field.definition.filterable && isShown(field))
    .flatMap((field) =>
      field.kind === 'attribute' && field.paths ? [...field.paths.values()] : [field],
    )
}

function operand({ kind, schema, item }: ValueType): JsonSchema {
  if (item) return operand(item)
  if (schema.enum) return { enum: schema.enum }
  if (kind === 'integer' || kind === 'number' || kind === 'boolean') return { type: kind }
  return kind === 'instant' || kind === 'date' || kind === 'uuid'
    ? { type: 'string', format: kind === 'instant' ? 'date-time' : kind }
    : STRING
}

function withOperators(
  path: string,
  operators: readonly string[],
  value: JsonSchema,
): DescribedFilter[] {
  const schemas: Record<string, JsonSchema> = {
    in: arrayOf(value),
    overlaps: arrayOf(value),
    null: BOOLEAN,
    contains: STRING,
    startsWith: STRING,
  }
  return operators.map((operator) => ({
    path,
    operator,
    schema: schemas[operator] ?? value,
    description: `${path} ${MEANINGS[operator] ?? `passes ${operator}`}.`,
  }))
}

/** The form without an operator, which on numbers and dates also takes a comparison or a range. */
function plainFilter(path: string, { value }: Attribute): DescribedFilter {
  const one = operand(value)
  if (value.item) return { path, schema: one, description: `${path} holds the value.` }
  const takesRanges =
    !one.enum && ['integer', 'bigint', 'number', 'decimal', 'instant', 'date'].includes(value.kind)
  if (!takesRanges) return { path, schema: one, description: `${path} equals the value.` }
  return {
    path,
    schema: one === STRING ? one : anyOf([one, { ...STRING, pattern: '^[<>]|,|\\.\\.' }]),
    description: `${path} equals the value, or matches \`a,b\`, \`>=a\` or \`a..b\`.`,
  }
}

function byIds(path: string, relationship: Relationship): DescribedFilter[] {
  const isUuid = targetsOf(relationship).every(({ id }) => id.value.kind === 'uuid')
  const one = isUuid ? { ...STRING, format: 'uuid' } : STRING
  const operators = EQUALITY_OPERATORS.filter(
    (operator) => operator !== 'null' || relationship.branches.every(joinsInSql),
  )
  return [
    {
      path,
      schema: isUuid ? anyOf([one, { ...STRING, pattern: ',' }]) : one,
      description: `${path} has one of these ids, separated by commas.`,
    },
    ...withOperators(path, operators, one),
  ]
}

export function fieldFilters(path: string, field: Field): DescribedFilter[] {
  if (field.kind === 'relationship') return byIds(path, field)
  return [
    plainFilter(path, field),
    ...withOperators(path, operatorsFor(field), operand(field.value)),
  ]
}

function searchableTargets(relationship: Relationship): Resource[] {
  return targetsOf(relationship).filter(({ table, store }) => table ?? store?.list)
}

/** The to-manys that take `some`, with the types of their members. */
export function takingSome({ limits }: Api, resource: Resource): [string, Resource[]][] {
  if (limits.includeDepth === 0 || limits.filterDepth === 0) return []
  return filterableFields(resource).flatMap((field): [string, Resource[]][] => {
    const isToMany =
      field.kind === 'relationship' && field.many && !resource.filters.has(field.name)
    const members = isToMany ? searchableTargets(field) : []
    return members.length > 0 ? [[field.name, members]] : []
  })
}

/** One step is spelled out; further steps would run to thousands of parameters. */
function filtersThrough(relationship: Relationship): DescribedFilter[] {
  return searchableTargets(relationship)
    .flatMap(filterableFields)
    .flatMap((field) => fieldFilters(`${relationship.name}.${field.name}`, field))
    .map((filter) => ({ ...filter, through: true }))
}

export function trashFilters(
  { trashFilters: names }: Api,
  { softDelete }: Resource,
): DescribedFilter[] {
  if (!softDelete) return []
  return [
    { path: names.with, schema: BOOLEAN, description: 'Also finds what is in the trash.' },
    { path: names.only, schema: BOOLEAN, description: 'Finds only what is in the trash.' },
  ]
}

/** All but the trash filters. */
export function filtersOf({ limits }: Api, resource: Resource): DescribedFilter[] {
  const custom = [...resource.filters].map(([path, { singular }]) => {
    const alone = singular
      ? ` Sent as \`filter[${path}]\`, it makes \`data\` one resource or null.`
      : ''
    const description = `The ${path} filter of ${resource.type}.${alone}`
    return { path, schema: STRING, description, singular }
  })
  const fields = filterableFields(resource)
    .filter(({ name }) => !resource.filters.has(name))
    .flatMap((field) => [
      ...fieldFilters(field.name, field),
      ...(field.kind === 'relationship' && limits.includeDepth > 0 ? filtersThrough(field) : []),
    ])
  return [...custom, ...fields]
}
