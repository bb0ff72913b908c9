// Declared relationships that no foreign key, cascade or restriction stands behind. A removal leaves their rows
// pointing at nothing.
import type { Edge } from '../../model/cascade-graph.js'
import { joinsInSql } from '../../model/compile/compile-relationship.js'
import { namesOf } from '../../model/keys/key-columns.js'
import type { Branch } from '../../model/model.js'
import type { Registry } from '../../model/registry.js'
import type { RemovalPlan } from './plan.js'
import type { Reference } from './references.js'

export interface LooseReference extends Reference {
  edge: Edge
}

/** The branch as an edge from the row that is pointed at to the row that holds its key. */
function edgeOf(branch: Branch): Edge | undefined {
  const { source, target, link } = branch
  if ((link.kind !== 'key' && link.kind !== 'inverse') || !joinsInSql(branch)) return undefined
  const [holder, held] = link.kind === 'key' ? [source, target] : [target, source]
  const { column, typeColumn, typeValue = held.type } = link
  // A computed key is not stored, so nothing is left behind.
  if (!holder.table || !held.table || !column || !namesOf(column).every(Boolean)) return undefined
  const type = typeColumn && { column: typeColumn, value: typeValue }
  return { parent: held.table.base, child: holder.table.base, column, type }
}

/** Whether the plan knows of this column already, whatever it does about it. */
function isCoveredBy(known: Reference, { parent, child, columns }: Reference): boolean {
  return (
    known.parent === parent &&
    known.child === child &&
    columns.every((column) => known.columns.includes(column))
  )
}

/** Those that lead to a table from which the plan removes rows. */
export function looseReferences(plan: RemovalPlan, { resources }: Registry): LooseReference[] {
  const edges = [...resources.values()]
    .flatMap(({ relationships }) => [...relationships.values()])
    .flatMap(({ branches }) => branches.flatMap((branch) => edgeOf(branch) ?? []))
  const loose: LooseReference[] = []
  for (const edge of edges) {
    const parent = plan.tables.find(({ entity }) => entity === edge.parent)
    const child = plan.realTables.of(edge.child)
    // A view can have no foreign key, and the table under it may have one.
    if (!parent?.stored || !child.stored) continue
    const parentColumns = parent.identity.map(({ name }) => name)
    const columns = namesOf(edge.column)
    const reference: LooseReference = {
      parent,
      child,
      columns,
      parentColumns,
      rule: 'no action',
      edge,
    }
    const isKnown = [...plan.references, ...loose].some((known) => isCoveredBy(known, reference))
    if (!isKnown) loose.push(reference)
  }
  return loose
}

/** What the host can do about it. */
export function remedyFor({ parent, child, columns, edge }: LooseReference): string {
  const key = edge.type
    ? ''
    : `add a foreign key on ${child.place.table} (${columns.join(', ')}), or `
  const declare = parent.model?.trash
    ? 'name'
    : `make ${parent.place.table} soft-deletable and name`
  return `To prevent that, ${key}${declare} the relationship in its softDelete.cascade or softDelete.restrict.`
}
