import type { Call } from '../access/call.js'
import { qualified } from '../database/catalog/foreign-keys.js'
import type { Counts } from '../definition/basic-types.js'
import {
  allOf,
  ALWAYS,
  anyOf,
  type Condition,
  FALSE,
  NEVER,
  raw,
  sql,
  type Sql,
} from '../sql/sql.js'
import type { Table } from '../model/table.js'
import { FEW_TABLES } from '../cascade/reached-tables.js'
import type { GoneRows } from '../erase/decision/obstacles.js'
import { hashable } from '../sql/planner-hints.js'
import { countRemoval, type SomeRows } from '../erase/decision/counting.js'
import { type RemovalPlan, tablesAbove } from '../erase/decision/plan.js'
import type { RealTable } from '../erase/decision/real-tables.js'
import { type Reference, REFERENCE_SQL, refersInto } from '../erase/decision/references.js'
import { Removal } from '../erase/decision/removal.js'
import { compareId } from '../sql/keys.js'
import { Walk, type WalkOptions } from '../sql/walk/walk.js'
import { ROW } from '../sql/row-alias.js'

/** How far a dry run has come in one resource. */
class Progress {
  readonly blocked = new Set<string>()
  /** The blocked rows that the present batch can meet. Its statements, of which there may be many, carry only these. */
  nearby: string[] = []
  private last: string | undefined

  constructor(
    readonly root: RealTable,
    readonly table: Table,
    readonly expired: Condition,
  ) {}

  /** Rows are decided in the order of their keys. */
  note(ids: readonly string[], blocked: boolean): void {
    this.last = ids.at(-1)
    if (!blocked) return
    for (const id of ids) this.blocked.add(id)
    this.nearby.push(...ids)
  }

  /** The expired rows that the real run would have removed by now, given those that it would not. */
  passed(blocked: readonly string[] = [...this.blocked]): Condition {
    const {
      last,
      table: { key },
    } = this
    if (last === undefined) return NEVER
    return allOf([
      this.expired,
      (alias) => compareId(key, alias, '<=', last),
      blocked.length > 0 ? (alias) => sql`${raw(key.at(alias))} <> all(${blocked})` : ALWAYS,
    ])
  }
}

/** A walk from rows of some tables up to all the rows that would take them along. */
function walkUp(
  plan: RemovalPlan,
  from: readonly RealTable[],
  options: Pick<WalkOptions<RealTable, Reference>, 'name' | 'carried'> = { name: 'up' },
): Walk<RealTable, Reference> {
  const tables = tablesAbove(plan, from)
  const edges = plan.takes.filter(({ child }) => tables.has(child))
  return new Walk(REFERENCE_SQL, { ...options, direction: 'up', tables: [...tables], edges })
}

/** What a dry run pretends to have removed, so that it judges each later row as the real run would. */
export class Rehearsal {
  /** One for each of the plan's roots that the run has reached. */
  private readonly progress: Progress[] = []

  constructor(private readonly plan: RemovalPlan) {}

  /** Moves on to the plan's next root. */
  begin(table: Table, expired: Condition): void {
    const root = this.plan.roots[this.progress.length] as RealTable
    this.progress.push(new Progress(root, table, expired))
  }

  note(ids: readonly string[], blocked: boolean): void {
    this.progress.at(-1)?.note(ids, blocked)
  }

  /** Cascades of different batches overlap, so they are counted all at once. */
  count(call: Call): Promise<Counts> {
    const passed = this.plan.roots.map((_, index) => this.progress[index]?.passed() ?? NEVER)
    return countRemoval(call, new Removal(this.plan, passed))
  }

  /** For a row of the present root that has yet to be decided, and so can have gone only with a row above it. */
  goneBeforeItsTurn(alias: string): Sql {
    const { root } = this.progress.at(-1) as Progress
    const parents = this.plan.takes
      .filter(({ child }) => child === root)
      .map(({ parent }) => parent)
    const above = tablesAbove(this.plan, parents)
    return this.isGone(root, alias, (each) =>
      above.has(each.root) || each !== this.progress.at(-1) ? each.passed() : NEVER,
    )
  }

