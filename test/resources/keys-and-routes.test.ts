import { randomUUID } from 'node:crypto'
import { BigIntType, EntitySchema } from '@mikro-orm/core'
import { defineResource } from 'fastify-jsonapi-softdelete'
import {
  assertCreated,
  assertError,
  assertFetchedMany,
  assertFetchedOne,
} from 'fastify-jsonapi-softdelete/testing'
import t from 'tap'
import { serve } from '../support/api.js'
import { createOrm } from '../support/database.js'
import { column, dataOf, faultsOf, identifiers, KEY, OPEN, query, WRITABLE } from './support.js'

const KEYS = {
  integers: [KEY, ['0', '-5', '2147483647'], ['2147483648', '1.0', '01', 'x']],
  bigints: [
    { type: new BigIntType('bigint'), primary: true },
    ['0', '9223372036854775807'],
    ['9223372036854775808', '1e3'],
  ],
  uuids: [
    { type: 'uuid', primary: true, defaultRaw: 'gen_random_uuid()' },
    [randomUUID()],
    ['1', 'urn:uuid:x'],
  ],
  codes: [
    { type: 'string', length: 12, primary: true },
    ['a/b c?%', 'é😀', '007', `{"a",'b'}`],
    ['thirteen chars'],
  ],
} as const

const keyed = Object.entries(KEYS).map(([type, [key]]) => {
  const entity: any = new EntitySchema<any>({
    name: type,
    properties: {
      key,
      name: { type: 'string', nullable: true },
      parent: { kind: 'm:1', entity: () => entity, nullable: true },
      children: { kind: '1:m', entity: () => entity, mappedBy: 'parent' },
      peers: { kind: 'm:n', entity: () => entity, owner: true },
    } as any,
  })
  return { type, entity }
})

class Animal {}
class Cat extends Animal {}
class Dog extends Animal {}
const AnimalSchema = new EntitySchema<any>({
  class: Animal,
  discriminatorColumn: 'kind',
  abstract: true,
  properties: { id: KEY, kind: { type: 'string' }, name: { type: 'string' } },
})
const CatSchema = new EntitySchema<any>({
  class: Cat,
  extends: AnimalSchema,
  discriminatorValue: 'cat',
  properties: { lives: { type: 'integer', default: 9 } },
})
const DogSchema = new EntitySchema<any>({
  class: Dog,
  extends: AnimalSchema,
  discriminatorValue: 'dog',
  properties: { breed: { type: 'string' } },
})
const Keeper = new EntitySchema<any>({
  name: 'Keeper',
  properties: {
    id: KEY,
    favourite: { kind: 'm:1', entity: () => Animal, nullable: true },
    pets: { kind: 'm:n', entity: () => Animal, owner: true },
  },
})

const orm = await createOrm(t, [
  ...keyed.map(({ entity }) => entity),
  AnimalSchema,
  CatSchema,
  DogSchema,
  Keeper,
])

function keyedResource(type: string, more: object = {}, peers: object = {}) {
  const link = { type, writable: true }
  const { entity } = keyed.find((each) => each.type === type)!
  return defineResource<any, string, string>({
    type,
    entity,
    policy: OPEN,
    id: { clientGenerated: true },
    attributes: { name: WRITABLE },
    relationships: { parent: link, children: link, peers: { ...link, ...peers } },
    ...more,
  })
}

