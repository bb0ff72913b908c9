import { reachedTables } from '../../cascade/reached-tables.js'
import type { Database } from '../../database/database.js'
import type { Table } from '../../model/table.js'
import { hasIds } from '../../sql/keys.js'
import { ROW } from '../../sql/row-alias.js'
import { anyOf, type Condition, join, raw, sql, type Sql, unionAll } from '../../sql/sql.js'
import { Descent } from '../../sql/walk/descent.js'
import { planRemoval, planWithin, type RemovalPlan } from './plan.js'
import { identityAt, type RealTable } from './real-tables.js'
import { type Reference, REFERENCE_SQL } from './references.js'

/** Its sets also have the address of the version that each row had when it was found. */
export function descentOf(
  name: string,
  edges: readonly Reference[],
  roots: ReadonlyMap<RealTable, Condition>,
): Descent<RealTable, Reference> {
  return new Descent(REFERENCE_SQL, {
    name,
    edges,
    roots,
    columns: ({ stored }) => ({ version: raw(stored ? `${ROW}.ctid` : 'null::tid') }),
  })
}

/** Some rows and all that would go with them, as SQL. No row is loaded. */
export class Removal {
  private readonly roots = new Map<RealTable, Condition>()
  private built: Descent<RealTable, Reference> | undefined

  /** `named` picks the rows in each of the plan's roots. */
  constructor(
    readonly plan: RemovalPlan,
    readonly named: readonly Condition[],
  ) {
    for (const root of plan.roots)
      this.roots.set(root, anyOf(named.filter((_, place) => plan.roots[place] === root)))
  }

  static async of(db: Database, table: Table, ids: readonly string[]): Promise<Removal> {
    return new Removal(await planRemoval(db, [table]), [(alias) => hasIds(table.key, alias, ids)])
  }

  /** The same rows as they are stored now. In a large graph this asks which tables have any, and leaves out the rest. */
  async narrowed(db: Database): Promise<Removal> {
    const tables = await reachedTables(db, REFERENCE_SQL, this.plan.takes, this.roots)
    if (tables.size === this.plan.tables.length) return this
    return new Removal(planWithin(this.plan, tables), this.named)
  }

  /** Selects the identities of the table's rows, some of them more than once. */
  ids(table: RealTable): Sql {
    return this.descent.ids(table)
  }

  /** The same, and then the address of the version that each row had when it was found. */
  versions(table: RealTable): Sql {
    return sql`select * from ${this.descent.set(table)}`
  }

  /** In key order, so that a large set visits the table's pages in turn. */
  contains(table: RealTable, alias: string): Sql {
    const identity = raw(identityAt(table, alias).join(', '))
    return sql`(${identity}) in (select distinct * from (${this.ids(table)}) ids order by 1)`
  }

  /** Starts a statement that may use `ids`. The sets that it does not use are not computed. */
  with(...further: Sql[]): Sql {
    return sql`with ${join([...this.descent.definitions, ...this.mentions(), ...further], ', ')}`
  }

  /** Citus replaces a table that no used set reads by an empty query, which has no `ctid`. Any mention of the set prevents that. */
  private mentions(): Sql[] {
    const sets = this.plan.tables
      .filter(({ citus }) => citus)
      .map((table) => sql`select from ${this.descent.set(table)}`)
    return sets.length > 0 ? [sql`"removal:mentioned" as (${unionAll(sets)})`] : []
  }

  private get descent(): Descent<RealTable, Reference> {
    return (this.built ??= descentOf('removal', this.plan.takes, this.roots))
  }
}
