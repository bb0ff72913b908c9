// Relations that restrict a trash: no row outside the trash refers along one to a row inside it.
// A ban is no trash, so it is never refused, and the rows that it hides still count.
import type { Call } from '../access/call.js'
import { resourcesOf, visibleInTable } from '../access/visibility.js'
import type { Database } from '../database/database.js'
import { cascadeGraph, type Edge } from '../model/cascade-graph.js'
import type { Table } from '../model/table.js'
import type { ErrorObject } from '../protocol/documents.js'
import { problem, throwAny } from '../protocol/errors.js'
import { hasAncestor } from '../sql/ancestors.js'
import { isHidden } from '../sql/joins.js'
import { ROW } from '../sql/row-alias.js'
import { and, or, raw, sql, type Sql, TRUE } from '../sql/sql.js'
import { keyOrder } from '../sql/keys.js'
import { type Closure, isParentOf, parentKey, pointsInto } from './closure.js'
import { isAmong, isTrashedItself, unmeasured } from './state.js'
import { typeOf } from './tally.js'

/** Whether an error may name rows. A flush inside a request works past the scopes of the caller who gets its errors. */
export type Naming = 'visible rows' | 'no rows'

/** The row, or something that it cascades from, was trashed in its own right. */
function isInTrash(db: Database, table: Table, alias: string): Sql {
  const byCascade = hasAncestor(db, table, alias, { test: isTrashedItself, passes: () => true })
  const hidden = table.trash ? isHidden(table, alias) : TRUE
  return unmeasured(and([hidden, or([isTrashedItself(table, alias), byCascade])]))
}

/** The row's id as text, or null if the caller may not know of it. */
async function shownId(call: Call, table: Table, alias: string, naming: Naming): Promise<Sql> {
  if (naming === 'no rows' || (!call.trusted && resourcesOf(call, table).length === 0))
    return raw('null::text')
  const seen = (await visibleInTable(call, table, 'with'))(alias)
  return sql`case when ${seen} then (${raw(table.key.at(alias))})::text end`
}

function restrictionsAt(closure: Closure, end: 'parent' | 'child'): Edge[] {
  return cascadeGraph(closure.db.em).restrictions.filter((edge) =>
    closure.tables.includes(edge[end]),
  )
}

async function lockTargets(
  closure: Closure,
  table: Table,
  ids: Sql,
  strength: 'share' | 'no key update',
): Promise<void> {
  const { db } = closure
  await db.run(sql`${closure.with()} select count(*) from (
    select from ${db.table(table.meta)} ${raw(ROW)} where ${isAmong(table, ROW, ids)}
    order by ${keyOrder(table.key, ROW)} for ${raw(strength)} of ${raw(ROW)}) locked`)
}

/** An error for each relation along which rows that would stay outside the trash refer to the closure. */
export async function findRestricting(
  call: Call,
  closure: Closure,
  naming: Naming = 'visible rows',
): Promise<ErrorObject[]> {
  const { db } = call
  const errors: ErrorObject[] = []
  for (const edge of restrictionsAt(closure, 'parent')) {
    const { parent, child } = edge
    const rowsOf = (where: Sql): Sql =>
      sql`select ${raw(child.key.at(ROW))} from ${db.table(child.meta)} ${raw(ROW)} where ${where}`
    const referring = pointsInto(edge, ROW, closure.ids(parent))
    const staying = closure.tables.includes(child)
      ? isAmong(child, ROW, sql`${rowsOf(referring)} except ${closure.ids(child)}`)
      : referring
    // OFFSET 0 has the rows found before each is asked about its state.
    const { rows } = await db.run(sql`${closure.with()} select id from (
        select ${await shownId(call, child, ROW, naming)} as id
        from (select * from ${db.table(child.meta)} ${raw(ROW)} where ${staying} offset 0) ${raw(ROW)}
        where not ${isInTrash(db, child, ROW)} limit 1000
      ) found order by length(id), id limit 10`)
    if (rows.length === 0) continue
    const [type, ids] = [typeOf(call, child), rows.flatMap(([id]) => (id as string | null) ?? [])]
    const such = ids.length > 0 ? `, such as ${ids.join(', ')},` : ''
    const detail = `Rows of ${type}${such} still refer to ${typeOf(call, parent)} that would be trashed. Trash, delete or change them first.`
    errors.push(problem('still-referenced', detail, undefined, { type, ids }))
  }
  return errors
}

/**
 * Refuses the trash of a closure that is still referred to. Whoever adds a reference holds its target, so the
 * look after the lock sees every one. The cascade alone has not locked the targets that were hidden before.
 */
export async function refuseRestrictedTrash(
  call: Call,
  closure: Closure,
  naming?: Naming,
): Promise<void> {
  for (const table of new Set(restrictionsAt(closure, 'parent').map(({ parent }) => parent)))
    await lockTargets(closure, table, closure.ids(table), 'no key update')
  throwAny(await findRestricting(call, closure, naming))
}

function blockedByTarget(
  call: Call,
  { child, parent }: Edge,
  [id, targetId]: unknown[],
): ErrorObject {
  const [type, targetType] = [typeOf(call, child), typeOf(call, parent)]
  const row = id === null ? `One of the ${type}` : `${type} ${id as string}`
  const target =
    targetId === null ? `one of the ${targetType}` : `${targetType} ${targetId as string}`
  const detail = `${row} cannot be restored while ${target}, to which it refers, is trashed. Restore that first.`
  const blockedBy = { type: targetType, id: targetId, cause: 'trashed' }
  return problem('restore-blocked', detail, undefined, { type, id, blockedBy })
}

/** Refuses the return of a closure, once it is written, if one of its rows refers to a row that stays in the trash. */
export async function refuseRestrictedReturn(
  call: Call,
  closure: Closure,
  naming: Naming = 'visible rows',
): Promise<void> {
  const { db } = call
  for (const edge of restrictionsAt(closure, 'child')) {
    const { parent, child } = edge
    const from = sql`${db.table(child.meta)} ${raw(ROW)}`
    const targets = sql`select ${parentKey(edge, ROW)} from ${from} where ${closure.contains(child, ROW)}`
    // Two restores that each lift one cause of a row take turns on that row; on its target, if it has no state.
    await lockTargets(closure, parent, targets, child.trash ? 'share' : 'no key update')
    const { rows } = await db.run(sql`${closure.with()}
      select ${await shownId(call, child, ROW, naming)}, ${await shownId(call, parent, 'p', naming)}
      from ${from} join ${db.table(parent.meta)} p on ${isParentOf(edge, 'p', ROW)}
      where ${closure.contains(child, ROW)} and case when ${isInTrash(db, parent, 'p')} then not ${isInTrash(db, child, ROW)} end
      order by ${keyOrder(child.key, ROW)} limit 100`)
    throwAny(rows.map((row) => blockedByTarget(call, edge, row)))
  }
}
