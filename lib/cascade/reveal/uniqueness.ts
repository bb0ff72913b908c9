import type { Call } from '../../access/call.js'
import { type Catalog, type Index, indexesOn } from '../../database/catalog/catalog.js'
import type { Database } from '../../database/database.js'
import { ROW } from '../../sql/row-alias.js'
import { and, join, quote, raw, sql, type Sql, TRUE } from '../../sql/sql.js'
import { resourcesOf } from '../../access/visibility.js'
import type { Field, Resource } from '../../model/model.js'
import type { Column, Table } from '../../model/table.js'
import { namesOf } from '../../model/keys/key-columns.js'

/** The unique indexes that a restore can break: those with the trash column in their predicate or their keys. */
export function liveUniqueIndexes(db: Database, catalog: Catalog, table: Table): Index[] {
  return indexesOn(db, catalog, table.meta).filter(
    (index) => index.unique && index.columns.some((name) => name === table.trash?.column.name),
  )
}

/** Whether the column says which rows an index counts, and so is no part of the value that is taken. */
export function isStateColumn(table: Table | undefined, column: Column): boolean {
  return column === table?.trash?.column || column === table?.ban?.at
}

/** The fields that are stored in these columns. */
export function fieldsIn(resource: Resource, columns: readonly string[]): Field[] {
  const stored = (column: Column | undefined): boolean =>
    column !== undefined &&
    !isStateColumn(resource.table, column) &&
    namesOf(column).some((name) => columns.includes(name))
  const inside = (property: string | undefined): boolean =>
    Object.values(resource.table?.meta.properties[property ?? '']?.embeddedProps ?? {}).some(
      (member) => columns.includes(member.fieldNames?.[0] ?? ''),
    )
  return [
    ...[...resource.attributes.values()].filter(
      ({ column, property }) => stored(column) || inside(property),
    ),
    ...[...resource.relationships.values()].filter(({ branches }) =>
      branches.some(({ link }) => link.kind === 'key' && stored(link.column)),
    ),
  ]
}

/** What to call an index's columns: their fields, or their properties when none is exposed. */
export function namesIn(call: Call, table: Table, index: Index): string[] {
  const [resource] = resourcesOf(call, table)
  const fields = resource ? fieldsIn(resource, index.columns).map((field) => field.name) : []
  const properties = [...table.columns.values()].filter(
    (column) =>
      namesOf(column).some((name) => index.columns.includes(name)) && !isStateColumn(table, column),
  )
  return fields.length > 0 ? fields : properties.map((column) => column.property)
}

/** Some stored row has the keys of the row `c`. The index's own SQL is reused, so its unqualified names mean the inner table. */
function keyIsTaken(db: Database, table: Table, index: Index, others: Sql): Sql {
  const same = index.keys.map(
    (key, place) => `(${key}) ${index.nullsEqual ? 'is not distinct from' : '='} c."key:${place}"`,
  )
  return sql`exists (select from ${db.table(table.meta)} o where ${raw([`(${index.predicate ?? 'true'})`, ...same].join(' and '))} and ${others})`
}

function keysOf(index: Index, rows: Sql): Sql {
  const keys = index.keys.map((key, place) => `${key} as "key:${place}"`)
  return sql`select "row:id", ${raw(keys.join(', '))} from (${rows}) given where ${raw(index.predicate ?? 'true')}`
}

/** The ids of the candidates that could not become live: a live row, or an earlier candidate, has their key. Only live rows `o` that satisfy `holders` count. */
export function collidingRows(
  db: Database,
  table: Table,
  index: Index,
  candidates: Sql,
  holders = TRUE,
): Sql {
  const { column, marker } = table.trash as NonNullable<Table['trash']>
  const asLive = column.value.kind === 'boolean' ? 'false' : `null::${column.sqlType}`
  const columns = index.columns.map(
    (name) =>
      `${name === column.name ? asLive : name === marker?.name ? 'false' : `${ROW}.${quote(name)}`} as ${quote(name)}`,
  )
  const rows = sql`select ${raw(`${table.key.at(ROW)} as "row:id", ${columns.join(', ')}`)} from ${db.table(table.meta)} ${raw(ROW)} where ${candidates}`
  const keys = index.keys.map((_, place) => `"key:${place}"`)
  const comparable = raw(
    index.nullsEqual ? 'true' : keys.map((key) => `${key} is not null`).join(' and '),
  )
  // The index may count a candidate already, as it does a banned account.
  const others = and([holders, raw(`${table.key.at('o')} <> c."row:id"`)])
  return sql`select "row:id" from (
    select *, row_number() over (partition by ${raw(keys.join(', '))} order by "row:id") as place from (${keysOf(index, rows)}) keyed where ${comparable}
  ) c where place > 1 or (select ${keyIsTaken(db, table, index, others)})`
}

/**
 * Those of the unique indexes that a row with these database values would break. The index has the last word;
 * this is for reporting a taken value together with the request's other faults.
 */
export async function takenIndexes(
  db: Database,
  table: Table,
  indexes: readonly Index[],
  values: ReadonlyMap<string, unknown>,
  id: string | undefined,
): Promise<Index[]> {
  if (indexes.length === 0) return []
  const types = new Map([...table.columns.values()].map((column) => [column.name, column.sqlType]))
  const tests = indexes.map((index) => {
    const row = join(
      index.columns.map(
        (name) => sql`${values.get(name)}::${raw(`${types.get(name)} as ${quote(name)}`)}`,
      ),
      ', ',
    )
    const others = id === undefined ? TRUE : sql`${raw(table.key.at('o'))} <> ${id}`
    return sql`exists (select from (${keysOf(index, sql`select null as "row:id", ${row}`)}) c where ${keyIsTaken(db, table, index, others)})`
  })
  const [taken = []] = (await db.run(sql`select ${join(tests, ', ')}`)).rows
  return indexes.filter((_, place) => taken[place])
}
