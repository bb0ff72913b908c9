// The client's methods. `A` is the `Api`, and `T` a resource's type.
import type { MatchingResult } from '../../definition/changes.js'
import type { Counts } from '../../definition/basic-types.js'
import type { DeletePreview, PurgeResult, RestoreResult } from '../../definition/trash-service.js'
import type { Id } from '../request-documents.js'
import type { CallOptions, Precondition, Result } from '../transport.js'
import type { ActionInput, AnswerData, AnswerMeta, AnswerType } from './actions.js'
import type { At, Links, Of, OfLink } from './api.js'
import type {
  Countable,
  DocumentOptions,
  Fieldsets,
  FieldsOption,
  Filter,
  ListOptions,
  TrashedOption,
} from './queries.js'
import type { PartMember, Shown } from './results.js'
import type { CreateValues, Link, LinksWith, Member, Replacement, UpdateValues } from './writes.js'

interface Reason {
  /** Goes to hooks and the audit log. */
  reason?: string
}

interface Conflicts {
  /** Leaves in the trash the rows whose unique value is taken, instead of failing with 409. */
  skipConflicts?: boolean
}

type Change = CallOptions & Precondition & Reason

type One<A, T, Include, Fields, Counted, Parts> = Shown<A, T, Include, Fields, Counted, Parts, true>

type Page<Resource> = Result<Resource[], { total?: number }>

type Done<Meta = unknown> = Promise<Result<undefined, Meta>>

type Changed = { counts: Counts }

/** A list's filter, with the number that it must match or a dry run. */
type Matches<A, T> = CallOptions &
  Reason &
  TrashedOption<A, T, 'with' | 'only'> & { filter?: Filter<A, T> } & (
    { expectedCount: number; dryRun?: boolean } | { expectedCount?: number; dryRun: true }
  )

type To<A, T, Name> = OfLink<A, T, Name, 'target'>

type RelatedOptions<A, T, Name> =
  OfLink<A, T, Name, 'many'> extends true
    ? ListOptions<A, To<A, T, Name>>
    : { filter?: Filter<A, To<A, T, Name>> }

type RelatedResult<Many, Resource> = Many extends true
  ? Page<Resource & PartMember>
  : Result<Resource | null>

type Action<A, T, Name> = At<Of<A, T, 'actions'>, Name, never>

/** The options may be left out when none of them is needed. */
type Arguments<Needed, Options> = object extends Needed
  ? [options?: Needed & Options]
  : [options: Needed & Options]

/** The calls on one resource. A client has those whose routes are mounted. */
export interface Methods<A, T> {
  /** One page. A singular filter gives a list too. */
  list<
    Include extends string = never,
    const Fields extends Fieldsets<A> = object,
    Counted extends Countable<A, T> = never,
    Parts extends string = never,
  >(
    options?: DocumentOptions<A, T, Include, Fields, Counted, Parts> & ListOptions<A, T>,
  ): Promise<Page<Shown<A, T, Include, Fields, Counted, Parts>>>
  /** Each page in turn, from the one that `page` names. */
  pages<
    Include extends string = never,
    const Fields extends Fieldsets<A> = object,
    Counted extends Countable<A, T> = never,
    Parts extends string = never,
  >(
    options?: DocumentOptions<A, T, Include, Fields, Counted, Parts> & ListOptions<A, T>,
  ): AsyncIterable<Page<Shown<A, T, Include, Fields, Counted, Parts>>>
  /** Each resource of each page. None is skipped when the loop changes or trashes them. */
  all<
    Include extends string = never,
    const Fields extends Fieldsets<A> = object,
    Counted extends Countable<A, T> = never,
    Parts extends string = never,
  >(
    options?: DocumentOptions<A, T, Include, Fields, Counted, Parts> & ListOptions<A, T>,
  ): AsyncIterable<Shown<A, T, Include, Fields, Counted, Parts>>
  /** One resource. It fails with 404 when there is none for this caller. */
  get<
    Include extends string = never,
    const Fields extends Fieldsets<A> = object,
    Counted extends Countable<A, T> = never,
    Parts extends string = never,
  >(
    id: Id,
    options?: DocumentOptions<A, T, Include, Fields, Counted, Parts> & TrashedOption<A, T, 'with'>,
  ): Promise<Result<One<A, T, Include, Fields, Counted, Parts>>>
  /** Gives the new resource. */
  create<
    Include extends string = never,
    const Fields extends Fieldsets<A> = object,
    Counted extends Countable<A, T> = never,
    Parts extends string = never,
  >(
    values: CreateValues<A, T>,
    options?: DocumentOptions<A, T, Include, Fields, Counted, Parts>,
  ): Promise<Result<One<A, T, Include, Fields, Counted, Parts>>>
  /** Changes the fields that are given. A to-many is replaced whole. */
  update<
    Include extends string = never,
    const Fields extends Fieldsets<A> = object,
    Counted extends Countable<A, T> = never,
    Parts extends string = never,
  >(
    id: Id,
    values: UpdateValues<A, T>,
    options?: DocumentOptions<A, T, Include, Fields, Counted, Parts> & Change,
  ): Promise<Result<One<A, T, Include, Fields, Counted, Parts>>>
  /** Whatever DELETE means for the resource: with `softDelete.field`, by default a force delete. */
  delete(id: Id, options?: Change): Done

