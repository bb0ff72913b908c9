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
   * It gets no record, because a rule about single rows belongs in `scope`, which holds on every path. Default: denied.
   *
   * @example
   * read: true
   */
  read?: Rule
  /**
   * Narrows `read` for the collection's URL, and not for related URLs. Default: allowed.
   *
   * @example
   * list: isStaff
   */
  list?: Rule
  /**
   * Creating. Default: denied.
   *
   * @example
   * create: ({ user }) => user !== null
   */
  create?: Rule
  /**
   * PATCH, and relationship writes that have no policy of their own. Default: denied.
   *
   * @example
   * update: ({ record, user }) => record.author.id === user?.id
   */
  update?: Rule<RecordContext<E>>
  /**
   * DELETE on a resource that is not soft-deletable. Default: denied.
   *
   * @example
   * delete: isAdmin
   */
  delete?: Rule<RecordContext<E>>
  /**
   * Trashing by any route, a safe delete, and a preview. Through PATCH it needs `update` too. Default: denied.
   *
   * @example
   * trash: isAuthorOrStaff
   */
  trash?: Rule<RecordContext<E>>
  /**
   * Restoring by any route. It needs `viewTrash` too, and through PATCH `update`. `trashedBy` is the id of who trashed
   * the row, from the audit log; null when that is not known. Where several did, it is asked for each, and all answers
   * must allow. Default: denied.
   *
   * @example
   * restore: (context) => isStaff(context) || context.trashedBy === String(context.user?.id)
   */
  restore?: Rule<RecordContext<E> & { trashedBy: string | null }>
  /**
   * Erasing for good, and its preview. Default: denied.
   *
   * @example
   * forceDelete: isAdmin
   */
  forceDelete?: Rule<RecordContext<E>>
  /**
   * Whether the caller sees the trash; `softDelete.scope` says which of its rows. Default: denied.
   *
   * @example
   * viewTrash: isStaff
   */
  viewTrash?: Rule
  /**
   * Whether a caller who sees a row in the trash is told who else trashed it, and why. If not, `by` and `reason` are
   * null in `meta.trash`, and the bin finds nothing by them. A resource that serves the audit log has its own policy.
   * Default: allowed.
   *
   * @example
   * policy: { viewTrash: true, viewTrashDetails: isStaff }
   */
  viewTrashDetails?: Rule
  /**
   * Purging over HTTP, of the rows that the caller sees in the trash. Default: denied.
   *
   * @example
   * purge: isAdmin
   */
  purge?: Rule
  /**
   * Exporting a row with its cascade. Setting it mounts the action. Default: there is no such action.
   *
   * @example
   * export: ({ record, user }) => record.id === user?.id
   */
  export?: Rule<RecordContext<E>>
  /**
   * Overwriting the personal fields, on a resource that declares `anonymize`. Default: denied.
   *
   * @example
   * anonymize: isAdmin
   */
  anonymize?: Rule<RecordContext<E>>
  /**
   * Banning, on a resource whose entity is `bannable()`. Setting it mounts `ban` and `unban`. Default: denied.
   *
   * @example
   * ban: isStaff
   */
  ban?: Rule<RecordContext<E>>
  /**
   * Lifting a ban, or moving its end earlier. Default: the same as `ban`.
   *
   * @example
   * unban: isAdmin
   */
  unban?: Rule<RecordContext<E>>
}

/** Throw to refuse. Return an answer from `respond` to supply the response; from a before hook that skips the operation. */
export type Hook<C> = (context: C) => Awaitable<Answer | undefined | void>

/** Throw to refuse, which undoes the whole operation. */
export type TrashHook<E, Extra = object> = (
  context: JobContext & { record: Row<E>; reason: string | undefined } & Extra,
) => Awaitable<unknown>

export type SaveContext<E> = WriteContext<E> & {
  /** With the changes applied. In a custom store, a copy of the record. */
  entity: E
  /** The fields that this request changes, by their declared names. */
  changes: Values<E>
}

export type LinkContext<E> = WriteContext<E> & {
  relationship: string
  added: readonly Identifier[]
  removed: readonly Identifier[]
}

