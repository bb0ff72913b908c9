// What an action, an error and the API as a whole can set for themselves.
import rateLimit from '@fastify/rate-limit'
import { EntitySchema } from '@mikro-orm/core'
import { Type } from '@sinclair/typebox'
import Fastify from 'fastify'
import jsonapi, { defineStoreResource, JsonApiError, respond } from 'fastify-jsonapi-softdelete'
import jsonapiOpenApi from 'fastify-jsonapi-softdelete/openapi'
import { assertError } from 'fastify-jsonapi-softdelete/testing'
import t from 'tap'
import { serve } from '../support/api.js'
import { createOrm } from '../support/database.js'

const Unused = new EntitySchema<any>({
  name: 'Unused',
  properties: { id: { type: 'integer', primary: true } },
})
const orm = await createOrm(t, [Unused])

const lamps = (options: object = {}) =>
  defineStoreResource<any>({
    type: 'lamps',
    store: {
      transactional: true,
      find: (ids) => ids.map((id) => ({ id })),
      delete: () => undefined,
    },
    policy: { read: true, delete: true },
    ...options,
  } as any)
const action = (options: object = {}) => ({
  on: 'collection',
  policy: true,
  handler: () => undefined,
  ...options,
})

t.test("an action's route options come on top of the others, for it alone", async (t) => {
  const ran: string[] = []
  const noting = (name: string) => ({ preHandler: async () => void ran.push(name) })
  const route = { ...noting('action'), config: { rateLimit: { max: 1, timeWindow: '1 hour' } } }
  const { api } = await serve(t, orm, {
    host: (app) => app.register(rateLimit, { global: false }),
    route: noting('api'),
    resources: [
      lamps({ route: noting('lamps'), actions: { dim: action({ route }), off: action() } }),
    ],
  })
  t.equal((await api.post('/lamps/-actions/dim')).statusCode, 204)
  assertError(t, await api.post('/lamps/-actions/dim'), { status: 429 })
  t.equal((await api.post('/lamps/-actions/off')).statusCode, 204)
  t.strictSame(ran, ['api', 'lamps', 'action', 'api', 'lamps'])
})

t.test('an OPTIONS action only reads', async (t) => {
  const handler = ({ em }) => respond.meta({ writes: em.isInTransaction() })
  const actions = { modes: action({ on: 'resource', method: 'OPTIONS', handler }) }
  const { app } = await serve(t, orm, { resources: [lamps({ actions })] })
  const url = '/api/lamps/a/-actions/modes'
  t.strictSame((await app.inject({ method: 'OPTIONS', url })).json().meta, { writes: false })
  t.equal((await app.inject({ method: 'POST', url })).headers.allow, 'OPTIONS')

  const described = Fastify()
  t.teardown(() => described.close())
  await described.register(jsonapi, { orm, resources: [lamps({ actions })] })
  await described.register(jsonapiOpenApi)
  const { paths } = (await described.inject('/openapi.json')).json()
  const { options } = paths['/lamps/{id}/-actions/modes']
  t.strictSame([options.requestBody, options.responses[412]], [undefined, undefined])
  t.notMatch(JSON.stringify(options.parameters), /If-?Match/i)
})

t.test('idPattern holds where a resource has no pattern of its own', async (t) => {
  const { api } = await serve(t, orm, {
    idPattern: /[a-z]+/,
    resources: [lamps(), lamps({ type: 'bulbs', id: { pattern: /\d+/ } })],
  })
  const statuses: number[] = []
  for (const path of ['/lamps/a', '/lamps/a1', '/bulbs/1', '/bulbs/a'])
    statuses.push((await api.get(path)).statusCode)
  t.strictSame(statuses, [200, 404, 200, 404])
})

t.test('an error document has the status and the meta that were chosen', async (t) => {
  const beforeDelete = ({ record }) => {
    const status = Number(record.id)
    throw new JsonApiError([{ status: 422 }, { status: 403 }], { status, meta: { left: 5n } })
  }
  const { api } = await serve(t, orm, {
    atomic: true,
    resources: [lamps({ hooks: { beforeDelete } })],
  })
  const batch = await api.atomic([{ op: 'remove', ref: { type: 'lamps', id: '409' } }])
  for (const { statusCode, document } of [await api.delete('/lamps/409'), batch]) {
    t.strictSame([statusCode, document.meta], [409, { left: '5' }])
    t.strictSame(
      document.errors?.map(({ status }) => status),
      ['422', '403'],
    )
  }
  assertError(t, await api.delete('/lamps/200'), { status: 500 })
})

t.test("the API's jsonapi meta is in every document", async (t) => {
  const handler = () => respond.meta({}, { jsonapi: { meta: { beta: true } } })
  const { api } = await serve(t, orm, {
    jsonapi: { meta: { build: 7 } },
    resources: [lamps({ actions: { test: action({ handler }) } })],
  })
  for (const path of ['/lamps/a', '/lamps/a?bad=1', '/nowhere'])
    t.strictSame((await api.get(path)).document.jsonapi, { version: '1.1', meta: { build: 7 } })
  t.strictSame((await api.post('/lamps/-actions/test')).document.jsonapi?.meta, {
    build: 7,
    beta: true,
  })
})

t.test('start-up refuses malformed options', async (t) => {
  const withAction = (options) => ({ resources: [lamps({ actions: { dim: action(options) } })] })
  const cases: [object, RegExp][] = [
    [{ idPattern: '[a-z]' }, /idPattern must be a regular expression/],
    [{ jsonapi: { meta: () => ({}) } }, /meta must be a JSON object/],
    [{ jsonapi: { version: '1.0' } }, /version/],
    [withAction({ route: { bodyLimit: 1 } }), /action "dim", route.*bodyLimit/],
    [withAction({ method: 'OPTIONS', body: Type.Object({}) }), /has no body/],
  ]
  for (const [options, message] of cases)
    await t.rejects(serve(t, orm, { resources: [], ...options }), message)
})
