import type { Awaitable } from '../basic-types.js'
import type { Context } from '../context.js'

export type FilterOperator =
  'eq' | 'ne' | 'gt' | 'gte' | 'lt' | 'lte' | 'contains' | 'startsWith' | 'null'

export interface StoreFilter {
  property: string
  operator: FilterOperator
  /** Any one may match, except for `ne`, where none may. For `null` it holds one boolean. */
  values: readonly unknown[]
}

export interface StoreQuery<R> {
  /**
   * The scope, custom filters, groups, `overlaps` and JSON paths. Apply it before counting and paging. The plugin
   * applies the first two again, so a store that ignores it shows nothing hidden, but its pages come out short and
   * without a total. For the other three, the plugin then asks for all records, up to `limits.resources`, and pages
   * them itself.
   */
  matches(record: R): boolean
  /** All must hold. On a list attribute, `contains` looks for text in each member. */
  filters: readonly StoreFilter[]
  /** Always ends with `id`. Null is the greatest value, unless `nulls` places it, whatever the direction. */
  sort: readonly { property: string; descending: boolean; nulls?: 'first' | 'last' }[]
  /** Matching records to pass over. */
  offset: number
  /** One more than the page, to learn whether there is a next one. */
  limit: number
}

/**
 * Keeps resources outside the ORM. Only the routes whose method exists are mounted.
 * A record holds a relationship as the id, or the list of ids, of its targets.
 */
export interface Store<R extends { id: string | number }> {
  /**
   * The records with these ids, in any order, leaving out those that do not exist. No id fails `id.pattern`.
   *
   * @example
   * find: (ids) => ids.flatMap((id) => kept.get(id) ?? [])
   */
  find(ids: readonly string[], context: Context): Awaitable<readonly R[]>
  /**
   * Serves the collection, inverse relationships, and filters by its fields. Leave out `total` if counting is costly.
   * Default: the type has no list.
   *
   * @example
   * list: (query) => queryInMemory(kept.values(), query)
   */
  list?(
    query: StoreQuery<R>,
    context: Context,
  ): Awaitable<{ records: readonly R[]; total?: number }>
  /**
   * Returns the new record. `values` has an `id` when the client supplied one. Default: no create.
   *
   * @example
   * create: (values) => sitesService.add(values)
   */
  create?(values: Partial<R>, context: Context): Awaitable<R>
  /**
   * `values` holds the changed attributes and relationships. Default: no update.
   *
   * @example
   * update: (site, values) => kept.set(site.id, { ...site, ...values })
   */
  update?(record: R, values: Partial<R>, context: Context): Awaitable<unknown>
  /**
   * Removes the record. Default: no delete.
   *
   * @example
   * delete: ({ id }) => kept.delete(id)
   */
  delete?(record: R, context: Context): Awaitable<unknown>
  /**
   * A write to a relationship's URL: `values` holds that relationship's new id or ids. Default: no such writes.
   *
   * @example
   * relate: (site, values) => kept.set(site.id, { ...site, ...values })
   */
  relate?(record: R, values: Partial<R>, context: Context): Awaitable<unknown>
  /**
   * Set it when every write goes through `context.em`, and so rolls back with the request. Batches need that.
   * Default false.
   *
   * @example
   * transactional: true
   */
  transactional?: boolean
}
