// The verdicts on what `MikroORM.init()` takes.
import { ObjectHydrator, type Options } from '@mikro-orm/core'
import { EntityManager, PostgreSqlDriver } from '@mikro-orm/postgresql'
import { hostHearsFlushes } from '../flushes.js'
import { NO_EVENTS_FOR_STATE } from './entities.js'
import { honoured, noBearing, notHonoured, type Verdicts } from './verdict.js'

const DISCOVERY = 'It steers how entities are found. The API reads the result.'
const TOOLS = "It is for the ORM's schema, migration, seeding or generator tools."
const LOGGING = "It shapes the log, which the API writes to through the ORM's logger."
const CONNECTING = "It tells the ORM how to connect. The API borrows the ORM's connections."
const OTHER_DATABASE = 'It is for another database than PostgreSQL.'
const UNUSED_METHOD = 'It is for a method of the ORM that the API does not call.'

function overridesAny(own: object, standard: object, methods: readonly string[]): boolean {
  return methods.some((name) => Reflect.get(own, name) !== Reflect.get(standard, name))
}

const READS = ['find', 'findOne', 'count', 'processWhere']

const NO_LINK_TO_FILTERED = {
  effect:
    'When it is off, a row that points at a filtered one is shown. The filtered row is still left out of linkage, includes and conditions.',
  remedy: "Switch the filter off for that relation, with the relation's `filters` option.",
  startUp: 'passes',
} as const

