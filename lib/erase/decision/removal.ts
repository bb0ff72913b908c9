import type { Database } from '../../database/database.js'
import type { Component } from '../../model/cascade-graph.js'
import type { Table } from '../../model/table.js'
import { ROW } from '../../sql/row-alias.js'
import { type Condition, join, raw, sql, type Sql } from '../../sql/sql.js'
import { hasIds } from '../../sql/keys.js'
import { planRemoval, type RemovalPlan } from './plan.js'
import { identityAt, type RealTable } from './real-tables.js'
import { type Reference, refersInto, refersTo } from './references.js'

/** The columns of a set that holds rows of several tables: each table has its own, null in the others' rows. */
export class Slots {
  constructor(private readonly tables: readonly RealTable[]) {}

  of(table: RealTable, alias?: string): string[] {
    const prefix = `${alias ? `${alias}.` : ''}id${this.tables.indexOf(table)}`
    return table.identity.map((_, index) => `${prefix}_${index}`)
  }

  get names(): string {
    return this.tables.flatMap((table) => this.of(table)).join(', ')
  }

  /** The select list for the table's row under the alias. */
  values(table: RealTable, alias: string): Sql {
    const own = identityAt(table, alias)
    if (this.tables.length === 1) return raw(own.join(', '))
    const values = this.tables.flatMap((each) =>
      each.identity.map(
        ({ sqlType }, index) => `${each === table ? own[index] : 'null'}::${sqlType}`,
      ),
    )
    return raw(values.join(', '))
  }

  select(table: RealTable, set: string, ...further: string[]): Sql {
    const own = this.of(table)
    const where = this.tables.length > 1 ? ` where ${own[0]} is not null` : ''
    return raw(`select ${[...own, ...further].join(', ')} from ${set}${where}`)
  }
}

/** Some rows and all that would go with them, as SQL. No row is loaded. */
export class Removal {
  private readonly sets = new Map<RealTable, { name: string; slots: Slots }>()
  private readonly definitions: Sql[] = []

  /** `named` picks the rows in each of the plan's roots. */
  constructor(
    readonly plan: RemovalPlan,
    readonly named: readonly Condition[],
  ) {
    for (const [index, component] of plan.components.entries()) this.define(index, component)
  }

  static async of(db: Database, table: Table, ids: readonly string[]): Promise<Removal> {
    return new Removal(await planRemoval(db, [table]), [(alias) => hasIds(table.key, alias, ids)])
  }

  /** Selects the identities of the table's rows, some of them more than once, and then the further columns. */
  ids(table: RealTable, ...further: 'version'[]): Sql {
    const { name, slots } = this.sets.get(table) as { name: string; slots: Slots }
    return slots.select(table, name, ...further)
  }

  /** In key order, so that a large set visits the table's pages in turn. */
  contains(table: RealTable, alias: string): Sql {
    const identity = raw(identityAt(table, alias).join(', '))
    return sql`(${identity}) in (select distinct * from (${this.ids(table)}) ids order by 1)`
  }

  /** Starts a statement that may use `ids`. The sets that it does not use are not computed. */
  with(...further: Sql[]): Sql {
    return sql`with recursive ${join([...this.definitions, ...further], ', ')}`
  }

  private define(index: number, { tables, inner, outer }: Component<RealTable, Reference>): void {
    const slots = new Slots(tables)
    const name = `"removal:${index}"`
    for (const table of tables) this.sets.set(table, { name, slots })
    const set = (called: string, rows: Sql): void =>
      void this.definitions.push(sql`${raw(`${called}(${slots.names}, version)`)} as (${rows})`)
    const rows = (table: RealTable, where: Sql, joined = ''): Sql =>
      sql`select ${slots.values(table, ROW)}, ${raw(table.stored ? `${ROW}.ctid` : 'null::tid')}
        from ${table.name} ${raw(ROW + joined)} where ${where}`
    const along = (references: Reference[], where: (reference: Reference) => Sql): Sql[] =>
      references.map((reference) => rows(reference.child, where(reference)))
    const all = (selects: Sql[]): Sql => join(selects, ' union all ')

    const entering = all([
      ...this.plan.roots.flatMap((root, place) =>
        tables.includes(root) ? rows(root, (this.named[place] as Condition)(ROW)) : [],
      ),
      ...along(outer, (each) => refersInto(each, ROW, this.ids(each.parent))),
    ])
    if (inner.length === 0) return set(name, entering)

    // Replies mostly enter through their post as well. One join finds the few that do not, and only those are walked.
    const [entered, deeper] = [`"entered:${index}"`, `"deeper:${index}"`]
    // Not IN, for which the planner would expect 200 parents and probe an index for each of a million.
    const next = inner.map((each) =>
      rows(each.child, refersTo(each, ROW, slots.of(each.parent, 'r')), `, ${entered} r`),
    )
    const step = along(inner, (each) => refersTo(each, ROW, slots.of(each.parent, 'r')))
    set(entered, entering)
    // UNION ends the walk on cyclic data. OFFSET 0 keeps each step an index probe.
    set(
      deeper,
      sql`((${all(next)}) except table ${raw(entered)})
        union select step.* from ${raw(deeper)} r, lateral (${all(step)} offset 0) step`,
    )
    set(name, raw(`table ${entered} union all table ${deeper}`))
  }
}
