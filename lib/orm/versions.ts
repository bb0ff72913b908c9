// The adapter for the installed MikroORM. `adapter.ts` says what each function does.
import { Utils } from '@mikro-orm/core'
import { mikroOrm6 } from './mikro-orm-6.js'
import { mikroOrm7 } from './mikro-orm-7.js'

export type { BorrowOptions, PooledConnection, Statement, StatementResult } from './adapter.js'

/** @internal Its declaration would name a package that only MikroORM 6 has. */
export const {
  activeFilters,
  addStrictFilter,
  allMetadata,
  assignDefaults,
  beginTransaction,
  blankFork,
  declaredMetadata,
  entityName,
  findMetadata,
  flattenKeys,
  formulaAt,
  indexExpression,
  isManaged,
  isStrictFilter,
  loadedFromSchema,
  loadInContext,
  loggerContextOf,
  logQuery,
  mayHaveFilters,
  metaOf,
  nestKeys,
  parentTransaction,
  pooledClients,
  queuesOf,
  relationSlots,
  relayContext,
  replicasOf,
  restrictLinkRows,
  serverLabel,
  setSnapshot,
  skipsEmptyGroups,
  snapshotOf,
  takeSnapshot,
  watchSavepointRollback,
  withConnection,
} = Utils.getORMVersion().startsWith('6.') ? mikroOrm6 : mikroOrm7
