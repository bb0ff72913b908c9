import { cascadeGraph, type Edge } from '../../model/cascade-graph.js'
import { type Catalog, type Index, indexesOn } from '../../database/catalog/catalog.js'
import type { Database } from '../../database/database.js'
import { qualified } from '../../database/catalog/foreign-keys.js'
import { trashStorage } from '../../definition/soft-deletable.js'
import { quote } from '../../sql/sql.js'
import type { Column, Table } from '../../model/table.js'
import { planFrom, type RemovalPlan } from '../../erase/decision/plan.js'
import { coincide, type Reference } from '../../erase/decision/references.js'
import { namesOf, partsOf } from '../../model/keys/key-columns.js'
import type { Finding } from './finding.js'
import { citusTableOf } from '../../database/citus/tables.js'

const isColumn = (key: string | undefined, { name }: Column): boolean =>
  key === name || key === quote(name)

function mendingSql(index: Index, trash: Column): string {
  const on = qualified(index)
  const keys = index.keys.filter((key) => !isColumn(key, trash)).join(', ')
  const live =
    trash.value.kind === 'boolean' ? `not ${quote(trash.name)}` : `${quote(trash.name)} is null`
  const drop = index.constraint
    ? `alter table ${on} drop constraint ${quote(index.name)}`
    : `drop index ${quote(index.schema)}.${quote(index.name)}`
  const where = index.predicate ? `${index.predicate} and ${live}` : live
  return `${drop}; create unique index ${quote(index.name)} on ${on} (${keys})${index.nullsEqual ? ' nulls not distinct' : ''} where ${where};`
}

function uniqueWarnings(table: Table, index: Index): Finding[] {
  const trash = table.trash?.column
  // An index over the id frees nothing by being partial, and a foreign key cannot point at a partial one.
  if (
    !trash ||
    !index.unique ||
    index.referenced ||
    partsOf(table.key).every((part) => index.keys.some((key) => isColumn(key, part)))
  )
    return []
  const sql = mendingSql(index, trash)
  // uniqueAmongLive() knows only columns, so it would drop the index's own condition or expression.
  const isPlain =
    !index.predicate &&
    !index.nullsEqual &&
    index.keys.every((key) => index.columns.some((name) => key === name || key === quote(name)))
  const mend = `${isPlain ? 'Declare it with uniqueAmongLive() instead, or mend' : 'Keep its own definition, and mend'} it with: ${sql}`
  if (!index.columns.includes(trash.name)) {
    return [
      {
        code: 'unique-covers-trash',
        subject: index.name,
        message: `The unique index ${index.name} counts trashed rows, so their values cannot be used again. ${mend}`,
        sql,
      },
    ]
  }
  const isBoolean = trash.value.kind === 'boolean'
  if (
    !index.keys.some((key) => isColumn(key, trash)) ||
    index.keys.length === 1 ||
    (isBoolean ? index.predicate : index.nullsEqual)
  )
    return []
  return [
    isBoolean
      ? {
          code: 'unique-covers-trash',
          subject: index.name,
          message: `The unique index ${index.name} has ${trash.name} among its keys, so two trashed rows cannot share a value. ${mend}`,
          sql,
        }
      : {
          code: 'unique-allows-duplicates',
          subject: index.name,
          message: `The unique index ${index.name} has ${trash.name} among its keys, so live duplicates get through, since nulls are distinct. ${mend}`,
          sql,
        },
  ]
}

/** Keys to the table that take what no cascade declares, or that forbid what one does. */
function keyWarnings({ takes, blocks }: RemovalPlan, table: Table): Finding[] {
  const name = ({ child, columns }: Reference): string =>
    `${child.place.table}.${columns.join(', ')}`
  const subjectOf = ({ child, columns }: Reference): string =>
    `${child.place.table}.${columns.join(',')}`
  const own = takes.filter(({ parent }) => parent.entity === table)
  const undeclared = own.filter(
    ({ rule, child }) =>
      rule === 'cascade' && !child.onlyLinks && (table.trash ?? child.model?.trash),
  )
  const restricted = own.filter((each) => each.edge && blocks.some((key) => coincide(key, each)))
  return [
    ...undeclared.map((key): Finding => ({
      code: 'undeclared-cascade',
      subject: subjectOf(key),
      message: `${name(key)} is ON DELETE CASCADE, so removing a row of ${table.meta.tableName} removes rows that no declared cascade covers. Add the relation to softDelete.cascade, or change its deleteRule.`,
    })),
    ...restricted.map((key): Finding => ({
      code: 'cascade-restricted',
      subject: subjectOf(key),
      message: `A cascade follows ${name(key)}, which is ON DELETE RESTRICT, so its rows block a force delete or purge of their parent. To let them go with it, change the key to NO ACTION.`,
    })),
  ]
}

function indexWarnings(
  db: Database,
  { child, column, type, restricts }: Edge,
  indexes: readonly Index[],
): Finding[] {
  const [any] = indexes
  const parts = partsOf(column)
  const startsWithParts = (keys: readonly string[]): boolean =>
    parts.every((part) => keys.slice(0, parts.length).some((key) => isColumn(key, part)))
  // Another column may come first where every statement compares it too.
  const citus = citusTableOf(db.em, child.meta)
  const tenants = citus?.kind === 'distributed' ? [citus.column, quote(citus.column)] : []
  const isCompared = (key = ''): boolean =>
    tenants.includes(key) || (type !== undefined && isColumn(key, type.column))
  const serves = ({ predicate, keys }: Index): boolean =>
    !predicate && (startsWithParts(keys) || (isCompared(keys[0]) && startsWithParts(keys.slice(1))))
  if (!any || indexes.some(serves)) return []
  const declared = trashStorage(child.meta)?.parentIndexes
  const name = declared?.[column.property]
  // Under its declared name, so that the next migration finds it.
  const sql = `create index ${name ? `${quote(name)} ` : ''}on ${qualified(any)} (${namesOf(column).map(quote).join(', ')});`
  const advice = name
    ? 'The entity declares one. Run your migrations'
    : declared && !restricts && 'Name it in the parents of softDeletable() and migrate'
  const mend = `${advice ? `${advice}, or mend` : 'Mend'} it with: ${sql}`
  return [
    {
      code: 'cascade-not-indexed',
      subject: `${any.table}.${namesOf(column).join(',')}`,
      message: `A ${restricts ? 'restriction' : 'cascade'} follows ${any.table}.${namesOf(column).join(', ')}, which has no index. ${mend}`,
      sql,
    },
  ]
}

/** What in the database's real schema would undermine soft deletes. */
export function schemaWarnings(
  db: Database,
  catalog: Catalog,
  served: readonly Table[],
): Finding[] {
  const graph = cascadeGraph(db.em)
  const plan = planFrom(db, catalog, served)
  const warnings = [...graph.reach(served.map((table) => table.base))].flatMap((table) => {
    const indexes = indexesOn(db, catalog, table.meta)
    return [
      ...indexes.flatMap((index) => uniqueWarnings(table, index)),
      ...keyWarnings(plan, table),
      ...graph.into(table).flatMap((edge) => indexWarnings(db, edge, indexes)),
      ...graph.restrictions
        .filter(({ parent }) => parent === table)
        .flatMap((edge) => indexWarnings(db, edge, indexesOn(db, catalog, edge.child.meta))),
    ]
  })
  // The edges of a polymorphic child share a column.
  return [...new Map(warnings.map((warning) => [warning.message, warning])).values()]
}
