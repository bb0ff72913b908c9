// The one statement that brings back a component's rows, and then takes the locks that make it safe.
import type { Call } from '../../access/call.js'
import { cascadeGraph, type Component } from '../../model/cascade-graph.js'
import type { Table } from '../../model/table.js'
import { ROW } from '../../sql/row-alias.js'
import { join, raw, sql, type Sql, TRUE } from '../../sql/sql.js'
import { keyOrder } from '../../sql/keys.js'
import { parentKey, tablesAbove } from '../closure.js'
import { revealable, type Revealing, type Walk } from './revealable.js'
import { assignState, hidesChildren, isAmong, isBanned } from '../state.js'
import { knownRows } from '../tally.js'

const MAX_LEFTOVERS_LISTED = 1000

/** The rows that stay hidden by inheritance, which are locked. */
export type Leftovers = Map<Table, string[]> | 'many'

interface Outcome {
  leftovers: Leftovers
  /**
   * Parents that were live in the statement's snapshot, and hide their children by the time they are locked.
   * In a follower that is all of them, since only the rows above can tell.
   */
  lostParents: Map<Table, string[]>
}

/** The name of the CTE with the table's changed rows. */
const returned = (tables: readonly Table[], table: Table): Sql =>
  raw(`"returned:${tables.indexOf(table)}"`)

/** In key order, so that two transactions that want the same rows queue up instead of deadlocking. */
function lockAmong({ db }: Call, table: Table, ids: Sql, columns: Sql, strength: string): Sql {
  const key = keyOrder(table.key, ROW)
  return sql`select ${columns} from ${db.table(table.meta)} ${raw(ROW)}
    where ${isAmong(table, ROW, ids)} order by ${key} for ${raw(strength)} of ${raw(ROW)}`
}

async function update(call: Call, table: Table, where: Sql): Promise<Sql> {
  const columns = [
    raw(`${table.key.at(ROW)} as id`),
    sql`${await knownRows(call, table)} as seen`,
    sql`${isBanned(table, ROW)} as banned`,
    ...cascadeGraph(call.em)
      .into(table)
      .map((edge, place) => sql`${parentKey(edge, ROW)} as ${raw(`parent${place}`)}`),
  ]
  return sql`update ${call.db.table(table.meta)} ${raw(ROW)} set ${assignState(table, 'live', new Date())}
    where ${where} returning ${join(columns, ', ')}`
}

/**
 * Holds those parents of the returned rows that are in one table, and selects the ids of any that hide their
 * children after all. The lock comes after the update, so that an edit of a parent waits for the commit alone.
 */
function holdParents(call: Call, tables: readonly Table[], parent: Table): Sql | undefined {
  const graph = cascadeGraph(call.em)
  const keys = tables.flatMap((table) =>
    graph
      .into(table)
      .flatMap((edge, place) =>
        edge.parent === parent
          ? [sql`select distinct ${raw(`parent${place}`)} from ${returned(tables, table)}`]
          : [],
      ),
  )
  const follows = graph.isFollower(parent)
  if (keys.length === 0 || !(parent.trash || parent.ban || follows)) return undefined
  const all = sql`(${join(keys, ' union all ')})`
  const own = tables.includes(parent) ? sql`select id from ${returned(tables, parent)}` : undefined
  const hides = follows ? TRUE : hidesChildren(call.db, parent, ROW)
  const columns = sql`${raw(parent.key.at(ROW))} as id, ${hides} as hides`
  const held = lockAmong(call, parent, own ? sql`${all} except ${own}` : all, columns, 'share')
  // MATERIALIZED, or the filter would be applied before the lock, to the rows as the snapshot has them.
  const lost = sql`with held as materialized (${held}) select id from held where hides`
  return own && parent.ban ? sql`${lost} union (${own} where banned intersect ${all})` : lost
}

export async function bringBack(
  revealing: Revealing,
  walk: Walk,
  component: Component,
  tables: readonly Table[],
): Promise<Outcome> {
  const { call, tally } = revealing
  const { sets, where } = revealable(revealing, walk, component)
  const steps = [...sets]
  const results: Sql[] = []
  for (const table of tables) {
    const changed = returned(tables, table)
    steps.push(sql`${changed} as (${await update(call, table, where(table))})`)
    steps.push(...(await tally.note(table, sql`select id from ${changed}`)))
    results.push(
      sql`(select json_build_array(count(*), count(*) filter (where seen)) from ${changed})`,
    )
  }
  const inheriting = tables.filter(({ trash }) => trash?.marker)
  for (const table of inheriting) {
    const ids = sql`${walk.inherited(table)} except select id from ${returned(tables, table)}`
    const locked = lockAmong(call, table, ids, raw(`${table.key.at(ROW)} as id`), 'no key update')
    // The count reads every row, and so locks it, however few of them are listed.
    results.push(sql`(with locked as materialized (${locked})
      select case when count(*) <= ${raw(String(MAX_LEFTOVERS_LISTED))} then to_json(array(select id::text from locked)) end from locked)`)
  }
  const parents: Table[] = []
  for (const parent of tablesAbove(call.db, tables)) {
    const lost = holdParents(call, tables, parent)
    if (!lost) continue
    parents.push(parent)
    results.push(sql`to_json(array(select id::text from (${lost}) lost))`)
  }

  const { rows } = await call.db.run(
    sql`${walk.closure.with(...steps)} select ${join(results, ', ')}`,
  )
  const values = [...(rows[0] as unknown[])]
  for (const table of tables) tally.add(table, ...(values.shift() as [number, number]))
  const staying = values.splice(0, inheriting.length)
  return {
    leftovers: staying.includes(null) ? 'many' : idsByTable(inheriting, staying),
    lostParents: idsByTable(parents, values),
  }
}

function idsByTable(tables: readonly Table[], lists: readonly unknown[]): Map<Table, string[]> {
  const entries = tables.map((table, place) => [table, lists[place] as string[]] as const)
  return new Map(entries.filter(([, ids]) => ids.length > 0))
}
