import { randomUUID } from 'node:crypto'
import type { Call } from '../access/call.js'
import { ROW } from '../sql/row-alias.js'
import { FALSE, join, quote, raw, rawOnce, sql, type Sql, TRUE } from '../sql/sql.js'
import { resourcesOf, visibleInTable } from '../access/visibility.js'
import type { AuditAction } from '../definition/audit-entry.js'
import type { Counts } from '../definition/basic-types.js'
import { idBatches, inBatches } from '../database/cursors.js'
import type { TableResource } from '../model/model.js'
import type { Table } from '../model/table.js'
import { selectValues } from './select-values.js'
import { changingStep } from '../database/citus/returning.js'
import { citusTableOf } from '../database/citus/tables.js'

/** A table's resource type; the table's own name when it has none. */
export function typeOf(call: Call, table: Table): string {
  return resourcesOf(call, table)[0]?.type ?? table.meta.tableName
}

/** The rows that the caller may know of, in whatever state. A client knows nothing of a table that has no resource. */
export async function knownRows(call: Call, table: Table): Promise<Sql> {
  if (call.trusted) return TRUE
  return resourcesOf(call, table).length > 0
    ? (await visibleInTable(call, table, 'restored'))(ROW)
    : FALSE
}

export function addCounts(into: Counts, counts: Counts): void {
  for (const [type, count] of Object.entries(counts))
    if (count > 0) into[type] = (into[type] ?? 0) + count
}

function subtractCounts(from: Counts, counts: Counts): void {
  for (const [type, count] of Object.entries(counts)) {
    const left = (from[type] ?? 0) - count
    if (left > 0) from[type] = left
    else delete from[type]
  }
}

/** The number of changed rows, the number that the caller may know of, and what `Tally.listOf` gave. */
export type Counted = [all: number, seen: number, ids: string[] | null]

export interface CountedUpdate {
  /** For the statement's WITH. */
  steps: Sql[]
  /** The name of the changed rows. */
  changed: Sql
  /** A `Counted` as JSON: the arguments of `add`. */
  counts: Sql
}

/** Runs the statements of one cascade, counts their rows, and keeps their ids in the database for `cascaded` hooks. */
export class Tally {
  /** Every row, for hooks and the audit log. */
  readonly all: Counts = {}
  /** The rows that the caller may know of. */
  readonly seen: Counts = {}
  private readonly noted = new Map<Table, Sql>()
  /** A worker of Citus cannot write to the coordinator's temporary table, so its ids are kept here. */
  private readonly listed = new Map<Table, Set<string>>()
  private takingBack = false
  private updates = 0

  constructor(
    private readonly call: Call,
    private readonly quiet: boolean,
    /** Is told of every changed row by `announce`, even when the tally is quiet. */
    private readonly listener?: (action: AuditAction, table: Table, ids: string[]) => Promise<void>,
  ) {}

  add(table: Table, count: number, seen = count, ids: Counted[2] = null): void {
    this.keep(table, ids)
    const type = typeOf(this.call, table)
    const apply = this.takingBack ? subtractCounts : addCounts
    apply(this.all, { [type]: count })
    if (this.call.trusted || resourcesOf(this.call, table).length > 0)
      apply(this.seen, { [type]: seen })
  }

  /** The rows that the work changes were changed by mistake before, and leave the counts and the hooks' ids. */
  async takeBack(work: () => Promise<void>): Promise<void> {
    this.takingBack = true
    await work()
    this.takingBack = false
  }

  private hookedIn(table: Table): TableResource[] {
    if (this.quiet) return []
    return resourcesOf(this.call, table).filter(({ definition }) => definition.hooks?.cascaded)
  }

  private wantsIds(table: Table): boolean {
    return this.listener !== undefined || this.hookedIn(table).length > 0
  }

  /** An aggregate over changed rows with the column `id`, for `keep`. It gives the ids that `note` cannot store. */
  listOf(table: Table | undefined): Sql {
    const isListed = table && this.wantsIds(table) && citusTableOf(this.call.db.em, table.meta)
    return raw(isListed ? 'json_agg(id::text)' : 'null')
  }

  keep(table: Table, ids: Counted[2]): void {
    if (!ids) return
    const kept = this.listed.get(table) ?? new Set()
    for (const id of ids) kept[this.takingBack ? 'delete' : 'add'](id)
    this.listed.set(table, kept)
  }

  /** A data-modifying CTE that keeps the ids which the query selects, if a hook wants them. */
  async note(table: Table, ids: Sql): Promise<Sql[]> {
    if (!this.wantsIds(table) || citusTableOf(this.call.db.em, table.meta)) return []
    let store = this.noted.get(table)
    if (!store) {
      this.noted.set(table, (store = rawOnce(quote(`jsonapi_${randomUUID()}`))))
      await this.call.db.run(sql`create temporary table ${store} (id text) on commit drop`)
    }
    const texts = sql`select id::text from (${ids}) ids(id)`
    const change = this.takingBack
      ? sql`delete from ${store} where id in (${texts})`
      : sql`insert into ${store} ${texts}`
    return [sql`${raw(`"noted:${[...this.noted.keys()].indexOf(table)}"`)} as (${change})`]
  }

  /** An update of the table's rows under `ROW`, as part of a larger statement. `returning` names further columns. */
  async counted(
    table: Table,
    assignments: Sql,
    where: Sql,
    returning: Record<string, Sql> = {},
  ): Promise<CountedUpdate> {
    const { db } = this.call
    const name = `changed:${this.updates++}`
    const changed = raw(quote(name))
    const seen = await knownRows(this.call, table)
    const values = Object.entries({ id: raw(table.key.at(ROW)), seen, ...returning })
    const columns = join(
      values.map(([column, value]) => sql`${value} as ${raw(column)}`),
      ', ',
    )
    const update = changingStep(
      citusTableOf(db.em, table.meta),
      db.update(table.meta, assignments, where),
      { name, columns },
    )
    return {
      changed,
      steps: [update, ...(await this.note(table, sql`select id from ${changed}`))],
      counts: sql`(select json_build_array(count(*), count(*) filter (where seen), ${this.listOf(table)}) from ${changed})`,
    }
  }

  /** Runs such an update by itself. */
  async update(table: Table, assignments: Sql, where: Sql): Promise<void> {
    const { steps, counts } = await this.counted(table, assignments, where)
    const [numbers] = await selectValues<Counted>(this.call.db, steps, [counts])
    this.add(table, ...(numbers as Counted))
  }

  /** Hands the noted ids to the hooks in batches, apart from the rows that the operation was asked for. */
  async announce(action: AuditAction, root: Table, rootIds: readonly string[]): Promise<void> {
    const { db, context } = this.call
    const tell = async (
      table: Table,
      batches: Iterable<string[]> | AsyncIterable<string[]>,
    ): Promise<void> => {
      const roots = new Set(table === root.base ? rootIds : [])
      for await (const batch of batches) {
        const ids = batch.filter((id) => !roots.has(id))
        if (ids.length === 0) continue
        for (const { definition } of this.hookedIn(table))
          await definition.hooks?.cascaded?.({ ...context, action, ids })
        await this.listener?.(action, table, ids)
      }
    }
    for (const [table, store] of this.noted) {
      await tell(table, idBatches(db, sql`select id from ${store}`))
      await db.run(sql`drop table ${store}`)
    }
    for (const [table, ids] of this.listed) await tell(table, inBatches([...ids]))
    this.noted.clear()
    this.listed.clear()
  }
}
