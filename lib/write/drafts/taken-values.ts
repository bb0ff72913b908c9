// Looks for rows that have a draft's unique values already.
import { Utils } from '@mikro-orm/core'
import type { Call } from '../../access/call.js'
import { fieldsIn, isStateColumn, takenIndexes } from '../../cascade/reveal/uniqueness.js'
import { indexesOn, loadCatalog } from '../../database/catalog/catalog.js'
import type { AnyRecord, Field, TableResource } from '../../model/model.js'
import type { Column } from '../../model/table.js'
import { primaryKeyOf } from '../../orm/unit-of-work/entity-keys.js'
import type { ErrorObject } from '../../protocol/documents.js'
import { valueTaken } from '../constraint-errors.js'

function storedValue(column: Column, entity: AnyRecord): unknown {
  const value = column.read(entity)
  if (value == null) return null
  return column.toDatabase(Utils.isEntity(value, true) ? primaryKeyOf(value as object) : value)
}

interface Candidate {
  resource: TableResource
  entity: AnyRecord
  /** Undefined for a new row. */
  id: string | undefined
  fields: readonly Field[]
  /** With fewer indexes to look at, nothing is looked for. */
  atLeast: number
}

export async function takenValues(
  call: Call,
  { resource, entity, id, fields, atLeast }: Candidate,
): Promise<ErrorObject[]> {
  const { table } = resource
  const unique = indexesOn(call.db, await loadCatalog(call.db), table.meta).filter(
    (index) => index.unique && !index.primary,
  )
  if (unique.length < atLeast) return []
  const columns = new Map([...table.columns.values()].map((column) => [column.name, column]))
  // What the database or the ORM has yet to fill in or convert cannot be judged here.
  const isKnown = (column: Column | undefined): boolean =>
    column !== undefined &&
    !table.meta.properties[column.property]?.hasConvertToDatabaseValueSQL &&
    (entity[column.property] !== undefined || isStateColumn(table, column))
  const indexes = unique.filter(
    (index) =>
      index.columns.every((name) => isKnown(columns.get(name))) &&
      fieldsIn(resource, index.columns).some((field) => fields.includes(field)),
  )
  if (indexes.length < atLeast) return []
  const values = new Map(
    indexes
      .flatMap((index) => index.columns)
      .map((name) => {
        const column = columns.get(name) as Column
        return [
          name,
          storedValue(column, entity) ??
            (column.value.kind === 'boolean' && !column.value.nullable ? false : null),
        ]
      }),
  )
  return (await takenIndexes(call.db, table, indexes, values, id)).flatMap((index) =>
    valueTaken(resource, index.columns),
  )
}
