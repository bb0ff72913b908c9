// What clients, caches and proxies do by habit, against entities of this file's own.
import { EntitySchema } from '@mikro-orm/core'
import { Type } from '@sinclair/typebox'
import compress from '@fastify/compress'
import Fastify from 'fastify'
import jsonapi, { defineResource, respond, softDeletable } from 'fastify-jsonapi-softdelete'
import { jsonapiConsole } from 'fastify-jsonapi-softdelete/console'
import { jsonapiOpenApi } from 'fastify-jsonapi-softdelete/openapi'
import { assertCreated, assertError } from 'fastify-jsonapi-softdelete/testing'
import t from 'tap'
import { column, identifiers, query } from '../resources/support.js'
import { serve } from '../support/api.js'
import { createOrm } from '../support/database.js'

const id = { type: 'integer', primary: true } as const
const Song = new EntitySchema<any>({ name: 'Song', properties: { id, name: { type: 'text' } } })
const Fan = new EntitySchema<any>({
  name: 'Fan',
  properties: { id, album: { kind: 'm:1', entity: () => Album } },
})
const Album = new EntitySchema<any>({
  name: 'Album',
  properties: {
    id,
    title: { type: 'text' },
    format: { type: 'text', default: 'vinyl' },
    discs: { type: 'integer' },
    plays: { type: 'integer', default: 0 },
    pin: { type: 'text' },
    note: { type: 'text', nullable: true },
    songs: { kind: 'm:n', entity: () => Song },
    fans: { kind: '1:m', entity: () => Fan, mappedBy: 'album' },
  },
})
softDeletable(Album)

const orm = await createOrm(t, [Song, Fan, Album])
await query(orm, 'alter table album alter discs set default 1')
await query(orm, `insert into song (name) select 'Song ' || n from generate_series(1, 150) n`)

const signedIn = ({ user }) => Boolean(user)
const albums = {
  type: 'albums',
  entity: Album,
  attributes: {
    title: { writable: true },
    format: { writable: true },
    discs: { writable: true },
    plays: {},
    pin: { writable: true, visible: false, schema: Type.String() },
    note: { writable: true, visible: false },
  },
  relationships: {
    songs: { type: 'songs', writable: true, includable: true },
    fans: { type: 'fans', linkage: true },
  },
  policy: {
    read: true,
    create: true,
    update: true,
    trash: signedIn,
    restore: signedIn,
    viewTrash: true,
    forceDelete: signedIn,
    purge: true,
  },
  softDelete: { retentionDays: 30 },
  actions: { recount: { on: 'collection', policy: true, handler: () => undefined } },
}
const resourcesWith = (changes = {}) => [
  defineResource({ ...albums, ...changes } as any),
  defineResource({ type: 'songs', entity: Song, attributes: { name: {} }, policy: { read: true } }),
  defineResource({ type: 'fans', entity: Fan, policy: { read: true } }),
]
const auth = { authenticate: ({ headers }) => (headers['x-user'] ? ({ id: 1 } as any) : null) }
const { api } = await serve(t, orm, { resources: resourcesWith(), auth, atomic: true })

const LENIENT = { prefer: 'return=representation, handling=lenient' }
const SIGNED_IN = { 'x-user': '1' }
const album = (attributes, relationships?) => ({
  type: 'albums',
  id: '1',
  attributes,
  relationships,
})
const save = (data, headers = {}, client = api) =>
  client.request('PATCH', '/albums/1', { body: { data }, headers })
const fetched = async (path = '/albums/1'): Promise<any> => (await api.get(path)).document.data
const tagOf = async () => String((await api.get('/albums/1')).headers.etag)
const stored = async (name) => (await column(orm, `select ${name} from album where id = 1`))[0]
const songCount = async () => (await fetched('/albums/1/relationships/songs')).length

t.beforeEach(() =>
  query(
    orm,
    `truncate album, fan, album_songs restart identity;
     insert into album (title, pin, note) values ('First', '1234', 'Private');
     insert into album_songs select 1, n from generate_series(1, 125) n`,
  ),
)

