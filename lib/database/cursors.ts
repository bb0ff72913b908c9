import { randomUUID } from 'node:crypto'
import { quote, raw, sql, type Sql } from '../sql/sql.js'
import type { Database } from './database.js'

const BATCH = 1000

/** A query's rows in batches. A cursor keeps them in the database until they are wanted. */
async function* rowBatches(db: Database, select: Sql): AsyncGenerator<unknown[][]> {
  const cursor = raw(quote(`jsonapi_${randomUUID()}`))
  await db.run(sql`declare ${cursor} no scroll cursor for ${select}`)
  for (let fetched = BATCH; fetched === BATCH;) {
    const { rows } = await db.run(sql`fetch ${raw(String(BATCH))} from ${cursor}`)
    fetched = rows.length
    if (fetched > 0) yield rows
  }
  await db.run(sql`close ${cursor}`)
}

/** The same for the ids that a query selects as text. */
export async function* idBatches(db: Database, select: Sql): AsyncGenerator<string[]> {
  for await (const rows of rowBatches(db, select)) yield rows.map(([id]) => id as string)
}

/** The same for ids of several tables. The query selects a table's place in the list, and then an id. */
export async function* idBatchesOf<T>(
  db: Database,
  tables: readonly T[],
  select: Sql,
): AsyncGenerator<[T, string[]]> {
  for await (const rows of rowBatches(db, select)) {
    for (const place of new Set(rows.map(([place]) => place))) {
      const ids = rows.filter((row) => row[0] === place).map(([, id]) => id as string)
      yield [tables[Number(place)] as T, ids]
    }
  }
}

/** Batches of the same size, from ids that are at hand. */
export function* inBatches(ids: readonly string[]): Generator<string[]> {
  for (let start = 0; start < ids.length; start += BATCH) yield ids.slice(start, start + BATCH)
}
