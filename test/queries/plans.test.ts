// Plans are shared between callers, and a document's linkage has one budget.
import { EntitySchema, RequestContext } from '@mikro-orm/core'
import { defineResource } from 'fastify-jsonapi-softdelete'
import { assertError, type TestClient } from 'fastify-jsonapi-softdelete/testing'
import t from 'tap'
import { registrationOf } from '../../lib/http/decorator.js'
import { MAX_SELECTIONS, selectionsOf } from '../../lib/read/parse/known-selections.js'
import { MAX_PLANS, plansOf } from '../../lib/read/plan/plan.js'
import { serve, type ServeOptions } from '../support/api.js'
import { createOrm, runSql } from '../support/database.js'
import { idsOf, read } from './answers.js'

const id = { type: 'integer', primary: true } as const
const Sailor = new EntitySchema<any>({
  name: 'Sailor',
  properties: { id, port: { type: 'text' }, wage: { type: 'integer' } },
})
const Crate: EntitySchema = new EntitySchema<any>({
  name: 'Crate',
  properties: { id, ship: { kind: 'm:1', entity: () => Ship, nullable: true, index: true } },
})
const Ship: EntitySchema = new EntitySchema<any>({
  name: 'Ship',
  properties: {
    id,
    name: { type: 'text' },
    port: { type: 'text' },
    crew: { kind: 'm:n', entity: () => Sailor },
    crates: { kind: '1:m', entity: () => Crate, mappedBy: 'ship' },
  },
})

const statements: { query: string; results?: number }[] = []
const orm = await createOrm(t, [Sailor, Crate, Ship])
orm.config.getLogger().logQuery = (context) => void statements.push(context)
orm.config.getLogger().setDebugMode(['query'])
const run = (sql: string) => runSql(orm.config.get('clientUrl') as string, sql)

const PORTS = ['secret-oslo', 'secret-rome', 'secret-riga']
const SCHEMAS = ['north', 'south']
const portOf = (number: number): string => PORTS[number % 3]!
const range = (count: number, first = 1): number[] =>
  Array.from({ length: count }, (_, index) => first + index)

for (const schema of SCHEMAS)
  await run(`
    create schema ${schema};
    ${['sailor', 'ship', 'crate', 'ship_crew'].map((table) => `create table ${schema}.${table} (like ${table});`).join('')}
    insert into ${schema}.sailor select n, (array['${PORTS.join("','")}'])[n % 3 + 1], n from generate_series(1, 6) n;
    insert into ${schema}.ship select id, '${schema} ' || id, port from ${schema}.sailor;
    insert into ${schema}.ship_crew select ship.id, sailor.id from ${schema}.ship, ${schema}.sailor`)

/** Scopes of different shapes, each with the ids that it lets through for a port. */
const SCOPES: Record<string, [(port: string) => any, (id: number, port: string) => boolean]> = {
  own: [(port) => ({ port }), (id, port) => portOf(id) === port],
  others: [(port) => ({ port: { $ne: port } }), (id, port) => portOf(id) !== port],
  listed: [
    (port) => ({ port: [port, PORTS[0]] }),
    (id, port) => portOf(id) === port || id % 3 === 0,
  ],
  // The ORM writes this one, with its value in the text.
  pattern: [(port) => ({ port: new RegExp(`^${port}`) }), (id, port) => portOf(id) === port],
  all: [() => true, () => true],
  none: [() => false, () => false],
}

let scopeCalls = 0
function scope({ request: { headers } }: any): any {
  scopeCalls++
  const where = SCOPES[headers.scope ?? 'all']![0](headers.port)
  // Callers overtake each other between the stages.
  return new Promise((resolve) => setImmediate(resolve, where))
}

function open(owner: typeof t, options: Partial<ServeOptions> = {}, writable = true) {
  const policy = { read: true, update: true }
  return serve(owner, orm, {
    em: ({ headers }) => orm.em.fork({ schema: headers.schema as string | undefined }),
    resources: [
      defineResource<any, any>({
        type: 'sailors',
        entity: Sailor,
        attributes: { wage: { visible: ({ request }) => request.headers.purser === 'true' } },
        scope,
        policy,
      }),
      defineResource<any, any, any>({
        type: 'crates',
        entity: Crate,
        relationships: { ship: { type: 'ships', includable: true } },
        policy,
      }),
      defineResource<any, any, any>({
        type: 'ships',
        entity: Ship,
        attributes: { name: { writable: true, sortable: true } },
        relationships: {
          crew: { type: 'sailors', includable: true, countable: true, linkage: true, writable },
          crates: { type: 'crates', includable: true, linkage: true, writable },
        },
        scope,
        policy,
      }),
    ],
    ...options,
  })
}

