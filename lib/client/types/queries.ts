// What a read may ask for. `A` is the `Api`, and `T` a resource's type.
import type { Query } from '../query.js'
import type { Id } from '../request-documents.js'
import type { CallOptions } from '../transport.js'
import type { At, KeysWhere, Links, Of, OfLink } from './api.js'

type OneOrMore<V> = V | readonly V[]

interface Equality<V> {
  eq?: OneOrMore<V>
  in?: readonly V[]
  /** None of these, or null. */
  ne?: OneOrMore<V>
  null?: boolean
}

interface Order<V> extends Equality<V> {
  gt?: V
  gte?: V
  lt?: V
  lte?: V
}

interface Text<V> extends Order<V> {
  /** In any letter case. */
  contains?: OneOrMore<string>
  startsWith?: OneOrMore<string>
}

interface Items<V> extends Equality<V> {
  /** All of these. */
  contains?: OneOrMore<V>
  /** Any of these. */
  overlaps?: OneOrMore<V>
}

type Operator = keyof Text<unknown> | keyof Items<unknown>

type Condition<V> = [V] extends [readonly (infer Item)[]]
  ? OneOrMore<Item> | Items<Item>
  : OneOrMore<V> | ([V] extends [boolean] ? Equality<V> : [V] extends [string] ? Text<V> : Order<V>)

type Comparable<V> = unknown extends V ? string | number | boolean | Date : NonNullable<V>

type AttributeFilter<F> = [At<F, 'paths'>] extends [never]
  ? Condition<Comparable<At<F, 'input'>>>
  : { [Path in keyof At<F, 'paths'>]?: Condition<Comparable<At<F, 'paths'>[Path]>> }

/** A target's field that is named as an operator would be taken for the operator. */
type Through<A, T, IsToMany> = T extends keyof A
  ? Equality<Id> & FieldFilters<A, T, Operator> & Some<A, T, IsToMany>
  : Query

type Some<A, T, IsToMany> = true extends IsToMany
  ? 'some' extends FilterableName<A, T>
    ? unknown
    : {
        /** One member passes all of these. Without `some`, each filter may be passed by another member. */
        some?: OwnFilter<A, T>
      }
  : unknown

type FilterableName<A, T> =
  'id' | KeysWhere<Of<A, T, 'attributes'>, { filterable: true }> | Links<A, T, { filterable: true }>

type FieldFilter<A, T, K> = K extends 'id'
  ? OneOrMore<Id> | Order<Id>
  : K extends keyof Of<A, T, 'attributes'>
    ? AttributeFilter<Of<A, T, 'attributes'>[K]>
    : OneOrMore<Id> | Through<A, OfLink<A, T, K, 'target'>, OfLink<A, T, K, 'many'>>

type FieldFilters<A, T, Except> = {
  [K in Exclude<FilterableName<A, T>, Except>]?: FieldFilter<A, T, K>
}

export type Filter<A, T> = T extends keyof A ? OwnFilter<A, T> : Query

type OwnFilter<A, T> = {
  [
    K in FilterableName<A, T> | (Of<A, T, 'filters'> & string) | 'and' | 'or' | 'not'
  ]?: K extends Of<A, T, 'filters'>
    ? OneOrMore<string | number | boolean | Date>
    : K extends FilterableName<A, T>
      ? FieldFilter<A, T, K>
      : K extends 'not'
        ? OwnFilter<A, T>
        : readonly OwnFilter<A, T>[]
}

type SortableAttribute<A, T> = T extends keyof A
  ? KeysWhere<Of<A, T, 'attributes'>, { sortable: true }> | (Of<A, T, 'sorts'> & 'id')
  : string

type SortThrough<A, T, K> = K extends string
  ? `${K}.${SortableAttribute<A, OfLink<A, T, K, 'target'>>}`
  : never

type SortName<A, T> =
  | SortableAttribute<A, T>
  | (Of<A, T, 'sorts'> & string)
  | Links<A, T, { sortable: true; many: true }>
  | SortThrough<A, T, Links<A, T, { sortable: true; many: false }>>

type Sort<A, T> = SortName<A, T> | `-${SortName<A, T>}`

interface Pages {
  number: { number?: number; size?: number; offset?: never; limit?: never }
  offset: { offset?: number; limit?: number; number?: never; size?: never }
  cursor: { size?: number; after?: string; before?: string }
  own: Readonly<Record<string, string | number>>
}

type Includable<A, T> = T extends keyof A ? Links<A, T, { includable: true }> : string

