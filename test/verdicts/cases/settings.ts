import { AsyncLocalStorage } from 'node:async_hooks'
import {
  EntityCaseNamingStrategy,
  EntitySchema,
  ObjectHydrator,
  RequestContext,
  Type,
} from '@mikro-orm/core'
import { EntityManager, PostgreSqlDriver } from '@mikro-orm/postgresql'
import { ID, MAJOR, type OptionCase, type Scene } from '../harness.js'
import { entity, idsAt, IS_7_2, lists, plain, SHOP, shop } from '../things.js'

/** The shop under these settings, which it covers. */
function shopWith(settings: Record<string, unknown>, more: Partial<OptionCase> = {}): OptionCase {
  const covers = Object.keys(settings).map((name) => `setting.${name}`)
  return { ...SHOP, covers, settings, ...more }
}

function plainWith(settings: Record<string, unknown>, more: Partial<OptionCase> = {}): OptionCase {
  return shopWith(settings, { toEntity: undefined, ...plain(), ...more })
}

/** With that strategy an older MikroORM itself loses the inverse side of a one-to-one to a filtered entity. */
const BY_SELECT_IN = IS_7_2 ? {} : { relationships: { showpiece: null } }

const retitle = ({ api }: Scene, title: string) =>
  api.patch('/things/1', { data: { type: 'things', id: '1', attributes: { title } } })

const inHall = () =>
  shop({
    shelf: { filters: { hall: { name: 'hall', cond: { roomName: 'hall' }, default: true } } },
  })

/** Things that show, and store when they are made, a setting of the session. */
const withSession = plain(
  {},
  {
    reader: { type: 'string', formula: () => "current_setting('app.tenant', true)" },
    writer: { type: 'string', nullable: true, defaultRaw: "current_setting('app.tenant', true)" },
  },
)

const showsTenant: OptionCase['check'] = async (t, { api }) =>
  t.equal(((await api.get('/things/1')).document.data as any).attributes.reader, 'north')

const setTenant = async (connection: any) => {
  const { CompiledQuery } = await import('kysely' as string)
  await connection.executeQuery(CompiledQuery.raw("set app.tenant = 'north'"))
}

class Shouting extends ObjectHydrator {
  override hydrate(...args: Parameters<ObjectHydrator['hydrate']>): void {
    super.hydrate(...args)
    const [thing, , , , , isNew] = args as any[]
    if (!isNew && thing.stock === null) thing.stock = 0
  }
}

class Cents extends Type<number | null, number | null> {
  override convertToDatabaseValue = (value: number | null) => value && value * 100
  override convertToJSValue = (value: number | null) => value && value / 100
  override getColumnType = () => 'int'
  override compareAsType = () => 'number'
}

class Constructed {
  id!: number
  title: string
  #initial: string

  constructor(title: string) {
    this.title = title
    this.#initial = 'The '
  }

  get heading(): string {
    return this.#initial + this.title
  }
}

class StampingManager extends EntityManager {
  override async flush(): Promise<void> {
    for (const thing of this.getUnitOfWork().getPersistStack()) thing.stock ??= 99
    await super.flush()
  }
}

class NarrowingManager extends EntityManager {
  override find(...args: [any, any, any]): any {
    return super.find(...args)
  }
}

class FilteringManager extends EntityManager {
  override async applyFilters(...args: [any, any, any, any]): Promise<any> {
    return { $and: [(await super.applyFilters(...args)) ?? {}, { stock: { $ne: null } }] }
  }
}

class StampingDriver extends PostgreSqlDriver {
  override nativeInsertMany(name: any, rows: any[], ...rest: any[]): any {
    return super.nativeInsertMany(
      name,
      rows.map((row) => ({ ...row, stock: row.stock ?? 99 })),
      ...rest,
    )
  }
}

const contexts = new AsyncLocalStorage<EntityManager>()
const byStock = { cond: ({ least }: any) => ({ stock: { $gte: least } }) }