for (const [type, [, good, bad]] of Object.entries(KEYS)) {
  t.test(`${type} as keys`, async (t) => {
    const { api } = await serve(t, orm, { resources: [keyedResource(type)] })
    for (const id of good) {
      const self = { type, id }
      const created = await api.create(type, { id })
      assertCreated(t, created, self)
      assertFetchedOne(t, await api.get(String(created.headers.location)), self)
      const fields = {
        attributes: { name: 'Self' },
        relationships: { children: [self], peers: [self] },
      }
      assertFetchedOne(t, await api.update(type, id, fields), {
        ...self,
        ...fields,
        relationships: { ...fields.relationships, parent: self },
      })
      assertError(t, await api.create(type, { id }), {
        status: 409,
        code: 'id-taken',
        pointer: '/data/id',
      })
      await api.update(type, id, { relationships: { parent: null, peers: [] } })
      t.equal((await api.delete(String(created.headers.location))).statusCode, 204)
    }
    for (const id of bad) {
      assertError(t, await api.create(type, { id }), { status: 422, pointer: '/data/id' })
      assertError(t, await api.update(type, id, {}), { status: 404 })
      assertError(
        t,
        await api.create(type, { id: good[0], relationships: { peers: [{ type, id }] } }),
        { status: 404, pointer: '/data/relationships/peers/data/0' },
      )
    }
    const without = await api.create(type, {})
    if (type === 'codes')
      assertError(t, without, { status: 422, code: 'value-required', pointer: '/data/id' })
    else assertCreated(t, without, { type })
  })
}

t.test('a UUID is one id in any case', async (t) => {
  const { api } = await serve(t, orm, { resources: [keyedResource('uuids')] })
  const id = randomUUID()
  assertCreated(t, await api.create('uuids', { id: id.toUpperCase() }), { type: 'uuids', id })
  assertFetchedOne(
    t,
    await api.patch(`/uuids/${id.toUpperCase()}`, { data: { type: 'uuids', id } }),
    { type: 'uuids', id },
  )
})

t.test('an id pattern holds for the whole id, at URLs and in documents', async (t) => {
  const { api } = await serve(t, orm, {
    resources: [keyedResource('codes', { id: { pattern: /[a-z]{2}|x/g, clientGenerated: true } })],
  })
  await query(orm, `insert into codes (key) values ('abc')`)
  for (const id of ['ab', 'cd', 'x'])
    assertCreated(t, await api.create('codes', { id }), { type: 'codes', id })
  assertError(t, await api.get('/codes/abc'), { status: 404 })
  t.match(faultsOf(await api.create('codes', { id: 'xyz' })), { '/data/id': /must match/ })
})

t.test('only, except, readOnly and path decide what is mounted', async (t) => {
  const ONE = '/integers/77'
  const requests = {
    list: ['GET', '/integers'],
    create: ['POST', '/integers', { type: 'integers' }],
    show: ['GET', ONE],
    update: ['PATCH', ONE, { type: 'integers', id: '77' }],
    related: ['GET', `${ONE}/peers`],
    linkage: ['GET', `${ONE}/relationships/peers`],
    replace: ['PATCH', `${ONE}/relationships/peers`, []],
    attach: ['POST', `${ONE}/relationships/peers`, []],
    detach: ['DELETE', `${ONE}/relationships/peers`, []],
    delete: ['DELETE', ONE],
  } as const
  const refused = async (resource: object, peers: object = {}) => {
    await query(orm, 'insert into integers (key) values (77) on conflict do nothing')
    const { api } = await serve(t, orm, { resources: [keyedResource('integers', resource, peers)] })
    const statuses: Record<string, number> = {}
    for (const [name, [method, path, data]] of Object.entries(requests)) {
      const { statusCode } = await api.request(method, path, { body: data && { data } })
      if (statusCode >= 400) statuses[name] = statusCode
    }
    return statuses
  }
  t.strictSame(await refused({}), {})
  t.strictSame(await refused({ only: ['show', 'create'] }), { list: 405, update: 403, delete: 405 })
  t.strictSame(await refused({ except: ['list', 'create'] }), { list: 404, create: 404 })
  t.strictSame(await refused({ readOnly: true }), {
    create: 405,
    update: 403,
    replace: 403,
    attach: 403,
    detach: 403,
    delete: 405,
  })
  t.strictSame(await refused({}, { writable: false }), { replace: 403, attach: 403, detach: 403 })
  t.strictSame(await refused({}, { only: ['show', 'attach'] }), {
    related: 404,
    replace: 403,
    detach: 403,
  })
  t.strictSame(await refused({}, { except: ['replace'] }), { replace: 403 })

  const { api } = await serve(t, orm, {
    resources: [keyedResource('integers', { path: 'whole-numbers' }, { path: 'equals' })],
  })
  const { links, relationships } = dataOf(await api.create('integers', { id: 78 }))
  t.match(
    [links.self, relationships.peers.links],
    [
      /\/api\/whole-numbers\/78$/,
      { self: /\/78\/relationships\/equals$/, related: /\/78\/equals\?page%5Ball%5D=true$/ },
    ],
  )
  t.equal(
    (await api.post(relationships.peers.links.self, { data: identifiers('integers', 78) }))
      .statusCode,
    204,
  )
  assertFetchedMany(t, await api.get(relationships.peers.links.related), [
    { type: 'integers', id: 78 },
  ])
  for (const path of ['/integers/78', '/whole-numbers/78/peers'])
    assertError(t, await api.get(path), { status: 404 })
})

