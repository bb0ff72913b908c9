import type { EntityMetadata, LogContext } from '@mikro-orm/core'
import type { EntityManager } from '@mikro-orm/postgresql'
import type { FastifyBaseLogger, FastifyRequest } from 'fastify'
import { type Limits } from '../protocol/limits.js'
import {
  isLostStatement,
  isOutOfReach,
  lacksTempPrivilege,
  mayBeStale,
  noteStatement,
  orUnavailable,
} from './database-errors.js'
import { ROW } from '../sql/row-alias.js'
import { and, compile, quote, raw, type Runnable, sql, type Sql, WITHOUT_JIT } from '../sql/sql.js'
import { citusTableOf, isOnCitus, schemaIn } from './citus/tables.js'
import { isTenants, TenantBinder, tenantsRows } from './citus/tenant.js'
import { publishIfWaited } from '../definition/metrics.js'
import { JsonApiError } from '../protocol/errors.js'
import { LazyManager, type Manager } from './lazy-manager.js'
import { markDown, pickReplica } from './replicas.js'
import { logStatement } from './statements/statement-log.js'
import { closeRemoved, forgetPrepared, preparedFor } from './statements/prepared-statements.js'
import { queryWithin, type ReadAllowance } from './statements/size-limit.js'
import { Transaction } from './transaction.js'
import { withinLimits } from './statements/time-limits.js'
import {
  type PooledConnection,
  relayContext,
  serverLabel,
  type Statement,
  type StatementResult,
  withConnection,
} from '../orm/versions.js'

export interface DatabaseSettings {
  limits: Limits
  preparedStatements: boolean
  log: FastifyBaseLogger
}

/** A plain read has a time limit, and may go to a replica unless it is `'primary'`. */
export type PlainRead = boolean | 'primary'

/** Lets the ORM's statements run as those of a `Database` do. */
export interface Relay {
  /** Takes the place of the ORM's transaction context. */
  ctx: object
  loggerContext: Pick<LogContext, 'connection'>
  /** What a statement failed with, before the ORM converted it. */
  failure?: unknown
}

/** Characters. PostgreSQL would spend longer on compiling a statement of this size than on running it. */
const TOO_LONG_FOR_JIT = 20_000
const JIT_OFF: Statement = { text: 'set local jit = off', values: [] }

function wouldWasteJit(text: string): boolean {
  return text.length > TOO_LONG_FOR_JIT || text.includes(WITHOUT_JIT)
}

/** The ORM configurations whose connections were seen to lose prepared statements. */
const unprepared = new WeakSet<object>()

/** Nobody gets this answer. Its status is the one that proxies log for the case. */
function hungUp(): JsonApiError {
  return new JsonApiError({ status: 499, title: 'Client Closed Request' })
}

/**
 * The one door to the database. It runs SQL for one EntityManager as the ORM runs its own: in its transaction if it has
 * one, in its schema and session, on a connection that is borrowed the same way, and through its logger.
 */
export class Database {
  /** One for the whole request, so that its statements do not meet replicas with different lags. */
  private chosen: object | undefined
  private tenants: TenantBinder | undefined

  constructor(
    private readonly manager: Manager,
    private readonly settings: DatabaseSettings,
    private readonly plainRead: PlainRead = false,
    /** For the metrics. A plain read is also dropped if its client hangs up before it has a connection. */
    private readonly request?: FastifyRequest,
  ) {}

  /** For its schema, transaction and configuration. It may be shared, so entities and the host get the call's `em`. */
  get em(): EntityManager {
    return this.manager instanceof LazyManager ? this.manager.settings : this.manager
  }

  /** The same database on another connection, outside any transaction. */
  apart(): Database {
    return new Database(this.em.fork({ disableContextResolution: true }), this.settings)
  }

  schemaOf(meta: EntityMetadata): string | undefined {
    return schemaIn(this.em, meta)
  }

  /** For an INSERT, and wherever else nothing but a name will do. */
  tableName(meta: EntityMetadata): Sql {
    const schema = this.schemaOf(meta)
    return raw(schema ? `${quote(schema)}.${quote(meta.tableName)}` : quote(meta.tableName))
  }

  /** The table as a FROM item, which needs an alias. On Citus it may be a subquery for one tenant's rows. */
  table(meta: EntityMetadata): Sql {
    return tenantsRows(this.tableName(meta), citusTableOf(this.em, meta))
  }

  /** An UPDATE of the rows that `table` gives. It may be followed by a RETURNING. */
  update(meta: EntityMetadata, assignments: Sql, where: Sql, alias = ROW): Sql {
    const isOwn = isTenants(citusTableOf(this.em, meta), alias)
    return sql`update ${this.tableName(meta)} ${raw(alias)} set ${assignments} where ${and([isOwn, where])}`
  }

  /** The same for a DELETE. */
  delete(meta: EntityMetadata, where: Sql, alias = ROW): Sql {
    const isOwn = isTenants(citusTableOf(this.em, meta), alias)
    return sql`delete from ${this.tableName(meta)} ${raw(alias)} where ${and([isOwn, where])}`
  }

