import type { EntityName, MikroORM } from '@mikro-orm/core'
import type { EntityManager } from '@mikro-orm/postgresql'
import type { FastifyRequest } from 'fastify'
import type { ErrorObject, Meta } from '../protocol/documents.js'
import type { JsonApiError } from '../protocol/errors.js'
import type { Limits } from '../protocol/limits.js'
import type { MemberCase } from '../protocol/member-names.js'
import type { ChangedRows, ChangeEntry } from './changes.js'
import type { Answer } from './answer.js'
import type { AuditEntry, LoggedEntry } from './audit-entry.js'
import type { Awaitable, Id, ResourceRef } from './basic-types.js'
import type { Context, JsonApiUser } from './context.js'
import type { PurgeOptions } from './trash-service.js'
import type { ResourceDefinition, RouteOptions } from './resource/definition.js'
import type { AuditLogOptions, HistoryEntry } from './privacy.js'

export interface AuthOptions {
  /**
   * The resource that holds the users. The caller's row is loaded once for each request, past scopes and ORM filters,
   * since those usually depend on who the user is. Without it, `user` is the token's payload or what `authenticate`
   * returns. Default: none.
   *
   * @example
   * auth: { users }
   */
  users?: ResourceRef<unknown>
  /**
   * Replaces @fastify/jwt, as for sessions, API keys or a namespaced @fastify/jwt. Returns the user, the id of a row
   * in `users`, or null for a guest. For bad credentials it throws a `JsonApiError`, or any error whose `statusCode`
   * is 401. With `users`, the row is loaded in either case, so a trashed or banned user is refused.
   * Default: the bearer token is verified by @fastify/jwt.
   *
   * @example
   * authenticate: (request) => sessions.userIdOf(request.headers.cookie)
   */
  authenticate?: (request: FastifyRequest) => Awaitable<JsonApiUser | Id | null | undefined>
  /**
   * The token's claim that holds the user's id. Default `sub`.
   *
   * @example
   * idClaim: 'userId'
   */
  idClaim?: string
  /**
   * The `WWW-Authenticate` header of a 401. Default `Bearer`.
   *
   * @example
   * challenge: 'Basic realm="api"'
   */
  challenge?: string
  /**
   * A condition on users, such as `{ role: 'admin' }`. Nothing bans, trashes, anonymizes or erases them, not even a
   * cascade. Default: no account is protected.
   *
   * @example
   * protected: { role: 'admin' }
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
   * returns one wins. Default: none.
   *
   * @example
   * mappers: [(error) => (error instanceof OutOfStock ? new JsonApiError({ status: 409 }) : undefined)]
   */
  mappers?: readonly ((error: unknown, request: FastifyRequest) => JsonApiError | undefined)[]
  /**
   * Rewrites each error object before it is sent. If it or a mapper throws, the answer is `internal-error` and both
   * faults are logged. Default: none.
   *
   * @example
   * translate: (error, request) => ({ ...error, title: titleIn(request.headers['accept-language'], error.code) })
   */
  translate?: (error: ErrorObject, request: FastifyRequest) => ErrorObject
  /**
   * Puts the stack trace of a 5xx in `meta.stack`. For development only. Default false.
   *
   * @example
   * exposeStack: process.env.NODE_ENV === 'development'
   */
  exposeStack?: boolean
}