function stocked(em: EntityManager): EntityManager {
  em.setFilterParams('stocked', { least: 2 })
  return em
}

/** The request's EntityManager comes from the host's context alone, which holds a filter's parameters. */
function fromContext(
  settings: object,
  enter: (em: EntityManager, next: () => void) => void,
): OptionCase {
  let root: EntityManager
  return plainWith(
    { ...settings, filters: { stocked: byStock } },
    {
      em: (orm) => stocked((root = orm.em).fork({ useContext: false })),
      create: { title: 'd', stock: 3 },
      update: { title: 'e' },
      plugin: {
        em: undefined,
        host: (app) => app.addHook('onRequest', (_request, _reply, done) => enter(root, done)),
      },
      check: lists('/things', '1 3'),
    },
  )
}

export default [
  shopWith({ schema: 'annex' }),
  shopWith({ namingStrategy: EntityCaseNamingStrategy }),
  shopWith(
    { embeddables: { prefixMode: MAJOR === 6 ? 'relative' : 'absolute' } },
    {
      entities() {
        const embeddable = (name: string, properties: any) =>
          new EntitySchema<any>({ name, embeddable: true, properties })
        const Inner = embeddable('Inner', { depth: { type: 'integer' } })
        const Outer = embeddable('Outer', {
          inner: { kind: 'embedded', entity: () => Inner, prefix: 'in_' },
        })
        return [entity('Thing', { outer: { kind: 'embedded', entity: () => Outer } }), Outer, Inner]
      },
      seed: { Thing: [{ outer: { inner: { depth: 1 } } }] },
      create: { outer: { inner: { depth: 2 } } },
      update: { outer: { inner: { depth: 3 } } },
      toEntity: undefined,
    },
  ),
  plainWith(
    {
      discovery: {
        onMetadata(meta: any) {
          meta.tableName = 'renamed'
          meta.properties.stock.type = Cents
        },
      },
    },
    { update: { stock: 5 } },
  ),
  shopWith({ timezone: '+05:30', forceUtcTimezone: false }),
  shopWith({ forceUtcTimezone: true }),
  shopWith({ forceUtcTimezone: false }, { name: 'off' }),
  plainWith(
    { timezone: '-03:00', forceUtcTimezone: false },
    {
      name: 'as plain rows',
      ...plain({}, { madeAt: { type: 'Date', columnType: 'timestamp(3)', nullable: true } }),
      seed: {
        Thing: [
          { title: 'a', madeAt: new Date(1e12) },
          { title: 'b', madeAt: new Date(1e11) },
        ],
      },
      create: { title: 'c', madeAt: '2024-03-01T08:30:00.000Z' },
      update: { madeAt: '2024-03-01T08:30:00.000Z' },
      toEntity: SHOP.toEntity,
    },
  ),
  shopWith({ forceUndefined: true }),
  plainWith(
    { forceEntityConstructor: true },
    {
      entities: () => [
        new EntitySchema<any>({
          class: Constructed,
          properties: {
            id: ID,
            title: { type: 'string' },
            heading: { type: 'method', persist: false, getter: true },
          },
        }),
      ],
      seed: { Constructed: [{ title: 'b' }, { title: 'a' }] },
      update: { title: 'e' },
    },
  ),
  plainWith(
    { hydrator: Shouting },
    {
      resources: { things: { attributes: { stock: { filterable: false } } } },
      update: { title: 'e' },
    },
  ),
  shopWith({ autoJoinOneToOneOwner: false }),
  shopWith(
    { loadStrategy: 'select-in', populateWhere: 'infer', dataloader: true },
    { resources: { shelfs: BY_SELECT_IN } },
  ),
  shopWith({ loadStrategy: 'joined' }),
  shopWith({ serialization: { forceObject: true, includePrimaryKeys: false } }),
  shopWith(
    { disableIdentityMap: true },
    {
      async check(t, scene) {
        const { api, sql } = scene
        await api.post('/shelfs/2/relationships/things', { data: [{ type: 'things', id: '1' }] })
        t.strictSame(await sql('select id from thing where shelf_id = 2 order by 1'), [
          { id: 1 },
          { id: 3 },
        ])
        await api.delete('/things/1')
        t.equal(await idsAt(scene, '/things'), '2 3')
      },
    },
  ),
  plainWith({ disableIdentityMap: true }, { name: 'as plain rows' }),
  // MikroORM 7.0 cannot switch the cache off for the finds that the API is compared with.
  ...(MAJOR === 7 && !IS_7_2 ? [] : [60_000, ['one key for all', 60_000]]).map((global) =>
    shopWith(
      { resultCache: { global } },
      {
        name: String(global),
        async check(t, scene) {
          for (const title of ['x', 'b', 'x']) {
            const { document } = await retitle(scene, title)
            t.equal((document.data as any).attributes.title, title)
            t.strictSame(await scene.sql('select title from thing where id = 1'), [{ title }])
          }
        },
      },
    ),
  ),

  shopWith(
    { resultCache: { global: 60_000 }, loadStrategy: 'select-in' },
    {
      name: 'and an eager relation',
      entities() {
        const entities = shop()
        entities[0].meta.properties.shelf.eager = true
        return entities
      },
      resources: {
        shelfs: BY_SELECT_IN,
        things: { meta: ({ record }: any) => ({ room: record.shelf.roomName }) },
      },
      async check(t, { api, sql }) {
        await api.get('/things/1')
        await sql("update shelf set room_name = 'attic'")
        t.strictSame(((await api.get('/things/1')).document.data as any).meta, { room: 'attic' })
      },
    },
  ),
  shopWith(
    { filters: { stocked: { cond: { title: { $ne: 'c' } }, entity: ['Thing'] } } },
    { check: lists('/things', '1 3') },
  ),
  shopWith({ autoJoinRefsForFilters: true }, { entities: inHall, check: lists('/things', '1 2') }),
  shopWith(
    { autoJoinRefsForFilters: false },
    {
      name: 'off',
      entities: inHall,
      // The ORM hands out a reference to a filtered shelf, where the API shows no link to what it hides.
      resources: { things: { relationships: { shownOn: null, shelf: null } } },
      create: undefined,
      check: lists('/things', '1 2 3'),
    },
  ),
  shopWith(
    { filtersOnRelations: false },
    {
      entities: inHall,
      resources: { things: { relationships: { shownOn: null, shelf: null } } },
      create: undefined,
    },
  ),
  plainWith(
    {
      ignoreUndefinedInQuery: true,
      filters: { some: { cond: () => ({ stock: undefined, title: { $ne: 'c' } }) } },
    },
    {
      check: lists('/things', '1 3'),
    },
  ),

  plainWith({
    subscribers: [
      {
        beforeCreate: ({ entity }: any) => void (entity.title += '!'),
        beforeUpdate: ({ entity }: any) => void (entity.title += '?'),
      },
    ],
  }),
  plainWith(
    { subscribers: [{ onLoad: ({ entity }: any) => void (entity.label = `No. ${entity.id}`) }] },
    {
      name: 'onLoad',
      ...plain({}, { label: { type: 'string', persist: false } }),
    },
  ),
  plainWith(
    {
      subscribers: [
        { onLoad: ({ entity }: any) => void (entity.title = entity.title.toUpperCase()) },
      ],
    },
    {
      name: 'onLoad of a stored property',
      resources: { things: { attributes: { title: { filterable: false } } } },
    },
  ),
  shopWith({
    assign: {
      updateNestedEntities: false,
      updateByPrimaryKey: false,
      mergeObjectProperties: true,
      onlyProperties: true,
      ignoreUndefined: true,
    },
  }),
  shopWith({ persistOnCreate: false }),
  ...[true, false].map((early) =>
    plainWith(
      { processOnCreateHooksEarly: early },
      {
        name: String(early),
        ...plain({}, { slug: { type: 'string', onCreate: ({ title }: any) => `${title}-1` } }),
      },
    ),
  ),
  plainWith(
    { initNullableProperties: true },
    { only: 7, ...plain({}, { colour: { type: 'string', nullable: true, default: 'red' } }) },
  ),
  shopWith({ propagationOnPrototype: false }),
  plainWith(
    { validateRequired: false },
    {
      schemaSql: "alter table thing alter title set default 'untitled'",
      create: { stock: 1 },
    },
  ),
  shopWith({ validate: true, strict: true }, { only: 6 }),
  shopWith({ useBatchInserts: false, useBatchUpdates: false, batchSize: 1 }),
  shopWith({ flushMode: 'always' }),
  shopWith({ implicitTransactions: false }),
  shopWith({ disableTransactions: true }),

  plainWith({ entityManager: StampingManager }, { update: undefined }),
  plainWith(
    { entityManager: NarrowingManager },
    { name: 'its own find', warnings: ['orm-option-not-honoured'] },
  ),
  plainWith(
    { entityManager: FilteringManager },
    {
      name: 'its own applyFilters',
      create: { title: 'd', stock: 1 },
      update: { title: 'e' },
      check: lists('/things', '1 3'),
    },
  ),
  plainWith({ driver: StampingDriver }),
  plainWith(
    {
      onQuery: (sql: string) =>
        sql.replaceAll('"thing"', 'annex.thing').replaceAll('"public".', ''),
    },
    {
      schemaSql: 'create schema annex; alter table thing set schema annex',
    },
  ),
  plainWith(
    { optionOfTomorrow: true },
    { covers: [], name: 'an unknown setting', warnings: ['orm-option-unknown'] },
  ),
  plainWith(
    {
      driverOptions:
        MAJOR === 6
          ? { connection: { options: '-c app.tenant=north' } }
          : { options: '-c app.tenant=north' },
    },
    { ...withSession, check: showsTenant },
  ),
  ...(IS_7_2 ? ['transaction', 'connection'] : []).map((sessionContext) =>
    plainWith(
      { sessionContext },
      {
        name: sessionContext,
        only: 7,
        ...withSession,
        em(orm) {
          const em = orm.em.fork({ session: { variables: { 'app.tenant': 'north' } } } as never)
          // On a connection, the ORM takes the session from the request's context.
          if (sessionContext === 'connection') orm.config.set('context', () => em)
          return em
        },
        check: showsTenant,
      },
    ),
  ),
  plainWith({ onCreateConnection: setTenant }, { only: 7, ...withSession, check: showsTenant }),
  ...(IS_7_2
    ? [plainWith({ onReserveConnection: setTenant }, { ...withSession, check: showsTenant })]
    : []),
  shopWith({ pool: { min: 1, max: 1 }, allowGlobalContext: true }),
  ...[true, false].map((preferReadReplicas): OptionCase => ({
    ...withSession,
    covers: ['setting.replicas', 'setting.preferReadReplicas'],
    name: String(preferReadReplicas),
    settings(clientUrl) {
      const session = { options: '-c app.tenant=north' }
      const driverOptions = MAJOR === 6 ? { connection: session } : session
      return { preferReadReplicas, replicas: [{ clientUrl, driverOptions }] }
    },
    check: preferReadReplicas ? showsTenant : undefined,
  })),
  fromContext({ context: () => contexts.getStore() }, (em, next) =>
    contexts.run(stocked(em.fork()), next),
  ),
  fromContext({ contextName: 'shop' }, (em, next) =>
    RequestContext.create(em, () => {
      stocked(RequestContext.getEntityManager('shop') as EntityManager)
      next()
    }),
  ),
] satisfies OptionCase[]
