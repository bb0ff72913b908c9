// What this package makes of one option of MikroORM. The files beside this one hold a verdict for each.
import type { EntityMetadata, EntityProperty } from '@mikro-orm/core'
import type { EntityManager } from '@mikro-orm/postgresql'

/** An option as the host has set it. */
export interface Use {
  value: unknown
  em: EntityManager
}

export interface EntityUse extends Use {
  meta: EntityMetadata
}

/** Of an option of a property, or of a method of the property's custom type. */
export interface PropertyUse extends EntityUse {
  prop: EntityProperty
}

export type RowWrite = 'insert' | 'update'

/** Something that the ORM does with an option, and the API does not. */
export interface Limit<U extends Use = Use> {
  /** What the API does instead, in whole sentences. */
  effect: string
  /** What the host can do about it, in whole sentences. */
  remedy: string
  /** Start-up `stops` only where the result would be wrong, so that what works goes on working. */
  startUp: 'stops' | 'warns' | 'passes'
  /**
   * Which uses meet the limit. Default: all. `'by resource'` leaves the check to a later step of start-up,
   * since it depends on what a resource allows or on what the database answers.
   */
  when?: ((use: U) => boolean) | 'by resource'
}

interface Details<U extends Use> {
  /** For an option that only one major has. */
  only?: 6 | 7
  /** Whether a row must be written by a flush when the option is set. A direct statement would skip it. */
  needsFlush?: boolean | ((use: U, write: RowWrite) => boolean)
  /** Whether a row must be read into an entity when the option is set. A plain row would lack what it adds. */
  needsEntity?: boolean | ((use: U) => boolean)
}

export interface Verdict<U extends Use = Use> extends Details<U> {
  kind: 'honoured' | 'no bearing' | 'not honoured'
  /** Why it has no bearing. */
  reason?: string
  limits: readonly Limit<U>[]
}

/** A verdict for each name of the installed ORM's type, so that a new option fails to compile. The other major's may follow. */
export type Verdicts<Name extends PropertyKey, U extends Use = Use> = Record<
  Name & string,
  Verdict<U>
> &
  Record<string, Verdict<U>>

/** The names in any member of a union. */
export type NamesIn<T> = T extends unknown ? keyof T : never

/** The API reads, filters, sorts and writes as the ORM does, apart from any `limits`. It needs a case in test/verdicts/cases/. */
export function honoured<U extends Use>(
  details: Details<U> & { limits?: readonly Limit<U>[] } = {},
): Verdict<U> {
  return { kind: 'honoured', limits: [], ...details }
}

/** The option changes neither which rows and values the API reads, nor what it writes. */
export function noBearing<U extends Use>(reason: string, details: Details<U> = {}): Verdict<U> {
  return { kind: 'no bearing', reason, limits: [], ...details }
}

export function notHonoured<U extends Use>(limit: Limit<U>, details: Details<U> = {}): Verdict<U> {
  return { kind: 'not honoured', limits: [limit], ...details }
}
