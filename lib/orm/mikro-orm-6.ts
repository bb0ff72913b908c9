// The adapter for MikroORM 6, which runs on Knex and names entities by their class names.
import { type EntityMetadata, EntitySchema, TransactionEventBroadcaster } from '@mikro-orm/core'
import type { EntityManager } from '@mikro-orm/postgresql'
import type { OrmAdapter, PooledConnection } from './adapter.js'
import { indexExpressionWith } from './index-expressions.js'
import { formulaWith, readFilters, sameInBoth, transactionEnded } from './both-majors.js'
import {
  hostWatchesConnections,
  type KnexClient,
  type Lender,
  lenderFor,
} from './connections/knex-lender.js'
import { queryAll } from './connections/pg-batch.js'
import { sendCancel } from './connections/pg-client.js'
import { fitOutbox } from './connections/pg-outbox.js'

interface Knex {
  client: KnexClient
}

interface Server {
  getKnex(): Knex
}

interface Transaction extends Knex {
  isCompleted(): boolean
  executionPromise: Promise<unknown>
  rollback(...args: unknown[]): unknown
}

async function refuseEnded(transaction: Transaction): Promise<never> {
  // A failed BEGIN is reported only here.
  await transaction.executionPromise
  throw transactionEnded()
}

async function borrowing<T>(
  lender: Lender,
  use: (connection: PooledConnection) => Promise<T>,
): Promise<T> {
  const pg = await lender.acquireConnection()
  fitOutbox(pg)
  try {
    return await use({
      query: (statement) => pg.query(statement),
      queryAll: (statements) => queryAll(pg, statements),
      cancel: () => sendCancel(pg),
    })
  } finally {
    lender.releaseConnection(pg)
  }
}

/** A transaction has one connection until it ends. */
const connectionsIn = new WeakMap<Transaction, PooledConnection>()

/** What a fork takes over. */
interface ForkedState {
  filters?: EntityMetadata['filters']
  filterParams?: object
  loggerContext?: object
  flushMode?: unknown
}

function mayHaveFilters(em: EntityManager, meta: EntityMetadata, except: string): boolean {
  const { filters: added } = em as unknown as ForkedState
  if (!added) return true
  for (const filters of [em.config.get('filters'), added, meta.filters])
    for (const name in filters) if (name !== except && filters[name]?.default) return true
  return false
}

const isEmpty = (values: object | undefined): boolean => Object.keys(values ?? {}).length === 0

const blanks = new WeakMap<EntityManager, EntityManager>()

function blankFork(em: EntityManager): EntityManager | undefined {
  const source = em.getContext(false)
  const { filters, filterParams, loggerContext, flushMode } = source as unknown as ForkedState
  const isBlank =
    filters && isEmpty(filters) && isEmpty(filterParams) && isEmpty(loggerContext) && !flushMode
  const isOrdinary =
    source.getEventManager() === em.getEventManager() && !em.config.get('entityManager')
  // The log tells requests apart by their EntityManagers.
  if (!isBlank || !isOrdinary || source.schema || em.config.getLogger().isEnabled('query'))
    return undefined
  let blank = blanks.get(em)
  if (!blank) blanks.set(em, (blank = em.fork()))
  return blank
}

export const mikroOrm6: OrmAdapter = {
  ...sameInBoth,

  withConnection(em, server, use) {
    const transaction = em.getTransactionContext<Transaction>()
    if (!transaction) return borrowing(lenderFor((server as Server).getKnex().client), use)
    if (transaction.isCompleted()) return refuseEnded(transaction)
    const known = connectionsIn.get(transaction)
    if (known) return use(known)
    return borrowing(transaction.client, (connection) => {
      connectionsIn.set(transaction, connection)
      return use(connection)
    })
  },

  sharedPool(server) {
    const { client } = (server as Server).getKnex()
    return hostWatchesConnections(client) ? undefined : client.pool
  },

  relayContext(em, run) {
    const { client } = (em.getConnection('write') as unknown as Server).getKnex()
    const runner = (query: { toSQL(): { sql: string } }) => ({ run: () => run(query.toSQL().sql) })
    return { client: Object.assign(Object.create(client) as object, { transacting: true, runner }) }
  },

  async beginTransaction(em, options) {
    await em.begin(options)
    const transaction = em.getTransactionContext<Transaction>()
    if (transaction?.isCompleted()) await refuseEnded(transaction)
  },

  blankFork,

  async commitUnflushed(em) {
    const transaction = em.getTransactionContext<Transaction>()
    // The ORM says what is wrong with one that has none.
    if (!transaction) return em.commit()
    await em
      .getConnection('write')
      .commit(transaction as never, new TransactionEventBroadcaster(em))
    em.resetTransactionContext()
  },

  // A savepoint knows its parent.
  noteSavepoint: () => undefined,

  parentTransaction(transaction) {
    if (!('savepointName' in transaction)) return undefined
    const symbol = Object.getOwnPropertySymbols(transaction).find(
      (own) => own.description === 'parentTransaction',
    )
    return symbol && (transaction as Record<symbol, object>)[symbol]
  },

  watchSavepointRollback(savepoint, listener) {
    const knex = savepoint as Transaction
    const rollback = knex.rollback.bind(knex)
    knex.rollback = (...args) => {
      listener()
      return rollback(...args)
    }
  },

  findMetadata(storage, entity) {
    if (!entity) return undefined
    const name =
      entity instanceof EntitySchema ? entity.meta.className : (entity as { name?: string }).name
    return storage.find((name ?? entity) as never)
  },

  allMetadata: (storage) => [...new Set(Object.values(storage.getAll()) as EntityMetadata[])],

  entityName: (meta) => meta.className as never,

  indexExpression: indexExpressionWith('createColumnMappingObject', ([table, columns]) => [
    table,
    columns,
  ]),

  formulaAt: formulaWith((table, columns) => [table, columns]),

  skipsEmptyGroups: true,

  mayHaveFilters,

  activeFilters: (em, meta, except, switches) =>
    readFilters(em, meta.className, { ...switches, [except]: false }),
}
