import type { EntityProperty } from '@mikro-orm/core'
import type { Identifier } from '../protocol/documents.js'
import type { PageStrategy } from '../protocol/pagination.js'
import type {
  EntityResourceDefinition,
  SoftDeleteDefinition,
} from '../definition/resource/definition.js'
import type { FilterDefinition, SortSql } from '../definition/resource/lists.js'
import type { AttributeDefinition } from '../definition/resource/attributes.js'
import type { RelationshipDefinition } from '../definition/resource/relationships.js'
import type { OwnerDefinition } from '../definition/privacy.js'
import type { Store } from '../definition/resource/store.js'
import type { Column, Link, Table } from './table.js'
import type { Validator } from './values/validation.js'
import type { ValueType } from './values/value-type.js'
import type { Awaitable } from '../definition/basic-types.js'
import type { Context } from '../definition/context.js'
import type { ValueKeys } from './values/value-keys.js'

/** A plain row, an entity or a store's record, with the host's own type erased. */
export type AnyRecord = Record<string, unknown>

export type AnyDefinition = Omit<
  EntityResourceDefinition<AnyRecord, never, string, Record<string, unknown>>,
  'attributes' | 'relationships'
> & {
  attributes?: Record<string, AttributeDefinition<AnyRecord>>
  relationships?: Record<string, RelationshipDefinition<AnyRecord>>
  store?: Store<AnyRecord & { id: string }>
  owner?: OwnerDefinition
}

export interface Attribute {
  kind: 'attribute'
  /** As declared. */
  key: string
  /** On the wire. */
  name: string
  definition: AttributeDefinition<AnyRecord>
  property?: string
  column?: Column
  value: ValueType
  validate: Validator
  /** The property's value in a record, as clients may see it. */
  read(record: AnyRecord): unknown
  /** Set when the ORM's serialization stands between the stored value and the shown one. */
  serialized?: {
    prop: EntityProperty
    stored(record: AnyRecord): unknown
    /** True when it was declared filterable or sortable, and is neither because of that. */
    unsearchable: boolean
  }
  /** The embedded property that it shows, if that has relations. Their hidden targets show as null. */
  linking?: EntityProperty
  /** Set when the keys inside its value have another case on the wire. */
  keys?: ValueKeys
  from?: { relationship: Relationship; attribute: Attribute }
  /** The filterable paths inside a JSON value. They have no `property`. */
  paths?: ReadonlyMap<string, Attribute>
}

/** The relationship's `get` finds the members. Its branches share this object. */
export interface ComputedLink {
  kind: 'computed'
  property?: undefined
  where?: undefined
}

/** A relationship has one branch for each type that it can point at. */
export interface Branch {
  source: Resource
  target: Resource
  link: Link | ComputedLink
}

export interface Relationship {
  kind: 'relationship'
  key: string
  name: string
  path: string
  definition: RelationshipDefinition<AnyRecord>
  source: Resource
  many: boolean
  branches: Branch[]
  /** Whether `data` is shown without an include. */
  linkage: boolean
  /** Set on the stand-in whose members are the trashed ones of that relationship. */
  trashOf?: Relationship
  /** Set on the stand-in whose members include the trashed ones that the caller may see. */
  reachesTrash?: true
}

export type Field = Attribute | Relationship

export interface SoftDelete extends SoftDeleteDefinition<AnyRecord> {
  attribute?: Attribute
  delete: 'trash' | 'force' | 'safe'
}

/** A checked and compiled definition. Its maps are keyed by names on the wire. */
export interface Resource {
  type: string
  path: string
  definition: AnyDefinition
  /** Exactly one of `table` and `store` is set. */
  table?: Table
  store?: AnyDefinition['store']
  id: Attribute
  /** The canonical form of an id, or undefined when no record can have it. */
  parseId(text: string): string | undefined
  attributes: Map<string, Attribute>
  relationships: Map<string, Relationship>
  filters: Map<string, FilterDefinition<object>>
  sorts: Map<string, SortExpression>
  /** The terms of `defaultSort`. */
  defaultSort: string[]
  softDelete?: SoftDelete
  /** Whether reads build entities. */
  hydrate: boolean
  page: {
    strategies: PageStrategy[]
    cursor: boolean
    size: number
    maxSize: number
    count: boolean
  }
}

export type TableResource = Resource & { table: Table }

export function hasTable(resource: Resource): resource is TableResource {
  return resource.table !== undefined
}

/** A record that the caller may see, with what was read alongside it. */
export interface LoadedResource {
  resource: Resource
  id: string
  record: AnyRecord
  /** Visible members only. Null stands for more than a document may hold. */
  linkage: Map<Relationship, Identifier[] | null>
  /** Linkage that is null only because it passed the row's share of a statement. */
  deferred?: Set<Relationship>
  counts?: Map<Relationship, number>
  /** What each relationship's `get` gave, hidden members included. */
  computed?: Map<ComputedLink, Identifier[]>
  parts?: Map<Relationship, LoadedPart>
  /** Set by a look-up that locks: gives the row as the driver would, by the names of its columns. */
  lockedRow?: () => AnyRecord
}

/** The members of a to-many that an include has picked. */
export interface LoadedPart {
  members: Identifier[]
  /** Whether the relationship may have others. */
  partial: boolean
  /** The related URL's query string for those that follow. Null when none do, undefined when it has no pages. */
  next: string | null | undefined
}

/** An id, or the id of a record or entity. */
export function idOf(resource: Resource, subject: unknown): string {
  return String(
    typeof subject === 'object' && subject !== null
      ? (resource.id.read(subject as AnyRecord) ?? (subject as AnyRecord).id)
      : subject,
  )
}

/** A stored property as an attribute, for filters on what is not exposed. */
export function storedAttribute(
  resource: Resource,
  property: string,
  column: Column | undefined,
): Attribute {
  return {
    ...resource.id,
    key: property,
    name: property,
    property,
    column,
    value: column?.value ?? resource.id.value,
    read: (record) => record[property],
  }
}

export function isTrashedRecord(table: Table | undefined, record: AnyRecord): boolean {
  return Boolean(table?.trash && record[table.trash.column.property])
}

export type SortExpression =
  | { kind: 'property'; property: string; column?: Column }
  | { kind: 'related'; relationship: Relationship; branch: Branch; column: Column }
  | { kind: 'count'; relationship: Relationship; where?: (context: Context) => Awaitable<object> }
  | { kind: 'custom'; sql: (alias: string, context: Context) => Awaitable<SortSql> }
  /** A member's place in that record's ordered many-to-many; without a record, in that of each parent. */
  | { kind: 'place'; branch: Branch; sourceId?: string }
  /** The id's place in a list of ids that a record holds. */
  | { kind: 'among'; ids: readonly string[]; key?: Column }
  | { kind: 'sql'; sql: (alias: string, schema?: string) => string }
