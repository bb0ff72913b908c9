// Finds the names in polymorphic type columns that no relationship knows. It reads whole tables, so start-up leaves it out.
import type { Database } from '../../database/database.js'
import { hasTable, type TableResource } from '../../model/model.js'
import type { Registry } from '../../model/registry.js'
import type { Column } from '../../model/table.js'
import { ROW } from '../../sql/row-alias.js'
import { isIn, raw, sql } from '../../sql/sql.js'
import type { Finding } from './finding.js'

const MAX_NAMES = 20

/** A type column, with what all the relationships over it have there for their types. */
interface TypeColumn {
  holder: TableResource
  column: Column
  known: Set<string>
}

function typeColumns({ resources }: Registry): Map<string, TypeColumn> {
  const found = new Map<string, TypeColumn>()
  for (const holder of [...resources.values()].filter(hasTable)) {
    const branches = [...holder.relationships.values()].flatMap((each) => each.branches)
    for (const { link, target } of branches) {
      if (link.kind !== 'key' || !link.typeProperty || !link.typeColumn) continue
      const column = link.typeColumn
      const name = `${holder.table.meta.tableName}.${column.name || column.property}`
      const entry = found.get(name) ?? { holder, column, known: new Set() }
      entry.known.add(link.typeValue ?? target.type)
      found.set(name, entry)
    }
  }
  return found
}

export async function unknownTypeValues(db: Database, registry: Registry): Promise<Finding[]> {
  const findings: Finding[] = []
  for (const [subject, { holder, column, known }] of typeColumns(registry)) {
    const stored = `${column.at(ROW, db.em.schema)}::text`
    const { rows } = await db.run(sql`
      select ${raw(stored)}, count(*)::text from ${db.table(holder.table.meta)} ${raw(ROW)}
      where not (${isIn(stored, [...known])}) group by 1 order by count(*) desc, 1 limit ${MAX_NAMES}`)
    if (rows.length === 0) continue
    const names = (rows as [string, string][]).map(
      ([name, count]) => `${JSON.stringify(name)} (${count})`,
    )
    findings.push({
      code: 'type-value-unknown',
      subject,
      message: `${subject} holds names that no relationship knows: ${names.join(', ')}. Those rows show no target, and no cascade reaches them. Add each name to the relationship's typeValues, and its resource to type.`,
    })
  }
  return findings
}