export interface Hooks<E> {
  /**
   * Before a read of the collection's URL. No read hook runs for included resources.
   *
   * @example
   * beforeList: ({ request }) => request.log.info('listing posts')
   */
  beforeList?: Hook<Context>
  /**
   * After it, with the page's `records`. Includes then take a further statement.
   *
   * @example
   * afterList: ({ records }) => impressions.inc(records.length)
   */
  afterList?: Hook<Context & { records: readonly Row<E>[] }>
  /**
   * Before a read of a resource's URL.
   *
   * @example
   * beforeShow: ({ request, id }) => request.log.info({ id }, 'showing a post')
   */
  beforeShow?: Hook<Context & { id: string }>
  /**
   * After it. Includes then take a further statement.
   *
   * @example
   * afterShow: ({ record }) => void recentlyViewed.add(record.id)
   */
  afterShow?: Hook<RecordContext<E>>
  /**
   * Before the new `entity` is flushed. If you link it to a row of your own, it is inserted even when a hook answers.
   *
   * @example
   * beforeCreate: ({ entity }) => void (entity.slug ??= slugOf(entity.title))
   */
  beforeCreate?: Hook<SaveContext<E>>
  /**
   * After the flush, when `entity` has its id.
   *
   * @example
   * afterCreate: ({ entity, afterCommit }) => afterCommit(() => notifyFollowers(entity.id))
   */
  afterCreate?: Hook<SaveContext<E>>
  /**
   * Before an update is flushed; a write to a relationship's URL is one too. `record` is the row as it was. If a
   * before hook answers, every change to `entity` is dropped, the hooks' own included: use `em.nativeUpdate` to mark
   * that row.
   *
   * @example
   * beforeUpdate: ({ entity }) => void (entity.editedAt = new Date())
   */
  beforeUpdate?: Hook<SaveContext<E>>
  /**
   * After the flush, before the commit.
   *
   * @example
   * afterUpdate: ({ entity, afterCommit }) => afterCommit(() => cache.delete(entity.id))
   */
  afterUpdate?: Hook<SaveContext<E>>
  /**
   * Before `beforeCreate` and `beforeUpdate`. Until the before hooks are done, a flush leaves `entity` out.
   *
   * @example
   * beforeSave: ({ entity }) => void (entity.title = entity.title.trim())
   */
  beforeSave?: Hook<SaveContext<E>>
  /**
   * After `afterCreate` and `afterUpdate`.
   *
   * @example
   * afterSave: ({ entity, afterCommit }) => afterCommit(() => search.index(entity.id))
   */
  afterSave?: Hook<SaveContext<E>>
  /**
   * Before DELETE, whatever it means for the resource.
   *
   * @example
   * beforeDelete: ({ record }) => {
   *   if (record.pinned) throw new JsonApiError({ status: 409, detail: 'Unpin it first.' })
   * }
   */
  beforeDelete?: Hook<RecordContext<E>>
  /**
   * After DELETE, whatever it means for the resource.
   *
   * @example
   * afterDelete: ({ record, afterCommit }) => afterCommit(() => cache.delete(record.id))
   */
  afterDelete?: Hook<RecordContext<E>>
  /**
   * Before a read of a related or relationship URL.
   *
   * @example
   * beforeRelated: ({ request, relationship }) => request.log.info({ relationship })
   */
  beforeRelated?: Hook<RecordContext<E> & { relationship: string }>
  /**
   * After a read of a related or relationship URL.
   *
   * @example
   * afterRelated: ({ relationship }) => relatedReads.inc({ relationship })
   */
  afterRelated?: Hook<RecordContext<E> & { relationship: string }>
  /**
   * Before a relationship is replaced, at its URL or in the resource's document.
   *
   * @example
   * beforeReplace: ({ request, added, removed }) => request.log.info({ added, removed })
   */
  beforeReplace?: Hook<LinkContext<E>>
  /**
   * After a relationship is replaced.
   *
   * @example
   * afterReplace: ({ added, afterCommit }) => afterCommit(() => notifyAssignees(added))
   */
  afterReplace?: Hook<LinkContext<E>>
  /**
   * Before a POST to a relationship's URL adds members.
   *
   * @example
   * beforeAttach: ({ added }) => {
   *   if (added.length > 10) throw new JsonApiError({ status: 422, detail: 'Add ten at most.' })
   * }
   */
  beforeAttach?: Hook<LinkContext<E>>
  /**
   * After members are added.
   *
   * @example
   * afterAttach: ({ added, afterCommit }) => afterCommit(() => welcome(added))
   */
  afterAttach?: Hook<LinkContext<E>>
  /**
   * Before a DELETE at a relationship's URL removes members.
   *
   * @example
   * beforeDetach: ({ request, removed }) => request.log.info({ removed })
   */
  beforeDetach?: Hook<LinkContext<E>>
  /**
   * After members are removed.
   *
   * @example
   * afterDetach: ({ removed, afterCommit }) => afterCommit(() => sayGoodbye(removed))
   */
  afterDetach?: Hook<LinkContext<E>>
  /**
   * For each named row that is to be trashed, and not for its cascade. Throw to refuse.
   *
   * @example
   * beforeTrash: ({ reason }) => {
   *   if (!reason) throw new JsonApiError({ status: 422, detail: 'Give a reason.' })
   * }
   */
  beforeTrash?: TrashHook<E>
  /**
   * For each named row that was trashed, with `record` as it was and the whole operation's `counts`.
   *
   * @example
   * afterTrash: ({ record, afterCommit }) => afterCommit(() => search.remove(record.id))
   */
  afterTrash?: TrashHook<E, { counts: Counts }>
  /**
   * For each named row that is to be restored. Throw to refuse.
   *
   * @example
   * beforeRestore: ({ record, em }) => refuseOverQuota(em, record.author.id)
   */
  beforeRestore?: TrashHook<E>
  /**
   * For each named row that was restored.
   *
   * @example
   * afterRestore: ({ record, afterCommit }) => afterCommit(() => search.index(record.id))
   */
  afterRestore?: TrashHook<E, { counts: Counts }>
  /**
   * For each named row that is to be erased, by a purge or a safe delete too. Throw to refuse.
   *
   * @example
   * beforeForceDelete: ({ record, em }) => em.nativeDelete(Pin, { post: record.id })
   */
  beforeForceDelete?: TrashHook<E>
  /**
   * For each named row that was erased. MikroORM's own delete hooks fire for these rows too.
   *
   * @example
   * afterForceDelete: ({ record, afterCommit }) => afterCommit(() => files.remove(record.cover))
   */
  afterForceDelete?: TrashHook<E, { counts: Counts }>
  /**
   * Before an account is banned. Throw to refuse.
   *
   * @example
   * beforeBan: ({ record, em }) => refuseLastOwner(em, record.id)
   */
  beforeBan?: TrashHook<E>
  /**
   * In the ban's transaction, so its failure undoes the ban. With `auth.authenticate`, drop the user's sessions here.
   *
   * @example
   * afterBan: ({ record, em }) => em.nativeDelete(Session, { user: record.id })
   */
  afterBan?: TrashHook<E, { counts: Counts }>
  /**
   * Before a ban is lifted, also when its time is up. Throw to refuse.
   *
   * @example
   * beforeUnban: ({ record, em }) => refuseOpenCases(em, record.id)
   */
  beforeUnban?: TrashHook<E>
  /**
   * After a ban is lifted.
   *
   * @example
   * afterUnban: ({ record, afterCommit }) => afterCommit(() => welcomeBack(record.email))
   */
  afterUnban?: TrashHook<E, { counts: Counts }>
  /**
   * For each row that is to be anonymized. Throw to refuse.
   *
   * @example
   * beforeAnonymize: ({ record, em }) => refuseOpenOrders(em, record.id)
   */
  beforeAnonymize?: TrashHook<E>
  /**
   * The place to clear other tables and stores. `record` is the row as it was.
   *
   * @example
   * afterAnonymize: ({ record, em }) => em.nativeDelete(Address, { user: record.id })
   */
  afterAnonymize?: TrashHook<E, { counts: Counts }>
  /**
   * This resource's records that a cascade, or `ON DELETE CASCADE`, is about to erase: past every scope, up to 1,000
   * at a time, once they are locked and nothing blocks. Throw to refuse. What you keep for `afterCommit` adds up, so
   * for millions of files insert their names into a table. For an entity that you do not serve, define a resource with
   * `only: []`.
   *
   * @example
   * beforeCascadeDelete: ({ records, afterCommit }) =>
   *   afterCommit(() => files.removeAll(records.map(({ path }) => path)))
   */
  beforeCascadeDelete?: (
    context: JobContext & {
      action: 'force-delete' | 'purge'
      reason: string | undefined
      records: readonly Row<E>[]
    },
  ) => Awaitable<unknown>
  /**
   * The ids of this resource's rows that a cascade hid, brought back or removed, up to 1,000 at a time.
   *
   * @example
   * cascaded: ({ ids, afterCommit }) => afterCommit(() => search.refresh('comments', ids))
   */
  cascaded?: (
    context: JobContext & { action: AuditAction; ids: readonly string[] },
  ) => Awaitable<unknown>
}

