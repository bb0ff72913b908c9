// Finds the resources that allow a create, although a column that needs a value can get none.
import type { EntityProperty } from '@mikro-orm/core'
import type { EntityManager } from '@mikro-orm/postgresql'
import type { TableFacts } from '../../database/catalog/table-facts.js'
import { grantedWrites } from '../../model/granted-writes.js'
import { namesOf } from '../../model/keys/key-columns.js'
import type { Field, TableResource } from '../../model/model.js'
import type { Table } from '../../model/table.js'
import { isRequired } from '../../model/values/column-types.js'
import { initializedProperties } from '../../orm/new-entities.js'
import type { Finding } from './finding.js'

/** Those of the columns that get no value from the entity or the ORM. None if the host's code may give them one. */
export function unfilledByEntity(
  em: EntityManager,
  { meta }: Table,
  columns: readonly string[],
): string[] {
  const without = (
    names: readonly string[],
    isFilled: (prop: EntityProperty) => boolean,
  ): string[] =>
    names.filter(
      (name) => !meta.props.some((prop) => prop.fieldNames?.includes(name) && isFilled(prop)),
    )
  const undeclared = without(
    columns,
    (prop) =>
      // The members of an embeddable get their values from it.
      Boolean(prop.embedded) ||
      prop.name === meta.root.discriminatorColumn ||
      (prop.persist !== false && !isRequired({ ...prop, nullable: false })),
  )
  const initialized = undeclared.length > 0 && initializedProperties(em, meta)
  return initialized ? without(undeclared, ({ name }) => initialized.has(name)) : []
}

/** The columns that a create fills through this field, with the client's value or a default. */
function columnsFilledBy(field: Field): string[] {
  const { writable, default: standard } = field.definition
  if (!writable && standard === undefined) return []
  if (field.kind === 'attribute') return field.column ? namesOf(field.column) : []
  return field.branches
    .flatMap(({ link }) => (link.kind === 'key' ? [link.column, link.typeColumn] : []))
    .flatMap((column) => (column ? namesOf(column) : []))
}

const keyColumns = ({ meta }: Table): string[] =>
  meta.getPrimaryProps().flatMap(({ fieldNames }) => fieldNames)

/** The columns that must have a value before the INSERT. The ORM cannot read back a key that it does not know of. */
function neededColumns(table: Table, { columns, triggers }: TableFacts): string[] {
  const unfilled = triggers.beforeInsert ? [] : columns.filter(({ hasDefault }) => !hasDefault)
  const required = [...table.columns.values()].filter((column) => column.required).flatMap(namesOf)
  const needed = unfilled.filter(({ name, notNull }) => notNull || required.includes(name))
  return [...new Set([...keyColumns(table), ...needed.map(({ name }) => name)])]
}

/** It reports only what is certain, so it is silent wherever code of the host's could supply the value. */
export function impossibleCreates(
  em: EntityManager,
  resource: TableResource,
  facts: TableFacts,
): Finding[] {
  const { type, table, definition } = resource
  const fields = [...resource.attributes.values(), ...resource.relationships.values()]
  const isGranted = grantedWrites(resource).some(({ statement }) => statement === 'insert')
  const hostMayFill =
    Boolean(definition.factory ?? definition.hooks?.beforeCreate ?? definition.hooks?.beforeSave) ||
    fields.some((field) => field.definition.set)
  if (!isGranted || hostMayFill || table.meta.abstract) return []

  const key = keyColumns(table)
  const filled = [
    ...fields.flatMap(columnsFilledBy),
    ...(definition.id?.clientGenerated ? key : []),
  ]
  const needed = neededColumns(table, facts).filter((name) => !filled.includes(name))
  const lacking = unfilledByEntity(em, table, needed).sort()
  if (lacking.length === 0) return []

  const remedies = [
    lacking.some((name) => key.includes(name)) &&
      'For the key, set id.clientGenerated, or declare on the entity how the database makes it, with autoincrement or defaultRaw.',
    lacking.some((name) => !key.includes(name)) &&
      'Give each column a field that is writable or has a default, or fill it in a beforeCreate hook.',
  ].filter(Boolean)
  return [
    {
      code: 'create-impossible',
      subject: type,
      message: `Every create of ${type} fails, because nothing gives a value to ${lacking.join(', ')}. ${remedies.join(' ')} Or add except: ['create'].`,
    },
  ]
}
