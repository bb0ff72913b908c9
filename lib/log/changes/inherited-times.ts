// A hidden row keeps the time of whatever hid it first, even once that has gone. A restore notes the times that its
// undo could not work out from the rows above, and the undo writes them back.
import type { Call } from '../../access/call.js'
import { Closure } from '../../cascade/closure.js'
import { isInherited } from '../../cascade/state.js'
import { typeOf } from '../../cascade/tally.js'
import { cascadeGraph } from '../../model/cascade-graph.js'
import type { Column, Table } from '../../model/table.js'
import { hasIds } from '../../sql/keys.js'
import { ROW } from '../../sql/row-alias.js'
import { quote, raw, sql, type Sql } from '../../sql/sql.js'
import type { InheritedTimes } from './undo-notes.js'

/** For each table. It bounds the memory of a restore, and the size of its entry. */
const MOST_ROWS = 10_000

function timeColumn({ trash }: Table): Column | undefined {
  return trash?.marker && trash.column.value.kind === 'instant' ? trash.column : undefined
}

function isOneOf(column: Column, times: readonly string[]): Sql {
  const stored = times.map((time) => column.toDatabase(new Date(time)))
  return sql`${raw(column.at(ROW))} = any(${stored}::${raw(column.sqlType)}[])`
}

/** Call it before the roots return. `usual` has the times at which they were trashed or banned. */
export async function inheritedTimesBelow(
  call: Call,
  root: Table,
  ids: readonly string[],
  usual: string[],
): Promise<InheritedTimes | undefined> {
  const { db } = call
  const whole = Closure.of(db, root, ids)
  const timed = new Set(whole.edges.map(({ child }) => child).filter(timeColumn))
  if (timed.size === 0) return undefined
  const closure = await whole.toward((table) => timed.has(table)).narrowed()
  const tables = closure.tables.filter((table) => timed.has(table))
  const found = await closure.select<Record<string, string[]> | null>(
    tables.map((table) => {
      const column = timeColumn(table) as Column
      const rows = sql`select to_json(${raw(column.at(ROW))}) #>> '{}', ${raw(table.key.at(ROW))}::text
        from ${db.table(table.meta)} ${raw(ROW)}
        where ${closure.contains(table, ROW)} and ${isInherited(table, ROW)} and not ${isOneOf(column, usual)}
        limit ${MOST_ROWS}`
      return sql`(select json_object_agg(time, ids)
        from (select time, json_agg(id) from (${rows}) found(time, id) group by time) grouped(time, ids))`
    }),
  )
  const others = tables.flatMap((table, index) =>
    Object.entries(found[index] ?? {}).map(([time, ids]) => ({
      type: typeOf(call, table),
      time,
      ids,
    })),
  )
  return others.length > 0 ? { usual, others } : undefined
}

/** Call it once the roots are hidden again. A row that something else has hidden since keeps the time of that. */
export async function putInheritedTimesBack(
  call: Call,
  { usual, others }: InheritedTimes,
  undoStart: Date,
): Promise<void> {
  const { db, em } = call
  const children = cascadeGraph(em).edges.map(({ child }) => child)
  for (const { type, time, ids } of others) {
    const table = children.find((child) => typeOf(call, child) === type)
    const column = table && timeColumn(table)
    if (!column) continue
    const sqlType = raw(column.sqlType)
    // Below a root whose trash column is a boolean, the rows have just got the present time.
    const isHiddenByUndo =
      usual.length > 0
        ? isOneOf(column, usual)
        : sql`${raw(column.at(ROW))} >= ${column.toDatabase(undoStart)}::${sqlType}`
    await db.run(
      db.update(
        table.meta,
        sql`${raw(quote(column.name))} = ${time}::text::${sqlType}`,
        sql`${hasIds(table.key, ROW, ids)} and ${isInherited(table, ROW)} and ${isHiddenByUndo}`,
      ),
    )
  }
}
