import type { Sql } from '../sql.js'

/** Rows of `child` point at rows of `parent`. */
export interface AnyEdge<T> {
  parent: T
  child: T
}

/**
 * What a walk needs to know of a graph's tables and edges. There are two graphs: the declared cascades, and all
 * that an erasure follows. A row's identity is the values that tell it from the other rows of its table.
 */
export interface GraphSql<T, E extends AnyEdge<T>> {
  name(table: T): Sql
  /** An expression for each value of the identity of the row under the alias. */
  identity(table: T, alias: string): string[]
  /** The types of those values. */
  identityTypes(table: T): string[]
  hasIdentity(table: T, alias: string, identity: readonly string[]): Sql
  /** The row under the alias points at the parent that has this identity. */
  isChildOf(edge: E, alias: string, identity: readonly string[]): Sql
  /** The row under the alias points at one of the parents whose identities the query selects. */
  isChildOfAny(edge: E, alias: string, identities: Sql): Sql
  /** The identity of that row's parent. `source` is the FROM and WHERE that find it, unless the row holds it. */
  parentOf(edge: E, alias: string): { identity: Sql[]; source?: Sql }
}
