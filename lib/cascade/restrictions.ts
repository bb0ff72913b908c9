// Relations that restrict a trash: no row outside the trash refers along one to a row inside it.
// A ban is no trash, so it is never refused, and the rows that it hides still count.
import type { Call } from '../access/call.js'
import { resourcesOf } from '../access/visibility.js'
import { type RowsWhere, visibleAmong } from '../access/visible-among.js'
import type { Database } from '../database/database.js'
import { cascadeGraph, type Edge } from '../model/cascade-graph.js'
import type { Table } from '../model/table.js'
import type { ErrorObject } from '../protocol/documents.js'
import { problem, throwAny } from '../protocol/errors.js'
import { type Matches, searchFrom } from '../sql/ancestors.js'
import { isHidden } from '../sql/joins.js'
import { keyOrder } from '../sql/keys.js'
import { ROW } from '../sql/row-alias.js'
import { and, join, or, raw, sql, type Sql, TRUE, unionAll } from '../sql/sql.js'
import { isParentOf, parentKey, pointsInto } from '../sql/walk/edges.js'
import type { Closure } from './closure.js'
import { isAmong, isInherited, isTrashedItself, unmeasured } from './state.js'
import { typeOf } from './tally.js'

/** Whether an error may name rows. A flush inside a request works past the scopes of the caller who gets its errors. */
export type Naming = 'visible rows' | 'no rows'

/** Says of some rows whether they, or something that they cascade from, were trashed in their own right. */
class TrashedRows {
  private readonly matches: Matches

  /** `asked` has conditions on the row under `ROW`. They pick the rows that `includes` may be asked about. */
  constructor(db: Database, asked: readonly RowsWhere[]) {
    const selects = new Map<Table, Sql[]>()
    for (const { table, where } of asked) {
      if (cascadeGraph(db.em).into(table).length === 0) continue
      const inherits = table.trash ? unmeasured(isInherited(table, ROW)) : TRUE
      const select = idsWhere(db, table, and([where, inherits]))
      selects.set(table, [...(selects.get(table) ?? []), select])
    }
    const ids = new Map([...selects].map(([table, each]) => [table, unionAll(each)]))
    this.matches = searchFrom(db, 'above', ids, { test: isTrashedItself, passes: () => true })
  }

  get definitions(): Sql[] {
    return this.matches.definitions
  }

  includes(table: Table, alias: string): Sql {
    const hidden = table.trash ? isHidden(table, alias) : TRUE
    const found = this.matches.hasAncestor(table, alias)
    return unmeasured(and([hidden, or([isTrashedItself(table, alias), found])]))
  }
}

function idsWhere(db: Database, table: Table, where: Sql): Sql {
  return sql`select ${raw(table.key.at(ROW))} from ${db.table(table.meta)} ${raw(ROW)} where ${where}`
}

/** How an error names some rows. */
interface Names {
  definitions: Sql[]
  /** The id of the row under the alias as text, or null if the caller may not know of it. */
  of(table: Table, alias: string): Sql
}

async function namesFor(call: Call, rows: readonly RowsWhere[], naming: Naming): Promise<Names> {
  const mayName = (table: Table): boolean =>
    naming === 'visible rows' && (call.trusted || resourcesOf(call, table).length > 0)
  const named = rows.filter(({ table }) => mayName(table))
  const { definitions, includes } = await visibleAmong(call, 'unseen', named)
  return {
    definitions,
    of: (table, alias) =>
      mayName(table)
        ? sql`case when ${includes(table, alias)} then (${raw(table.key.at(alias))})::text end`
        : raw('null::text'),
  }
}

function restrictionsAt(closure: Closure, end: 'parent' | 'child'): Edge[] {
  return cascadeGraph(closure.db.em).restrictions.filter((edge) => closure.has(edge[end]))
}

/** The part of the closure that bears on the restrictions with that end in it. */
function restrictedPart(closure: Closure, end: 'parent' | 'child'): Promise<Closure> {
  const ends = new Set(restrictionsAt(closure, end).flatMap((edge) => [edge[end], edge.child]))
  return closure.toward((table) => ends.has(table)).narrowed()
}

interface Targets {
  table: Table
  ids: Sql
  strength: 'share' | 'no key update'
}

async function lockTargets(closure: Closure, targets: readonly Targets[]): Promise<void> {
  const { db } = closure
  const counts = targets.map(
    ({ table, ids, strength }) => sql`(select count(*) from (
      select from ${db.table(table.meta)} ${raw(ROW)} where ${isAmong(table, ROW, ids)}
      order by ${keyOrder(table.key, ROW)} for ${raw(strength)} of ${raw(ROW)}) locked)`,
  )
  if (counts.length > 0)
    await closure.rows(sql`${closure.with()} select array[${join(counts, ', ')}]`)
}

