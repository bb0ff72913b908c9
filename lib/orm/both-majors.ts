// The internals that are the same in MikroORM 6 and 7, which both adapters build on.
import {
  type EntityMetadata,
  type EntityProperty,
  EntitySchema,
  type LogContext,
  MetadataStorage,
  type Platform,
} from '@mikro-orm/core'
import type { EntityManager } from '@mikro-orm/postgresql'
import type { Columns, OrmAdapter } from './adapter.js'
import { isStrictFilter } from './filters.js'
import { nestKeys } from './nested-keys.js'
import { restrictLinkRows } from './pivot-conditions.js'
import { entityState } from './entity-state.js'

/** Both majors would go on lending an ended transaction's connection, by then somebody else's. */
export function transactionEnded(): Error {
  return new Error(
    'The transaction has already ended. Await every operation that is started inside it.',
  )
}

function declaredMetadata(entity: object): EntityMetadata | undefined {
  if (entity instanceof EntitySchema) return entity.meta
  const schema = EntitySchema.REGISTRY.get(entity as never)
  if (schema) return schema.meta
  const path = (entity as Record<symbol, string | undefined>)[MetadataStorage.PATH_SYMBOL]
  const byClass = MetadataStorage.getMetadata as (
    name: string,
    path: string,
    target: object,
  ) => EntityMetadata
  return path === undefined
    ? undefined
    : byClass.call(MetadataStorage, (entity as { name: string }).name, path, entity)
}

type Formula = (first: object, second: object) => string | { sql: string; params: unknown[] }

/** Calls a formula. The majors differ in the order of its arguments, which `inOrder` gives. */
export function formulaWith(inOrder: (table: object, columns: Columns) => [object, object]) {
  return (
    meta: EntityMetadata,
    prop: EntityProperty,
    { alias, schema }: { alias: string; schema: string | undefined },
    platform: Platform,
  ): string => {
    const table = {
      alias,
      name: meta.tableName,
      schema,
      qualifiedName: schema ? `${schema}.${meta.tableName}` : meta.tableName,
      toString: () => alias,
    }
    const columns = (meta.createColumnMappingObject as (alias: string) => Columns).call(meta, alias)
    const result = (prop.formula as Formula)(...inOrder(table, columns))
    const { sql, params } = typeof result === 'string' ? { sql: result, params: [] } : result
    // To the ORM a bare question mark is a parameter, so the host escapes the others.
    return params.length > 0 ? platform.formatQuery(sql, params) : sql.replaceAll('\\?', '?')
  }
}

interface Server {
  type: string
  options: { name?: string; host?: string }
  logQuery(query: string, context: LogContext): void
}

async function loadInContext<T>(
  em: EntityManager,
  context: object,
  load: () => Promise<T>,
): Promise<T> {
  const own = em.getTransactionContext<object>()
  const unitOfWork = em.getUnitOfWork(false)
  const dispatch = unitOfWork.dispatchOnLoadEvent.bind(unitOfWork)
  // Populating is a load within a load. The hooks wait until the whole is done, as one may flush.
  unitOfWork.dispatchOnLoadEvent = () => Promise.resolve()
  em.setTransactionContext(context)
  let loaded: T
  try {
    loaded = await load()
  } finally {
    em.setTransactionContext(own)
    Reflect.deleteProperty(unitOfWork, 'dispatchOnLoadEvent')
  }
  await dispatch()
  return loaded
}

export const sameInBoth = {
  ...entityState,
  declaredMetadata,
  isStrictFilter,
  loadInContext,
  nestKeys,
  restrictLinkRows,
  replicasOf: (em) => (em.getDriver() as unknown as { replicas: object[] }).replicas,
  loggerContextOf: (em) => (em as unknown as { loggerContext?: object }).loggerContext,
  serverLabel(em, server) {
    const { type, options } = server as Server
    return { type, name: options.name || em.config.get('name') || options.host }
  },
  logQuery: (server, query, context) => (server as Server).logQuery(query, context),
} satisfies Partial<OrmAdapter>
