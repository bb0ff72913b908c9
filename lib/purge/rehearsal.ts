import type { Call } from '../access/call.js'
import { qualified } from '../database/catalog/foreign-keys.js'
import type { Counts } from '../definition/context.js'
import {
  allOf,
  ALWAYS,
  and,
  type Condition,
  FALSE,
  join,
  NEVER,
  or,
  raw,
  sql,
  type Sql,
} from '../sql/sql.js'
import type { Table } from '../model/table.js'
import { countRemoval } from '../erase/decision/counting.js'
import { type RemovalPlan, tablesAbove } from '../erase/decision/plan.js'
import { identityAt, type RealTable } from '../erase/decision/real-tables.js'
import { equal, joins, refersInto } from '../erase/decision/references.js'
import { Removal, Slots } from '../erase/decision/removal.js'
import { compareId } from '../sql/keys.js'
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
class Ascent {
  readonly tables: Set<RealTable>
  private readonly slots: Slots

  constructor(
    private readonly plan: RemovalPlan,
    from: readonly RealTable[],
  ) {
    this.tables = tablesAbove(plan, from)
    this.slots = new Slots([...this.tables])
  }

  /** Selects the table's row under the alias, as a place to start. */
  start(table: RealTable, alias: string): Sql {
    return sql`select ${this.slots.values(table, alias)}`
  }

  /** Defines `up`, in a recursive WITH. */
  from(starts: readonly Sql[]): Sql {
    const steps = this.plan.takes
      .filter(({ child }) => this.tables.has(child))
      .map(
        (
          each,
        ) => sql`${this.start(each.parent, 'p')} from ${each.child.name} c, ${each.parent.name} p
          where ${this.isAt(each.child, 'c')} and ${joins(each, 'c', 'p')}`,
      )
    const walk =
      steps.length > 0
        ? sql`union select step.* from up, lateral (${join(steps, ' union all ')} offset 0) step`
        : raw('')
    return sql`up(${raw(this.slots.names)}) as (${join(starts, ' union all ')} ${walk})`
  }

  /** The table's row under the alias is the one that `up` is at. */
  isAt(table: RealTable, alias: string): Sql {
    return equal(identityAt(table, alias), this.slots.of(table, 'up'))
  }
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
    const removal = await Removal.of(call.db, (this.progress.at(-1) as Progress).table, ids)
    const { tables, blocks } = removal.plan
    const met = [
      ...tables.map((table) => ({ table, where: removal.contains(table, ROW) })),
      ...blocks.map((each) => ({
        table: each.child,
        where: refersInto(each, ROW, removal.ids(each.parent)),
      })),
    ].flatMap(({ table, where }) => {
      const own = this.ownTable(table)
      return own ? { table: own, where } : []
    })
    const ascent = new Ascent(
      this.plan,
      met.map(({ table }) => table),
    )
    const starts = met.map(
      ({ table, where }) =>
        sql`${ascent.start(table, ROW)} from ${table.name} ${raw(ROW)} where ${where}`,
    )
    for (const each of withBlocked.filter(({ root }) => ascent.tables.has(root))) {
      const { rows } = await call.db.run(sql`${removal.with(ascent.from(starts))}
        select found.id::text from up, lateral (select ${raw(each.table.key.at('c'))} as id from ${each.root.name} c
          where ${and([ascent.isAt(each.root, 'c'), each.expired('c')])} offset 0) found`)
      each.nearby = rows.map(([id]) => String(id)).filter((id) => each.blocked.has(id))
    }
  }

  /** For a row that the present batch would take, or that refers to one. */
  readonly gone = (table: RealTable, alias: string): Sql => {
    const own = this.ownTable(table)
    return own ? this.isGone(own, alias, (each) => each.passed(each.nearby)) : FALSE
  }

  /** Each plan has objects of its own for the same tables. */
  private ownTable({ place }: RealTable): RealTable | undefined {
    return this.plan.tables.find((each) => qualified(each.place) === qualified(place))
  }

  /** A row is gone if it, or a row above it, has passed. Walking up costs the same however much has. */
  private isGone(table: RealTable, alias: string, passedIn: (each: Progress) => Condition): Sql {
    const ascent = new Ascent(this.plan, [table])
    const tests = this.progress.flatMap((each) => {
      const { root } = each
      const passed = ascent.tables.has(root) ? passedIn(each) : NEVER
      if (passed === NEVER) return []
      return sql`exists (select from ${root.name} c where ${and([ascent.isAt(root, 'c'), passed('c')])} offset 0)`
    })
    if (tests.length === 0) return FALSE
    return sql`exists (with recursive ${ascent.from([ascent.start(table, alias)])}
      select from up where ${or(tests)})`
  }
}
