// An erasure keeps its day: a row that is trashed while a trashed parent hides it still goes with that parent.
import type { Call } from '../access/call.js'
import { cascadeGraph } from '../model/cascade-graph.js'
import type { TableResource } from '../model/model.js'
import type { Table } from '../model/table.js'
import { ROW } from '../sql/row-alias.js'
import { ofSubtype } from '../sql/joins.js'
import { and, FALSE, join, or, raw, sql, type Sql, TRUE } from '../sql/sql.js'
import { keyType, parentKey, tablesAbove } from '../cascade/closure.js'
import { isBanned, isTrashedItself, unmeasured } from '../cascade/state.js'
import { isDue, purgeTime, retainedIn } from '../cascade/retention.js'
import { equalsId, hasIds } from '../sql/keys.js'

const trashedAt = (table: Table, alias: string): Sql => raw(table.trash?.column.at(alias) ?? 'null')

/** The rows above one row that were in the trash before it, and that a purge will delete. */
class EarlierTrash {
  readonly resources: TableResource[]
  private readonly tables: Table[]

  constructor(
    private readonly call: Call,
    private readonly table: Table,
    private readonly alias: string,
  ) {
    const parents = cascadeGraph(call.em)
      .into(table.base)
      .map(({ parent }) => parent)
    const above = tablesAbove(call.db, parents)
    this.tables = [...new Set([table.base, ...above])]
    this.resources = above
      .flatMap((each) => retainedIn(call.em, each))
      .filter(({ softDelete }) => softDelete?.onExpiry !== 'anonymize')
  }

  /** Starts a query that may use `from`. Each table has a column of `up`, which is null in the others' rows. */
  with(): Sql {
    const { call, tables, table, alias } = this
    const slots = (holder: Table, id: Sql): Sql =>
      join(
        tables.map((each) => sql`${each === holder ? id : raw('null')}::${raw(keyType(each))}`),
        ', ',
      )
    const steps = tables
      .flatMap((child) => cascadeGraph(call.em).into(child))
      .map(
        (edge) => sql`select ${slots(edge.parent, parentKey(edge, 'c'))}
          from ${call.db.table(edge.child.meta)} c where ${this.isReached(edge.child, 'c')}`,
      )
    return sql`with recursive up(${raw(tables.map((_, index) => `id${index}`).join(', '))}) as (
      select ${slots(table.base, raw(table.key.at(alias)))}
      union select step.* from up, lateral (${join(steps, ' union all ')} offset 0) step)`
  }

  /** A FROM list with the resource's rows among them, under the alias `p`. */
  from({ table }: TableResource, condition: Sql): Sql {
    // A row with a boolean trash column has no time, and no retention of its own to wait for.
    const isTimed = this.table.trash?.column.value.kind === 'instant'
    const isEarlier = isTimed
      ? sql`${trashedAt(table, 'p')} < ${trashedAt(this.table, this.alias)}`
      : TRUE
    const where = and([isTrashedItself(table, 'p'), isEarlier, condition])
    return sql`up, lateral (select * from ${this.call.db.table(table.meta)} p
      where ${this.isReached(table.base, 'p')} and ${unmeasured(where)} offset 0) p`
  }

  private isReached(table: Table, alias: string): Sql {
    return equalsId(table.key, alias, raw(`up.id${this.tables.indexOf(table)}`))
  }
}

/** Whether the trashed row under the alias was hidden, when it was trashed, by a row that is due now. */
export function goesWithParent(call: Call, table: Table, alias: string, now: Date): Sql {
  const earlier = new EarlierTrash(call, table, alias)
  if (earlier.resources.length === 0) return FALSE
  const tests = earlier.resources.map(
    (resource) =>
      sql`exists (select from ${earlier.from(resource, isDue(call.em, resource, now)('p'))})`,
  )
  return sql`(${earlier.with()} select ${or(tests)})`
}

/** For those of these trashed rows that were hidden when they were trashed: when the first such parent is purged. */
export async function parentsPurgeTimes(
  call: Call,
  table: Table,
  ids: readonly string[],
): Promise<Map<string, Date>> {
  const times = new Map<string, Date>()
  const earlier = new EarlierTrash(call, table, ROW)
  if (ids.length === 0 || earlier.resources.length === 0) return times
  const selects = earlier.resources.map((resource, index) => {
    const parent = resource.table
    const expires = and([ofSubtype(parent)('p'), sql`not ${isBanned(parent, 'p')}`])
    return sql`select ${raw(String(index))}, ${trashedAt(parent, 'p')}::text from ${earlier.from(resource, expires)}`
  })
  const rows = await call.db.rows(sql`select ${raw(table.key.at(ROW))}::text, found.*
    from ${call.db.table(table.meta)} ${raw(ROW)}, lateral (${earlier.with()} ${join(selects, ' union all ')}) found
    where ${hasIds(table.key, ROW, ids)}`)
  for (const [id, index, stored] of rows as [string, number, string][]) {
    const resource = earlier.resources[index] as TableResource
    const time = purgeTime(call.em, resource, resource.table.trash?.column.toJs(stored) as Date)
    const known = times.get(id)
    if (time && !(known && known <= time)) times.set(id, time)
  }
  return times
}
