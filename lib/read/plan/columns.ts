// Which columns a record is made of.
import { type EntityProperty, Utils } from '@mikro-orm/core'
import type { Database } from '../../database/database.js'
import { joinsInSql } from '../../model/compile/compile-relationship.js'
import type { AnyRecord, Attribute, TableResource } from '../../model/model.js'
import type { Column, Table } from '../../model/table.js'
import { ROW } from '../../sql/row-alias.js'
import { quote, raw, type Sql } from '../../sql/sql.js'
import { keyReferenceReader } from '../../model/keys/key-references.js'
import { hasHostType } from '../../model/values/column-types.js'
import { digitsOfEmbedded, jsonHoldersOf } from '../../model/values/embedded-digits.js'
import { noteExactJson } from '../../model/values/stored-values.js'
import { MANY_DIGITS, parseExactly } from '../../protocol/exact-numbers.js'

/** One property of a record, and how to make it of a stored value. */
export interface RecordColumn {
  column: Column
  toJs(stored: unknown): unknown
  comesAsJsonText: boolean
  /** An embedded value comes from the ORM. What is selected for it only tells its long numbers. */
  embedded: EntityProperty | undefined
}

/** The driver would round the long numbers in such a column, so it is selected as text. */
function isPlainJson({ meta }: Table, { property, name, sqlType }: Column): boolean {
  const prop = meta.properties[property]
  return name !== '' && /^jsonb?$/.test(sqlType) && prop?.kind === 'scalar' && !hasHostType(prop)
}

function recordColumn(table: Table, column: Column): RecordColumn {
  const prop = table.meta.properties[column.property]
  return {
    column,
    toJs: keyReferenceReader(prop, column),
    comesAsJsonText: isPlainJson(table, column),
    embedded: prop?.kind === 'embedded' ? prop : undefined,
  }
}

/** The columns of a record: those that are `needed`, or all that an entity would have. The first is its key. */
export function recordColumns(
  { table, attributes }: TableResource,
  needed?: readonly Column[],
): RecordColumn[] {
  const exposed = new Set([...attributes.values()].map((attribute) => attribute.property))
  const others = [...table.columns.values()].filter(({ property }) => {
    const prop = table.meta.properties[property]
    if (property === table.key.property) return false
    if (prop?.kind === 'embedded' && jsonHoldersOf(prop).length === 0) return false
    if (needed) return needed.some((column) => column.property === property)
    return !prop?.lazy || exposed.has(property)
  })
  return [table.key, ...others].map((column) => recordColumn(table, column))
}

/** Whether code of the host's is given this type's records when a document is read. */
function hostSeesRecords({
  definition,
  hydrate,
  attributes,
  relationships,
}: TableResource): boolean {
  const computes = ({ definition, column, serialized, from }: Attribute): boolean =>
    !column || Boolean(definition.get ?? definition.load ?? from ?? serialized)
  const fields = [...attributes.values(), ...relationships.values()]
  return (
    hydrate ||
    definition.meta !== undefined ||
    fields.some((field) => typeof field.definition.visible === 'function') ||
    [...attributes.values()].some(computes) ||
    [...relationships.values()].some(
      ({ definition, branches }) => definition.meta !== undefined || !branches.every(joinsInSql),
    )
  )
}

/** The columns behind these attributes and the trash state; undefined where a record must be whole. */
export function neededColumns(
  resource: TableResource,
  attributes: readonly Attribute[],
  mayBeTrashed: boolean,
): Column[] | undefined {
  if (hostSeesRecords(resource)) return undefined
  const { trash, ban } = resource.table
  const state = mayBeTrashed ? [trash?.column, trash?.marker, ...Object.values(ban ?? {})] : []
  return [...attributes.map(({ column }) => column), ...state].filter((each) => each !== undefined)
}

/** The JSON columns of an embedded value as one list. It is null for most rows, which have no long number. */
function selectDigits(prop: EntityProperty): Sql {
  const columns = jsonHoldersOf(prop).map(({ column }) => `${ROW}.${quote(column)}`)
  const text = `json_build_array(${columns.join(', ')})::text`
  return raw(`(case when ${text} ~ '${MANY_DIGITS.source}' then ${text} end)`)
}

function noteEmbeddedDigits(record: AnyRecord, prop: EntityProperty, selected: unknown): void {
  const stored = typeof selected === 'string' ? parseExactly(selected) : undefined
  if (Array.isArray(stored)) noteExactJson(record, prop.name, digitsOfEmbedded(prop, stored))
}

export function selectColumn({ em }: Database, table: Table, column: Column): Sql {
  const prop = table.meta.properties[column.property]
  if (prop?.kind === 'embedded') return selectDigits(prop)
  const at = column.at(ROW, em.schema)
  if (isPlainJson(table, column)) return raw(`to_json(${at})::text`)
  // Any other column has the conversion in its `at`.
  const typeOfKey = prop?.primary || prop?.targetMeta ? prop.customType : undefined
  return raw(typeOfKey?.convertToJSValueSQL?.(at, em.getPlatform()) ?? at)
}

export function readRecord(
  columns: readonly RecordColumn[],
  row: readonly unknown[],
  start: number,
): AnyRecord {
  const record: AnyRecord = {}
  let index = start
  for (const { column, toJs, comesAsJsonText, embedded } of columns) {
    let stored = row[index++]
    if (embedded) {
      noteEmbeddedDigits(record, embedded, stored)
      continue
    }
    if (comesAsJsonText && typeof stored === 'string') {
      const exact = parseExactly(stored)
      if (exact !== undefined) noteExactJson(record, column.property, exact)
      stored = JSON.parse(stored)
    }
    // An id that is made of other properties is none itself.
    if (column.property !== '') record[column.property] = stored === null ? null : toJs(stored)
  }
  return record
}

/** The same values as the driver gives them to the ORM. They are copies, since the record must not change with an entity. */
export function readDriverRow(
  columns: readonly RecordColumn[],
  row: readonly unknown[],
  start: number,
): AnyRecord {
  const named: AnyRecord = {}
  for (const [index, { column, comesAsJsonText, embedded }] of columns.entries()) {
    if (embedded) continue
    const stored = row[start + index]
    named[column.name] =
      comesAsJsonText && typeof stored === 'string' ? JSON.parse(stored) : Utils.copy(stored)
  }
  return named
}