/** What an action answers with. It is a promise to clients, and is not checked against the handler. */
export interface ActionAnswer {
  /**
   * The resource type of `data`, or several. Without it the document has no `data`. Default: none.
   *
   * @example
   * answer: { type: 'posts' }
   */
  type?: string | readonly string[]
  /**
   * `data` is a list. Default false.
   *
   * @example
   * answer: { type: 'posts', many: true }
   */
  many?: boolean
  /**
   * `data` may be null. Default false.
   *
   * @example
   * answer: { type: 'posts', nullable: true }
   */
  nullable?: boolean
  /**
   * The document's top-level `meta`. Default: none.
   *
   * @example
   * answer: { meta: Type.Object({ sent: Type.Integer() }) }
   */
  meta?: Schema
  /**
   * Default: 200, or 204 when there is neither a `type` nor a `meta`.
   *
   * @example
   * answer: { status: 202 }
   */
  status?: number
}

interface ActionBase<Body> {
  /**
   * Default POST. Every verb but GET and OPTIONS runs in a transaction, with the resource's row locked.
   *
   * @example
   * method: 'GET'
   */
  method?: 'GET' | 'POST' | 'PUT' | 'PATCH' | 'DELETE' | 'OPTIONS'
  /**
   * Fastify hooks and route config, such as a rate limit, on top of the API's and the resource's. Default: none.
   *
   * @example
   * route: { config: { rateLimit: { max: 3, timeWindow: '1 hour' } } }
   */
  route?: RouteOptions
  /**
   * A TypeBox schema for the whole request document, checked after the policy. Default: the body is not checked.
   *
   * @example
   * body: Type.Object({ meta: Type.Object({ note: Type.String() }) })
   */
  body?: Body
  /**
   * Types the response in the OpenAPI description. Default: any document.
   *
   * @example
   * answer: { type: 'posts', many: true }
   */
  answer?: ActionAnswer
  /**
   * Lets a banned user through, for an appeal. Default false.
   *
   * @example
   * allowBanned: true
   */
  allowBanned?: boolean
  /**
   * For the OpenAPI description. Default: none.
   *
   * @example
   * summary: 'Publish a draft'
   */
  summary?: string
}

