// What is easily left half done when existing tables get a trash. Only doctor looks for it, since an app may do without.
import type { EntityManager } from '@mikro-orm/postgresql'
import type { Api } from '../access/call.js'
import { type Catalog, indexesOn, loadCatalog } from '../database/catalog/catalog.js'
import { qualified } from '../database/catalog/foreign-keys.js'
import { Database } from '../database/database.js'
import { trashStorage } from '../definition/soft-deletable.js'
import { cascadeGraph } from '../model/cascade-graph.js'
import { hasTable } from '../model/model.js'
import type { Table } from '../model/table.js'
import type { Finding } from '../repair/schema/finding.js'
import { quote } from '../sql/sql.js'
import { existingTrashColumn } from './generate/planning/trash-columns.js'

/** An ORM filter or a scope may be there to hide the deleted rows. */
function unusedTrashColumns({ registry }: Api): Finding[] {
  return [...registry.resources.values()]
    .filter(hasTable)
    .flatMap(({ type, table, definition }) => {
      const { meta } = table
      const mayHide = table.trash ?? definition.scope ?? Object.keys(meta.filters).length > 0
      const column = mayHide ? undefined : existingTrashColumn(meta)
      if (!column) return []
      return {
        code: 'trash-column-unused',
        subject: type,
        message: `${meta.tableName} has the column ${column.name}, but ${meta.className} is not soft-deletable, so ${type} serves deleted rows as live ones. Call softDeletable(${[meta.className, ...(column.options.length > 0 ? [`{ ${column.options.join(', ')} }`] : [])].join(', ')}).`,
      }
    })
}

/** The indexes for lists of live and of trashed rows, under the names by which a later migration will find them. */
function missingTrashIndexes(db: Database, catalog: Catalog, { meta, trash }: Table): Finding[] {
  const names = trashStorage(meta)?.listIndexes
  const indexes = indexesOn(db, catalog, meta)
  const [any] = indexes
  if (!trash || !names || !any) return []
  const column = quote(trash.column.name)
  const conditions =
    trash.column.value.kind === 'boolean'
      ? { live: `not ${column}`, trashed: column }
      : { live: `${column} is null`, trashed: `${column} is not null` }
  const key = [...new Set(meta.getPrimaryProps().flatMap(({ fieldNames }) => fieldNames))]
  const sql = (['live', 'trashed'] as const)
    .filter((state) => !indexes.some(({ name }) => name === names[state]))
    .map(
      (state) =>
        `create index ${quote(names[state])} on ${qualified(any)} (${key.map(quote).join(', ')}) where ${conditions[state]};`,
    )
    .join('\n')
  if (!sql) return []
  const message = `${any.table} lacks an index that softDeletable(${meta.className}) declares, so its lists may be slow. Pass indexes: false to do without, or mend it with: ${sql}`
  return [{ code: 'trash-not-indexed', subject: any.table, message, sql }]
}

export async function adoptionFindings(em: EntityManager, api: Api): Promise<Finding[]> {
  const db = new Database(em, api)
  const catalog = await loadCatalog(db)
  const served = [...api.registry.resources.values()].filter(hasTable)
  const tables = cascadeGraph(em).reach(served.map(({ table }) => table.base))
  return [
    ...unusedTrashColumns(api),
    ...[...tables].flatMap((table) => missingTrashIndexes(db, catalog, table)),
  ]
}
