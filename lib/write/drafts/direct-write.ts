// The INSERT and UPDATE that stand in for a flush. direct-rule.ts says when they may.
import type { EntityProperty } from '@mikro-orm/core'
import type { EntityManager } from '@mikro-orm/postgresql'
import type { Call } from '../../access/call.js'
import { isFromDatabase } from '../../database/database-errors.js'
import { refusedByDatabase } from '../../database/row-security.js'
import { holdParentsOfNew } from '../../flush/parent-guard.js'
import { ormKey } from '../../model/keys/key-columns.js'
import type { AnyRecord, TableResource } from '../../model/model.js'
import type { Column, Table } from '../../model/table.js'
import { exactJsonOf } from '../../model/values/stored-values.js'
import { dropFromIdentityMap, managedEntities } from '../../orm/unit-of-work/identity-map.js'
import { changedValues, standsAlone } from '../../orm/unit-of-work/lone-entity.js'
import { setSnapshot, takeSnapshot } from '../../orm/versions.js'
import type { ReturnedAnswer } from '../../read/returned-answer.js'
import { hasIds } from '../../sql/keys.js'
import { ROW } from '../../sql/row-alias.js'
import { join, quote, raw, type Sql, sql } from '../../sql/sql.js'
import { bearsOnCascade, mayWriteDirectly } from './direct-rule.js'

interface DirectRow {
  entity: AnyRecord
  /** Present when the request answers with this row. */
  answer: ReturnedAnswer | undefined
}

/** A statement's values, by the names of their columns. */
type Parameters = Map<string, unknown>

/** The parameter that stores what the ORM's literal would; undefined where that is not certain. */
function parameterOf(em: EntityManager, column: Column, value: unknown): unknown {
  if (value === null) return column.value.nullable ? null : undefined
  // A flush mends the literals of text arrays.
  if (column.parts || column.sqlType.endsWith('[]')) return undefined
  if (value instanceof Date) return em.getPlatform().formatQuery('?', [value]).slice(1, -1)
  if (typeof value === 'boolean' || typeof value === 'bigint') return value
  if (typeof value !== 'number') return typeof value === 'string' ? value : undefined
  // An integer column rounds a literal, and refuses the same as a parameter.
  const takesFractions = /^(numeric|decimal|real|double|float)/i.test(column.sqlType)
  return Number.isSafeInteger(value) || (takesFractions && Number.isFinite(value))
    ? value
    : undefined
}

/** Undefined unless each of the values, in the form of the ORM's snapshots, has a column and a parameter of its own. */
function parametersOf(
  em: EntityManager,
  table: Table,
  entity: AnyRecord,
  values: AnyRecord,
): Parameters | undefined {
  const parameters: Parameters = new Map()
  for (const [property, value] of Object.entries(values)) {
    const column = table.columns.get(property)
    if (!column || !(column.assignable || property === table.key.property)) return undefined
    // A flush gives the long numbers in a JSON value their digits back.
    if (exactJsonOf(entity)?.has(property)) return undefined
    const parameter = parameterOf(em, column, value)
    if (parameter === undefined || parameters.has(column.name)) return undefined
    parameters.set(column.name, parameter)
  }
  return parameters
}

/** One row's INSERT or UPDATE, whose table has the alias `ROW`. */
interface DirectWrite {
  statement: Sql
  parameters: Parameters
  /** What it is to return for the caller. */
  returning: string[]
  answer: ReturnedAnswer | undefined
}

/**
 * A prepared statement keeps its parameters' types past a migration, and would cut a time down to a date, say. It does
 * fail once its result has another type, so it returns a null of the type of each column that it writes. The null is
 * an array, since a CASE would reduce a bare domain to its base type.
 */
function typeWitnesses(parameters: Parameters): string[] {
  return [...parameters.keys()].map(
    (name) => `case when false then array[${ROW}.${quote(name)}] end`,
  )
}

async function runWrite({ em, db }: Call, write: DirectWrite): Promise<unknown[][]> {
  const { statement, parameters, returning, answer } = write
  try {
    const rows = await answer?.runWith(statement, [...returning, ...typeWitnesses(parameters)])
    if (rows) return rows
    const clause = returning.length > 0 ? ` returning ${returning.join(', ')}` : ''
    return (await db.run(sql`${statement}${raw(clause)}`)).rows
  } catch (error) {
    // The host's error mappers know the ORM's exceptions.
    throw isFromDatabase(error) ? em.getDriver().convertException(error as Error) : error
  }
}

