import type { Identifier } from '../../protocol/documents.js'
import type { Answer } from '../answer.js'
import type { AuditAction } from '../audit-entry.js'
import type { Awaitable, Counts, Row } from '../basic-types.js'
import type { Context, JobContext, RecordContext } from '../context.js'
import type { Values, WriteContext } from './callbacks.js'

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
