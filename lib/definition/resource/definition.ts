import type { EntityName, FilterQuery } from '@mikro-orm/core'
import type { Meta } from '../../protocol/documents.js'
import type { PageStrategy } from '../../protocol/pagination.js'
import type { Actions, Hooks, Policy } from './behaviour-definitions.js'
import type { Awaitable, Context, RecordContext } from '../context.js'
import type {
  Attributes,
  Handler,
  Property,
  Relationships,
  Scope,
  Values,
  WriteContext,
} from './field-definitions.js'
import type { Inferred, Outlined } from './outline.js'
import type { SoftDeleteDefinition } from './soft-delete-definition.js'
import type { Store } from './store.js'
import type { ExportDefinition, OwnerDefinition, Replacements } from '../privacy.js'
import type { RouteOptions } from './route-options.js'

export type StandardEndpoint = 'list' | 'show' | 'create' | 'update' | 'delete'

export type BuiltInAction =
  | 'trash'
  | 'restore'
  | 'force-delete'
  | 'preview-delete'
  | 'export'
  | 'purge'
  | 'ban'
  | 'unban'
  | 'anonymize'

export type { RouteOptions, SoftDeleteDefinition }

export interface PageDefinition {
  /**
   * `'number'` takes `page[number]` from 1 and `page[size]`; `'offset'` takes `page[offset]` from 0 and `page[limit]`;
   * `'cursor'` takes `page[size]`, `page[after]` and `page[before]`. Default: both `'number'` and `'offset'`.
   *
   * Of a sort value over 200 characters, a cursor holds the start, and one more statement reads the rest. If that row
   * has changed since, rows that share the start may be repeated or skipped.
   */
  strategy?: 'number' | 'offset' | 'cursor' | PageStrategy
  /** Default 20. */
  size?: number
  /** Default: the API's `limits.pageSize`. */
  maxSize?: number
  /** False leaves out `meta.total` and the `last` link, which saves reading every matching row. Default true. */
  count?: boolean
}

export interface FilterDefinition<Where> {
  /**
   * Gets the parameter's text, and returns a condition, true for all rows or false for none. It runs once for each
   * repetition of the parameter, and any one may match. A value that PostgreSQL refuses is 400; throw a `JsonApiError`
   * for a message of your own.
   */
  where: (value: string, context: Context) => Awaitable<Where | boolean>
  /** Makes the list answer with the first match or null, without pages. Inside a group it has no effect. */
  singular?: boolean
}

type CountedRows = Readonly<Record<string, unknown>>

/** SQL text, or text with a `?` for each of its `params`. */
export type SortSql = string | { sql: string; params?: readonly unknown[] }

export type SortDefinition<E, RelationshipName extends string = string> =
  /** A property that need not be an attribute. */
  | { property: Property<E> }
  /** The number of visible related rows, or of those that also match `where`. */
  | {
      count: RelationshipName
      where?: CountedRows | ((context: Context) => Awaitable<CountedRows>)
    }
  /**
   * An SQL expression over the table's alias. Never write a client's text into it: pass values as `params`.
   *
   * @example
   * sql: (alias, { user }) => ({ sql: `${alias}.author_id = ?`, params: [user?.id ?? null] })
   */
  | { sql: (alias: string, context: Context) => Awaitable<SortSql> }

interface CommonDefinition<
  E,
  Where,
  AttributeName extends string,
  RelationshipName extends string,
  Bodies,
