// The catalog's tables and foreign keys, with partitions and inheritance children as tables of their own.
import { quote } from '../../sql/sql.js'

export interface Place {
  schema: string
  table: string
}

export interface StoredTable extends Place {
  oid: string
  columns: string[]
  /** What the connection's role may do. */
  readable: boolean
  deletable: boolean
  /** Whether row-level security is on, for whichever roles. */
  secured: boolean
  partitioned: boolean
  /** Whether a trigger runs for each row before it is updated. */
  triggersBeforeUpdate: boolean
  /** The table that it is a partition of, or inherits from. */
  parent: Place | null
}

export interface View extends Place {
  /** The tables and views that its query names. */
  reads: Place[]
}

/** As it was declared: the copies that PostgreSQL makes for partitions are left out. */
export interface ForeignKey extends Place {
  columns: string[]
  references: Place & { columns: string[] }
  /** A SET NULL that a NOT NULL column would refuse is given as `no action`. */
  onDelete: 'no action' | 'restrict' | 'cascade' | 'set null' | 'set default'
}

/** SQL for the names of a table's columns, from their numbers. */
export const columnNames = (table: string, numbers: string): string =>
  `array(select attname from unnest(${numbers}) with ordinality k(number, place) join pg_attribute on attrelid = ${table} and attnum = number order by place)`

const placeOf = (table: string): string =>
  `(select jsonb_build_object('schema', nspname, 'table', relname)
    from pg_class x join pg_namespace xn on xn.oid = x.relnamespace where x.oid = ${table})`

export const STORED_TABLES = `array(
  select jsonb_build_object(
    'schema', nspname, 'table', relname, 'oid', c.oid::text, 'partitioned', relkind = 'p', 'secured', relrowsecurity,
    'columns', array(select attname from pg_attribute where attrelid = c.oid and attnum > 0 and not attisdropped),
    'readable', has_schema_privilege(n.oid, 'usage') and has_table_privilege(c.oid, 'select'),
    'deletable', has_table_privilege(c.oid, 'delete') and has_any_column_privilege(c.oid, 'update'),
    -- The bits are 1 for each row, 2 before and 16 on update.
    'triggersBeforeUpdate', exists (select from pg_trigger where tgrelid = c.oid and tgtype & 19 = 19),
    'parent', (select ${placeOf('inhparent')} from pg_inherits where inhrelid = c.oid and inhseqno = 1)
  ) from pg_class c join pg_namespace n on n.oid = relnamespace
  where relkind in ('r', 'p') and nspname !~ '^pg_' and nspname <> 'information_schema'
)`

export const VIEWS = `array(
  select ${placeOf('c.oid')} || jsonb_build_object('reads', array(
    select distinct ${placeOf('refobjid')} from pg_rewrite r join pg_depend on classid = 'pg_rewrite'::regclass and objid = r.oid
    where ev_class = c.oid and refclassid = 'pg_class'::regclass and refobjid <> c.oid
  )) from pg_class c join pg_namespace n on n.oid = relnamespace
  where relkind = 'v' and nspname !~ '^pg_' and nspname <> 'information_schema'
)`

// From PostgreSQL 15 on, SET NULL may name some of the key's columns.
const NULL_REFUSED = `exists (
  select from pg_attribute where attrelid = conrelid and attnotnull
    and to_jsonb(attnum) <@ coalesce(nullif(to_jsonb(c) -> 'confdelsetcols', 'null'), to_jsonb(conkey))
)`

export const FOREIGN_KEYS = `array(
  select ${placeOf('conrelid')} || jsonb_build_object(
    'columns', ${columnNames('conrelid', 'conkey')},
    'references', ${placeOf('confrelid')} || jsonb_build_object('columns', ${columnNames('confrelid', 'confkey')}),
    'onDelete', case confdeltype
      when 'r' then 'restrict' when 'c' then 'cascade' when 'd' then 'set default'
      when 'n' then case when ${NULL_REFUSED} then 'no action' else 'set null' end
      else 'no action' end
  ) from pg_constraint c where contype = 'f' and conparentid = 0 order by c.oid
)`

/** The table's quoted name, which also serves to tell tables apart. */
export function qualified({ schema, table }: Place): string {
  return `${quote(schema)}.${quote(table)}`
}
