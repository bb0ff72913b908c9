import type { Database } from '../database/database.js'
import { join, raw, sql, type Sql } from '../sql/sql.js'
import { avoidingJit } from './jit.js'
import { FEW_TABLES } from './reached-tables.js'

const MOST_LISTED = 1000

/**
 * Makes queries that stand alone, for work that takes a statement for each table. The given ones select ids as text,
 * and need the WITH that `start` is. Repeating that for many tables would cost their square, so one statement lists
 * the ids of all those that have few. The caller keeps the rows from changing.
 */
export async function standAloneQueries<Key>(
  db: Database,
  start: Sql,
  queries: ReadonlyMap<Key, Sql>,
): Promise<Map<Key, Sql>> {
  const alone = new Map([...queries].map(([key, select]) => [key, sql`${start} ${select}`]))
  if (queries.size <= FEW_TABLES) return alone
  const lists = [...queries.values()].map(
    (select) => sql`to_json(array(${select} limit ${raw(String(MOST_LISTED + 1))}))`,
  )
  const { rows } = await db.run(
    sql`${start} select ${avoidingJit(db)} to_json(array[${join(lists, ', ')}])`,
  )
  const found = rows[0]?.[0] as string[][]
  for (const [place, key] of [...queries.keys()].entries()) {
    const ids = found[place] as string[]
    if (ids.length === 0) alone.delete(key)
    else if (ids.length <= MOST_LISTED) alone.set(key, sql`select unnest(${ids}::text[])`)
  }
  return alone
}