> {
  /** The JSON:API type, such as `posts`. */
  type: string
  /** The URL segment. Default: the type. */
  path?: string
  /** Rules for the id, which is the primary key, whatever its property is called. */
  id?: {
    /** What the whole id must match; any other is 404. Default: the API's `idPattern`. */
    pattern?: RegExp
    /**
     * Accepts an id in a create, which is otherwise 403. A malformed one is 422, and a taken one 409. It is required
     * if nothing else supplies the key. An integer does not advance the column's sequence, so prefer UUIDs.
     */
    clientGenerated?: boolean
    /** Default true. False refuses `sort=id`; the id still breaks ties. */
    sortable?: boolean
  }
  /** The values that the API shows, by name. Each is read-only until it is `writable`. */
  attributes?: Attributes<NoInfer<E>, AttributeName>
  /** The links to other resources, by name. Each is read-only until it is `writable`. */
  relationships?: Relationships<NoInfer<E>, RelationshipName>
  /**
   * The rows that exist for this caller, on every path: a MikroORM condition, true for all or false for none. Anything
   * else is a 500. It is not inherited by related resources, and never kept for another request. In a custom store it
   * is a test on a record.
   */
  scope?: Scope<Where>
  /** Who may do what. Whatever is not set is denied: 401 for a guest, 403 for a user. */
  policy?: Policy<NoInfer<E>>
  /**
   * Filters of your own, as `filter[name]`. Each takes no operator, and replaces a field's filter or a group of that
   * name.
   */
  filters?: Readonly<Record<string, FilterDefinition<Where>>>
  /**
   * Sorts of your own, by name. No index serves a count or a sort through a to-one. Like `filters` and `defaultSort`,
   * they ignore `visible`.
   */
  sorts?: Readonly<Record<string, SortDefinition<NoInfer<E>, NoInfer<RelationshipName>>>>
  /** As in the `sort` parameter. Default: the entity's `orderBy` on MikroORM 7, and then by id. */
  defaultSort?: string
  /** Narrows what `includable` allows, for requests whose primary type is this one. */
  include?: {
    /** Only these paths, and their beginnings. */
    paths?: readonly string[]
    /** For a request without `include`, as far as the caller may follow them. An empty `include=` turns them off. */
    default?: readonly string[]
    /** Replaces `limits.includeDepth`. */
    maxDepth?: number
  }
  /** How lists are paged. False answers a list whole, up to the API's `limits.resources`. */
  page?: PageDefinition | false
  /**
   * Checks the resource as a whole, once each value is well formed, and returns messages by field name. `values` are
   * as they will be, so on update omitted fields have their present values. Relationships are identifiers; a read-only
   * to-many is there only if it has `linkage`.
   */
  validate?: (
    values: Values<NoInfer<E>>,
    context: WriteContext<NoInfer<E>>,
  ) => Awaitable<Record<string, string> | undefined | void>
  /**
   * Makes the new entity for a create. `values` has the request's values and the defaults by property, with a
   * reference for each to-one. They are assigned afterwards, apart from those that went to the constructor. Default:
   * `em.create` with the values, so the constructor's parameters and `onCreate` get them. A constructor that trips
   * over a missing or malformed value gives 422.
   *
   * @example
   * factory: ({ values }) => new Box(values.width, values.owner)
   */
  factory?: (context: Context & { values: Readonly<NoInfer<E>> }) => Awaitable<NoInfer<E>>
  /** Returns a resource object's `meta`. */
  meta?: (context: RecordContext<NoInfer<E>>) => Meta | undefined
  /**
   * Callbacks around reads, writes, trashes and bans. They may run again after a deadlock, so keep side effects in
   * `afterCommit`.
   */
  hooks?: Hooks<NoInfer<E>>
  /** Routes of your own, by name. One with the name and the `on` of a built-in action replaces it. */
  actions?: Actions<NoInfer<E>, Bodies>
  /** Replace standard endpoints. No policy guards a handler itself: they apply inside `standard` and `operations`. */
  handlers?: Partial<Record<StandardEndpoint, Handler>>
  /** Mounts these routes alone. A missing method is 405, but a missing update is 403, as JSON:API demands. */
  only?: readonly (StandardEndpoint | BuiltInAction)[]
  /** Mounts all routes but these. It removes routes, not abilities: `context.operations` ignores it. */
  except?: readonly (StandardEndpoint | BuiltInAction)[]
  /** Mounts nothing that writes, on its relationships either, apart from custom actions. */
  readOnly?: boolean
  /**
   * Logs each create and update with the old and new values. It needs `defineAuditEntity({ changes: true })`.
   *
   * It covers routes, batches, `context.operations` and a custom action's own resource, with what hooks and triggers
   * did, for which it reads the row before and after. Your other flushes and SQL are not logged. A field that is
   * write-only, has a `load`, or has a `get` that uses its context is logged by name alone; one with a serializer, as
   * serialized. Derived fields, versions and what `onUpdate` sets are left out.
   */
  history?: boolean
  /** Fastify hooks and route config for this resource's routes, on top of the API's. */
  route?: RouteOptions
}

