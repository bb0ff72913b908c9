import type { RecordContext } from '../context.js'
import type { Rule } from './callbacks.js'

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
   * Erasing for good, and its preview. The row may be live or in the trash. Default: denied.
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
