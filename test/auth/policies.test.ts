import { setImmediate as nextTurn } from 'node:timers/promises'
import { defineResource } from 'fastify-jsonapi-softdelete'
import {
  assertError,
  assertNotSoftDeleted,
  assertSoftDeleted,
  type TestClient,
  type TestResponse,
} from 'fastify-jsonapi-softdelete/testing'
import t from 'tap'
import { serve } from '../support/api.js'
import { createOrm } from '../support/database.js'
import {
  AuditEvent,
  Comment,
  entities,
  idsOf,
  isAuthor,
  List,
  other,
  owner,
  Post,
  query,
  reset,
  staff,
  User,
} from './model.js'

const orm = await createOrm(t, entities)

/** Every rule allows, apart from those that a test sets. */
let rules: Record<string, (context: any) => unknown> = {}
const rule =
  (name: string) =>
  (context: any): any =>
    rules[name] ? rules[name](context) : true
const policy = (type: string, ...names: string[]) =>
  Object.fromEntries(names.map((name) => [name, rule(`${type}.${name}`)]))

function start(): Promise<void> {
  rules = {}
  return reset(
    orm,
    `
    insert into users (id, name, banned_at) values (5, 'Banned', now());
    insert into posts (id, name, author_id, deleted_at) values (1, 'Mine', 1, null), (2, 'Theirs', 2, null), (3, 'Trashed', 1, '2020-01-01Z');
    insert into comments (id, name, author_id, post_id, quoted_id) values (1, 'Mine', 1, 2, null), (2, 'Theirs', 2, 2, 1);
    insert into lists (id, name) values (1, 'One'); insert into lists_posts (list_id, post_id) values (1, 1)`,
  )
}
t.beforeEach(start)

const users = defineResource<any>({
  type: 'users',
  entity: User,
  policy: policy('users', 'read', 'ban', 'unban'),
})
const posts = defineResource<any, any, any, any>({
  type: 'posts',
  entity: Post,
  attributes: { name: { writable: true } },
  relationships: {
    author: { type: 'users', includable: true, filterable: true, default: () => 1 },
    comments: { type: 'comments', writable: true },
    quotes: { type: 'comments', writable: true },
  },
  softDelete: { field: 'deletedAt', retentionDays: 1 },
  policy: policy(
    'posts',
    'read',
    'list',
    'create',
    'update',
    'trash',
    'restore',
    'forceDelete',
    'viewTrash',
    'purge',
    'export',
  ),
  actions: {
    pin: { on: 'resource', policy: rule('pin'), handler: () => undefined },
    tidy: { on: 'collection', policy: rule('tidy'), handler: () => undefined },
  },
})
const comments = defineResource<any, any, any>({
  type: 'comments',
  entity: Comment,
  relationships: {
    post: { type: 'posts', writable: rule('post.writable'), policy: policy('post', 'replace') },
  },
  policy: policy('comments', 'read', 'update'),
})
const lists = defineResource<any, any, any>({
  type: 'lists',
  entity: List,
  attributes: { name: { default: 'New' } },
  relationships: {
    posts: {
      type: 'posts',
      includable: true,
      writable: true,
      visible: rule('members.view'),
      policy: policy('members', 'replace', 'attach', 'detach'),
    },
  },
  policy: policy('lists', 'read', 'create', 'update', 'delete'),
})
const { api } = await serve(t, orm, {
  resources: [users, posts, comments, lists],
  auth: { users },
  audit: AuditEvent,
  atomic: true,
})

const ref = (type: string, id: number) => ({ type, id: String(id) })
const members = (...ids: number[]) => ({ data: ids.map((id) => ref('posts', id)) })
const rename = { attributes: { name: 'Renamed' } }
const MEMBERS = '/lists/1/relationships/posts'

type Request = (api: TestClient) => Promise<TestResponse>

