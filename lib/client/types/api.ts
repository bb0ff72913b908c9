// From the outlines of the definitions to what the API offers, under the names that are on the wire.
import type { Opt, OptionalProps, Reference } from '@mikro-orm/core'
import type { Json } from '../../definition/resource/outline.js'
import type { MemberCase } from '../../protocol/member-names.js'
import type { InCase, KeysInCase } from './names.js'

/** A member, or `Otherwise` where there is none. */
export type At<T, Key, Otherwise = undefined> = Key extends keyof T ? T[Key] : Otherwise

/** The keys whose members are of this type. */
export type KeysWhere<T, Wanted> = { [K in keyof T]-?: T[K] extends Wanted ? K : never }[keyof T] &
  string

/** The same type. The checker remembers its keys, which it works out anew each time for one with `as`. */
type Keyed<T> = { [K in keyof T]: T[K] }

type Case = MemberCase | undefined

/** A flag that was widened to `boolean`, as in shared options, counts as set. */
type IsOn<Flag> = [Exclude<Flag, false | undefined>] extends [never] ? false : true

type RecordOf<Resource> = Resource extends { readonly '~record'?: infer E } ? E : never

type OutlineOf<Resource> = Extract<Resource[keyof Resource & `~type:${string}`], { type: string }>

type Members<O, Name> = Name extends keyof O ? NonNullable<O[Name]> : object

type Names<O, Name> = Extract<At<O, Name>, string>

/** The entity's properties behind a field: one, or one for each type of a polymorphic relationship. */
type PropertyOf<Key, F> = F extends { property: infer Named }
  ? Named extends string
    ? Named
    : Named[keyof Named]
  : Key

type Held<E, Key, F> = At<E, PropertyOf<Key, F>, unknown>

/** The entity's type, unless it says nothing about the value and a schema does. */
type Stored<V, F> = F extends { schema: infer Declared }
  ? object extends NonNullable<V>
    ? Declared | (unknown extends V ? null : Extract<Json<V>, null>)
    : Json<V>
  : Json<V>

type Computed<V, F> = unknown extends V ? At<F, 'schema', unknown> : V

type Value<E, Key, F> = F extends { get: infer V } | { load: infer V }
  ? Computed<V, F>
  : Stored<Held<E, Key, F>, F>

/** What `JSON.stringify` turns into the right text. */
type Convertible<V> = unknown extends V
  ? never
  : V extends Date
    ? Date
    : V extends bigint
      ? bigint
      : never

/** A TypeScript enum also takes the text that stands for it on the wire. */
export type Sendable<V> = V extends string
  ? V | `${V}`
  : V extends Date | number | boolean
    ? V
    : V extends object
      ? { [K in keyof V]: Sendable<V[K]> }
      : V

type Input<E, Key, F> = F extends { schema: infer Declared } & ({ set: true } | { save: true })
  ? Declared
  : Stored<Held<E, Key, F>, F> | Convertible<Held<E, Key, F>>

/** As for `em.create`: a property is needed unless its type says that it is optional. */
type NeedsValue<E, Property> = Property extends keyof E
  ? [Extract<E[Property], null | undefined>] extends [never]
    ? keyof Opt extends keyof E[Property]
      ? false
      : Property extends At<E, typeof OptionalProps, never>
        ? false
        : true
    : false
  : false

type IsRequired<O, E, Key, F> = F extends { default: true } | { required: false }
  ? false
  : F extends { required: true }
    ? true
    : 'store' extends keyof O
      ? false
      : F extends { set: true } | { save: true } | { required: boolean }
        ? false
        : NeedsValue<E, PropertyOf<Key, F>>

type Converted<V, F, C extends Case> =
  IsOn<At<F, 'convertKeys'>> extends true ? KeysInCase<V, C> : V

interface Field<F> {
  shown: F extends { visible: false }
    ? 'never'
    : false extends At<F, 'visible'>
      ? 'maybe'
      : true extends At<F, 'singleOnly'>
        ? 'single'
        : 'always'
  creatable: IsOn<At<F, 'writable'>>
  updatable: IsOn<Exclude<At<F, 'writable'>, 'create'>>
  filterable: IsOn<At<F, 'filterable'>>
  sortable: IsOn<At<F, 'sortable'>>
}

