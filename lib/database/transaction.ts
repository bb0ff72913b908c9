// All that is known of one transaction or savepoint, whether the plugin opened it or the host did.
import { TransactionContext } from '@mikro-orm/core'
import type { EntityManager } from '@mikro-orm/postgresql'
import { idleAt, type PgClient } from '../orm/connections/pg-client.js'
import { parentTransaction, watchSavepointRollback } from '../orm/versions.js'

interface Callback {
  /** The transaction or savepoint that it was registered in. */
  within: Transaction
  run(): Promise<void>
}

type Kind<T> = abstract new (...args: never[]) => T

/** By the ORM's transaction context. */
const transactions = new WeakMap<object, Transaction>()

export class Transaction {
  /**
   * One that is `abandoned` has lost its connection while its work ran on. That work still joins it, so that its
   * statements fail and its callbacks never run.
   */
  state: 'open' | 'abandoned' | 'committed' | 'rolled-back' = 'open'
  /** The outermost transaction, which may be this one. */
  readonly root: Transaction
  /** The EntityManager that the plugin opened it with, until it ends; undefined for one of the host's. */
  ownManager: EntityManager | undefined
  /**
   * Of the outermost transaction. After a prepared statement has `failed` in a way that an unprepared one might not,
   * the work starts over, whatever error it made of that, and they are `avoided`.
   */
  preparedStatements: 'used' | 'failed' | 'avoided' = 'used'
  /** Known for an outermost transaction that the plugin opened. */
  client: PgClient | undefined
  private callbacks: Callback[] = []
  private attachments: object[] = []
  private lastTurn: Promise<unknown> | undefined

  private constructor(
    /** What the ORM takes as `ctx`. */
    readonly context: object,
    /** Undefined unless this is a savepoint. */
    readonly parent: Transaction | undefined,
  ) {
    this.root = parent?.root ?? this
    if (parent) watchSavepointRollback(context, () => this.noteRollback())
  }

  /** `parent` is for a savepoint whose context does not tell its own. */
  static for(context: object, parent = parentTransaction(context)): Transaction {
    let transaction = transactions.get(context)
    if (!transaction) {
      transaction = new Transaction(context, parent && Transaction.for(parent))
      transactions.set(context, transaction)
    }
    return transaction
  }

  /** The transaction or savepoint that the EntityManager's statements run in. */
  static of(em: EntityManager | undefined): Transaction | undefined {
    const context = em?.getTransactionContext<object>()
    return context && Transaction.for(context)
  }

  /**
   * The innermost open one that work through this EntityManager belongs to. A surrounding `em.transactional()`
   * counts, since a callback's `context` cannot be handed that transaction's EntityManager.
   */
  static joinedBy(em: EntityManager): Transaction | undefined {
    const own = Transaction.of(em)?.innermostOpen()
    const ambient = Transaction.of(ambientManager(em))?.innermostOpen()
    return !own || ambient?.find((each) => each === own) ? ambient : own
  }

  /** The first of this one and those around it that passes the test. */
  find(test: (transaction: Transaction) => unknown): Transaction | undefined {
    return test(this) ? this : this.parent?.find(test)
  }

  private innermostOpen(): Transaction | undefined {
    return this.find((inner) => !inner.find(({ hasEnded }) => hasEnded))
  }

  private get hasEnded(): boolean {
    return this.state === 'committed' || this.state === 'rolled-back'
  }

  noteRollback(): void {
    if (this.state === 'open') this.state = 'rolled-back'
  }

  /** Keeps what a later folder needs for as long as the transaction lasts. It is found again by its class. */
  attach<T extends object>(value: T): T {
    this.attachments.push(value)
    return value
  }

  /** The latest such value of this transaction and those around it. */
  attached<T extends object>(kind: Kind<T>): T | undefined {
    const own = this.attachments.findLast((value): value is T => value instanceof kind)
    return own ?? this.parent?.attached(kind)
  }

  /** Knex's transaction lasts until a full collection, and must not keep the whole request with it. */
  release(): void {
    this.attachments = []
    this.ownManager = undefined
    this.client = undefined
  }

  /** Gives a test of whether the transaction has stood still since now: no statement, the host's neither, has been sent. */
  markStandstill(): () => boolean {
    const start = this.client && idleAt(this.client)
    return () => start !== undefined && this.client !== undefined && idleAt(this.client) === start
  }

  /** Runs one piece of work at a time: savepoints that overlap would roll back each other's rows. */
  inTurn<T>(work: () => Promise<T>): Promise<T> {
    const turn = (this.lastTurn ?? Promise.resolve()).then(work, work)
    this.lastTurn = turn
    return turn
  }

  /** Keeps the callback for the outermost commit. It is dropped if a savepoint around it is rolled back. */
  afterCommit(run: () => Promise<void>): void {
    this.root.callbacks.push({ within: this, run })
  }

  get hasCallbacks(): boolean {
    return this.callbacks.length > 0
  }

  /** For after the commit. A savepoint has none, and each runs once. */
  async runCallbacks(): Promise<void> {
    for (const { within, run } of this.callbacks.splice(0))
      if (!within.find(({ state }) => state === 'rolled-back')) await run()
  }
}

/** The EntityManager of the `em.transactional()` callback that is running, if it belongs to the same ORM. */
export function ambientManager(em: EntityManager): EntityManager | undefined {
  const ambient = TransactionContext.getEntityManager(em.name) as EntityManager | undefined
  return ambient?.config === em.config ? ambient : undefined
}