const CALLERS = SCHEMAS.flatMap((schema) =>
  Object.keys(SCOPES).flatMap((scope) =>
    PORTS.map((port, index) => ({ schema, scope, port, purser: String(index === 1) })),
  ),
)

/** What the caller gets of ships with their crews, beside what they should get. */
async function compare(api: TestClient, headers: (typeof CALLERS)[number], more = '') {
  const path = `/ships?include=crew&withCount=crew${more}`
  const { data, included, meta } = (await api.request('GET', path, { headers })).document as any
  const ids = range(6).filter((each) => SCOPES[headers.scope]![1](each, headers.port))
  const crew = ids.join(' ')
  return {
    got: [
      data.map(({ attributes, relationships: { crew } }) => [
        attributes.name,
        idsOf(crew.data),
        crew.meta.count,
      ]),
      included.map(({ id, attributes }) => [Number(id), attributes?.wage]),
      meta.total,
    ],
    wanted: [
      ids.map((each) => [`${headers.schema} ${each}`, crew, ids.length]),
      ids.map((each) => [each, headers.purser === 'true' ? each : undefined]),
      ids.length,
    ],
  }
}

async function assertEachSeesTheirOwn(test: typeof t, pending: ReturnType<typeof compare>[]) {
  const results = await Promise.all(pending)
  test.strictSame(
    results.map(({ got }) => got),
    results.map(({ wanted }) => wanted),
  )
}

/** The cache's keys and statements. */
function cachedText(app: any): string {
  const plans = plansOf(registrationOf(app, 'the test').api)
  return JSON.stringify([...plans.keys()].map((key) => [key, (plans.get(key) as any).statement]))
}

t.test('concurrent callers share plans, and nothing else', async (t) => {
  const { app, api } = await open(t)
  // The second round finds every plan in the cache, and the fourth every statement prepared.
  for (let round = 0; round < 4; round++)
    await assertEachSeesTheirOwn(
      t,
      CALLERS.map((caller) => compare(api, caller)),
    )
  const { size } = plansOf(registrationOf(app, 'the test').api)
  t.equal(size, 2 * 5 * 2, 'one plan for each schema, shape of scope and set of fields')
  t.match(cachedText(app), /north.*ship/)
  t.notMatch(cachedText(app), /secret/, 'no value of a caller is in the cache')
})

t.test('a read asks each scope once, and takes one statement', async (t) => {
  const { api } = await open(t)
  scopeCalls = statements.length = 0
  const path = '/ships?include=crew,crates.ship.crew&withCount=crew&sort=name'
  t.equal((await api.request('GET', path, { headers: { schema: 'north' } })).statusCode, 200)
  t.strictSame([scopeCalls, statements.length], [2, 1])
})

t.test('more shapes than the cache holds', async (t) => {
  const { app, api } = await open(t)
  // 20 shapes of caller, with 27 ways to ask for the same.
  const callers = CALLERS.filter(({ scope, port }) => scope !== 'pattern' && port !== PORTS[2])
  const fieldsets = ['name,crew', 'crew,name', 'name,crew,crates'].flatMap((ships) =>
    ['wage', 'wage,id', 'id,wage'].flatMap((sailors) =>
      ['', 'id', 'ship'].map(
        (crates) => `&fields[ships]=${ships}&fields[sailors]=${sailors}&fields[crates]=${crates}`,
      ),
    ),
  )
  for (const more of [...fieldsets, fieldsets[0]])
    await assertEachSeesTheirOwn(
      t,
      callers.map((caller) => compare(api, caller, more)),
    )
  t.equal(plansOf(registrationOf(app, 'the test').api).size, MAX_PLANS)
})

