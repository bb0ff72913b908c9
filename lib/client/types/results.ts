// What `resolve` makes of a resource, narrowed by what the request asked for.
import type { Identifier, Linkage, Links, Meta } from '../../protocol/documents.js'
import type { FlatResource } from '../resolve.js'
import type { At, KeysWhere, Of, OfLink } from './api.js'

/** Why a resource is in the trash. */
export interface TrashMeta {
  at: string | null
  /** True when it went with another row. */
  inherited: boolean
  by: string | null
  reason: string | null
  /** An `id` is null when the caller may not see that row. */
  hiddenBy: { type: string; id: string | null; cause: 'trashed' | 'banned' }[]
  purgeAt: string | null
}

/** Marks the members of an include's part, or of one related page: saved back as the whole relationship, they would unlink the others. */
export interface PartMember {
  readonly '~onlyPartOfTheRelationship'?: true
}

/** A relationship object as it came, under a resource's `$relationships`. */
export interface RelationshipDetails {
  data?: Linkage
  links?: Links
  meta?: Meta & { count?: number; trashedCount?: number }
}

interface Common<T, Relationship extends PropertyKey, Counted> {
  type: T
  id: string
  $meta: Meta & { trash?: TrashMeta }
  $links: Links
  /** The relationship objects as they came, for their counts and links. */
  $relationships: { [K in Relationship]?: RelationshipDetails } & {
    [K in Counted & Relationship]: { meta: { count: number } }
  }
}

type FirstStep<Path> = Path extends `${infer Step}.${string}` ? Step : Path

type Below<Path, Step> = Path extends `${Step & string}.${infer Rest}` ? Rest : never

type Selected<T, Fields> = T extends keyof Fields
  ? NonNullable<Fields[T]> extends readonly (infer Name)[]
    ? Name
    : never
  : string

/** An attribute with `from` has the value of the target's, or null. */
type AttributeValue<A, T, F> =
  At<F, 'from'> extends `${infer Link}.${infer Name}`
    ? At<At<Of<A, OfLink<A, T, Link, 'target'>, 'attributes'>, Name>, 'value', unknown> | null
    : At<F, 'value'>

type Attributes<A, T, Name, Sure, All = Of<A, T, 'attributes'>> = {
  [K in KeysWhere<All, { shown: Sure }> & Name]: AttributeValue<A, T, At<All, K>>
} & {
  [K in KeysWhere<All, { shown: Exclude<'single' | 'maybe', Sure> }> & Name]?: AttributeValue<
    A,
    T,
    At<All, K>
  >
}

type IdentifierOf<T> = T extends string ? Identifier & { type: T } : never

/** A target that the caller may not see is null, whatever its column says. */
type Members<F, Member> = F extends { many: true } ? Member[] : Member | null

type Related<A, F, K, Include, Fields, Parts> = Members<
  F,
  K extends FirstStep<Include>
    ? Shown<A, At<F, 'target'>, Below<Include, K>, Fields, never, Below<Parts, K>> &
        (K extends Parts ? PartMember : unknown)
    : IdentifierOf<At<F, 'target'>>
>

/** The relationships that have members in the answer, of those that are shown in this way. */
type Linked<All, Include, Way, Linkage> =
  | (KeysWhere<All, { shown: Way }> & FirstStep<Include>)
  | KeysWhere<All, { shown: Way; linkage: Linkage }>

type Relationships<A, T, Include, Fields, Parts, All = Of<A, T, 'relationships'>> = {
  [K in Linked<All, Include, 'always', 'always'> & Selected<T, Fields>]: Related<
    A,
    At<All, K>,
    K,
    Include,
    Fields,
    Parts
  >
} & {
  [
    K in Exclude<
      Linked<All, Include, 'always' | 'maybe', 'always' | 'maybe'> & Selected<T, Fields>,
      Linked<All, Include, 'always', 'always'>
    >
  ]?: Related<A, At<All, K>, K, Include, Fields, Parts>
}

/** Shows an intersection as one object in the editor. */
type Merged<T> = { [K in keyof T]: T[K] } & {}

/** A resource in an answer. `Single` is true for the one primary resource of a document. */
export type Shown<
  A,
  T,
  Include,
  Fields,
  Counted = never,
  Parts = never,
  Single = false,
> = T extends keyof A
  ? Merged<
      Common<T, keyof Of<A, T, 'relationships'>, Counted & Selected<T, Fields>> &
        Attributes<
          A,
          T,
          Selected<T, Fields>,
          'always' | (Single extends true ? 'single' : T extends keyof Fields ? 'single' : never)
        > &
        Relationships<A, T, Include, Fields, Parts>
    >
  : FlatResource & { type: T }
