// What `defineResource` remembers of a definition, for the typed client. It is plain data: the
// helpers here are not exported, so a host's declaration files spell it out instead of naming them.
import type { Hidden, Opt, ScalarReference } from '@mikro-orm/core'
import type { ValueOf } from './schema.js'

type Callback = (...args: never[]) => unknown

type WithoutOpt<V> = V extends Opt<infer Bare> ? Bare : V
type WithoutHidden<V> = V extends Hidden<infer Bare> ? Bare : V

/** A type that contains itself is followed this far. */
type MaxDepth = 8

type Encoded<V, Depth extends 0[]> = unknown extends V
  ? unknown
  : Depth['length'] extends MaxDepth
    ? unknown
    : EncodedMember<WithoutHidden<WithoutOpt<V>>, [...Depth, 0]>

type EncodedMember<V, Depth extends 0[]> = V extends string | number | boolean | null
  ? V
  : V extends undefined | void
    ? null
    : V extends bigint | Date | Uint8Array
      ? string
      : V extends ScalarReference<infer Held>
        ? Encoded<Held, Depth>
        : V extends { toJSON(): infer Own }
          ? Encoded<Own, Depth>
          : V extends readonly (infer Item)[]
            ? Encoded<Item, Depth>[]
            : { [K in keyof V as JsonKey<K, V[K]>]: Encoded<Exclude<V[K], undefined>, Depth> }

type JsonKey<K, V> = K extends symbol ? never : 0 extends 1 & V ? K : V extends Callback ? never : K

/** The JSON form of a value, as `encode` gives it. */
export type Json<V> = Encoded<V, []>

type SchemaValue<S> = Encoded<ValueOf<S>, []>

type Returned<F> = F extends (...args: never[]) => infer Value ? Awaited<Value> : unknown

/** An option's value. A callback may say yes or no. Boxing makes a union lose its name. */
type Setting<V> = Boxed<V>[0]

type Boxed<V> = V extends Callback
  ? [boolean]
  : V extends object
    ? [{ [K in keyof V]: Setting<V[K]> }]
    : [V]

type NamesIn<V> = Setting<keyof NonNullable<V> & string>

type Filterable<V> = V extends object ? { [Path in keyof V]: SchemaValue<V[Path]> } : V

type FieldOption<Name, V> = Name extends 'get'
  ? Encoded<Returned<V>, []>
  : Name extends 'load'
    ? Returned<V> extends readonly (infer Item)[]
      ? Encoded<Item, []>
      : unknown
    : Name extends 'schema'
      ? SchemaValue<V>
      : Name extends 'filterable'
        ? Filterable<V>
        : Name extends 'default' | 'set' | 'save'
          ? true
          : Setting<V>

type Unused = 'validate' | 'policy' | 'meta' | 'links' | 'withTrashed'

type Field<F> = { [Name in keyof F as Exclude<Name, Unused>]: FieldOption<Name, F[Name]> }

// A relationship's `get` gives entities, whose JSON form is of no use.
type Relationship<F> = {
  [Name in keyof F as Exclude<Name, Unused>]: Name extends 'get'
    ? true
    : Name extends 'handlers'
      ? NamesIn<F[Name]>
      : FieldOption<Name, F[Name]>
}

type Answer<A> = { [K in keyof A]: K extends 'meta' ? SchemaValue<A[K]> : Setting<A[K]> }

type Action<A> = {
  [K in keyof A as K & ('on' | 'method' | 'body' | 'answer' | 'handler')]: K extends 'body'
    ? SchemaValue<A[K]>
    : K extends 'answer'
      ? Answer<A[K]>
      : K extends 'handler'
        ? Returned<A[K]> extends void
          ? 'silent'
          : 'answers'
        : A[K]
}

type Settings<O> = {
  [K in keyof O as Exclude<K, 'cascade' | 'restrict' | 'pattern'>]: Setting<O[K]>
}

type Page<P> = P extends { strategy: infer S }
  ? { strategy: S extends string ? S : 'own' }
  : P extends false
    ? P
    : object

type Part<Name, V> = Name extends 'attributes'
  ? { [K in keyof V]: Field<V[K]> }
  : Name extends 'relationships'
    ? { [K in keyof V]: Relationship<V[K]> }
    : Name extends 'actions'
      ? { [K in keyof V]: Action<V[K]> }
      : Name extends 'filters' | 'sorts' | 'policy' | 'handlers' | 'store' | 'anonymize'
        ? NamesIn<V>
        : Name extends 'softDelete' | 'id'
          ? Settings<V>
          : Name extends 'page'
            ? Page<V>
            : Setting<V>

type Kept =
  | ('type' | 'path' | 'id' | 'attributes' | 'relationships' | 'filters' | 'sorts' | 'include')
  | ('page' | 'actions' | 'policy' | 'handlers' | 'store' | 'only' | 'except' | 'readOnly')
  | ('softDelete' | 'anonymize')

type Outline<D> = { [Name in keyof D as Name & Kept]: Part<Name, D[Name]> }

/**
 * Resources of one entity stay assignable to each other, since any outline is an `object`.
 * The key differs by type, so that an array's type keeps them all.
 */
type ByType<D> = D extends { type: infer Type extends string }
  ? {
      readonly [T in Type as string extends T ? '~noOutline' : `~type:${T}`]?: string extends T
        ? never
        : Outline<D> | object
    }
  : { readonly '~noOutline'?: never }

type NamingOf<Type> = Type extends unknown ? (string extends Type ? 'unnamed' : 'named') : never

/** Boxed, so that its constraint is that of any string, whatever the constraint of `D`. */
type Naming<D> = [D] extends [{ type: infer Type extends string }] ? NamingOf<Type> : 'unnamed'

/**
 * The names and flags of a definition, which `createClient` reads. It has no value.
 *
 * Nothing can be assigned to a conditional type while `D` is a type parameter. An index is judged by its constraint.
 */
export type Outlined<D> = {
  named: ByType<D>
  unnamed: { readonly '~noOutline'?: never }
}[Naming<D>]

/** Lets `D` be inferred from an argument, while the other side of the union alone checks it. */
export type Inferred<D> = [D] extends [never] ? D : never
