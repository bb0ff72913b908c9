// What the database says of a flush's rows. The loaded entities may be out of date.
import type { Call } from '../access/call.js'
import type { Edge } from '../model/cascade-graph.js'
import type { Table } from '../model/table.js'
import { keyText } from '../model/values/value-type.js'
import { ROW } from '../sql/row-alias.js'
import { followsHidden, isHidden } from '../sql/joins.js'
import { or, raw, type Sql, sql, TRUE } from '../sql/sql.js'
import { pointsInto } from '../sql/walk/edges.js'
import { holdWithAncestors } from './moves.js'
import { turnFor } from './queues.js'
import { isBanned, isInherited, type State } from './state.js'
import { hasIds, keyOrder } from '../sql/keys.js'

export interface StoredState {
  state: State
  banned: boolean
}

/** The id as the database spells it: a UUID in small letters, and `char(n)` without its padding. */
export function spellingOf({ key }: Table, id: string): string {
  return keyText(key.value, id)
}

type Strength = 'share' | 'no key update'

/** The statement that locks the rows and reads their states. */
function lockingStates({ db }: Call, table: Table, ids: readonly string[], lock: Strength): Sql {
  const key = table.key.at(ROW)
  const turn = lock === 'share' ? turnFor(db, { table, alias: ROW, ids }, 'shared') : TRUE
  const inherited = or([isInherited(table, ROW), followsHidden(db, table, ROW)])
  return sql`
    select ${raw(key)}::text, ${isHidden(table, ROW)}, ${inherited}, ${isBanned(table, ROW)}, ${turn}
    from ${db.table(table.meta)} ${raw(ROW)} where ${hasIds(table.key, ROW, ids)}
    order by ${keyOrder(table.key, ROW)} for ${raw(lock)}`
}

/** That statement's rows as states by id. */
function statesIn(rows: readonly unknown[][]): Map<string, StoredState> {
  return new Map(
    rows.map(([id, hidden, inherits, banned]) => [
      id as string,
      { state: inherits ? 'inherited' : hidden ? 'trashed' : 'live', banned: banned === true },
    ]),
  )
}

/** Locks the rows, and resolves to their states by id. */
export async function lockStates(
  call: Call,
  table: Table,
  ids: readonly string[],
  lock: Strength,
): Promise<Map<string, StoredState>> {
  if (ids.length === 0) return new Map()
  if (lock === 'share') await holdWithAncestors(call, table, ids)
  return statesIn(await call.db.rows(lockingStates(call, table, ids, lock)))
}

/** The ids of the rows that point at the parent along the edge. */
export async function childrenOf({ db }: Call, edge: Edge, parentId: string): Promise<string[]> {
  const { parent, child } = edge
  const parents = sql`select ${raw(parent.key.at('p'))} from ${db.table(parent.meta)} p where ${hasIds(parent.key, 'p', [parentId])}`
  const { rows } = await db.run(sql`select ${raw(child.key.at(ROW))}::text
    from ${db.table(child.meta)} ${raw(ROW)} where ${pointsInto(edge, ROW, parents)}`)
  return rows.map(([id]) => id as string)
}
