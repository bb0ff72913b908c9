import { type EntityProperty, Utils } from '@mikro-orm/core'
import { metaOf } from '../../orm/versions.js'
import { DefinitionError } from '../../definition/definition-error.js'
import type { AttributeDefinition } from '../../definition/resource/attributes.js'
import type { AnyRecord, Attribute, Resource } from '../model.js'
import type { Column, Table } from '../table.js'
import { relationsIn, showingKeys } from '../values/embedded-links.js'
import {
  keepsInstants,
  masksMembers,
  type Serializer,
  serializerOf,
} from '../values/serializers.js'
import { jsonSchemaOf } from '../values/typebox.js'
import { declaredValidator, valueValidator } from '../values/validation.js'
import { BOOLEAN, typeOfSchema, type ValueType } from '../values/value-type.js'
import { createOnly } from '../keys/key-fields.js'
import { withJsonPaths } from './json-paths.js'

type Owner = Pick<Resource, 'type' | 'table'>
type Definition = AttributeDefinition<AnyRecord>

function hasProperty({ meta }: Table, property: string): boolean {
  return Object.hasOwn(meta.properties, property) || property in (meta.class.prototype as object)
}

function propertyOf(
  place: string,
  { table }: Owner,
  key: string,
  definition: Definition,
): string | undefined {
  const property = definition.property ?? key
  const computed = definition.get ?? definition.load ?? definition.from
  if (!table) return definition.property ?? (computed ? undefined : key)
  if (table.relation(property) || table.polymorphic(property).length > 0)
    throw new DefinitionError(place, `"${property}" is a relation. Declare it under relationships.`)
  if (hasProperty(table, property)) return property
  if (definition.property === undefined && (computed ?? definition.set ?? definition.save))
    return undefined
  const known = Object.keys(table.meta.properties).join(', ')
  throw new DefinitionError(
    place,
    `${table.meta.className} has no property "${property}". Use one of ${known}, or give the attribute a get, load or from.`,
  )
}

/** A property that has a getter and no setter cannot be assigned to. */
function isGetterOnly({ meta }: Table, property: string): boolean {
  for (let owner: unknown = meta.class.prototype; owner; owner = Object.getPrototypeOf(owner)) {
    const descriptor = Object.getOwnPropertyDescriptor(owner, property)
    if (descriptor) return !descriptor.set
  }
  return Boolean(meta.properties[property]?.getterName)
}

function readerOf(
  table: Table | undefined,
  property: string,
  column: Column | undefined,
): Attribute['read'] {
  const method = table?.meta.properties[property]?.getterName as string | undefined
  if (method) return (record) => (record[method] as () => unknown).call(record)
  if (!column) return (record) => record[property]
  if (column.value.kind !== 'date') return column.read
  return (record) => {
    const day = column.read(record)
    return day instanceof Date ? day.toJSON().replace(/T.*/, '') : day
  }
}

function valueTypeOf(column: Column | undefined, { schema, set, save }: Definition): ValueType {
  const declared = typeOfSchema(schema && jsonSchemaOf(schema))
  // A setter takes the client's form of a value, which need not be the column's.
  if (!column || (schema && (set ?? save))) return declared
  return schema && column.value.guessed
    ? { ...column.value, kind: declared.kind, schema: {} }
    : column.value
}

/** The serializers that subclasses give the property, by their discriminator values. */
function overriddenSerializers(table: Table, prop: EntityProperty): Map<string, Serializer> {
  const overrides = new Map<string, Serializer>()
  for (const { discriminatorValue, properties } of table.subclasses) {
    const declared = properties[prop.name]
    const serializer = declared?.serializer !== prop.serializer && serializerOf(declared)
    if (serializer) overrides.set(String(discriminatorValue), serializer)
  }
  return overrides
}

/** The discriminator value of an entity or a plain row. */
function classOf({ meta }: Table, record: AnyRecord): string {
  return String(
    Utils.isEntity(record)
      ? metaOf(record).discriminatorValue
      : record[meta.root.discriminatorColumn ?? ''],
  )
}

/** Shows the value as the ORM serializes it, unless the definition computes one of its own. */
function withSerializer(table: Table | undefined, attribute: Attribute): Attribute {
  const { property = '', column, definition, read: stored } = attribute
  const prop = table?.meta.properties[property]
  if (!table || !prop || (definition.get ?? definition.load ?? definition.from)) return attribute
  const own = serializerOf(prop)
  const overrides = overriddenSerializers(table, prop)
  const serializers = [own, ...overrides.values()].filter((each) => each !== undefined)
  if (serializers.length === 0)
    return masksMembers(prop)
      ? { ...attribute, serialized: { prop, stored, unsearchable: false } }
      : attribute

  // Matches, order and cursors would reveal what it masks.
  const unsearchable =
    Boolean(definition.filterable || definition.sortable) &&
    !(column?.value.kind === 'instant' && serializers.every(keepsInstants))
  const held = column?.read ?? stored
  const read = (record: AnyRecord): unknown => {
    const serializer = (overrides.size > 0 && overrides.get(classOf(table, record))) || own
    return serializer ? serializer(held(record)) : stored(record)
  }
  return {
    ...attribute,
    definition: unsearchable ? { ...definition, filterable: false, sortable: false } : definition,
    read,
    serialized: { prop, stored, unsearchable },
  }
}