  /** A to-one's resource, or a page of a to-many's. */
  related<
    Name extends LinksWith<A, T, 'related'>,
    Include extends string = never,
    const Fields extends Fieldsets<A> = object,
    Counted extends Countable<A, To<A, T, Name>> = never,
    Parts extends string = never,
  >(
    id: Id,
    name: Name,
    options?: DocumentOptions<A, To<A, T, Name>, Include, Fields, Counted, Parts> &
      RelatedOptions<A, T, Name>,
  ): Promise<
    RelatedResult<
      OfLink<A, T, Name, 'many'>,
      Shown<A, To<A, T, Name>, Include, Fields, Counted, Parts>
    >
  >
  /** Each page of a to-many in turn. */
  relatedPages<
    Name extends LinksWith<A, T, 'related'> & Links<A, T, { many: true }>,
    Include extends string = never,
    const Fields extends Fieldsets<A> = object,
    Counted extends Countable<A, To<A, T, Name>> = never,
    Parts extends string = never,
  >(
    id: Id,
    name: Name,
    options?: DocumentOptions<A, To<A, T, Name>, Include, Fields, Counted, Parts> &
      RelatedOptions<A, T, Name>,
  ): AsyncIterable<Page<Shown<A, To<A, T, Name>, Include, Fields, Counted, Parts>>>
  /** Adds members to a to-many. */
  attach<Name extends LinksWith<A, T, 'attach'>>(
    id: Id,
    name: Name,
    members: readonly Member<Link<A, T, Name>>[],
    options?: CallOptions & Precondition,
  ): Done
  /** Removes members from a to-many. */
  detach<Name extends LinksWith<A, T, 'detach'>>(
    id: Id,
    name: Name,
    members: readonly Member<Link<A, T, Name>>[],
    options?: CallOptions & Precondition,
  ): Done
  /** Sets a to-one, or all members of a to-many. */
  replace<Name extends LinksWith<A, T, 'replace'>>(
    id: Id,
    name: Name,
    members: Replacement<Link<A, T, Name>>,
    options?: CallOptions & Precondition,
  ): Done

