import type { EntityName, MikroORM } from '@mikro-orm/core'
import type { EntityManager } from '@mikro-orm/postgresql'
import type { FastifyRequest } from 'fastify'
import type { ErrorObject, Meta } from '../protocol/documents.js'
import type { JsonApiError } from '../protocol/errors.js'
import type { Limits } from '../protocol/limits.js'
import type { MemberCase } from '../protocol/member-names.js'
import type { ChangedRows, ChangeEntry } from './changes.js'
import type { Answer } from './answer.js'
import type {
  AuditEntry,
  Awaitable,
  Context,
  Id,
  JsonApiUser,
  LoggedEntry,
  PurgeOptions,
  ResourceRef,
} from './context.js'
import type { ResourceDefinition, RouteOptions } from './resource/definition.js'
import type { AuditLogOptions, HistoryEntry } from './privacy.js'

export interface AuthOptions {
  /**
   * The resource that holds the users. The caller's row is loaded once for each request, past scopes and ORM filters,
   * since those usually depend on who the user is. Without it, `user` is the token's payload or what `authenticate`
   * returns.
   */
  users?: ResourceRef<unknown>
  /**
   * Replaces @fastify/jwt, as for sessions, API keys or a namespaced @fastify/jwt. Returns the user, the id of a row
   * in `users`, or null for a guest. For bad credentials it throws a `JsonApiError`, or any error whose `statusCode`
   * is 401. With `users`, the row is loaded in either case, so a trashed or banned user is refused.
   */
  authenticate?: (request: FastifyRequest) => Awaitable<JsonApiUser | Id | null | undefined>
  /** The token's claim that holds the user's id. Default `sub`. */
  idClaim?: string
  /** The `WWW-Authenticate` header of a 401. Default `Bearer`. */
  challenge?: string
  /**
   * A condition on users, such as `{ role: 'admin' }`. Nothing bans, trashes, anonymizes or erases them, not even a
   * cascade.
   */
  protected?: Readonly<Record<string, unknown>>
  /**
   * An alternative to `softDelete.cascade`, only for users who are not soft-deletable: the relations that a ban hides.
   * Soft-deletable users declare them in `softDelete.cascade`, and start-up refuses this option. Default: none.
   *
   * @example
   * auth: { users, banCascade: ['posts', 'comments'] }
   */
  banCascade?: readonly string[]
}

export interface ErrorOptions {
  /**
   * Turn your own exceptions into errors. Each gets whatever was thrown, unless it is a `JsonApiError`; the first that
   * returns one wins.
   */
  mappers?: readonly ((error: unknown, request: FastifyRequest) => JsonApiError | undefined)[]
  /**
   * Rewrites each error object before it is sent. If it or a mapper throws, the answer is `internal-error` and both
   * faults are logged.
   */
  translate?: (error: ErrorObject, request: FastifyRequest) => ErrorObject
  /** Puts the stack trace of a 5xx in `meta.stack`. For development only. */
  exposeStack?: boolean
}

