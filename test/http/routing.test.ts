import { gunzipSync, gzipSync } from 'node:zlib'
import compress from '@fastify/compress'
import cors from '@fastify/cors'
import rateLimit from '@fastify/rate-limit'
import { JsonApiError } from 'fastify-jsonapi-softdelete'
import { assertCreated, assertError } from 'fastify-jsonapi-softdelete/testing'
import t from 'tap'
import { serve } from '../support/api.js'
import { createNotes, defineNotes, labels, MEDIA_TYPE, note, resources } from './notes.js'

const { orm } = await createNotes(t)

t.test("the API's hooks run first, then the resource's, and their config is merged", async (t) => {
  const calls: string[] = []
  const NAMES = ['onRequest', 'preParsing', 'preValidation', 'preHandler', 'onSend']
  const hooks = (owner) =>
    Object.fromEntries(NAMES.map((name) => [name, async () => void calls.push(`${owner} ${name}`)]))
  const notes = defineNotes({ route: { ...hooks('notes'), config: { b: 'notes' } } })
  const meta = ({ request }) => ({
    a: request.routeOptions.config.a,
    b: request.routeOptions.config.b,
  })
  const { api } = await serve(t, orm, {
    resources: [notes, labels],
    route: { ...hooks('api'), config: { a: 'api', b: 'api' } as object },
    meta,
  })
  t.strictSame((await api.get('/notes/1')).document.meta, { a: 'api', b: 'notes' })
  t.strictSame(
    calls.splice(0),
    NAMES.flatMap((name) => [`api ${name}`, `notes ${name}`]),
  )
  t.strictSame((await api.get('/labels/1')).document.meta, { a: 'api', b: 'api' })
  t.strictSame(
    calls,
    NAMES.map((name) => `api ${name}`),
  )
})

t.test('a hook that throws gets an error document', async (t) => {
  const seen: unknown[] = []
  const route = {
    onRequest: async () => Promise.reject(new JsonApiError({ status: 402 })),
    onError: async (_request, _reply, error) => void seen.push(error.statusCode),
  }
  const { api } = await serve(t, orm, { resources, route })
  assertError(t, await api.get('/notes'), { status: 402, code: 'payment-required' })
  t.strictSame(seen, [402])
})

t.test('@fastify/rate-limit, for the whole app and by resource', async (t) => {
  const notes = defineNotes({ route: { config: { rateLimit: { max: 1, timeWindow: '1 hour' } } } })
  const { api } = await serve(t, orm, {
    resources: [notes, labels],
    host: (app) => app.register(rateLimit, { max: 2, timeWindow: '1 hour' }),
  })
  t.equal((await api.get('/notes')).statusCode, 200)
  const limited = await api.get('/notes')
  assertError(t, limited, { status: 429, code: 'too-many-requests' })
  t.match(limited.headers, { 'retry-after': /^\d+$/, 'x-ratelimit-limit': '1' })
  t.equal((await api.get('/notes/1')).statusCode, 200, 'each route is counted apart')

  assertError(t, await api.request('GET', '/labels', { headers: { accept: 'text/html' } }), {
    status: 406,
  })
  t.equal((await api.get('/labels/1')).statusCode, 200)
  assertError(t, await api.get('/labels'), { status: 429 })
})

for (const prefix of ['/api', '']) {
  t.test(`@fastify/cors, with the prefix "${prefix}"`, async (t) => {
    const origin = 'https://app.example'
    const { app, api } = await serve(t, orm, {
      prefix,
      resources,
      host: (app) => app.register(cors, { origin: [origin], methods: ['GET', 'PATCH'] }),
    })
    const preflight = await app.inject({
      method: 'OPTIONS',
      url: `${prefix}/notes/1`,
      headers: { origin, 'access-control-request-method': 'PATCH' },
    })
    t.match(preflight, {
      statusCode: 204,
      headers: {
        'access-control-allow-origin': origin,
        'access-control-allow-methods': 'GET, PATCH',
      },
    })
    for (const [path, accept, statusCode] of [
      ['/notes', '*/*', 200],
      ['/notes', 'text/html', 406],
      ['/notes/1/unknown', '*/*', 404],
    ] as const) {
      t.match(await api.request('GET', path, { headers: { origin, accept } }), {
        statusCode,
        headers: { 'access-control-allow-origin': origin, vary: 'Origin, Accept' },
      })
    }
  })
}

t.test('@fastify/compress, in both directions', async (t) => {
  const { app, api } = await serve(t, orm, {
    resources,
    limits: { bodySize: 1000 },
    host: (app) => app.register(compress, { threshold: 0 }),
  })
  for (const url of ['/api/notes', '/api/notes/999']) {
    const zipped = await app.inject({ url, headers: { 'accept-encoding': 'gzip' } })
    t.match(zipped.headers, { 'content-encoding': 'gzip', vary: /^accept, ?accept-encoding$/i })
    t.equal(zipped.headers['content-type'], MEDIA_TYPE)
    t.equal(String(gunzipSync(zipped.rawPayload)), (await app.inject(url)).body)
  }
  const upload = (client, text) =>
    client.request('POST', '/notes', {
      headers: { 'content-encoding': 'gzip' },
      body: gzipSync(text),
    })
  const text = JSON.stringify(note({ title: 'Zipped' }))
  assertCreated(t, await upload(api, text), { type: 'notes', attributes: { title: 'Zipped' } })
  assertError(t, await upload(api, text.padEnd(5000)), { status: 413, code: 'body-too-large' })
  const refused = await upload((await serve(t, orm, { resources })).api, text)
  t.match(
    refused,
    { statusCode: 415, document: { errors: [{ source: { header: 'Content-Encoding' } }] } },
    'without the plugin, a compressed body is named as such',
  )
})

const FORWARDED = {
  host: 'inner:3000',
  'x-forwarded-host': 'outer.example',
  'x-forwarded-proto': 'https',
}

for (const [name, options, base] of [
  ['the Host header', {}, 'http://inner:3000/api'],
  ['a trusted proxy', { fastify: { trustProxy: true } }, 'https://outer.example/api'],
  [
    'baseUrl',
    { baseUrl: 'https://fixed.example/shop/', fastify: { trustProxy: true } },
    'https://fixed.example/shop/api',
  ],
] as const) {
  t.test(`links follow ${name}`, async (t) => {
    const { api } = await serve(t, orm, { resources, ...options })
    const created = await api.request('POST', '/notes', { headers: FORWARDED, body: note() })
    t.equal(created.headers.location, `${base}/notes/${(created.document.data as any).id}`)
    const { body } = await api.request('GET', '/notes?page[size]=1&include=labels', {
      headers: FORWARDED,
    })
    const links = body.match(/https?:[^"]+/g) ?? []
    t.ok(links.length >= 5)
    t.strictSame(
      links.filter((link) => !link.startsWith(`${base}/notes`)),
      [],
    )
  })
}

t.test('a Host that is no host name never reaches a link', async (t) => {
  const { api } = await serve(t, orm, { resources })
  for (const host of ['a.example/path', 'a b', 'user@a.example', '"><b>', 'a.example:99999']) {
    t.match(await api.request('GET', '/notes', { headers: { host } }), {
      statusCode: 400,
      document: { errors: [{ code: 'invalid-header', source: { header: 'Host' } }] },
    })
  }
  t.equal(
    (await api.request('GET', '/notes/1', { headers: { host: '[::1]:3000' } })).document.links!
      .self,
    'http://[::1]:3000/api/notes/1',
  )
})
