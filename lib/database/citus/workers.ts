// What does not pass between the coordinator and its workers by itself.
import { raw } from '../../sql/sql.js'
import type { Catalog } from '../catalog/catalog.js'
import type { DatabaseError } from '../database-errors.js'
import type { Database } from '../database.js'

/**
 * Gives the workers a transaction's `lock_timeout`, and keeps JIT compilation off there.
 * Citus passes on SET LOCAL when it is asked to, and `set_config` never.
 */
export async function limitWorkers(db: Database, lockTimeout: number): Promise<void> {
  const milliseconds = lockTimeout < 2 ** 31 ? Math.ceil(lockTimeout) : 0
  const settings = [
    "citus.propagate_set_commands = 'local'",
    `lock_timeout = ${milliseconds}`,
    'jit = off',
  ]
  for (const setting of settings) await db.run(raw(`set local ${setting}`))
}

/** Citus raises a worker's error anew, with its code and texts but none of its other fields. */
export function isFromWorker(error: unknown): error is DatabaseError {
  return (error as { routine?: string } | undefined)?.routine === 'ReportResultError'
}

/** Which index or constraint refused. A worker's message quotes its name, with the number of the shard after it. */
export function withConstraint(error: DatabaseError, catalog: Catalog | undefined): DatabaseError {
  if (!catalog || !isFromWorker(error)) return error
  const names = [...error.message.matchAll(/"([^"]+)_\d+"/g)].map(([, name]) => name)
  const known = [...catalog.indexes, ...catalog.constraints].find(({ name }) =>
    names.includes(name),
  )
  if (!known) return error
  return Object.assign(error, { constraint: known.name, schema: known.schema, table: known.table })
}
