import type { EntityMetadata } from '@mikro-orm/core'
import type { OpenFormula } from '../orm/through.js'
import type { ValueType } from './values/value-type.js'

export interface Column {
  property: string
  /** Unquoted; empty for a computed column. */
  name: string
  /** For a key of several columns, or a relation to one: those columns. Its own value is then the id. */
  parts?: readonly Column[]
  /** The SQL type, for casts. */
  sqlType: string
  /** The declared type, where that is a domain over `sqlType`. */
  domain?: string
  value: ValueType
  /** True when an insert must supply it. */
  required: boolean
  /** False for what the database computes. */
  assignable: boolean
  /** The expression that reads it from a table under the alias. A formula needs `em.schema` too. */
  at(alias: string, schema?: string): string
  /** For a property with a `customOrder`: the expression that gives its value's place in that order. */
  rankAt?: (alias: string, schema?: string) => string
  /** For a `through` relation: the table among whose rows it picks, and its formula before any of those are left out. */
  through?: { table(): Table; at(alias: string, schema?: string): OpenFormula }
  /** Its value in a plain row or an entity. */
  read(record: Record<string, unknown>): unknown
  toJs(stored: unknown): unknown
  toDatabase(value: unknown): unknown
}

/** How two resources are joined. Columns are absent on the side of a custom store. */
export type Link =
  /** The source holds the target's id, or a list of ids. */
  | {
      kind: 'key'
      property: string
      column?: Column
      typeColumn?: Column
      typeProperty?: string
      /** What the type column holds in place of the resource type: the ORM's name, or one of `typeValues`. */
      typeValue?: string
      references?: Table
    }
  /** The target holds the source's id. */
  | {
      kind: 'inverse'
      property: string
      column?: Column
      typeColumn?: Column
      typeProperty?: string
      typeValue?: string
      references?: Table
      where?: object
    }
  | {
      kind: 'pivot'
      pivot: EntityMetadata
      /** The pivot's table. Where it is soft-deletable, only its live rows are links. */
      pivotTable: Table
      sourceColumn: Column
      targetColumn: Column
      /** In a polymorphic pivot, only the rows with `typeValue` in this column are links. */
      typeColumn?: Column
      typeValue?: string
      orderColumn?: string
      /** True when the relation's `orderBy` wins over `orderColumn`. In the ORM it does, unless the members are loaded by a join. */
      followsOrderBy?: boolean
      where?: object
    }

export type PivotLink = Extract<Link, { kind: 'pivot' }>

export interface Relation {
  link: Link
  target: Table
  many: boolean
}

/** `expiresAt` is present where bans can be timed. */
export type BanColumns = Record<'at' | 'by' | 'reason' | 'revokedAt', Column> & {
  expiresAt?: Column
}

/** What the plugin needs to know of an entity's table. */
export interface Table {
  meta: EntityMetadata
  /** The table that cascades are planned on: the root entity's, under single-table inheritance. */
  base: Table
  /** False when the key is of a kind that cannot be a JSON:API id. */
  hasId: boolean
  /** Throws unless `hasId`. A key that has several columns, or is a relation, has an empty `property`. */
  readonly key: Column
  columns: ReadonlyMap<string, Column>
  /** Set by `softDeletable()`. `marker` says that the state is inherited. */
  trash?: { column: Column; marker?: Column }
  /** Set by `bannable()`. */
  ban?: BanColumns
  /** For a subclass under single-table inheritance: which rows are its own. */
  subtype?: { column: string; values: unknown[] }
  /** Under single-table inheritance: the entities below this one, whose rows it holds too. */
  subclasses: readonly EntityMetadata[]
  /** True when a plain row cannot stand in for the entity. */
  needsEntities: boolean
  /** Undefined for a polymorphic relation too. */
  relation(property: string): Relation | undefined
  /** A polymorphic relation of the ORM as one relation for each of its targets; empty for any other property. */
  polymorphic(property: string): readonly Relation[]
}
