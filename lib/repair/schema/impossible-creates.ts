// Finds the resources that allow a create, although a column that needs a value can get none.
import type { EntityProperty } from '@mikro-orm/core'
import type { EntityManager } from '@mikro-orm/postgresql'
import type { TableFacts } from '../../database/catalog/table-facts.js'
import { grantedWrites } from '../../model/granted-writes.js'
import { namesOf } from '../../model/keys/key-columns.js'
import type { Field, TableResource } from '../../model/model.js'
import type { Table } from '../../model/table.js'
import { isRequired } from '../../model/values/column-types.js'
import { requiredParameters, selfFillTest } from '../../orm/new-entities.js'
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
  if (undeclared.length === 0) return []
  const fillsItself = selfFillTest(em, meta)
  return without(undeclared, ({ name }) => fillsItself(name))
}

/** The columns that a create fills through this field, with the client's value or a default. */
function columnsOfField(field: Field): string[] {
  const { writable, default: standard } = field.definition
  if (!writable && standard === undefined) return []
  if (field.kind === 'attribute') return field.column ? namesOf(field.column) : []
  return field.branches
    .flatMap(({ link }) => (link.kind === 'key' ? [link.column, link.typeColumn] : []))
    .flatMap((column) => (column ? namesOf(column) : []))
}

const keyColumns = ({ meta }: Table): string[] =>
  meta.getPrimaryProps().flatMap(({ fieldNames }) => fieldNames)

/** The columns that a create fills through the resource's fields and its id. */
export function columnsFilledBy({
  attributes,
  relationships,
  definition,
  table,
}: TableResource): string[] {
  const fields = [...attributes.values(), ...relationships.values()]
  return [
    ...fields.flatMap(columnsOfField),
    ...(definition.id?.clientGenerated ? keyColumns(table) : []),
  ]
}

/** How the host can give these columns a value. */
export function remedyForCreates(table: Table, lacking: readonly string[]): string {
  const key = keyColumns(table)
  const others = lacking.filter((name) => !key.includes(name))
  const isArgument = requiredParameters(table.meta).some((name) =>
    table.meta.properties[name]?.fieldNames?.some((column) => others.includes(column)),
  )
  // A hook runs after the constructor, and so too late for its arguments.
  const inCode = isArgument
    ? 'pass it to the constructor in a factory'
    : 'fill it in a beforeCreate hook'
  return [
    others.length < lacking.length &&
      'For the key, set id.clientGenerated, or declare on the entity how the database makes it, with autoincrement or defaultRaw.',
    others.length > 0 &&
      `Give each column a field that is writable or has a default, or ${inCode}.`,
    "Or add except: ['create'].",
  ]
    .filter(Boolean)
    .join(' ')
}

/** The columns that must have a value before the INSERT. The ORM cannot read back a key that it does not know of. */
function neededColumns(table: Table, { columns, triggers }: TableFacts): string[] {
  const unfilled = triggers.beforeInsert ? [] : columns.filter(({ hasDefault }) => !hasDefault)
  const required = [...table.columns.values()].filter((column) => column.required).flatMap(namesOf)
  const needed = unfilled.filter(({ name, notNull }) => notNull || required.includes(name))
  return [...new Set([...keyColumns(table), ...needed.map(({ name }) => name)])]
}

/** It is silent wherever code of the host's could supply the value. */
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

  const filled = columnsFilledBy(resource)
  const needed = neededColumns(table, facts).filter((name) => !filled.includes(name))
  const lacking = unfilledByEntity(em, table, needed).sort()
  if (lacking.length === 0) return []

  return [
    {
      code: 'create-impossible',
      subject: type,
      message: `Every create of ${type} fails, because nothing gives a value to ${lacking.join(', ')}. ${remedyForCreates(table, lacking)}`,
    },
  ]
}
