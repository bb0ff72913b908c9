import { Type } from '@sinclair/typebox'
import { JsonApiError, respond } from 'fastify-jsonapi-softdelete'
import {
  assertError,
  assertFetchedMany,
  assertFetchedOne,
  assertIncluded,
} from 'fastify-jsonapi-softdelete/testing'
import t from 'tap'
import { column, dataOf, faultsOf, identifiers } from '../resources/support.js'
import { createOrm } from '../support/database.js'
import { exactly } from '../support/exactly.js'
import { ENTITIES, Job, serveTasks, storedState } from './model.js'

const orm = await createOrm(t, ENTITIES)

const finish = {
  on: 'resource',
  policy: true,
  handler: ({ entity }: any) => void (entity.done = true),
} as const
const onCollection = (handler: (context: any) => any, more = {}) =>
  ({ on: 'collection', policy: true, handler, ...more }) as const

t.test('an action on a resource gets it loaded, and answers with it', async (t) => {
  const { api } = await serveTasks(t, orm, {
    actions: { finish: { ...finish, policy: ({ record }: any) => record.title === 'First' } },
  })
  const response = await api.post(
    '/tasks/1/-actions/finish?include=labels&fields[tasks]=done,labels',
  )
  t.strictSame(dataOf(response).attributes, { done: true })
  assertIncluded(t, response, [{ type: 'labels', id: 1 }])
  assertError(t, await api.post('/tasks/2/-actions/finish'), { status: 403 })
  for (const id of ['9', 'text'])
    assertError(t, await api.post(`/tasks/${id}/-actions/finish`), { status: 404 })
  t.hasStrict(await api.get('/tasks/1/-actions/finish'), {
    statusCode: 405,
    headers: { allow: 'POST' },
  })
  t.strictSame(await column(orm, 'select done from task order by id'), [true, false])
})

t.test('any verb; all but GET are a transaction', async (t) => {
  const methods = ['GET', 'POST', 'PUT', 'PATCH', 'DELETE'] as const
  const actions = Object.fromEntries(
    methods.map((method) => [
      method,
      onCollection(({ em }) => respond.meta({ inside: em.isInTransaction() }), { method }),
    ]),
  )
  const { api } = await serveTasks(t, orm, {
    actions: {
      ...actions,
      quiet: onCollection(({ em }) => void em.create(Job, { name: 'quiet' })),
    },
  })
  for (const method of methods)
    t.strictSame((await api.request(method, `/tasks/-actions/${method}`)).document.meta, {
      inside: method !== 'GET',
    })
  t.equal((await api.post('/tasks/-actions/quiet')).statusCode, 204)
  t.strictSame(await column(orm, 'select name from job'), ['quiet'])
})

t.test('a failure, even in the answer, undoes the action', async (t) => {
  const fail = async ({ entity, em }: any) => {
    entity.done = true
    await em.flush()
    throw new JsonApiError({ status: 409 })
  }
  const clash = ({ entity }: any) => void (entity.title = 'Second')
  const { api } = await serveTasks(t, orm, {
    actions: { finish, fail: { ...finish, handler: fail }, clash: { ...finish, handler: clash } },
  })
  const before = await storedState(orm)
  assertError(t, await api.post('/tasks/1/-actions/fail'), { status: 409 })
  assertError(t, await api.post('/tasks/1/-actions/clash'), { status: 422, code: 'value-taken' })
  assertError(t, await api.post('/tasks/1/-actions/finish?include=nothing'), {
    status: 400,
    parameter: 'include',
  })
  t.strictSame(await storedState(orm), before)
})

t.test('the body is checked after the policy, and never coerced', async (t) => {
  const body = Type.Object({ meta: Type.Object({ times: Type.Integer({ minimum: 1 }) }) })
  const echo = onCollection(({ body }) => respond.meta(body.meta), { body })
  const { api } = await serveTasks(t, orm, {
    actions: { echo, closed: { ...echo, policy: false } },
  })
  t.strictSame((await api.post('/tasks/-actions/echo', { meta: { times: 2 } })).document.meta, {
    times: 2,
  })
  t.strictSame(faultsOf(await api.post('/tasks/-actions/echo', { meta: { times: '2' } })), {
    '/meta/times': 'meta.times must be a whole number.',
  })
  assertError(t, await api.post('/tasks/-actions/echo'), {
    status: 422,
    code: 'value-required',
    pointer: '/meta',
  })
  assertError(t, await api.post('/tasks/-actions/closed'), { status: 403 })
})

