// What a scope makes of related rows that a filter or the trash hides, and what a formula reads.
import { EntitySchema } from '@mikro-orm/core'
import { defineResource, softDeletable } from 'fastify-jsonapi-softdelete'
import { assertError } from 'fastify-jsonapi-softdelete/testing'
import t from 'tap'
import { serve } from '../support/api.js'
import { createOrm, runSql } from '../support/database.js'

const id = { type: 'integer', primary: true } as const
const flag = { type: 'boolean', default: false } as const
const current = { cond: { expired: false }, default: true }
let strictOn = false

const Address = new EntitySchema<any>({
  name: 'Address',
  embeddable: true,
  properties: { city: { type: 'text', nullable: true } },
})
const Entry = new EntitySchema<any>({
  name: 'Entry',
  embeddable: true,
  properties: {
    note: { type: 'text', nullable: true },
    foundFault: { kind: 'm:1', entity: () => Fault, nullable: true },
  },
})
const Log = new EntitySchema<any>({
  name: 'Log',
  embeddable: true,
  properties: { lastEntry: { kind: 'embedded', entity: () => Entry, object: true } },
})
const Find = new EntitySchema<any>({
  name: 'Find',
  embeddable: true,
  abstract: true,
  discriminatorColumn: 'kind',
  properties: { kind: { type: 'text' } },
})
const [Leak, Lapse] = [
  ['Leak', { fault: { kind: 'm:1', entity: () => Fault, nullable: true } }],
  ['Lapse', { licence: { kind: 'm:1', entity: () => Licence, nullable: true } }],
].map(
  ([name, properties]: any) =>
    new EntitySchema<any>({
      name,
      embeddable: true,
      extends: Find,
      discriminatorValue: name,
      properties,
    }),
)
const Survey = new EntitySchema<any>({
  name: 'Survey',
  properties: {
    id,
    inline: { kind: 'embedded', entity: () => Entry, nullable: true },
    log: { kind: 'embedded', entity: () => Log, object: true, nullable: true },
    list: { kind: 'embedded', entity: () => Entry, array: true, nullable: true },
    own: { kind: 'embedded', entity: () => Entry, object: true, nullable: true },
    find: { kind: 'embedded', entity: () => [Leak, Lapse], object: true, nullable: true } as any,
  },
})
const Ship: EntitySchema<any> = new EntitySchema<any>({
  name: 'Ship',
  properties: {
    id,
    home: { kind: 'embedded', entity: () => Address, nullable: true },
    entry: { kind: 'embedded', entity: () => Entry, object: true, nullable: true },
    log: { kind: 'embedded', entity: () => Log, object: true, nullable: true },
    book: { kind: 'embedded', entity: () => Log, nullable: true },
    faults: { kind: '1:m', entity: () => Fault, mappedBy: 'ship' },
    worst: { kind: 'm:1', entity: () => Fault, nullable: true },
    licence: { kind: '1:1', entity: () => Licence, mappedBy: 'ship' },
  },
})
const Fault: EntitySchema<any> = new EntitySchema<any>({
  name: 'Fault',
  properties: { id, grave: flag, expired: flag, ship: { kind: 'm:1', entity: () => Ship } },
  filters: { current } as any,
})
const Licence: EntitySchema<any> = new EntitySchema<any>({
  name: 'Licence',
  properties: {
    id,
    expired: flag,
    ship: { kind: '1:1', entity: () => Ship, owner: true, inversedBy: 'licence' },
  },
  filters: {
    valid: { cond: () => (strictOn ? { expired: false } : {}), default: true, strict: true },
  } as any,
})
softDeletable(Fault)

/** The majors hand a formula its table in different places. */
const onTable = (write: (table: any) => string) => (first: any, second: any) =>
  write('qualifiedName' in second ? second : first)
const Berth = new EntitySchema<any>({
  name: 'Berth',
  schema: '*',
  properties: {
    id,
    data: { type: 'json' },
    all: {
      type: 'integer',
      formula: onTable((table) => `(select count(*)::int from ${table.qualifiedName})`),
    },
    deep: { type: 'boolean', formula: onTable((table) => `${table}.data \\? 'deep'`) },
  },
})

