import { defineResource } from 'fastify-jsonapi-softdelete'
import { assertError } from 'fastify-jsonapi-softdelete/testing'
import t from 'tap'
import { serve } from '../support/api.js'
import { createOrm } from '../support/database.js'
import {
  entities,
  idsOf,
  isStaff,
  other,
  owner,
  Post,
  query,
  reset,
  signedIn,
  staff,
  User,
} from './model.js'

const orm = await createOrm(t, entities)
t.beforeEach(() =>
  reset(
    orm,
    "insert into posts (id, name, slug, note, author_id, reviewer_id) values (1, 'Mine', 'mine', 'b', 1, 3), (2, 'Theirs', 'theirs', 'a', 2, 4)",
  ),
)

const authorOrStaff = async (context: any) =>
  isStaff(context) || ((post: any) => post.author.id === context.user?.id)
const searchable = { filterable: true, sortable: true }

const users = defineResource<any, any, any>({
  type: 'users',
  entity: User,
  attributes: { name: searchable, password: { visible: false, writable: true } },
  relationships: { posts: { type: 'posts', includable: true, filterable: true } },
  policy: { read: true, update: signedIn },
})
const posts = defineResource<any, any, any>({
  type: 'posts',
  entity: Post,
  attributes: {
    name: { writable: async ({ user, record }: any) => !record || record.author.id === user.id },
    slug: { writable: 'create' },
    draft: { writable: isStaff },
    note: { ...searchable, visible: authorOrStaff },
    reviewerName: { from: 'reviewer.name' },
  },
  relationships: {
    author: { type: 'users', default: ({ user }: any) => user },
    reviewer: {
      ...searchable,
      type: 'users',
      includable: true,
      visible: authorOrStaff,
      writable: 'create',
    },
  },
  policy: { read: true, create: signedIn, update: signedIn },
})
const { api } = await serve(t, orm, { resources: [users, posts], auth: { users } })

const attribute = (resources: any, name: string): unknown[] =>
  resources.map(({ attributes }: any) => attributes?.[name] ?? null)
const user = (id: number) => ({ type: 'users', id: String(id) })

t.test('a field may be seen on every record, on some, or on none', async (t) => {
  for (const [caller, notes] of [
    [null, [null, null]],
    [owner, ['b', null]],
    [staff, ['b', 'a']],
  ] as const) {
    t.strictSame(
      attribute((await api.as(caller).get('/posts?fields[posts]=note')).document.data, 'note'),
      notes,
    )
    t.strictSame(
      attribute((await api.as(caller).get('/users?include=posts')).document.included, 'note'),
      notes,
    )
  }
})

t.test(
  'a relationship that is refused at its URL is refused in an include, and has no linkage',
  async (t) => {
    for (const path of [
      '/posts/2/reviewer',
      '/posts/2/relationships/reviewer',
      '/posts/2?include=reviewer',
    ])
      assertError(t, await api.as(owner).get(path), { status: 403 })
    const { data, included }: any = (await api.as(owner).get('/posts?include=reviewer')).document
    t.strictSame(
      data.map(({ relationships }: any) => Object.keys(relationships)),
      [['author', 'reviewer'], ['author']],
    )
    t.strictSame(attribute(data, 'reviewerName'), ['Staff', null])
    t.strictSame(attribute(included, 'name'), ['Staff'])
    t.notMatch((await api.as(owner).get('/users/2?include=posts.reviewer')).body, /Admin/)
  },
)

t.test('only who sees a field on every record may sort or filter by it', async (t) => {
  for (const path of [
    '/posts?sort=note',
    '/posts?filter[note]=a',
    '/users?filter[posts.note]=a',
    '/users/2/posts?sort=note',
    '/posts?sort=reviewer.name',
    '/posts?filter[reviewer]=4',
    '/posts?filter[reviewer.name]=Admin',
  ]) {
    assertError(t, await api.get(path), { status: 401 })
    assertError(t, await api.as(owner).get(path), { status: 403 })
    t.equal(idsOf(await api.as(staff).get(path))[0], 2, path)
  }
})

t.test('a write-only field is stored and never shown', async (t) => {
  const response = await api.as(owner).update('users', 1, { attributes: { password: 'hunter2' } })
  t.strictSame(await query(orm, 'select password from users where id = 1'), [
    { password: 'hunter2' },
  ])
  for (const { body } of [response, await api.as(staff).get('/users')])
    t.notMatch(body, /password|hunter2/)
  assertError(t, await api.as(staff).get('/users?fields[users]=password'), { status: 400 })
})

t.test('writable may depend on the caller and the record', async (t) => {
  const refused = await api
    .as(other)
    .update('posts', 1, { attributes: { name: 'Taken', draft: true } })
  t.strictSame(
    [refused.statusCode, refused.document.errors?.map(({ source }) => source?.pointer)],
    [403, ['/data/attributes/name', '/data/attributes/draft']],
  )
  assertError(
    t,
    await api.as(other).create('posts', { attributes: { name: 'New', draft: true } }),
    { status: 403, pointer: '/data/attributes/draft' },
  )
  await api.as(owner).update('posts', 1, { attributes: { name: 'Renamed' } })
  await api.as(staff).update('posts', 1, { attributes: { draft: true } })
  t.strictSame(await query(orm, 'select name, draft from posts where id = 1'), [
    { name: 'Renamed', draft: true },
  ])
})

t.test('or hold on create only', async (t) => {
  await api.as(owner).create('posts', {
    attributes: { name: 'New', slug: 'new' },
    relationships: { reviewer: user(3) },
  })
  assertError(t, await api.as(staff).update('posts', 100, { attributes: { slug: 'newer' } }), {
    status: 403,
    code: 'read-only',
    pointer: '/data/attributes/slug',
  })
  assertError(
    t,
    await api.as(staff).update('posts', 100, { relationships: { reviewer: user(4) } }),
    { status: 403, code: 'read-only' },
  )
  assertError(t, await api.as(staff).patch('/posts/100/relationships/reviewer', { data: null }), {
    status: 403,
    code: 'read-only',
  })
  t.equal(
    (await api.as(staff).update('posts', 100, { attributes: { slug: 'new' } })).statusCode,
    200,
    'an unchanged value passes',
  )
  t.strictSame(await query(orm, 'select slug, reviewer_id from posts where id = 100'), [
    { slug: 'new', reviewer_id: 3 },
  ])
})

t.test('nobody can name another author', async (t) => {
  assertError(
    t,
    await api
      .as(owner)
      .create('posts', { attributes: { name: 'Forged' }, relationships: { author: user(2) } }),
    { status: 403, code: 'read-only' },
  )
})