/** The rows that refer to the closure along the edge, and are not in it themselves. */
function refersFromOutside(closure: Closure, edge: Edge): Sql {
  const { parent, child } = edge
  const refers = pointsInto(edge, ROW, closure.ids(parent))
  if (!closure.has(child)) return refers
  return isAmong(
    child,
    ROW,
    sql`${idsWhere(closure.db, child, refers)} except ${closure.ids(child)}`,
  )
}

async function findIn(call: Call, closure: Closure, naming: Naming): Promise<ErrorObject[]> {
  const { db } = call
  const edges = restrictionsAt(closure, 'parent')
  if (edges.length === 0) return []
  const referring = edges.map((edge) => ({
    table: edge.child,
    where: refersFromOutside(closure, edge),
  }))
  const trashed = new TrashedRows(db, referring)
  const names = await namesFor(call, referring, naming)
  const lists: Sql[] = []
  for (const { table, where } of referring) {
    // OFFSET 0 has the rows found before each is asked about its state.
    lists.push(sql`to_json(array(select id from (
        select ${names.of(table, ROW)} as id
        from (select * from ${db.table(table.meta)} ${raw(ROW)} where ${where} offset 0) ${raw(ROW)}
        where not ${trashed.includes(table, ROW)} limit 1000
      ) found order by length(id), id limit 10))`)
  }
  const found = await closure.select<(string | null)[]>(lists, [
    ...trashed.definitions,
    ...names.definitions,
  ])
  return edges.flatMap(({ parent, child }, place) => {
    const rows = found[place] ?? []
    if (rows.length === 0) return []
    const [type, ids] = [typeOf(call, child), rows.filter((id) => id !== null)]
    const such = ids.length > 0 ? `, such as ${ids.join(', ')},` : ''
    const detail = `Rows of ${type}${such} still refer to ${typeOf(call, parent)} that would be trashed. Trash, delete or change them first.`
    return problem('still-referenced', detail, undefined, { type, ids })
  })
}

/** An error for each relation along which rows that would stay outside the trash refer to the closure. */
export async function findRestricting(call: Call, closure: Closure): Promise<ErrorObject[]> {
  return findIn(call, await restrictedPart(closure, 'parent'), 'visible rows')
}

/**
 * Refuses the trash of a closure that is still referred to. Whoever adds a reference holds its target, so the
 * look after the lock sees every one. The cascade alone has not locked the targets that were hidden before.
 */
export async function refuseRestrictedTrash(
  call: Call,
  whole: Closure,
  naming: Naming = 'visible rows',
): Promise<void> {
  const closure = await restrictedPart(whole, 'parent')
  const tables = new Set(restrictionsAt(closure, 'parent').map(({ parent }) => parent))
  await lockTargets(
    closure,
    [...tables].map((table) => ({ table, ids: closure.ids(table), strength: 'no key update' })),
  )
  throwAny(await findIn(call, closure, naming))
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
  whole: Closure,
  naming: Naming = 'visible rows',
): Promise<void> {
  const { db } = call
  const closure = await restrictedPart(whole, 'child')
  const edges = restrictionsAt(closure, 'child')
  if (edges.length === 0) return
  const targetsOf = (edge: Edge): Sql =>
    sql`select ${parentKey(edge, ROW)} from ${db.table(edge.child.meta)} ${raw(ROW)} where ${closure.contains(edge.child, ROW)}`
  // Two restores that each lift one cause of a row take turns on that row; on its target, if it has no state.
  await lockTargets(
    closure,
    edges.map((edge) => ({
      table: edge.parent,
      ids: targetsOf(edge),
      strength: edge.child.trash ? 'share' : 'no key update',
    })),
  )
  const ends = edges.flatMap((edge) => [
    { table: edge.parent, where: isAmong(edge.parent, ROW, targetsOf(edge)) },
    { table: edge.child, where: closure.contains(edge.child, ROW) },
  ])
  const trashed = new TrashedRows(db, ends)
  const names = await namesFor(call, ends, naming)
  const lists: Sql[] = []
  for (const edge of edges) {
    const { parent, child } = edge
    lists.push(sql`to_json(array(
      select json_build_array(${names.of(child, ROW)}, ${names.of(parent, 'p')})
      from ${db.table(child.meta)} ${raw(ROW)} join ${db.table(parent.meta)} p on ${isParentOf(edge, 'p', ROW)}
      where ${closure.contains(child, ROW)} and case when ${trashed.includes(parent, 'p')} then not ${trashed.includes(child, ROW)} end
      order by ${keyOrder(child.key, ROW)} limit 100))`)
  }
  const found = await closure.select<unknown[][]>(lists, [
    ...trashed.definitions,
    ...names.definitions,
  ])
  for (const [place, edge] of edges.entries())
    throwAny((found[place] ?? []).map((row) => blockedByTarget(call, edge, row)))
}
