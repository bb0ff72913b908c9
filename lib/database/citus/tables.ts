// Where Citus keeps each table. On plain PostgreSQL none of this is read, and every question finds nothing.
import type { EntityMetadata } from '@mikro-orm/core'
import type { EntityManager } from '@mikro-orm/postgresql'
import { raw } from '../../sql/sql.js'
import { type Place, qualified } from '../catalog/foreign-keys.js'

/** A table whose rows are spread over the workers by a column, which we take to hold their tenant. */
export interface DistributedTable extends Place {
  kind: 'distributed'
  /** The tables of one group have the rows of one tenant on the same worker. */
  group: number
  column: string
  columnType: string
}

/** A `reference` table has a copy on every node. A `single` one lies on one node, with the others of its schema. */
export type CitusTable =
  DistributedTable | (Place & { kind: 'reference' | 'single'; group: number })

/** Selects a JSON list of them. The tables that stay on the coordinator are left out. */
export const CITUS_TABLES = raw(`
  select coalesce(json_agg(json_build_object(
    'schema', nspname, 'table', relname, 'group', colocationid, 'column', attname, 'columnType', format_type(atttypid, -1),
    'kind', case when partkey is not null then 'distributed' when repmodel = 't' then 'reference' else 'single' end
  )), '[]')
  from pg_catalog.pg_dist_partition join pg_class c on c.oid = logicalrelid join pg_namespace n on n.oid = relnamespace
  left join pg_attribute on attrelid = c.oid and attname = column_to_column_name(logicalrelid, partkey)
  where partkey is not null or colocationid <> 0`)

interface Cluster {
  tables: Map<string, CitusTable>
  onSearchPath: Record<string, string>
}

/** By the ORM's configuration. */
const clusters = new WeakMap<object, Cluster>()

export function noteCitusTables(
  { config }: EntityManager,
  found: readonly CitusTable[],
  onSearchPath: Record<string, string>,
): void {
  const tables = new Map(found.map((table) => [qualified(table), table]))
  if (tables.size > 0) clusters.set(config, { tables, onSearchPath })
  else clusters.delete(config)
}

export function isOnCitus({ config }: EntityManager): boolean {
  return clusters.has(config)
}

export function citusTables({ config }: EntityManager): CitusTable[] {
  return [...(clusters.get(config)?.tables.values() ?? [])]
}

/** Without a schema, the table is looked for on the search path. */
export function citusTableAt(
  { config }: EntityManager,
  schema: string | undefined,
  table: string,
): CitusTable | undefined {
  const cluster = clusters.get(config)
  return cluster?.tables.get(
    qualified({ schema: schema ?? cluster.onSearchPath[table] ?? 'public', table }),
  )
}

/** The schema of the entity's table. Like the ORM, this leaves the default schema to the search path. */
export function schemaIn(em: EntityManager, meta: EntityMetadata): string | undefined {
  const schema =
    meta.schema && meta.schema !== '*' ? meta.schema : (em.schema ?? em.config.get('schema'))
  return schema === 'public' ? undefined : schema
}

export function citusTableOf(em: EntityManager, meta: EntityMetadata): CitusTable | undefined {
  return isOnCitus(em) ? citusTableAt(em, schemaIn(em, meta), meta.tableName) : undefined
}
