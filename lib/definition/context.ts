import type { Collection, PrimaryKeyProp, Reference } from '@mikro-orm/core'
import type { EntityManager } from '@mikro-orm/postgresql'
import type { FastifyRequest } from 'fastify'
import type { Identifier, Linkage } from '../protocol/documents.js'

export type Awaitable<T> = T | Promise<T>

export type Id = string | number | bigint

/**
 * The current user as callbacks see it. Augment it once:
 *
 * @example
 * declare module 'fastify-jsonapi-softdelete' {
 *   interface JsonApiUser { id: number; role: string }
 * }
 */
export interface JsonApiUser {}

type KeyOnly<T> = typeof PrimaryKeyProp extends keyof T
  ? Readonly<
      Pick<
        T,
        Extract<
          NonNullable<T[typeof PrimaryKeyProp]> extends (infer K)[] ? K : T[typeof PrimaryKeyProp],
          keyof T
        >
      >
    >
  : T extends { id: infer I }
    ? { readonly id: I }
    : T

type RowValue<V> = V extends
  string | number | bigint | boolean | Date | readonly unknown[] | null | undefined
  ? V
  : V extends Reference<infer T>
    ? KeyOnly<T>
    : KeyOnly<V>

type IsData<V> = 0 extends 1 & V
  ? true
  : [V] extends [{ getItems: Collection<object>['getItems'] } | ((...args: never[]) => unknown)]
    ? false
    : true

/** A read-only view that both a plain row and an entity satisfy: no collections, and only the key of a to-one. */
export type Row<E> = {
  readonly [
    K in keyof E as K extends string ? (IsData<E[K]> extends true ? K : never) : never
  ]: RowValue<E[K]>
}

/** A resource by its definition, which types the result, or by its type name. */
export type ResourceRef<E = Record<string, unknown>> =
  string | { readonly type: string; readonly '~record'?: E }

/** Numbers of rows by resource type. */
export type Counts = Record<string, number>

export interface TrashOptions {
  /**
   * Goes to hooks and the audit log. Default: none.
   *
   * @example
   * await service.trash('posts', 7, { reason: 'Spam' })
   */
  reason?: string
  /**
   * Runs none of the trash, ban and cascade hooks, nor `committed`. The audit entry is still written. Default false.
   *
   * @example
   * await service.restore('posts', 7, { quiet: true })
   */
  quiet?: boolean
}

export interface AccountOptions {
  /**
   * Whose accounts. Default: `auth.users`.
   *
   * @example
   * await service.unban(7, { resource: 'sellers' })
   */
  resource?: ResourceRef<unknown>
}

export interface BanOptions extends TrashOptions, AccountOptions {
  /**
   * Up to 500 characters. The banned user is shown it.
   *
   * @example
   * await service.ban(7, { reason: 'Spam' })
   */
  reason: string
  /**
   * When the ban ends; null for never. Given for a running ban, it changes the end. It needs timed bans.
   * Default: a new ban has no end.
   *
   * @example
   * await service.ban(7, { reason: 'Spam', expiresAt: '2031-06-01T00:00:00Z' })
   */
  expiresAt?: Date | string | null
}

export interface Ban {
  bannedAt: Date
  reason: string | null
  /** Null for a ban for good. */
  expiresAt: Date | null
}

export interface ChangeResult {
  counts: Counts
  /** The id by which to undo the call. Present where the log has `undo`, and the call logged something. */
  changeId?: string
}

export interface RestoreResult extends ChangeResult {
  /** Rows left in the trash because their unique value is taken; at most the first 1,000. */
  skipped: (Identifier & { fields: string[] })[]
}

/** What a force delete would do to rows that it does not count. */
export type DeleteSideEffect = {
  /**
   * `links-removed` is for the link rows of a many-to-many, `keys-cleared` for a key that is ON DELETE SET NULL or
   * SET DEFAULT, and `orphans-left` for a relationship that has no foreign key, cascade or restriction.
   */
  code: 'links-removed' | 'keys-cleared' | 'orphans-left'
  /** The rows' resource type, or their table. */
  type: string
  /** The relationship, or else the columns, by which they refer to what would go. */
  field?: string
  count: number
  /** In words, with the remedy for orphans. */
  detail: string
}

export type DeletePreview = {
  /** What a trash would hide. */
  counts: Counts
  /** The restrictions that would refuse that trash; absent when there is none. */
  trashBlockedBy?: DeletePreview['blockedBy']
  /** What a force delete would remove, for a caller who may do that. */
  forceDeleteCounts?: Counts
  /** The links that it would remove, the keys that it would clear and the orphans that it would leave; absent for none. */
  forceDeleteEffects?: DeleteSideEffect[]
  /** Why that force delete would be refused; absent when nothing blocks it. */
  blockedBy?: { code: string; detail: string; type?: string; ids?: string[] }[]
}