export interface JsonApiOptions {
  /**
   * Such as `/api/v1`. It may be empty, come from an enclosing plugin, or have parameters, as in `/teams/:team/api`,
   * which callbacks find in `request.params`. The name `:id` is taken.
   */
  prefix?: string
  /** Your MikroORM instance. From now on its `em.remove()` trashes, and its flushes keep to the cascades. */
  orm: Pick<MikroORM, 'getMetadata'> & {
    /** The global EntityManager, which requests fork. */
    em: EntityManager
  }
  /** The results of `defineResource` and `defineStoreResource`. */
  resources: readonly ResourceDefinition[]
  /**
   * The EntityManager for a request. It runs before authentication, so it must not call `app.jsonapi.context`.
   * Default: a fresh fork, of the current `RequestContext` if there is one.
   */
  em?: (request: FastifyRequest) => Awaitable<EntityManager>
  /** Who is calling. Without it, the API ignores credentials and refuses with 403. */
  auth?: AuthOptions
  /**
   * Turns the audit log on. Pass the entity from `defineAuditEntity()`, whose options choose the log's columns.
   * Default: no log.
   *
   * As an alternative, pass an entity of your own with the same properties. Such a log has no undo and no tenants.
   * The plugin inserts only its own columns, in SQL, so fill yours with a database default or a trigger.
   *
   * @example
   * const AuditEvent = defineAuditEntity({ changes: true, undo: true })
   * await app.register(jsonapi, { orm, resources, audit: AuditEvent })
   */
  audit?:
    | EntityName<AuditEntry & { id: string }>
    | EntityName<HistoryEntry & { id: string }>
    | EntityName<ChangeEntry & { id: string }>
  /** What the audit log forgets. What it records is chosen in `defineAuditEntity()`. Default: it forgets nothing. */
  auditLog?: AuditLogOptions
  /**
   * Lifts expired bans and then purges, on a timer. The first run comes within a minute of start-up, runs never
   * overlap, and results and failures go to the log. Every instance may run it: each passes over the rows that another
   * has locked.
   */
  purge?: {
    /** Milliseconds between runs. */
    intervalMs: number
    /** Supplies the EntityManager, for ORM filters that need parameters. */
    em?: () => EntityManager
  } & Pick<PurgeOptions, 'batchSize' | 'onProgress'>
  /** Mounts `POST /operations`, the atomic operations extension. */
  atomic?: boolean
  /**
   * Mounts `GET /bin`, one list of what is in the trash, across types. Default false.
   *
   * @example
   * await app.register(jsonapi, { orm, resources, bin: true })
   */
  bin?: boolean
  /**
   * Lets a collection's trash, restore and force delete take the list's filter and `meta.expectedCount` in place of
   * identifiers. Default false.
   *
   * @example
   * await app.register(jsonapi, { orm, resources, actionsByFilter: true })
   */
  actionsByFilter?: boolean
  /**
   * What links and `Location` start with, before the prefix; give it the path that a proxy strips. Default:
   * `X-Forwarded-Proto` and `X-Forwarded-Host` if Fastify's `trustProxy` trusts the sender, or else the connection's
   * protocol and the `Host` header.
   */
  baseUrl?: string
  /**
   * The URL segment before an action's name. Default `-actions`. When it is empty, a collection's action hides the
   * resource whose id is its name. An action that would share a URL with another route stops start-up.
   */
  actionPrefix?: string
  /** Renames the trash filters. */
  trashFilters?: {
    /** Default `with-trashed`. */
    with?: string
    /** Default `only-trashed`. */
    only?: string
  }
  /**
   * Converts the declared names of fields, custom filters and sorts in documents, parameters, pointers and
   * relationship URLs. Types and actions stay as they are, and callbacks keep the declared names. Default: as
   * declared.
   */
  memberCase?: MemberCase
  /** The `id.pattern` of each resource that has none of its own. */
  idPattern?: RegExp
  /** What the `jsonapi` member of every document holds beside the version, errors included. */
  jsonapi?: {
    /** Such as the API's own version. */
    meta?: Meta
  }
  /**
   * Query parameters of your own, which would otherwise be 400. JSON:API wants a character outside `a-z` in each, as
   * in `traceId`.
   */
  parameters?: readonly string[]
  /** Bounds on the size of requests and answers, and on waiting. */
  limits?: Partial<Limits>
  /**
   * Default true. Turn it off behind a pooler that does not carry prepared statements. If you forget, the plugin does
   * so at the first statement that goes missing, repeats the work and logs one warning.
   */
  preparedStatements?: boolean
  /** True for an app that migrates once it is ready: a missing trash, ban or audit column is then only a warning. */
  migratesAfterStart?: boolean
  /**
   * Warnings that you have considered, by the ids that `doctor` prints. Start-up, `check()` and `doctor` leave them
   * out. An error cannot be accepted. Default: none.
   *
   * @example
   * acceptedFindings: ['unique-covers-trash:issues_project_number_unique']
   */
  acceptedFindings?: readonly string[]
  /** Top-level meta for every successful document. */
  meta?: (context: Context) => Meta | undefined
  /** Hooks for the whole API. Those of one resource are in its definition. */
  hooks?: {
    /** Once per request, after authentication and outside any transaction. It may refuse, or supply the response. */
    request?: (context: Context) => Awaitable<Answer | undefined | void>
    /**
     * After the commit of each trash, restore, force delete, purge, ban and unban, with its audit entry, even when the
     * log is off. It does not hear of an anonymize. It runs as `afterCommit` callbacks do.
     */
    committed?: (entry: LoggedEntry) => unknown
    /**
     * In the transaction, for every row of a resource that is created, updated, hidden, restored, anonymized or
     * erased, by a request, a job, a cascade or your own flush. If it throws, the transaction fails. `quiet` does not
     * silence it.
     *
     * @example
     * hooks: { changed: ({ em, type, ids }) => enqueue(em, 'reindex', { type, ids }) }
     */
    changed?: (rows: ChangedRows) => unknown
  }
  /** Maps your own exceptions to errors, and translates them. */
  errors?: ErrorOptions
  /** Fastify hooks and route config for every route. */
  route?: RouteOptions
}