  /** For statements that recur and whose plan does not depend on their values. A result beyond the allowance is refused. */
  rows(fragment: Runnable, allowance?: ReadAllowance): Promise<unknown[][]> {
    return this.execute(fragment, { prepare: this.mayPrepare(), allowance }).then(
      ({ rows }) => rows,
    )
  }

  /** Plans the statement for its values, as a cascade over any number of rows needs. */
  run(fragment: Runnable): Promise<StatementResult> {
    return this.execute(fragment, { prepare: false })
  }

  /** Gives the ORM's own reads the time limits and the server of this one's. */
  relay(): Relay {
    const relay: Relay = {
      loggerContext: { connection: serverLabel(this.em, this.server) },
      ctx: relayContext(this.em, async (text) => {
        const statement = { text, values: [] }
        const { server } = this
        try {
          return await this.send(statement, server).catch((error: unknown) => {
            if (!this.leavesReplica(error, server)) throw error
            return this.send(statement, this.server)
          })
        } catch (error) {
          relay.failure = orUnavailable(error)
          throw error
        }
      }),
    }
    return relay
  }

  private get server(): object {
    if (this.chosen) return this.chosen
    const mayLag = this.plainRead === true && !this.em.isInTransaction()
    return (this.chosen = (mayLag && pickReplica(this.em)) || this.em.getConnection('write'))
  }

  /** A stale statement fails its transaction, and only one of our own can start over. */
  mayPrepare(): boolean {
    if (!this.settings.preparedStatements || unprepared.has(this.em.config)) return false
    const root = Transaction.of(this.em)?.root
    return !root || (root.ownManager !== undefined && root.preparedStatements === 'used')
  }

  private async execute(
    fragment: Runnable,
    { prepare, allowance }: { prepare: boolean; allowance?: ReadAllowance },
  ): Promise<StatementResult> {
    const { em, server } = this
    const { text: ownText, values: given, holdsValues } = compile(fragment)
    const values = isOnCitus(em)
      ? await (this.tenants ??= new TenantBinder()).bind(em, given)
      : given
    const text = em.config.get('onQuery')(ownText, values)
    const prepared = prepare && !holdsValues ? preparedFor(text, values.length) : undefined
    const statement: Statement = prepared
      ? {
          text: prepared.text,
          values: values.concat(prepared.nulls),
          name: prepared.name,
          rowMode: 'array',
        }
      : { text, values, rowMode: 'array' }
    const started = Date.now()
    let result: StatementResult | undefined
    try {
      return (result = await this.send(statement, server, allowance))
    } catch (error) {
      noteStatement(error, fragment)
      if (lacksTempPrivilege(error))
        throw new Error('The role needs the TEMP privilege.', { cause: error })
      const isWorthRepeating =
        (prepared && this.unprepares(text, error)) || this.leavesReplica(error, server)
      if (!isWorthRepeating) throw orUnavailable(this.tenants?.explained(error) ?? error)
      if (em.isInTransaction()) throw error
    } finally {
      const took = Date.now() - started
      if (result) publishIfWaited(text, took, this.request)
      logStatement(em, server, { text, values }, took, result)
    }
    return this.execute(fragment, { prepare: false, allowance })
  }

  /** Stops using a prepared statement if it may have failed only because it was prepared. */
  private unprepares(text: string, error: unknown): boolean {
    if (mayBeStale(error)) forgetPrepared(text)
    else if (isLostStatement(error)) this.stopPreparing()
    else return false
    const root = Transaction.of(this.em)?.root
    if (root) root.preparedStatements = 'failed'
    return true
  }

  /** Turns to the primary if the error says that the server is a replica that is down. */
  private leavesReplica(error: unknown, server: object): boolean {
    const primary = this.em.getConnection('write')
    if (server === primary || !isOutOfReach(error)) return false
    this.chosen = primary
    const prober = new Database(
      this.em.fork({ disableContextResolution: true }),
      this.settings,
      true,
    )
    if (markDown(server, () => prober.send({ text: 'select', values: [] }, server)))
      this.settings.log.warn({ err: error }, 'a read replica is down, so reads go elsewhere')
    return true
  }

  private stopPreparing(): void {
    if (unprepared.has(this.em.config)) return
    unprepared.add(this.em.config)
    this.settings.log.warn(
      'the database connections lose prepared statements, so they are now off; set preparedStatements: false behind this pooler',
    )
  }

  private send(
    statement: Statement,
    server: object,
    allowance?: ReadAllowance,
  ): Promise<StatementResult> {
    const avoidsJit = wouldWasteJit(statement.text)
    const query = (connection: PooledConnection): Promise<StatementResult> => {
      if (this.plainRead && this.request?.raw.aborted) return Promise.reject(hungUp())
      closeRemoved(connection.client)
      const run = (): Promise<StatementResult> =>
        allowance ? queryWithin(allowance, connection, statement) : connection.query(statement)
      return avoidsJit ? connection.query(JIT_OFF).then(run) : run()
    }
    // A transaction has its connection, so there is nothing to time.
    if (!this.plainRead && this.em.isInTransaction()) return withConnection(this.em, server, query)
    const { limits } = this.settings
    const allowed = this.plainRead ? limits : { ...limits, readTimeout: 0 }
    return withinLimits(this.em, server, allowed, query, { inTransaction: avoidsJit })
  }
}
