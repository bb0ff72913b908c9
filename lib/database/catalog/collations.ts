// PostgreSQL refuses ILIKE on a column whose collation is nondeterministic, as a case-blind one is.
import { tableOf } from '../../model/compile/compile-table.js'
import type { Column } from '../../model/table.js'
import { allMetadata } from '../../orm/versions.js'
import type { Database } from '../database.js'
import { sqlState } from '../database-errors.js'
import { expireCatalog, knownCatalog, loadCatalog } from './catalog.js'

/** The COLLATE clause that a pattern on the column needs. It is empty for most, whose own collation and indexes serve. */
export function collationForPatterns(db: Database, column: Column): string {
  const columns = knownCatalog(db)?.nondeterministicColumns
  if (!columns) return ' collate "default"'
  // A formula has no name, and may take its collation from any column of its table.
  const isAffected = columns.some(
    ({ table, name }) =>
      (name === column.name || column.name === '') &&
      allMetadata(db.em.getMetadata()).some(
        (meta) =>
          meta.tableName === table && tableOf(db.em, meta).columns.get(column.property) === column,
      ),
  )
  // Only ICU has such collations, so its root collation is there too.
  return isAffected ? ' collate "und-x-icu"' : ''
}

/**
 * Reads the catalog again after an error that a changed collation would cause. True when a statement is worth writing
 * afresh. A transaction has failed by then, so there only later requests profit.
 */
export async function learnsCollations(db: Database, error: unknown): Promise<boolean> {
  if (sqlState(error) !== '0A000') return false
  expireCatalog(db)
  if (db.em.isInTransaction()) {
    // Waiting for a second connection while this one is held could block a full pool.
    loadCatalog(db.apart()).catch(() => undefined)
    return false
  }
  await loadCatalog(db)
  return true
}
