import type { Call } from '../access/call.js'
import { ROW } from '../sql/row-alias.js'
import { and, raw, sql, type Sql } from '../sql/sql.js'
import { isLive } from '../sql/joins.js'
import { resourcesOf, visibleInTable } from '../access/visibility.js'
import type { Counts } from '../definition/basic-types.js'
import type { DeletePreview } from '../definition/trash-service.js'
import type { Table } from '../model/table.js'
import type { ErrorObject } from '../protocol/documents.js'
import type { Root } from '../log/journal.js'
import { Closure } from '../cascade/closure.js'
import { findRestricting } from '../cascade/restrictions.js'
import { stateOf, unmeasured } from '../cascade/state.js'
import { addCounts, typeOf } from '../cascade/tally.js'
import { countRemoval } from './decision/counting.js'
import { allObstacles, findObstacles } from './decision/obstacles.js'
import { Removal } from './decision/removal.js'
import { findSideEffects } from './decision/side-effects.js'

function asBlockers(errors: readonly ErrorObject[]): DeletePreview['blockedBy'] {
  return errors.map(({ code = '', detail = '', meta }) => ({ code, detail, ...meta }))
}

/** The live rows that a trash would hide, as far as the caller may see them. */
async function countLive(call: Call, whole: Closure): Promise<Counts> {
  const closure = await whole.toward(({ trash }) => trash !== undefined).narrowed()
  const tables = closure.tables.filter(
    (table) => table.trash && (call.trusted || resourcesOf(call, table).length > 0),
  )
  const selects: Sql[] = []
  for (const table of tables) {
    const seen = call.trusted ? [] : [(await visibleInTable(call, table, 'with'))(ROW)]
    const where = and([
      closure.contains(table, ROW),
      unmeasured(and([isLive(table, ROW), ...seen])),
    ])
    selects.push(
      sql`(select count(*) from ${call.db.table(table.meta)} ${raw(ROW)} where ${where})`,
    )
  }
  const numbers = await closure.select<number>(selects)
  const counts: Counts = {}
  for (const [index, table] of tables.entries())
    addCounts(counts, { [typeOf(call, table)]: numbers[index] as number })
  return counts
}

/** What a trash would change, and what would refuse it. */
export async function previewTrash(
  call: Call,
  table: Table,
  roots: readonly Root[],
): Promise<DeletePreview> {
  const closureOf = (some: readonly Root[]): Closure =>
    Closure.of(
      call.db,
      table,
      some.map(({ id }) => id),
    )
  const counts = await countLive(call, closureOf(roots))
  const changing = roots.filter(({ record }) => stateOf(table, record) !== 'trashed')
  const errors = await findRestricting(call, closureOf(changing))
  return errors.length === 0 ? { counts } : { counts, trashBlockedBy: asBlockers(errors) }
}

/** What a force delete would take, what else it would change, and what would refuse it. */
export async function previewRemoval(
  call: Call,
  table: Table,
  ids: readonly string[],
): Promise<Omit<DeletePreview, 'counts'>> {
  const removal = await (await Removal.of(call.db, table, ids)).narrowed(call.db)
  const forceDeleteCounts = await countRemoval(call, removal)
  const errors = await findObstacles(call, removal, await allObstacles(call, removal))
  const effects = await findSideEffects(call, removal)
  return {
    forceDeleteCounts,
    ...(effects.length > 0 && { forceDeleteEffects: effects }),
    ...(errors.length > 0 && { blockedBy: asBlockers(errors) }),
  }
}