for (const hydrate of [false, true]) {
  t.test(`single-table inheritance on ${hydrate ? 'entities' : 'rows'}`, async (t) => {
    await query(orm, 'truncate animal, keeper restart identity cascade')
    const either = { type: ['cats', 'dogs'], writable: true }
    const { api } = await serve(t, orm, {
      resources: [
        defineResource<any, string>({
          type: 'animals',
          entity: AnimalSchema,
          hydrate,
          attributes: { kind: {}, name: WRITABLE },
          policy: { read: true, update: true },
        }),
        defineResource<any, string>({
          type: 'cats',
          entity: CatSchema,
          hydrate,
          attributes: { name: WRITABLE, lives: WRITABLE },
          policy: OPEN,
        }),
        defineResource<any, string>({
          type: 'dogs',
          entity: DogSchema,
          hydrate,
          attributes: { name: WRITABLE, breed: WRITABLE },
          policy: OPEN,
        }),
        defineResource<any, never, string>({
          type: 'keepers',
          entity: Keeper,
          hydrate,
          relationships: { favourite: either, pets: either },
          policy: OPEN,
        }),
      ],
    })
    const [cat, dog] = [
      { type: 'cats', id: '1' },
      { type: 'dogs', id: '2' },
    ]
    assertCreated(t, await api.create('cats', { attributes: { name: 'Tom' } }), {
      ...cat,
      attributes: { lives: 9 },
    })
    t.strictSame(faultsOf(await api.create('dogs', { attributes: { name: 'Rex' } })), {
      '/data/attributes/breed': 'breed is required.',
    })
    assertCreated(t, await api.create('dogs', { attributes: { name: 'Rex', breed: 'Pug' } }), dog)
    assertFetchedMany(t, await api.get('/dogs'), [dog])
    assertFetchedOne(t, await api.update('animals', 2, { attributes: { name: 'Max' } }), {
      type: 'animals',
      attributes: { kind: 'dog', name: 'Max' },
    })
    for (const response of [await api.update('cats', 2, {}), await api.delete('/cats/2')])
      assertError(t, response, { status: 404 })

    const relationships = { favourite: dog, pets: [cat, dog] }
    assertCreated(t, await api.create('keepers', { relationships }), {
      type: 'keepers',
      relationships,
    })
    assertFetchedOne(
      t,
      await api.update('keepers', 1, { relationships: { favourite: cat, pets: [cat] } }),
      { type: 'keepers', relationships: { favourite: cat, pets: [cat] } },
    )
    assertError(
      t,
      await api.update('keepers', 1, { relationships: { favourite: { type: 'cats', id: '2' } } }),
      { status: 404 },
    )
    t.equal((await api.delete('/dogs/2')).statusCode, 204)
    t.strictSame(await column(orm, 'select kind from animal'), ['cat'])
  })
}
