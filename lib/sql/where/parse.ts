// Reads a MikroORM condition into a tree. It asks neither the host nor the database.
import { type EntityProperty, RawQueryFragment, Utils } from '@mikro-orm/core'
import type { Column, Relation, Table } from '../../model/table.js'
import { bareKey, hasScalarKey, keyValuesOf } from '../../model/keys/key-values.js'
import { isPolymorphic } from '../../orm/polymorphic.js'
import { comparedLinks, refuseJoinInList, stepToAll } from './json-links.js'
import {
  byQueryBuilder,
  type Entries,
  isPlain,
  keysOf,
  type LeafOptions,
  onColumn,
} from './leaves.js'
import { allParts, type Step, type Where } from './nodes.js'
import { onParts } from './tuples.js'

export interface ParseOptions extends LeafOptions {
  /** For a condition that a client sets off: even a comparison of keys looks at the related row. */
  byClient?: boolean
  /** The current user. It is a plain row, but stands for its key as an entity would. */
  user?: object | null
}

interface Place extends ParseOptions {
  table: Table
  /** False under `$or` and `$not`, where this part need not hold for the whole to. */
  decisive: boolean
}

const COLLECTION_OPERATORS = new Set<unknown>(['$some', '$none', '$every', '$size', '$all'])
const KEY_OPERATORS = new Set<unknown>(['$eq', '$ne', '$in', '$nin'])

const SIZE = {
  value: { kind: 'bigint', schema: {} },
  at: () => 'size',
  toDatabase: (value: unknown) => value,
} as unknown as Column

const not = (where: Where): Where => ({ kind: 'not', where })

/** Puts keys in place of the user, and of objects that hold only a key. */
function withKeys(value: unknown, target: Table, user: unknown): unknown {
  if (Array.isArray(value)) return value.map((each) => withKeys(each, target, user))
  if (!isPlain(value)) return value
  const { meta } = target
  const names = keysOf(value)
  const isKey = value === user || (names.length === 1 && hasScalarKey(meta))
  if (isKey && meta.primaryKeys.every((name) => name in value))
    return hasScalarKey(meta)
      ? value[meta.primaryKeys[0] as string]
      : bareKey(keyValuesOf(meta, value))
  return Object.fromEntries(
    names.map((name) => [
      name,
      KEY_OPERATORS.has(name) ? withKeys(value[name], target, user) : value[name],
    ]),
  )
}

function onKey(place: Place, value: unknown): Where {
  const { meta, key } = place.table
  if (hasScalarKey(meta)) return onEntry(place, key.property, value)
  const where = key.parts ? onParts(key.parts, meta, value, place) : onColumn(key, value, place)
  if (where) return where
  throw new TypeError(`A condition on the key of ${meta.className} must name its properties.`)
}

/** A condition on the related rows, where a bare value stands for their key. */
function onTarget(place: Place, { relation: { target } }: Step, given: unknown): Where {
  const value = withKeys(given, target, place.user)
  const within = { ...place, table: target }
  return isPlain(value) ? onEntity(within, value) : onKey(within, value)
}

function onCollection(place: Place, step: Step, operator: unknown, operand: unknown): Where {
  const some = (where: Where): Where => ({ kind: 'some', step, where })
  // In a filter, the ORM has turned `{ id: null }` into null, and converted all values outside an `$all`.
  const converted = place.converted && operator !== '$all'
  const members = (where: unknown, decisive: boolean): Where =>
    typeof where === 'boolean'
      ? { kind: 'constant', value: where }
      : onTarget(
          { ...place, decisive, converted },
          step,
          place.converted ? where : required(place, where),
        )
  if (operator === '$some') return some(members(operand, place.decisive))
  if (operator === '$none') return not(some(members(operand, false)))
  if (operator === '$every') return not(some(not(members(operand, false))))
  if (operator === '$all') {
    const parts = (operand as unknown[]).map((each) => some(members(each, place.decisive)))
    return parts.length > 0 ? allParts(parts) : { kind: 'constant', value: false }
  }
  const where = onColumn(SIZE, operand, place)
  if (where) return { kind: 'size', step, where }
  throw new TypeError(
    `$size on ${place.table.meta.className} takes a whole number, or comparisons with whole numbers.`,
  )
}

function onRelation(place: Place, property: string, relation: Relation, given: unknown): Where {
  const { link, target } = relation
  const value = withKeys(given, target, place.user)
  const ownKey = link.kind === 'key' && !place.byClient ? link.column : undefined
  const direct = ownKey?.parts
    ? onParts(ownKey.parts, target.meta, value, place)
    : ownKey && onColumn(ownKey, value, place)
  if (direct) return direct
  const testsKey = isPlain(value) ? keysOf(value).every((k) => KEY_OPERATORS.has(k)) : true
  // The ORM's own formula for a `through` relation would pick among hidden rows too.
  if (ownKey && testsKey && !ownKey.through)
    return byQueryBuilder(place.table, { [property]: value }, place)

  const declared =
    link.kind !== 'key' && link.where
      ? parseWhere(target, link.where, { ...place, converted: false })
      : undefined
  const step = { source: place.table, property, relation, declared }
  const operators = isPlain(value) ? keysOf(value).filter((k) => COLLECTION_OPERATORS.has(k)) : []
  if (operators.length === 0) return { kind: 'join', step, where: onTarget(place, step, value) }

  const rest = { ...(value as Entries) }
  const parts = operators.map((operator) => onCollection(place, step, operator, rest[operator]))
  for (const operator of operators) delete rest[operator]
  if (keysOf(rest).length > 0) parts.push(onRelation(place, property, relation, rest))
  return allParts(parts)
}

