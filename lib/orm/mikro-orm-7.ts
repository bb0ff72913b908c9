// The adapter for MikroORM 7, which runs on Kysely and names entities by their classes.
import type { EntityMetadata } from '@mikro-orm/core'
import type { OrmAdapter } from './adapter.js'
import { readFilters } from './filters.js'
import { indexExpressionWith } from './index-expressions.js'
import { formulaWith, sameInBoth, transactionEnded } from './both-majors.js'
import {
  clientsOf,
  type Kysely,
  kyselyOf,
  type KyselyServer,
  withKyselyConnection,
} from './connections/kysely.js'
import { sessionToSet } from './connections/session-context.js'

interface Transaction extends Kysely {
  isCommitted?: boolean
  isRolledBack?: boolean
}

interface Server extends KyselyServer {
  transactional<T>(use: (transaction: Kysely) => Promise<T>, options: object): Promise<T>
}

export const mikroOrm7: OrmAdapter = {
  ...sameInBoth,

  async withConnection(em, server, use, options) {
    const transaction = em.getTransactionContext<Transaction>()
    if (transaction?.isCommitted || transaction?.isRolledBack) throw transactionEnded()
    if (transaction) return withKyselyConnection(transaction, use)
    const kysely = await kyselyOf(server as Server)
    const sessionContext = sessionToSet(em)
    if (!sessionContext && !options?.inTransaction) return withKyselyConnection(kysely, use)
    return (server as Server).transactional((opened) => withKyselyConnection(opened, use), {
      sessionContext,
      loggerContext: sameInBoth.loggerContextOf(em),
    })
  },

  pooledClients: (server) => clientsOf(server as Server),

  relayContext: (_em, run) => ({ executeQuery: ({ sql }: { sql: string }) => run(sql) }),

  async beginTransaction(em, options) {
    await kyselyOf(em.getConnection('write') as unknown as KyselyServer)
    const withSession = { ...options, sessionContext: sessionToSet(em) }
    await em.begin(withSession)
  },

  // Its state is private, and every read asks it for the filters anyway.
  blankFork: () => undefined,

  // Only the ORM's events tell it.
  parentTransaction: () => undefined,

  // The ORM raises its own event.
  watchSavepointRollback: () => undefined,

  findMetadata: (storage, entity) => (entity ? storage.find(entity as never) : undefined),

  allMetadata: (storage) => [
    ...new Set((storage.getAll() as unknown as Map<unknown, EntityMetadata>).values()),
  ],

  entityName: (meta) => meta.class as never,

  indexExpression: indexExpressionWith('createSchemaColumnMappingObject', ([columns, table]) => [
    table,
    columns,
  ]),

  formulaAt: formulaWith((table, columns) => [columns, table]),

  skipsEmptyGroups: false,

  mayHaveFilters: () => true,

  addStrictFilter: (em, name, cond) =>
    (em.addFilter as (...args: unknown[]) => void).call(em, { name, cond, strict: true }),

  activeFilters: (em, meta, except, switches) =>
    readFilters(em, meta.class, { ...switches, [except]: false }),
}
