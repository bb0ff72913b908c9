// Planning a small cascade costs several times as much as running it, so its statements are prepared. But a plan that
// was made for a small table scans it for each row, and stays in use after an import until the table is analyzed.
// So a statement's text ends in the sizes of its tables, and one that has grown fourfold gets a new plan.
import { type Catalog, knownCatalog } from '../database/catalog/catalog.js'
import { isOnCitus } from '../database/citus/tables.js'
import type { Database } from '../database/database.js'
import { Transaction } from '../database/transaction.js'
import { cascadeGraph, reachAgainst, reachAlong } from '../model/cascade-graph.js'
import type { Table } from '../model/table.js'
import { compile, join, raw, sql, type Sql } from '../sql/sql.js'

/** The statements of a cascade over more tables are too long to be prepared. */
const MOST_TABLES = 24

/** What a transaction has measured, for the cascades from each table. */
class TableSizes extends Map<Table, Sql> {}

const measurable = new WeakMap<Catalog, Map<Table, Table[]>>()

/** Views, and tables with partitions or heirs, keep their rows elsewhere. */
function holdsItsRows({ storedTables, views }: Catalog, { meta: { tableName } }: Table): boolean {
  const spreadsRows = storedTables.some(({ table, partitioned, parent }) =>
    [partitioned && table, parent?.table].includes(tableName),
  )
  return !spreadsRows && !views.some(({ table }) => table === tableName)
}

/** The tables that a cascade from the root reads. None if there are too many, or if the size of one cannot be told. */
function tablesToMeasure(db: Database, catalog: Catalog, root: Table): Table[] {
  const { edges, restrictions } = cascadeGraph(db.em)
  const all = [...edges, ...restrictions]
  const tables = [...reachAgainst(all, [...reachAlong(all, [root])])]
  const isMeasurable =
    tables.length <= MOST_TABLES && tables.every((table) => holdsItsRows(catalog, table))
  return isMeasurable ? tables : []
}

/** A value for `noteSizes`. It is null where a cascade from the root is not prepared. */
export function measureSizes(db: Database, root: Table): Sql {
  const catalog = knownCatalog(db)
  if (!catalog || !db.mayPrepare() || isOnCitus(db.em)) return raw('null')
  const known = measurable.get(catalog) ?? new Map<Table, Table[]>()
  const tables = known.get(root) ?? tablesToMeasure(db, catalog, root)
  measurable.set(catalog, known.set(root, tables))
  const magnitudes = tables.map(({ meta }) => {
    const bytes = sql`pg_relation_size(to_regclass(${compile(db.tableName(meta)).text}))`
    return sql`trunc(ln(${bytes} + 8192) / ln(4))`
  })
  return tables.length > 0 ? sql`concat_ws(' ', ${join(magnitudes, ', ')})` : raw('null')
}

export function noteSizes({ em }: Database, root: Table, measured: string | null): void {
  const transaction = Transaction.of(em)?.root
  if (!transaction || measured === null) return
  const sizes = transaction.attached(TableSizes) ?? transaction.attach(new TableSizes())
  sizes.set(root, raw(`/* sizes ${measured} */`))
}

/** The comment that ends a prepared statement of a cascade from the root. Undefined if its tables were not measured. */
export function sizesOf({ em }: Database, root: Table): Sql | undefined {
  return Transaction.of(em)?.attached(TableSizes)?.get(root)
}
