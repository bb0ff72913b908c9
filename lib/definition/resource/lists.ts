// How a resource's lists are paged, filtered and sorted.
import type { PageStrategy } from '../../protocol/pagination.js'
import type { Awaitable, Property } from '../basic-types.js'
import type { Context } from '../context.js'

export interface PageDefinition {
  /**
   * `'number'` takes `page[number]` from 1 and `page[size]`; `'offset'` takes `page[offset]` from 0 and `page[limit]`;
   * `'cursor'` takes `page[size]`, `page[after]` and `page[before]`. Default: both `'number'` and `'offset'`.
   *
   * Of a sort value over 200 characters, a cursor holds the start, and one more statement reads the rest. If that row
   * has changed since, rows that share the start may be repeated or skipped.
   *
   * @example
   * page: { strategy: 'cursor' }
   */
  strategy?: 'number' | 'offset' | 'cursor' | PageStrategy
  /**
   * Default 20.
   *
   * @example
   * page: { size: 50 }
   */
  size?: number
  /**
   * Default: the API's `limits.pageSize`.
   *
   * @example
   * page: { maxSize: 500 }
   */
  maxSize?: number
  /**
   * False leaves out `meta.total` and the `last` link, which saves reading every matching row. Default true.
   *
   * @example
   * page: { count: false }
   */
  count?: boolean
}

export interface FilterDefinition<Where> {
  /**
   * Gets the parameter's text, and returns a condition, true for all rows or false for none. It runs once for each
   * repetition of the parameter, and any one may match. A value that PostgreSQL refuses is 400; throw a `JsonApiError`
   * for a message of your own.
   *
   * @example
   * filters: { year: { where: (year) => ({ slug: { $like: `${Number(year)}-%` } }) } }
   */
  where: (value: string, context: Context) => Awaitable<Where | boolean>
  /**
   * Makes the list answer with the first match or null, without pages. Inside a group it has no effect. Default false.
   *
   * @example
   * filters: { slug: { where: (slug) => ({ slug }), singular: true } }
   */
  singular?: boolean
}

type CountedRows = Readonly<Record<string, unknown>>

/** SQL text, or text with a `?` for each of its `params`. */
export type SortSql = string | { sql: string; params?: readonly unknown[] }

/**
 * A sort of your own, for a resource's `sorts`.
 *
 * @example
 * sorts: {
 *   popularity: { count: 'comments' },
 *   mine: { sql: (alias, { user }) => ({ sql: `${alias}.author_id = ?`, params: [user?.id ?? null] }) },
 * }
 */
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
   */
  | { sql: (alias: string, context: Context) => Awaitable<SortSql> }