t.test('the related link of a writable to-many gives every member', async (t) => {
  const { songs, fans } = (await fetched()).relationships
  t.equal((await fetched(songs.links.related)).length, 125)
  t.equal((await api.get(songs.links.self)).document.links?.related, songs.links.related)
  t.equal((await fetched(`${songs.links.related}&page[size]=5`)).length, 5)
  t.equal((await fetched('/albums/1/songs')).length, 20, 'the URL alone gives a page')
  t.match(fans.links.related, /\/fans$/)
  assertError(t, await api.get('/albums/1/fans?page[all]=true'), { status: 400 })

  const tight = await serve(t, orm, { resources: resourcesWith(), limits: { resources: 50 } })
  assertError(t, await tight.api.get(songs.links.related), { status: 400, code: 'limit-exceeded' })
  const { data }: any = (await tight.api.get(`${songs.links.related}&page[size]=20`)).document
  assertError(t, await save(album({}, { songs: { data } }), {}, tight.api), { status: 400 })
  t.equal(await songCount(), 125, 'and a page cannot replace them')

  await query(orm, 'delete from album_songs where song_id > 25')
  const part = await fetched('/albums/1?include=songs&page[songs][size]=2')
  t.match(await fetched(part.relationships.songs.links.next), { length: 2, 0: { id: '3' } })
})

t.test('members that are marked as changed leave the others alone', async (t) => {
  const marked = (id) => ({ data: [{ type: 'songs', id, method: 'update' }] })
  t.equal((await save(album({}, { songs: marked('126') }))).statusCode, 200)
  t.equal((await api.patch('/albums/1/relationships/songs', marked('1'))).statusCode, 204)
  t.equal(await songCount(), 126)
  const included = [{ type: 'songs', id: '1', attributes: { name: 'Edited' } }]
  assertError(
    t,
    await api.patch('/albums/1', { data: album({}, { songs: marked('1') }), included }),
    {
      status: 400,
      pointer: '/included/0',
    },
  )
})

t.test('ids without a page all come back', async (t) => {
  for (const count of [25, 150]) {
    const ids = Array.from({ length: count }, (_, index) => index + 1)
    t.equal((await fetched(`/songs?filter[id]=${ids}`)).length, count)
    const brackets = ids.map((each) => `filter[id][]=${each}`).join('&')
    t.equal((await fetched(`/songs?${brackets}`)).length, count)
    t.equal((await fetched(`/songs?filter[id][in]=${ids}&page[number]=1`)).length, 20)
  }
})

t.test('a create takes null for what was not set', async (t) => {
  const create = (attributes) =>
    api.post('/albums', { data: { type: 'albums', id: null, lid: '@lid:1', attributes } })
  const unset = { format: null, discs: null, plays: null, note: null }
  assertCreated(t, await create({ ...unset, title: 'New', pin: '1' }), {
    type: 'albums',
    attributes: { format: 'vinyl', discs: 1, plays: 0 },
  })
  assertError(t, await create({ title: null, pin: '1' }), {
    status: 422,
    pointer: '/data/attributes/title',
  })
  assertError(t, await save(album({ format: null })), { status: 422 })
})

t.test('a whole record does not erase what is write-only', async (t) => {
  const whole = { ...(await fetched()).attributes, title: 'Changed', pin: null }
  t.equal((await save(album(whole))).statusCode, 200)
  assertError(t, await save(album({ pin: null })), { status: 422 })
  t.match(await save(album({ ...whole, note: null })), {
    statusCode: 400,
    document: { errors: [{ detail: 'Prefer: handling=lenient' }] },
  })
  t.equal((await save(album({ ...whole, note: null }), LENIENT)).statusCode, 200)
  t.strictSame(
    [await stored('title'), await stored('pin'), await stored('note')],
    ['Changed', '1234', 'Private'],
  )
  await save(album({ note: null }))
  t.equal(await stored('note'), null, 'null alone empties it')
})

