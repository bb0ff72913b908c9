// An entity's properties as columns, and its primary key as an id.
import {
  type EntityMetadata,
  type EntityProperty,
  type Platform,
  ScalarReference,
} from '@mikro-orm/core'
import { DefinitionError } from '../../definition/definition-error.js'
import type { Column, Table } from '../table.js'
import {
  hasHostType,
  isRequired,
  valueTypeOf,
  withConversionCheck,
} from '../values/column-types.js'
import { baseOfDomain, sqlTypeOf } from '../values/domains.js'
import { quote } from '../../orm/quote.js'
import { keyColumnNames, refersToKey } from '../../orm/referenced-columns.js'
import { formulaAt, metaOf } from '../../orm/versions.js'
import { discriminatorOf, isPolymorphic, targetFor } from '../../orm/polymorphic.js'
import { combined, partsOf } from '../keys/key-columns.js'
import { entityIn, hasScalarKey, idFromKey, keyLeaves } from '../keys/key-values.js'
import {
  arrayReader,
  isArrayColumn,
  isTimeArray,
  readDay,
  timeReader,
} from '../values/stored-values.js'
import { isBooleanTrash, trashStorage } from '../../definition/soft-deletable.js'
import {
  narrowedThrough,
  type OpenFormula,
  openThrough,
  throughEntityOf,
} from '../../orm/through.js'

