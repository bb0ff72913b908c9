// The one statement that brings back a closure's rows, and then takes the locks that make it safe.
import type { Database } from '../../database/database.js'
import { cascadeGraph, type Edge } from '../../model/cascade-graph.js'
import type { Table } from '../../model/table.js'
import { forEachKey } from '../../sql/planner-hints.js'
import { ROW } from '../../sql/row-alias.js'
import { and, or, raw, sql, type Sql, TRUE, unionAll } from '../../sql/sql.js'
import type { RowIds } from '../closure.js'
import { turnIfBusy } from '../queues.js'
import { assignState, HIDING, isBanned } from '../state.js'
import { unlessTriggersClash } from '../trigger-clash.js'
import { parentColumns, parentKeys, type Returning } from './returning.js'
import { type UniqueRule, wouldBreak } from './restore-conflicts.js'
import type { Revealing } from './revealing.js'
import type { Counted } from '../tally.js'

const MAX_STILL_HIDDEN_LISTED = 1000
/** So few rows are gone through again by the prepared statement in less time than another one takes to plan. */
const FEW_ROWS = 200
const IS_CLEAR = raw('(table "unique:clear")')

export interface Outcome {
  /** The rows that stay hidden by inheritance, which are locked. They may be `unlisted` if there are any. */
  stillHidden: RowIds | 'unlisted'
  /**
   * Parents that were live in the statement's snapshot, and hide their children by the time they are locked.
   * In a follower that is all of them, since only the rows above can tell.
   */
  lostParents: RowIds
}

/** In key order, so that two transactions that want the same rows queue up instead of deadlocking. */
function lockAmong(db: Database, table: Table, ids: Sql, columns: Sql, strength: string): Sql {
  const rows = sql`select ${columns} from ${db.table(table.meta)} ${raw(ROW)}`
  return forEachKey(
    table,
    ROW,
    ids,
    (isRow) => sql`${rows} where ${isRow} for ${raw(strength)} of ${raw(ROW)}`,
  )
}

/** Locks the rows, and gives as JSON their ids, or one more of them than are listed. Null if there are none. */
function lockAndList(db: Database, table: Table, ids: Sql): Sql {
  const locked = lockAmong(db, table, ids, raw(`${table.key.at(ROW)} as id`), 'no key update')
  return sql`(select to_json((array_agg(id::text))[1:${raw(String(MAX_STILL_HIDDEN_LISTED + 1))}]) from (${locked}) locked)`
}

/**
 * Holds those parents of the returned rows that are in one table, and gives as JSON the ids of any that hide their
 * children after all. The lock comes after the updates, so that an edit of a parent waits for the commit alone.
 */
function holdParents(
  { closure }: Returning,
  returned: ReadonlyMap<Table, Sql>,
  parent: Table,
  edges: readonly Edge[],
  turn: Sql,
): Sql {
  const { db } = closure
  const keys = parentKeys(db, edges, (child) => returned.get(child) as Sql)
  const own = returned.has(parent) ? sql`select id from ${returned.get(parent)}` : undefined
  const hides = cascadeGraph(db.em).isFollower(parent) ? TRUE : HIDING.test(parent, ROW)
  const columns = sql`${raw(parent.key.at(ROW))} as id, ${hides} as hides, ${turn} as turn`
  const held = lockAmong(db, parent, own ? sql`(${keys}) except ${own}` : keys, columns, 'share')
  const lost = [sql`select id from (${held}) held where hides`]
  // A returned parent is locked by its update, which may have waited for a ban.
  if (own && parent.ban && !closure.hasOnlyRoots(parent))
    lost.push(sql`(${own} where banned except ${closure.ids(parent, raw('is_banned'))})`)
  return sql`(select json_agg(id::text) from (${unionAll(lost)}) lost)`
}

/**
 * For some of the tables, which hold whole cycles. It changes nothing if a row would break one of the rules, or if the
 * tables' triggers keep them from going together.
 */
export async function bringBack(
  { call, root, tally }: Revealing,
  returning: Returning,
  tables: readonly Table[],
  rules: readonly UniqueRule[],
): Promise<Outcome | 'conflict' | 'trigger clash'> {
  const { db } = call
  const steps: Sql[] = []
  const isClear = rules.length > 0 ? IS_CLEAR : TRUE
  if (rules.length > 0) {
    const isBroken = or(rules.map((rule) => wouldBreak(returning, rule)))
    steps.push(sql`"unique:clear" as materialized (select not ${isBroken})`)
  }
  const returned = new Map<Table, Sql>()
  // PostgreSQL works these out in turn: each table's rows, parents first, and then the other parents.
  const results = [sql`to_json(${isClear})`]
  for (const table of tables) {
    const update = await tally.counted(
      table,
      assignState(table, 'live', new Date()),
      and([isClear, returning.includes(table)]),
      { banned: isBanned(table, ROW), ...parentColumns(db, table) },
    )
    steps.push(...update.steps)
    returned.set(table, update.changed)
    const others = returning.stillHidden(table, isClear)
    results.push(update.counts, table.trash?.marker ? lockAndList(db, table, others) : raw('null'))
  }
  const edges = returning.edgesToHold(tables)
  const parents = cascadeGraph(db.em)
    .above(tables)
    .filter((parent) => edges.has(parent))
  for (const parent of parents) {
    const along = edges.get(parent) as Edge[]
    // Restores that follow one another must not keep a moderator from the parents of their roots.
    const turn = along.some(({ child }) => child === root) ? turnIfBusy(db, parent, ROW) : TRUE
    results.push(holdParents(returning, returned, parent, along, turn))
  }

  const select = (): Promise<unknown[]> => returning.select(results, steps)
  // A cycle cannot be taken apart, since each of its tables holds parents of another.
  const isOneComponent = returning.components.some((own) =>
    tables.every((table) => own.includes(table)),
  )
  const values = await (isOneComponent ? select() : unlessTriggersClash(db, tables, select))
  if (!values) return 'trigger clash'
  if (!values.shift()) return 'conflict'
  let returnedRows = 0
  const lists = tables.map((table) => {
    const [counts, ids] = values.splice(0, 2) as [Counted, string[] | null]
    tally.add(table, ...counts)
    returnedRows += counts[0]
    return ids ?? []
  })
  const stillHidden = idsByTable(tables, lists)
  const areTooMany = lists.some((ids) => ids.length > MAX_STILL_HIDDEN_LISTED)
  const isCheapToRepeat = returning.closure.isPrepared && returnedRows <= FEW_ROWS
  return {
    stillHidden: areTooMany || (isCheapToRepeat && stillHidden.size > 0) ? 'unlisted' : stillHidden,
    lostParents: idsByTable(parents, values),
  }
}

function idsByTable(tables: readonly Table[], lists: readonly unknown[]): RowIds {
  const entries = tables.map((table, place) => [table, (lists[place] ?? []) as string[]] as const)
  return new Map(entries.filter(([, ids]) => ids.length > 0))
}
