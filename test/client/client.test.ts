// test/types checks this file, so these calls compile as they are written.
import { gzipSync } from 'node:zlib'
import { build } from 'esbuild'
import { ClientError, createClient } from 'fastify-jsonapi-softdelete/client'
import t from 'tap'
import { User } from '../../example/entities.js'
import type { Resources } from '../../example/resources/index.js'
import { listeningExample } from '../clients/listening.js'
import { serve } from '../support/api.js'
import { createOrm } from '../support/database.js'
import { Buoy, Port, resources, Sailor, Ship } from '../types/cases/client-resources.js'

async function refusal(call: Promise<unknown>): Promise<ClientError> {
  const outcome = await call.catch((error: unknown) => error)
  if (outcome instanceof ClientError) return outcome
  throw new Error('The call was not refused.', { cause: outcome })
}

async function collect<Item>(items: AsyncIterable<Item>): Promise<Item[]> {
  const all: Item[] = []
  for await (const item of items) all.push(item)
  return all
}

await t.test('the example', async (t) => {
  const { app, url: baseUrl, users, faults, orm } = await listeningExample(t)
  const as = (user: User) =>
    createClient<Resources>({
      baseUrl,
      headers: async () => ({
        Authorization: `Bearer ${app.jwt.sign(app.jsonapi.tokenClaims(user))}`,
      }),
    })
  const [guest, alice, admin] = [
    createClient<Resources>({ baseUrl }),
    as(users.alice),
    as(users.admin),
  ]
  const write = async (title: string) =>
    alice.posts.create({ attributes: { title, slug: title.replace(/\W/g, '-'), content: '' } })
  const [welcome] = (await guest.posts.list({ filter: { permalink: 'welcome' } })).data

  await t.test('resolves includes, without cycles', async (t) => {
    const { data } = await guest.posts.get(welcome!.id, {
      include: ['author', 'comments.post', 'comments.author'],
      fields: { users: ['name'] },
      withCount: ['comments'],
    })
    t.equal(data.author?.name, 'Alice')
    t.strictSame(
      data.comments.map(({ author }) => author?.name),
      ['Bob', 'Alice'],
    )
    t.equal(data.comments[0]?.post?.title, 'Welcome', 'the primary resource is a target too')
    t.strictSame(data.comments[0]?.post?.author, { type: 'users', id: data.author?.id })
    t.equal(data.$relationships.comments.meta.count, 2)
    t.strictSame(JSON.parse(JSON.stringify(data)), data)
    // @ts-expect-error: not in the fieldset
    t.equal(data.author?.role, undefined)
  })

  await t.test('filters', async (t) => {
    await write('Tea, milk & [more]')
    const titles = async (filter: NonNullable<Parameters<typeof alice.posts.list>[0]>['filter']) =>
      (await alice.posts.list({ filter, sort: ['title'] })).data.map(({ title }) => title)
    t.strictSame(await titles({ title: { in: ['Tea, milk & [more]'] } }), ['Tea, milk & [more]'])
    t.strictSame(await titles({ author: { name: 'Bob' }, title: undefined }), [
      'How to undo a delete',
    ])
    t.strictSame(await titles({ createdAt: { gt: new Date(0), lt: new Date(1) } }), [])
    t.strictSame(
      await titles({
        or: [
          { comments: { author: { name: { startsWith: 'bo' } } } },
          { publishedAt: { null: true } },
        ],
        not: { title: { contains: 'tea' } },
      }),
      ['A draft', 'Welcome'],
    )
    t.strictSame(await titles({ permalink: 'none' }), [])
    await t.rejects(titles({ id: [] }), /has no values/)
    await t.rejects(titles({ id: { in: [] } }), /filter\[id]\[in] has no values/)
    // @ts-expect-error: null is an operator
    await t.rejects(titles({ publishedAt: null }), /null: true/)
  })

  await t.test('pages, by number and by cursor, at baseUrl whatever the links say', async (t) => {
    const asked: string[] = []
    const proxied = createClient<Resources>({
      baseUrl: '/proxy/',
      fetch: (url, init) => (asked.push(url), fetch(url.replace('/proxy', baseUrl), init)),
    })
    const pages = await collect(proxied.users.pages({ page: { size: 3 }, sort: ['-name'] }))
    t.strictSame(
      pages.map(({ data, meta }) => [meta.total, ...data.map(({ name }) => name)]),
      [
        [4, 'Moderator', 'Bob', 'Alice'],
        [4, 'Admin'],
      ],
    )
    t.match(asked, [/^\/proxy\/users\?/, /^\/proxy\/users\?/])
    const comments = await collect(guest.comments.all({ page: { size: 1 }, include: ['author'] }))
    t.strictSame(
      comments.map(({ author }) => author?.name),
      ['Bob', 'Alice'],
    )
    const related = guest.posts.relatedPages(welcome!.id, 'comments', { page: { size: 1 } })
    t.equal((await collect(related)).length, 2)
  })

  await t.test('a signal ends a request, and a loop', async (t) => {
    await t.rejects(guest.posts.list({ signal: AbortSignal.abort() }), { name: 'AbortError' })
    const controller = new AbortController()
    const seen: string[] = []
    await t.rejects(
      async () => {
        for await (const { id } of guest.users.all({
          page: { size: 1 },
          signal: controller.signal,
        })) {
          seen.push(id)
          controller.abort()
        }
      },
      { name: 'AbortError' },
    )
    t.equal(seen.length, 1)
  })

  await t.test('If-Match', async (t) => {
    const {
      data: { id },
      etag,
    } = await write('Edited')
    const edit = (title: string, ifMatch: string | null) =>
      alice.posts.update(id, { attributes: { title } }, { ifMatch })
    const first = await edit('First', etag)
    t.equal((await refusal(edit('Second', etag))).status, 412)
    t.equal((await refusal(alice.posts.trash(id, { ifMatch: etag }))).status, 412)
    await t.rejects(edit('Blind', null), /expose the ETag/)
    t.equal((await edit('Third', first.etag)).data.title, 'Third')
  })

  await t.test('errors by field', async (t) => {
    const attributes = { title: '', slug: 'a b', content: '' }
    const { status, fields, errors } = await refusal(alice.posts.create({ attributes }))
    t.equal(status, 422)
    t.strictSame({ ...fields }, { title: [errors[0]?.detail], slug: [errors[1]?.detail] })
    const missing = { post: { type: 'posts', id: 999 } } as const
    const comment = alice.comments.create({ attributes: { content: 'a' }, relationships: missing })
    t.hasProp((await refusal(comment)).fields, 'post')
    t.hasProp((await refusal(admin.users.ban(users.bob.id, { reason: '' }))).fields, 'reason')
    const denied = await refusal(guest['audit-events'].list())
    t.strictSame([denied.status, denied.headers.get('www-authenticate')], [401, 'Bearer'])
  })

  await t.test('an answer that is not JSON:API is a ClientError', async (t) => {
    for (const [status, body, message] of [
      [502, '<h1>Bad gateway</h1>', /status 502/],
      [200, '<h1>Sign in</h1>', /status 200/],
      [429, '{"message":"Slow down"}', /^Slow down$/],
    ] as const) {
      const api = createClient<Resources>({
        baseUrl,
        fetch: async () => new Response(body, { status }),
      })
      t.match(await refusal(api.posts.list()), { status, message })
    }
  })

  await t.test('an id stays one segment of the URL', async (t) => {
    for (const id of ['', '.', '..', undefined as never])
      await t.rejects(admin.posts.forceDelete(id), /cannot be an id/)
    t.equal((await refusal(guest.posts.get(`${welcome!.id}/author`))).status, 404)
  })

  await t.test('relationships', async (t) => {
    const { id } = (await write('Tagged')).data
    const [news, howTo] = (await guest.tags.list({ sort: ['-name'] })).data
    const names = async () =>
      (await alice.posts.related(id, 'tags', { sort: ['name'] })).data.map(({ name }) => name)
    await alice.posts.update(id, { relationships: { tags: [news!] } })
    await alice.posts.attach(id, 'tags', [howTo!])
    t.strictSame(await names(), ['how-to', 'news'])
    const { data } = await alice.posts.get(id, {
      include: ['tags'],
      parts: { tags: { size: 1, sort: ['name'], filter: { posts: { title: 'Tagged' } } } },
    })
    t.strictSame(
      data.tags.map(({ name }) => name),
      ['how-to'],
      'a part of a writable to-many',
    )
    await alice.posts.detach(id, 'tags', data.tags)
    t.strictSame(await names(), ['news'])
    await alice.posts.replace(id, 'tags', [])
    t.strictSame(await names(), [])
    t.equal((await alice.posts.related(id, 'author')).data?.email, 'alice@example.test')
  })

  await t.test('preview, trash, restore and erase', async (t) => {
    const { id } = welcome!
    const counts = { posts: 1, comments: 2 }
    t.strictSame((await alice.posts.previewDelete(id)).meta.counts, counts)
    t.strictSame((await alice.posts.trash(id, { reason: 'Old' })).meta.counts, counts)
    t.equal((await alice.posts.get(id, { trashed: 'with' })).data.$meta.trash?.reason, 'Old')
    t.match((await alice.posts.list({ trashed: 'only' })).data, { length: 1, 0: { id } })
    const taker = (await write('welcome')).data
    t.equal((await refusal(alice.posts.restore(id))).status, 409)
    const back = await alice.posts.restore(id, { values: { attributes: { slug: 'welcome-back' } } })
    t.strictSame([back.data.slug, back.meta.counts], ['welcome-back', counts])

    const both = [id, taker.id]
    const { meta } = await alice.posts.previewDelete(both)
    t.strictSame(meta.counts, { posts: 2, comments: 2 })
    t.strictSame((await alice.posts.trash(both)).meta.counts, meta.counts)
    t.strictSame((await alice.posts.restore(both, { skipConflicts: true })).meta.skipped, [])
    t.strictSame((await admin.posts.forceDelete([taker.id])).meta.counts, { posts: 1 })
    t.equal(
      (await admin.posts.forceDelete((await write('Gone')).data.id, { reason: 'a' })).status,
      204,
    )
    t.equal((await admin.posts.purge({ dryRun: true })).meta.dryRun, true)
  })

  await t.test('a batch is whole or absent', async (t) => {
    const run = (name: string) =>
      admin.$atomic([
        {
          op: 'create',
          type: 'posts',
          lid: 'p',
          attributes: { title: 'B', slug: 'b', content: '' },
        },
        { op: 'create', type: 'tags', lid: 't', attributes: { name } },
        {
          op: 'attach',
          type: 'posts',
          lid: 'p',
          relationship: 'tags',
          data: [{ type: 'tags', lid: 't' }],
        },
        { op: 'update', type: 'posts', lid: 'p', attributes: { title: 'Batch' } },
      ])
    t.match(await refusal(run('')), { status: 422, operation: 1, fields: { name: [String] } })
    const [, tag, nothing, post] = (await run('batch')).data
    t.strictSame(
      [post.title, post.tags, nothing],
      ['Batch', [{ type: 'tags', id: tag.id }], undefined],
    )
    const removal = await admin.$atomic([{ op: 'delete', type: 'posts', id: post.id, reason: 'a' }])
    t.strictSame(removal.data, [undefined])
  })

  await t.test('custom actions, the store and accounts', async (t) => {
    const { id } = (await write('Draft')).data
    t.type((await alice.posts.action('publish', { id })).data.publishedAt, 'string')
    t.hasStrict((await alice.users.action('me', { method: 'GET' })).data, { name: 'Alice' })
    const attributes = { domain: 'a.example.test', name: 'A' }
    const site = await alice.sites.create({ id: 'a', attributes }, { include: ['owner'] })
    t.equal(site.data.owner?.name, 'Alice')
    t.equal((await alice.sites.delete('a')).status, 204)

    const exported = await collect(admin.users.export(users.bob.id, { page: { size: 2 } }))
    t.strictSame(exported.flatMap(({ data }) => data.map(({ type }) => type)).sort(), [
      'comments',
      'comments',
      'lists',
      'posts',
      'reviews',
      'users',
    ])
    const expiresAt = new Date('2999-01-01')
    const banned = await admin.users.ban(users.bob.id, { reason: 'Spam', expiresAt })
    t.equal(banned.data.banExpiresAt, expiresAt.toISOString())
    t.equal((await admin.users.unban(users.bob.id)).data.bannedAt, null)
    await admin.users.anonymize(users.bob.id)
    t.equal(await orm.em.fork().count(User, { name: 'Bob' }, { filters: false }), 0)
  })

  t.strictSame(faults, [])
})

