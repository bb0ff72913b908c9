// What a record's page shows besides the resource object.
import type { Call } from '../../access/call.js'
import { fieldAccess, shows } from '../../access/visibility.js'
import { joinsInSql } from '../../model/compile/compile-relationship.js'
import { offersRelationship } from '../../model/operations.js'
import type { Branch, LoadedResource, TableResource } from '../../model/model.js'
import { NO_RELATED } from '../../model/query.js'
import type { Table } from '../../model/table.js'
import { decodeCursor, encodeCursor, invalidCursor } from '../../protocol/pagination.js'
import { listedRows } from '../../read/listed-rows.js'
import { requireRead, requireResource } from '../../read/run/look-ups.js'
import { ROW } from '../../sql/row-alias.js'
import { raw, sql } from '../../sql/sql.js'
import { type Cause, causesAbove } from '../../log/hiding-causes.js'
import { isInherited, isTrashedItself, stateOf } from '../../cascade/state.js'
import { binResources } from '../../trash/bin/sources.js'
import type { Deletion, HiddenPage, RecordFacts, RelatedCount } from '../browser/answers.js'
import { pastBans } from './bans.js'
import { describeDeletions, findCauses, listReturning } from './deletions.js'
import { type Desk, isOpenTo } from './desk.js'
import type { Parameters } from './parameters.js'
import { withTitles } from './summaries.js'

const HIDDEN_PAGE_SIZE = 50

/** Undefined for a type of which the console may say nothing, whether or not the record exists. */
async function requestedRecord(
  call: Call,
  parameters: Parameters,
): Promise<(LoadedResource & { resource: TableResource }) | undefined> {
  const [resource, id] = [parameters.resource(call), parameters.required('id')]
  await requireRead(call, resource)
  if (!(await isOpenTo(call, resource))) return undefined
  const item = await requireResource(call, resource, id, { trashed: 'with', related: NO_RELATED })
  return { ...item, resource: resource as TableResource }
}

/** Its own trashing first, and then what is above it, nearest first. */
async function causesOf(
  desk: Desk,
  table: Table,
  { id, record }: LoadedResource,
): Promise<Deletion[]> {
  const { call } = desk
  const state = stateOf(table, record)
  if (state === 'live') return []
  const causes: Cause[] = (await causesAbove(call, table, id)).reverse()
  if (state === 'trashed') causes.unshift({ table: table.base, id, kind: 'trash' })
  return describeDeletions(desk, await findCauses(call, causes))
}

async function countMembers(
  call: Call,
  branch: Branch,
  sourceId: string,
): Promise<Omit<RelatedCount, 'name'>> {
  const target = branch.target as TableResource
  const { table, type } = target
  const seesTrash = (await binResources(call)).includes(target)
  const filters = [{ kind: 'member', branch, sourceId } as const]
  const members = await listedRows(call, target, filters, seesTrash ? 'with' : 'without')
  const { rows } = await call.db.run(sql`
    select count(*), count(*) filter (where ${isTrashedItself(table, ROW)}), count(*) filter (where ${isInherited(table, ROW)})
    from ${call.db.table(table.meta)} ${raw(ROW)} where ${members(ROW)}`)
  const [all = 0, trashed = 0, inherited = 0] = (rows[0] ?? []).map(Number)
  const live = all - trashed - inherited
  return seesTrash
    ? { type, live, trashed, inherited }
    : { type, live, trashed: null, inherited: null }
}

/** What the related URLs would give as totals. */
async function relatedCounts(
  call: Call,
  { resource, id, record }: LoadedResource,
): Promise<RelatedCount[]> {
  const counts: RelatedCount[] = []
  for (const relationship of resource.relationships.values()) {
    const { name, many, branches, definition } = relationship
    if (!many || !offersRelationship(relationship, 'related') || definition.handlers?.related)
      continue
    if (!shows(await fieldAccess(call, relationship), record)) continue
    for (const branch of branches.filter(joinsInSql))
      if (await isOpenTo(call, branch.target))
        counts.push({ name, ...(await countMembers(call, branch, id)) })
  }
  return counts
}

export async function recordFacts(desk: Desk, parameters: Parameters): Promise<RecordFacts> {
  const item = await requestedRecord(desk.call, parameters)
  if (!item) return { causes: [], related: [], bans: null }
  const { table } = item.resource
  return {
    causes: await causesOf(desk, table, item),
    related: await relatedCounts(desk.call, item),
    bans: await pastBans(desk, item),
  }
}

export async function hiddenPage(desk: Desk, parameters: Parameters): Promise<HiddenPage> {
  const { call } = desk
  const cursor = parameters.text('after')
  const [skipped] = cursor === undefined ? ['0'] : decodeCursor('under', cursor, 1, 'after')
  if (!/^\d{1,9}$/.test(skipped ?? '')) throw invalidCursor('after')
  const item = await requestedRecord(call, parameters)
  const empty = { rows: [], next: null }
  if (!item) return empty
  const { resource, id } = item
  const kind = parameters.text('kind') === 'ban' ? 'ban' : 'trash'
  // A live row's children may be hidden too, but by something else.
  const [deletion] = await findCauses(call, [{ table: resource.table.base, id, kind }])
  if (!deletion) return empty
  const offset = Number(skipped)
  const rows = await listReturning(call, deletion, { offset, limit: HIDDEN_PAGE_SIZE + 1 })
  const next = encodeCursor('under', [String(offset + HIDDEN_PAGE_SIZE)])
  return {
    rows: await withTitles(desk, rows.slice(0, HIDDEN_PAGE_SIZE)),
    next: rows.length > HIDDEN_PAGE_SIZE ? next : null,
  }
}
