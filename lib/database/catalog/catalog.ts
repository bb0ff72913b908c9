import type { EntityMetadata } from '@mikro-orm/core'
import { checkDriver } from '../check-driver.js'
import type { Database } from '../database.js'
import {
  columnNames,
  FOREIGN_KEYS,
  type ForeignKey,
  STORED_TABLES,
  type StoredTable,
  type View,
  VIEWS,
} from './foreign-keys.js'
import { raw } from '../../sql/sql.js'
import { CITUS_TABLES, type CitusTable, noteCitusTables } from '../citus/tables.js'

interface Located {
  name: string
  schema: string
  table: string
}

export interface Index extends Located {
  unique: boolean
  primary: boolean
  /** False when a concurrent build failed, or has yet to end. */
  valid: boolean
  /** True when a constraint owns it. */
  constraint: boolean
  /** True when a foreign key points at it. */
  referenced: boolean
  /** Each key as SQL over unqualified columns. */
  keys: string[]
  predicate: string | null
  nullsEqual: boolean
  /** Every column in its keys or predicate. */
  columns: string[]
}

export interface Constraint extends Located {
  columns: string[]
}

/** The indexes and constraints that the database really has, the host's hand-written ones included. */
export interface Catalog {
  /** The schema in which the search path finds each table that is named without one. */
  onSearchPath: Record<string, string>
  isolation: string
  hasCitus: boolean
  indexes: Index[]
  constraints: Constraint[]
  storedTables: StoredTable[]
  views: View[]
  foreignKeys: ForeignKey[]
  /** Those whose collation is nondeterministic. */
  nondeterministicColumns: { table: string; name: string }[]
}

const CATALOG = raw(`
  with own as (
    select c.oid, nspname as schema, relname as name, relkind, relispartition from pg_class c join pg_namespace n on n.oid = relnamespace
    where nspname !~ '^pg_' and nspname <> 'information_schema'
  )
  select json_build_object(
    'onSearchPath', (select coalesce(json_object_agg(name, schema), '{}') from own where relkind in ('r', 'p', 'v') and pg_table_is_visible(oid)),
    'isolation', current_setting('default_transaction_isolation'),
    'hasCitus', to_regclass('pg_catalog.pg_dist_partition') is not null,
    'storedTables', ${STORED_TABLES},
    'views', ${VIEWS},
    'foreignKeys', ${FOREIGN_KEYS},
    'nondeterministicColumns', array(
      select distinct jsonb_build_object('table', t.name, 'name', attname)
      from pg_collation c join pg_attribute on attcollation = c.oid join own t on t.oid = attrelid
      where not collisdeterministic and relkind not in ('i', 'I')
    ),
    'indexes', array(
      select json_build_object(
        'name', x.name, 'schema', t.schema, 'table', t.name, 'unique', indisunique, 'primary', indisprimary, 'valid', indisvalid,
        'constraint', exists (select from pg_constraint where conindid = indexrelid and contype in ('u', 'p')),
        'referenced', exists (select from pg_constraint where conindid = indexrelid and contype = 'f'),
        'keys', array(select pg_get_indexdef(indexrelid, n, false) from generate_series(1, indnkeyatts) n),
        'predicate', pg_get_expr(indpred, indrelid),
        'nullsEqual', coalesce((to_jsonb(i) ->> 'indnullsnotdistinct')::boolean, false),
        'columns', array(
          select attname from pg_attribute where attrelid = indrelid and attnum > 0 and (attnum = any(indkey) or attnum in (
            select refobjsubid from pg_depend where classid = 'pg_class'::regclass and objid = indexrelid and refobjid = indrelid
          )) order by attnum
        )
      ) from pg_index i join own x on x.oid = indexrelid join own t on t.oid = indrelid
      -- Of a partition's, only those that an error can name.
      where indisunique or not t.relispartition
    ),
    'constraints', array(
      select json_build_object(
        'name', conname, 'schema', t.schema, 'table', t.name, 'columns', ${columnNames('conrelid', 'conkey')}
      ) from pg_constraint join own t on t.oid = conrelid where contype in ('f', 'c', 'x') and (conislocal or not t.relispartition)
    )
  )`)

const MAX_AGE = 60_000
const catalogs = new WeakMap<object, { catalog: Catalog; readAt: number }>()

/** Read at start-up, and again once it is a minute old, since a migration may run under a live server. */
export async function loadCatalog(db: Database): Promise<Catalog> {
  const known = catalogs.get(db.em.config)
  if (known && Date.now() - known.readAt < MAX_AGE) return known.catalog
  // These are the first statements of a start-up.
  if (!known && !db.em.isInTransaction()) await checkDriver(db)
  const catalog = (await db.run(CATALOG)).rows[0]?.[0] as Catalog
  const citusTables = catalog.hasCitus ? (await db.run(CITUS_TABLES)).rows[0]?.[0] : []
  noteCitusTables(db.em, citusTables as CitusTable[], catalog.onSearchPath)
  catalogs.set(db.em.config, { catalog, readAt: Date.now() })
  return catalog
}

/** The last one read, for when the transaction has failed and can run nothing more. */
export function knownCatalog(db: Database): Catalog | undefined {
  return catalogs.get(db.em.config)?.catalog
}

export function expireCatalog({ em }: Pick<Database, 'em'>): void {
  const known = catalogs.get(em.config)
  if (known) known.readAt = 0
}

export function isTable(
  db: Database,
  catalog: Catalog,
  meta: EntityMetadata,
  place: { schema: string; table: string },
): boolean {
  return (
    place.table === meta.tableName &&
    place.schema === (db.schemaOf(meta) ?? catalog.onSearchPath[meta.tableName])
  )
}

export function indexesOn(db: Database, catalog: Catalog, meta: EntityMetadata): Index[] {
  return catalog.indexes.filter((index) => isTable(db, catalog, meta, index))
}