export interface ResourceAction<E, Body = unknown> extends ActionBase<Body> {
  /**
   * At `/:type/:id/-actions/:name`. It finds the resource first, or answers 404.
   *
   * @example
   * on: 'resource'
   */
  on: 'resource'
  /**
   * Also finds the resource in the trash, for callers who may see it there. Default false.
   *
   * @example
   * withTrashed: true
   */
  withTrashed?: boolean
  /**
   * Who may run it.
   *
   * @example
   * policy: isAuthorOrStaff
   */
  policy: Rule<RecordContext<E>>
  /**
   * Changes to `entity` are flushed, but pass none of the resource's validators or hooks; `operations.update` does.
   * Without an answer, the response is the resource.
   *
   * @example
   * handler: ({ entity }) => void (entity.publishedAt = new Date())
   */
  handler: (
    context: RecordContext<E> & { entity: E; body: ValueOf<Body> },
  ) => Awaitable<Answer | undefined | void>
}

export interface CollectionAction<Body = unknown> extends ActionBase<Body> {
  /**
   * At `/:type/-actions/:name`.
   *
   * @example
   * on: 'collection'
   */
  on: 'collection'
  /**
   * Who may run it.
   *
   * @example
   * policy: signedIn
   */
  policy: Rule
  /**
   * Without an answer, the response is 204.
   *
   * @example
   * handler: async ({ em }) => respond.meta({ drafts: await em.count(Post, { publishedAt: null }) })
   */
  handler: (context: Context & { body: ValueOf<Body> }) => Awaitable<Answer | undefined | void>
}

/** By name; `Bodies` is inferred from each action's `body`. */
export type Actions<E, Bodies> = {
  [Name in keyof Bodies]: ResourceAction<E, Bodies[Name]> | CollectionAction<Bodies[Name]>
}
