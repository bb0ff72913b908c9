// The ORM reads and writes an embedded value itself, and rounds the long numbers in its JSON. This finds them in the columns.
import type { EntityProperty } from '@mikro-orm/core'
import { valueAt, withDigits } from '../../protocol/exact-numbers.js'
import { hasHostType } from './column-types.js'
import { exactJsonOf } from './stored-values.js'

type Members = Record<string, unknown>

/** A JSON column that holds an embedded value, or a member of one. */
export interface JsonHolder {
  prop: EntityProperty
  column: string
  /** The members that lead to it from the whole value. */
  path: string[]
}

const isInline = ({ kind, object, array }: EntityProperty): boolean =>
  kind === 'embedded' && !object && !array

const embeddedMembers = (prop: EntityProperty): [string, EntityProperty][] =>
  Object.entries(prop.embeddedProps ?? {})

function isStoredJson(prop: EntityProperty): boolean {
  if (prop.persist === false || prop.formula || hasHostType(prop)) return false
  return prop.kind === 'embedded' || /^jsonb?$/i.test(prop.columnTypes?.[0] ?? '')
}

/** For an embedded property. */
export function jsonHoldersOf(prop: EntityProperty, path: string[] = []): JsonHolder[] {
  if (isInline(prop))
    return embeddedMembers(prop).flatMap(([name, member]) => jsonHoldersOf(member, [...path, name]))
  return isStoredJson(prop) ? [{ prop, column: prop.fieldNames[0] as string, path }] : []
}

/** Maps the value, or each item if it is a list. */
function mapObjects(value: unknown, convert: (members: Members) => Members): unknown {
  if (Array.isArray(value)) return value.map((item) => mapObjects(item, convert))
  return typeof value === 'object' && value !== null ? convert(value as Members) : value
}

/** A member is listed under the name that it is shown by too, so that its numbers are found in either form. */
function byMemberNames(
  prop: EntityProperty,
  valueOf: (member: EntityProperty) => unknown,
): Members {
  return Object.fromEntries(
    embeddedMembers(prop).flatMap(([name, member]) => {
      const value = valueOf(member)
      return [member.serializedName ?? name, name].map((key) => [key, value])
    }),
  )
}

function fromStored(prop: EntityProperty, stored: unknown): unknown {
  if (prop.kind !== 'embedded') return stored
  return mapObjects(stored, (members) =>
    byMemberNames(prop, (member) => fromStored(member, members[member.fieldNames?.[0] ?? ''])),
  )
}

function toStored(prop: EntityProperty, value: unknown): unknown {
  if (prop.kind !== 'embedded') return value
  return mapObjects(value, (members) =>
    Object.fromEntries(
      embeddedMembers(prop).map(([name, member]) => [
        member.fieldNames?.[0] ?? name,
        toStored(member, members[name]),
      ]),
    ),
  )
}

/** The JSON parts of an embedded value, from what each of its holders has stored. */
export function digitsOfEmbedded(whole: EntityProperty, stored: readonly unknown[]): unknown {
  const byProp = new Map(jsonHoldersOf(whole).map(({ prop }, index) => [prop, stored[index]]))
  const digitsOf = (prop: EntityProperty): unknown =>
    isInline(prop) ? byMemberNames(prop, digitsOf) : fromStored(prop, byProp.get(prop))
  return digitsOf(whole)
}

/** The part of those digits that belongs in the holder, under the keys that it stores. */
export function digitsFor({ prop, path }: JsonHolder, digits: unknown): unknown {
  return toStored(prop, valueAt(digits, path))
}

/** The JSON form of a record's embedded value, with the digits that are stored. Any other value stays as it is. */
export function withEmbeddedDigits(
  { column }: { column?: { name: string; property: string } },
  record: object,
  value: unknown,
): unknown {
  const digits = column?.name === '' ? exactJsonOf(record)?.get(column.property) : undefined
  return digits === undefined ? value : withDigits(value, digits)
}
