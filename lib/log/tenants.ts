// Whose an audit entry is, and the refusal of a log that would mix tenants' schemas.
import type { EntityMetadata } from '@mikro-orm/core'
import type { EntityManager } from '@mikro-orm/postgresql'
import type { Api, Call } from '../access/call.js'
import { Database } from '../database/database.js'
import { DefinitionError } from '../definition/definition-error.js'
import type { Table } from '../model/table.js'
import { raw, sql } from '../sql/sql.js'
import { hasIds } from '../sql/keys.js'
import { tenancyOf } from './audit-entity.js'

function hasFixedSchema({ schema }: EntityMetadata): boolean {
  return Boolean(schema) && schema !== '*'
}

/** Whether the EntityManager has a schema of its own, and this table is read from it. */
function isInTenantSchema(em: EntityManager, { meta }: Table): boolean {
  if (meta.schema === '*') return true
  const standard = em.config.get('schema') ?? 'public'
  return !hasFixedSchema(meta) && (em.schema ?? standard) !== standard
}

function mixing(audit: Table, { meta }: Table): DefinitionError {
  const remedy = tenancyOf(audit.meta)
    ? 'Make its tenant function name a tenant for every schema.'
    : "Use defineAuditEntity({ tenant: 'schema' }) and add its column, or keep a log in each schema with defineAuditEntity({ schema: '*' })."
  return new DefinitionError(
    'The audit option',
    `${meta.className} has a table in each tenant's schema, and one log in "${audit.meta.schema}" would mix their entries. ${remedy}`,
  )
}

/** The tenant that the EntityManager works for; undefined when the log has no tenants. */
export function tenantOf(audit: Table, em: EntityManager): string | null | undefined {
  return tenancyOf(audit.meta)?.of(em)
}

/** Whether the log holds entries of several tables of this name, whose ids therefore repeat. */
export function idsRepeat(audit: Table, em: EntityManager, table: Table): boolean {
  if (!hasFixedSchema(audit.meta) || hasFixedSchema(table.meta)) return false
  return tenancyOf(audit.meta)?.bySchema === true || isInTenantSchema(em, table)
}

/** Throws before an entry on one of these tables is written or shown, if it could be taken for another tenant's. */
export async function refuseMixing(
  audit: Table,
  db: Database,
  tables: readonly Table[],
): Promise<void> {
  if (!hasFixedSchema(audit.meta) || tenantOf(audit, db.em) != null) return
  for (const table of tables.filter((each) => isInTenantSchema(db.em, each))) {
    if (table.meta.schema === '*') throw mixing(audit, table)
    // An application may also keep its one set of tables outside the default schema.
    const copies = await db.rows(
      sql`select from pg_class where relname = ${table.meta.tableName} and relkind in ('r', 'p') limit 2`,
    )
    if (copies.length > 1) throw mixing(audit, table)
  }
}

/** Refuses what is known to mix at start-up, and makes the resources over the log refuse the rest. */
export function guardAgainstMixing(api: Api): void {
  const { audit, registry, users } = api
  if (!audit || !hasFixedSchema(audit.meta) || tenancyOf(audit.meta)) return
  const resources = [...registry.resources.values()]
  const logged = resources.flatMap((resource) =>
    resource.table && (resource.table.trash || resource === users) ? [resource.table] : [],
  )
  const wildcard = logged.find(({ meta }) => meta.schema === '*')
  if (wildcard) throw mixing(audit, wildcard)
  for (const resource of resources.filter(({ table }) => table === audit)) {
    const { scope = () => true } = resource.definition
    resource.definition = {
      ...resource.definition,
      async scope(context) {
        await refuseMixing(audit, new Database(context.em, api, 'primary'), logged)
        return scope(context)
      },
    }
  }
}

/** The tenants that these rows name themselves, by id, where the log takes them from a property. */
export async function tenantsOfRows(
  { api: { audit }, db }: Call,
  table: Table,
  ids: readonly string[],
): Promise<Map<string, string>> {
  const property = audit && tenancyOf(audit.meta)?.property
  const column = property === undefined ? undefined : table.columns.get(property)
  if (!column) return new Map()
  const [key, tenant] = [table.key.at('t'), column.at('t')]
  const rows = await db.rows(sql`select ${raw(`${key}::text, ${tenant}::text`)}
    from ${db.table(table.meta)} t where ${hasIds(table.key, 't', ids)} and ${raw(tenant)} is not null`)
  return new Map(rows as [string, string][])
}
