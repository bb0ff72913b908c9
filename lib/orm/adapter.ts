// Every internal of MikroORM that this package relies on, and everything that differs between its
// majors. Supporting another major means writing this interface once more.
import type {
  EntityMetadata,
  EntityName,
  EntityProperty,
  LogContext,
  MetadataStorage,
  Platform,
  UnitOfWork,
} from '@mikro-orm/core'
import type { EntityManager } from '@mikro-orm/postgresql'
import type { PgClient, PooledClients } from './connections/pg-client.js'

export interface Statement {
  text: string
  values: unknown[]
  name?: string
  /** Without it, rows come as objects, as the ORM reads them. */
  rowMode?: 'array'
}

export interface StatementResult {
  rows: unknown[][]
  rowCount: number | null
}

export interface PooledConnection {
  query(statement: Statement): Promise<StatementResult>
  /** Undefined on MikroORM 7 until a statement of ours has run on it, and for good if its pool is out of sight. */
  readonly client: PgClient | undefined
  /** Asks the server to stop the running statement, without taking a pooled connection. */
  cancel(): Promise<void>
}

export interface BorrowOptions {
  /** Opens a transaction around the use, if the EntityManager has none, so that a local setting holds for it. */
  inTransaction?: boolean
}

/** Column names by property. */
export type Columns = Record<string, string>

export interface IndexColumns {
  /** Every column of each property. */
  all: Record<string, readonly string[]>
  /** The properties of the primary key. */
  key: readonly string[] | undefined
}

export interface ConnectionInternals {
  /**
   * Lends the connection of the EntityManager's transaction, or one from the server's pool, the way that the ORM's
   * own statements get theirs. Its `execute` writes values into the SQL text, which rules out prepared statements.
   */
  withConnection: <T>(
    em: EntityManager,
    server: object,
    use: (connection: PooledConnection) => Promise<T>,
    options?: BorrowOptions,
  ) => Promise<T>
  pooledClients: (server: object) => PooledClients
  /** The servers of the `replicas` option. */
  replicasOf: (em: EntityManager) => readonly object[]
  /** What the ORM takes for a transaction context, and which hands each statement to `run`. */
  relayContext: (em: EntityManager, run: (text: string) => Promise<StatementResult>) => object
  /** Runs a load with the EntityManager in that context. The host's `onLoad` hooks run outside it. */
  loadInContext: <T>(em: EntityManager, context: object, load: () => Promise<T>) => Promise<T>
  /** A fork that is kept, if `em.fork()` would now give one just like it: without a schema, filters or a log's context. */
  blankFork: (em: EntityManager) => EntityManager | undefined
  /** `em.begin()`, which rejects when the BEGIN fails. */
  beginTransaction: (
    em: EntityManager,
    options: Parameters<EntityManager['begin']>[0],
  ) => Promise<void>
  /** The transaction that a savepoint belongs to, where the savepoint knows it. */
  parentTransaction: (transaction: object) => object | undefined
  /** Reports a savepoint's rollback, where the ORM raises no event for it. */
  watchSavepointRollback: (savepoint: object, listener: () => void) => void
}

export interface LoggingInternals {
  /** What the host added to every log entry of this EntityManager. */
  loggerContextOf: (em: EntityManager) => object | undefined
  /** How log entries name the server. */
  serverLabel: (em: EntityManager, server: object) => LogContext['connection']
  /** Logs as the server does for the ORM's statements, in the slow-query log too. */
  logQuery: (server: object, query: string, context: LogContext) => void
}

export interface MetadataInternals {
  findMetadata: (storage: MetadataStorage, entity: unknown) => EntityMetadata | undefined
  allMetadata: (storage: MetadataStorage) => EntityMetadata[]
  /** The metadata of an entity before discovery; undefined for a class without decorators. */
  declaredMetadata: (entity: object) => EntityMetadata | undefined
  /** What the EntityManager's methods take to name the entity. */
  entityName: (meta: EntityMetadata) => EntityName<Record<string, unknown>>
  /** An index's `expression` callback. `owners` are the declared entity and its bases, one of which has the table. */
  indexExpression: (
    owners: readonly EntityMetadata[],
    build: (table: { name: string; schema?: string }, columns: IndexColumns) => string,
  ) => () => string
  /** The SQL of a formula property, for its table under an alias. */
  formulaAt: (
    meta: EntityMetadata,
    prop: EntityProperty,
    place: { alias: string; schema: string | undefined },
    platform: Platform,
  ) => string
  /** True when `$or: []` and `$not: {}` write no SQL, and false when they match nothing. */
  skipsEmptyGroups: boolean
  /** False if no ORM filter but the named one is on by default for the entity. */
  mayHaveFilters: (em: EntityManager, meta: EntityMetadata, except: string) => boolean
  /** The conditions of the ORM filters that are on for the entity, apart from the named one. */
  activeFilters: (
    em: EntityManager,
    meta: EntityMetadata,
    except: string,
    switches?: object,
  ) => Promise<object[]>
  /** `em.addFilter()`, whose parameters differ between the majors. */
  addStrictFilter: (em: EntityManager, name: string, cond: object) => void
  /** Whether one of those conditions comes from a `strict` filter. */
  isStrictFilter: (condition: object) => boolean
  /** Makes the ORM's joins and loads of the many-to-many use only the link rows with these values. */
  restrictLinkRows: (
    em: EntityManager,
    prop: EntityProperty,
    pivot: EntityMetadata,
    values: Record<string, unknown>,
  ) => void
  /** Makes the ORM's entity factory take the keys of the entities that `misread` finds with one member for each property. */
  nestKeys: (em: EntityManager, misread: (entity: unknown) => EntityMetadata | undefined) => void
}

type Values = Record<string, unknown>

export interface EntityInternals {
  metaOf: (entity: object) => EntityMetadata
  loadedFromSchema: (entity: object) => string | undefined
  /** Whether the entity stands for a stored row. */
  isManaged: (entity: object) => boolean
  /** Where its to-one relations are kept, past the setters that update their inverse sides. */
  relationSlots: (entity: object) => Values
  /** The stored values that a flush compares the entity with. */
  snapshotOf: (entity: object) => Values | undefined
  setSnapshot: (entity: object, snapshot: Values | undefined) => void
  /** The entity's present values, in the form of a snapshot. */
  takeSnapshot: (em: EntityManager, entity: object) => Values
  /** Fills in these properties' defaults and `onCreate` values, as `em.create` does. */
  assignDefaults: (
    em: EntityManager,
    entity: object,
    meta: EntityMetadata,
    props: readonly EntityProperty[],
  ) => void
  /** What the next flush starts from. These are the ORM's own sets, so changing them changes the flush. */
  queuesOf: (unitOfWork: UnitOfWork) => Record<'persisted' | 'removed' | 'orphaned', Set<Values>>
  /**
   * Lets a flush write keys that hold other keys, such as `[[7, 2], 'gift']`. In an update the ORM takes the inner
   * list for one column, and fails or finds no row. A batch of such rows is left to it, since it needs them nested.
   */
  flattenKeys: (unitOfWork: UnitOfWork) => void
}

export type OrmAdapter = ConnectionInternals &
  EntityInternals &
  LoggingInternals &
  MetadataInternals
