import type { Call } from '../../access/call.js'
import { type DatabaseError, sqlState } from '../../database/database-errors.js'
import type { RestoreResult } from '../../definition/context.js'
import type { Component } from '../../model/cascade-graph.js'
import type { Table } from '../../model/table.js'
import { ROW } from '../../sql/row-alias.js'
import { raw, sql } from '../../sql/sql.js'
import { hasIds } from '../../sql/keys.js'
import { Closure } from '../closure.js'
import { hideDescendants } from '../hide.js'
import { holdWithAncestors } from '../moves.js'
import { lateConflict, settleConflicts } from './restore-conflicts.js'
import { bringBack, type Leftovers } from './reveal-statement.js'
import { type Revealing, type Walk, walkFrom } from './revealable.js'
import { hidesChildren, unmeasured } from '../state.js'
import type { Tally } from '../tally.js'

/** Holds rows that store no trash state through what is above them, and resolves to those that hide their children. */
async function holdHiding(call: Call, table: Table, ids: readonly string[]): Promise<string[]> {
  const { db } = call
  await holdWithAncestors(call, table, ids)
  const { rows } =
    await db.run(sql`select (${raw(table.key.at(ROW))})::text from ${db.table(table.meta)} ${raw(ROW)}
    where ${hasIds(table.key, ROW, ids)} and ${unmeasured(hidesChildren(db, table, ROW))}`)
  return rows.map(([id]) => id as string)
}

/** Brings back the component's rows that have no cause in one snapshot, and locks the rest. */
async function revealOnce(
  revealing: Revealing,
  walk: Walk,
  component: Component,
): Promise<Leftovers> {
  const { call, tally, restoring } = revealing
  // Without a root to restore, a row can return only if something can hide it by inheritance.
  const tables = component.tables.filter(({ trash }) => trash?.marker || (trash && restoring.size))
  if (tables.length === 0) return new Map()
  for (const table of tables) await settleConflicts(revealing, walk, component, table)
  const { leftovers, lostParents } = await bringBack(revealing, walk, component, tables).catch(
    (error: unknown) => {
      const collided = ['23505', '23P01'].includes(sqlState(error))
      throw collided ? lateConflict(call, component, error as DatabaseError) : error
    },
  )
  // Whoever hid these parents meanwhile passed over our rows, which still looked hidden to them.
  for (const [table, suspects] of lostParents) {
    const ids = table.trash ? suspects : await holdHiding(call, table, suspects)
    if (ids.length === 0) continue
    await tally.takeBack(() => hideDescendants(Closure.of(call.db, table, ids), tally, new Date()))
  }
  return leftovers
}

/**
 * Brings back every row at or below the roots that no cause hides any more. `restoring` are the roots to take
 * out of the trash; it loses those that are left there. The caller has locked the roots; no other lock is needed.
 */
export async function reveal(
  call: Call,
  table: Table,
  ids: readonly string[],
  tally: Tally,
  options: Pick<Revealing, 'restoring' | 'skipConflicts' | 'left'>,
): Promise<RestoreResult['skipped']> {
  const revealing: Revealing = { call, tally, root: table.base, skipped: [], ...options }
  const walk = walkFrom(call, new Map([[table.base, ids]]))
  for (const component of walk.closure.components) {
    const leftovers = await revealOnce(revealing, walk, component)
    // Another transaction may have been lifting their other cause, and have left them hidden because of ours.
    // Both lock them, so the second to do so sees in a fresh snapshot what the first has done.
    if (leftovers === 'many') await revealOnce(revealing, walk, component)
    else if (leftovers.size > 0) {
      const shorter = walkFrom(call, leftovers)
      await revealOnce(revealing, shorter, shorter.closure.components[0] as Component)
    }
  }
  return revealing.skipped
}
