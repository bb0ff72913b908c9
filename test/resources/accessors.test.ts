// Relationships with a get, set or save, and values whose inner keys are converted.
import { EntitySchema } from '@mikro-orm/core'
import { Type } from '@sinclair/typebox'
import fc from 'fast-check'
import Fastify from 'fastify'
import jsonapi, {
  defineResource,
  defineStoreResource,
  JsonApiError,
  softDeletable,
} from 'fastify-jsonapi-softdelete'
import jsonapiOpenApi from 'fastify-jsonapi-softdelete/openapi'
import { assertError } from 'fastify-jsonapi-softdelete/testing'
import t from 'tap'
import { Described } from '../openapi/checks.js'
import { serve } from '../support/api.js'
import { createDatabase, createOrm, runSql } from '../support/database.js'
import { column, dataOf, faultsOf, identifiers, KEY, OPEN } from './support.js'

const Birder = new EntitySchema<any>({
  name: 'Birder',
  properties: { id: KEY, name: { type: 'text' }, shy: { type: 'boolean', default: false } },
})
const Spot = new EntitySchema<any>({
  name: 'Spot',
  embeddable: true,
  properties: {
    gridSquare: { type: 'text' },
    gateCode: { type: 'text', nullable: true, serializer: () => '***' },
  },
})
const Hide: EntitySchema = new EntitySchema<any>({
  name: 'Hide',
  properties: {
    id: KEY,
    note: { type: 'text', nullable: true },
    gear: { type: 'json', nullable: true },
    extra: { type: 'json', nullable: true },
    spot: { kind: 'embedded', entity: () => Spot, object: true, nullable: true },
    warden: { kind: 'm:1', entity: () => Birder, nullable: true },
    guides: { kind: 'm:n', entity: () => Birder },
  },
})
softDeletable(Birder)

const url = await createDatabase(t)
const orm = await createOrm(t, [Birder, Spot, Hide], { clientUrl: url })

let watchers: Record<string, unknown[]>
let batches: unknown[][]
let written: unknown[]
// Birder 3 is trashed, and birder 4 out of scope.
t.beforeEach(async () => {
  watchers = { 1: [2, 3, 1, 4, 99, 'x', 2], 2: [], north: [4, 5] }
  batches = []
  written = []
  await runSql(
    url,
    `truncate birder, hide restart identity cascade;
    insert into birder (name, shy, deleted_at) values
      ('Ada', false, null), ('Bo', false, null), ('Cy', false, now()), ('Di', true, null), ('Ed', false, null);
    insert into hide (gear, spot) values ('{"lensSize":80}', '{"grid_square":"TQ38","gate_code":"1234"}'), (null, null);
    insert into hide_guides values (1, 1), (1, 4)`,
  )
})

const idsIn = (list: any) => list.map(({ id }) => id)
const birders = defineResource<any>({
  type: 'birders',
  entity: Birder,
  attributes: { name: { sortable: true, filterable: true } },
  scope: () => ({ shy: false }),
  policy: { read: true, viewTrash: true },
})
const watching = {
  type: 'birders',
  many: true,
  writable: true,
  includable: true,
  countable: true,
  get(records) {
    batches.push(idsIn(records))
    return records.map(({ id }) => watchers[id])
  },
  save({ id }, value, { added, removed }) {
    watchers[id] = idsIn(value)
    written.push([idsIn(added), idsIn(removed)])
  },
}
const reserves = defineStoreResource<any>({
  type: 'reserves',
  store: { find: (ids) => ids.filter((id) => id === 'north').map((id) => ({ id })) },
  relationships: { watchers: watching },
  policy: OPEN,
} as any)
const hides = (relationships: object, attributes: object = { note: {} }) =>
  defineResource<any>({
    type: 'hides',
    entity: Hide,
    attributes,
    relationships,
    policy: OPEN,
  } as any)
const serveHides = (t, relationships: object, options = {}) =>
  serve(t, orm, { resources: [birders, reserves, hides(relationships)], ...options })
