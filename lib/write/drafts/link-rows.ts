import type { Branch } from '../../model/model.js'
import type { Link, PivotLink } from '../../model/table.js'
import type { Call } from '../../access/call.js'
import { createLinks, linkValues } from '../../flush/link-entities.js'
import { removeLinks, restoreLinks } from '../../flush/links.js'
import { join, quote, raw, sql, type Sql } from '../../sql/sql.js'
import { namesOf, partsOf } from '../../model/keys/key-columns.js'
import { castType } from '../../model/keys/id-text.js'

function hasOwnColumns({
  pivot,
  sourceColumn,
  targetColumn,
  typeColumn,
  orderColumn,
}: PivotLink): boolean {
  const known = [...namesOf(sourceColumn), ...namesOf(targetColumn), typeColumn?.name, orderColumn]
  return pivot.props.some((prop) => !known.includes(prop.fieldNames?.[0]))
}

function insertion(
  { db }: Call,
  link: PivotLink,
  sourceId: string,
  targetIds: readonly string[],
): Sql {
  const rows = targetIds.map((id) => linkValues(link, sourceId, id))
  const all = [link.sourceColumn, link.targetColumn, link.typeColumn ?? []].flat().flatMap(partsOf)
  const columns = [...new Map(all.map((column) => [column.name, column])).values()]
  const lists = columns.map(
    (column) =>
      sql`${rows.map((row) => column.toDatabase(row.get(column.name)))}::${raw(castType(column))}[]`,
  )
  return sql`insert into ${db.tableName(link.pivot)} (${raw(columns.map(({ name }) => quote(name)).join(', '))})
    select * from unnest(${join(lists, ', ')}) on conflict do nothing`
}

/** A new order is written by inserting the link rows again, which would lose a pivot entity's own values. */
export function canReorder(link: Link): boolean {
  return (
    link.kind === 'key' ||
    (link.kind === 'pivot' && link.orderColumn !== undefined && !hasOwnColumns(link))
  )
}

/** Adds and removes only the named link rows, so links to hidden members stay as they are. */
export async function changeLinkRows(
  call: Call,
  branch: Branch,
  sourceId: string,
  attached: readonly string[],
  removed: readonly string[],
): Promise<void> {
  const link = branch.link as PivotLink
  if (removed.length > 0) await removeLinks(call, link, sourceId, removed)
  const added = await restoreLinks(call, link, sourceId, attached)
  if (added.length === 0) return

  if (hasOwnColumns(link)) return createLinks(call, link, sourceId, added)
  await call.db.rows(insertion(call, link, sourceId, added))
}