t.test('a trashed resource is found on request only', async (t) => {
  const { api } = await serveTasks(t, orm, {
    actions: { finish, late: { ...finish, withTrashed: true } },
  })
  await api.delete('/tasks/1')
  assertError(t, await api.post('/tasks/1/-actions/finish'), { status: 404 })
  assertFetchedOne(t, await api.post('/tasks/1/-actions/late'), {
    type: 'tasks',
    attributes: { done: true },
  })
})

t.test('the prefix can change, or be empty', async (t) => {
  const actions = {
    finish,
    count: onCollection(() => respond.meta({ count: 2 }), { method: 'GET' }),
  }
  for (const [actionPrefix, segment] of [
    ['do', '/do'],
    ['', ''],
  ]) {
    const { api } = await serveTasks(t, orm, { actions }, { actionPrefix })
    assertFetchedOne(t, await api.post(`/tasks/1${segment}/finish`), {
      type: 'tasks',
      attributes: { done: true },
    })
    t.strictSame((await api.get(`/tasks${segment}/count`)).document.meta, { count: 2 })
    t.equal((await api.post(`/tasks/2${segment}/trash`)).statusCode, 200)
    assertError(t, await api.post('/tasks/1/-actions/finish'), { status: 404 })
  }
  await t.rejects(
    serveTasks(t, orm, { actions: { labels: finish } }, { actionPrefix: '' }),
    /relationship "labels".* and action "labels".*Rename one/,
  )
})

t.test('an action replaces the built-in one of its name', async (t) => {
  const handler = async ({ operations, record, entity }: any) => {
    entity.done = true
    return respond.data('tasks', record, { meta: await operations.trash('tasks', record.id) })
  }
  const { api } = await serveTasks(t, orm, { actions: { trash: { ...finish, handler } } })
  t.hasStrict((await api.post('/tasks/1/-actions/trash')).document, {
    data: { attributes: { done: true } },
    meta: { counts: { tasks: 1 } },
  })
  t.equal(
    (await api.post('/tasks/-actions/trash', { data: identifiers('tasks', 2) })).statusCode,
    200,
    'the one on the collection stays',
  )
  assertFetchedMany(t, await api.get('/tasks'), [])
})

t.test("context.operations does what the routes do, in the action's transaction", async (t) => {
  const copy = async ({ record, operations, request }: any) => {
    const id = await operations.create('tasks', { attributes: { title: `${record.title} again` } })
    await operations.updateRelationship('tasks', id, 'labels', 'attach', identifiers('labels', 2))
    await operations.update('tasks', record.id, { attributes: { done: true } })
    const refusals = [
      await operations
        .update('labels', 1, { attributes: { name: 'x' } })
        .catch(({ statusCode }: any) => statusCode),
      await operations
        .create('tasks', { attributes: { title: 'Second' } })
        .catch(({ statusCode }: any) => statusCode),
    ]
    await operations.delete('tasks', 2)
    if (request.headers.fail) throw new JsonApiError({ status: 409 })
    const { total } = await operations.list('tasks', 'sort=-id')
    return respond.created('tasks', await operations.find('tasks', id), {
      meta: { refusals, total },
    })
  }
  const { api } = await serveTasks(t, orm, { actions: { copy: { ...finish, handler: copy } } })
  const before = await storedState(orm)
  assertError(
    t,
    await api.request('POST', '/tasks/1/-actions/copy', { headers: { fail: 'yes' } }),
    { status: 409 },
  )
  t.strictSame(await storedState(orm), before)
  t.matchStrict(await api.post('/tasks/1/-actions/copy'), {
    statusCode: 201,
    document: {
      data: {
        attributes: { title: /^First again$/ },
        relationships: { labels: { data: exactly(identifiers('labels', 2)) } },
      },
      meta: { refusals: exactly([403, 422]), total: 2 },
    },
  })
})

