// The recycle bin: each source's newest deletions, merged. Those of one moment go source by source.
import type { Call } from '../../access/call.js'
import { decodeCursor, encodeCursor, invalidCursor } from '../../protocol/pagination.js'
import { parseInstant } from '../../protocol/time.js'
import { compareId } from '../../sql/keys.js'
import { ROW } from '../../sql/row-alias.js'
import { and, FALSE, or, raw, sql, type Sql, TRUE } from '../../sql/sql.js'
import { expiredRows } from '../../purge/purge.js'
import type { BinPage } from '../browser/answers.js'
import { searchFor } from './bin-search.js'
import { describeDeletions, findDeletions, type FoundDeletion, type Moment } from './deletions.js'
import type { Desk } from './desk.js'
import type { Parameters } from './parameters.js'
import { type DeletionSource, deletionSources, withoutRepeats } from './sources.js'

interface Place {
  at: Moment | null
  source: string
  id: string
}

interface BinFilters {
  actor: string | undefined
  since: Date | undefined
  until: Date | undefined
  purgeBefore: Date | undefined
}

const nameOf = ({ resource, kind }: DeletionSource): string => `${resource.type} ${kind}`

function cursorAfter({ at, source, id }: FoundDeletion): string {
  return encodeCursor('bin', [
    at && at.date.toJSON(),
    String(at?.microseconds ?? 0),
    nameOf(source),
    id,
  ])
}

function parseCursor(cursor: string): Place {
  const [time, microseconds, source, id] = decodeCursor('bin', cursor, 4, 'after')
  const date = time == null ? null : parseInstant(time)
  if (date === undefined || !/^\d{1,3}$/.test(microseconds ?? '') || !source || !id)
    throw invalidCursor('after')
  return { at: date && { date, microseconds: Number(microseconds) }, source, id }
}

function isAfter(source: DeletionSource, place: Place): Sql {
  const { resource, time } = source
  let losesTie = nameOf(source) > place.source ? TRUE : FALSE
  if (nameOf(source) === place.source) {
    if (resource.parseId(place.id) === undefined) throw invalidCursor('after')
    losesTie = compareId(resource.table.key, ROW, '<', place.id)
  }
  if (!time) return place.at ? TRUE : losesTie
  const isUndated = time.optional ? sql`${time.value} is null` : FALSE
  if (!place.at) return and([isUndated, losesTie])
  const type = raw(time.column.sqlType.replace(/\(\d\)/, ''))
  const moment = sql`${time.column.toDatabase(place.at.date)}::${type} + ${place.at.microseconds}::integer * interval '1 microsecond'`
  const isOlder = or([sql`${time.value} < ${moment}`, losesTie])
  return or([and([sql`${time.value} <= ${moment}`, isOlder]), isUndated])
}

async function passing(
  call: Call,
  { resource, kind, time, by }: DeletionSource,
  { actor, since, until, purgeBefore }: BinFilters,
): Promise<Sql[]> {
  const compared = (operator: string, bound: Date): Sql =>
    time ? sql`${time.value} ${raw(operator)} ${time.column.toDatabase(bound)}` : FALSE
  const conditions: Sql[] = []
  if (actor !== undefined) conditions.push(by.where((value) => sql`${value} = ${actor}`))
  if (since) conditions.push(compared('>=', since))
  if (until) conditions.push(compared('<', until))
  if (purgeBefore) {
    const expires = kind === 'trash' && resource.softDelete?.retentionDays !== undefined
    conditions.push(expires ? (await expiredRows(call, resource, purgeBefore))(ROW) : FALSE)
  }
  return conditions
}

/** Sorting is stable, so a source's own order of ids stays. */
function newestFirst(left: FoundDeletion, right: FoundDeletion): number {
  const byTime =
    left.at && right.at
      ? right.at.date.getTime() - left.at.date.getTime() ||
        right.at.microseconds - left.at.microseconds
      : Number(left.at === null) - Number(right.at === null)
  const [first, second] = [nameOf(left.source), nameOf(right.source)]
  return byTime || Number(first > second) - Number(first < second)
}

export async function binPage(desk: Desk, parameters: Parameters): Promise<BinPage> {
  const { call } = desk
  const size = parameters.count('size', 25, 100)
  const only = parameters.text('type') === undefined ? undefined : parameters.resource(call)
  const cursor = parameters.text('after')
  const place = cursor === undefined ? undefined : parseCursor(cursor)
  const filters: BinFilters = {
    actor: parameters.text('actor'),
    since: parameters.instant('since'),
    until: parameters.instant('until'),
    purgeBefore: parameters.instant('purgeBefore'),
  }
  const text = parameters.text('q')?.trim()
  const sources = (await deletionSources(call)).filter(({ resource }) => !only || resource === only)
  const search = text && sources.length > 0 ? await searchFor(desk, text) : undefined

  const found: FoundDeletion[] = []
  for (const source of withoutRepeats(sources)) {
    const conditions = await passing(call, source, filters)
    if (place) conditions.push(isAfter(source, place))
    if (conditions.includes(FALSE)) continue
    found.push(
      ...(await findDeletions(call, source, and(conditions), size + 1, await search?.(source))),
    )
  }
  const page = found.sort(newestFirst).slice(0, size)
  return {
    deletions: await describeDeletions(desk, page),
    next: found.length > size ? cursorAfter(page.at(-1) as FoundDeletion) : null,
  }
}
