// The small types that all the others are made of.
import type { Collection, PrimaryKeyProp, Reference } from '@mikro-orm/core'

export type Awaitable<T> = T | Promise<T>

export type Id = string | number | bigint

export type Property<E> = keyof E & string

type KeyOnly<T> = typeof PrimaryKeyProp extends keyof T
  ? Readonly<
      Pick<
        T,
        Extract<
          NonNullable<T[typeof PrimaryKeyProp]> extends (infer K)[] ? K : T[typeof PrimaryKeyProp],
          keyof T
        >
      >
    >
  : T extends { id: infer I }
    ? { readonly id: I }
    : T

type RowValue<V> = V extends
  string | number | bigint | boolean | Date | readonly unknown[] | null | undefined
  ? V
  : V extends Reference<infer T>
    ? KeyOnly<T>
    : KeyOnly<V>

type IsData<V> = 0 extends 1 & V
  ? true
  : [V] extends [{ getItems: Collection<object>['getItems'] } | ((...args: never[]) => unknown)]
    ? false
    : true

/** A read-only view that both a plain row and an entity satisfy: no collections, and only the key of a to-one. */
export type Row<E> = {
  readonly [
    K in keyof E as K extends string ? (IsData<E[K]> extends true ? K : never) : never
  ]: RowValue<E[K]>
}

/** A resource by its definition, which types the result, or by its type name. */
export type ResourceRef<E = Record<string, unknown>> =
  string | { readonly type: string; readonly '~record'?: E }

/** Numbers of rows by resource type. */
export type Counts = Record<string, number>
