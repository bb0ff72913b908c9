// Real clients drive the example over a socket. What each did is then checked without it.
import {
  assertFetchedOne,
  assertMissing,
  assertNotSoftDeleted,
  assertSoftDeleted,
} from 'fastify-jsonapi-softdelete/testing'
import t from 'tap'
import { query } from '../resources/support.js'
import { loadBundled } from './bundle.js'
import { devourClient, devourDriver } from './drivers/devour.js'
import type { Driver } from './drivers/driver.js'
import { kitsuClient, kitsuDriver } from './drivers/kitsu.js'
import { errorsOf, orbitDriver, orbitSource } from './drivers/orbit.js'
import { spraypaintDriver, spraypaintModels } from './drivers/spraypaint.js'
import { listeningExample } from './listening.js'

const { emberDriver, emberStore, reactAdminDriver, reactAdminProvider, warpDriveDriver } =
  await loadBundled('./drivers/bundled.ts')

const site = await listeningExample(t)
const { api, app, orm, users, faults } = site
const [alice, bob] = [api.as(users.alice), api.as(users.bob)]
const asAdmin = {
  ...site,
  authorization: `Bearer ${app.jwt.sign(app.jsonapi.tokenClaims(users.admin))}`,
}

// The seed has tags 1 and 2. A post gets 3 to 27, which is more than a page.
await query(orm, `insert into tags (name) select 'tag ' || n from generate_series(3, 28) n`)
const TAGS = Array.from({ length: 25 }, (_, index) => String(index + 3))

const fetched = async (path): Promise<any> => (await alice.get(path)).document.data
const tagsOf = async (id) => (await fetched(`/posts/${id}/relationships/tags`)).map((tag) => tag.id)

async function newPost(slug): Promise<string> {
  const attributes = { title: 'New', slug, content: 'Text', publishedAt: '2025-04-03T09:30:00Z' }
  const tags = { data: TAGS.map((id) => ({ type: 'tags', id })) }
  const { document }: any = await alice.post('/posts', {
    data: { type: 'posts', attributes, relationships: { tags } },
  })
  return document.data.id
}

/** Moves two read-only fields of a post. */
async function commentOn(id) {
  const relationships = { post: { data: { type: 'posts', id } } }
  await bob.post('/comments', {
    data: { type: 'comments', attributes: { content: 'Hi' }, relationships },
  })
  await query(
    orm,
    `update posts set updated_at = updated_at + interval '1 second' where id = ${id}`,
  )
}

const drivers: Record<string, Driver> = {
  kitsu: kitsuDriver(site),
  devour: devourDriver(site),
  orbit: orbitDriver(site),
  spraypaint: spraypaintDriver(site),
  ember: emberDriver(site),
  'warp-drive': warpDriveDriver(site),
  'react-admin': reactAdminDriver(site),
}

for (const [name, client] of Object.entries(drivers))
  t.test(name, async (t) => {
    t.strictSame(
      await client.page(),
      { total: 2, posts: [['How to undo a delete', 'Bob']] },
      'pages and includes',
    )

    const id = await newPost(name)
    t.strictSame(await client.edit(id, { title: 'Edited' }), {}, 'edits')
    const shown = await client.edit(id, { title: '', slug: 'welcome' })
    t.matchOnly(shown, { title: /^title must not be/, slug: /taken/ }, 'shows a 422 on its fields')

    t.strictSame(
      await client.tagNames(id),
      TAGS.map((tag) => `tag ${tag}`),
      'loads a to-many of 25',
    )
    await client.saveWhole(id, 'Saved whole', () => commentOn(id))
    const { attributes, relationships } = await fetched(`/posts/${id}`)
    t.hasStrict(attributes, { title: 'Edited', slug: name, content: 'Saved whole' }, 'saves whole')
    t.strictSame(
      [await tagsOf(id), relationships.comments.data.length],
      [TAGS, 1],
      'and loses nothing',
    )

    await client.changeTags(id, '28', '3')
    t.strictSame(await tagsOf(id), [...TAGS.slice(1), '28'], 'changes a to-many of 25')

    const review = await client.review(id, 4)
    assertFetchedOne(t, await api.get(`/reviews/${review}`), {
      type: 'reviews',
      attributes: { rating: 4, archived: false },
      relationships: { post: { type: 'posts', id }, author: { type: 'users', id: '3' } },
    })
    await client.remove(review)
    await assertSoftDeleted(t, api, 'reviews', review)
    await client.restore(review)
    await assertNotSoftDeleted(t, api, 'reviews', review)
  })