const orm = await createOrm(t, [
  Address,
  Entry,
  Log,
  Ship,
  Fault,
  Licence,
  Berth,
  Find,
  Leak,
  Lapse,
  Survey,
])
await runSql(
  orm.config.get('clientUrl') as string,
  `insert into ship (id, home_city) values (1, 'Oslo'), (2, null), (3, null), (4, null);
  insert into fault (ship_id, grave, expired, deleted_at) values
    (1, true, false, null), (2, true, true, null), (3, true, false, now());
  update ship set worst_id = 3 where id = 3;
  insert into licence (ship_id, expired) values (1, false), (2, true);
  create table if not exists berth (id int primary key, data jsonb);
  create schema north; create table north.berth (like berth);
  create schema south; create table south.berth (like berth);
  insert into north.berth values (1, '{"deep": 1}'), (2, '{}');
  insert into south.berth values (1, '{}')`,
)

let scope: object = {}
let schema: string | undefined
const { api } = await serve(t, orm, {
  em: () => orm.em.fork({ schema }),
  resources: [
    defineResource({ type: 'ships', entity: Ship, policy: { read: true }, scope: () => scope }),
    defineResource({
      type: 'berths',
      entity: Berth,
      attributes: { all: { filterable: true }, deep: { sortable: true } },
      policy: { read: true },
      scope: () => scope,
    }),
  ],
})

const idsOf = (rows: any): number[] => rows.map((row: any) => Number(row.id)).sort()
const listed = async (path: string) => idsOf((await api.get(path)).document.data)

/** The ships that the scope shows, and those that em.find finds. */
async function both(where: object): Promise<number[][]> {
  scope = where
  const found = await orm.em.fork().find(Ship, structuredClone(where))
  return [await listed('/ships'), idsOf(found)]
}

t.test('these give the rows of em.find', async (t) => {
  const cases: [object, number[]][] = [
    [{ $or: [{ $and: [] }, { id: 1 }] }, [1]],
    [{ $or: [{ id: {} }, { $or: [{}] }, { id: 1 }] }, [1]],
    [{ $not: { $or: [] } }, [1, 2, 3, 4]],
    [{ faults: { $none: { grave: true } } }, [4]],
    [{ faults: { $every: { grave: false } } }, [4]],
    [{ worst: { $in: [3, null] } }, [3]],
    [{ home: null }, [2, 3, 4]],
    [{ $not: { home: null } }, [1]],
  ]
  for (const [where, ids] of cases)
    t.strictSame(await both(where), [ids, ids], JSON.stringify(where))
})

t.test('a relation in a JSON embeddable is followed, but not to a hidden row', async (t) => {
  const em = orm.em.fork()
  for (const ship of await em.find(Ship, { id: [1, 2, 3] }, { filters: false })) {
    const entry = () => ({ note: 'seen', foundFault: em.getReference(Fault, ship.id) })
    em.assign(ship, { entry: entry(), log: { lastEntry: entry() }, book: { lastEntry: entry() } })
  }
  await em.flush()
  const places = [
    (entry: object) => ({ entry }),
    (lastEntry: object) => ({ log: { lastEntry } }),
    (lastEntry: object) => ({ book: { lastEntry } }),
  ]
  const cases: [object, number[]][] = [
    [{ foundFault: { grave: true } }, [1]],
    [{ foundFault: { ship: { id: 1 }, grave: true } }, [1]],
    [{ foundFault: { grave: null } }, [4]],
    [{ foundFault: { $in: [2, 3] } }, [2, 3]],
    [{ foundFault: null }, [4]],
  ]
  for (const place of places) {
    for (const [where, ids] of cases) {
      scope = place(where)
      t.strictSame(await listed('/ships'), ids, JSON.stringify(scope))
    }
  }
  t.strictSame(await both({ entry: { foundFault: { grave: true }, note: 'seen' } }), [[1], [1]])
  t.strictSame(await both({ entry: { foundFault: { grave: true }, note: 'missed' } }), [[], []])
})

t.test('a scope through a list of embeddables is refused, with a remedy that works', async (t) => {
  const { api, logs } = await serve(t, orm, {
    resources: [
      defineResource({
        type: 'surveys',
        entity: Survey,
        policy: { read: true },
        scope: () => scope,
      }),
    ],
  })
  const sql = (statement: string) => orm.em.getConnection().execute(statement)
  await sql(`insert into survey (id, list) values (91, '[{}, {"found_fault_id": 1}]'), (92, '[]')`)
  t.teardown(() => sql('delete from survey'))
  for (const foundFault of [{ grave: true }, { $or: [{ ship: { id: 1 } }] }]) {
    scope = { list: { foundFault } }
    assertError(t, await api.get('/surveys'), { status: 500 })
    t.equal(
      logs.findLast(({ err }) => err)?.err.message,
      'A condition on Survey follows "list.foundFault", a relation in a list of embeddables, which MikroORM cannot join. Look for its stored key, as in { list: { $contains: [{ found_fault_id: id }] } }, or make the items an entity.',
    )
  }
  scope = { list: { $contains: [{ found_fault_id: 1 }] } }
  t.strictSame(idsOf((await api.get('/surveys')).document.data), [91])
})

