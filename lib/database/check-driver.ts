import { DefinitionError } from '../definition/definition-error.js'
import { sql } from '../sql/sql.js'
import { isOutOfReach } from './database-errors.js'
import type { Database } from './database.js'

/** Stops start-up if the ORM's statements get through and ours do not, since they are written for the pg driver. */
export async function checkDriver(db: Database): Promise<void> {
  let reason = 'its rows come back in another form'
  try {
    const [row] = (await db.run(sql`select ${'ready'}::text`)).rows
    if (Array.isArray(row) && row[0] === 'ready') return
  } catch (error) {
    if (isOutOfReach(error)) throw error
    // If this fails too, the fault is not the driver's.
    await db.em.getConnection('write').execute('select 1')
    reason = String(error)
  }
  throw new DefinitionError(
    "The ORM's driverOptions",
    `the plugin's statements need the pg driver, and do not get through this one (${reason}). Use MikroORM's own dialect, or Kysely's PostgresDialect with a pg Pool. A wrapper around it must pass each query on as it is.`,
  )
}