await t.test('an API with its own names and paths', async (t) => {
  const orm = await createOrm(t, [Port, Ship, Sailor, Buoy])
  const urls = { actionPrefix: '', trashFilters: { only: 'in-trash' } }
  const { app } = await serve(t, orm, { resources, memberCase: 'dash', ...urls })
  const api = createClient<typeof resources, 'dash'>({
    baseUrl: `${await app.listen({ host: '127.0.0.1', port: 0 })}/api`,
    paths: { ports: 'harbours', 'ports.ships': 'fleet' },
    ...urls,
  })
  t.equal(await Promise.resolve(api), api, 'the client is no thenable')

  const port = (await api.ports.create({ attributes: { name: 'Oslo' } })).data
  const sailor = (await api.sailors.create({ attributes: { name: 'Ann', pin: 1234 } })).data
  const details = { flag: 'NO', hull: { 'beam-width': 9 } }
  const { data } = await api.ships.create({
    attributes: {
      'call-sign': 'A',
      'gross-tonnage': 2n ** 60n,
      'launched-at': new Date(0),
      details,
    },
    relationships: { 'home-port': port, 'crew-members': [sailor] },
  })
  const { $meta, $links, $relationships, ...fields } = data
  const wanted: typeof fields = {
    type: 'ships',
    id: '1',
    'call-sign': 'A',
    kind: 'ferry',
    'gross-tonnage': '1152921504606846976',
    'launched-at': '1970-01-01T00:00:00.000Z',
    cargo: null,
    details,
    'sign-length': 1,
    'checked-at': '1970-01-01T00:00:00.000Z',
    'port-name': 'Oslo',
    'is-scrapped': false,
    'home-port': { type: 'ports', id: port.id },
    'crew-members': [{ type: 'sailors', id: sailor.id }],
  }
  t.strictSame(fields, wanted, 'the value has the fields of its type, and no others')

  const found = await api.ports.related(port.id, 'ships', {
    filter: { details: { 'hull.beam-width': { gte: 9 } }, 'home-port': { name: 'Oslo' } },
    sort: ['oldest-first', '-home-port.name'],
    include: ['crew-members'],
  })
  t.equal(found.data[0]?.['crew-members'][0]?.name, 'Ann')
  t.equal((await api.ships.related(1, 'home-port')).data?.name, 'Oslo')
  const deep = await api.ports.get(port.id, {
    include: ['ships.crew-members'],
    parts: { 'ships.crew-members': { filter: { name: 'Bob' } } },
  })
  t.strictSame(deep.data.ships[0]?.['crew-members'], [])

  const body = { meta: { to: 'B' } }
  t.equal((await api.ships.action('rename', { id: 1, method: 'PUT', body })).data['call-sign'], 'B')
  t.equal((await api.ships.action('census', { method: 'GET' })).meta.afloat, 1)
  t.equal((await api.ships.action('flagships')).data[0]?.id, '1')
  t.equal((await api.ships.action('signal')).data, undefined)

  const buoy = (await api.$untyped('buoys').create({ attributes: { name: 'Red' } })).data
  const chart = await api['sea-charts'].create({
    id: 'a/b ?',
    attributes: { scale: 5 },
    relationships: { ports: [port], buoy: { type: 'buoys', id: buoy.id } },
  })
  const read = await api['sea-charts'].get(chart.data.id, { include: ['ports', 'buoy'] })
  t.strictSame(
    [read.data.ports[0]?.name, read.data.buoy?.name, read.data.note],
    ['Oslo', 'Red', null],
  )

  await api.ports.trash(port.id)
  t.equal((await api.ships.list({ trashed: 'only' })).data[0]?.['is-scrapped'], true)
  t.strictSame((await api.$request('GET', '/ships')).data, [])
})

await t.test('a browser bundle holds no server code, and is under 5 kB gzipped', async (t) => {
  const { outputFiles, metafile } = await build({
    stdin: {
      contents: `
        import { ClientError, createClient } from 'fastify-jsonapi-softdelete/client'
        import type { Resources } from './example/resources/index.js'
        export const api = createClient<Resources>({ baseUrl: '/api/v1' })
        export { ClientError }`,
      loader: 'ts',
      resolveDir: '.',
    },
    tsconfig: 'tsconfig.json',
    platform: 'browser',
    format: 'esm',
    target: 'es2022',
    bundle: true,
    minify: true,
    write: false,
    metafile: true,
  })
  t.strictSame(
    Object.keys(metafile.inputs).filter((file) => !file.startsWith('lib/client/')),
    ['<stdin>'],
  )
  const { length } = gzipSync(outputFiles[0]!.contents)
  t.ok(length < 5000, `${length} bytes`)
})