export interface PurgeOptions extends TrashOptions {
  /**
   * Purged in this order, so a row that an expired row of a later one blocks goes in the next run. Default: every
   * resource that has `retentionDays`.
   *
   * @example
   * await service.purge({ resources: ['comments', 'posts'] })
   */
  resources?: readonly ResourceRef<unknown>[]
  /**
   * Reports what would go. It runs no hooks or triggers, so it cannot foresee their refusals. One case differs: only
   * deleting shows that `ON DELETE CASCADE` would take a soft-deletable row which row-level security, a missing grant
   * or a view hides. With such keys it deletes, fires triggers and rolls back. That check needs `track_counts`, which
   * is on by default. Default false.
   *
   * @example
   * const { counts, blocked } = await service.purge({ dryRun: true })
   */
  dryRun?: boolean
  /**
   * Expired rows in one transaction, not counting their cascades. Default 500.
   *
   * @example
   * await service.purge({ batchSize: 100 })
   */
  batchSize?: number
  /**
   * Stops after the batch in progress. Default: none.
   *
   * @example
   * await service.purge({ signal: AbortSignal.timeout(60_000) })
   */
  signal?: AbortSignal
  /**
   * Called after each batch with the totals so far. In a dry run, only the final result counts cascades. Default: none.
   *
   * @example
   * await service.purge({ onProgress: ({ counts }) => app.log.info(counts) })
   */
  onProgress?: (progress: PurgeResult) => Awaitable<void>
}

export interface PurgeResult {
  counts: Counts
  /** Expired rows that were anonymized instead; absent when there are none. */
  anonymized?: Counts
  /** Expired rows that had to stay; at most the first 1,000. */
  blocked: (Identifier & { detail: string })[]
}

/** Trash, restore, erase and ban. Each call is whole or absent, and joins an open transaction. */
export interface TrashService {
  /**
   * Hides the rows and their cascade.
   *
   * @example
   * const { counts } = await service.trash('posts', [7, 8], { reason: 'Spam' })
   */
  trash(
    resource: ResourceRef<unknown>,
    ids: Id | readonly Id[],
    options?: TrashOptions,
  ): Promise<ChangeResult>
  /**
   * Brings back the rows, and what nothing else hides. `skipConflicts` leaves those whose unique value is taken in the
   * trash.
   *
   * @example
   * const { skipped } = await service.restore('posts', 7, { skipConflicts: true })
   */
  restore(
    resource: ResourceRef<unknown>,
    ids: Id | readonly Id[],
    options?: TrashOptions & { skipConflicts?: boolean },
  ): Promise<RestoreResult>
  /**
   * Erases the rows, their whole cascade in any state, and their many-to-many links.
   *
   * @example
   * await service.forceDelete('posts', 7)
   */
  forceDelete(
    resource: ResourceRef<unknown>,
    ids: Id | readonly Id[],
    options?: TrashOptions,
  ): Promise<ChangeResult>
  /**
   * Says what a trash and a force delete would do, and changes nothing.
   *
   * @example
   * const { forceDeleteCounts, blockedBy } = await service.previewDelete('users', 7)
   */
  previewDelete(resource: ResourceRef<unknown>, ids: Id | readonly Id[]): Promise<DeletePreview>
  /**
   * Erases the rows whose retention is over, in batches.
   *
   * @example
   * const { counts, blocked } = await service.purge()
   */
  purge(options?: PurgeOptions): Promise<PurgeResult>
  /**
   * Locks the account out, and hides its cascade.
   *
   * @example
   * await service.ban(7, { reason: 'Spam' })
   */
  ban(userId: Id, options: BanOptions): Promise<ChangeResult>
  /**
   * Lifts the ban. Rows whose unique value was taken meanwhile stay in the trash.
   *
   * @example
   * await service.unban(7)
   */
  unban(userId: Id, options?: TrashOptions & AccountOptions): Promise<RestoreResult>
}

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

/** What every callback receives. */
export interface Context {
  /** Fastify's request. */
  request: FastifyRequest
  /** Null for a guest. */
  user: JsonApiUser | null
  /**
   * This request's EntityManager. In a write it is the transaction's, which the global `orm.em` joins too, and your
   * changes are flushed and committed with the request. A plain `em.fork()` waits for a second connection.
   */
  em: EntityManager
  /**
   * What the routes do, as the current user. Each write is a savepoint, or a transaction of its own where there is
   * none. They work on stored rows, so flush first, and they ignore `only`, `except`, `readOnly` and `handlers`.
   */
  operations: Operations & Undoing
  /**
   * Runs the callback once, after the outermost transaction has committed, and never for work that was rolled back. A
   * failure is logged, and the commit of a transaction of your own does not wait for it. It lives in memory: for work
   * that must survive a crash, write a row.
   */
  afterCommit(callback: () => unknown): void
}

export type RecordContext<E> = Context & { record: Row<E> }

/** Trash and ban hooks also run for jobs and `em.remove()`, where there is no request. */
export type JobContext = Omit<Context, 'request'> & { request: FastifyRequest | undefined }

export type AuditAction = 'trash' | 'restore' | 'force-delete' | 'purge' | 'ban' | 'unban'

/** What an audit entry records, and what the `committed` hook receives. */
export interface AuditEntry {
  action: AuditAction
  subjectType: string
  subjectId: string
  actorId: string | null
  reason: string | null
  counts: Counts
  createdAt: Date
}

/** An entry with the columns that `defineAuditEntity()` adds on request. */
export interface LoggedEntry extends AuditEntry {
  tenant?: string | null
}
