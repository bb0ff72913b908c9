// How many round trips a write takes, and what happens when one of them fails.
import { once } from 'node:events'
import { type AddressInfo, connect, createServer } from 'node:net'
import { EntitySchema } from '@mikro-orm/core'
import { defineResource, softDeletable } from 'fastify-jsonapi-softdelete'
import { assertError } from 'fastify-jsonapi-softdelete/testing'
import t from 'tap'
import { serve } from '../support/api.js'
import { createDatabase, createOrm, runSql } from '../support/database.js'
import { count } from './forum.js'
import { quiet } from './harness.js'

const id = { type: 'integer', primary: true } as const
const Cook = new EntitySchema<any>({
  name: 'Cook',
  properties: { id, dishes: { kind: '1:m', entity: () => Dish, mappedBy: 'cook' } },
})
const Spice = new EntitySchema<any>({ name: 'Spice', properties: { id } })
const Dish = new EntitySchema<any>({
  name: 'Dish',
  properties: {
    id,
    name: { type: 'text' },
    cook: { kind: 'm:1', entity: () => Cook },
    spices: { kind: 'm:n', entity: () => Spice },
  },
})
softDeletable(Cook)
softDeletable(Dish, { parents: ['cook'] })

const url = await createDatabase(t)
const database = new URL(url)

/** Between the ORM and the database. Each time the driver speaks after the server, a round trip begins. */
const wire = { trips: 0, stalled: false }
const proxy = createServer((client) => {
  const server = connect(Number(database.port), database.hostname)
  let answered = true
  client.on('data', (bytes) => {
    if (answered) wire.trips++
    answered = false
    if (!wire.stalled) server.write(bytes)
  })
  server.on('data', (bytes) => ((answered = true), client.write(bytes)))
  client.on('error', () => undefined).on('close', () => server.destroy())
  server.on('error', () => undefined).on('close', () => client.destroy())
})
await once(proxy.listen(0, '127.0.0.1').unref(), 'listening')
const proxied = new URL(url)
proxied.host = `127.0.0.1:${(proxy.address() as AddressInfo).port}`

const orm = await createOrm(t, [Cook, Spice, Dish], {
  clientUrl: proxied.href,
  pool: { min: 1, max: 1 },
  ...quiet,
})
await runSql(
  url,
  `insert into cook default values;
  insert into spice select generate_series(1, 3);
  alter table dish_spices add constraint mild check (spice_id <> 3)`,
)

let whileReading: ((context: any) => Promise<unknown>) | undefined
const signedIn = ({ user }) => user !== null
const options = {
  atomic: true,
  auth: { users: 'cooks', authenticate: (request) => request.headers['x-user'] },
  resources: [
    defineResource({
      type: 'cooks',
      entity: Cook,
      softDelete: { cascade: ['dishes'] },
      policy: { read: true },
    }),
    defineResource({ type: 'spices', entity: Spice, policy: { read: true } }),
    defineResource<any, string, string>({
      type: 'dishes',
      entity: Dish,
      attributes: { name: { writable: true } },
      relationships: {
        cook: { type: 'cooks', default: ({ user }) => user },
        spices: { type: 'spices', writable: true },
      },
      scope: async (context) => (await whileReading?.(context), true),
      policy: { read: true, create: signedIn, update: true, trash: true },
    }),
  ],
}
const { api } = await serve(t, orm, options)
const headers = { 'x-user': '1' }

const dish = (...spices: number[]) => ({
  type: 'dishes',
  attributes: { name: 'Soup' },
  relationships: { spices: { data: spices.map((id) => ({ type: 'spices', id: String(id) })) } },
})
const create = (...spices: number[]) =>
  api.request('POST', '/dishes', { headers, body: { data: dish(...spices) } })

async function tripsOf(request: () => Promise<{ statusCode: number }>): Promise<number[]> {
  const before = wire.trips
  return [(await request()).statusCode, wire.trips - before]
}

t.test('a write takes few round trips', async (t) => {
  await create(1)
  t.strictSame(await tripsOf(() => create(1, 2)), [201, 9])
  t.equal(await count(url, 'dish_spices where dish_id = 2'), 2)
  t.strictSame(await tripsOf(() => create()), [201, 6])
  const body = { data: { type: 'dishes', id: '2', attributes: { name: 'Stew' } } }
  t.strictSame(await tripsOf(() => api.request('PATCH', '/dishes/2', { headers, body })), [200, 6])
  t.strictSame(await tripsOf(() => api.request('DELETE', '/dishes/2', { headers })), [204, 8])
  const asGuest = () => api.request('POST', '/dishes', { body: { data: dish(1) } })
  t.strictSame(await tripsOf(asGuest), [401, 3])
})

t.test('a refused link row fails its write, whoever sends the next statement', async (t) => {
  const before = await count(url, 'dish')
  t.teardown(() => (whileReading = undefined))
  const next = {
    'the plugin': undefined,
    'the host': ({ em }) => em.execute('select 1'),
    'a host that swallows errors': ({ em }) => em.execute('select 1').catch(() => undefined),
  }
  for (const [sender, send] of Object.entries(next)) {
    whileReading = send
    t.equal((await create(1, 3)).statusCode, 422, sender)
  }
  whileReading = undefined
  const batch = await api.request('POST', '/operations', {
    headers: {
      ...headers,
      'content-type': 'application/vnd.api+json; ext="https://jsonapi.org/ext/atomic"',
    },
    body: { 'atomic:operations': [dish(1), dish(3), dish(2)].map((data) => ({ op: 'add', data })) },
  })
  t.equal(batch.statusCode, 422)
  t.match(batch.document.errors?.[0]?.source?.pointer, /^\/atomic:operations\/1\b/)
  t.equal(await count(url, 'dish'), before)
  t.equal((await create(1)).statusCode, 201)
})

t.test('a BEGIN that gets no answer ends in 503', async (t) => {
  const hasty = (await serve(t, orm, { ...options, limits: { connectionTimeout: 300 } })).api
  wire.stalled = true
  const response = await hasty.request('DELETE', '/dishes/1')
  wire.stalled = false
  assertError(t, response, { status: 503, code: 'database-unavailable' })
  t.equal((await api.request('DELETE', '/dishes/1')).statusCode, 204)
})
