// What the real table behind an entity is like, where the entity cannot tell.
import type { EntityMetadata } from '@mikro-orm/core'
import { quote, raw, type Sql, sql } from '../../sql/sql.js'
import type { Database } from '../database.js'

export interface ColumnFacts {
  name: string
  /** True for a default, its domain's default, an identity or a generated column. */
  hasDefault: boolean
  /** By its own constraint, or its domain's. */
  notNull: boolean
  /** False for a column that a view computes. */
  updatable: boolean
}

export interface TableFacts {
  schema: string
  name: string
  /** True for a materialized view too. */
  isView: boolean
  accepts: Record<'insert' | 'update' | 'delete', boolean>
  /** `enabled` on the table, and `active` when its policies bind the connection's role. */
  rowSecurity: { enabled: boolean; active: boolean }
  /** The names of its rules on update or delete. */
  rules: string[]
  /** True for a table that the role may read whole, and that has no rule, row-level security or heir. */
  isPlain: boolean
  /** Whether an insert or update can change another row: by a trigger, or by a foreign key to other columns than the entity's key. */
  hasSideEffects: boolean
  columns: ColumnFacts[]
  /** Those of partitions count too. */
  triggers: {
    /** Whether an insert runs any trigger of the host's. */
    onInsert: boolean
    /** Whether one of them runs for each row before it is stored, or in its place. */
    beforeInsert: boolean
  }
}

/** The table as SQL names it. */
export function qualifiedName(db: Database, meta: EntityMetadata): string {
  const schema = db.schemaOf(meta)
  return schema ? `${quote(schema)}.${quote(meta.tableName)}` : quote(meta.tableName)
}

/** Bits of a trigger's type. */
const INSERT = 4
const UPDATE = 16

/** The column names the table `c`, or one of its partitions. */
function isOwnTable(column: 'tgrelid' | 'confrelid'): Sql {
  return raw(`(${column} = c.oid or ${column} in (select relid from pg_partition_tree(c.oid)))`)
}

/** `from … where …` over the host's triggers on the table `c` and its partitions. */
function triggersOn(events: number): Sql {
  return sql`from pg_trigger where ${isOwnTable('tgrelid')}
    and tgtype & ${events}::int2 > 0 and not tgisinternal and tgenabled <> 'D'`
}

/** One entry, or none if the table is missing. `everySchema` finds the tables of that name in the first 100 schemas that have one. */
export async function readTableFacts(
  db: Database,
  meta: EntityMetadata,
  everySchema = false,
): Promise<TableFacts[]> {
  const which = everySchema
    ? sql`relname = ${meta.tableName} and nspname !~ '^pg_' and nspname <> 'information_schema'`
    : sql`c.oid = to_regclass(${qualifiedName(db, meta)})`
  // The table's own primary key may have more columns, as that of a partitioned table must.
  const keyColumns = meta.getPrimaryProps().flatMap(({ fieldNames }) => fieldNames)
  const { rows } = await db.run(sql`
    select json_build_object(
      'schema', nspname, 'name', relname, 'isView', relkind in ('v', 'm'),
      'accepts', (
        select json_build_object('insert', events & 8 > 0, 'update', events & 4 > 0, 'delete', events & 16 > 0)
        from (select case when relkind in ('v', 'm') then pg_relation_is_updatable(c.oid, true) else 28 end as events) e
      ),
      'rowSecurity', json_build_object('enabled', relrowsecurity, 'active', row_security_active(c.oid)),
      'rules', array(select rulename from pg_rewrite where ev_class = c.oid and ev_type in ('2', '4') and ev_enabled <> 'D'),
      'isPlain', (relkind = 'p' or relkind = 'r' and not relhassubclass) and not relhasrules and not relrowsecurity
        and has_table_privilege(c.oid, 'select'),
      'hasSideEffects', exists (select ${triggersOn(INSERT | UPDATE)}) or exists (
        select from pg_constraint join pg_attribute on attrelid = confrelid and attnum = any(confkey)
        where ${isOwnTable('confrelid')} and confupdtype not in ('a', 'r') and attname <> all(${keyColumns}::name[])
      ),
      'columns', array(
        select json_build_object(
          'name', attname,
          'hasDefault', atthasdef or attidentity <> '' or typdefault is not null,
          'notNull', attnotnull or typnotnull,
          'updatable', case when relkind = 'v' then pg_column_is_updatable(c.oid, attnum, true) else true end
        ) from pg_attribute join pg_type t on t.oid = atttypid where attrelid = c.oid and attnum > 0 and not attisdropped
      ),
      'triggers', (
        -- The bits are 1 for each row, 2 before and 64 instead of.
        select json_build_object('onInsert', count(*) > 0, 'beforeInsert', count(*) filter (where tgtype & 1 > 0 and tgtype & 66 > 0) > 0)
        ${triggersOn(INSERT)}
      )
    ) from pg_class c join pg_namespace n on n.oid = relnamespace
    where relkind in ('r', 'p', 'v', 'm', 'f') and ${which} order by nspname limit 100`)
  return rows.map(([facts]) => facts as TableFacts)
}

const MAX_AGE = 60_000
const cache = new WeakMap<EntityMetadata, Map<string, { facts?: TableFacts; readAt: number }>>()

/** As `readTableFacts`, at most a minute old. */
export async function tableFacts(
  db: Database,
  meta: EntityMetadata,
): Promise<TableFacts | undefined> {
  const bySchema = cache.get(meta) ?? new Map<string, { facts?: TableFacts; readAt: number }>()
  cache.set(meta, bySchema)
  const name = qualifiedName(db, meta)
  const known = bySchema.get(name)
  if (known?.facts && Date.now() - known.readAt < MAX_AGE) return known.facts
  const [facts] = await readTableFacts(db, meta)
  bySchema.set(name, { facts, readAt: Date.now() })
  return facts
}
