import type { FilterQuery } from '@mikro-orm/core'
import type { Awaitable, Row, Property } from '../basic-types.js'
import type { Context } from '../context.js'
import type { Scope } from './callbacks.js'

/** Relations by name, or by a path such as `'files.thumbnails'`, whose earlier steps cascade. */
type Dependants<Name extends string> = readonly (Name | `${Name}.${string}`)[] | 'deleteRule'

export interface SoftDeleteDefinition<E, RelationshipName extends string = string> {
  /**
   * Exposes the state as an attribute of this name. **A client's ordinary DELETE then erases for good, unless `delete`
   * is `'trash'`.** Start-up warns until `delete` is set.
   *
   * A PATCH with a date or `true` trashes, at the server's time, and one with `null` or `false` restores; its other
   * changes are applied too. A create that sets it makes a trashed row. GET and PATCH reach a trashed resource for
   * those who may see it. A row that a parent hides shows as trashed already, and a client that saves it back whole
   * does not trash it. To trash such a row, send the field alone.
   *
   * Default: none.
   *
   * @example
   * softDelete: { field: 'deletedAt', delete: 'trash' }
   */
  field?: string
  /**
   * Shows a date column as a boolean. Default: as the column is.
   *
   * @example
   * softDelete: { field: 'archived', as: 'boolean', delete: 'trash' }
   */
  as?: 'boolean'
  /**
   * What DELETE does. Default: `'force'` with a `field`, otherwise `'trash'`.
   *
   * `'safe'` needs the `trash` policy. It erases a row that nothing refers to, and trashes any other. Live and trashed
   * rows, link rows, the row's own cascade and relationships without a foreign key all count as references; custom
   * stores do not.
   *
   * @example
   * softDelete: { delete: 'safe' }
   */
  delete?: 'trash' | 'force' | 'safe'
  /**
   * What goes to the trash with a row, and returns with it: relationships, or relations that are not exposed. Each is
   * a one-to-many, the inverse side of a one-to-one, or the `inverse` of a polymorphic to-one, and has no `where`.
   * This is the place to declare a cascade, and a ban hides the same rows. Default: none.
   *
   * As an alternative to the list, `'deleteRule'` takes every relation with `deleteRule: 'cascade'` that points here,
   * and so on down, apart from pivot tables.
   *
   * A child need not be soft-deletable. A trash then leaves its rows unchanged, does not count them, and does not pass
   * them to the `cascaded` hook. While a parent is hidden, the API treats them as missing, even under a trash filter,
   * so each read of their type looks up the parents. Your own `em.find` still gives them. No write or flush can add
   * one under a hidden parent, not even a notification for a banned user. A force delete or purge removes and counts
   * them, and a preview or export has them if the caller may see each row that hides them.
   *
   * @example
   * softDelete: { cascade: ['comments', 'reviews'] }
   */
  cascade?: Dependants<RelationshipName | Property<E>>
  /**
   * What keeps a row out of the trash, by itself or by a cascade, with 409 `still-referenced`. It takes the same list
   * as `cascade`, but not the same relation; in a path, only the last step restricts. `'deleteRule'` takes every other
   * relation that points here with `'restrict'` or `'no action'`, or is required and has no rule. To restrict by
   * links, name a one-to-many to the pivot entity.
   *
   * A row does not restrict if it is in the trash, or goes there in the same request or flush. A row that only a ban
   * hides still does. While a row is in the trash, no row that would restrict it can be created, moved to it or
   * restored, whatever `skipConflicts` says. A ban or unban is never refused, so that nobody can fend one off.
   *
   * Default: none.
   *
   * @example
   * softDelete: { restrict: ['invoices'] }
   */
  restrict?: Dependants<RelationshipName | Property<E>>
  /**
   * Which trashed rows the caller sees, within the resource's own scope. Default: all of them.
   *
   * @example
   * scope: (context) => isStaff(context) || { author: context.user?.id }
   */
  scope?: Scope<FilterQuery<E>>
  /**
   * Days in the trash, by the server's clock, before a purge erases a row with its cascade. It needs a date column.
   * Where several resources serve one table, the longest holds. Default: never.
   *
   * @example
   * softDelete: { retentionDays: 30 }
   */
  retentionDays?: number
  /**
   * What a purge does when the retention ends. Default `'force-delete'`. An anonymized row stays in the trash with its
   * cascade; that needs the audit log, which says which rows are done.
   *
   * @example
   * softDelete: { retentionDays: 30, onExpiry: 'anonymize' }
   */
  onExpiry?: 'force-delete' | 'anonymize'
  /**
   * A force delete of a live row is 409 `not-trashed`, and a safe delete always trashes. A row that a parent hides
   * counts as trashed. Default false.
   *
   * @example
   * softDelete: { twoStep: true }
   */
  twoStep?: boolean
  /**
   * A change to a row in the trash needs the `restore` policy too, so that an author cannot edit what staff trashed.
   * Default false.
   *
   * @example
   * softDelete: { editNeedsRestore: true }
   */
  editNeedsRestore?: boolean
  /**
   * With `delete: 'safe'`, the row is erased only if this returns true. No force delete or purge asks it. In a job,
   * `context.request` is undefined. Default: always.
   *
   * @example
   * softDelete: { delete: 'safe', forceDeleteAllowed: (tag) => !tag.builtIn }
   */
  forceDeleteAllowed?: (record: Row<E>, context: Context) => Awaitable<boolean>
}