t.test('a hidden target in an embedded attribute answers as a missing one', async (t) => {
  const writable = { writable: true }
  const set = (survey, own, { em }) => void em.assign(survey, { own })
  const { api } = await serve(t, orm, {
    resources: [
      defineResource({
        type: 'surveys',
        entity: Survey,
        attributes: {
          inline: writable,
          log: writable,
          list: writable,
          find: writable,
          own: { ...writable, set },
        },
        policy: { read: true, create: true, update: true },
      }),
      defineResource({
        type: 'faults',
        entity: Fault,
        policy: { read: true },
        scope: () => ({ grave: true }),
      }),
    ],
  })
  const sql = (statement: string) => orm.em.getConnection().execute(statement)
  await sql('insert into fault (id, ship_id, grave) values (4, 1, false), (5, 1, true)')
  t.teardown(() => sql('delete from survey; delete from fault where id > 3'))
  const places: Record<string, (foundFault: unknown, note?: string) => object> = {
    'inline/foundFault': (foundFault, note) => ({ inline: { foundFault, note } }),
    'log/lastEntry/foundFault': (foundFault, note) => ({
      log: { lastEntry: { foundFault, note } },
    }),
    'list/1/foundFault': (foundFault, note) => ({
      list: [{ foundFault: 1 }, { foundFault, note }],
    }),
    own: (foundFault, note) => ({ own: { foundFault, note } }),
    'find/fault': (fault) => ({ find: { kind: 'Leak', fault } }),
  }
  for (const [path, place] of Object.entries(places)) {
    await sql('update fault set deleted_at = null where id = 5')
    const created = await api.create('surveys', { attributes: { ...place(5) } })
    t.equal(created.statusCode, 201, path)
    const edit = (attributes) =>
      api.update('surveys', (created.document.data as any).id, { attributes })
    // Filtered by the ORM, trashed, out of scope, and missing.
    for (const fault of [2, 3, 4, 9]) {
      const attributes = { ...place(fault) }
      for (const response of [await api.create('surveys', { attributes }), await edit(attributes)])
        t.match(response.document.errors, {
          length: 1,
          0: {
            status: '404',
            detail: `There is no faults resource with the id "${fault}".`,
            source: { pointer: `/data/attributes/${path}` },
          },
        })
    }
    await sql('update fault set deleted_at = now() where id = 5')
    t.equal((await edit(place(null, 'Edited'))).statusCode, 200, 'a target that is held may stay')
    assertError(t, await edit(place(5)), { status: 404 })
  }
  const withFault = { find: { kind: 'Leak', fault: { id: 1, grave: false } } }
  assertError(t, await api.create('surveys', { attributes: withFault }), { status: 404 })
  t.strictSame(await sql('select count(*)::int from survey'), [{ count: 5 }])
})

t.test('a strict filter holds on the inverse side of a one-to-one', async (t) => {
  strictOn = true
  t.teardown(() => void (strictOn = false))
  t.strictSame(await both({}), [[1], [1]])
})

t.test('a hidden row neither matches nor counts as missing', async (t) => {
  t.strictSame(await both({ faults: { $some: { grave: true } } }), [[1], [1, 2, 3]])
  t.strictSame(await both({ faults: { grave: null } }), [[4], [2, 3, 4]])
})

t.test('an undefined that the ORM ignores opens no rows', async (t) => {
  orm.config.set('ignoreUndefinedInQuery', true)
  t.teardown(() => orm.config.set('ignoreUndefinedInQuery', false))
  t.strictSame(await both({ $or: [{ licence: undefined }, { id: 1 }] }), [[1], [1]])
})

t.test("a formula reads the tenant's schema, and may hold a question mark", async (t) => {
  const values = async () =>
    ((await api.get('/berths?sort=deep')).document.data as any[]).map((each) => each.attributes)
  ;[scope, schema] = [{}, 'north']
  t.strictSame(await values(), [
    { all: 2, deep: false },
    { all: 2, deep: true },
  ])
  t.strictSame(await listed('/berths?filter[all]=2'), [1, 2])
  schema = 'south'
  t.strictSame(await values(), [{ all: 1, deep: false }])
  t.strictSame(await listed('/berths?filter[all]=2'), [])
  scope = { all: 1, deep: false }
  t.strictSame(await listed('/berths'), [1])
})
