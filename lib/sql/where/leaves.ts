// The leaves of a MikroORM condition: one column against values.
import { randomBytes } from 'node:crypto'
import { Utils } from '@mikro-orm/core'
import type { EntityManager } from '@mikro-orm/postgresql'
import type { Column, Table } from '../../model/table.js'
import { whereText } from '../../orm/where-text.js'
import { allParts, type Comparison, EMPTY, type Where } from './nodes.js'
import { primaryKeyOf } from '../../orm/unit-of-work/entity-keys.js'

export interface LeafOptions {
  em: EntityManager
  /** True for a condition from the ORM's filters, whose values are in their database form already. */
  converted?: boolean
}

const OPERATORS = new Map<unknown, string>([
  ['$eq', '='],
  ['$ne', '<>'],
  ['$gt', '>'],
  ['$gte', '>='],
  ['$lt', '<'],
  ['$lte', '<='],
  ['$like', 'like'],
  ['$ilike', 'ilike'],
  ['$re', '~'],
])

export type Entries = Record<string | symbol, unknown>

export function isPlain(value: unknown): value is Entries {
  return Utils.isPlainObject(value)
}

/** In version 7 a raw fragment is a symbol key. The ORM's own marks are not enumerable. */
export function keysOf(where: object): (string | symbol)[] {
  return Reflect.ownKeys({ ...where })
}

/** PostgreSQL gives a parameter the column's type, and would refuse a number that the column cannot hold. */
function fits({ value: { kind, schema } }: Column, value: unknown): boolean {
  if (typeof value !== 'number' || (kind !== 'integer' && kind !== 'bigint')) return true
  return Number.isSafeInteger(value) && Math.abs(value) <= Number(schema.maximum ?? Infinity)
}

/** A value as a parameter, or undefined when only the ORM knows what it means. */
function parameter(column: Column, value: unknown, { converted }: LeafOptions): unknown {
  const plain: unknown = Utils.isEntity(value, true) ? primaryKeyOf(value as object) : value
  // Made from a client's text. As a parameter, PostgreSQL refuses it in a way that can be blamed on the filter.
  if ((typeof plain === 'number' || plain instanceof Date) && !Number.isFinite(Number(plain)))
    return String(plain)
  if (
    plain == null ||
    (typeof plain === 'object' && !(plain instanceof Date)) ||
    !fits(column, plain)
  )
    return undefined
  return converted && !(plain instanceof Date) ? plain : column.toDatabase(plain)
}

function compare(
  column: Column,
  name: string | symbol,
  operand: unknown,
  options: LeafOptions,
): Comparison | undefined {
  const kind = 'comparison'
  if (name === '$exists') return compare(column, operand ? '$ne' : '$eq', null, options)
  // As in MikroORM, undefined compares as null: a scope on a guest's missing id must not match everything.
  if (operand == null && (name === '$eq' || name === '$ne'))
    return { kind, column, operator: name === '$eq' ? 'is null' : 'is not null' }
  if (name === '$in' || name === '$nin') {
    if (!Array.isArray(operand)) return undefined
    const value = operand.map((each) => parameter(column, each, options))
    if (value.includes(undefined)) return undefined
    return { kind, column, operator: name === '$in' ? 'in' : 'not in', value }
  }
  const operator = OPERATORS.get(name)
  if (!operator) return undefined
  const value = parameter(column, operand, options)
  return value === undefined ? undefined : { kind, column, operator, value }
}

/** Undefined when the comparison is not a simple one. */
export function onColumn(column: Column, value: unknown, options: LeafOptions): Where | undefined {
  if (column.value.kind === 'json' && value != null) return undefined
  const operators = isPlain(value) ? value : { [Array.isArray(value) ? '$in' : '$eq']: value }
  const parts = keysOf(operators).map((name) => compare(column, name, operators[name], options))
  return parts.every((part) => part !== undefined) ? allParts(parts) : undefined
}

/** Stands for the table in what the QueryBuilder writes. It is random, so that no value holds it. */
const ALIAS = `q${randomBytes(8).toString('hex')}`
const ALIAS_MENTION = new RegExp(`"${ALIAS}"|${ALIAS}`)

/** For raw fragments, JSON paths, embeddables and rarer operators: the ORM's QueryBuilder writes the SQL. */
export function byQueryBuilder(
  { meta }: Table,
  where: unknown,
  { em, converted }: LeafOptions,
): Where {
  const text = whereText(em, meta, where, { alias: ALIAS, converted })
  if (text === '') return EMPTY
  // A join of the QueryBuilder's would see trashed rows, and those of other tenants.
  if (text === undefined) {
    throw new TypeError(
      `A condition on ${meta.className} follows a relation inside JSON that cannot be joined. Compare its stored key, or move the relation to an entity.`,
    )
  }
  // Bare column names in a raw fragment must find this table, and not another in the statement.
  if (!text.includes(ALIAS))
    return { kind: 'text', pieces: [`(select ${text} from (select `, '.*) own)'] }
  return { kind: 'text', pieces: `(${text})`.split(ALIAS_MENTION) }
}