  /** Moves resources to the trash, with what cascades from them. */
  trash(ids: readonly Id[], options?: CallOptions & Reason): Done<Changed>
  /** Moves a resource to the trash, with what cascades from it. */
  trash<
    Include extends string = never,
    const Fields extends Fieldsets<A> = object,
    Counted extends Countable<A, T> = never,
    Parts extends string = never,
  >(
    id: Id,
    options?: DocumentOptions<A, T, Include, Fields, Counted, Parts> & Change,
  ): Promise<Result<One<A, T, Include, Fields, Counted, Parts>, Changed>>
  /** Brings resources back, with what went with them. */
  restore(ids: readonly Id[], options?: CallOptions & Reason & Conflicts): Done<RestoreResult>
  /** Brings a resource back. `values` changes it in the same step, such as to free a unique value. */
  restore<
    Include extends string = never,
    const Fields extends Fieldsets<A> = object,
    Counted extends Countable<A, T> = never,
    Parts extends string = never,
  >(
    id: Id,
    options?: DocumentOptions<A, T, Include, Fields, Counted, Parts> &
      Change &
      Conflicts & { values?: UpdateValues<A, T> },
  ): Promise<Result<One<A, T, Include, Fields, Counted, Parts>, RestoreResult>>
  /** Removes resources for good. */
  forceDelete(ids: readonly Id[], options?: CallOptions & Reason): Done<Changed>
  /** Removes a resource for good. */
  forceDelete(id: Id, options?: Change): Done
  /** Trashes all that the filter matches. It needs the plugin's `actionsByFilter` option, as the next two do. */
  trashMatching(options: Matches<A, T>): Done<MatchingResult>
  /** Restores all that the filter matches. Give it `trashed: 'only'`. */
  restoreMatching(options: Matches<A, T> & Conflicts): Done<MatchingResult>
  /** Removes for good all that the filter matches. With `trashed: 'only'`, that empties the trash. */
  forceDeleteMatching(options: Matches<A, T>): Done<MatchingResult>
  /** What a trash would hide and a force delete would remove. It changes nothing. */
  previewDelete(ids: Id | readonly Id[], options?: CallOptions): Done<DeletePreview>
  /** Removes the rows whose retention has ended. */
  purge(options?: CallOptions & Reason & { dryRun?: boolean }): Done<PurgeResult>
  /** Bans an account: for ever, or until `expiresAt`. */
  ban(
    id: Id,
    options: Change & { reason: string; expiresAt?: Date | string | null },
  ): Promise<Result<Shown<A, T, never, object>, Changed>>
  /** Ends a ban. */
  unban(
    id: Id,
    options?: Change & Conflicts,
  ): Promise<Result<Shown<A, T, never, object>, RestoreResult>>
  /** Replaces the personal values, for good. */
  anonymize(id: Id, options?: Change): Promise<Result<Shown<A, T, never, object>, Changed>>
  /** The resource and what cascades from it, page by page. */
  export<const Fields extends Fieldsets<A> = object>(
    id: Id,
    options?: FieldsOption<A, Fields> & { page?: { size?: number } },
  ): AsyncIterable<Result<Shown<A, keyof A, never, Fields>[]>>

  /** Runs a custom action. */
  action<
    Name extends keyof Of<A, T, 'actions'>,
    Include extends string = never,
    const Fields extends Fieldsets<A> = object,
    Counted extends Countable<A, AnswerType<T, Action<A, T, Name>>> = never,
    Parts extends string = never,
  >(
    name: Name,
    ...options: Arguments<
      ActionInput<Action<A, T, Name>>,
      DocumentOptions<A, AnswerType<T, Action<A, T, Name>>, Include, Fields, Counted, Parts>
    >
  ): Promise<
    Result<
      AnswerData<
        T,
        Action<A, T, Name>,
        Shown<A, AnswerType<T, Action<A, T, Name>>, Include, Fields, Counted, Parts>
      >,
      AnswerMeta<Action<A, T, Name>>
    >
  >
}

/** The methods of the endpoints whose names differ from theirs. */
interface MethodNames {
  list: 'list' | 'pages' | 'all'
  show: 'get'
  trash: 'trash' | 'trashMatching'
  restore: 'restore' | 'restoreMatching'
  'force-delete': 'forceDelete' | 'forceDeleteMatching'
  'preview-delete': 'previewDelete'
}

type MethodOf<Endpoint> = Endpoint extends keyof MethodNames ? MethodNames[Endpoint] : Endpoint

/** These take a name, and so refuse what the resource does not have. */
type ByName = 'related' | 'relatedPages' | 'attach' | 'detach' | 'replace' | 'action'

/** The methods of the routes that a resource has. */
export type MountedMethods<A, T> = Pick<
  Methods<A, T>,
  (MethodOf<Of<A, T, 'endpoints'>> | ByName) & keyof Methods<A, T>
>
