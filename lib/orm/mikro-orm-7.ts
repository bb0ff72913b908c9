// The adapter for MikroORM 7, which runs on Kysely and names entities by their classes.
import type { EntityMetadata } from '@mikro-orm/core'
import type { OrmAdapter } from './adapter.js'
import { indexExpressionWith } from './index-expressions.js'
import { formulaWith, readFilters, sameInBoth, transactionEnded } from './both-majors.js'
import {
  type Kysely,
  kyselyOf,
  type KyselyServer,
  withKyselyConnection,
} from './connections/kysely.js'

interface Transaction extends Kysely {
  isCommitted?: boolean
  isRolledBack?: boolean
}

/** Applies the row-level security settings, where the host uses them. */
interface Secured {
  withSessionContext?<T>(
    transaction: Kysely | undefined,
    use: (transaction: Kysely | undefined) => Promise<T>,
    server: object,
  ): Promise<T>
}

/** A savepoint's parent is told only through events. */
const savepointParents = new WeakMap<object, object>()

export const mikroOrm7: OrmAdapter = {
  ...sameInBoth,

  async withConnection(em, server, use) {
    const transaction = em.getTransactionContext<Transaction>()
    if (transaction?.isCommitted || transaction?.isRolledBack) throw transactionEnded()
    const pool = await kyselyOf(server as KyselyServer)
    const run = (context: Kysely | undefined) => withKyselyConnection(context ?? pool, use)
    const secured = em as Secured
    return secured.withSessionContext
      ? secured.withSessionContext(transaction, run, server)
      : run(transaction)
  },

  // Kysely's dialect, and with it any hook on a checkout, is out of our sight.
  sharedPool: () => undefined,

  relayContext: (_em, run) => ({ executeQuery: ({ sql }: { sql: string }) => run(sql) }),

  async beginTransaction(em, options) {
    await kyselyOf(em.getConnection('write') as unknown as KyselyServer)
    await em.begin(options)
  },

  // Its state is private, and every read asks it for the filters anyway.
  blankFork: () => undefined,

  commitUnflushed: (em) => em.commit(),

  noteSavepoint: (savepoint, parent) => void savepointParents.set(savepoint, parent),

  parentTransaction: (transaction) => savepointParents.get(transaction),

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

  activeFilters: (em, meta, except, switches) =>
    readFilters(em, meta.class, { ...switches, [except]: false }),
}