t.test('a whole record can be saved after its read-only fields moved', async (t) => {
  await query(orm, 'insert into fan (album_id) select 1 from generate_series(1, 1001)')
  const { attributes, relationships } = await fetched()
  t.equal((await save(album(attributes, relationships))).statusCode, 200, 'with 1,001 members')
  await query(orm, 'update album set plays = 7; insert into fan (album_id) values (1)')
  const stale = album({ ...attributes, title: 'Changed' }, relationships)
  t.match(await save(stale), {
    statusCode: 403,
    document: { errors: [{ detail: 'Prefer: handling=lenient' }, { code: 'read-only' }] },
  })
  t.match((await save(stale, LENIENT)).document.data, {
    attributes: { title: 'Changed', plays: 7 },
    relationships: { fans: { data: { length: 1002 } } },
  })
})

t.test('If-Match counts what the write can overwrite', async (t) => {
  const tag = await tagOf()
  const headers = { 'if-match': tag, ...SIGNED_IN }
  await query(orm, 'update album set plays = 7; insert into fan (album_id) values (1)')
  assertError(t, await api.request('POST', '/albums/1/-actions/trash', { headers }), {
    status: 412,
  })
  assertError(t, await save(album({ pin: '4321' }), headers), { status: 412 })
  t.equal((await save(album({ title: 'Changed' }), headers)).statusCode, 200)
  assertError(t, await save(album({ title: 'Again' }), headers), { status: 412 })
})