interface Attribute<O, E, Key, F, C extends Case> extends Field<F> {
  value: Converted<Value<E, Key, F>, F, C>
  input: Converted<Sendable<Input<E, Key, F>>, F, C>
  required: IsRequired<O, E, Key, F>
  /** The filterable paths of a JSON value. */
  paths: Converted<Sendable<Extract<At<F, 'filterable'>, object>>, F, C>
  from: F extends { from: infer Path } ? InCase<Path, C> : undefined
}

/** The column is a time or a boolean, and the entity's type need not name it. */
type TrashState<E, Key, SoftDelete> = SoftDelete extends { as: 'boolean' }
  ? boolean
  : Key extends keyof E
    ? Json<E[Key]>
    : string | boolean | null

type TrashDefaults = { writable: true; filterable: true; sortable: true }

interface TrashAttribute<State, F> extends Field<Omit<TrashDefaults, keyof F> & F> {
  value: State
  input: State | (State extends string ? Date : never)
  required: false
  paths: never
  from: undefined
}

type TrashField<O> = O extends { softDelete: { field: infer Name extends string } }
  ? string extends Name
    ? never
    : Name
  : never

type Attributes<O, E, C extends Case, Declared = Members<O, 'attributes'>> = {
  [K in keyof Declared | TrashField<O> as InCase<K, C>]: K extends TrashField<O>
    ? TrashAttribute<TrashState<E, K, At<O, 'softDelete'>>, At<Declared, K, object>>
    : Attribute<O, E, K, At<Declared, K>, C>
}

type Many<Item = unknown> = { getItems(): Item[] } | readonly Item[]

type EntityIn<V> = V extends Many<infer Item> ? Item : V extends Reference<infer One> ? One : V

interface Served<Entity, Type> {
  entity: Entity
  type: Type
}

type ServedBy<Resource> = Resource extends unknown
  ? Served<RecordOf<Resource>, At<OutlineOf<Resource>, 'type'>>
  : never

/** The types of the resources that serve this entity. */
type Serving<All, Entity> =
  All extends Served<infer Own, infer Type>
    ? [Own, Entity] extends [Entity, Own]
      ? Type
      : never
    : never

type OrAnyType<Type> = [Type] extends [never] ? string : Type

/** Shared options widen `type` to `string`. The entity then tells where the relationship leads. */
type Target<All, V, Type> = string extends Type
  ? OrAnyType<Extract<Serving<All, EntityIn<NonNullable<V>>>, string>>
  : Type

type Listed<V> = V extends readonly (infer Item)[] ? Item : V

type IsMany<V, F> = F extends { inverse: string }
  ? true
  : F extends { many: infer Flag }
    ? IsOn<Flag>
    : F extends { get: true }
      ? false
      : [NonNullable<V>] extends [Many]
        ? true
        : false

/** Of these endpoints, those that `only` and `except` leave. A list that is no literal excludes none. */
type Mounted<O, Name> = Exclude<
  O extends { only: readonly (infer Only)[] } ? Name & Only : Name,
  O extends { except: readonly [unknown, ...unknown[]] } ? O['except'][number] : never
>

interface Relationship<All, O, E, Key, F> extends Field<F> {
  target: Target<All, Held<E, Key, F>, Listed<At<F, 'type'>>>
  many: IsMany<Held<E, Key, F>, F>
  required: [this['many'], At<F, 'required'>] extends [true, undefined]
    ? false
    : IsRequired<O, E, Key, F>
  nullable: IsNullable<O, Held<E, Key, F>, F>
  /** Whether it has linkage without an include. A long to-many comes without. */
  linkage: F extends { linkage: false }
    ? 'never'
    : this['many'] extends true
      ? true extends IsOn<At<F, 'linkage' | 'writable'>>
        ? 'maybe'
        : 'never'
      : false extends At<F, 'linkage'>
        ? 'maybe'
        : 'always'
  includable: IsOn<At<F, 'includable'>>
  countable: IsOn<At<F, 'countable'>>
  path: At<F, 'path'>
  endpoints: Mounted<F, 'related' | LinkWrites<O, F, this['updatable'], this['many']>>
}