t.test('a handler replaces an endpoint, and may run the standard one', async (t) => {
  const { api } = await serveTasks(t, orm, {
    handlers: {
      list: () => respond.data('tasks', [2, 1]),
      show: ({ id }, standard) => (id === 'latest' ? respond.data('tasks', 2) : standard()),
      create: async ({ em }, standard) => (
        em.create(Job, { name: 'created' }),
        (await standard()).with({ meta: { wrapped: true }, headers: { 'x-wrapped': 'yes' } })
      ),
      update: (_context, standard) => standard().catch(() => respond.meta({ ignored: true })),
      delete: async (_context, standard) => (
        await standard(),
        Promise.reject(new JsonApiError({ status: 409 }))
      ),
    },
    relationships: {
      labels: {
        type: 'labels',
        handlers: {
          related: () => respond.data('labels', [2]),
          attach: ({ id, body }: any) => respond.meta({ id, got: body.data }, { status: 202 }),
        },
      },
    },
  })
  assertFetchedMany(t, await api.get('/tasks'), [
    { type: 'tasks', id: 2 },
    { type: 'tasks', id: 1 },
  ])
  assertFetchedOne(t, await api.get('/tasks/latest'), { type: 'tasks', id: 2 })
  assertFetchedOne(t, await api.get('/tasks/1'), { type: 'tasks', id: 1 })
  assertFetchedMany(t, await api.get('/tasks/1/labels'), [{ type: 'labels', id: 2 }])
  t.strictSame(dataOf(await api.get('/tasks/1/relationships/labels')), identifiers('labels', 1))
  t.strictSame((await api.post('/tasks/1/relationships/labels', { data: [] })).document.meta, {
    id: '1',
    got: [],
  })

  const before = await storedState(orm)
  t.strictSame(
    (await api.update('tasks', 1, { attributes: { title: 'Second' } })).document.meta,
    { ignored: true },
    'a caught failure leaves the transaction usable',
  )
  assertError(t, await api.delete('/tasks/1'), { status: 409 })
  assertError(t, await api.create('tasks', {}), { status: 422 })
  t.strictSame(await storedState(orm), before)

  t.match(await api.create('tasks', { attributes: { title: 'New' } }), {
    statusCode: 201,
    headers: { location: /tasks\/3$/, 'x-wrapped': 'yes' },
    document: { meta: { wrapped: true } },
  })
  t.strictSame(await column(orm, 'select name from job'), ['created'])
})

t.test('a handler that returns no answer is a logged 500, and writes nothing', async (t) => {
  const { api, logs } = await serveTasks(t, orm, {
    handlers: { create: ({ em }) => em.create(Job, { name: 'lost' }) },
  })
  assertError(t, await api.create('tasks', {}), { status: 500 })
  t.match(logs.find(({ err }) => err)?.err.message, /return an answer from respond/)
  t.strictSame(await column(orm, 'select name from job'), [])
})

t.test(
  "respond describes every kind of document, in actions and in the host's routes",
  async (t) => {
    const extras = {
      status: 203,
      headers: { 'x-extra': '1' },
      links: { describedby: 'https://docs.example.test/' },
      meta: { big: 1n },
      jsonapi: { meta: { build: 7 } },
    }
    const answers: Record<string, any> = {
      one: respond.data('tasks', 1, extras),
      none: respond.data('tasks', null),
      many: respond.data('tasks', [{ id: 2 }, '1', 1, 9]),
      missing: respond.data('tasks', 9),
      created: respond.created('tasks', { id: 1 }),
      related: respond.related('tasks', 1, 'labels'),
      relationship: respond.relationship('tasks', 1, 'cover'),
      meta: respond.meta({ only: true }),
      empty: respond.noContent({ headers: { 'x-extra': '1' } }),
    }
    const { api } = await serveTasks(
      t,
      orm,
      {
        actions: Object.fromEntries(
          Object.entries(answers).map(([name, answer]) => [
            name,
            onCollection(() => answer, { method: 'GET' }),
          ]),
        ),
      },
      {
        baseUrl: 'https://api.example.test',
        host: (app) =>
          app.get('/own/:name', (request, reply) =>
            app.jsonapi.send(reply, answers[(request.params as any).name]),
          ),
      },
    )
    for (const path of ['/tasks/-actions', 'http://localhost/own']) {
      const one = await api.get(`${path}/one?include=labels`)
      t.hasStrict(one, {
        statusCode: 203,
        headers: extras.headers,
        document: {
          data: { id: '1' },
          links: extras.links,
          meta: { big: '1' },
          jsonapi: { version: '1.1', meta: { build: 7 } },
        },
      })
      assertIncluded(t, one, [{ type: 'labels', id: 1 }])
      assertFetchedOne(t, await api.get(`${path}/none`), null)
      assertFetchedMany(t, await api.get(`${path}/many`), [
        { type: 'tasks', id: 2 },
        { type: 'tasks', id: 1 },
      ])
      t.hasStrict(await api.get(`${path}/created`), {
        statusCode: 201,
        headers: { location: 'https://api.example.test/api/tasks/1' },
      })
      assertFetchedMany(t, await api.get(`${path}/related`), [
        { type: 'labels', attributes: { name: 'red' } },
      ])
      t.strictSame(dataOf(await api.get(`${path}/relationship`)), { type: 'covers', id: '1' })
      t.strictSame((await api.get(`${path}/meta`)).document, {
        jsonapi: { version: '1.1' },
        meta: { only: true },
      })
      t.hasStrict(await api.get(`${path}/empty`), { statusCode: 204, headers: extras.headers })
    }
    assertError(t, await api.get('/tasks/-actions/missing'), { status: 404 })
  },
)
