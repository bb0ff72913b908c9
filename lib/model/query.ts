import type { Position } from '../protocol/pagination.js'
import type { Attribute, Branch, Relationship, Resource, SortExpression } from './model.js'
import type { FilterOperator } from '../definition/resource/store.js'

/**
 * Which rows of a soft-deletable type count. `with` and `only` take the trashed rows that the caller
 * may see; `any` takes all of them, for a row that the caller has just trashed or a target kept on show.
 */
export type Trashed = 'without' | 'with' | 'only' | 'any'

/** Which of its targets a relationship shows by itself. */
export function targetsOf(relationship: Relationship): Trashed {
  if (relationship.trashOf) return 'only'
  if (relationship.definition.withTrashed) return 'any'
  return relationship.reachesTrash ? 'with' : 'without'
}

const standIns = new WeakMap<Relationship, Relationship>()

/** A relationship to the trashed members of this one, so that they are counted as any members are. */
export function trashedMembers(relationship: Relationship): Relationship {
  let standIn = standIns.get(relationship)
  if (standIn) return standIn
  // Copies, because what a caller sees is decided for each branch.
  const branches = relationship.branches
    .filter(({ target }) => target.softDelete)
    .map((branch) => ({ ...branch }))
  standIn = { ...relationship, branches, trashOf: relationship }
  standIns.set(relationship, standIn)
  return standIn
}

export type Filter =
  | { kind: 'value'; attribute: Attribute; operator: FilterOperator; values: readonly unknown[] }
  /** The list holds all of the values, or any. */
  | { kind: 'items'; attribute: Attribute; all: boolean; values: readonly unknown[] }
  /** Passes all the filters of some alternative; when negated, of none. */
  | { kind: 'group'; negated: boolean; alternatives: readonly (readonly Filter[])[] }
  /** Has a visible related row, which passes that branch's filters. */
  | {
      kind: 'related'
      relationship: Relationship
      negated: boolean
      branches: { branch: Branch; filters?: readonly Filter[] }[]
    }
  /** Any one of a custom filter's conditions. */
  | { kind: 'custom'; conditions: (object | boolean)[] }
  /** Is a member of that record's relationship. */
  | { kind: 'member'; branch: Branch; sourceId: string }

export interface SortKey {
  name: string
  expression: SortExpression
  descending: boolean
  /** Where nulls go in both directions. Without it they are the greatest values. */
  nulls?: 'first' | 'last'
}

/** The linkage and counts to read alongside each record. */
export interface RelatedData {
  linkage: readonly Relationship[]
  counts: readonly Relationship[]
  /** Limits linkage to these ids, to test membership in a large relationship. */
  among?: readonly string[]
}

export const NO_RELATED: RelatedData = { linkage: [], counts: [] }

export interface ListQuery {
  trashed: Trashed
  filters: readonly Filter[]
  /** Ends with the id, so the order is total. */
  sort: readonly SortKey[]
  offset: number
  limit: number
  count: boolean
  /** Present for cursor pages, which also get each row's position. An empty `before` is the end of the list. */
  cursor?: { after?: Position; before?: Position }
}

/** `no key update` lets others go on referring to the row; `update` is for a row that may be removed. */
export type Lock = 'no key update' | 'update'

/** Makes a page one for each of these records, of its members along the branch. */
export interface Parents {
  branch: Branch
  ids: readonly string[]
  /** The read gives up after this many rows in all. */
  most: number
}

/** Which records of one type a read starts from. Ids are in their canonical form. */
export type Source = { resource: Resource } &
  /** With `returning`, the row is the one that a write is about to store, and the statement is that write's RETURNING list. */
  (
    | { kind: 'ids'; ids: readonly string[]; trashed: Trashed; lock?: Lock; returning?: boolean }
    /** With `among`, the list is made of those ids. */
    | { kind: 'page'; list: ListQuery; among?: readonly string[]; ofEach?: Parents }
    /** Targets of a branch, which an include has reached. */
    | { kind: 'members'; ids: readonly string[]; branch: Branch }
    /** Rows that were found before, for their linkage. The read stops once that has filled the room. */
    | { kind: 'parents'; ids: readonly string[]; room: number }
  )

export type SourceOf<Kind extends Source['kind']> = Extract<Source, { kind: Kind }>

/** The members that an include takes of each parent, when it does not take all. */
export interface Part {
  list: ListQuery
  /** False when the client gave no size, so that all members which match must fit. */
  bounded: boolean
  /** The query string with which the related URL goes on from such a page, if it can. */
  next(page: { hasMore: boolean; positions?: Position[] }): string | undefined
  /** Turns a failure to read it into the error to report. */
  explain(error: unknown): unknown
}

/** By name. After a polymorphic step, several types may have a relationship of one name. */
export type IncludeTree = Map<
  string,
  { relationships: Relationship[]; children: IncludeTree; parts?: Map<Relationship, Part> }
>

/** What a document is to show, from `include`, `fields` and `withCount`. */
export interface Selection {
  include: IncludeTree
  /** True when the client sent `include`, even an empty one. */
  requested: boolean
  /** True when some step of `include` takes a part of its members. */
  hasParts: boolean
  fields: Map<Resource, Set<string>>
  counts: Relationship[]
  /** True when each primary resource is to say what the caller may do to it. */
  actions: boolean
}

/** What is read of a source's records. */
export type Projection =
  /** For the plugin's own use, as before a write. With `idsOnly`, a table's records hold nothing but their key. */
  | { kind: 'lookup'; related: RelatedData; idsOnly?: true }
  | {
      kind: 'document'
      selection: Selection
      /** True for resources that are shown as at their own URL: with all their fields, and a version. */
      single: boolean
      /** The part of the selection's includes that goes on from these records. */
      include: IncludeTree
      /** True when a hook is given the records, before their includes are read. */
      hooked: boolean
    }

export type DocumentProjection = Extract<Projection, { kind: 'document' }>