t.test('what one caller may include is not kept for the next', async (t) => {
  const includable = ({ request }) => request.headers.purser === 'true'
  const { app, api } = await open(t, {
    resources: [
      defineResource({ type: 'sailors', entity: Sailor, policy: { read: true } }),
      defineResource<any, any, any>({
        type: 'ships',
        entity: Ship,
        attributes: { name: {} },
        relationships: { crew: { type: 'sailors', includable } },
        include: { default: ['crew'] },
        policy: { read: true },
      }),
    ],
  })
  async function ask(query: string, purser: boolean) {
    const headers = { schema: 'north', purser: String(purser) }
    const { statusCode, document } = await api.request('GET', `/ships/1${query}`, { headers })
    return [statusCode, document.included?.length]
  }
  for (const purser of [true, false, true]) {
    t.strictSame(await ask('?include=crew', purser), purser ? [200, 6] : [400, undefined])
    t.strictSame(await ask('', purser), [200, purser ? 6 : undefined], 'by default')
  }

  for (const count of range(MAX_SELECTIONS + 5))
    await ask(`?include=&fields[ships]=name${',id'.repeat(count)}`, false)
  const { registry } = registrationOf(app, 'the test').api
  t.equal(selectionsOf(registry.get('ships')).size, MAX_SELECTIONS)
})

const sharedName = async () => (await run('select name from ship where id = 1'))[0]?.name

t.test("a request's EntityManager is its own, however late it is forked", async (t) => {
  const logger = orm.config.getLogger()
  logger.setDebugMode(false)
  t.teardown(() => logger.setDebugMode(['query']))
  const seen: unknown[][] = []
  const { api } = await serve(t, orm, {
    host: (app) =>
      app.addHook('onRequest', ({ headers }, _reply, done) => {
        const em = orm.em.fork({ schema: headers.ambient as string | undefined })
        RequestContext.create(em, done)
      }),
    hooks: {
      request(context) {
        const { schema } = context.request.headers
        if (!schema) return
        seen.push([context.em, { ...context }.em])
        if (schema === 'north') context.em.schema = schema
        else context.em = Object.assign(context.em, { schema })
      },
    },
    resources: [
      defineResource<any, any>({
        type: 'ships',
        entity: Ship,
        attributes: { name: {} },
        policy: { read: true },
      }),
    ],
  })
  async function nameFor(headers: Record<string, string>) {
    const { document } = await api.request('GET', '/ships/1', { headers })
    return (document.data as any)?.attributes.name
  }
  const callers = [{ schema: 'north' }, {}, { ambient: 'south' }, { schema: 'south' }, {}]
  for (let round = 0; round < 4; round++)
    t.strictSame(await Promise.all(callers.map((headers) => nameFor(headers as any))), [
      'north 1',
      await sharedName(),
      'south 1',
      'south 1',
      await sharedName(),
    ])
  t.equal(new Set(seen.flat()).size, seen.length, 'one for each request, which a spread copies')
})

// Ships 1 to 10 have 60 crates each, ship 11 has 2 and ship 12 none. Ships 1 to 12 all have sailors 1 and 2.
await run(`
  insert into sailor select n, 'x', n from generate_series(1, 150) n;
  insert into ship select n, 'Ship', 'x' from generate_series(1, 12) n;
  insert into crate select n, case when n <= 600 then 1 + (n - 1) / 60 else 11 end from generate_series(1, 602) n;
  insert into ship_crew select id, n from ship, generate_series(1, 2) n`)
const cratesOf = (ship: number): string =>
  (ship <= 10 ? range(60, ship * 60 - 59) : ship === 11 ? [601, 602] : []).join(' ')
/** Lists of two are short. */
const limits = { linkage: 200, resources: 200 }

function sizesOf(test: typeof t, ships: any[]): (number | undefined)[] {
  const objects = ships.map(({ id, relationships: { crates } }) => ({ id, ...crates }))
  const faulty = objects.filter(
    ({ id, data, links }) => !links || (data && idsOf(data) !== cratesOf(Number(id))),
  )
  test.strictSame(faulty, [], 'each has its links, and all its members or none')
  return objects.map(({ data }) => data?.length)
}

