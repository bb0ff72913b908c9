// Compares the relations that we join, cascade or erase along with the foreign keys that the database really has.
import type { EntityMetadata } from '@mikro-orm/core'
import { type Catalog, isTable } from '../../database/catalog/catalog.js'
import { type ForeignKey, type Place, qualified } from '../../database/catalog/foreign-keys.js'
import { tableFamilies } from '../../database/catalog/table-families.js'
import type { Database } from '../../database/database.js'
import { cascadeGraph } from '../../model/cascade-graph.js'
import { namesOf } from '../../model/keys/key-columns.js'
import type { Branch } from '../../model/model.js'
import type { Registry } from '../../model/registry.js'
import type { Column, Table } from '../../model/table.js'
import type { Finding } from './finding.js'

/** A column of the holder that we take for the target's primary key. */
interface Pointer {
  holder: Table
  column: Column
  target: Table
}

/** A polymorphic column is left out, since no one foreign key can describe it. */
function pointersOf({
  source: { table: source },
  target: { table: target },
  link,
}: Branch): Pointer[] {
  if (!source || !target || link.kind === 'computed' || link.typeColumn) return []
  if (link.kind === 'pivot')
    return [
      { holder: link.pivotTable, column: link.sourceColumn, target: source },
      { holder: link.pivotTable, column: link.targetColumn, target },
    ]
  if (!link.column) return []
  return link.kind === 'key'
    ? [{ holder: source, column: link.column, target }]
    : [{ holder: target, column: link.column, target: source }]
}

function pointersIn(db: Database, { resources }: Registry): Pointer[] {
  const { edges, restrictions } = cascadeGraph(db.em)
  const cascading = [...edges, ...restrictions]
    .filter(({ type }) => !type)
    .map(({ child, column, parent }) => ({ holder: child, column, target: parent }))
  const served = [...resources.values()]
    .flatMap(({ relationships }) => [...relationships.values()])
    .flatMap(({ branches }) => branches.flatMap(pointersOf))
  return [...cascading, ...served]
}

/** Whether the table is the entity's, or a partition of that. Any schema will do where each tenant has its own. */
function isOf(db: Database, catalog: Catalog, meta: EntityMetadata, place: Place): boolean {
  const everySchema = meta.schema === '*' && db.em.schema === undefined
  return [place, ...tableFamilies(catalog).lineage(place)].some((each) =>
    everySchema ? each.table === meta.tableName : isTable(db, catalog, meta, each),
  )
}

function compare(db: Database, catalog: Catalog, { holder, column, target }: Pointer): Finding[] {
  const names = namesOf(column)
  const subject = `${holder.meta.tableName}.${names.join(',')}`
  const keyNames = namesOf(target.key)
  const referenced = ({ columns, references }: ForeignKey): string[] =>
    names.map((name) => references.columns[columns.indexOf(name)] as string)
  const keys = catalog.foreignKeys.filter(
    (key) =>
      names.every((name) => key.columns.includes(name)) && isOf(db, catalog, holder.meta, key),
  )
  const toTarget = keys.filter((key) => isOf(db, catalog, target.meta, key.references))
  if (toTarget.some((key) => String(referenced(key)) === String(keyNames))) return []

  const isExact = (key: ForeignKey): boolean => key.columns.length === names.length
  const fault = (key: ForeignKey): string =>
    `${holder.meta.className}.${column.property} is taken for the primary key of ${target.meta.className}, but the foreign key on ${qualified(key)} (${names.join(', ')}) refers to ${qualified(key.references)} (${referenced(key).join(', ')}).`
  // A wider key may only repeat the column, as (root_id, parent_id) does where it refers to (root_id, id).
  const wrong = toTarget.find((key) => isExact(key) || String(referenced(key)) !== String(names))
  if (wrong) {
    const message = `${fault(wrong)} The wrong rows would be shown and erased. Make the key refer to the primary key, or leave the relation out of relationships and cascades, and serve its column as an attribute.`
    return [{ code: 'foreign-key-differs', subject, message, fatal: true }]
  }

  // Two tables may share their ids, and a view has those of a table under it.
  const isView = !catalog.storedTables.some((table) => isOf(db, catalog, target.meta, table))
  const sharesIds = ({ references }: ForeignKey): boolean =>
    catalog.foreignKeys.some((other) =>
      [
        [other, other.references],
        [other.references, other],
      ].some(
        ([own, far]) =>
          own &&
          far &&
          isOf(db, catalog, target.meta, own) &&
          String(own.columns) === String(keyNames) &&
          qualified(far) === qualified(references) &&
          String(far.columns) === String(references.columns),
      ),
    )
  const exact = keys.filter(isExact)
  if (!exact[0] || isView || exact.some(sharesIds)) return []
  const message = `${fault(exact[0])} Unless both tables have the same ids, point the relation at the entity of that table.`
  return [{ code: 'foreign-key-differs', subject, message }]
}

export function relationKeyFindings(db: Database, catalog: Catalog, registry: Registry): Finding[] {
  const findings = pointersIn(db, registry).flatMap((pointer) => compare(db, catalog, pointer))
  // Both sides of a relation, and a cascade along it, share one column.
  return [...new Map(findings.map((finding) => [finding.message, finding])).values()]
}
