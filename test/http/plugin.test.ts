import { RequestContext } from '@mikro-orm/core'
import Fastify from 'fastify'
import jsonapi, { errorHandler } from 'fastify-jsonapi-softdelete'
import {
  assertError,
  assertFetchedMany,
  assertFetchedOne,
} from 'fastify-jsonapi-softdelete/testing'
import t from 'tap'
import { checkedClient, serve } from '../support/api.js'
import { checkResponse } from '../support/check-response.js'
import { runSql } from '../support/database.js'
import { createNotes, defineNotes, labels, MEDIA_TYPE, Note, note, resources } from './notes.js'

const { orm, url } = await createNotes(t)

function createApp(t, options = {}) {
  const app = Fastify(options)
  t.teardown(() => app.close())
  return app
}

const plugin =
  (options = {}) =>
  (app) =>
    app.register(jsonapi, { orm, resources, ...options })

/** The status and error code of a JSON:API answer, or the status and body of any other. */
async function answer(app, request: string, payload?: string, type = MEDIA_TYPE) {
  const [method, url] = request.split(' ')
  const response = await app.inject({
    method,
    url,
    payload,
    headers: payload ? { 'content-type': type } : {},
  })
  if (response.headers['content-type'] !== MEDIA_TYPE)
    return `${response.statusCode} ${response.body}`
  checkResponse(response)
  return `${response.statusCode} ${response.json().errors?.[0].code ?? 'document'}`
}

function hostAt(prefix) {
  return (app) => {
    app.addContentTypeParser(MEDIA_TYPE, { parseAs: 'string' }, (_request, _body, done) =>
      done(null, 'parsed by the host'),
    )
    app.setErrorHandler((_error, _request, reply) => reply.code(500).send('host error'))
    app.setNotFoundHandler((_request, reply) => reply.code(404).send('host not found'))
    app.post(`${prefix}/echo`, async ({ body }) => body)
    app.get(`${prefix}/fail`, async () => Promise.reject(new Error('Failed')))
    app.get(`${prefix}/notes/statistics`, async () => 'host statistics')
    app.post(`${prefix}/labels`, async () => 'host labels')
  }
}

const layouts = {
  'a prefix': {
    prefix: '/api',
    host: hostAt('/api'),
    api: plugin({ prefix: '/api' }),
    unknown: '404 route-not-found',
  },
  'a prefix with a trailing slash': {
    prefix: '/api',
    host: hostAt('/api'),
    api: plugin({ prefix: '/api/' }),
    unknown: '404 route-not-found',
  },
  'no prefix': { prefix: '', host: hostAt(''), api: plugin(), unknown: '404 host not found' },
  'the prefix /': {
    prefix: '',
    host: hostAt(''),
    api: plugin({ prefix: '/' }),
    unknown: '404 host not found',
  },
  'a nested prefix': {
    prefix: '/api/v1',
    host: hostAt('/api/v1'),
    api: (app) =>
      app.register(async (child) => plugin({ prefix: '/v1' })(child), { prefix: '/api' }),
    unknown: '404 route-not-found',
  },
  "only its parent's prefix": {
    prefix: '/api',
    host: hostAt('/api'),
    api: (app) => app.register(async (child) => plugin()(child), { prefix: '/api' }),
    unknown: '404 route-not-found',
  },
  'a prefix for which the host has a not-found handler': {
    prefix: '/api',
    host: (app) => app.register(async (child) => hostAt('')(child), { prefix: '/api' }),
    api: plugin({ prefix: '/api' }),
    unknown: '404 host not found',
  },
}

for (const [name, { prefix, host, api, unknown }] of Object.entries(layouts)) {
  for (const [order, steps] of Object.entries({ before: [host, api], after: [api, host] })) {
    t.test(`${name}, with the host's own things added ${order}`, async (t) => {
      const app = createApp(t)
      for (const step of steps) await step(app)
      t.equal(await answer(app, `POST ${prefix}/echo`, '{}'), '200 parsed by the host')
      t.equal(
        await answer(app, `POST ${prefix}/echo`, '{"a":1}', 'application/json'),
        '200 {"a":1}',
      )
      t.equal(await answer(app, `GET ${prefix}/fail`), '500 host error')
      t.equal(await answer(app, `GET ${prefix}/notes/statistics`), '200 host statistics')
      t.equal(await answer(app, `POST ${prefix}/labels`), '200 host labels')
      t.match(
        await answer(app, 'GET /apiary'),
        /^404 (host not found|.*Route GET:\/apiary not found)/,
      )
      t.equal(await answer(app, `GET ${prefix}/unknown`), unknown)

      t.equal(
        (await app.inject(`${prefix}/notes/1`)).json().data.links.self,
        `http://localhost:80${prefix}/notes/1`,
      )
      t.equal(await answer(app, `POST ${prefix}/notes`, '{'), '400 invalid-json')
      t.equal(await answer(app, `GET ${prefix}/notes/1/unknown`), '404 route-not-found')
      t.equal(
        await answer(app, `PUT ${prefix}/notes/1`, '{', 'application/json'),
        '405 method-not-allowed',
      )
    })
  }
}

