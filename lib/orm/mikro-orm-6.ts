// The adapter for MikroORM 6, which runs on Knex and names entities by their class names.
import { type EntityMetadata, EntitySchema } from '@mikro-orm/core'
import type { EntityManager } from '@mikro-orm/postgresql'
import type { OrmAdapter } from './adapter.js'
import { readFilters } from './filters.js'
import { indexExpressionWith } from './index-expressions.js'
import { formulaWith, sameInBoth, transactionEnded } from './both-majors.js'
import { clientsOf, inPlainTransaction, type Knex, withKnexConnection } from './connections/knex.js'

interface Server {
  getKnex(): Knex
}

interface Transaction extends Knex {
  isCompleted(): boolean
  executionPromise: Promise<unknown>
  on(event: 'query', listener: (query: { sql: string }) => void): unknown
}

async function refuseEnded(transaction: Transaction): Promise<never> {
  // A failed BEGIN is reported only here.
  await transaction.executionPromise
  throw transactionEnded()
}

/** What a fork takes over. */
interface ForkedState {
  filters?: EntityMetadata['filters']
  filterParams?: object
  loggerContext?: object
  flushMode?: unknown
}

function mayHaveFilters(em: EntityManager, meta: EntityMetadata, except: string): boolean {
  const { filters: added } = em as unknown as ForkedState
  // The host's own class may add conditions to those of the filters.
  if (!added || em.config.get('entityManager')) return true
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

  withConnection(em, server, use, options) {
    const transaction = em.getTransactionContext<Transaction>()
    if (transaction?.isCompleted()) return refuseEnded(transaction)
    const knex = (server as Server).getKnex()
    if (transaction || !options?.inTransaction) return withKnexConnection(knex, transaction, use)
    return withKnexConnection(knex, undefined, (connection) => inPlainTransaction(connection, use))
  },

  pooledClients: (server) => clientsOf((server as Server).getKnex()),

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

  parentTransaction(transaction) {
    if (!('savepointName' in transaction)) return undefined
    const symbol = Object.getOwnPropertySymbols(transaction).find(
      (own) => own.description === 'parentTransaction',
    )
    return symbol && (transaction as Record<symbol, object>)[symbol]
  },

  watchSavepointRollback(savepoint, listener) {
    const knex = savepoint as Transaction
    knex.on('query', ({ sql }) => {
      // It hears of the rollbacks of the savepoints inside it too, but those leave it open.
      if (sql.startsWith('ROLLBACK')) queueMicrotask(() => knex.isCompleted() && listener())
    })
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

  addStrictFilter: (em, name, cond) =>
    (em.addFilter as (...args: unknown[]) => void).call(em, name, cond, undefined, {
      strict: true,
    }),

  activeFilters: (em, meta, except, switches) =>
    readFilters(em, meta.className, { ...switches, [except]: false }),
}
