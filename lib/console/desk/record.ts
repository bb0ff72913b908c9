// What a record's page shows besides the resource object.
import type { Call } from '../../access/call.js'
import { fieldAccess, shows } from '../../access/visibility.js'
import { joinsInSql } from '../../model/compile/compile-relationship.js'
import { offersRelationship } from '../../model/operations.js'
import type { Branch, LoadedResource, TableResource } from '../../model/model.js'
import { NO_RELATED } from '../../model/query.js'
import type { Table } from '../../model/table.js'
import { decodeCursor, encodeCursor, invalidCursor } from '../../protocol/pagination.js'
import { requireRead, requireResource } from '../../read/run/look-ups.js'
import { hasIds } from '../../sql/keys.js'
import { ROW } from '../../sql/row-alias.js'
import { raw, sql } from '../../sql/sql.js'
import { isAbout } from '../../log/subjects.js'
import { type Cause, causesAbove } from '../../log/hiding-causes.js'
import { isInherited, isTrashedItself, stateOf } from '../../cascade/state.js'
import type {
  BanEntry,
  Deletion,
  HiddenPage,
  RecordFacts,
  RelatedCount,
} from '../browser/answers.js'
import { describeDeletions, findDeletions, type FoundDeletion } from './deletions.js'
import { type Desk, isOpenTo, listedRows, seesTrashOf } from './desk.js'
import { listHidden } from './hidden-rows.js'
import { readableLog } from './log.js'
import type { Parameters } from './parameters.js'
import { deletionSources, withoutRepeats } from './sources.js'
import { actorsAmong, withTitles } from './summaries.js'

const HIDDEN_PAGE_SIZE = 50
const MOST_BANS = 100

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

async function causesOf(
  desk: Desk,
  table: Table,
  { id, record }: LoadedResource,
): Promise<Deletion[]> {
  const { call } = desk
  const state = stateOf(table, record)
  if (state === 'live') return []
  // Nearest first.
  const causes: Cause[] = (await causesAbove(call, table, id)).reverse()
  if (state === 'trashed') causes.unshift({ table: table.base, id, kind: 'trash' })
  const isFrom = ({ resource, kind }: FoundDeletion['source'], cause: Cause): boolean =>
    cause.kind === kind && cause.table === resource.table.base
  const found: FoundDeletion[] = []
  for (const source of withoutRepeats(await deletionSources(call))) {
    const ids = causes.filter((cause) => isFrom(source, cause)).map((cause) => cause.id)
    const where = hasIds(source.resource.table.key, ROW, ids)
    if (ids.length > 0) found.push(...(await findDeletions(call, source, where, ids.length)))
  }
  const inOrder = causes.flatMap((cause) =>
    found.filter((each) => each.id === cause.id && isFrom(each.source, cause)),
  )
  return describeDeletions(desk, inOrder)
}

async function countMembers(
  call: Call,
  branch: Branch,
  sourceId: string,
): Promise<Omit<RelatedCount, 'name'>> {
  const target = branch.target as TableResource
  const { table, type } = target
  const seesTrash = await seesTrashOf(call, target)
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

async function pastBans(desk: Desk, table: Table, id: string): Promise<BanEntry[] | null> {
  const { call } = desk
  const log =
    table.ban && (await readableLog(call, ['action', 'subjectType', 'subjectId', 'createdAt']))
  if (!log) return null
  const entries = log.from(
    isAbout(call, log.table, table, 'a'),
    sql`${log.at('subjectId')} = ${id} and ${log.at('action')} in ('ban', 'unban')`,
  )
  // OFFSET 0 has the subject's index used, and not the key's for the order.
  const rows = (await call.db.rows(sql`select * from (
      select ${log.at('action')}, ${log.at('createdAt')}::text, ${log.at('actorId')}, ${log.at('reason')},
        ${raw(log.table.key.at('a'))} as place ${entries} offset 0
    ) entries order by place desc limit ${MOST_BANS}`)) as [
    BanEntry['action'],
    string,
    string | null,
    string | null,
  ][]
  const actor = await actorsAmong(
    desk,
    rows.map(([, , by]) => by),
  )
  return rows.map(([action, stored, by, reason]) => ({
    action,
    at: (log.time.toJs(stored) as Date).toJSON(),
    by: actor(by),
    reason,
  }))
}

export async function recordFacts(desk: Desk, parameters: Parameters): Promise<RecordFacts> {
  const item = await requestedRecord(desk.call, parameters)
  if (!item) return { causes: [], related: [], bans: null }
  const { table } = item.resource
  return {
    causes: await causesOf(desk, table, item),
    related: await relatedCounts(desk.call, item),
    bans: await pastBans(desk, table, item.id),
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
  const isThis = hasIds(resource.table.key, ROW, [id])
  const found: FoundDeletion[] = []
  for (const source of await deletionSources(call))
    if (source.resource === resource) found.push(...(await findDeletions(call, source, isThis, 1)))
  // A live row's children may be hidden too, but by something else.
  if (found.length === 0) return empty
  const offset = Number(skipped)
  const rows = await listHidden(call, resource.table, id, { offset, limit: HIDDEN_PAGE_SIZE + 1 })
  const next = encodeCursor('under', [String(offset + HIDDEN_PAGE_SIZE)])
  return {
    rows: await withTitles(desk, rows.slice(0, HIDDEN_PAGE_SIZE)),
    next: rows.length > HIDDEN_PAGE_SIZE ? next : null,
  }
}
