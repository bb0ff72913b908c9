import { sqlState } from '../database/database-errors.js'
import { cascadeGraph } from '../model/cascade-graph.js'
import type { Table } from '../model/table.js'
import { JsonApiError } from '../protocol/errors.js'
import { isLive } from '../sql/joins.js'
import { ROW } from '../sql/row-alias.js'
import { and, raw, sql, type Sql, unionAll } from '../sql/sql.js'
import { pointsInto } from '../sql/walk/edges.js'
import type { Closure } from './closure.js'
import { turnsBelow } from './queues.js'
import { assignState, isAmong, unmeasured } from './state.js'
import type { Counted, CountedUpdate, Tally } from './tally.js'
import { unlessTriggersClash } from './trigger-clash.js'

const IS_LIVE = raw('is_live')

/** A unique index with the trash column among its keys can refuse a second trashed row. Start-up warns of it. */
export function refuseClashInTrash(error: unknown): never {
  if (sqlState(error) !== '23505') throw error
  throw new JsonApiError(
    {
      status: 409,
      detail:
        'A row in the trash has the same unique value as one that would join it. Change or remove one of the two first.',
    },
    { cause: error },
  )
}

/** Selects the table's live rows in the closure. A root is one of them only if it also lies below a root. */
function liveRowsBelow(closure: Closure, table: Table): Sql {
  if (!closure.roots.has(table)) return closure.ids(table, IS_LIVE)
  const from = sql`select ${raw(table.key.at(ROW))} from ${closure.db.table(table.meta)} ${raw(ROW)}`
  const isWanted = unmeasured(isLive(table, ROW))
  const edges = closure.edges.filter(({ child }) => child === table)
  return unionAll(
    edges.map(
      (edge) =>
        sql`${from} where ${pointsInto(edge, ROW, closure.ids(edge.parent))} and ${isWanted}`,
    ),
  )
}

/** Hides these tables' rows that are live in one snapshot, parents first. Resolves to the tables in which there were any. */
async function hideIn(
  closure: Closure,
  tables: readonly Table[],
  tally: Tally,
  now: Date,
): Promise<Table[]> {
  const isParent = (table: Table): boolean => cascadeGraph(closure.db.em).isNeeded(table)
  const updates: CountedUpdate[] = []
  for (const table of tables) {
    const isDue = isAmong(table, ROW, liveRowsBelow(closure, table))
    const where = and([isDue, unmeasured(isLive(table, ROW))])
    updates.push(await tally.counted(table, assignState(table, 'inherited', now), where))
  }
  const counts = updates.map((update) => update.counts)
  const steps = updates.flatMap((update) => update.steps)
  const turns = turnsBelow(closure.db, tables.filter(isParent), (table) =>
    closure.ids(table, IS_LIVE),
  )
  const values = turns ? [sql`to_json(${turns})`, ...counts] : counts
  const found = await unlessTriggersClash(closure.db, tables, () =>
    closure.select<Counted>(values, steps).catch(refuseClashInTrash),
  )
  if (!found) {
    const changed: Table[] = []
    for (const table of tables) changed.push(...(await hideIn(closure, [table], tally, now)))
    return changed
  }
  const numbers = found.slice(-counts.length)
  return tables.filter((table, place) => {
    const [all, seen, ids] = numbers[place] as Counted
    tally.add(table, all, seen, ids)
    return all > 0
  })
}

/**
 * Hides by inheritance every live row below the closure's roots, which the caller has locked. Followers need no change.
 * An insert holds its parent's row until it commits. So once a statement has hidden some parents, the next one sees
 * every child that slipped in, and it repeats until it has hidden none.
 */
export async function hideDescendants(closure: Closure, tally: Tally, now: Date): Promise<void> {
  const hideable = closure
    .toward(({ trash }) => trash !== undefined)
    .withColumns((table) => ({ is_live: isLive(table, ROW) }))
  const parents = new Set(hideable.edges.map(({ parent }) => parent))
  for (let mayHaveMissed = parents.size > 0; mayHaveMissed;) {
    const reached = await hideable.narrowed()
    const children = new Set(reached.edges.map(({ child }) => child))
    const tables = reached.tables.filter((table) => table.trash && children.has(table))
    const changed = await hideIn(reached, tables, tally, now)
    mayHaveMissed = changed.some((table) => parents.has(table))
  }
}
