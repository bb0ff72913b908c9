// For a statement on one table, such as the log, that asks about rows of another which Citus keeps on another node.
import type { Table } from '../../model/table.js'
import { hasIds } from '../../sql/keys.js'
import { ROW } from '../../sql/row-alias.js'
import { raw, sql, type Sql } from '../../sql/sql.js'
import type { Database } from '../database.js'
import { citusTableOf } from './tables.js'

interface Pair {
  from: Table
  to: Table
}

function areApart({ em }: Database, { from, to }: Pair): boolean {
  return citusTableOf(em, from.meta)?.group !== citusTableOf(em, to.meta)?.group
}

/** A FROM item that has at least these rows of `from`. Citus works out a materialized step by itself, and sends it over. */
export function rowsSent(db: Database, pair: Pair, ids: readonly string[]): Sql {
  const { meta, key } = pair.from
  if (!areApart(db, pair)) return db.table(meta)
  return sql`(with sent as materialized (select * from ${db.table(meta)} ${raw(ROW)} where ${hasIds(key, ROW, ids)}) table sent)`
}

/** A query for the same ids, as text, that a statement which changes `to` can use. Citus refuses one that reads `from`. */
export async function idsSent(db: Database, pair: Pair, ids: Sql): Promise<Sql> {
  if (!areApart(db, pair)) return ids
  const { rows } = await db.run(ids)
  return sql`select unnest(${rows.flat()}::text[])`
}