  /** Finds the blocked rows above those that the batch would take, and above those that refer to them. */
  async beginBatch(call: Call, ids: readonly string[]): Promise<void> {
    for (const each of this.progress) each.nearby = []
    const withBlocked = this.progress.filter(({ blocked }) => blocked.size > 0)
    if (withBlocked.length === 0) return
    const whole = await Removal.of(call.db, (this.progress.at(-1) as Progress).table, ids)
    const removal = await whole.narrowed(call.db)
    const { tables, blocks } = removal.plan
    const met = this.inOwnTables([
      ...tables.map((table) => ({ table, where: removal.contains(table, ROW) })),
      ...blocks.map((each) => ({
        table: each.child,
        where: refersInto(each, ROW, removal.ids(each.parent)),
      })),
    ])
    const walk = walkUp(
      this.plan,
      met.map(({ table }) => table),
    )
    const starts = met.map(
      ({ table, where }) =>
        sql`select ${walk.entryAt(table, ROW)} from ${table.name} ${raw(ROW)} where ${where}`,
    )
    for (const each of withBlocked) {
      const expired = walk.read((table, alias) =>
        table === each.root
          ? { columns: raw(`(${each.table.key.at(alias)})::text`), where: each.expired(alias) }
          : undefined,
      )
      if (!expired) continue
      const { rows } = await call.db.run(sql`${removal.with(walk.define(starts))} ${expired}`)
      each.nearby = rows.map(([id]) => String(id)).filter((id) => each.blocked.has(id))
    }
  }

  /** For rows that the present batch would take, or that refer to one. Many tables share a walk, which each would otherwise repeat. */
  readonly goneAmong = (name: string, rows: readonly SomeRows[]): GoneRows => {
    const passedIn = (each: Progress): Condition => each.passed(each.nearby)
    const known = this.inOwnTables(rows)
    const { definitions, includes } =
      known.length > FEW_TABLES
        ? this.goneInOneWalk(name, known, passedIn)
        : { definitions: [], includes: (own: RealTable) => this.isGone(own, ROW, passedIn) }
    return {
      definitions,
      includes: (table) => {
        const own = this.ownTable(table)
        return own ? includes(own) : FALSE
      },
    }
  }

  private goneInOneWalk(
    name: string,
    rows: readonly SomeRows[],
    passedIn: (each: Progress) => Condition,
  ): GoneRows {
    const walk = walkUp(
      this.plan,
      rows.map(({ table }) => table),
      { name, carried: ['origin'] },
    )
    const passed = this.readPassed(walk, raw(`${name}.origin`), passedIn)
    if (!passed) return { definitions: [], includes: () => FALSE }
    const origin = (table: RealTable): Sql => sql`row(${walk.entryAt(table, ROW)})::text`
    const starts = rows.map(
      ({ table, where }) =>
        sql`select ${walk.entryAt(table, ROW)}, ${origin(table)} from ${table.name} ${raw(ROW)} where ${where}`,
    )
    const gone = raw(`"gone:${name}"`)
    return {
      definitions: [walk.define(starts), sql`${gone} as materialized (${hashable(passed)})`],
      includes: (table) => sql`(${origin(table)} in (table ${gone}))`,
    }
  }

  /** The same rows, without those of tables that this run cannot remove from. */
  private inOwnTables(rows: readonly SomeRows[]): SomeRows[] {
    return rows.flatMap(({ table, where }) => {
      const own = this.ownTable(table)
      return own ? { table: own, where } : []
    })
  }

  /** Each plan has objects of its own for the same tables. */
  private ownTable({ place }: RealTable): RealTable | undefined {
    return this.plan.tables.find((each) => qualified(each.place) === qualified(place))
  }

  /** Selects the columns for each row of the walk that has passed. Undefined if none can have. */
  private readPassed(
    walk: Walk<RealTable, Reference>,
    columns: Sql,
    passedIn: (each: Progress) => Condition,
  ): Sql | undefined {
    return walk.read((above, at) => {
      const conditions = this.progress.filter(({ root }) => root === above).map(passedIn)
      const where = anyOf(conditions)(at)
      return where === FALSE ? undefined : { columns, where }
    })
  }

  /** A row is gone if it, or a row above it, has passed. Walking up costs the same however much has. */
  private isGone(table: RealTable, alias: string, passedIn: (each: Progress) => Condition): Sql {
    const walk = walkUp(this.plan, [table])
    const passed = this.readPassed(walk, raw('1'), passedIn)
    if (!passed) return FALSE
    const start = sql`select ${walk.entryAt(table, alias)}`
    return sql`exists (with ${walk.define([start])} ${passed})`
  }
}
