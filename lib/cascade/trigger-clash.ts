// PostgreSQL refuses a statement that changes a row which one of its own BEFORE triggers has changed already. So where
// a parent's trigger writes to its children, a cascade cannot change both tables at once.
import { knownCatalog } from '../database/catalog/catalog.js'
import { sqlState } from '../database/database-errors.js'
import type { Database } from '../database/database.js'
import type { Table } from '../model/table.js'
import { raw } from '../sql/sql.js'

const TRIGGERED_DATA_CHANGE = '27000'

function mayClash(db: Database, tables: readonly Table[]): boolean {
  const names = new Set(tables.map(({ meta }) => meta.tableName))
  const stored = knownCatalog(db)?.storedTables ?? []
  return stored.some(
    ({ table, parent, triggersBeforeUpdate }) =>
      triggersBeforeUpdate && (names.has(table) || (parent && names.has(parent.table))),
  )
}

/** Runs a statement that updates these tables. Resolves to undefined, with nothing changed, if they must go one by one. */
export async function unlessTriggersClash<T>(
  db: Database,
  tables: readonly Table[],
  statement: () => Promise<T>,
): Promise<T | undefined> {
  if (tables.length < 2 || !mayClash(db, tables)) return statement()
  const savepoint = async (command: string): Promise<void> => {
    if (db.em.isInTransaction()) await db.run(raw(`${command} jsonapi_cascade`))
  }
  await savepoint('savepoint')
  const result = await statement().catch(async (error: unknown) => {
    if (sqlState(error) !== TRIGGERED_DATA_CHANGE) throw error
    await savepoint('rollback to')
    return undefined
  })
  await savepoint('release')
  return result
}
