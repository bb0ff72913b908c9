// What each kind of reference means for a removal. Whatever erases, or says what would be erased, starts here.
import { type Catalog, loadCatalog } from '../../database/catalog/catalog.js'
import type { Database } from '../../database/database.js'
import { componentsAlong, reachAgainst } from '../../model/cascade-graph.js'
import type { Table } from '../../model/table.js'
import { type Blindspot, findBlindspots } from './blindspots.js'
import { type RealTable, RealTables } from './real-tables.js'
import { coincide, type Reference, referencesTo } from './references.js'

export interface RemovalPlan {
  /** The tables of the named rows, in the order given. */
  roots: RealTable[]
  /** Every table that may lose rows, parents first. */
  tables: RealTable[]
  /** The rows that refer along these go too. */
  takes: Reference[]
  /** The rows that refer along these block the removal. */
  blocks: Reference[]
  /** Everything that refers to one of the tables, whatever its effect. */
  references: Reference[]
  blindspots: Blindspot[]
  /** Finds other tables as this plan knows them. */
  realTables: RealTables
}

/** `none` is for what the database settles without a loss, and for what another reference covers. */
function effectOf(reference: Reference, all: readonly Reference[]): 'takes' | 'blocks' | 'none' {
  const { rule, child } = reference
  const alongside = all.filter((other) => other !== reference && coincide(other, reference))
  if (rule === 'declared') return 'takes'
  // We may not look there, so the database alone applies the key.
  if (child.stored?.readable === false) return 'none'
  if (rule === 'restrict') return 'blocks'
  if (alongside.some((other) => other.rule === 'declared')) return 'none'
  if (rule === 'link')
    return child.onlyLinks && alongside.every((other) => other.rule === 'no action')
      ? 'takes'
      : 'none'
  if (rule === 'cascade') return 'takes'
  if (rule !== 'no action') return 'none'
  return child.onlyLinks && alongside.some((other) => other.rule === 'link') ? 'none' : 'blocks'
}

export async function planRemoval(db: Database, from: readonly Table[]): Promise<RemovalPlan> {
  return planFrom(db, await loadCatalog(db), from)
}

export function planFrom(db: Database, catalog: Catalog, from: readonly Table[]): RemovalPlan {
  const tables = new RealTables(db, catalog)
  const roots = from.map((table) => tables.of(table))
  const found = { takes: [] as Reference[], blocks: [] as Reference[], none: [] as Reference[] }
  const reached = new Set(roots)
  for (const table of reached) {
    const references = referencesTo(db, tables, table)
    for (const reference of references) {
      const effect = effectOf(reference, references)
      found[effect].push(reference)
      if (effect === 'takes') reached.add(reference.child)
    }
  }
  const { takes, blocks, none } = found
  const components = componentsAlong(takes, roots)
  const references = [...takes, ...blocks, ...none]
  return {
    roots,
    tables: components.flatMap((component) => component.tables),
    takes,
    blocks,
    references,
    realTables: tables,
    blindspots: findBlindspots(db, tables, reached, references),
  }
}

/** The plan for a removal whose rows are all in these tables. */
export function planWithin(plan: RemovalPlan, tables: ReadonlySet<RealTable>): RemovalPlan {
  const takes = plan.takes.filter(({ parent, child }) => tables.has(parent) && tables.has(child))
  return {
    ...plan,
    tables: plan.tables.filter((table) => tables.has(table)),
    takes,
    blocks: plan.blocks.filter(({ parent }) => tables.has(parent)),
    references: plan.references.filter(({ parent }) => tables.has(parent)),
  }
}

/** These tables, and those whose removal takes rows from them. */
export function tablesAbove({ takes }: RemovalPlan, tables: readonly RealTable[]): Set<RealTable> {
  return reachAgainst(takes, tables)
}

/** Link rows that nothing depends on. They are neither counted nor locked. */
export function isMereLinks({ roots, references }: RemovalPlan, table: RealTable): boolean {
  return (
    table.onlyLinks && !roots.includes(table) && !references.some(({ parent }) => parent === table)
  )
}
