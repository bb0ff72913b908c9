import type { Database } from '../database/database.js'
import { ROW } from '../sql/row-alias.js'
import { raw, sql } from '../sql/sql.js'
import { isMereLinks, type RemovalPlan, tablesAbove } from './decision/plan.js'
import { hasKey, identityAt, type RealTable } from './decision/real-tables.js'
import type { Removal } from './decision/removal.js'

/** Resolves to a fingerprint of the rows. */
async function lockRows(db: Database, removal: Removal, table: RealTable): Promise<string> {
  const identity = raw(identityAt(table, ROW).join(', '))
  const { rows } = await db.run(sql`select count(*), sum(hashtext(locked::text)) from (
    ${removal.with()} select ${identity} from ${table.name} ${raw(ROW)}
    where ${removal.contains(table, ROW)} for update of ${raw(ROW)}) locked`)
  return String(rows[0])
}

/**
 * Locks the removal's rows in these tables, so that none changes and nothing new refers to one. The caller holds
 * the named rows. Parents go first, each in a statement of its own, which sees every child that slipped in.
 */
export async function lockRemoval(
  db: Database,
  removal: Removal,
  wanted: readonly RealTable[],
): Promise<void> {
  const { plan } = removal
  for (const { tables, inner, outer } of plan.components) {
    if (inner.length + outer.length === 0) continue
    const locked = tables.filter(
      (table) =>
        wanted.includes(table) && table.stored?.deletable !== false && !isMereLinks(plan, table),
    )
    // A pass can miss a latecomer in a cycle, and a row without a key whose address changed while it waited.
    const repeats = inner.length > 0 || !locked.every(hasKey)
    for (let before = ''; ;) {
      let found = ''
      for (const table of locked) found += `${await lockRows(db, removal, table)};`
      if (!repeats || found === before) break
      before = found
    }
  }
}

/** The tables under whose rows the database's cascade would take a latecomer unseen, and those above them. */
export function tablesExposedToLatecomers(plan: RemovalPlan): RealTable[] {
  const parents = plan.references
    .filter(({ rule, child }) => rule === 'cascade' && !isMereLinks(plan, child))
    .map(({ parent }) => parent)
  return [...tablesAbove(plan, parents)]
}
