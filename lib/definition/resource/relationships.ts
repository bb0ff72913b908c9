import type { Identifier, Linkage, Meta } from '../../protocol/documents.js'
import type { Awaitable, Id, Property, Row } from '../basic-types.js'
import type { Context, RecordContext } from '../context.js'
import type { OneOf } from './attributes.js'
import type { Handler, Rule, Verdict, Visible, Writable, WriteContext } from './callbacks.js'

export type RelationshipEndpoint = 'related' | 'show' | 'replace' | 'attach' | 'detach'

export type RelationshipContext<E> = WriteContext<E> & {
  /** The targets being added, removed or set. */
  related: readonly Readonly<Record<string, unknown>>[]
}

/** A target or its id, a list of them, or none. Where there are several types, each is `{ type, id }`. */
type Targets = Id | object | readonly (Id | object)[] | null | undefined

/**
 * Writes a relationship. `value` is all of it afterwards: an identifier or null, or for a to-many a list, which
 * keeps the members that the caller cannot see. `added` and `removed` are what the caller changed.
 */
type RelationshipWriter<E> = {
  // As a method's, its `value` may be declared as only a list, or only one identifier.
  write(
    entity: E,
    value: Linkage,
    context: Context & { added: readonly Identifier[]; removed: readonly Identifier[] },
  ): Awaitable<unknown>
}['write']