t.test('an unknown URL is 404, and an unknown method 405 with Allow', async (t) => {
  const { api } = await serve(t, orm, { resources })
  for (const path of [
    '',
    '/',
    '?a=1',
    '/unknown',
    '/notes/1/relationships',
    '/notes/1/relationships/unknown',
    '//notes',
  ]) {
    assertError(t, await api.get(path), { status: 404, code: 'route-not-found' })
  }
  for (const [method, path, allow] of [
    ['PUT', '/notes/1', 'GET, HEAD, PATCH, DELETE'],
    ['DELETE', '/notes', 'GET, HEAD, POST'],
    ['OPTIONS', '/labels?a=1', 'GET, HEAD'],
  ] as const) {
    const response = await api.request(method, path)
    assertError(t, response, { status: 405, code: 'method-not-allowed' })
    t.equal(response.headers.allow, allow)
  }
  t.equal((await api.request('HEAD', '/unknown')).statusCode, 404)
})

t.test(
  'with frameworkErrors, a URL that the router refuses gets an error document too',
  async (t) => {
    const { api } = await serve(t, orm, { resources, fastify: { frameworkErrors: errorHandler() } })
    assertError(t, await api.get('/notes/%zz'), { status: 400 })
    assertError(t, await api.get(`/notes/${'9'.repeat(200)}`), {
      status: 404,
      code: 'route-not-found',
    })
  },
)

t.test('it can be registered several times, each with its own options', async (t) => {
  const app = createApp(t)
  const signed = (title) => ({ errors: { translate: (error) => ({ ...error, title }) } })
  await plugin({ prefix: '/api', ...signed('v1') })(app)
  await plugin({
    prefix: '/api/v2',
    resources: [defineNotes({ attributes: { name: { property: 'title' } } }), labels],
    ...signed('v2'),
  })(app)
  await plugin({
    prefix: '/api',
    resources: [defineNotes({ type: 'memos', relationships: {} })],
    ...signed('memos'),
  })(app)
  assertFetchedOne(t, await checkedClient(app).get('/notes/1'), {
    type: 'notes',
    attributes: { title: 'First' },
  })
  assertFetchedOne(t, await checkedClient(app, { prefix: '/api/v2' }).get('/notes/1'), {
    type: 'notes',
    attributes: { name: 'First', title: undefined },
  })
  for (const [path, title] of Object.entries({
    '/api/unknown': 'v1',
    '/api/v2/unknown': 'v2',
    '/api/memos/1/unknown': 'memos',
  })) {
    t.equal((await app.inject(path)).json().errors[0].title, title)
  }
})

t.test('a prefix may have a parameter', async (t) => {
  const seen: unknown[] = []
  const { app } = await serve(t, orm, {
    prefix: '/teams/:team/api',
    resources,
    hooks: { request: ({ request }) => void seen.push((request.params as any).team) },
  })
  const { data, links } = (await app.inject('/teams/a%20b/api/notes')).json()
  t.strictSame(seen, ['a b'])
  t.equal(data[0].links.self, 'http://localhost:80/teams/a%20b/api/notes/1')
  t.match(links.first, /^http:\/\/localhost:80\/teams\/a%20b\/api\/notes\?/)
  t.equal(await answer(app, 'PUT /teams/a/api/notes'), '405 method-not-allowed')
  t.equal(await answer(app, 'GET /teams/a/api/unknown'), '404 route-not-found')
  t.match(await answer(app, 'GET /teams/a/other'), /Route GET:\/teams\/a\/other not found/)
  await t.rejects(serve(t, orm, { prefix: '/teams/:id', resources }), /:id is the resource's/)
})

t.test('each request gets a fresh fork', async (t) => {
  const seen = new Set()
  const { api } = await serve(t, orm, {
    resources,
    hooks: { request: ({ em }) => void seen.add(em) },
  })
  await Promise.all([api.get('/notes'), api.get('/notes'), api.get('/notes/1')])
  t.equal(seen.size, 3)
  t.notOk(seen.has(orm.em))
})

t.test("it uses the host's EntityManager, with its schema", async (t) => {
  await runSql(
    url,
    `create schema other; create table other.notes (like notes including all); create table other.notes_labels (like notes_labels); create table other.labels (like labels)`,
  )
  const { api } = await serve(t, orm, {
    resources,
    em: async ({ headers }) => orm.em.fork({ schema: headers['x-schema'] as string }),
  })
  const headers = { 'x-schema': 'other' }
  await api.request('POST', '/notes', { headers, body: note({ title: 'Elsewhere' }) })
  assertFetchedMany(t, await api.request('GET', '/notes', { headers }), [
    { type: 'notes', attributes: { title: 'Elsewhere' } },
  ])
  assertFetchedMany(t, await api.get('/notes'), [{ type: 'notes', attributes: { title: 'First' } }])
})

t.test("it joins the transaction of the host's EntityManager", async (t) => {
  const em = orm.em.fork()
  const { api } = await serve(t, orm, { resources, em: () => em })
  await em.begin()
  t.equal((await api.post('/notes', note())).statusCode, 201)
  assertError(t, await api.post('/notes', note({ title: 'Refused', stars: -1 })), { status: 422 })
  t.equal((await api.get('/notes')).document.meta!.total, 2)
  await em.rollback()
  t.equal(await orm.em.fork().count(Note), 1)
})

t.test("the default fork starts from the host's RequestContext", async (t) => {
  const host = (app) =>
    app.addHook('onRequest', (_request, _reply, done) =>
      RequestContext.create(orm.em, done, { schema: 'other' }),
    )
  const { api } = await serve(t, orm, { resources, host })
  await api.post('/notes', note({ title: 'In context' }))
  assertFetchedMany(
    t,
    await api.get('/notes'),
    ['Elsewhere', 'In context'].map((title) => ({ type: 'notes', attributes: { title } })),
  )
})