const patch = (api, fields: object, id = '1') =>
  api.patch(`/hides/${id}`, { data: { type: 'hides', id, ...fields } })
const people = (...ids: number[]) => ({ data: identifiers('birders', ...ids) })

t.test('what a get gives is read under the visibility rule', async (t) => {
  const { api } = await serveHides(t, { watchers: watching })
  const list = await api.get('/hides?include=watchers&withCount=watchers&withTrashedCount=watchers')
  const { data, meta } = dataOf(list)[0].relationships.watchers
  t.strictSame(idsIn(data), ['2', '1'])
  t.strictSame(meta, { count: 2, trashedCount: 1 })
  t.strictSame(idsIn(list.document.included), ['2', '1'])
  t.strictSame(batches, [[1, 2]], 'one call for the page')

  const ids = async (path: string) => idsIn(dataOf(await api.get(path)))
  t.strictSame(await ids('/hides/1/watchers'), ['2', '1'])
  t.strictSame(await ids('/hides/1/relationships/watchers'), ['2', '1'])
  t.strictSame(await ids('/hides/1/watchers?sort=name&page[size]=1'), ['1'])
  t.strictSame(await ids('/hides/1/watchers?filter[name]=Di'), [])
  t.strictSame(await ids('/hides/1/watchers?filter[only-trashed]=true'), ['3'])
  t.strictSame(await ids('/reserves/north/watchers'), ['5'])

  batches = []
  const part = await api.get('/hides?include=watchers&page[watchers][size]=1')
  t.strictSame(idsIn(part.document.included), ['2'])
  t.strictSame(batches, [[1, 2]])
  batches = []
  await api.get('/hides?fields[hides]=note')
  t.strictSame(batches, [], 'no call where it is not asked for')
})

t.test('a get may give one target, or several types', async (t) => {
  let latest = 1
  const mixed = [
    { type: 'birders', id: 2 },
    { type: 'reserves', id: 'north' },
    { type: 'birders', id: 4 },
    { type: 'birders', id: 1 },
  ]
  const { api, logs } = await serveHides(t, {
    latest: { type: 'birders', includable: true, get: (all) => all.map(() => ({ id: latest })) },
    news: { type: ['birders', 'reserves'], many: true, get: (all) => all.map(() => mixed) },
    broken: { type: 'birders', many: true, get: () => [] },
  })
  const first = await api.get('/hides/1?include=latest')
  t.strictSame(idsIn(first.document.included), ['1'])
  t.strictSame(idsIn(dataOf(await api.get('/hides/1/news'))), ['2', 'north', '1'])

  latest = 4
  t.equal(dataOf(await api.get('/hides/1')).relationships.latest.data, null)
  t.equal(dataOf(await api.get('/hides/1/latest')), null)
  const edit = await api.request('PATCH', '/hides/1', {
    body: { data: { type: 'hides', id: '1' } },
    headers: { 'if-match': String(first.headers.etag) },
  })
  t.equal(edit.statusCode, 200, 'what no write can overwrite is no part of the version')
  const moved = await patch(api, { relationships: { latest: { data: people(2).data[0] } } })
  assertError(t, moved, { status: 403, code: 'read-only' })

  assertError(t, await api.get('/hides/1/broken'), { status: 500 })
  t.match(JSON.stringify(logs), 'one entry for each record')
})

