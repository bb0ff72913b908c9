import type { Api } from '../../access/call.js'
import type { Catalog } from '../../database/catalog/catalog.js'
import type { Database } from '../../database/database.js'
import { looseReferences, remedyFor } from '../../erase/decision/loose-references.js'
import { planFrom } from '../../erase/decision/plan.js'
import { hasTable, type TableResource } from '../../model/model.js'
import type { Finding } from './finding.js'

/** Whether a request or a purge can remove the resource's rows for good. */
function canBeErased({ definition: { policy = {} }, softDelete }: TableResource): boolean {
  const isPurged = softDelete?.retentionDays !== undefined && softDelete.onExpiry !== 'anonymize'
  return isPurged || Boolean(policy.delete) || Boolean(policy.forceDelete)
}

/** The declared relationships along which an erasure would leave orphans. */
export function unguardedReferences(db: Database, catalog: Catalog, { registry }: Api): Finding[] {
  const erasable = [...registry.resources.values()].filter(hasTable).filter(canBeErased)
  const plan = planFrom(
    db,
    catalog,
    erasable.map(({ table }) => table),
  )
  return looseReferences(plan, registry).map((reference) => {
    const { parent, child, columns } = reference
    return {
      code: 'reference-unguarded',
      subject: `${child.place.table}.${columns.join(',')}`,
      message: `${child.place.table}.${columns.join(', ')} refers to ${parent.place.table} without a foreign key, cascade or restriction, so erasing a row of ${parent.place.table} leaves orphans. ${remedyFor(reference)}`,
    }
  })
}