/** A store needs a `relate`, unless the relationship saves itself. */
type CanRelate<O, F> = F extends { save: true }
  ? true
  : 'relate' extends At<O, 'store', 'relate'>
    ? true
    : false

/** As `offersRelationship` decides. */
type LinkWrites<O, F, Updatable, IsToMany> = O extends { readOnly: true }
  ? never
  : ('replace' | (IsToMany extends true ? 'attach' | 'detach' : never)) &
      ([Updatable, CanRelate<O, F>] extends [true, true] ? string : Names<F, 'handlers'>)

/** Whether a to-one can be emptied. Only an entity's type can say that it cannot. */
type IsNullable<O, V, F> = F extends { required: true }
  ? false
  : 'store' extends keyof O
    ? true
    : null extends V
      ? true
      : undefined extends V
        ? true
        : false

type Relationships<All, O, E, C extends Case, Declared = Members<O, 'relationships'>> = {
  [K in keyof Declared as InCase<K, C>]: Relationship<All, O, E, K, Declared[K]>
}

type Standard = 'list' | 'create' | 'update' | 'delete'

/** As `offers` decides. Without its policy, nobody could ban or export. */
type Possible<O> =
  | 'show'
  | (Standard & (At<O, 'store', Standard> | Names<O, 'handlers'>))
  | ('softDelete' extends keyof O ? 'trash' | 'restore' | 'force-delete' | 'preview-delete' : never)
  | ('retentionDays' extends keyof At<O, 'softDelete'> ? 'purge' : never)
  | ('anonymize' & keyof O)
  | (('export' | 'unban') & Names<O, 'policy'>)
  | ('ban' extends Names<O, 'policy'> ? 'ban' | 'unban' : never)

type Reads = 'list' | 'show' | 'preview-delete' | 'export'

interface Model<All, O, E, C extends Case> {
  attributes: Keyed<Attributes<O, E, C>>
  relationships: Keyed<Relationships<All, O, E, C>>
  actions: Members<O, 'actions'>
  filters: InCase<Names<O, 'filters'>, C>
  sorts: InCase<Names<O, 'sorts'>, C> | (O extends { id: { sortable: false } } ? never : 'id')
  includePaths: O extends { include: { paths: readonly (infer P)[] } } ? InCase<P, C> : string
  includeDepth: O extends { include: { maxDepth: infer Depth } } ? Depth : number
  pages: O extends { page: false }
    ? 'none'
    : O extends { page: { strategy: infer S } }
      ? S
      : 'number' | 'offset'
  endpoints: Mounted<O, O extends { readOnly: true } ? Possible<O> & Reads : Possible<O>>
  softDeletes: 'softDelete' extends keyof O ? true : false
  takesIds: IsOn<At<At<O, 'id'>, 'clientGenerated'>>
  path: At<O, 'path'>
}

type Models<All, C extends Case> = {
  [R in All as At<OutlineOf<R>, 'type', never> & string]: Model<
    ServedBy<All>,
    OutlineOf<R>,
    RecordOf<R>,
    C
  >
}

/** The plugin's `resources`, or an object that holds them. */
export type Resources = readonly { type: string }[] | Readonly<Record<string, { type: string }>>

/** Each resource's model, by type. */
export type Api<R extends Resources, C extends Case> = Keyed<
  Models<R extends readonly (infer Resource)[] ? Resource : R[keyof R], C>
>

/** A member of a resource's model. */
export type Of<A, Type, Name> = At<At<A, Type, never>, Name, never>

/** A member of a relationship's model. */
export type OfLink<A, Type, Key, Name> = At<
  At<Of<A, Type, 'relationships'>, Key, never>,
  Name,
  never
>

/** The names of the relationships that are like this. */
export type Links<A, Type, Wanted> = Type extends keyof A
  ? KeysWhere<Of<A, Type, 'relationships'>, Wanted>
  : never
