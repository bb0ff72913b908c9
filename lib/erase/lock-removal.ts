import type { Database } from '../database/database.js'
import { ROW } from '../sql/row-alias.js'
import { join, raw, sql } from '../sql/sql.js'
import { isMereLinks, type RemovalPlan, tablesAbove } from './decision/plan.js'
import { hasKey, identityAt, type RealTable } from './decision/real-tables.js'
import type { Removal } from './decision/removal.js'

/** Locks the rows in these tables, parents first, and resolves to a fingerprint of them. */
async function lockRows(
  db: Database,
  removal: Removal,
  tables: readonly RealTable[],
): Promise<string> {
  if (tables.length === 0) return ''
  const prints = tables.map(
    (table) => sql`(select nullif(count(*), 0) || ':' || sum(hashtext(locked::text)) from (
      select ${raw(identityAt(table, ROW).join(', '))} from ${table.name} ${raw(ROW)}
      where ${removal.contains(table, ROW)} for update of ${raw(ROW)}) locked)`,
  )
  const { rows } = await db.run(
    sql`${removal.with()} select array_to_string(array[${join(prints, ', ')}], ' ')`,
  )
  return rows[0]?.[0] as string
}

/**
 * Locks the removal's rows in these tables, so that none changes and nothing new refers to one. The caller holds
 * the named rows. Resolves to the removal without the tables in which it has no rows.
 */
export async function lockRemoval(
  db: Database,
  whole: Removal,
  wanted: readonly RealTable[],
): Promise<Removal> {
  const { plan } = whole
  const parents = new Set(plan.takes.map(({ parent }) => parent))
  const children = new Set(plan.takes.map(({ child }) => child))
  const isLocked = (table: RealTable): boolean =>
    children.has(table) &&
    wanted.includes(table) &&
    table.stored?.deletable !== false &&
    !isMereLinks(plan, table)
  for (let before = ''; ;) {
    const removal = await whole.narrowed(db)
    const tables = removal.plan.tables.filter(isLocked)
    const found = await lockRows(db, removal, tables)
    // A pass can miss a child that slipped in, and a row without a key whose address changed while it waited.
    const mayHaveMissed = tables.some((table) => parents.has(table) || !hasKey(table))
    if (!mayHaveMissed || found === before) return removal
    before = found
  }
}

/** The tables under whose rows the database's cascade would take a latecomer unseen, and those above them. */
export function tablesExposedToLatecomers(plan: RemovalPlan): RealTable[] {
  const parents = plan.references
    .filter(({ rule, child }) => rule === 'cascade' && !isMereLinks(plan, child))
    .map(({ parent }) => parent)
  return [...tablesAbove(plan, parents)]
}
