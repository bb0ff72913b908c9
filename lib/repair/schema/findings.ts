import type { Api } from '../../access/call.js'
import { loadCatalog } from '../../database/catalog/catalog.js'
import type { Database } from '../../database/database.js'
import { readTableFacts, type TableFacts } from '../../database/catalog/table-facts.js'
import { cascadeGraph } from '../../model/cascade-graph.js'
import { hasTable } from '../../model/model.js'
import type { Table } from '../../model/table.js'
import { quote } from '../../sql/sql.js'
import { schemaWarnings } from './schema-warnings.js'
import { missingTempPrivilege } from './privileges.js'
import type { Finding } from './finding.js'
import { impossibleCreates } from './impossible-creates.js'
import { missingColumns, missingTable } from './missing-columns.js'
import { missingUniques } from './missing-uniques.js'
import { relationKeyFindings } from './relation-keys.js'
import { unguardedReferences } from './unguarded-references.js'
import { citusFindings } from './citus.js'

function rowSecurityWarning(db: Database, table: Table, facts: TableFacts): Finding {
  const harm =
    table.trash || cascadeGraph(db.em).touches(table)
      ? 'A cascade passes over the rows that its policies hide, and leaves them live under a trashed parent. Let the role select and update every row under a parent that it may trash, trashed rows included'
      : 'A write that its policies refuse is 403. Let them allow what the resource allows'
  return {
    code: 'row-level-security',
    subject: facts.name,
    message: `${quote(facts.schema)}.${quote(facts.name)} has row-level security. ${harm}, or connect as a role with BYPASSRLS and state the rule in the resource's scope.`,
  }
}

/** PostgreSQL applies no rule but a plain INSTEAD to a statement that has a WITH. */
function ruleWarnings({ schema, name, rules }: TableFacts): Finding[] {
  return rules.map((rule) => ({
    code: 'rewrite-rule',
    subject: `${name}.${rule}`,
    message: `${quote(schema)}.${quote(name)} has the rule ${quote(rule)}, with which a cascade or a removal may fail. Replace it with a trigger.`,
  }))
}

/** The served tables, those that their cascades read or write, and the audit log's. */
function usedTables(db: Database, served: readonly Table[], audit: Table | undefined): Set<Table> {
  const graph = cascadeGraph(db.em)
  const reached = [...graph.reach(served.map((table) => table.base))]
  const parents = reached.flatMap((table) => graph.into(table).map((edge) => edge.parent))
  return new Set([...reached, ...parents, ...(audit ? [audit] : [])])
}

/** Everything that is found in the real schema, whether the host has accepted it or not. */
export async function schemaFindings(db: Database, api: Api): Promise<Finding[]> {
  const resources = [...api.registry.resources.values()].filter(hasTable)
  const served = resources.map(({ table }) => table)
  const catalog = await loadCatalog(db)
  const used = usedTables(db, served, api.audit)
  const findings = [
    ...(await citusFindings(db, catalog, api, used)),
    ...relationKeyFindings(db, catalog, api.registry),
    ...schemaWarnings(db, catalog, served),
    ...unguardedReferences(db, catalog, api),
    ...(await missingTempPrivilege(db, api.registry)),
  ]
  for (const table of used) {
    const isAudit = table === api.audit
    const everySchema = table.meta.schema === '*' && db.em.schema === undefined
    const found = await readTableFacts(db, table.meta, everySchema)
    // The host's `em` option may choose a schema that is not known yet.
    if (found.length === 0 && !everySchema && !api.options.em)
      findings.push(missingTable(db, table, isAudit))
    findings.push(...found.flatMap((facts) => missingColumns(table, facts, isAudit)))
    findings.push(...missingUniques(db, catalog, table))
    findings.push(...found.flatMap(ruleWarnings))
    for (const resource of resources.filter((each) => each.table.base === table))
      if (found[0]) findings.push(...impossibleCreates(db.em, resource, found[0]))
    // It may also switch to a role that the policies bind.
    const secured = found.find(
      ({ rowSecurity }) => rowSecurity.active || (rowSecurity.enabled && api.options.em),
    )
    if (secured) findings.push(rowSecurityWarning(db, table, secured))
  }
  return findings
}
