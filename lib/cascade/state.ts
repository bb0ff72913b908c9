// A row is live, trashed in its own right, or hidden by inheritance: the trash column set, and the marker true.
import type { Edge } from '../model/cascade-graph.js'
import type { Database } from '../database/database.js'
import { followsHidden, hidingRows, isBanned, isHidden } from '../sql/joins.js'
import { and, FALSE, join, or, quote, raw, sql, type Sql } from '../sql/sql.js'
import { type AnyRecord, isTrashedRecord } from '../model/model.js'
import type { Table } from '../model/table.js'
import { hasIds } from '../sql/keys.js'
import { isAmong, unmeasured } from '../sql/planner-hints.js'
import { isParentOf } from '../sql/walk/edges.js'
import { ROW } from '../sql/row-alias.js'

export { isAmong, isBanned, unmeasured }

export type State = 'live' | 'trashed' | 'inherited'

export function stateOf(table: Table, record: AnyRecord): State {
  if (!isTrashedRecord(table, record)) return 'live'
  return table.trash?.marker && record[table.trash.marker.property] ? 'inherited' : 'trashed'
}

export function isInherited(table: Table, alias: string): Sql {
  return table.trash?.marker
    ? and([isHidden(table, alias), raw(`${table.trash.marker.at(alias)} is true`)])
    : FALSE
}

export function isTrashedItself(table: Table, alias: string): Sql {
  return table.trash?.marker
    ? and([isHidden(table, alias), raw(`${table.trash.marker.at(alias)} is not true`)])
    : isHidden(table, alias)
}

/** Such a ban hides the account's content all the same, until it is lifted. */
export function hasExpiredBan(table: Table, alias: string, now: Date): Sql {
  const expiry = table.ban?.expiresAt
  return expiry
    ? and([
        isBanned(table, alias),
        raw(`${expiry.at(alias)} is not null`),
        sql`${raw(expiry.at(alias))} <= ${expiry.toDatabase(now)}`,
      ])
    : FALSE
}

export const HIDING = hidingRows()

/** A row that hides what cascades from it. */
export function hidesChildren(db: Database, table: Table, alias: string): Sql {
  return or([HIDING.test(table, alias), followsHidden(db, table, alias)])
}

/** The child under the alias has, along the edge, a parent that satisfies the condition. */
export function hasParent(
  db: Database,
  edge: Edge,
  alias: string,
  condition: (table: Table, alias: string) => Sql,
): Sql {
  const parent = `${alias}u`
  const where = and([isParentOf(edge, parent, alias), unmeasured(condition(edge.parent, parent))])
  return sql`exists (select from ${db.table(edge.parent.meta)} ${raw(parent)} where ${where})`
}

/** Says of hidden rows whether their state is inherited, and leaves the time when they were hidden. */
export async function setInherited(
  db: Database,
  table: Table,
  ids: readonly string[],
  inherited: boolean,
): Promise<void> {
  const marker = table.trash?.marker
  if (!marker || ids.length === 0) return
  const differs = sql`${hasIds(table.key, ROW, ids)} and ${raw(marker.at(ROW))} is distinct from ${inherited}`
  await db.rows(db.update(table.meta, sql`${raw(quote(marker.name))} = ${inherited}`, differs))
}

/** The SET list that puts a row in a state. */
export function assignState(table: Table, state: State, now: Date): Sql {
  const { column, marker } = table.trash as NonNullable<Table['trash']>
  const value =
    column.value.kind === 'boolean'
      ? state !== 'live'
      : state === 'live'
        ? null
        : column.toDatabase(now)
  return join(
    [
      sql`${raw(quote(column.name))} = ${value}`,
      ...(marker ? [raw(`${quote(marker.name)} = ${state === 'inherited'}`)] : []),
    ],
    ', ',
  )
}