t.test('a save keeps the members that the caller cannot see', async (t) => {
  const { api } = await serveHides(t, { watchers: watching })
  const path = '/hides/1/relationships/watchers'
  await patch(api, { relationships: { watchers: people(2, 1) } })
  t.strictSame(written, [], 'an echo is no change')

  t.equal((await api.patch(path, people(1, 2))).statusCode, 204)
  t.strictSame(watchers[1], ['1', '3', '2', '4', '99'])
  await api.post(path, people(5, 1))
  await api.delete(path, people(2, 3, 4))
  t.strictSame(watchers[1], ['1', '3', '4', '99', '5'])
  assertError(t, await api.post(path, people(4)), { status: 404 })
  await api.patch(path, people())
  t.strictSame(watchers[1], ['3', '4', '99'])
  t.strictSame(written, [
    [[], []],
    [['5'], []],
    [[], ['2']],
    [[], ['1', '5']],
  ])

  const created = await api.post('/hides', {
    data: { type: 'hides', relationships: { watchers: people(5) } },
  })
  t.strictSame(dataOf(created).relationships.watchers.data, people(5).data)
  t.equal((await api.patch('/reserves/north/relationships/watchers', people(1))).statusCode, 204)
  t.strictSame(watchers.north, ['4', '1'])
})

t.test('the limits hold for what a get gives', async (t) => {
  watchers[1] = [1, 2, 3, 4, 5]
  const { api } = await serveHides(t, { watchers: watching }, { limits: { resources: 2 } })
  const { data, meta } = dataOf(await api.get('/hides/1?withCount=watchers')).relationships.watchers
  t.strictSame([data, meta], [undefined, { count: 3 }])
  assertError(t, await api.get('/hides/1?include=watchers'), { status: 400 })
  const path = '/hides/1/relationships/watchers'
  assertError(t, await api.patch(path, people(1)), { status: 400, code: 'limit-exceeded' })
  await api.delete(path, people(5))
  t.strictSame(watchers[1], ['1', '2', '3', '4'])
})

t.test('set and save take the place of the plain write to a relation', async (t) => {
  const { api } = await serveHides(t, {
    warden: {
      type: 'birders',
      writable: true,
      set: (hide, warden) => (hide.note = `asked ${warden.id}`),
    },
    guides: {
      type: 'birders',
      writable: true,
      save(_hide, value, { added }) {
        if (added[0]?.id !== '5') return written.push(idsIn(value))
        throw new JsonApiError({ status: 422 }, { status: 409, meta: { busy: true } })
      },
    },
  })
  const warden = { data: people(2).data[0] }
  await patch(api, { relationships: { warden, guides: people(2) } })
  t.strictSame(written, [['4', '2']])
  await api.post('/hides', { data: { type: 'hides', relationships: { warden } } })
  await patch(api, { relationships: { warden, guides: people(5) } }, '2')
  t.strictSame(await column(orm, 'select note from hide order by id'), ['asked 2', null, 'asked 2'])
  t.strictSame(await column(orm, 'select warden_id from hide'), [null, null, null])
  t.strictSame(await column(orm, 'select birder_id from hide_guides order by 1'), [1, 4])

  const refused = await api.post('/hides/1/relationships/guides', people(5))
  t.strictSame([refused.statusCode, refused.document.meta], [409, { busy: true }])
})

t.test('start-up refuses what cannot work', async (t) => {
  const get = () => []
  const named = Type.Object({ aB: Type.String(), a_b: Type.String() })
  const cases: [object, object, RegExp][] = [
    [{ x: { type: 'birders', get, filterable: true } }, {}, /Remove filterable/],
    [{ x: { type: 'birders', get, sortable: true } }, {}, /Remove sortable/],
    [{ x: { type: 'birders', get, writable: true } }, {}, /Give it a set or a save/],
    [{ x: { type: 'birders', get, property: 'warden' } }, {}, /Remove property/],
    [{ x: { type: 'birders', get, save: get } }, {}, /Add writable/],
    [{}, { note: { convertKeys: true } }, /only a JSON or embedded value/],
    [{}, { gear: { convertKeys: 'upper' } }, /convertKeys must be/],
    [{}, { gear: { convertKeys: true, schema: named } }, /would both be "a-b"/],
  ]
  for (const [relationships, attributes, message] of cases) {
    const resources = [birders, hides(relationships, attributes)]
    await t.rejects(serve(t, orm, { resources, memberCase: 'dash' }), message)
  }
})