export const SETTINGS: Verdicts<keyof Options> = {
  // Which rows and values are read
  filters: honoured(),
  autoJoinRefsForFilters: honoured({ limits: [NO_LINK_TO_FILTERED] }),
  filtersOnRelations: honoured({ limits: [NO_LINK_TO_FILTERED] }),
  ignoreUndefinedInQuery: honoured(),
  schema: honoured(),
  namingStrategy: honoured(),
  embeddables: honoured(),
  discovery: honoured(),
  timezone: honoured(),
  forceUtcTimezone: honoured(),
  forceUndefined: honoured(),
  forceEntityConstructor: honoured(),
  hydrator: honoured({ needsEntity: ({ value }) => value !== ObjectHydrator }),
  autoJoinOneToOneOwner: honoured(),
  loadStrategy: honoured(),
  populateWhere: honoured(),
  dataloader: honoured(),
  disableIdentityMap: honoured(),
  serialization: honoured(),
  resultCache: notHonoured({
    effect:
      "The API neither reads from the result cache nor clears it. The host's own cached queries show a change that the API made once they expire.",
    remedy: 'Call `em.clearCache()` in `hooks.committed` for a result that must be fresh.',
    startUp: 'passes',
  }),

  // What is written
  subscribers: honoured({
    limits: [NO_EVENTS_FOR_STATE],
    needsFlush: ({ em }, write) => hostHearsFlushes(em, write),
  }),
  assign: honoured(),
  persistOnCreate: honoured(),
  processOnCreateHooksEarly: honoured(),
  initNullableProperties: honoured({ only: 7 }),
  propagationOnPrototype: honoured(),
  validateRequired: honoured(),
  validate: honoured({ only: 6, needsFlush: true }),
  strict: honoured({ only: 6 }),
  useBatchInserts: honoured(),
  useBatchUpdates: honoured(),
  batchSize: honoured(),
  flushMode: notHonoured({
    effect:
      "Inside a write of the API, a query never sets off a flush, which would store changes that are not yet validated. The host's own EntityManagers keep their mode.",
    remedy: 'Call `em.flush()` in a hook whose query must see what the hook has changed.',
    startUp: 'passes',
  }),
  implicitTransactions: honoured(),
  disableTransactions: notHonoured({
    effect: 'A write of the API always runs in a transaction.',
    remedy: "None is needed. The host's own EntityManagers still work without transactions.",
    startUp: 'passes',
  }),

  // The host's code around a statement
  entityManager: honoured({
    needsFlush: true,
    limits: [
      {
        effect:
          "The API reads with SQL of its own, so a condition that the class adds in `find`, `findOne` or `count` does not narrow the API's answers.",
        remedy: "Put such a condition in an ORM filter or in the resource's `scope`.",
        startUp: 'warns',
        when: ({ em }) => overridesAny(em, EntityManager.prototype, READS),
      },
    ],
  }),
  driver: honoured({
    needsFlush: ({ value }) => value !== PostgreSqlDriver,
    limits: [
      {
        effect:
          "The API reads with SQL of its own, so a condition that the driver adds in `find`, `findOne` or `count` does not narrow the API's answers.",
        remedy: "Put such a condition in an ORM filter or in the resource's `scope`.",
        startUp: 'warns',
        when: ({ value }) =>
          overridesAny(
            (value as typeof PostgreSqlDriver).prototype,
            PostgreSqlDriver.prototype,
            READS,
          ),
      },
    ],
  }),
  onQuery: honoured(),
  driverOptions: honoured({
    limits: [
      {
        effect:
          "On MikroORM 7, the API's statements do not get through a Kysely dialect that is not built on pg.",
        remedy: "Use MikroORM's own dialect, or Kysely's `PostgresDialect` with a pg `Pool`.",
        startUp: 'stops',
        when: 'by resource',
      },
    ],
  }),
  sessionContext: honoured({ only: 7 }),
  onCreateConnection: honoured({ only: 7 }),
  onReserveConnection: honoured({ only: 7 }),
  pool: honoured(),
  replicas: honoured(),
  preferReadReplicas: honoured(),
  context: honoured(),
  contextName: honoured(),
  allowGlobalContext: honoured(),

  clientUrl: noBearing(CONNECTING),
  dbName: noBearing(CONNECTING),
  host: noBearing(CONNECTING),
  port: noBearing(CONNECTING),
  user: noBearing(CONNECTING),
  password: noBearing(CONNECTING),
  connect: noBearing(CONNECTING, { only: 6 }),
  preferEnvVars: noBearing(CONNECTING, { only: 7 }),

  entities: noBearing(DISCOVERY),
  entitiesTs: noBearing(DISCOVERY),
  baseDir: noBearing(DISCOVERY),
  preferTs: noBearing(DISCOVERY),
  tsNode: noBearing(DISCOVERY, { only: 6 }),
  metadataProvider: noBearing(DISCOVERY),
  metadataCache: noBearing(DISCOVERY),
  hashAlgorithm: noBearing(DISCOVERY, { only: 6 }),
  dynamicImportProvider: noBearing(DISCOVERY),
  compiledFunctions: noBearing('It holds functions that the ORM would otherwise generate.', {
    only: 7,
  }),

  name: noBearing(LOGGING),
  debug: noBearing(LOGGING),
  verbose: noBearing(LOGGING),
  logger: noBearing(LOGGING),
  loggerFactory: noBearing(LOGGING),
  colors: noBearing(LOGGING),
  highlighter: noBearing(LOGGING),
  ignoreDeprecations: noBearing(LOGGING),
  slowQueryThreshold: noBearing(LOGGING, { only: 7 }),
  slowQueryLoggerFactory: noBearing(LOGGING, { only: 7 }),

  extensions: noBearing(TOOLS),
  migrations: noBearing(TOOLS),
  seeder: noBearing(TOOLS),
  schemaGenerator: noBearing(TOOLS),
  entityGenerator: noBearing(TOOLS),
  ensureDatabase: noBearing(TOOLS),
  charset: noBearing(TOOLS),
  collate: noBearing(TOOLS),

  ensureIndexes: noBearing(OTHER_DATABASE),
  multipleStatements: noBearing(OTHER_DATABASE),
  attachDatabases: noBearing(OTHER_DATABASE, { only: 7 }),

  entityRepository: noBearing(UNUSED_METHOD),
  findOneOrFailHandler: noBearing(UNUSED_METHOD),
  findExactlyOneOrFailHandler: noBearing(UNUSED_METHOD),
  upsertManaged: noBearing(UNUSED_METHOD),
  routines: noBearing(UNUSED_METHOD, { only: 7 }),
  populateAfterFlush: noBearing(
    'It is for serializing a flushed entity. The API answers from the stored row.',
  ),
}