/** What a definition computes is the host's to mask. */
function linkingOf(prop: EntityProperty | undefined, definition: Definition): Attribute['linking'] {
  const computed = definition.get ?? definition.load ?? definition.from
  return prop && !computed && relationsIn(prop).length > 0 ? prop : undefined
}

/** Why each of the resource's masked attributes cannot be searched. Throws for one that `defaultSort` names. */
export function maskWarnings({ type, attributes, defaultSort }: Resource): string[] {
  const masked = [...attributes.values()].filter(({ serialized }) => serialized?.unsearchable)
  return masked.map(({ key, name }) => {
    const place = `Resource "${type}", attribute "${key}"`
    const fault =
      'it is neither filterable nor sortable, since that would reveal what its serializer may mask. If the stored value is no secret, give the attribute a get.'
    if (defaultSort.some((term) => term.replace(/^-/, '') === name))
      throw new DefinitionError(place, fault)
    return `${place}: ${fault}`
  })
}

export function compileAttribute(
  owner: Owner,
  key: string,
  name: string,
  definition: Definition,
): Attribute {
  const place = `Resource "${owner.type}", attribute "${key}"`
  const property = propertyOf(place, owner, key, definition)
  const column = property === undefined ? undefined : owner.table?.columns.get(property)
  const convertsItself = definition.set ?? definition.save
  const value = valueTypeOf(column, definition)
  const { trash, ban } = owner.table ?? {}

  if (definition.writable && !convertsItself) {
    if (
      property === undefined ||
      (column ? !column.assignable : owner.table && isGetterOnly(owner.table, property))
    ) {
      throw new DefinitionError(
        place,
        'it is writable, but has no column to write to. Give it a set or a save.',
      )
    }
    if (column && [trash?.column, trash?.marker, ...Object.values(ban ?? {})].includes(column)) {
      throw new DefinitionError(
        place,
        'writing this column directly would skip the cascade. Use softDelete.field or the ban actions, and remove writable.',
      )
    }
  }
  if ([definition.get, definition.load, definition.from].filter(Boolean).length > 1) {
    throw new DefinitionError(
      place,
      'its value can come from only one of get, load and from. Remove the others.',
    )
  }
  if (convertsItself && !definition.writable && definition.default === undefined) {
    throw new DefinitionError(place, 'its set or save would never run. Add writable.')
  }
  if (
    property === undefined &&
    !(definition.get ?? definition.load ?? definition.from) &&
    definition.visible !== false
  ) {
    throw new DefinitionError(
      place,
      'it has nothing to show. Give it a get, or set visible: false.',
    )
  }
  if (
    (definition.filterable || definition.sortable) &&
    (owner.table ? !column : property === undefined)
  ) {
    throw new DefinitionError(
      place,
      'only a stored value can be filterable or sortable. Declare a custom filter or sort for it.',
    )
  }
  const isList = column?.value.item !== undefined
  if (
    column?.value.kind === 'json' &&
    (definition.sortable || (definition.filterable === true && !isList))
  ) {
    throw new DefinitionError(
      place,
      'a JSON or embedded value cannot be filterable or sortable as a whole, nor an array sortable. Declare a custom filter or sort for it, or the filterable paths of a JSON value.',
    )
  }
  const declared = definition.schema && declaredValidator(definition.schema, place, 'its schema')
  const validate = valueValidator(value, declared)
  const attribute = withSerializer(owner.table, {
    kind: 'attribute',
    key,
    name,
    definition: owner.table?.meta.primaryKeys.includes(property ?? '')
      ? createOnly(definition)
      : definition,
    property,
    column,
    value,
    validate,
    read: readerOf(owner.table, property ?? key, column),
    linking: linkingOf(owner.table?.meta.properties[property ?? ''], definition),
  })
  if (attribute.linking) attribute.read = showingKeys(attribute.linking, attribute.read)
  return withJsonPaths(place, owner.table, attribute)
}

/** The attribute that shows, and through PATCH changes, whether a row is in the trash. */
export function compileTrashAttribute(
  trashColumn: Column,
  key: string,
  name: string,
  asBoolean: boolean,
  declared: Definition | undefined,
): Attribute {
  const derived = asBoolean && trashColumn.value.kind !== 'boolean'
  const column: Column = derived
    ? {
        ...trashColumn,
        name: '',
        sqlType: 'boolean',
        value: BOOLEAN,
        at: (alias) => `(${trashColumn.at(alias)} is not null)`,
        toDatabase: (value) => value,
      }
    : trashColumn
  const { property, value } = column
  return {
    kind: 'attribute',
    key,
    name,
    definition: { filterable: true, sortable: true, writable: true, ...declared, required: false },
    property,
    column,
    value,
    validate: valueValidator(value, undefined),
    read: (record) => (value.kind === 'boolean' ? Boolean(record[property]) : record[property]),
  }
}