export interface RelationshipDefinition<E> {
  /**
   * The target's resource type. Several make it polymorphic, as for a relation to the base class of single-table
   * inheritance.
   *
   * @example
   * author: { type: 'users' }
   */
  type: string | readonly string[]
  /**
   * The relation, or a property that holds the target's id or ids, when its name differs.
   * A polymorphic relationship may name one relation for each type. Default: the relationship's name.
   *
   * @example
   * writer: { type: 'users', property: 'author' }
   */
  property?: Property<E> | Readonly<Record<string, Property<E>>>
  /**
   * For a polymorphic to-one kept as a type and an id: the property that holds the type. Default: none.
   *
   * @example
   * subject: { type: ['posts', 'comments'], property: 'subjectId', typeProperty: 'subjectType' }
   */
  typeProperty?: Property<E>
  /**
   * What `typeProperty` holds for each resource type, where your application has names of its own. Clients see only
   * the resource types. Default: the resource type itself.
   *
   * @example
   * typeValues: { statuses: 'Status', 'media-files': 'Media::File' }
   */
  typeValues?: Readonly<Record<string, string>>
  /**
   * Makes this the to-many side of the target's to-one relationship of that name, where there is no ORM collection.
   * Default: none.
   *
   * @example
   * posts: { type: 'posts', inverse: 'author' }
   */
  inverse?: string
  /**
   * Makes it a to-many: with a `get`, or in a custom store, where the property then holds a list of ids.
   * Default: false there; an ORM relation says it by itself.
   *
   * @example
   * tags: { type: 'tags', many: true }
   */
  many?: boolean
  /**
   * Finds the targets of a batch of records, one entry for each, in their order: an id, a record or nothing, or with
   * `many` a list.
   *
   * Only the ids count. Each is read again as the caller, so use a real relation for many thousands, and pass over
   * trashed rows if the next should take their place. Members keep their order. A to-one calls it for every document,
   * unless `linkage` is false. It cannot be `filterable` or `sortable`, and `If-Match` compares it only if it is
   * writable.
   *
   * Default: none.
   *
   * @example
   * get: (posts) => Promise.all(posts.map(({ id }) => redis.smembers(`followers:${id}`)))
   */
  get?: (records: readonly Row<E>[], context: Context) => Awaitable<readonly Targets[]>
  /**
   * Writes a change to the entity before the flush, in place of the plain write. It runs after the policies, once the
   * targets have proved visible. `value` keeps the members that the caller cannot see, so it is safe to store whole;
   * those are never in `context.added` or `context.removed`. Default: none.
   *
   * @example
   * set: (post, value) => void (post.related = value)
   */
  set?: RelationshipWriter<E>
  /**
   * As `set`, but after the flush. Only what goes through `context.em` is rolled back, and it may run again: make the
   * rest safe to repeat. A store needs no `relate` for it. Default: none.
   *
   * @example
   * save: (post, _value, { added }) => followers.add(post.id, added)
   */
  save?: RelationshipWriter<E>
  /**
   * The URL segment. Default: the name.
   *
   * @example
   * coAuthors: { type: 'users', path: 'co-authors' }
   */
  path?: string
  /**
   * Who sees it, as for an attribute. It holds at the relationship's URLs and for includes, linkage, counts, filters
   * and sorts. In a list, it is left out of the records that hide it. Default true.
   *
   * @example
   * reports: { type: 'reports', visible: isStaff }
   */
  visible?: Visible<E>
  /**
   * Who may change it; `'create'` allows a value on create only. Default false. A target that is missing or hidden is
   * 404.
   *
   * - One-to-many, or the inverse side of a one-to-one: the target's key is set or cleared. Where it is not nullable,
   *   a member can be moved but not removed (403). None is deleted, even with `orphanRemoval`.
   * - The owning side of a one-to-one: a target that has another partner is 422.
   * - Many-to-many: only the link rows that change are written, in SQL, so the owner's `onUpdate` and ORM events do
   *   not fire. With `fixedOrder`, a replacement sets the order and an attach appends.
   * - A pivot entity with columns of its own: new links are created through the ORM, so those columns need defaults,
   *   and the others keep their values. To edit them, serve the pivot as a resource.
   *
   * @example
   * author: { type: 'users', writable: 'create' }
   */
  writable?: Writable<E>
  /**
   * For read-only members that change by themselves: old ones in a resource that is saved whole are passed over, not refused.
   * Default false.
   *
   * @example
   * viewers: { type: 'users', volatile: true }
   */
  volatile?: boolean
  /**
   * Refuses null or an empty list. Default: for a writable to-one whose column is not nullable.
   *
   * @example
   * tags: { type: 'tags', writable: true, required: true }
   */
  required?: boolean
  /**
   * Rules that get the `related` records in question. At the relationship's URL, one that is set takes the place of
   * the resource's `update`; in a PATCH of the resource, both must allow. A replacement must also pass `attach` for
   * what it adds and `detach` for what it removes. Where the target holds the key, its `update` policy, and the
   * `replace` and `writable` of its own side, must allow too. Otherwise each side has its own rules: if both are
   * exposed, guard both. Default: the resource's `update`.
   *
   * @example
   * policy: { attach: signedIn, detach: isStaff }
   */
  policy?: Partial<Record<'replace' | 'attach' | 'detach', Rule<RelationshipContext<E>>>>
  /**
   * Allows `include=name`. Default false.
   *
   * @example
   * author: { type: 'users', includable: true }
   */
  includable?: Rule
  /**
   * Allows `filter[author]=1` and `filter[author.name]=Ann`. Default false.
   *
   * @example
   * author: { type: 'users', filterable: true }
   */
  filterable?: boolean
  /**
   * Allows `sort=author.name` on a to-one, and `sort=comments` (their number) on a to-many. Default false.
   *
   * @example
   * comments: { type: 'comments', sortable: true }
   */
  sortable?: boolean
  /**
   * Allows `withCount` and `withTrashedCount`, which put `count` and `trashedCount` in the relationship's meta. The
   * second needs the target's `viewTrash`, and follows its `softDelete.scope`. Default false.
   *
   * @example
   * comments: { type: 'comments', countable: true }
   */
  countable?: boolean
  /**
   * Whether `data` is present without an include. Default: for a to-one, and for a writable to-many, so that a client
   * which saves a resource back whole does not empty it.
   *
   * @example
   * tags: { type: 'tags', linkage: true }
   */
  linkage?: boolean
  /**
   * False leaves out its `self` and `related` links. Default true.
   *
   * @example
   * author: { type: 'users', links: false }
   */
  links?: boolean
  /**
   * Keeps showing a target that is in the trash, such as an order's discontinued product, to everyone and without
   * `viewTrash`. The target's `scope` still holds, and a write still cannot add a trashed target. Default false.
   *
   * @example
   * product: { type: 'products', withTrashed: true }
   */
  withTrashed?: boolean
  /**
   * The target, its id, or a list of them, for a create that omits the relationship; `{ type, id }` if it is
   * polymorphic. It passes no check. Default: none.
   *
   * @example
   * author: { type: 'users', default: ({ user }) => user }
   */
  default?: (context: Context) => Awaitable<Targets>
  /**
   * Gets the records that the request names, and returns a message to refuse with 422. It does not run for a detach.
   * Default: none.
   *
   * @example
   * validate: (tags) => (tags.length > 5 ? 'must not name more than five' : undefined)
   */
  validate?: (related: RelationshipContext<E>['related'], context: WriteContext<E>) => Verdict
  /**
   * Returns the relationship's `meta`. Default: none.
   *
   * @example
   * meta: ({ record }) => ({ closed: record.commentsClosed })
   */
  meta?: (context: RecordContext<E>) => Meta | undefined
  /**
   * Mounts these routes alone. Default: all routes.
   *
   * @example
   * only: ['related', 'show']
   */
  only?: readonly RelationshipEndpoint[]
  /**
   * Mounts all routes but these. A PATCH of the resource still writes the relationship: forbid that with
   * `policy.replace`. Default: none.
   *
   * @example
   * except: ['replace']
   */
  except?: readonly RelationshipEndpoint[]
  /**
   * Replace its endpoints. No policy guards a handler itself. Default: none.
   *
   * @example
   * handlers: { related: (context, standard) => timed('related', standard) }
   */
  handlers?: Partial<Record<RelationshipEndpoint, Handler>>
}

export type Relationships<E, Name extends string> = {
  [K in Name]: K extends keyof E
    ? RelationshipDefinition<E>
    : OneOf<RelationshipDefinition<E>, 'property' | 'inverse' | 'get'>
}
