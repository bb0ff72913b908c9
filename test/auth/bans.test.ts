import { defineResource, respond } from 'fastify-jsonapi-softdelete'
import {
  assertError,
  assertMissing,
  assertNotSoftDeleted,
  assertSoftDeleted,
  type TestClient,
} from 'fastify-jsonapi-softdelete/testing'
import t from 'tap'
import { serve } from '../support/api.js'
import { createOrm } from '../support/database.js'
import {
  admin,
  AuditEvent,
  Comment,
  entities,
  idsOf,
  isAdmin,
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

let hooks: Record<string, ((context: any) => unknown) | undefined> = {}
const hook = (name: string) => async (context: any) => void (await hooks[name]?.(context))

t.beforeEach(() => {
  hooks = {}
  return reset(
    orm,
    `
    insert into posts (id, name, slug, author_id) values (1, 'Mine', 'mine', 1), (2, 'Theirs', 'theirs', 2), (3, 'Also mine', 'also', 1);
    insert into comments (id, name, author_id, post_id) values (1, 'By me', 1, 2), (2, 'Under mine', 2, 1), (3, 'Unrelated', 2, 2)`,
  )
})

const author = { type: 'users', default: ({ user }: any) => user }
const policy = {
  read: true,
  create: signedIn,
  update: signedIn,
  trash: signedIn,
  restore: signedIn,
  viewTrash: signedIn,
}
const users = defineResource<any, any, any, any>({
  type: 'users',
  entity: User,
  softDelete: { cascade: ['posts', 'comments'] },
  policy: {
    ...policy,
    trash: (context: any) => isStaff(context) || context.record.id === context.user?.id,
    forceDelete: isAdmin,
    ban: isStaff,
  },
  hooks: { afterBan: hook('afterBan') },
  actions: {
    appeal: {
      on: 'collection',
      allowBanned: true,
      policy: signedIn,
      handler: ({ user }: any) => respond.meta({ about: user.banReason }),
    },
    rant: {
      on: 'collection',
      allowBanned: true,
      policy: signedIn,
      handler: async ({ operations }: any) =>
        void (await operations.create('posts', { attributes: { name: 'Rant' } })),
    },
  },
})
const posts = defineResource<any, any, any>({
  type: 'posts',
  entity: Post,
  attributes: { name: { writable: true }, slug: { writable: true } },
  relationships: { author },
  softDelete: { cascade: ['comments'] },
  policy,
  hooks: { beforeCreate: hook('beforeCreate'), afterCreate: hook('afterCreate') },
})
const comments = defineResource<any>({
  type: 'comments',
  entity: Comment,
  softDelete: true,
  policy,
})
const options = {
  resources: [users, posts, comments],
  auth: { users, protected: { role: 'admin' } },
  audit: AuditEvent,
  atomic: true,
}
const { app, api } = await serve(t, orm, options)

const ban = (id = 1, by: object = staff, reason: unknown = 'Spam') =>
  api.as(by).action('users', id, 'ban', { reason })
const unban = (id = 1) => api.as(staff).action('users', id, 'unban')
const shown = async (client: TestClient = api) => ({
  posts: idsOf(await client.get('/posts')),
  comments: idsOf(await client.get('/comments')),
})
const stored = async (id = 1) =>
  (
    await query(
      orm,
      `select banned_at, banned_by, ban_reason, deleted_at from users where id = ${id}`,
    )
  )[0]
const withToken = (token: string) =>
  api.request('GET', '/posts', { headers: { authorization: `Bearer ${token}` } })
const login = async () =>
  app.jwt.sign(app.jsonapi.tokenClaims(await orm.em.fork().findOneOrFail(User, 1 as never)))
const EVERYTHING = { posts: [1, 2, 3], comments: [1, 2, 3] }
const UNBANNED = { banned_at: null, banned_by: null, ban_reason: null, deleted_at: null }

t.test('a ban records when, who and why, and hides the content', async (t) => {
  t.match(await ban(), {
    statusCode: 200,
    document: { data: { id: '1' }, meta: { counts: { posts: 2, comments: 2 } } },
  })
  const { banned_at: at, ...rest } = await stored()
  t.ok(Math.abs(new Date(at).getTime() - Date.now()) < 600_000)
  t.strictSame(rest, { banned_by: '3', ban_reason: 'Spam', deleted_at: null })
  t.strictSame(await shown(), { posts: [2], comments: [3] })
  t.strictSame(await query(orm, 'select action, subject_id, actor_id, reason from audit_events'), [
    { action: 'ban', subject_id: '1', actor_id: '3', reason: 'Spam' },
  ])

  t.strictSame((await unban()).document.meta, { counts: { posts: 2, comments: 2 }, skipped: [] })
  t.strictSame(await stored(), UNBANNED)
  t.strictSame(await shown(), EVERYTHING)
})

t.test('it needs a reason of up to 500 characters', async (t) => {
  assertError(t, await api.as(staff).action('users', 1, 'ban'), {
    status: 422,
    pointer: '/meta/reason',
  })
  for (const reason of ['', '  ', null, 'x'.repeat(501), 5, 'a\0b']) {
    const { statusCode, document } = await ban(1, staff, reason)
    t.strictSame(
      [[400, 422].includes(statusCode), document.errors?.[0]?.source?.pointer],
      [true, '/meta/reason'],
      JSON.stringify(reason).slice(0, 20),
    )
  }
  t.strictSame(await stored(), UNBANNED)
  await ban(1, staff, '😀'.repeat(500))
  t.equal((await stored()).ban_reason, '😀'.repeat(500))
})

t.test('who cannot ban, and who cannot be banned', async (t) => {
  assertError(t, await api.action('users', 1, 'ban', { reason: 'Spam' }), { status: 401 })
  assertError(t, await ban(1, other), { status: 403, code: 'forbidden' })
  assertError(t, await ban(3), { status: 403, code: 'self-ban' })
  assertError(t, await api.as(staff).post('/users/99/-actions/ban', { meta: { reason: 'Spam' } }), {
    status: 404,
  })
  assertError(t, await unban(), { status: 409, code: 'not-banned' })
  await ban()
  assertError(t, await ban(1, admin, 'Again'), { status: 409, code: 'already-banned' })
  assertError(t, await api.as(other).action('users', 1, 'unban'), {
    status: 403,
    code: 'forbidden',
  })
  t.match(await stored(), { banned_by: '3', ban_reason: 'Spam' })
})

t.test('a protected account is safe on every path', async (t) => {
  const data = [
    { type: 'users', id: '2' },
    { type: 'users', id: '4' },
  ]
  const attempts = [
    () => ban(4),
    () => api.as(staff).action('users', 4, 'trash'),
    () => api.as(admin).delete('/users/4'),
    () => api.as(admin).action('users', 4, 'force-delete'),
    () => api.as(admin).post('/users/-actions/trash', { data }),
    () => api.as(admin).post('/users/-actions/force-delete', { data }),
    () => api.as(admin).atomic([{ op: 'remove', ref: data[1] }]),
  ]
  for (const attempt of attempts)
    assertError(t, await attempt(), { status: 403, code: 'account-protected' })
  await t.rejects(app.jsonapi.service().ban(4, { reason: 'Spam' }), /protected/)
  await t.rejects(
    orm.em
      .fork()
      .transactional(async (em) => void em.remove(await em.findOneOrFail(User, 4 as never))),
    /protected/,
  )
  t.strictSame([await stored(2), await stored(4)], [UNBANNED, UNBANNED])
})

t.test("a hook can drop the host's sessions, and its failure undoes the ban", async (t) => {
  hooks.afterBan = () => Promise.reject(new Error('The session store is down.'))
  assertError(t, await ban(), { status: 500 })
  t.strictSame([await stored(), await shown()], [UNBANNED, EVERYTHING])
  const dropped: unknown[] = []
  hooks.afterBan = ({ record, reason, user }) => dropped.push([record.id, reason, user.id])
  await ban()
  t.strictSame(dropped, [[1, 'Spam', 3]])
})

t.test('unban brings back exactly what the ban hid', async (t) => {
  await api.as(owner).action('posts', 3, 'trash')
  await ban()
  await api.as(staff).action('comments', 1, 'trash')
  await unban()
  t.strictSame(await shown(), { posts: [1, 2], comments: [2, 3] })
})

t.test('unban leaves a row whose value was taken in the trash, and lists it', async (t) => {
  await ban()
  await api.as(other).update('posts', 2, { attributes: { slug: 'mine' } })
  const { statusCode, document } = await unban()
  t.strictSame(
    [statusCode, document.meta?.skipped],
    [200, [{ type: 'posts', id: '1', fields: ['slug'] }]],
  )
  t.strictSame(await shown(), { posts: [2, 3], comments: [1, 3] })
  await api.as(staff).post('/posts/1/-actions/restore', {
    data: { type: 'posts', id: '1', attributes: { slug: 'free' } },
  })
  t.strictSame(await shown(), EVERYTHING)
})

t.test('a ban holds on the next request, on every instance', async (t) => {
  const second = (await serve(t, orm, options)).api.as(owner)
  t.equal((await second.get('/posts')).statusCode, 200)
  await ban()
  for (const response of [
    await second.get('/posts'),
    await second.create('posts', { attributes: { name: 'More' } }),
    await second.atomic([{ op: 'remove', ref: { type: 'posts', id: '2' } }]),
  ]) {
    t.match(response, {
      statusCode: 403,
      document: {
        errors: [{ code: 'user-banned', meta: { reason: 'Spam', bannedAt: /^\d{4}-.*Z$/ } }],
      },
    })
  }
})

t.test('an exempt action hears an appeal, but cannot make content', async (t) => {
  await ban()
  t.strictSame((await api.as(owner).post('/users/-actions/appeal')).document.meta, {
    about: 'Spam',
  })
  assertError(t, await api.as(owner).post('/users/-actions/rant'), {
    status: 403,
    code: 'user-banned',
  })
  const exempt = await serve(t, orm, { ...options, route: { config: { allowBanned: true } } })
  t.strictSame(idsOf(await exempt.api.as(owner).get('/posts')), [2])
})

t.test('tokens from before a ban stay dead, and a login in the same second works', async (t) => {
  const dead: string[] = []
  for (let round = 0; round < 3; round++) {
    dead.push(await login())
    await ban()
    await unban()
    t.equal((await withToken(await login())).statusCode, 200)
    for (const token of dead)
      assertError(t, await withToken(token), { status: 401, code: 'invalid-token' })
  }
})

t.test('so it is for a host that signs nothing but the id', async (t) => {
  const bare = (id: number): string => app.jwt.sign({ sub: String(id) })
  const moderate = (name: string) =>
    api.request('POST', `/users/1/-actions/${name}`, {
      headers: { authorization: `Bearer ${bare(3)}` },
      body: { meta: { reason: 'Spam' } },
    })
  const before = bare(1)
  await moderate('ban')
  assertError(t, await withToken(before), { status: 403, code: 'user-banned' })
  await moderate('unban')
  t.equal((await withToken(bare(1))).statusCode, 200)
  assertError(t, await withToken(before), { status: 401, code: 'invalid-token' })
})

t.test('tokenClaims does not lock a user out when it is given a part of their row', async (t) => {
  await query(orm, "update users set tokens_revoked_at = '2020-01-01Z' where id = 1")
  const claims = app.jsonapi.tokenClaims({ id: 1 })
  t.equal((await withToken(app.jwt.sign(claims))).statusCode, 200)
  assertError(t, await withToken(app.jwt.sign({ ...claims, iat: 1_500_000_000 })), { status: 401 })
  t.throws(() => app.jsonapi.tokenClaims({}), /saved/)
})

t.test('a write that a ban overtakes is refused', async (t) => {
  let [reached, release] = [() => {}, () => {}]
  const waiting = new Promise<void>((resolve) => (reached = resolve))
  hooks.beforeCreate = () => new Promise<void>((resolve) => ([release] = [resolve, reached()]))
  const writing = api.as(owner).create('posts', { attributes: { name: 'Late' } })
  await waiting
  t.equal((await ban()).statusCode, 200)
  release()
  assertError(t, await writing, { status: 403, code: 'user-banned' })
  t.strictSame(await query(orm, "select id from posts where name = 'Late'"), [])
})

t.test('a ban waits for a write that is already stored, and hides it too', async (t) => {
  let [reached, release] = [() => {}, () => {}]
  const waiting = new Promise<void>((resolve) => (reached = resolve))
  hooks.afterCreate = () => new Promise<void>((resolve) => ([release] = [resolve, reached()]))
  const writing = api.as(owner).create('posts', { attributes: { name: 'Early' } })
  await waiting
  let settled = false
  const banning = ban().finally(() => (settled = true))
  while (
    !settled &&
    (
      await query(
        orm,
        "select from pg_stat_activity where datname = current_database() and wait_event_type = 'Lock'",
      )
    ).length === 0
  );
  release()
  t.strictSame([(await writing).statusCode, (await banning).statusCode], [201, 200])
  t.strictSame((await shown()).posts, [2])
})

t.test('a user trashes their account, staff ban it, an admin erases it', async (t) => {
  t.equal((await api.as(owner).delete('/users/1')).statusCode, 204)
  assertError(t, await api.as(owner).get('/posts'), { status: 401 })
  t.equal((await ban()).statusCode, 200)
  await api.as(staff).action('users', 1, 'restore')
  await assertNotSoftDeleted(t, api, 'users', 1)
  await assertSoftDeleted(t, api, 'posts', 1)
  assertError(t, await api.as(owner).get('/posts'), { status: 403, code: 'user-banned' })

  await api.as(staff).action('users', 1, 'trash')
  await unban()
  t.strictSame(await shown(), { posts: [2], comments: [3] }, 'the trash still hides the content')

  assertError(t, await api.as(staff).action('users', 1, 'force-delete'), { status: 403 })
  t.equal((await api.as(admin).action('users', 1, 'force-delete')).statusCode, 204)
  await assertMissing(t, api, 'users', 1)
  t.strictSame(
    await query(
      orm,
      'select (select array_agg(id) from posts) as posts, (select array_agg(id) from comments) as comments',
    ),
    [{ posts: [2], comments: [3] }],
  )
})

t.test('erasing a moderator leaves their bans standing', async (t) => {
  await ban()
  t.equal((await api.as(admin).action('users', 3, 'force-delete')).statusCode, 204)
  t.match(await stored(), { banned_by: '3', ban_reason: 'Spam' })
  await api.as(admin).action('users', 1, 'unban')
  t.strictSame(await shown(), EVERYTHING)
})

t.test('a job bans and unbans through the service', async (t) => {
  t.strictSame(await app.jsonapi.service({ actor: 3 }).ban(1, { reason: 'Spam' }), {
    counts: { posts: 2, comments: 2 },
  })
  t.match(await stored(), { banned_by: '3' })
  await t.rejects(app.jsonapi.service({ actor: staff }).ban(3, { reason: 'Spam' }), /themselves/)
  await app.jsonapi.service().unban(1)
  t.strictSame(await shown(), EVERYTHING)
})
