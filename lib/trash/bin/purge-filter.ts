// The bin's filter by purge time. No column holds that time: a row goes after its own retention, or earlier with a
// parent that was trashed before it. So the index on the trash time picks the rows, and the purge's own test judges them.
import type { Call } from '../../access/call.js'
import { Closure } from '../../cascade/closure.js'
import { isDue, purgeTime, retainedIn } from '../../cascade/retention.js'
import { isBanned, isTrashedItself } from '../../cascade/state.js'
import { goingWithParent } from '../../erase/purge-day.js'
import { cascadeGraph, reachAgainst } from '../../model/cascade-graph.js'
import type { TableResource } from '../../model/model.js'
import type { Table } from '../../model/table.js'
import type { ValueFilter } from '../../read/parse/filter-values.js'
import { hasIds } from '../../sql/keys.js'
import { ROW } from '../../sql/row-alias.js'
import {
  and,
  anyOf,
  type Condition,
  FALSE,
  join,
  or,
  raw,
  sql,
  type Sql,
  TRUE,
} from '../../sql/sql.js'
import type { Narrowing } from './narrowings.js'

const END_OF_TIME = new Date('9000-01-01T00:00:00Z')

/** Some of a type's trashed rows, which are searched by themselves. Rows of one trash time are in one slice. */
export interface Slice {
  rows: Sql
  narrowing?: Narrowing
}

function goesWithParent(call: Call, table: Table, among: Sql, time: Date): Sql {
  const { definitions, includes } = goingWithParent(call, new Map([[table, among]]), time)
  if (definitions.length === 0) return FALSE
  const key = raw(table.key.at(ROW))
  return sql`${key} in (with recursive ${join(definitions, ', ')}
    select ${key} from ${call.db.table(table.meta)} ${raw(ROW)} where ${among} and ${includes(table, ROW)})`
}

/**
 * A purge at that time would take the row under `ROW`, for its own retention or with a parent. The purge asks the same
 * two questions. The parents are looked at for all the rows that `among` picks, and only those can go with one.
 */
export function isPurgedBy(
  call: Call,
  resource: TableResource,
  time: Date,
  among = isTrashedItself(resource.table.base, ROW),
): Sql {
  const expires = resource.softDelete?.retentionDays !== undefined
  return or([
    expires ? isDue(call.em, resource, time)(ROW) : FALSE,
    goesWithParent(call, resource.table.base, among, time),
  ])
}

function not(condition: Sql): Sql {
  return sql`(${condition}) is not true`
}

/** Whether the row under `ROW`, which is among those that `among` picks, passes the filter. */
function passes(
  call: Call,
  resource: TableResource,
  among: Sql,
  { operator, values }: ValueFilter,
): Sql {
  const by = (time: Date): Sql => isPurgedBy(call, resource, time, among)
  const before = (time: Date): Sql => by(new Date(time.getTime() - 1))
  if (operator === 'null') return values[0] ? not(by(END_OF_TIME)) : by(END_OF_TIME)
  const matches = or(
    (values as Date[]).map((time) => {
      if (operator === 'lte') return by(time)
      if (operator === 'lt') return before(time)
      if (operator === 'gt') return and([not(by(time)), by(END_OF_TIME)])
      return and([not(before(time)), by(operator === 'gte' ? END_OF_TIME : time)])
    }),
  )
  return operator === 'ne' ? not(matches) : matches
}

/** The first and the last purge time that can pass, in milliseconds. A row that is never purged counts as `Infinity`. */
function boundsOf({ operator, values }: ValueFilter): [earliest: number, latest: number] {
  const end = END_OF_TIME.getTime()
  if (operator === 'ne') return [-Infinity, Infinity]
  if (operator === 'null') return values[0] ? [end, Infinity] : [-Infinity, end]
  const times = (values as Date[]).map((time) => time.getTime())
  const [first, last] = [Math.min(...times), Math.max(...times)]
  if (operator === 'lt') return [-Infinity, last - 1]
  if (operator === 'lte') return [-Infinity, last]
  if (operator === 'gt') return [first + 1, end]
  return [first, operator === 'gte' ? end : last]
}

/** Selects the table's rows below those that are due by then. Undefined if nothing above it ever expires. */
function belowDueRows({ db, em }: Call, table: Table, time: Date): Sql | undefined {
  const graph = cascadeGraph(em)
  const parents = graph.into(table).map(({ parent }) => parent)
  const roots = new Map<Table, Condition>()
  for (const above of reachAgainst(graph.edges, parents)) {
    const areDue = retainedIn(em, above).map((resource) => isDue(em, resource, time))
    if (areDue.length > 0) roots.set(above, anyOf(areDue))
  }
  if (roots.size === 0) return undefined
  const closure = new Closure(db, roots).toward((each) => each === table)
  return sql`${closure.with()} select id from (${closure.ids(table)}) ids(id)`
}

/** The row's own retention runs beyond the time. Of several retentions in its table, the longest decides. */
function isKeptBeyond({ em }: Call, resources: TableResource[], time: number): Sql {
  if (!Number.isFinite(time)) return time < 0 ? TRUE : FALSE
  const { column } = resources[0]?.table.trash as NonNullable<Table['trash']>
  const retentions = resources.map((each) => Number(purgeTime(em, each, new Date(0))))
  const cutoff = new Date(time - Math.max(...retentions))
  return sql`${raw(column.at(ROW))} > ${column.toDatabase(cutoff)}`
}

/** The slices of the resource's trash that hold all the rows which pass the filters. */
export function slicesByPurgeTime(
  call: Call,
  resource: TableResource,
  filters: readonly ValueFilter[],
): Slice[] {
  if (filters.length === 0) return [{ rows: TRUE }]
  const { table } = resource
  const earliest = Math.max(...filters.map((filter) => boundsOf(filter)[0]))
  const latest = Math.min(...filters.map((filter) => boundsOf(filter)[1]))
  const test = (ids: readonly string[]): Sql =>
    and(filters.map((filter) => passes(call, resource, hasIds(table.key, ROW, ids), filter)))
  const slice = (rows: Sql, candidates?: Sql): Slice => ({ rows, narrowing: { test, candidates } })
  const onlyWithParent = (rows: Sql): Slice[] => {
    if (latest === Infinity) return [slice(rows)]
    const candidates = belowDueRows(call, table.base, new Date(latest))
    return candidates ? [slice(rows, candidates)] : []
  }
  if (resource.softDelete?.retentionDays === undefined) return onlyWithParent(TRUE)

  const endsLater = isKeptBeyond(call, [resource], latest)
  const reachesEarliest = isKeptBeyond(call, retainedIn(call.em, table), earliest - 1)
  // NOT, unlike IS NOT TRUE, becomes a range that the index serves.
  const endsInTime = sql`not (${endsLater})`
  return [
    ...onlyWithParent(endsLater),
    slice(and([endsInTime, reachesEarliest])),
    // A ban keeps an account beyond its retention.
    ...(table.ban
      ? [slice(and([endsInTime, sql`not (${reachesEarliest})`, isBanned(table, ROW)]))]
      : []),
  ]
}