function hasRelation(prop: EntityProperty): boolean {
  if (prop.kind === 'embedded')
    return !prop.array && Object.values(prop.embeddedProps).some(hasRelation)
  const { object, targetMeta } = prop
  return targetMeta !== undefined && (!object || (hasScalarKey(targetMeta) && !isPolymorphic(prop)))
}

/** The ORM compares the keys inside JSON as they are stored. For a client, each must also be that of a row which they see. */
function onStored(place: Place, prop: EntityProperty, value: unknown): Where {
  const links = comparedLinks(prop, value)
  for (const link of links) refuseJoinInList(place.table, link)
  const seen = links.flatMap(({ relation, key }): Where[] => {
    const step = place.byClient && stepToAll(place.table, relation)
    return step ? [{ kind: 'some', step, where: onTarget(place, step, key) }] : []
  })
  return allParts([...seen, byQueryBuilder(place.table, { [prop.name]: value }, place)])
}

/** The relations of an embeddable are properties of the entity, and are followed as such. */
function onEmbeddable(place: Place, prop: EntityProperty, value: Entries): Where {
  return allParts(
    keysOf(value).map((key) => {
      const inner = prop.embeddedProps[key as string]
      return inner && hasRelation(inner)
        ? onEntry(place, inner.name, value[key])
        : onStored(place, prop, { [key]: value[key] })
    }),
  )
}

/** A polymorphic to-one is compared with entities, or with null. */
function onPolymorphic(place: Place, property: string, value: unknown): Where {
  const { table } = place
  const column = table.columns.get(property)
  const where =
    column?.parts &&
    onParts(column.parts, table.meta.properties[property] as EntityProperty, value, place)
  return where ?? byQueryBuilder(table, { [property]: value }, place)
}

function onProperty(place: Place, property: string, value: unknown): Where {
  const { table } = place
  const prop = Object.hasOwn(table.meta.properties, property)
    ? table.meta.properties[property]
    : undefined
  const relation = prop && table.relation(property)
  if (relation) return onRelation(place, property, relation, value)
  if (isPolymorphic(prop)) return onPolymorphic(place, property, value)
  if (prop && hasRelation(prop) && isPlain(value)) return onEmbeddable(place, prop, value)
  if (prop?.kind === 'embedded') return onStored(place, prop, value)
  const column = prop?.customType?.convertToDatabaseValueSQL
    ? undefined
    : table.columns.get(property)
  return (
    (column && onColumn(column, value, place)) ??
    byQueryBuilder(table, { [property]: value }, place)
  )
}

/** Whether the ORM would drop a part of this entry, where we compare with null. */
function isIgnored({ em }: Place, value: unknown): boolean {
  const operands = isPlain(value) ? Object.values(value) : [value]
  return operands.includes(undefined) && Boolean(em.config.get('ignoreUndefinedInQuery'))
}

function onEntry(place: Place, key: string | symbol, value: unknown): Where {
  if (typeof key === 'symbol') return byQueryBuilder(place.table, { [key]: value }, place)
  if (key === '$not') return not(onEntity({ ...place, decisive: false }, value))
  if (key === '$and' || key === '$or') {
    const within = key === '$and' ? place : { ...place, decisive: false }
    const parts = (value as unknown[]).map((each) => onEntity(within, each))
    return { kind: key === '$and' ? 'and' : 'or', parts }
  }
  if (!place.decisive && isIgnored(place, value)) return { kind: 'unknown' }
  return key.startsWith('$') && key !== '$fulltext'
    ? onKey(place, { [key]: value })
    : onProperty(place, key, value)
}

/** A callback that forgot to return must not open everything. */
function required({ table }: Place, where: unknown): NonNullable<unknown> {
  if (where != null && typeof where !== 'function') return where
  throw new TypeError(`A condition on ${table.meta.className} must be an object or a boolean.`)
}

function onEntity(place: Place, given: unknown): Where {
  const where = required(place, given)
  if (typeof where === 'boolean') return { kind: 'constant', value: where }
  if (Array.isArray(where) && where.some(isPlain)) return onEntry(place, '$or', where)
  if (typeof where !== 'object' || Array.isArray(where) || Utils.isEntity(where, true))
    return onKey(place, where)
  if (given instanceof RawQueryFragment) return byQueryBuilder(place.table, where, place)
  const entries = where as Entries
  const keys = keysOf(entries)
  // A Map or a promise has no keys either, and is not the condition that matches every row.
  if (keys.length === 0 && !isPlain(entries)) required(place, undefined)
  return allParts(keys.map((key) => onEntry(place, key, entries[key])))
}

/** Takes what `em.find` takes, or a boolean. MikroORM 6 uses a raw fragment up, so parse each condition once. */
export function parseWhere(table: Table, where: unknown, options: ParseOptions): Where {
  const { em, converted, byClient, user } = options
  return onEntity({ em, converted, byClient, user, table, decisive: true }, where)
}
