// Rows that cannot come back, because a live row has taken their unique value.
import type { Call } from '../../access/call.js'
import {
  expireCatalog,
  type Index,
  knownCatalog,
  loadCatalog,
} from '../../database/catalog/catalog.js'
import type { DatabaseError } from '../../database/database-errors.js'
import { LostRace } from '../../transactions/transaction.js'
import type { Table } from '../../model/table.js'
import type { ErrorObject } from '../../protocol/documents.js'
import { JsonApiError, problem, throwAny } from '../../protocol/errors.js'
import { ROW } from '../../sql/row-alias.js'
import { FALSE, isIn, raw, sql, type Sql } from '../../sql/sql.js'
import { amongIds, equalsId } from '../../sql/keys.js'
import type { Closure } from '../closure.js'
import { Returning } from './returning.js'
import type { Revealing } from './revealing.js'
import { assignState, isInherited, unmeasured } from '../state.js'
import { knownRows, typeOf } from '../tally.js'
import { collidingRows, liveUniqueIndexes, namesIn } from './uniqueness.js'
import { changingStep } from '../../database/citus/returning.js'
import { citusTableOf } from '../../database/citus/tables.js'

const MAX_LISTED = 1000
const MAX_CONFLICTS = 100
const CHANGE_ONE = 'Change one of the two first.'

/** `id` is null for a row that the caller may not know of. */
function conflict(type: string, id: string | null, fields: string[], remedy: string): ErrorObject {
  const detail = `${id === null ? `One of the ${type}` : `${type} ${id}`} cannot be restored: a live row has the same ${fields.join(' and ')}. ${remedy}`
  return problem('restore-conflict', detail, undefined, { type, id, fields })
}

export interface UniqueRule {
  table: Table
  index: Index
}

/** Refuses the rows that would break the rule, or leaves them in the trash in their own right. */
async function settleRule(
  revealing: Revealing,
  returning: Returning,
  { table, index }: UniqueRule,
): Promise<void> {
  const { call, root, restoring, skipped } = revealing
  const colliding = sql`colliding(id) as (${collidingRows(call.db, table, index, returning.includes(table))})`
  const isRoot = table === root ? isIn('colliding.id', [...restoring]) : FALSE
  const order = sql`(${isRoot})::int desc, colliding.id`
  const isLeft = sql`${amongIds(table.key, ROW, raw('select id from colliding'))} and ${unmeasured(isInherited(table, ROW))}`
  const leave = changingStep(
    citusTableOf(call.em, table.meta),
    call.db.update(table.meta, assignState(table, 'trashed', new Date()), isLeft),
    { name: 'kept', columns: raw(`${table.key.at(ROW)} as id`) },
  )
  const leaves = Boolean(revealing.skipConflicts && table.trash?.marker)
  // The first row alone carries the list.
  const leftIds = leaves
    ? sql`case when row_number() over (order by ${order}) = 1 then to_json(array(select id::text from kept order by kept.id)) end`
    : raw('null')
  const limit = revealing.skipConflicts ? MAX_LISTED + restoring.size : MAX_CONFLICTS
  const { rows } = await call.db.run(sql`${returning.with(colliding, ...(leaves ? [leave] : []))}
      select colliding.id::text, ${await knownRows(call, table)}, ${leftIds}
      from colliding join ${call.db.table(table.meta)} ${raw(ROW)} on ${equalsId(table.key, ROW, raw('colliding.id'))}
      order by ${order} limit ${limit}`)
  const [type, fields] = [typeOf(call, table), namesIn(call, table, index)]
  if (!revealing.skipConflicts) {
    const remedy =
      revealing.skipConflicts === false
        ? 'Send a new value, or set meta.skipConflicts to leave it in the trash.'
        : CHANGE_ONE
    throwAny(
      [...new Set(rows.map(([id, known]) => (known ? (id as string) : null)))].map((id) =>
        conflict(type, id, fields, remedy),
      ),
    )
  }
  const ids = (rows[0]?.[2] ?? []) as string[]
  if (ids.length > 0) revealing.left?.push({ table, ids, fields })
  if (table === root) for (const [id] of rows) restoring.delete(id as string)
  skipped.push(
    ...rows
      .filter(([, known]) => known)
      .slice(0, MAX_LISTED - skipped.length)
      .map(([id]) => ({ type, id: id as string, fields })),
  )
}

/** The unique indexes that rows of these tables can break by returning. */
export async function uniqueRules({ db }: Call, tables: readonly Table[]): Promise<UniqueRule[]> {
  const catalog = await loadCatalog(db)
  return tables.flatMap((table) =>
    liveUniqueIndexes(db, catalog, table).map((index) => ({ table, index })),
  )
}

/** A returning row would break the rule. */
export function wouldBreak(returning: Returning, { table, index }: UniqueRule): Sql {
  return sql`exists (${collidingRows(returning.closure.db, table, index, returning.includes(table))})`
}

/** The place of the first rule that a returning row would break, or -1. One statement asks about them all. */
async function firstBroken(returning: Returning, rules: readonly UniqueRule[]): Promise<number> {
  const tests = rules.map((rule) => wouldBreak(returning, rule))
  return (await returning.select<boolean>(tests)).indexOf(true)
}

/** Deals with the rows whose unique value is taken. Parents go first, since a row that is left hides those below it. */
export async function settleConflicts(
  revealing: Revealing,
  closure: Closure,
  all: readonly UniqueRule[],
): Promise<void> {
  let rules = all
  while (rules.length > 0) {
    const ruled = new Set(rules.map(({ table }) => table))
    const returning = new Returning(
      revealing,
      closure.toward((table) => ruled.has(table)),
    )
    const place = rules.length === 1 ? 0 : await firstBroken(returning, rules)
    if (place < 0) return
    await settleRule(revealing, returning, rules[place] as UniqueRule)
    rules = rules.slice(place + 1)
  }
}

/** A fresh attempt can name the row, unless the constraint is of a kind that cannot be judged beforehand. */
export function lateConflict(call: Call, tables: readonly Table[], error: DatabaseError): Error {
  const table = tables.find(({ meta }) => meta.tableName === error.table) ?? (tables[0] as Table)
  const catalog = knownCatalog(call.db)
  const index = catalog?.indexes.find(
    ({ name, table: on }) => name === error.constraint && on === error.table,
  )
  if (catalog && index && !liveUniqueIndexes(call.db, catalog, table).includes(index)) {
    return new JsonApiError(
      conflict(typeOf(call, table), null, namesIn(call, table, index), CHANGE_ONE),
    )
  }
  if (!index) expireCatalog(call.db)
  return new LostRace('A unique value was taken during a restore.', { cause: error })
}
