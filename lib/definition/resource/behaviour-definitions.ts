import type { Identifier } from '../../protocol/documents.js'
import type { Answer } from '../answer.js'
import type {
  AuditAction,
  Awaitable,
  Context,
  Counts,
  JobContext,
  RecordContext,
  Row,
} from '../context.js'
import type { RouteOptions } from './route-options.js'
import type { Schema, ValueOf } from './schema.js'
import type { Rule, Values, WriteContext } from './field-definitions.js'

/** Whatever is not set is denied: 401 for a guest, 403 for a user. */
export interface Policy<E> {
  /**
   * Whether the caller sees this type at all: at its URLs, in lists, includes and linkage.
   * It gets no record, because a rule about single rows belongs in `scope`, which holds on every path.
   */
  read?: Rule
  /** Narrows `read` for the collection's URL, and not for related URLs. Default: allowed. */
  list?: Rule
  /** Creating. */
  create?: Rule
  /** PATCH, and relationship writes that have no policy of their own. */
  update?: Rule<RecordContext<E>>
  /** DELETE on a resource that is not soft-deletable. */
  delete?: Rule<RecordContext<E>>
  /** Trashing by any route, a safe delete, and a preview. Through PATCH it needs `update` too. */
  trash?: Rule<RecordContext<E>>
  /**
   * Restoring by any route. It needs `viewTrash` too, and through PATCH `update`. `trashedBy` is the id of who trashed
   * the row, from the audit log; null when that is not known. Where several did, it is asked for each, and all answers
   * must allow.
   */
  restore?: Rule<RecordContext<E> & { trashedBy: string | null }>
  /** Erasing for good, and its preview. */
  forceDelete?: Rule<RecordContext<E>>
  /** Whether the caller sees the trash; `softDelete.scope` says which of its rows. */
  viewTrash?: Rule
  /**
   * Whether a caller who sees a row in the trash is told who else trashed it, and why. If not, `by` and `reason` are
   * null in `meta.trash`, and the bin finds nothing by them. A resource that serves the audit log has its own policy.
   *
   * @defaultValue Allowed.
   * @example
   * policy: { viewTrash: true, viewTrashDetails: isStaff }
   */
  viewTrashDetails?: Rule
  /** Purging over HTTP, of the rows that the caller sees in the trash. */
  purge?: Rule
  /** Exporting a row with its cascade. Setting it mounts the action. */
  export?: Rule<RecordContext<E>>
  /** Overwriting the personal fields, on a resource that declares `anonymize`. */
  anonymize?: Rule<RecordContext<E>>
  /** Banning, on a resource whose entity is `bannable()`. Setting it mounts `ban` and `unban`. */
  ban?: Rule<RecordContext<E>>
  /** Lifting a ban, or moving its end earlier. Default: the same as `ban`. */
  unban?: Rule<RecordContext<E>>
}

/** Throw to refuse. Return an answer from `respond` to supply the response; from a before hook that skips the operation. */
type Hook<C> = (context: C) => Awaitable<Answer | undefined | void>

/** Throw to refuse, which undoes the whole operation. */
type TrashHook<E, Extra = object> = (
  context: JobContext & { record: Row<E>; reason: string | undefined } & Extra,
) => Awaitable<unknown>

type SaveContext<E> = WriteContext<E> & {
  /** With the changes applied. In a custom store, a copy of the record. */
  entity: E
  /** The fields that this request changes, by their declared names. */
  changes: Values<E>
}

type LinkContext<E> = WriteContext<E> & {
  relationship: string
  added: readonly Identifier[]
  removed: readonly Identifier[]
}

