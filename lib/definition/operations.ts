// What `context.operations` can do.
import type { Identifier, Linkage } from '../protocol/documents.js'
import type { Counts, Id, ResourceRef, Row } from './basic-types.js'
import type { TrashOptions, TrashService } from './trash-service.js'

/** Fields as a client would send them. */
export interface FieldsInput {
  id?: string
  attributes?: Record<string, unknown>
  relationships?: Record<string, { data: Linkage }>
}

/**
 * Why an undo left a row as it is.
 *
 * - `trashed-by-another`: somebody else has trashed it too, and may now restore it.
 * - `hidden`: something above it is trashed or banned, and it returns with that.
 * - `replaced`: a later change has trashed, restored, banned or unbanned it.
 * - `moved`: it came back because it got another parent, so nothing hides it again.
 * - `expired`: the ban that would return has run out.
 * - `erased`: it has been deleted for good.
 */
export type SkipReason =
  'trashed-by-another' | 'hidden' | 'replaced' | 'moved' | 'expired' | 'erased'

export interface UndoResult {
  /** The rows that the undo changed, by type. */
  counts: Counts
  /** The rows that stay as they are; at most the first 1,000. */
  skipped: (Identifier & { reason: SkipReason })[]
  /** The undo's own id, for a redo. Absent when it found nothing to do. */
  changeId?: string
}

/** What the routes do, as the current user: visibility, policies, validation and hooks all apply. */
export interface Operations extends TrashService {
  /**
   * The record, if the caller may see it.
   *
   * @example
   * const post = await operations.find(posts, 7)
   */
  find<E = Record<string, unknown>>(resource: ResourceRef<E>, id: Id): Promise<Row<E> | undefined>
  /**
   * `query` is a query string with `filter`, `sort` and `page`.
   *
   * @example
   * const { records } = await operations.list(posts, 'filter[author]=7&sort=-id')
   */
  list<E = Record<string, unknown>>(
    resource: ResourceRef<E>,
    query?: string,
  ): Promise<{ records: Row<E>[]; total?: number }>
  /**
   * Resolves to the new id.
   *
   * @example
   * const id = await operations.create('tags', { attributes: { name: 'News' } })
   */
  create(resource: ResourceRef<unknown>, fields: FieldsInput): Promise<string>
  /**
   * Changes the given fields, which are in the API's `memberCase`.
   *
   * @example
   * await operations.update('posts', 7, { attributes: { title: 'Hello' } })
   */
  update(resource: ResourceRef<unknown>, id: Id, fields: FieldsInput): Promise<void>
  /**
   * Whatever DELETE means for the resource.
   *
   * @example
   * await operations.delete('posts', 7)
   */
  delete(resource: ResourceRef<unknown>, id: Id, options?: TrashOptions): Promise<void>
  /**
   * As a write to the relationship's URL.
   *
   * @example
   * await operations.updateRelationship('posts', 7, 'tags', 'attach', [{ type: 'tags', id: '2' }])
   */
  updateRelationship(
    resource: ResourceRef<unknown>,
    id: Id,
    relationship: string,
    mode: 'replace' | 'attach' | 'detach',
    data: Linkage,
  ): Promise<void>
}

/** It stands apart from `Operations`, so that a program's own stand-in for those needs no `undo`. */
export interface Undoing {
  /**
   * Takes back one change, whole or not at all. It needs `defineAuditEntity({ undo: true })`.
   *
   * @example
   * const { changeId } = await service.trash('posts', [7, 8])
   * if (changeId) await service.undo(changeId)
   */
  undo(changeId: string, options?: TrashOptions): Promise<UndoResult>
}
