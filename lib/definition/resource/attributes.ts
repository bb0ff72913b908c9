import type { Meta } from '../../protocol/documents.js'
import type { MemberCase } from '../../protocol/member-names.js'
import type { Awaitable, Property, Row } from '../basic-types.js'
import type { Context } from '../context.js'
import type { Values, Verdict, Visible, Writable, WriteContext } from './callbacks.js'
import type { Schema } from './schema.js'

export interface AttributeDefinition<E, V = unknown> {
  /**
   * The entity's property, getter or setter, when its name differs. Default: the attribute's name.
   *
   * @example
   * body: { property: 'content' }
   */
  property?: Property<E>
  /**
   * A schema from `typebox` or `@sinclair/typebox`, checked on top of the column's own type, length and range. With
   * `set` or `save` it replaces those checks. Formats are those of ajv-formats and of the package's own registry. The
   * first of its `examples` explains a failed `pattern`. Default: only the column's checks.
   *
   * @example
   * schema: Type.Refine(Type.String(), (text) => text === text.trim(), () => 'must not have outer spaces')
   */
  schema?: Schema
  /**
   * Who sees it. Default true; false makes it write-only. A callback runs once per request, and may return a test to
   * run on each record. Order and matches reveal a value, so only `true` lets the caller filter and sort by it.
   *
   * @example
   * email: { visible: isStaff }
   */
  visible?: Visible<E>
  /**
   * Who may change it; `'create'` allows a value on create only. Default false, which is 403 `read-only`. Sending the
   * present value back passes, unless the field is hidden, since that would confirm a guess.
   *
   * @example
   * role: { writable: isAdmin }
   */
  writable?: Writable<E>
  /**
   * For a read-only value that changes by itself: an old one in a resource that is saved whole is passed over, not refused.
   * Default false.
   *
   * @example
   * viewCount: { volatile: true }
   */
  volatile?: boolean
  /**
   * Whether a create needs it; true also refuses null. Default: when it is writable, and its column is not nullable
   * and has neither a default nor a `before insert` trigger whose text assigns to it. Set false if something else
   * fills it.
   *
   * @example
   * title: { writable: true, required: true }
   */
  required?: boolean
  /**
   * Allows `filter[name]`; not for embedded or computed values. On a JSON value, give the paths inside it, each with a
   * schema for text, a time, a number, a boolean or a list of them. A missing value is null, and so is a number,
   * boolean, time or list that is stored as something else. A GIN index serves an array, and one on `(column->>'key')`
   * a text path. Default false.
   *
   * @example
   * filterable: { theme: Type.String(), 'font.size': Type.Integer() } // filter[settings.font.size][gte]=12
   */
  filterable?: boolean | Readonly<Record<string, Schema>>
  /**
   * Allows `sort=name`; not for embedded or computed values. Null is the greatest value, unless `nulls` gives it a
   * place, which it then keeps in both directions. Default false.
   *
   * @example
   * sortable: { nulls: 'last' } // sort=-publishedAt ends with the drafts
   */
  sortable?: boolean | { nulls: 'first' | 'last' }
  /**
   * Puts the keys inside a JSON or embedded value in the API's `memberCase` too, both ways. It names the case in which
   * a key that no schema declares is stored; `true` is `'camel'`. A key that is declared or stored already keeps its
   * spelling. Keys that are data, such as `en-US`, `_id` or a UUID, are left alone, and so are two that would come to
   * share a name. Default false.
   *
   * @example
   * settings: { convertKeys: 'snake' }
   */
  convertKeys?: boolean | MemberCase
  /**
   * Shown only when the resource is a document's single primary resource, or named in `fields`. Default false.
   *
   * @example
   * content: { singleOnly: true }
   */
  singleOnly?: boolean
  /**
   * For a create that omits it: a value, or a callback that gets the other `values`. Default: none.
   *
   * @example
   * status: { writable: true, default: 'draft' }
   */
  default?:
    | (unknown extends V ? string | number | boolean | null | readonly unknown[] | Meta : V)
    | ((context: Context & { values: Values<E> }) => Awaitable<V>)
  /**
   * Computes the value from the record. Default: none.
   *
   * @example
   * excerpt: { get: ({ content }) => content.slice(0, 80) }
   */
  get?: (record: Row<E>, context: Context) => unknown
  /**
   * Computes the values of all records in a document at once, in their order. Default: none.
   *
   * @example
   * views: { load: (posts) => counters.getMany(posts.map(({ id }) => id)) }
   */
  load?: (records: readonly Row<E>[], context: Context) => Awaitable<readonly unknown[]>
  /**
   * Shows an attribute of a to-one relationship's target, such as `'author.name'`. Null when the target is hidden.
   * Default: none.
   *
   * @example
   * authorName: { from: 'author.name' }
   */
  from?: `${string}.${string}`
  /**
   * Writes the value, as its JSON was sent, to the entity, in place of the plain assignment. Default: none.
   *
   * @example
   * set: async (user, password) => void (user.passwordHash = await hash(String(password)))
   */
  set?: (entity: E, value: V, context: Context) => Awaitable<unknown>
  /**
   * As `set`, but after the flush, when the entity has its id, in the same transaction. Default: none.
   *
   * @example
   * save: (post, text, { em }) => em.insert(Note, { post: post.id, text })
   */
  save?: (entity: E, value: V, context: Context) => Awaitable<unknown>
  /**
   * Returns a message to refuse a changed value with 422. It runs in the request's transaction. Default: none.
   *
   * @example
   * validate: (slug) => (slug === 'new' ? 'is reserved' : undefined)
   */
  validate?: (value: V, context: WriteContext<E> & { values: Values<E> }) => Verdict
}

export type OneOf<T, K extends keyof T> = T & { [Needed in K]: Required<Pick<T, Needed>> }[K]

/** A name that the entity lacks must say where its value comes from, so a typo does not compile. */
export type Attributes<E, Name extends string> = {
  [K in Name]: K extends keyof E
    ? AttributeDefinition<E, E[K]>
    : OneOf<AttributeDefinition<E>, 'property' | 'get' | 'load' | 'from' | 'set' | 'save'>
}
