import type { EntityManager } from '@mikro-orm/postgresql'
import type { FastifyBaseLogger, FastifyRequest } from 'fastify'
import type { Awaitable } from '../definition/basic-types.js'
import type { Context, JsonApiUser } from '../definition/context.js'
import type { LoadedResource, Resource, TableResource } from '../model/model.js'
import type { Meta } from '../protocol/documents.js'
import type { JsonApiOptions } from '../definition/options.js'
import type { Registry } from '../model/registry.js'
import type { Table } from '../model/table.js'
import { afterCommit } from '../database/after-commit.js'
import { Database, type DatabaseSettings, type PlainRead } from '../database/database.js'
import { LazyManager, type Manager, withManager } from '../database/lazy-manager.js'
import { Transaction } from '../database/transaction.js'

/** One registration of the plugin. Nothing in it changes between requests. */
export interface Api extends DatabaseSettings {
  options: JsonApiOptions
  prefix: string
  registry: Registry
  users: Resource | undefined
  audit: Table | undefined
  trashFilters: { with: string; only: string }
  log: FastifyBaseLogger
  // These are built on the read path, which therefore cannot import them.
  operationsFor(call: Call): Context['operations']
  trashMeta(
    call: Call,
    resource: TableResource,
    items: readonly LoadedResource[],
  ): Promise<Map<string, Meta>>
  actionsMeta(call: Call, resource: Resource, ids: readonly string[]): Promise<Map<string, Meta>>
}

export interface Caller {
  /** Absent for the host's own jobs, which no policy or scope restricts. */
  request: FastifyRequest | undefined
  user: JsonApiUser | null
  userId: string | null
}

/** One caller's use of the API through one EntityManager. What it remembers dies with it. */
export class Call {
  readonly db: Database
  readonly context: Context
  /** True if something that it remembers came from a query of the host's, whose result a write may change. */
  restsOnQueries = false
  private remembered = new Map<unknown, Map<string, unknown>>()

  constructor(
    readonly api: Api,
    readonly caller: Caller,
    private readonly manager: Manager,
    /** True for a GET. */
    readonly plainRead: PlainRead = false,
  ) {
    this.db = new Database(manager, api, plainRead, caller.request)
    const shared: Omit<Context, 'em'> = {
      request: caller.request as FastifyRequest,
      user: caller.user,
      operations: api.operationsFor(this),
      afterCommit: (callback) => afterCommit(this.em, callback, caller.request?.log ?? api.log),
    }
    this.context = withManager(shared, manager)
  }

  get em(): EntityManager {
    return this.manager instanceof LazyManager ? this.manager.em : this.manager
  }

  get trusted(): boolean {
    return this.caller.request === undefined
  }

  /** Computes something about a resource or field once for this call. */
  once<T>(subject: unknown, question: string, compute: () => T): T {
    let answers = this.remembered.get(subject)
    if (!answers) this.remembered.set(subject, (answers = new Map<string, unknown>()))
    let answer = answers.get(question) as T
    if (answer === undefined && !answers.has(question)) answers.set(question, (answer = compute()))
    return answer
  }

  /** As `once`, for a question to the host's code. It notes whether that code queries the call's transaction. */
  askOnce<T>(subject: unknown, question: string, ask: () => Awaitable<T>): Awaitable<T> {
    return this.once(subject, question, () => {
      const hasStoodStill = Transaction.of(this.db.em)?.root.markStandstill()
      const answer = ask()
      if (!hasStoodStill || !(answer instanceof Promise)) return answer
      return answer.finally(() => (this.restsOnQueries ||= !hasStoodStill()))
    })
  }

  /** After a write that may have changed what scopes and policies answer. */
  forget(): void {
    this.remembered = new Map()
    this.restsOnQueries = false
  }
}
