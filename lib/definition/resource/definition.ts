import type { EntityName, FilterQuery } from '@mikro-orm/core'
import type { Meta } from '../../protocol/documents.js'
import type { Awaitable } from '../basic-types.js'
import type { Context, RecordContext } from '../context.js'
import type { ExportDefinition, OwnerDefinition, Replacements } from '../privacy.js'
import type { Actions } from './actions.js'
import type { Attributes } from './attributes.js'
import type { Handler, Scope, Values, WriteContext } from './callbacks.js'
import type { Hooks } from './hooks.js'
import type { FilterDefinition, PageDefinition, SortDefinition } from './lists.js'
import type { Inferred, Outlined } from './outline.js'
import type { Policy } from './policy.js'
import type { Relationships } from './relationships.js'
import type { RouteOptions } from './route-options.js'
import type { SoftDeleteDefinition } from './soft-delete-definition.js'
import type { Store } from './store.js'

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

interface CommonDefinition<
  E,
  Where,
  AttributeName extends string,
  RelationshipName extends string,
  Bodies,
> {
  /**
   * The JSON:API type, such as `posts`.
   *
   * @example
   * type: 'posts'
   */
  type: string
  /**
   * The URL segment. Default: the type.
   *
   * @example
   * path: 'articles' // GET /articles
   */
  path?: string
  /**
   * Rules for the id, which is the primary key, whatever its property is called.
   * Default: the server makes the id, and lists can be sorted by it.
   *
   * @example
   * id: { clientGenerated: true }
   */
  id?: {
    /**
     * What the whole id must match; any other is 404. Default: the API's `idPattern`.
     *
     * @example
     * id: { pattern: /[a-z0-9-]{1,80}/ }
     */
    pattern?: RegExp
    /**
     * Accepts an id in a create, which is otherwise 403. A malformed one is 422, and a taken one 409. It is required
     * if nothing else supplies the key. An integer does not advance the column's sequence, so prefer UUIDs.
     * Default false.
     *
     * @example
     * id: { clientGenerated: true }
     */
    clientGenerated?: boolean
    /**
     * Default true. False refuses `sort=id`; the id still breaks ties.
     *
     * @example
     * id: { sortable: false }
     */
    sortable?: boolean
  }
  /**
   * The values that the API shows, by name. Each is read-only until it is `writable`. Default: none.
   *
   * @example
   * attributes: { title: { writable: true, filterable: true }, createdAt: {} }
   */
  attributes?: Attributes<NoInfer<E>, AttributeName>
  /**
   * The links to other resources, by name. Each is read-only until it is `writable`. Default: none.
   *
   * @example
   * relationships: { author: { type: 'users', includable: true } }
   */
  relationships?: Relationships<NoInfer<E>, RelationshipName>
  /**
   * The rows that exist for this caller, on every path: a MikroORM condition, true for all or false for none. Anything
   * else is a 500. It is not inherited by related resources, and never kept for another request. In a custom store it
   * is a test on a record. Default: all rows.
   *
   * @example
   * scope: (context) => isStaff(context) || { publishedAt: { $ne: null } }
   */
  scope?: Scope<Where>
  /**
   * Who may do what. Whatever is not set is denied: 401 for a guest, 403 for a user. Default: nothing is allowed.
   *
   * @example
   * policy: { read: true, create: signedIn, update: isAuthorOrStaff }
   */
  policy?: Policy<NoInfer<E>>
  /**
   * Filters of your own, as `filter[name]`. Each takes no operator, and replaces a field's filter or a group of that
   * name. Default: none.
   *
   * @example
   * filters: { drafts: { where: (value) => value !== 'true' || { publishedAt: null } } }
   */
  filters?: Readonly<Record<string, FilterDefinition<Where>>>
  /**
   * Sorts of your own, by name. No index serves a count or a sort through a to-one. Like `filters` and `defaultSort`,
   * they ignore `visible`. Default: none.
   *
   * @example
   * sorts: { popularity: { count: 'comments' } }
   */
  sorts?: Readonly<Record<string, SortDefinition<NoInfer<E>, NoInfer<RelationshipName>>>>
  /**
   * As in the `sort` parameter. Default: the entity's `orderBy` on MikroORM 7, and then by id.
   *
   * @example
   * defaultSort: '-createdAt'
   */
  defaultSort?: string
  /**
   * Narrows what `includable` allows, for requests whose primary type is this one.
   * Default: every includable path, up to `limits.includeDepth`.
   *
   * @example
   * include: { paths: ['author', 'comments.author'] }
   */
  include?: {
    /**
     * Only these paths, and their beginnings. Default: all.
     *
     * @example
     * include: { paths: ['comments.author'] }
     */
    paths?: readonly string[]
    /**
     * For a request without `include`, as far as the caller may follow them. An empty `include=` turns them off.
     * Default: none.
     *
     * @example
     * include: { default: ['author'] }
     */
    default?: readonly string[]
    /**
     * Replaces `limits.includeDepth`. Default: that limit.
     *
     * @example
     * include: { maxDepth: 1 }
     */
    maxDepth?: number
  }
  /**
   * How lists are paged. False answers a list whole, up to the API's `limits.resources`.
   * Default 20 to a page, by number or by offset.
   *
   * @example
   * page: { strategy: 'cursor', size: 50 }
   */
  page?: PageDefinition | false
  /**
   * Checks the resource as a whole, once each value is well formed, and returns messages by field name. `values` are
   * as they will be, so on update omitted fields have their present values. Relationships are identifiers; a read-only
   * to-many is there only if it has `linkage`. Default: none.
   *
   * @example
   * validate: ({ min, max }) => (Number(min) > Number(max) ? { max: 'must not be below min' } : undefined)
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
  /**
   * Returns a resource object's `meta`. Default: none.
   *
   * @example
   * meta: ({ record, user }) => ({ mine: record.author.id === user?.id })
   */
  meta?: (context: RecordContext<NoInfer<E>>) => Meta | undefined
  /**
   * Callbacks around reads, writes, trashes and bans. They may run again after a deadlock, so keep side effects in
   * `afterCommit`. Default: none.
   *
   * @example
   * hooks: { afterCreate: ({ entity, afterCommit }) => afterCommit(() => notify(entity.id)) }
   */
  hooks?: Hooks<NoInfer<E>>
  /**
   * Routes of your own, by name. One with the name and the `on` of a built-in action replaces it. Default: none.
   *
   * @example
   * actions: {
   *   publish: {
   *     on: 'resource',
   *     policy: isAuthorOrStaff,
   *     handler: ({ entity }) => void (entity.publishedAt = new Date()),
   *   },
   * }
   */
  actions?: Actions<NoInfer<E>, Bodies>
  /**
   * Replace standard endpoints. No policy guards a handler itself: they apply inside `standard` and `operations`.
   * Default: none.
   *
   * @example
   * handlers: { list: (context, standard) => timed('list', standard) }
   */
  handlers?: Partial<Record<StandardEndpoint, Handler>>
  /**
   * Mounts these routes alone. A missing method is 405, but a missing update is 403, as JSON:API demands.
   * Default: all routes.
   *
   * @example
   * only: ['list', 'show']
   */
  only?: readonly (StandardEndpoint | BuiltInAction)[]
  /**
   * Mounts all routes but these. It removes routes, not abilities: `context.operations` ignores it. Default: none.
   *
   * @example
   * except: ['force-delete']
   */
  except?: readonly (StandardEndpoint | BuiltInAction)[]
  /**
   * Mounts nothing that writes, on its relationships either, apart from custom actions. Default false.
   *
   * @example
   * readOnly: true
   */
  readOnly?: boolean
  /**
   * Logs each create and update with the old and new values. It needs `defineAuditEntity({ changes: true })`.
   *
   * It covers routes, batches, `context.operations` and a custom action's own resource, with what hooks and triggers
   * did, for which it reads the row before and after. Your other flushes and SQL are not logged. A field that is
   * write-only, has a `load`, or has a `get` that uses its context is logged by name alone; one with a serializer, as
   * serialized. Derived fields, versions and what `onUpdate` sets are left out.
   *
   * Default false.
   *
   * @example
   * history: true
   */
  history?: boolean
  /**
   * Fastify hooks and route config for this resource's routes, on top of the API's. Default: none.
   *
   * @example
   * route: { config: { rateLimit: { max: 10, timeWindow: '1 minute' } } }
   */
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
   *
   * @example
   * entity: Post
   */
  entity: EntityName<E>
  /**
   * Cascades, retention and what DELETE does. The entity must be `softDeletable()`, and has a trash with or without
   * this. Default: DELETE trashes, nothing cascades, and nothing is purged.
   *
   * @example
   * softDelete: { cascade: ['comments'], retentionDays: 30 }
   */
  softDelete?: SoftDeleteDefinition<NoInfer<E>, NoInfer<RelationshipName>> | true
  /**
   * Reads entities instead of plain rows, which is much slower: for callbacks that use an entity's getters or methods,
   * or a subscriber's `onLoad`. It is on by itself when an attribute is a getter, or the entity has an embedded
   * property or an `onLoad` hook. Default false.
   *
   * @example
   * hydrate: true
   */
  hydrate?: boolean
  /**
   * What replaces the personal properties when a row is anonymized. The entity in `auth.users` must be `bannable()`,
   * so that its tokens can be ended, unless you have `auth.authenticate`; then end the sessions in `afterAnonymize`.
   * Default: the resource cannot be anonymized.
   *
   * @example
   * anonymize: { name: 'Deleted user', email: ({ id }) => `${id}@deleted.invalid` }
   */
  anonymize?: Replacements<NoInfer<E>>
  /**
   * What the `export` action holds beyond what the caller sees. Default: nothing more.
   *
   * @example
   * export: { complete: ['posts'], log: true }
   */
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
  /**
   * Where the records are kept. Each of its methods mounts its routes.
   *
   * @example
   * store: { find: (ids) => ids.flatMap((id) => kept.get(id) ?? []) }
   */
  store: Store<R>
  /**
   * The row that each record belongs to. The record is then in that row's export, and is erased with it.
   * Default: none, so no export or erasure reaches the store.
   *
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

/**
 * Describes a resource that a custom store keeps. Its scope and filters are tests on a record.
 *
 * @example
 * const sites = defineStoreResource({
 *   type: 'sites',
 *   store: { find: (ids) => ids.flatMap((id) => kept.get(id) ?? []) },
 *   attributes: { domain: { schema: Type.String() } },
 *   policy: { read: true },
 * })
 */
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