t.test('linkage that no include asks for shares one budget', async (t) => {
  const { api } = await open(t, { limits })
  statements.length = 0
  const { data } = await read(api, '/ships')
  t.strictSame(sizesOf(t, data), [60, 60, ...Array(8).fill(undefined), 2, 0])
  t.ok(
    data.every(({ relationships }) => relationships.crew.data.length === 2),
    'short lists stay',
  )
  t.strictSame(
    statements.map(({ results }) => results),
    [13, 3],
    'the database stops at the budget',
  )
  t.equal((await read(api, '/ships/10')).data.relationships.crates.data.length, 60)

  const { included } = await read(
    api,
    '/crates?page[size]=100&filter[id]=1,61,121,181,241&include=ship',
  )
  t.strictSame(sizesOf(t, included), [60, 60, 60, undefined, undefined], 'included resources too')
})

t.test('the results of a batch share it too', async (t) => {
  const { api } = await open(t, { limits, atomic: true })
  const operations = range(5).map((id) => ({ op: 'update', data: { type: 'ships', id: `${id}` } }))
  const results = (await api.atomic(operations)).document['atomic:results'] as any[]
  t.strictSame(
    sizesOf(
      t,
      results.map(({ data }) => data),
    ),
    [60, 60, 60, undefined, undefined],
  )
})

t.test('an include gets all its linkage, outside the budget', async (t) => {
  const { api } = await open(t, { limits: { linkage: 100, resources: 700 } })
  const { data, included } = await read(api, '/ships?include=crates')
  t.strictSame(sizesOf(t, data), [...Array(10).fill(60), 2, 0])
  t.equal(included.length, 602)

  const tight = await open(t, { limits })
  statements.length = 0
  assertError(t, await tight.api.get('/ships?include=crates'), {
    status: 400,
    code: 'limit-exceeded',
  })
  t.equal(statements.length, 2, 'one that is too large is refused before all its ids are read')
})

t.test('members that many parents share are read in rounds', async (t) => {
  await run('insert into ship_crew select id, n from ship, generate_series(3, 150) n')
  t.teardown(() => run('delete from ship_crew where sailor_id > 2'))
  const { api } = await open(t, { limits })
  const { data, included } = await read(api, '/ships?include=crew')
  t.strictSame(
    data.map(({ relationships }) => idsOf(relationships.crew.data)),
    Array(12).fill(range(150).join(' ')),
  )
  t.equal(included.length, 150)
})

t.test('short lists cannot swell a document without end', async (t) => {
  await run(`
    insert into ship select n, 'Boat', 'x' from generate_series(100, 130) n;
    insert into ship_crew select id, 1 from ship where id >= 100`)
  t.teardown(() => run('delete from ship where id >= 100'))
  const { api } = await open(t, { limits: { linkage: 3 } })
  const refused = await api.get('/ships?page[size]=50')
  assertError(t, refused, { status: 400, code: 'limit-exceeded' })
  await read(api, '/ships?page[size]=50&fields[ships]=name')
  const readOnly = await open(t, { limits: { linkage: 3 } }, false)
  const { data } = await read(readOnly.api, '/ships?page[size]=50')
  t.equal(data.flatMap(({ relationships }) => relationships.crew.data ?? []).length, 3)
})

t.test('a client that saves a resource back loses nothing', async (t) => {
  const { api } = await open(t, { limits })
  const stored = async (ship: number) =>
    idsOf((await read(api, `/ships/${ship}/relationships/crates`)).data)
  const patch = (path: string, data: unknown) => api.request('PATCH', path, { body: { data } })
  const ship = (await read(api, '/ships')).data[9]
  t.equal((await patch('/ships/10', { ...ship, attributes: { name: 'Renamed' } })).statusCode, 200)
  t.equal(await stored(10), cratesOf(10), 'as it came')

  const emptied = { ...ship.relationships, crates: { data: [] } }
  assertError(t, await patch('/ships/10', { ...ship, relationships: emptied }), {
    status: 400,
    code: 'limit-exceeded',
    pointer: '/data/relationships/crates',
  })
  t.equal(await stored(10), cratesOf(10), 'with an empty list for the links')

  await patch('/ships/11', { type: 'ships', id: '11', relationships: emptied })
  t.equal(await stored(11), '', 'a short list, which no document withholds, can be emptied so')
  await patch('/ships/10/relationships/crates', [])
  t.equal(await stored(10), '', 'and any list at its own URL')
})
