// The visibility rule, with the trash, for a statement that asks about rows of many tables. Whether a follower is
// visible covers all the tables above it, so asking that of each table by itself would cost the model's square.
import { cascadeGraph } from '../model/cascade-graph.js'
import type { Table } from '../model/table.js'
import { searchFrom } from '../sql/ancestors.js'
import { ROW } from '../sql/row-alias.js'
import { and, type Condition, raw, sql, type Sql, unionAll } from '../sql/sql.js'
import type { Call } from './call.js'
import { decided } from './decide.js'
import { resourcesOf, unseenHidingRows, visibleInTable } from './visibility.js'

/** The rows of a table that satisfy a condition on `ROW`. */
export interface RowsWhere {
  table: Table
  where: Sql
}

export interface VisibleRows {
  /** For the statement's WITH. */
  definitions: Sql[]
  /** Whether the caller may see the row under the alias, which is one of those that were asked about. */
  includes: (table: Table, alias: string) => Sql
}

/** `name` tells the definitions from others in the same statement. */
export async function visibleAmong(
  call: Call,
  name: string,
  asked: readonly RowsWhere[],
): Promise<VisibleRows> {
  const { db } = call
  const conditions = new Map<Table, Condition>()
  const followers = new Map<Table, Sql[]>()
  for (const { table, where } of asked) {
    const { base } = table
    const isSearched = cascadeGraph(db.em).isFollower(base) && resourcesOf(call, base).length > 0
    conditions.set(table, await visibleInTable(call, table, isSearched ? 'any' : 'with'))
    if (!isSearched) continue
    const ids = sql`select ${raw(base.key.at(ROW))} from ${db.table(base.meta)} ${raw(ROW)} where ${where}`
    followers.set(base, [...(followers.get(base) ?? []), ids])
  }
  const starts = new Map([...followers].map(([table, ids]) => [table, unionAll(ids)]))
  const unseen = searchFrom(db, name, starts, await unseenHidingRows(call, [...starts.keys()]))
  return {
    definitions: unseen.definitions,
    includes(table, alias) {
      const inScope = decided(conditions, table)(alias)
      if (!followers.has(table.base)) return inScope
      return and([inScope, sql`not ${unseen.hasAncestor(table.base, alias)}`])
    },
  }
}