export interface EntityResourceDefinition<
  E,
  AttributeName extends string,
  RelationshipName extends string,
  Bodies,
> extends CommonDefinition<E, FilterQuery<NoInfer<E>>, AttributeName, RelationshipName, Bodies> {
  /**
   * The entity's class or schema. Several resources may serve one. Under single-table inheritance, a subclass's
   * resource serves and creates that subclass, and the base class's serves all rows under its one type.
   */
  entity: EntityName<E>
  /**
   * Cascades, retention and what DELETE does. The entity must be `softDeletable()`, and has a trash with or without
   * this.
   */
  softDelete?: SoftDeleteDefinition<NoInfer<E>, NoInfer<RelationshipName>> | true
  /**
   * Reads entities instead of plain rows, which is much slower: for callbacks that use an entity's getters or methods,
   * or a subscriber's `onLoad`. It is on by itself when an attribute is a getter, or the entity has an embedded
   * property or an `onLoad` hook.
   */
  hydrate?: boolean
  /**
   * What replaces the personal properties when a row is anonymized. The entity in `auth.users` must be `bannable()`,
   * so that its tokens can be ended, unless you have `auth.authenticate`; then end the sessions in `afterAnonymize`.
   */
  anonymize?: Replacements<NoInfer<E>>
  /** What the `export` action holds beyond what the caller sees. */
  export?: ExportDefinition<NoInfer<RelationshipName>>
}

export interface StoreResourceDefinition<
  R extends { id: string | number },
  AttributeName extends string,
  RelationshipName extends string,
  Bodies,
> extends CommonDefinition<
  R,
  (record: NoInfer<R>) => boolean,
  AttributeName,
  RelationshipName,
  Bodies
> {
  /** Where the records are kept. Each of its methods mounts its routes. */
  store: Store<R>
  /**
   * The row that each record belongs to. The record is then in that row's export, and is erased with it.
   *
   * @defaultValue None, so no export or erasure reaches the store.
   * @example
   * owner: { relationship: 'author', onAnonymize: 'erase' }
   */
  owner?: OwnerDefinition<NoInfer<RelationshipName>>
}

/** A defined resource, for the plugin's `resources` option. As an annotation, it hides the fields from the typed client. */
export interface ResourceDefinition<E = unknown> {
  /** The JSON:API type. */
  readonly type: string
  /** Carries the record's type; it has no value. */
  readonly '~record'?: E
  /** Keeps it from absorbing the outlined resources in an array's type; it has no value. */
  readonly '~noOutline'?: never
}

type Defined<E> = { readonly type: string; readonly '~record'?: E }

/**
 * Describes how an entity is served. Nothing is exposed, writable or permitted until it is declared here.
 *
 * @example
 * const tags = defineResource({
 *   type: 'tags',
 *   entity: Tag,
 *   attributes: { name: { writable: true, sortable: true } },
 *   policy: { read: true, create: ({ user }) => user !== null },
 * })
 */
export function defineResource<
  E extends object,
  AttributeName extends string = never,
  RelationshipName extends string = never,
  Bodies = object,
  const Definition = unknown,
>(
  definition:
    EntityResourceDefinition<E, AttributeName, RelationshipName, Bodies> | Inferred<Definition>,
): Defined<E> & Outlined<Definition> {
  return definition as Defined<E> & Outlined<Definition>
}

/** Describes a resource that a custom store keeps. Its scope and filters are tests on a record. */
export function defineStoreResource<
  R extends { id: string | number },
  AttributeName extends string = never,
  RelationshipName extends string = never,
  Bodies = object,
  const Definition = unknown,
>(
  definition:
    StoreResourceDefinition<R, AttributeName, RelationshipName, Bodies> | Inferred<Definition>,
): Defined<R> & Outlined<Definition> {
  return definition as Defined<R> & Outlined<Definition>
}
