// Where the database's own cascade reaches further than we can look.
import type { Database } from '../../database/database.js'
import type { StoredTable } from '../../database/catalog/foreign-keys.js'
import type { RealTable, RealTables } from './real-tables.js'
import { type Reference, referencesTo } from './references.js'

/** A soft-deletable table from which the database's cascade may take rows that we cannot see. */
export interface Blindspot {
  table: RealTable
  /** The stored tables that hold its rows. */
  oids: string[]
  /** What may hide the rows: that table, one on the way to it, or a view, which has no keys to follow. */
  behind: StoredTable | 'view'
}

const cascading = (references: readonly Reference[]): RealTable[] =>
  references.filter(({ rule }) => rule === 'cascade').map(({ child }) => child)

/** For a removal from the `losing` tables, which those references point at. */
export function findBlindspots(
  db: Database,
  tables: RealTables,
  losing: Iterable<RealTable>,
  references: readonly Reference[],
): Blindspot[] {
  const { families } = tables
  const blindspots: Blindspot[] = []
  const childrenOf = (table: RealTable): RealTable[] => cascading(referencesTo(db, tables, table))
  const withDescendants = (first: readonly RealTable[]): RealTable[] => {
    const reached = new Set(first)
    for (const table of reached) for (const child of childrenOf(table)) reached.add(child)
    return [...reached]
  }
  const note = (
    { stored, model }: RealTable,
    table: RealTable,
    behind: Blindspot['behind'],
  ): void => {
    if (!stored || !model?.trash) return
    const oids = [stored, ...families.descendants(stored)].map(({ oid }) => oid)
    blindspots.push({ table, oids, behind })
  }

  for (const first of new Set(cascading(references))) {
    const { stored } = first
    if (!stored || (stored.readable && !stored.secured)) continue
    for (const table of withDescendants([first])) note(table, table, stored)
  }
  for (const view of losing) {
    const bases = families.under(view.place).map((base) => tables.holding(base, []))
    // The rows that go from a table under the view are counted as the view's.
    for (const table of withDescendants(bases.flatMap(childrenOf)))
      note(table, bases.includes(table) ? view : table, 'view')
  }
  return blindspots
}
