// An entity may be mapped to a view by its table's name alone, so only the database knows what it accepts.
import type { Database } from '../../database/database.js'
import { sqlState } from '../../database/database-errors.js'
import { readTableFacts, type TableFacts } from '../../database/catalog/table-facts.js'
import { DefinitionError } from '../../definition/definition-error.js'
import { cascadeGraph } from '../../model/cascade-graph.js'
import { type GrantedWrite, grantedWrites, writtenColumns } from '../../model/granted-writes.js'
import { hasTable, type TableResource } from '../../model/model.js'
import type { Registry } from '../../model/registry.js'
import type { Table } from '../../model/table.js'
import { sql } from '../../sql/sql.js'

/** A view that aggregates has no rows to lock, whatever triggers it has. */
async function canLock(db: Database, { meta }: Table): Promise<boolean> {
  try {
    await db.run(sql`select from ${db.table(meta)} limit 0 for no key update`)
    return true
  } catch (error) {
    return !['0A000', '42809'].includes(sqlState(error))
  }
}

async function accepts(
  db: Database,
  table: Table,
  view: TableFacts,
  statement: GrantedWrite['statement'],
): Promise<boolean> {
  if (statement !== 'lock' && !view.accepts[statement]) return false
  return statement === 'insert' || canLock(db, table)
}

async function viewBehind(db: Database, { meta }: Table): Promise<TableFacts | undefined> {
  return (await readTableFacts(db, meta)).find(({ isView }) => isView)
}

async function checkResource(db: Database, resource: TableResource): Promise<void> {
  const place = `Resource "${resource.type}"`
  const writes = grantedWrites(resource)
  const view = writes.length > 0 && (await viewBehind(db, resource.table))
  if (!view) return
  for (const { option, statement } of writes)
    if (!(await accepts(db, resource.table, view, statement)))
      throw new DefinitionError(
        place,
        `${view.name} is a view that cannot be written in that way, so ${option} cannot be honoured. Remove it, set readOnly: true, or write through handlers.`,
      )
  if (!writes.some(({ option }) => option === 'policy.update')) return
  const computed = view.columns.filter(({ updatable }) => !updatable).map(({ name }) => name)
  const field = [...resource.attributes.values(), ...resource.relationships.values()].find((each) =>
    writtenColumns(each).some(({ name }) => computed.includes(name)),
  )
  if (field)
    throw new DefinitionError(
      `${place}, field "${field.key}"`,
      `the view ${view.name} computes its column. Remove writable.`,
    )
}

/** Throws for a write that is granted, or a cascade that is declared, on a view that cannot take it. */
export async function checkViews(db: Database, registry: Registry): Promise<void> {
  for (const resource of [...registry.resources.values()].filter(hasTable))
    await checkResource(db, resource)
  for (const child of new Set(cascadeGraph(db.em).edges.map((edge) => edge.child))) {
    const view = await viewBehind(db, child)
    const statement = child.trash ? 'update' : 'delete'
    if (view && !(await accepts(db, child, view, statement)))
      throw new DefinitionError(
        `The cascade to ${child.meta.className}`,
        `${view.name} is a view that cannot be ${child.trash ? 'updated' : 'deleted from'}. Leave it out of the cascade.`,
      )
  }
}