/** Each rule, with every way of doing what it guards. */
const GUARDED: Record<string, Request[]> = {
  'posts.read': [
    (api) => api.get('/posts'),
    (api) => api.get('/posts/1'),
    (api) => api.get('/lists/1/posts'),
    (api) => api.get('/lists?include=posts'),
    (api) => api.update('posts', 1, rename),
  ],
  'posts.list': [(api) => api.get('/posts')],
  'posts.create': [
    (api) => api.create('posts', rename),
    (api) => api.atomic([{ op: 'add', data: { type: 'posts', ...rename } }]),
  ],
  'posts.update': [
    (api) => api.update('posts', 1, rename),
    (api) => api.atomic([{ op: 'update', data: { ...ref('posts', 1), ...rename } }]),
    (api) => api.post('/posts/1/relationships/quotes', { data: [ref('comments', 1)] }),
    (api) => api.post('/posts/3/-actions/restore', { data: { ...ref('posts', 3), ...rename } }),
  ],
  'posts.trash': [
    (api) => api.action('posts', 1, 'trash'),
    (api) => api.post('/posts/-actions/trash', members(1)),
    (api) => api.update('posts', 1, { attributes: { deletedAt: '2021-01-01T00:00:00Z' } }),
    (api) =>
      api.create('posts', {
        attributes: { name: 'Born trashed', deletedAt: '2021-01-01T00:00:00Z' },
      }),
  ],
  'posts.restore': [
    (api) => api.action('posts', 3, 'restore'),
    (api) => api.post('/posts/-actions/restore', members(3)),
    (api) => api.update('posts', 3, { attributes: { deletedAt: null } }),
  ],
  'posts.forceDelete': [
    (api) => api.delete('/posts/3'),
    (api) => api.action('posts', 3, 'force-delete'),
    (api) => api.post('/posts/-actions/force-delete', members(3)),
    (api) => api.atomic([{ op: 'remove', ref: ref('posts', 3) }]),
  ],
  'posts.viewTrash': [
    (api) => api.get('/posts?filter[only-trashed]=true'),
    (api) => api.get('/lists/1/posts?filter[with-trashed]=true'),
    (api) => api.action('posts', 3, 'restore'),
  ],
  'posts.purge': [(api) => api.delete('/posts/-actions/purge')],
  'posts.export': [(api) => api.action('posts', 1, 'export')],
  'lists.delete': [(api) => api.delete('/lists/1')],
  'users.ban': [(api) => api.action('users', 2, 'ban', { reason: 'Spam' })],
  'users.unban': [(api) => api.action('users', 5, 'unban')],
  pin: [(api) => api.action('posts', 1, 'pin')],
  tidy: [(api) => api.post('/posts/-actions/tidy')],
  'members.view': [
    (api) => api.get('/lists/1/posts'),
    (api) => api.get(MEMBERS),
    (api) => api.get('/lists/1?include=posts'),
  ],
  'members.replace': [
    (api) => api.patch(MEMBERS, members(2)),
    (api) => api.update('lists', 1, { relationships: { posts: members(2).data } }),
  ],
  'members.attach': [
    (api) => api.post(MEMBERS, members(2)),
    (api) => api.patch(MEMBERS, members(1, 2)),
    (api) => api.create('lists', { relationships: { posts: members(2).data } }),
    (api) =>
      api.atomic([
        { op: 'add', ref: { ...ref('lists', 1), relationship: 'posts' }, ...members(2) },
      ]),
  ],
  'members.detach': [
    (api) => api.delete(MEMBERS, members(1)),
    (api) => api.patch(MEMBERS, members()),
    (api) => api.update('lists', 1, { relationships: { posts: [] } }),
  ],
}

const contents = () =>
  query(
    orm,
    `select ${['users', 'posts', 'comments', 'lists', 'lists_posts'].map((table) => `array(select r::text from ${table} r order by 1) as ${table}`)}`,
  )

for (const [name, requests] of Object.entries(GUARDED)) {
  t.test(`${name} refuses a guest with 401 and a user with 403, at once or later`, async (t) => {
    for (const request of requests) {
      await start()
      const before = await contents()
      rules[name] = () => false
      t.match(await request(api), { statusCode: 401, headers: { 'www-authenticate': 'Bearer' } })
      rules[name] = ({ user }) => nextTurn(user.id === 1)
      assertError(t, await request(api.as(staff)), { status: 403, code: 'forbidden' })
      t.strictSame(await contents(), before)
      const { statusCode, method, url } = await request(api.as(owner))
      t.ok(statusCode < 300, `${method} ${url} is allowed`)
    }
  })
}

