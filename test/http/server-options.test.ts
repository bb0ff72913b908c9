// The API follows the options that the host gave to Fastify's server and router.
import { once } from 'node:events'
import { connect } from 'node:http2'
import { text } from 'node:stream/consumers'
import { assertError } from 'fastify-jsonapi-softdelete/testing'
import t from 'tap'
import { serve } from '../support/api.js'
import { createNotes, MEDIA_TYPE, note, resources } from './notes.js'

const { orm } = await createNotes(t)
const routed = async (t, routerOptions: object) =>
  (await serve(t, orm, { resources, fastify: { routerOptions } })).app

t.test('useSemicolonDelimiter starts the query at a semicolon', async (t) => {
  const app = await routed(t, { useSemicolonDelimiter: true })
  const list = async (url: string) => (await app.inject(url)).json()
  t.strictSame((await list('/api/notes;filter[title]=None')).data, [])
  const { data, links } = await list('/api/notes;filter[title]=First')
  t.equal(data.length, 1)
  t.equal(new URL(links.first).pathname, '/api/notes')
  t.equal((await app.inject({ method: 'PUT', url: '/api/notes;a=b' })).statusCode, 405)

  const plain = await routed(t, {})
  t.equal((await plain.inject('/api/notes;filter[title]=None')).statusCode, 404)
})

for (const [options, url] of [
  [{ ignoreTrailingSlash: true }, '/api/notes/1/'],
  [{ ignoreDuplicateSlashes: true }, '/api//notes//1'],
  [{ caseSensitive: false }, '/API/Notes/1'],
  [{}, '/api/%6eotes/1'],
] as const)
  t.test(`with ${JSON.stringify(options)}, a wrong method at ${url} is 405`, async (t) => {
    const app = await routed(t, options)
    t.equal((await app.inject(url)).statusCode, 200)
    const { statusCode, headers } = await app.inject({ method: 'PUT', url })
    t.strictSame([statusCode, headers.allow], [405, 'GET, HEAD, PATCH, DELETE'])
  })

t.test('without those options, such URLs are 404', async (t) => {
  const { api } = await serve(t, orm, { resources })
  for (const path of ['/notes/1/', '//notes/1', '/Notes/1'])
    assertError(t, await api.request('PUT', path), { status: 404 })
})

t.test('a body that HTTP/2 does not announce needs the media type too', async (t) => {
  const { app } = await serve(t, orm, { resources, fastify: { http2: true } as object })
  const session = connect(await app.listen({ host: '127.0.0.1', port: 0 }))
  const send = async (method: string, path: string, type?: string, body = '') => {
    const headers = { ':method': method, ':path': `/api${path}`, 'content-type': type }
    const stream = session.request(headers, { endStream: false }).end(body)
    const [response] = await once(stream, 'response')
    await text(stream)
    return response[':status']
  }
  const body = JSON.stringify(note())
  const statuses = [
    await send('POST', '/notes', 'text/plain', body),
    await send('POST', '/notes', undefined, body),
    await send('POST', '/notes', MEDIA_TYPE, body),
    await send('POST', '/notes', MEDIA_TYPE, body),
    await send('DELETE', '/notes/2', undefined, '{}'),
    await send('DELETE', '/notes/2'),
    await send('DELETE', '/notes/3', 'text/plain'),
  ]
  session.close()
  t.strictSame(statuses, [415, 415, 201, 201, 415, 204, 204])
})