t.test('a tag that compression has changed still counts', async (t) => {
  const changes = [(tag) => `W/${tag}`, (tag) => tag.replace(/"$/, '-gzip"'), (tag) => `${tag}-br`]
  for (const [index, change] of changes.entries()) {
    const tag = change(await tagOf())
    const again = await api.request('GET', '/albums/1', { headers: { 'if-none-match': tag } })
    const edit = () => save(album({ discs: index + 2 }), { 'if-match': tag })
    t.strictSame(
      [again.statusCode, (await edit()).statusCode, (await edit()).statusCode],
      [304, 200, 412],
      tag,
    )
  }
})

t.test('no write ignores If-Match', async (t) => {
  const headers = { 'if-match': '"stale"', ...SIGNED_IN }
  const data = identifiers('albums', 1)
  for (const [method, path, body] of [
    ['POST', '/albums', { data: { type: 'albums', attributes: { title: 'New', pin: '1' } } }],
    ['POST', '/albums/-actions/trash', { data }],
    ['POST', '/albums/-actions/force-delete', { data }],
    ['POST', '/albums/-actions/recount'],
    ['DELETE', '/albums/-actions/purge'],
  ] as const)
    assertError(t, await api.request(method, path, { body, headers }), { status: 412 })

  const handlers = { update: () => respond.noContent() }
  const replaced = await serve(t, orm, { resources: resourcesWith({ handlers }) })
  assertError(t, await save(album({}), headers, replaced.api), { status: 412 })
  t.equal((await save(album({}), { 'if-match': await tagOf() }, replaced.api)).statusCode, 204)
})

t.test('an action that would do nothing of what was sent says so', async (t) => {
  const act = (path, data, headers = {}) =>
    api.request('POST', `/albums${path}`, { body: { data }, headers })
  for (const name of ['trash', 'restore', 'force-delete', 'preview-delete']) {
    assertError(t, await act(`/-actions/${name}`, []), { status: 401 })
    t.equal((await act(`/-actions/${name}`, [], SIGNED_IN)).statusCode, 200)
  }
  const edited = album({ title: 'Changed' })
  assertError(t, await act('/1/-actions/trash', edited, SIGNED_IN), {
    status: 400,
    pointer: '/data/attributes/title',
  })
  assertError(t, await act('/-actions/trash', [edited], SIGNED_IN), {
    status: 400,
    pointer: '/data/0/attributes/title',
  })
  t.equal(await stored('deleted_at'), null)
  t.equal((await act('/1/-actions/trash', await fetched(), SIGNED_IN)).statusCode, 200)
})

t.test('answers are private, unless the host says otherwise', async (t) => {
  const expected = { 'cache-control': 'private', vary: 'Accept, Authorization, Cookie' }
  const revalidated = await api.request('GET', '/albums/1', { headers: { 'if-none-match': '*' } })
  t.hasStrict(revalidated, { statusCode: 304, headers: { ...expected, etag: await tagOf() } })
  for (const path of ['/albums', '/albums/9', '/nothing'])
    t.hasStrict((await api.get(path)).headers, expected)

  const onRequest = async (_request, reply) =>
    void reply.headers({ 'cache-control': 'public, max-age=5', vary: 'X-Tenant, authorization' })
  const host = await serve(t, orm, { resources: resourcesWith(), auth: {}, route: { onRequest } })
  t.hasStrict((await host.api.get('/albums')).headers, {
    'cache-control': 'public, max-age=5',
    vary: 'X-Tenant, authorization, Accept',
  })
})

t.test("every route holds under the host's serializers and hooks", async (t) => {
  const app = Fastify({ exposeHeadRoutes: false })
  t.teardown(() => app.close())
  app.setReplySerializer(() => 'serialized')
  app.setSerializerCompiler(() => () => 'compiled')
  app.addHook('onRequest', async (_request, reply) => void reply.serializer(() => 'own'))
  app.addHook('preSerialization', async (_request, _reply, result) => ({ result }))
  app.addHook('onSend', (_request, _reply, payload, done) => void setImmediate(done, null, payload))
  await app.register(jsonapi, { prefix: '/api', orm, resources: resourcesWith() })
  await app.register(jsonapiOpenApi)
  await app.register(jsonapiConsole)

  for (const [url, start] of [
    ['/api/albums/1', '{"jsonapi"'],
    ['/api/openapi.json', '{"openapi"'],
    ['/api/console/', '<!doctype'],
    ['/api/console/description.json', '{"'],
  ]) {
    const { body, headers } = await app.inject(url!)
    t.ok(body.startsWith(start!) && !body.startsWith('{"result"'), url)
    t.hasStrict(await app.inject({ method: 'HEAD', url }), {
      statusCode: 200,
      body: '',
      headers: {
        'content-length': headers['content-length'],
        'content-type': headers['content-type'],
      },
    })
    t.hasStrict(await app.inject({ method: 'PUT', url }), { statusCode: 405 })
  }
  t.equal(
    (await app.inject({ method: 'POST', url: '/api/openapi.json' })).headers.allow,
    'GET, HEAD',
  )
  const { headers } = await app.inject('/api/albums/1')
  t.hasStrict(
    await app.inject({
      method: 'HEAD',
      url: '/api/albums/1',
      headers: { 'if-none-match': headers.etag },
    }),
    {
      statusCode: 304,
      body: '',
      headers: { 'content-length': headers['content-length'] },
    },
  )
})

t.test('a 304 tells caches what its 200 did, under compression too', async (t) => {
  const app = Fastify()
  t.teardown(() => app.close())
  await app.register(compress, { threshold: 0 })
  await app.register(jsonapi, { prefix: '/api', orm, resources: resourcesWith() })
  await app.register(jsonapiOpenApi)

  for (const url of ['/api/albums', '/api/openapi.json']) {
    const gzip = { 'accept-encoding': 'gzip' }
    const { etag, vary } = (await app.inject({ url, headers: gzip })).headers
    t.equal(vary, 'Accept, accept-encoding')
    for (const method of ['GET', 'HEAD'] as const)
      t.hasStrict(await app.inject({ method, url, headers: { ...gzip, 'if-none-match': etag } }), {
        statusCode: 304,
        body: '',
        headers: { etag, vary, 'cache-control': 'private' },
      })
  }
})
