// The link rows of a many-to-many. Those of a soft-deletable pivot entity go to the trash, and may come back.
import type { Call } from '../access/call.js'
import { indexesOn, loadCatalog } from '../database/catalog/catalog.js'
import { refusedByDatabase } from '../database/row-security.js'
import type { PivotLink } from '../model/table.js'
import { ROW } from '../sql/row-alias.js'
import { isLive } from '../sql/joins.js'
import { and, isIn, raw, sql, type Sql, TRUE } from '../sql/sql.js'
import { namesOf } from '../model/keys/key-columns.js'
import { hasIds } from '../sql/keys.js'
import { restoreRemoved, trashRemoved } from './removals/removal.js'
import { allowRelinking } from './returns.js'

function between(link: PivotLink, sourceId: string, targetIds: readonly string[]): Sql {
  return and([
    hasIds(link.sourceColumn, ROW, [sourceId]),
    hasIds(link.targetColumn, ROW, targetIds),
    link.typeColumn ? isIn(link.typeColumn.at(ROW), [link.typeValue]) : TRUE,
  ])
}

export async function removeLinks(
  call: Call,
  link: PivotLink,
  sourceId: string,
  targetIds: readonly string[],
): Promise<void> {
  const where = between(link, sourceId, targetIds)
  const rows = sql`from ${call.db.table(link.pivot)} ${raw(ROW)} where ${where}`
  if (link.pivotTable.trash)
    await trashRemoved(call, { table: link.pivotTable, where: () => where })
  else if (
    (await call.db.rows(sql`${call.db.delete(link.pivot, where)} returning 1`)).length >=
    targetIds.length
  )
    return
  // Row-level security passes over a row that it does not allow to go.
  const left = await call.db.rows(sql`select ${rows} and ${isLive(link.pivotTable, ROW)} limit 1`)
  if (left.length > 0) throw refusedByDatabase()
}

/** False when a column has no default, or a unique key counts the trashed rows too. */
async function takesSecondRow(call: Call, link: PivotLink): Promise<boolean> {
  const { pivot, pivotTable, sourceColumn, targetColumn } = link
  const ends = [sourceColumn, targetColumn].flatMap(namesOf)
  const own = [...pivotTable.columns.values()].filter(
    (column) => !namesOf(column).every((name) => ends.includes(name)),
  )
  if (pivot.compositePK || own.some(({ required }) => required)) return false
  return !indexesOn(call.db, await loadCatalog(call.db), pivot).some(
    ({ unique, columns }) =>
      unique &&
      !columns.includes(pivotTable.trash?.column.name ?? '') &&
      ends.some((name) => columns.includes(name)),
  )
}

/**
 * Links the targets whose trashed row leaves no room for a new one, and resolves to the others.
 * A new row comes first, since the old one may carry a role that was taken away.
 */
export async function restoreLinks(
  call: Call,
  link: PivotLink,
  sourceId: string,
  targetIds: readonly string[],
): Promise<readonly string[]> {
  const { pivotTable: table } = link
  if (!table.trash || targetIds.length === 0 || (await takesSecondRow(call, link))) return targetIds
  const target = link.targetColumn.at(ROW)
  const key = table.hasId ? table.key.at(ROW) : target
  // For each target its live row, or else the one that was trashed last.
  const latest = await call.db.rows(sql`
    select distinct on (${raw(target)}) ${raw(target)}::text, ${raw(key)}::text
    from ${call.db.table(table.meta)} ${raw(ROW)} where ${between(link, sourceId, targetIds)}
    order by ${raw(target)}, ${isLive(table, ROW)} desc, ${raw(table.trash.column.at(ROW))} desc, ${raw(key)} desc`)
  if (latest.length === 0) return targetIds
  const keys = latest.map(([, each]) => each)
  if (table.hasId) await allowRelinking(call, table, keys as string[])
  await restoreRemoved(call, {
    table,
    where: () => and([between(link, sourceId, targetIds), isIn(key, keys)]),
  })
  const restored = new Set(latest.map(([id]) => id))
  return targetIds.filter((id) => !restored.has(id))
}
