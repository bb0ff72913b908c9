// Citus hands a whole statement to one worker only if each mention of a distributed table names the tenant. Otherwise
// it refuses recursion, row locks and most subqueries. So each mention gets that condition, with a parameter that is
// filled in when the statement is sent. Where no tenant is known it is null, and the condition holds for every row.
import { AsyncLocalStorage } from 'node:async_hooks'
import type { EntityMetadata } from '@mikro-orm/core'
import type { EntityManager } from '@mikro-orm/postgresql'
import { TRASH_FILTER } from '../../definition/soft-deletable.js'
import { tableOf } from '../../model/compile/compile-table.js'
import { activeFilters, allMetadata } from '../../orm/versions.js'
import { quote, raw, sql, type Sql, TRUE } from '../../sql/sql.js'
import type { Where } from '../../sql/where/nodes.js'
import { parseWhere } from '../../sql/where/parse.js'
import { type CitusTable, citusTableOf } from './tables.js'
import { sqlState } from '../database-errors.js'

const FEATURE_NOT_SUPPORTED = '0A000'

/** The value of the distribution column as text, or null for all of them. */
export type Tenant = string | null

/** Stands for the tenant among a statement's values. */
class TenantParameter {
  constructor(readonly group: number) {}
}

/** The table's row under the alias is the tenant's. */
export function isTenants(table: CitusTable | undefined, alias: string): Sql {
  if (table?.kind !== 'distributed') return TRUE
  const tenant = sql`${new TenantParameter(table.group)}::${raw(table.columnType)}`
  return sql`(${tenant} is null or ${raw(`${alias}.${quote(table.column)}`)} = ${tenant})`
}

/** The tenant's rows of the named table, as a FROM item. A subquery has only the system columns that it lists. */
export function tenantsRows(
  name: Sql,
  table: CitusTable | undefined,
  systemColumns: readonly string[] = [],
): Sql {
  if (table?.kind !== 'distributed') return name
  const columns = raw([...systemColumns, '*'].join(', '))
  return sql`(select ${columns} from ${name} own where ${isTenants(table, 'own')})`
}

const chosen = new AsyncLocalStorage<ReadonlyMap<number, Tenant>>()

/** Runs work on rows whose tenants are known, by group. These go before what the ORM's filters say. */
export function inTenants<T>(tenants: ReadonlyMap<number, Tenant>, work: () => T): T {
  return tenants.size > 0 ? chosen.run(tenants, work) : work()
}

/** The values that the condition demands of the column. */
function demandedValues(where: Where, column: string): string[] {
  if (where.kind === 'all' || where.kind === 'and')
    return where.parts.flatMap((part) => demandedValues(part, column))
  if (where.kind !== 'comparison' || where.column.parts || where.column.name !== column) return []
  const values = ['=', 'in'].includes(where.operator) ? [where.value].flat() : []
  return values.length === 1 && typeof values[0] !== 'object' ? [String(values[0])] : []
}

async function filteredTenants(
  em: EntityManager,
  meta: EntityMetadata,
  column: string,
): Promise<string[]> {
  // A filter that lacks its parameter names no tenant. Reading its entity reports that.
  const conditions = await activeFilters(em, meta, TRASH_FILTER).catch(() => [])
  return conditions.flatMap((condition) =>
    demandedValues(parseWhere(tableOf(em, meta), condition, { em, converted: true }), column),
  )
}

/** The one tenant to which the ORM's filters keep the entities of the group. */
async function tenantOfFilters(em: EntityManager, group: number): Promise<Tenant> {
  const tenants = new Set<string>()
  for (const meta of allMetadata(em.getMetadata())) {
    const table = meta.tableName ? citusTableOf(em, meta) : undefined
    if (table?.kind !== 'distributed' || table.group !== group) continue
    for (const tenant of await filteredTenants(em, meta, table.column)) tenants.add(tenant)
  }
  return tenants.size === 1 ? ([...tenants][0] as string) : null
}

/** Fills in the tenant for the statements of one `Database`. */
export class TenantBinder {
  /** By group. Only a tenant that was found is kept, since a hook may yet set the filter's parameter. */
  private readonly filtered = new Map<number, string>()

  private wasUnknown = false

  async bind(em: EntityManager, values: readonly unknown[]): Promise<unknown[]> {
    const tenants = new Map([...this.filtered, ...(chosen.getStore() ?? [])])
    for (const value of values) {
      if (!(value instanceof TenantParameter) || tenants.has(value.group)) continue
      const tenant = await tenantOfFilters(em, value.group)
      tenants.set(value.group, tenant)
      if (tenant !== null) this.filtered.set(value.group, tenant)
    }
    this.wasUnknown = [...tenants.values()].includes(null)
    return values.map((value) =>
      value instanceof TenantParameter ? tenants.get(value.group) : value,
    )
  }

  /** Says what to do when Citus has refused the last statement, and that had no tenant. */
  explained(error: unknown): unknown {
    if (!this.wasUnknown || sqlState(error) !== FEATURE_NOT_SUPPORTED) return error
    return new Error(
      "Citus can run this for one tenant only. Let a default ORM filter compare the distribution column with one value, and flush each tenant's rows apart.",
      { cause: error },
    )
  }
}