t.test('kitsu echoes a links-only relationship under attributes', async (t) => {
  const kitsu = kitsuClient(site)
  const { data: user } = await kitsu.get('users/3')
  t.strictSame(Object.keys(user.posts), ['links'])
  t.equal((await kitsu.patch('users', { ...user, name: 'Alicia' })).data.name, 'Alicia')
})

t.test('under softDelete.field, kitsu trashes by the field and erases by DELETE', async (t) => {
  const id = await newPost('erased')
  await kitsuClient(site).patch('posts', { id, deletedAt: new Date().toISOString() })
  await assertSoftDeleted(t, api, 'posts', id)
  await kitsuClient(asAdmin).delete('posts', id)
  await assertMissing(t, api, 'posts', id)
})

t.test('devour saves a links-only to-many as empty, which is refused', async (t) => {
  const devour = devourClient(site)
  const { data: user } = await devour.find('user', 3)
  t.strictSame(user.posts, [])
  const save = () => devour.update('user', { ...user, name: 'Ali' })
  t.match(await save().catch((errors) => errors), { posts: { detail: 'Prefer: handling=lenient' } })
  devour.headers.Prefer = 'handling=lenient'
  t.equal((await save()).data.name, 'Ali')
  t.equal((await fetched('/posts/1/author')).id, '3')
})

t.test("Orbit's own ids need clientGenerated", async (t) => {
  const source = orbitSource(site)
  const refusal = (record) =>
    errorsOf(
      source,
      source.update((u) => u.addRecord(record)),
    )
  const [{ id }] = await fetched('/reviews')
  const relationships = { post: { data: { type: 'post', id: '3' } } }
  t.match(await refusal({ type: 'review', id, attributes: { rating: 4 }, relationships }), [
    { status: '409', code: 'id-taken' },
  ])
  t.match(
    await refusal({ type: 'post', attributes: { title: 'Orbit', slug: 'own-id', content: '' } }),
    [{ status: '403', code: 'client-id-forbidden' }],
  )
})

t.test("spraypaint's writes through a relationship are refused, not dropped", async (t) => {
  const { Post, Tag } = spraypaintModels(site)
  const id = await newPost('sideposted')
  const changes: [(tags) => unknown, string][] = [
    [([tag]) => (tag.isMarkedForDisassociation = true), 'DELETE this one'],
    [([tag]) => (tag.isMarkedForDestruction = true), 'DELETE this one'],
    [([tag]) => (tag.name = 'Renamed'), 'Save it by itself'],
    [(tags) => tags.push(new Tag({ name: 'New' })), 'Create the member at its own URL'],
  ]
  for (const [change, detail] of changes) {
    const { data: post } = await Post.includes('tags').find(id)
    change(post.tags)
    const error = await post.save({ with: 'tags' }).catch((caught) => caught)
    t.match(await error.response?.json(), { errors: [{ status: '400', detail }] })
  }
  t.strictSame(await tagsOf(id), TAGS)
})

t.test('Ember Data holds null for what it was not shown or given', async (t) => {
  const values = { name: 'Carol', email: 'carol@example.test', password: 'her own password' }
  const { id, role } = await emberStore(asAdmin).createRecord('user', values).save()
  t.equal(role, 'member', 'the default of a NOT NULL column')
  const user = await emberStore(asAdmin).findRecord('user', id)
  user.name = 'Caroline'
  await user.save()
  t.equal((await fetched(`/users/${id}`)).attributes.name, 'Caroline')
  const login = await app.inject({ method: 'POST', url: '/auth/login', body: values })
  t.equal(login.statusCode, 200, 'the password stays')
})

t.test("the data provider's other methods", async (t) => {
  const provider = reactAdminProvider(site)
  const ids = [await newPost('first'), await newPost('second')]
  await provider.updateMany('posts', { ids, data: { title: 'Both' } })
  t.match(await provider.getMany('posts', { ids }), {
    data: [{ title: 'Both' }, { title: 'Both' }],
  })

  const comments = (page) =>
    provider.getManyReference('comments', {
      target: 'post',
      id: 1,
      pagination: { page, perPage: 1 },
    })
  t.hasStrict(await comments(2), { total: 2, data: [{ id: '2', parent: '1' }] }, 'cursor pages')
  t.strictSame((await comments(3)).data, [])

  const { data } = await provider.create('reviews', { data: { rating: 3, post: '1' } })
  t.match(await provider.getList('reviews', { filter: { rating: { lt: 4 } } }), {
    total: 1,
    data: [data],
  })
  await provider.deleteMany('reviews', { ids: [data.id] })
  await assertSoftDeleted(t, api, 'reviews', data.id)
  await t.rejects(provider.getOne('reviews', { id: 'none' }), {
    status: 404,
    body: { errors: { root: { serverError: String } } },
  })
})

t.test('every response was well-formed', async (t) => t.strictSame(faults, []))
