import type { EntityMetadata, LogContext } from '@mikro-orm/core'
import type { EntityManager } from '@mikro-orm/postgresql'
import type { FastifyBaseLogger } from 'fastify'
import { type Limits } from '../protocol/limits.js'
import {
  isLostStatement,
  isOutOfReach,
  isStalePlan,
  noteStatement,
  orUnavailable,
} from './database-errors.js'
import { compile, quote, raw, type Runnable, type Sql } from '../sql/sql.js'
import { NOT_SENT } from '../orm/connections/pg-outbox.js'
import { type Aftercare, holdingOf, throwIfFailed } from './statements/held-statements.js'
import { LazyManager, type Manager } from './lazy-manager.js'
import { markDown, pickReplica } from './replicas.js'
import { tripsOf } from './statements/shared-trips.js'
import { logStatement } from './statements/statement-log.js'
import { forgetStatementNames, statementName } from './statements/statement-names.js'
import { withinLimits } from './statements/time-limits.js'
import {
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

/** The ORM configurations whose connections were seen to lose prepared statements. */
const unprepared = new WeakSet<object>()

/** Runs SQL for one EntityManager: in its transaction if it has one, in its schema, and through its logger. */
export class Database {
  /** One for the whole request, so that its statements do not meet replicas with different lags. */
  private chosen: object | undefined

  constructor(
    private readonly manager: Manager,
    private readonly settings: DatabaseSettings,
    private readonly plainRead: PlainRead = false,
  ) {}

  /** For its schema, transaction and configuration. It may be shared, so entities and the host get the call's `em`. */
  get em(): EntityManager {
    return this.manager instanceof LazyManager ? this.manager.settings : this.manager
  }

  schemaOf(meta: EntityMetadata): string | undefined {
    const schema =
      meta.schema && meta.schema !== '*'
        ? meta.schema
        : (this.em.schema ?? this.em.config.get('schema'))
    // Like the ORM, leave the default schema to the search path.
    return schema === 'public' ? undefined : schema
  }

  table(meta: EntityMetadata): Sql {
    const schema = this.schemaOf(meta)
    return raw(schema ? `${quote(schema)}.${quote(meta.tableName)}` : quote(meta.tableName))
  }

  /** For statements that recur and whose plan does not depend on their values. */
  rows(fragment: Runnable): Promise<unknown[][]> {
    const statement = this.statementOf(fragment, this.settings.preparedStatements)
    return this.execute(fragment, statement).then(({ rows }) => rows)
  }

  /** The same for a statement that reads one row by its id, which may share a round trip with other callers'. */
  async rowsById(fragment: Runnable): Promise<unknown[][]> {
    const { em, server, settings } = this
    const statement = this.statementOf(fragment, settings.preparedStatements)
    const mayShare = this.plainRead && !em.isInTransaction()
    const trips = mayShare && statement.name ? tripsOf(server, statement.name) : undefined
    if (!trips) return (await this.execute(fragment, statement)).rows
    const started = Date.now()
    const joined = trips.join(em, statement, settings.limits)
    trips.underWay++
    try {
      const shared = joined && (await joined)
      if (!shared) return (await this.execute(fragment, statement)).rows
      logStatement(em, server, statement, Date.now() - started, shared)
      return shared.rows
    } finally {
      trips.underWay--
    }
  }

  /** Plans the statement for its values, as a cascade over any number of rows needs. */
  run(fragment: Runnable): Promise<StatementResult> {
    return this.execute(fragment, this.statementOf(fragment, false))
  }

  /**
   * Sends the statement together with the transaction's next one, where that is possible, and otherwise now.
   * If it fails after this has resolved, so does that next statement, and the commit.
   */
  async sendWithNext(fragment: Runnable, { read, explain }: Aftercare = {}): Promise<void> {
    const holding = holdingOf(this.em)
    if (!holding) return this.rows(fragment).then(read)
    const { em, server } = this
    const statement = this.statementOf(fragment, this.settings.preparedStatements)
    const fail = (error: unknown): void => void (holding.failure ??= error)
    const held = (statement.held = {
      resolve(result: StatementResult): void {
        // Its time counts for the statement that it went with.
        logStatement(em, server, statement, 0, result)
        try {
          read?.(result.rows)
        } catch (error) {
          fail(error)
        }
      },
      reject: (error: unknown): void => {
        logStatement(em, server, statement, 0, undefined)
        if (holding.failure) return
        noteStatement(error, fragment)
        const reported = this.recoversFrom(error) ? error : orUnavailable(error)
        fail(explain?.(reported) ?? reported)
      },
    })
    const result = await this.send(statement, server).catch(held.reject)
    if (result && result.rows !== NOT_SENT.rows) held.resolve(result)
    throwIfFailed(holding)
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

  private statementOf(fragment: Runnable, prepare: boolean): Statement {
    const { text, values, holdsValues } = compile(fragment)
    const name =
      prepare && !holdsValues && !unprepared.has(this.em.config) ? statementName(text) : undefined
    return { text, values, name, rowMode: 'array', isOurs: true }
  }

  private async execute(fragment: Runnable, statement: Statement): Promise<StatementResult> {
    const { em, server } = this
    const started = Date.now()
    let result: StatementResult | undefined
    try {
      return (result = await this.send(statement, server))
    } catch (error) {
      throwIfFailed(holdingOf(em))
      noteStatement(error, fragment)
      if (!this.recoversFrom(error) && !this.leavesReplica(error, server))
        throw orUnavailable(error)
      if (em.isInTransaction()) throw error
    } finally {
      logStatement(em, server, statement, Date.now() - started, result)
    }
    return this.run(fragment)
  }

  /** True if the error came of preparing the statement, which will not happen the same way again. */
  private recoversFrom(error: unknown): boolean {
    if (isStalePlan(error)) forgetStatementNames()
    else if (isLostStatement(error)) this.stopPreparing()
    else return false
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

  private send(statement: Statement, server: object): Promise<StatementResult> {
    // A transaction has its connection, so there is nothing to time.
    if (!this.plainRead && this.em.isInTransaction())
      return withConnection(this.em, server, (connection) => connection.query(statement))
    const { limits } = this.settings
    const allowed = this.plainRead ? limits : { ...limits, readTimeout: 0 }
    return withinLimits(this.em, server, allowed, (connection) => connection.query(statement))
  }
}