export interface JsonApiOptions {
  /**
   * Such as `/api/v1`. It may be empty, come from an enclosing plugin, or have parameters, as in `/teams/:team/api`,
   * which callbacks find in `request.params`. The name `:id` is taken. Default: none.
   *
   * @example
   * prefix: '/api/v1'
   */
  prefix?: string
  /**
   * Your MikroORM instance. From now on its `em.remove()` trashes, and its flushes keep to the cascades.
   *
   * @example
   * orm: await MikroORM.init(config)
   */
  orm: Pick<MikroORM, 'getMetadata'> & {
    /**
     * The global EntityManager, which requests fork.
     *
     * @example
     * await app.register(jsonapi, { orm, resources }) // each request gets orm.em.fork()
     */
    em: EntityManager
  }
  /**
   * The results of `defineResource` and `defineStoreResource`.
   *
   * @example
   * resources: [users, posts, comments]
   */
  resources: readonly ResourceDefinition[]
  /**
   * The EntityManager for a request. It runs before authentication, so it must not call `app.jsonapi.context`.
   * Default: a fresh fork, of the current `RequestContext` if there is one.
   *
   * @example
   * em: (request) => orm.em.fork({ schema: tenantOf(request) })
   */
  em?: (request: FastifyRequest) => Awaitable<EntityManager>
  /**
   * Who is calling. Without it, the API ignores credentials and refuses with 403. Default: none.
   *
   * @example
   * auth: { users, protected: { role: 'admin' } }
   */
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
  /**
   * What the audit log forgets. What it records is chosen in `defineAuditEntity()`. Default: it forgets nothing.
   *
   * @example
   * auditLog: { clearOnErasure: true, retentionDays: 730 }
   */
  auditLog?: AuditLogOptions
  /**
   * Lifts expired bans and then purges, on a timer. The first run comes within a minute of start-up, runs never
   * overlap, and results and failures go to the log. Every instance may run it: each passes over the rows that another
   * has locked. Default: no timer.
   *
   * @example
   * purge: { intervalMs: 60 * 60 * 1000 }
   */
  purge?: {
    /**
     * Milliseconds between runs.
     *
     * @example
     * intervalMs: 60 * 60 * 1000
     */
    intervalMs: number
    /**
     * Supplies the EntityManager, for ORM filters that need parameters. Default: a fresh fork.
     *
     * @example
     * em: () => forkForAllTenants(orm)
     */
    em?: () => EntityManager
  } & Pick<PurgeOptions, 'batchSize' | 'onProgress'>
  /**
   * Mounts `POST /operations`, the atomic operations extension. Default false.
   *
   * @example
   * atomic: true
   */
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
   *
   * @example
   * baseUrl: 'https://example.com'
   */
  baseUrl?: string
  /**
   * The URL segment before an action's name. Default `-actions`. When it is empty, a collection's action hides the
   * resource whose id is its name. An action that would share a URL with another route stops start-up.
   *
   * @example
   * actionPrefix: 'actions' // POST /posts/1/actions/trash
   */
  actionPrefix?: string
  /**
   * Renames the trash filters. Default: `with-trashed` and `only-trashed`.
   *
   * @example
   * trashFilters: { with: 'withDeleted', only: 'onlyDeleted' }
   */
  trashFilters?: {
    /**
     * Default `with-trashed`.
     *
     * @example
     * with: 'withDeleted' // filter[withDeleted]=true
     */
    with?: string
    /**
     * Default `only-trashed`.
     *
     * @example
     * only: 'onlyDeleted' // filter[onlyDeleted]=true
     */
    only?: string
  }
  /**
   * Converts the declared names of fields, custom filters and sorts in documents, parameters, pointers and
   * relationship URLs. Types and actions stay as they are, and callbacks keep the declared names. Default: as
   * declared.
   *
   * @example
   * memberCase: 'dash' // publishedAt is served as published-at
   */
  memberCase?: MemberCase
  /**
   * The `id.pattern` of each resource that has none of its own. Default: any id that the key's type can hold.
   *
   * @example
   * idPattern: /[0-9]{1,9}/
   */
  idPattern?: RegExp
  /**
   * What the `jsonapi` member of every document holds beside the version, errors included. Default: nothing.
   *
   * @example
   * jsonapi: { meta: { release: '2.4' } }
   */
  jsonapi?: {
    /**
     * Such as the API's own version. Default: none.
     *
     * @example
     * meta: { release: '2.4' }
     */
    meta?: Meta
  }
  /**
   * Query parameters of your own, which would otherwise be 400. JSON:API wants a character outside `a-z` in each, as
   * in `traceId`. Default: none.
   *
   * @example
   * parameters: ['traceId']
   */
  parameters?: readonly string[]
  /**
   * Bounds on the size of requests and answers, and on waiting. Default: each limit has its own.
   *
   * @example
   * limits: { pageSize: 200, readTimeout: 5000 }
   */
  limits?: Partial<Limits>
  /**
   * Default true. Turn it off behind a pooler that does not carry prepared statements. If you forget, the plugin does
   * so at the first statement that goes missing, repeats the work and logs one warning.
   *
   * @example
   * preparedStatements: false
   */
  preparedStatements?: boolean
  /**
   * True for an app that migrates once it is ready: a missing trash, ban or audit column is then only a warning.
   * Default false.
   *
   * @example
   * migratesAfterStart: true
   */
  migratesAfterStart?: boolean
  /**
   * Warnings that you have considered, by the ids that `doctor` prints. Start-up, `check()` and `doctor` leave them
   * out. An error cannot be accepted. Default: none.
   *
   * @example
   * acceptedFindings: ['unique-covers-trash:issues_project_number_unique']
   */
  acceptedFindings?: readonly string[]
  /**
   * Top-level meta for every successful document. Default: none.
   *
   * @example
   * meta: ({ request }) => ({ requestId: request.id })
   */
  meta?: (context: Context) => Meta | undefined
  /**
   * Hooks for the whole API. Those of one resource are in its definition. Default: none.
   *
   * @example
   * hooks: { committed: (entry) => app.log.info(entry) }
   */
  hooks?: {
    /**
     * Once per request, after authentication and outside any transaction. It may refuse, or supply the response.
     * Default: none.
     *
     * @example
     * request: ({ request, user }) => request.log.info({ user: user?.id })
     */
    request?: (context: Context) => Awaitable<Answer | undefined | void>
    /**
     * After the commit of each trash, restore, force delete, purge, ban and unban, with its audit entry, even when the
     * log is off. It does not hear of an anonymize. It runs as `afterCommit` callbacks do. Default: none.
     *
     * @example
     * committed: ({ subjectType, subjectId }) => cache.delete(`${subjectType}/${subjectId}`)
     */
    committed?: (entry: LoggedEntry) => unknown
    /**
     * In the transaction, for every row of a resource that is created, updated, hidden, restored, anonymized or
     * erased, by a request, a job, a cascade or your own flush. If it throws, the transaction fails. `quiet` does not
     * silence it. Default: none.
     *
     * @example
     * hooks: { changed: ({ em, type, ids }) => enqueue(em, 'reindex', { type, ids }) }
     */
    changed?: (rows: ChangedRows) => unknown
  }
  /**
   * Maps your own exceptions to errors, and translates them. Default: none.
   *
   * @example
   * errors: { exposeStack: true }
   */
  errors?: ErrorOptions
  /**
   * Fastify hooks and route config for every route. Default: none.
   *
   * @example
   * route: { config: { rateLimit: { max: 100, timeWindow: '1 minute' } } }
   */
  route?: RouteOptions
}