/** With no entities left, the commit needs no flush. */
function forgetEntities(em: EntityManager): void {
  for (const entity of managedEntities(em)) dropFromIdentityMap(em, entity)
}

function isLiveAndHasKey({ meta, key, trash, ban }: Table, entity: AnyRecord): boolean {
  const state = [trash?.column, trash?.marker, ban?.at]
  if (state.some((column) => column && entity[column.property])) return false
  const { autoincrement, defaultRaw } = meta.properties[key.property] as EntityProperty
  return entity[key.property] != null || Boolean(autoincrement) || Boolean(defaultRaw)
}

/** Resolves to false, with nothing written, if the entity needs a flush. Otherwise the entity gets its key. */
export async function insertDirectly(
  call: Call,
  resource: TableResource,
  { entity, answer }: DirectRow,
): Promise<boolean> {
  const { em, db } = call
  const { table } = resource
  if (!mayWriteDirectly(call, resource, 'insert')) return false
  // First, as in a flush: an `onCreate` has the EntityManager, and may give it more to write.
  for (const { name, onCreate } of table.meta.hydrateProps)
    if (onCreate) entity[name] ??= onCreate(entity, em)
  if (!standsAlone(em, entity) || !isLiveAndHasKey(table, entity)) return false
  const given = Object.entries(takeSnapshot(em, entity)).filter(([, value]) => value !== undefined)
  const parameters = parametersOf(em, table, entity, Object.fromEntries(given))
  if (!parameters?.size) return false

  forgetEntities(em)
  await holdParentsOfNew(call, table, entity)
  const names = raw([...parameters.keys()].map(quote).join(', '))
  const values = join(
    [...parameters.values()].map((value) => sql`${value}`),
    ', ',
  )
  const statement = sql`insert into ${db.tableName(table.meta)} as ${raw(ROW)} (${names}) values (${values})`
  const hasKey = entity[table.key.property] != null
  const returning = hasKey ? [] : [`${ROW}.${quote(table.key.name)}::text`]
  const [stored] = await runWrite(call, { statement, parameters, returning, answer })
  if (hasKey) return true
  // A trigger that returns null skips the row without an error.
  if (!stored) throw refusedByDatabase()
  entity[table.key.property] = ormKey(table, stored[0] as string)
  return true
}

function changedParameters(call: Call, table: Table, entity: AnyRecord): Parameters | undefined {
  const changed = changedValues(call.em, entity)
  const needsFlush = (property: string): boolean =>
    table.meta.properties[property]?.kind === '1:1' || bearsOnCascade(call, table, property)
  return Object.keys(changed).some(needsFlush)
    ? undefined
    : parametersOf(call.em, table, entity, changed)
}

/** As in a flush, `onUpdate` runs only once something else has changed, and no callback sees another's result. */
function withOnUpdate(call: Call, table: Table, entity: AnyRecord): Parameters | undefined {
  const parameters = changedParameters(call, table, entity)
  const computed = table.meta.hydrateProps.filter(({ onUpdate }) => onUpdate)
  if (!parameters?.size || computed.length === 0) return parameters
  const before = computed.map(({ name }) => [name, entity[name]])
  const after = computed.map(({ name, onUpdate }): unknown[] => [name, onUpdate?.(entity, call.em)])
  Object.assign(entity, Object.fromEntries(after))
  const all = changedParameters(call, table, entity)
  // The flush will ask the callbacks itself.
  if (!all) Object.assign(entity, Object.fromEntries(before))
  return all
}

/** Resolves to false, with nothing written, if the entity needs a flush. Nobody else may have the entity. */
export async function updateDirectly(
  call: Call,
  resource: TableResource,
  { id, entity, answer }: DirectRow & { id: string },
): Promise<boolean> {
  const { em, db } = call
  const { table } = resource
  if (!mayWriteDirectly(call, resource, 'update') || !standsAlone(em, entity)) return false
  const parameters = withOnUpdate(call, table, entity)
  if (!parameters) return false

  if (parameters.size > 0) {
    const assignments = [...parameters].map(([name, value]) => sql`${raw(quote(name))} = ${value}`)
    const row = hasIds(table.key, ROW, [id])
    const statement = db.update(table.meta, join(assignments, ', '), row)
    await runWrite(call, { statement, parameters, returning: [], answer })
  }
  if (standsAlone(em, entity)) forgetEntities(em)
  else {
    // An `onUpdate` has given the EntityManager more to write.
    setSnapshot(entity, takeSnapshot(em, entity))
    await em.flush()
  }
  return true
}
