import type { Call } from '../../access/call.js'
import { type DatabaseError, sqlState } from '../../database/database-errors.js'
import type { Counts } from '../../definition/basic-types.js'
import type { RestoreResult } from '../../definition/trash-service.js'
import type { Table } from '../../model/table.js'
import { searchFrom } from '../../sql/ancestors.js'
import { ROW } from '../../sql/row-alias.js'
import { FALSE, raw, sql, type Sql } from '../../sql/sql.js'
import { keyType } from '../../sql/walk/edges.js'
import { Closure, type RowIds } from '../closure.js'
import { hideDescendants } from '../hide.js'
import { holdAllWithAncestors } from '../moves.js'
import { selectValues } from '../select-values.js'
import { HIDING, unmeasured } from '../state.js'
import { addCounts, knownRows, type Tally, typeOf } from '../tally.js'
import { lateConflict, settleConflicts, type UniqueRule, uniqueRules } from './restore-conflicts.js'
import { canReturnIn, type Lifted, Returning } from './returning.js'
import { bringBack, type Outcome } from './reveal-statement.js'
import type { Revealing } from './revealing.js'

/** Holds rows that store no trash state through what is above them, and resolves to those that hide their children. */
async function holdHiding(call: Call, rows: RowIds): Promise<RowIds> {
  if (rows.size === 0) return rows
  await holdAllWithAncestors(call, rows)
  const given = [...rows].map(
    ([table, ids]) => [table, sql`select unnest(${ids}::text[])::${raw(keyType(table))}`] as const,
  )
  const hiding = searchFrom(call.db, 'above', new Map(given), HIDING)
  const lists = given.map(
    ([table]) => sql`to_json(array(select distinct id::text from (${hiding.ids(table)}) ids(id)))`,
  )
  const ids = await selectValues<string[]>(call.db, hiding.definitions, lists)
  const entries = given.map(([table], place) => [table, ids[place] as string[]] as const)
  return new Map(entries.filter(([, some]) => some.length > 0))
}

/** Whoever hid these parents meanwhile passed over our rows, which still looked hidden to them. */
async function hideAgain({ call, tally }: Revealing, suspects: RowIds): Promise<void> {
  const stored = [...suspects].filter(([table]) => table.trash)
  const derived = await holdHiding(call, new Map([...suspects].filter(([table]) => !table.trash)))
  const lost = new Map([...stored, ...derived])
  if (lost.size === 0) return
  await tally.takeBack(() => hideDescendants(Closure.ofAll(call.db, lost), tally, new Date()))
}

/** The part of the closure that bears on rows which can come back. */
function returnable(closure: Closure, lifted: Lifted): Promise<Closure> {
  return closure.toward((table) => canReturnIn(lifted, table)).narrowed()
}

async function revealIn(
  revealing: Revealing,
  returning: Returning,
  tables: readonly Table[],
  rules: readonly UniqueRule[] = [],
): Promise<Outcome['stillHidden']> {
  const outcome = await bringBack(revealing, returning, tables, rules).catch((error: unknown) => {
    const collided = ['23505', '23P01'].includes(sqlState(error))
    throw collided ? lateConflict(revealing.call, tables, error as DatabaseError) : error
  })
  if (outcome === 'conflict') return revealAfterConflicts(revealing, returning.closure, rules)
  if (outcome === 'trigger clash') {
    for (const component of returning.components) await revealIn(revealing, returning, component)
    return 'unlisted'
  }
  await hideAgain(revealing, outcome.lostParents)
  return outcome.stillHidden
}

async function revealAfterConflicts(
  revealing: Revealing,
  closure: Closure,
  rules: readonly UniqueRule[],
): Promise<Outcome['stillHidden']> {
  await settleConflicts(revealing, closure, rules)
  const returning = new Returning(revealing, closure)
  // The only root may have been left in the trash.
  return returning.tables.length > 0 ? revealIn(revealing, returning, returning.tables) : new Map()
}

/** Brings back the closure's rows that have no cause in one snapshot, and locks the rest. */
async function revealOnce(revealing: Revealing, whole: Closure): Promise<Outcome['stillHidden']> {
  const closure = await returnable(whole, revealing)
  if (!closure.tables.some((table) => canReturnIn(revealing, table))) return new Map()
  const returning = new Returning(revealing, closure)
  const rules = await uniqueRules(revealing.call, returning.tables)
  return revealIn(revealing, returning, returning.tables, rules)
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
  const closure = Closure.of(call.db, table, ids)
  const stillHidden = await revealOnce(revealing, closure)
  // Another transaction may have been lifting their other cause, and have left them hidden because of ours.
  // Both lock them, so the second to do so sees in a fresh snapshot what the first has done.
  if (stillHidden === 'unlisted') await revealOnce(revealing, closure)
  else if (stillHidden.size > 0) await revealOnce(revealing, Closure.ofAll(call.db, stillHidden))
  return revealing.skipped
}

/** What a restore of these rows, or an unban of these accounts, would bring back. */
export async function foreseeReturn(
  call: Call,
  table: Table,
  ids: readonly string[],
  cause: 'trash' | 'ban',
): Promise<Returning> {
  const root = table.base
  const lifted: Lifted =
    cause === 'trash'
      ? { root, restoring: new Set(ids) }
      : { root, restoring: new Set(), unbanning: ids }
  return new Returning(lifted, await returnable(Closure.of(call.db, table, ids), lifted))
}

/**
 * Counts those rows, the restored ones included, as far as the caller may know of them. It changes and locks nothing,
 * and does not look for unique values that are taken.
 */
export async function countReturning(
  call: Call,
  table: Table,
  ids: readonly string[],
  cause: 'trash' | 'ban' = 'trash',
): Promise<Counts> {
  const returning = await foreseeReturn(call, table, ids, cause)
  const selects = new Map<Table, Sql>()
  for (const each of returning.tables) {
    const known = await knownRows(call, each)
    if (known === FALSE) continue
    selects.set(
      each,
      sql`(select count(*) from ${call.db.table(each.meta)} ${raw(ROW)} where ${returning.includes(each)} and ${unmeasured(known)})`,
    )
  }
  const counts: Counts = {}
  const numbers = await returning.select<number>([...selects.values()])
  for (const [place, each] of [...selects.keys()].entries())
    addCounts(counts, { [typeOf(call, each)]: numbers[place] as number })
  return counts
}