export interface Hooks<E> {
  /** Before a read of the collection's URL. No read hook runs for included resources. */
  beforeList?: Hook<Context>
  /** After it, with the page's `records`. Includes then take a further statement. */
  afterList?: Hook<Context & { records: readonly Row<E>[] }>
  /** Before a read of a resource's URL. */
  beforeShow?: Hook<Context & { id: string }>
  /** After it. Includes then take a further statement. */
  afterShow?: Hook<RecordContext<E>>
  /**
   * Before the new `entity` is flushed. If you link it to a row of your own, it is inserted even when a hook answers.
   */
  beforeCreate?: Hook<SaveContext<E>>
  /** After the flush, when `entity` has its id. */
  afterCreate?: Hook<SaveContext<E>>
  /**
   * Before an update is flushed; a write to a relationship's URL is one too. `record` is the row as it was. If a
   * before hook answers, every change to `entity` is dropped, the hooks' own included: use `em.nativeUpdate` to mark
   * that row.
   */
  beforeUpdate?: Hook<SaveContext<E>>
  /** After the flush, before the commit. */
  afterUpdate?: Hook<SaveContext<E>>
  /** Before `beforeCreate` and `beforeUpdate`. Until the before hooks are done, a flush leaves `entity` out. */
  beforeSave?: Hook<SaveContext<E>>
  /** After `afterCreate` and `afterUpdate`. */
  afterSave?: Hook<SaveContext<E>>
  /** Before DELETE, whatever it means for the resource. */
  beforeDelete?: Hook<RecordContext<E>>
  /** After DELETE, whatever it means for the resource. */
  afterDelete?: Hook<RecordContext<E>>
  /** Before a read of a related or relationship URL. */
  beforeRelated?: Hook<RecordContext<E> & { relationship: string }>
  /** After a read of a related or relationship URL. */
  afterRelated?: Hook<RecordContext<E> & { relationship: string }>
  /** Before a relationship is replaced, at its URL or in the resource's document. */
  beforeReplace?: Hook<LinkContext<E>>
  /** After a relationship is replaced. */
  afterReplace?: Hook<LinkContext<E>>
  /** Before a POST to a relationship's URL adds members. */
  beforeAttach?: Hook<LinkContext<E>>
  /** After members are added. */
  afterAttach?: Hook<LinkContext<E>>
  /** Before a DELETE at a relationship's URL removes members. */
  beforeDetach?: Hook<LinkContext<E>>
  /** After members are removed. */
  afterDetach?: Hook<LinkContext<E>>
  /** For each named row that is to be trashed, and not for its cascade. Throw to refuse. */
  beforeTrash?: TrashHook<E>
  /** For each named row that was trashed, with `record` as it was and the whole operation's `counts`. */
  afterTrash?: TrashHook<E, { counts: Counts }>
  /** For each named row that is to be restored. Throw to refuse. */
  beforeRestore?: TrashHook<E>
  /** For each named row that was restored. */
  afterRestore?: TrashHook<E, { counts: Counts }>
  /** For each named row that is to be erased, by a purge or a safe delete too. Throw to refuse. */
  beforeForceDelete?: TrashHook<E>
  /** For each named row that was erased. MikroORM's own delete hooks fire for these rows too. */
  afterForceDelete?: TrashHook<E, { counts: Counts }>
  /** Before an account is banned. Throw to refuse. */
  beforeBan?: TrashHook<E>
  /**
   * In the ban's transaction, so its failure undoes the ban. With `auth.authenticate`, drop the user's sessions here.
   */
  afterBan?: TrashHook<E, { counts: Counts }>
  /** Before a ban is lifted, also when its time is up. Throw to refuse. */
  beforeUnban?: TrashHook<E>
  /** After a ban is lifted. */
  afterUnban?: TrashHook<E, { counts: Counts }>
  /** For each row that is to be anonymized. Throw to refuse. */
  beforeAnonymize?: TrashHook<E>
  /** The place to clear other tables and stores. `record` is the row as it was. */
  afterAnonymize?: TrashHook<E, { counts: Counts }>
  /**
   * This resource's records that a cascade, or `ON DELETE CASCADE`, is about to erase: past every scope, up to 1,000
   * at a time, once they are locked and nothing blocks. Throw to refuse. What you keep for `afterCommit` adds up, so
   * for millions of files insert their names into a table. For an entity that you do not serve, define a resource with
   * `only: []`.
   */
  beforeCascadeDelete?: (
    context: JobContext & {
      action: 'force-delete' | 'purge'
      reason: string | undefined
      records: readonly Row<E>[]
    },
  ) => Awaitable<unknown>
  /** The ids of this resource's rows that a cascade hid, brought back or removed, up to 1,000 at a time. */
  cascaded?: (
    context: JobContext & { action: AuditAction; ids: readonly string[] },
  ) => Awaitable<unknown>
}

/** What an action answers with. It is a promise to clients, and is not checked against the handler. */
interface ActionAnswer {
  /** The resource type of `data`, or several. Without it the document has no `data`. */
  type?: string | readonly string[]
  /** `data` is a list. */
  many?: boolean
  /** `data` may be null. */
  nullable?: boolean
  /** The document's top-level `meta`. */
  meta?: Schema
  /** Default: 200, or 204 when there is neither a `type` nor a `meta`. */
  status?: number
}

interface ActionBase<Body> {
  /** Default POST. Every verb but GET and OPTIONS runs in a transaction, with the resource's row locked. */
  method?: 'GET' | 'POST' | 'PUT' | 'PATCH' | 'DELETE' | 'OPTIONS'
  /** Fastify hooks and route config, such as a rate limit, on top of the API's and the resource's. */
  route?: RouteOptions
  /** A TypeBox schema for the whole request document, checked after the policy. */
  body?: Body
  /** Types the response in the OpenAPI description. Default: any document. */
  answer?: ActionAnswer
  /** Lets a banned user through, for an appeal. */
  allowBanned?: boolean
  /** For the OpenAPI description. */
  summary?: string
}

export interface ResourceAction<E, Body = unknown> extends ActionBase<Body> {
  /** At `/:type/:id/-actions/:name`. It finds the resource first, or answers 404. */
  on: 'resource'
  /** Also finds the resource in the trash, for callers who may see it there. */
  withTrashed?: boolean
  /** Who may run it. */
  policy: Rule<RecordContext<E>>
  /**
   * Changes to `entity` are flushed, but pass none of the resource's validators or hooks; `operations.update` does.
   * Without an answer, the response is the resource.
   */
  handler: (
    context: RecordContext<E> & { entity: E; body: ValueOf<Body> },
  ) => Awaitable<Answer | undefined | void>
}

export interface CollectionAction<Body = unknown> extends ActionBase<Body> {
  /** At `/:type/-actions/:name`. */
  on: 'collection'
  /** Who may run it. */
  policy: Rule
  /** Without an answer, the response is 204. */
  handler: (context: Context & { body: ValueOf<Body> }) => Awaitable<Answer | undefined | void>
}

/** By name; `Bodies` is inferred from each action's `body`. */
export type Actions<E, Bodies> = {
  [Name in keyof Bodies]: ResourceAction<E, Bodies[Name]> | CollectionAction<Bodies[Name]>
}