t.test('whatever is not set is denied', async (t) => {
  const readable = defineResource<any, any, any>({
    ...posts,
    relationships: {},
    actions: {},
    policy: { read: true },
  } as any)
  const unset = defineResource<any>({ type: 'lists', entity: List })
  const client = (
    await serve(t, orm, { resources: [users, readable, unset], auth: { users }, atomic: true })
  ).api.as(owner)
  for (const name of ['create', 'trash', 'purge', 'viewTrash'])
    assertError(t, await (GUARDED[`posts.${name}`]?.[0] as Request)(client), { status: 403 })
  for (const response of [
    await client.update('posts', 1, rename),
    await client.delete('/posts/1'),
    await client.action('posts', 1, 'preview-delete'),
    await client.get('/lists'),
    await client.get('/lists/1'),
  ]) {
    assertError(t, response, { status: 403 })
  }
})

t.test('only true allows, and a rule that throws allows nothing', async (t) => {
  for (const answer of [undefined, 'yes', 1, {}]) {
    rules['posts.update'] = () => answer
    assertError(t, await api.as(owner).update('posts', 1, rename), { status: 403 })
  }
  rules['posts.update'] = () => Promise.reject(new Error('Down.'))
  assertError(t, await api.as(owner).update('posts', 1, rename), { status: 500 })
})

t.test(
  'a type that is refused at its URL is gone from linkage and write targets too',
  async (t) => {
    rules['users.read'] = () => false
    t.notOk((await api.get('/posts/1')).body.includes('author'))
    for (const path of [
      '/posts?include=author',
      '/posts?filter[author]=1',
      '/posts/1/author',
      '/posts/1/relationships/author',
    ])
      assertError(t, await api.as(owner).get(path), { status: 403 })
    rules = { 'comments.read': () => false }
    assertError(
      t,
      await api.as(owner).post('/posts/1/relationships/quotes', { data: [ref('comments', 1)] }),
      { status: 404 },
    )
  },
)

t.test('list narrows the collection only', async (t) => {
  rules['posts.list'] = () => false
  t.strictSame(
    [idsOf(await api.get('/posts/1')), idsOf(await api.get('/lists/1/posts'))],
    [[1], [1]],
  )
})

t.test('a bulk action judges each row, and one refusal stops all', async (t) => {
  rules['posts.trash'] = isAuthor
  assertError(t, await api.as(owner).post('/posts/-actions/trash', members(1, 2)), {
    status: 403,
    pointer: '/data/1',
  })
  await assertNotSoftDeleted(t, api, 'posts', 1)
})

t.test('the restore policy knows who trashed the row', async (t) => {
  rules['posts.restore'] = ({ user, trashedBy }) => trashedBy === String(user.id)
  await api.as(staff).action('posts', 1, 'trash')
  assertError(t, await api.as(owner).action('posts', 1, 'restore'), { status: 403 })
  await assertSoftDeleted(t, api, 'posts', 1)
  t.equal((await api.as(staff).action('posts', 1, 'restore')).statusCode, 200)
})

t.test(
  "a relationship's policy gets the members in question, and replaces update at its URL",
  async (t) => {
    const seen: unknown[] = []
    for (const name of ['replace', 'attach', 'detach'])
      rules[`members.${name}`] = ({ record, related }) =>
        seen.push([name, record.id, related.map(({ id }: any) => id)]) > 0
    rules['lists.update'] = () => false
    t.equal((await api.as(owner).patch(MEMBERS, members(2))).statusCode, 204)
    t.strictSame(seen, [
      ['replace', 1, [2]],
      ['attach', 1, [2]],
      ['detach', 1, [1]],
    ])
    assertError(
      t,
      await api.as(owner).update('lists', 1, { relationships: { posts: members(1).data } }),
      { status: 403 },
    )
  },
)

t.test('a to-many write cannot move a row that the caller could not move by itself', async (t) => {
  const take = (id: number) =>
    api.as(owner).post('/posts/1/relationships/comments', { data: [ref('comments', id)] })
  const before = await contents()
  rules = { 'comments.update': isAuthor }
  assertError(t, await take(2), { status: 403 })
  assertError(
    t,
    await api
      .as(owner)
      .create('posts', { ...rename, relationships: { comments: [ref('comments', 2)] } }),
    { status: 403 },
  )
  assertError(t, await api.as(owner).update('posts', 1, { relationships: { quotes: [] } }), {
    status: 403,
  })
  for (const name of ['post.replace', 'post.writable']) {
    rules = { [name]: () => false }
    assertError(t, await take(1), { status: 403 })
  }
  t.strictSame(await contents(), before)
  rules = { 'comments.update': isAuthor }
  t.equal((await take(1)).statusCode, 204)
  t.strictSame(idsOf(await api.as(other).get('/posts/1/comments')), [1])
})