/** The path itself if it can be followed; otherwise those that could be meant, for the error and the editor. */
type Followed<A, T, Path, Before extends string = ''> = Path extends `${infer Step}.${infer Rest}`
  ? Step extends Includable<A, T>
    ? Followed<A, Next<A, T, Step>, Rest, `${Before}${Step}.`>
    : `${Before}${Includable<A, T>}`
  : `${Before}${Includable<A, T>}`

type Next<A, T, Step> = T extends keyof A ? OfLink<A, T, Step, 'target'> : string

/** The paths along a path: `a` and `a.b` for `a.b`. */
type Beginnings<Path> = Path extends `${infer Step}.${infer Rest}`
  ? Step | `${Step}.${Beginnings<Rest>}`
  : Path & string

type IsWithin<Path, Depth, Steps extends 0[] = []> = number extends Depth
  ? true
  : Steps['length'] extends Depth
    ? false
    : Path extends `${string}.${infer Rest}`
      ? IsWithin<Rest, Depth, [...Steps, 0]>
      : true

type Offered<A, T, Path> = T extends keyof A
  ? IsWithin<Path, Of<A, T, 'includeDepth'>> extends true
    ? Followed<A, T, Path> & Beginnings<Of<A, T, 'includePaths'>>
    : never
  : string

// The compiler's message shows these names, where `never` would explain nothing.
interface PathThatCanBeIncluded {
  '~none': never
}
interface FieldsOfAKnownResourceType {
  '~none': never
}

type Alternatives<Paths> = [Paths] extends [never] ? PathThatCanBeIncluded : Paths

/** Paths are checked as they are given, since listing them all would slow the checker. */
type IncludePath<A, T, Path> =
  Path extends Offered<A, T, Path> ? Path : NoInfer<Alternatives<Offered<A, T, Path>>>

/** The types at the end of a path, if it ends at a to-many. */
type MembersAt<A, T, Path> = Path extends `${infer Step}.${infer Rest}`
  ? MembersAt<A, Next<A, T, Step>, Rest>
  : false extends OfLink<A, T, Path, 'many'>
    ? never
    : Next<A, T, Path>

type Part<A, T> = [T] extends [never] ? never : PartOptions<A, T>

interface PartOptions<A, T> {
  /** How many for each parent. Default: all. */
  size?: number
  sort?: readonly Sort<A, T>[]
  filter?: Filter<A, T>
}

type FieldName<A, T> = T extends keyof A
  ? KeysWhere<
      Of<A, T, 'attributes'> & Of<A, T, 'relationships'>,
      { shown: 'always' | 'maybe' | 'single' }
    >
  : never

/** The names that a request may give in `fields`, by type. */
export type Fieldsets<A> = { [T in keyof A]?: readonly FieldName<A, T>[] }

export type Countable<A, T> = Links<A, T, { countable: true }>

export interface FieldsOption<A, Fields> extends CallOptions {
  /** Only these fields of each type, wherever it appears. */
  fields?: Fields & NoInfer<Record<Exclude<keyof Fields, keyof A>, FieldsOfAKnownResourceType>>
}

/** What any answer with resources can be asked to hold. */
export interface DocumentOptions<
  A,
  T,
  Include,
  Fields,
  Counted,
  Parts extends string,
> extends FieldsOption<A, Fields> {
  /** The paths whose resources replace their identifiers, such as `'comments.author'`. */
  include?: readonly IncludePath<A, T, Include>[]
  /** Gives `$relationships[name].meta.count`. */
  withCount?: readonly Counted[]
  /** Gives `$relationships[name].meta.trashedCount`. */
  withTrashedCount?: readonly Countable<A, T>[]
  /** Narrows included to-manys, by path. */
  parts?: {
    [Path in Parts]: NoInfer<
      Path extends Beginnings<Include> ? Part<A, MembersAt<A, T, Path>> : never
    >
  }
}

export interface TrashedOption<A, T, Choice> {
  /** Finds resources in the trash as well, or only those. */
  trashed?: false extends Of<A, T, 'softDeletes'> ? never : Choice
}

export interface ListOptions<A, T> extends TrashedOption<A, T, 'with' | 'only'> {
  /** Values or operators by field. A relationship takes ids, or a filter on its target. */
  filter?: Filter<A, T>
  /** Descending after a minus. */
  sort?: readonly Sort<A, T>[]
  page?: T extends keyof A ? At<Pages, Of<A, T, 'pages'>, never> : Query
}