/** What the ORM makes of a stored value, before any custom type sees it. */
function plainReader(prop: EntityProperty, platform: Platform): (stored: unknown) => unknown {
  const sqlType = sqlTypeOf(prop).toLowerCase()
  if (/^timestamp[^[]*$/.test(sqlType) && (prop.runtimeType === 'Date' || !prop.customType))
    return timeReader(platform)
  if (sqlType === 'date' && prop.runtimeType === 'Date') return readDay
  return (stored) => stored
}

function readerOf(prop: EntityProperty, platform: Platform): Column['toJs'] {
  const { customType } = prop
  const plain = plainReader(prop, platform)
  if (!customType) return plain
  const converted = (stored: unknown): unknown =>
    customType.convertToJSValue(plain(stored), platform)
  if (isTimeArray(prop)) {
    const readTime = timeReader(platform)
    return arrayReader((items) => (converted(items) as unknown[]).map(readTime))
  }
  return isArrayColumn(prop) ? arrayReader(converted) : converted
}

function unwrapped(value: unknown): unknown {
  return value instanceof ScalarReference ? value.unwrap() : value
}

/** A trashed row makes no link, so a `through` relation picks among the live ones. */
function withoutTrashedLinks(prop: EntityProperty, platform: Platform): EntityProperty {
  const through = throughEntityOf(prop, platform)
  const trash = through && trashStorage(through)
  if (!trash) return prop
  const isLive = { [trash.property]: isBooleanTrash(through) ? false : null }
  return narrowedThrough(prop, isLive, platform)
}

function formulaOf(meta: EntityMetadata, prop: EntityProperty, platform: Platform): Column['at'] {
  const fixed = meta.schema === '*' ? undefined : meta.schema
  return (alias, schema = platform.getConfig().get('schema')) =>
    `(${formulaAt(meta, prop, { alias, schema: fixed ?? schema }, platform)})`
}

/** Adds `through` to the column of such a relation. */
export function withThrough(
  column: Column,
  meta: EntityMetadata,
  platform: Platform,
  tableOf: (meta: EntityMetadata) => Table,
): Column {
  const prop = meta.properties[column.property] as EntityProperty
  const through = throughEntityOf(prop, platform)
  if (!through) return column
  const at = (alias: string, schema?: string): OpenFormula =>
    openThrough(prop, platform, (open) => formulaOf(meta, open, platform)(alias, schema))
  return { ...column, through: { table: () => tableOf(through), at } }
}

function expressionOf(
  meta: EntityMetadata,
  prop: EntityProperty,
  platform: Platform,
): Column['at'] {
  if (prop.formula) return formulaOf(meta, withoutTrashedLinks(prop, platform), platform)
  const name = quote(prop.fieldNames[0] ?? '')
  // The ORM filters and sorts by the converted value too. A key is joined on, and stays as it is stored.
  const type = prop.kind === 'scalar' && !prop.primary ? prop.customType : undefined
  if (type?.convertToJSValueSQL && prop.hasConvertToJSValueSQL)
    return (alias) => `(${type.convertToJSValueSQL?.(`${alias}.${name}`, platform)})`
  return (alias) => `${alias}.${name}`
}

/** As in the ORM, a value that the order does not list sorts as null. */
function rankOf(
  { customOrder }: EntityProperty,
  at: Column['at'],
  platform: Platform,
): Column['rankAt'] {
  if (!customOrder?.length) return undefined
  const places = customOrder.map(
    (value, place) => `when ${platform.quoteValue(value)} then ${place}`,
  )
  return (alias, schema) => `(case ${at(alias, schema)} ${places.join(' ')} end)`
}

/** A foreign key holds the same kind of value as the key that it points at. */
function typedBy(prop: EntityProperty): EntityProperty {
  const isToOne = prop.kind === 'm:1' || prop.kind === '1:1'
  return (isToOne && prop.targetMeta && keyLeaves(prop.targetMeta)[0]) || prop
}

export function describeColumn(
  meta: EntityMetadata,
  prop: EntityProperty,
  platform: Platform,
  typed = typedBy(prop),
): Column {
  const { customType } = typed
  const value = withConversionCheck(valueTypeOf(typed, Boolean(prop.nullable)), typed, platform)
  const inUtc = platform.getTimezone() === 'Z'
  const at = expressionOf(meta, prop, platform)
  const { name } = prop
  return {
    property: name,
    name: prop.formula || prop.kind === 'embedded' ? '' : (prop.fieldNames[0] ?? ''),
    sqlType: sqlTypeOf(typed)
      .replace(/^smallserial/, 'smallint')
      .replace(/^bigserial/, 'bigint')
      .replace(/^serial/, 'int'),
    domain: baseOfDomain(typed) && typed.columnTypes[0],
    value,
    required: isRequired(prop),
    assignable:
      prop.persist !== false &&
      !prop.formula &&
      !prop.generated &&
      !(prop.primary && hasScalarKey(meta)),
    at,
    rankAt: rankOf(prop, at, platform),
    read:
      prop.ref && prop.kind === 'scalar'
        ? (record) => unwrapped(record[name])
        : (record) => record[name],
    toJs: readerOf(typed, platform),
    toDatabase(given) {
      const stored: unknown = customType
        ? customType.convertToDatabaseValue(given, platform, { fromQuery: true, mode: 'query' })
        : given
      return stored instanceof Date && inUtc ? stored.toISOString() : stored
    },
  }
}

function hasColumn(prop: EntityProperty): boolean {
  if (prop.kind === 'embedded') return !prop.embedded
  if (
    prop.kind === '1:m' ||
    prop.kind === 'm:n' ||
    (prop.kind === '1:1' && !prop.owner) ||
    prop.embedded
  )
    return false
  return prop.formula !== undefined || (prop.persist !== false && prop.fieldNames?.length > 0)
}

/** What a key of one column may be. */
function canBeId(leaf: EntityProperty): boolean {
  const { kind } = valueTypeOf(leaf)
  return !hasHostType(leaf) && ['integer', 'bigint', 'uuid', 'text'].includes(kind)
}

/** The value must survive the way through an entity, and be one that can be checked without the database. */
function canBePartOfId(leaf: EntityProperty): boolean {
  const { kind, opaque } = valueTypeOf(leaf)
  if (opaque || hasHostType(leaf)) return false
  if (kind === 'date') return leaf.runtimeType !== 'Date'
  if (kind === 'instant') return /^timestamptz\([0-3]\)$/.test(leaf.columnTypes[0] ?? '')
  return kind === 'boolean' || canBeId(leaf)
}

/** The property that keeps the entity's key from being an id, if any. */
function unfitLeaf(meta: EntityMetadata): EntityProperty | undefined {
  const leaves = keyLeaves(meta)
  return leaves.find((leaf) => !(leaves.length > 1 ? canBePartOfId : canBeId)(leaf))
}

export function hasId(meta: EntityMetadata): boolean {
  const props = meta.getPrimaryProps()
  return (
    props.length > 0 &&
    !props.some(isPolymorphic) &&
    keyLeaves(meta).length === keyColumnNames(meta).length &&
    !unfitLeaf(meta)
  )
}

/** The named columns, which hold the target's key. Undefined when they cannot make its id. */
export function pointerColumn(
  meta: EntityMetadata,
  prop: EntityProperty,
  names: readonly string[],
  target: EntityMetadata,
  platform: Platform,
): Column | undefined {
  const leaves = keyLeaves(target)
  if (names.length !== leaves.length || (names.length > 1 && !hasId(target))) return undefined
  const parts = leaves.map((leaf, index) => {
    const own = { ...prop, formula: undefined, fieldNames: [names[index] as string] }
    const column = describeColumn(meta, own, platform, leaf)
    const enumType = leaf.nativeEnumName?.replace(/^\*\./, '').split('.').map(quote).join('.')
    return { ...column, sqlType: enumType ?? column.sqlType }
  })
  return combined(parts)
}

/** The column of a polymorphic relation that names the entity. */
export function discriminatorColumn(prop: EntityProperty): Column {
  const name = discriminatorOf(prop)?.column ?? ''
  return {
    property: prop.name,
    name,
    sqlType: 'text',
    value: { kind: 'text', nullable: Boolean(prop.nullable), schema: { type: 'string' } },
    required: isRequired(prop),
    assignable: true,
    at: (alias) => `${alias}.${quote(name)}`,
    read(record) {
      const entity = entityIn(record[prop.name])
      return entity && targetFor(prop, metaOf(entity))?.value
    },
    toJs: (stored) => stored,
    toDatabase: (given) => given,
  }
}

/** Undefined for a property that has no column, or several that make no id. */
export function columnOf(
  meta: EntityMetadata,
  prop: EntityProperty,
  platform: Platform,
): Column | undefined {
  if (!hasColumn(prop)) return undefined
  const { targetMeta, fieldNames } = prop
  if (prop.kind === 'embedded' || prop.formula || fieldNames.length === 1)
    return describeColumn(meta, prop, platform)
  if (!targetMeta) return undefined
  if (isPolymorphic(prop)) {
    const id = pointerColumn(meta, prop, fieldNames.slice(1), targetMeta, platform)
    return id && combined([discriminatorColumn(prop), ...partsOf(id)])
  }
  return refersToKey(prop) ? pointerColumn(meta, prop, fieldNames, targetMeta, platform) : undefined
}

export function keyOf(meta: EntityMetadata, columns: Table['columns'], platform: Platform): Column {
  const [prop] = meta.getPrimaryProps()
  const key =
    prop && hasId(meta)
      ? hasScalarKey(meta)
        ? columns.get(prop.name)
        : pointerColumn(meta, prop, keyColumnNames(meta), meta, platform)
      : undefined
  if (!key) throw new DefinitionError(`Entity ${meta.className}`, keyFault(meta))
  const read: Column['read'] = (record) => idFromKey(meta, record)
  if (!hasScalarKey(meta)) return { ...key, property: '', read }
  return key.value.paddedTo === undefined ? key : { ...key, read }
}

function keyFault(meta: EntityMetadata): string {
  const leaf = unfitLeaf(meta)
  if (meta.getPrimaryProps().some(isPolymorphic))
    return 'its primary key holds a polymorphic relation, which is not supported. Give it an id column, and make the present key unique.'
  if (leaf && keyLeaves(meta).length > 1)
    return `"${leaf.name}" in its primary key is a ${leaf.type}, which is not supported. Use integers, bigints, UUIDs, strings, enums, booleans, dates read as strings, or a timestamptz with length: 3.`
  return `its primary key is ${leaf ? `a ${leaf.type}` : 'missing'}, which is not supported. Use one integer, bigint, UUID or string column.`
}