const converting = hides(
  {},
  {
    gear: {
      writable: true,
      convertKeys: true,
      filterable: { lensSize: Type.Integer() },
      schema: Type.Object({
        lensSize: Type.Integer(),
        spareParts: Type.Optional(Type.Array(Type.Object({ partURL: Type.String() }))),
      }),
    },
    extra: { writable: true, convertKeys: true },
    spot: { writable: true, convertKeys: true },
    plain: { get: ({ gear }) => gear },
  },
)

t.test('inner keys are converted both ways', async (t) => {
  const options = { resources: [converting], memberCase: 'dash' } as const
  const { api } = await serve(t, orm, options)
  const shown = await api.get('/hides/1')
  t.strictSame(dataOf(shown).attributes, {
    gear: { 'lens-size': 80 },
    extra: null,
    spot: { 'grid-square': 'TQ38', 'gate-code': '***' },
    plain: { lensSize: 80 },
  })
  t.strictSame(idsIn(dataOf(await api.get('/hides?filter[gear.lens-size]=80'))), ['1'])

  const attributes = {
    gear: { 'lens-size': 60, 'spare-parts': [{ 'part-url': 'a', 'in-stock': true }], 'en-GB': 1 },
    spot: { 'grid-square': 'SU11', 'gate-code': '***' },
  }
  t.hasStrict(dataOf(await patch(api, { attributes })).attributes, attributes)
  t.strictSame(await column(orm, 'select gear from hide where id = 1'), [
    { lensSize: 60, spareParts: [{ partURL: 'a', inStock: true }], 'en-GB': 1 },
  ])
  t.strictSame(await column(orm, 'select spot from hide where id = 1'), [
    { grid_square: 'SU11', gate_code: '1234' },
  ])

  const wrong = {
    gear: { 'lens-size': 'big', 'spare-parts': [{}] },
    spot: { 'grid-square': 'a', nearRoad: 1, 'far-road': 2 },
  }
  t.strictSame(faultsOf(await patch(api, { attributes: wrong })), {
    '/data/attributes/gear/lens-size': 'gear.lens-size must be a whole number.',
    '/data/attributes/gear/spare-parts/0/part-url': 'gear.spare-parts[0].part-url is required.',
    '/data/attributes/spot/nearRoad': 'spot.nearRoad is not allowed.',
    '/data/attributes/spot/far-road': 'spot.far-road is not allowed.',
  })

  const app = Fastify()
  t.teardown(() => app.close())
  await app.register(jsonapi, { orm, prefix: '/api', ...options })
  await app.register(jsonapiOpenApi)
  const described = new Described((await app.inject('/api/openapi.json')).json())
  t.strictSame(described.responseFaults(shown), [])
  t.notMatch(JSON.stringify(described.document), /lensSize|partURL|gridSquare/)
  t.match(JSON.stringify(described.document), 'filter[gear.lens-size]')
})

t.test('no key is lost or respelt when a value is edited and saved back', async (t) => {
  const key = fc.constantFrom('aB', 'a_b', 'a-b', 'ab', 'aBC', 'a_1', 'a1', 'AB', '_a', 'en-US', '')
  const object = (value) => fc.dictionary(key, value, { noNullPrototype: true, maxKeys: 6 })
  const inner = object(fc.integer())
  const values = fc.sample(object(fc.oneof(inner, fc.array(inner, { maxLength: 2 }))), {
    seed: 7,
    numRuns: 25,
  })
  for (const memberCase of ['camel', 'dash', 'snake'] as const) {
    const { api } = await serve(t, orm, { resources: [converting], memberCase })
    await runSql(url, `update hide set extra = '${JSON.stringify({ values })}'`)
    const extra = { ...dataOf(await api.get('/hides/1')).attributes.extra, edited: true }
    t.strictSame(dataOf(await patch(api, { attributes: { extra } })).attributes.extra, extra)
    t.strictSame(await column(orm, 'select extra from hide where id = 1'), [
      { values, edited: true },
    ])
  }
})
