import {
  assertError,
  assertFetchedMany,
  assertFetchedOne,
  assertIncluded,
  assertNotSoftDeleted,
} from 'fastify-jsonapi-softdelete/testing'
import t from 'tap'
import { REASON, startForum } from './forum.js'
import { hidden, hiddenIn, query, ref } from './support.js'

const { orm, api, on, reset } = await startForum(t)
t.beforeEach(reset)

const comments = () => hiddenIn(orm, 'comments')
const trashMeta = async (path: string) =>
  ((await api.get(path, { filter: { 'with-trashed': true } })).document.data as any).meta?.trash

t.test('a trash and its restore count the same rows, and leave them as they were', async (t) => {
  const rows = () =>
    Promise.all(
      ['users', 'posts', 'comments', 'lists', 'lists_posts'].map((table) =>
        query(orm, `select * from ${table} t order by t`),
      ),
    )
  const before = await rows()
  const counts = { users: 1, posts: 1, comments: 3, lists: 1 }
  t.strictSame((await api.action('users', 2, 'trash')).document.meta, { counts })
  t.strictSame(await comments(), hidden([], [1, 2, 3]))
  t.strictSame((await api.action('users', 2, 'restore')).document.meta, { counts, skipped: [] })
  t.strictSame(await rows(), before)
})

t.test('a comment trashed before its post stays trashed when the post returns', async (t) => {
  await api.action('comments', 2, 'trash')
  await api.action('posts', 1, 'trash')
  await api.action('posts', 1, 'restore')
  t.strictSame(await comments(), hidden([2]))
})

t.test('a post that its author trashed stays trashed through a ban and an unban', async (t) => {
  await api.as({ id: 1 }).action('posts', 1, 'trash')
  await api.action('users', 1, 'ban', REASON)
  t.equal((await api.action('users', 1, 'unban')).statusCode, 200)
  t.strictSame(await hiddenIn(orm, 'posts'), hidden([1]))
  t.strictSame(await comments(), hidden([], [1, 2]))
})

const causes = {
  trash: {
    apply: () => api.action('posts', 1, 'trash'),
    undo: () => api.action('posts', 1, 'restore'),
    hides: [1, 2],
  },
  ban: {
    apply: () => api.action('users', 2, 'ban', REASON),
    undo: () => api.action('users', 2, 'unban'),
    hides: [1, 2, 3],
  },
}
const orders = [
  ['trash', 'ban'],
  ['ban', 'trash'],
] as const
for (const applied of orders) {
  for (const [first, last] of orders) {
    t.test(
      `after ${applied.join(' and ')}, a comment returns only once the ${first} and then the ${last} are undone`,
      async (t) => {
        for (const name of applied) t.equal((await causes[name].apply()).statusCode, 200)
        await causes[first].undo()
        t.strictSame(await comments(), hidden([], causes[last].hides))
        await causes[last].undo()
        t.strictSame(await comments(), hidden())
      },
    )
  }
}

t.test('a post trashed while a ban hides it stays trashed after the unban', async (t) => {
  await api.action('users', 1, 'ban', REASON)
  t.equal((await api.action('posts', 1, 'trash')).statusCode, 200)
  await api.action('users', 1, 'unban')
  t.strictSame(await hiddenIn(orm, 'posts'), hidden([1]))
  t.strictSame(await comments(), hidden([], [1, 2]))
})

t.test('of several trashes the first stands, with one audit entry for each actor', async (t) => {
  await api.action('posts', 1, 'trash', { reason: 'First' })
  const first = await trashMeta('/posts/1')
  await api.action('posts', 1, 'trash', { reason: 'Once more' })
  const again = await api.as({ id: 1 }).action('posts', 1, 'trash', { reason: 'Second' })
  t.strictSame([again.statusCode, again.document.meta], [200, { counts: {} }])
  t.strictSame(await trashMeta('/posts/1'), first)
  t.strictSame(await query(orm, 'select action, reason from audit_events order by id'), [
    { action: 'trash', reason: 'First' },
    { action: 'trash', reason: 'Second' },
  ])
})

t.test(
  'a restore under a trashed parent or a banned author is a 409 that names each',
  async (t) => {
    await api.action('comments', 1, 'trash')
    await api.action('posts', 1, 'trash')
    await api.action('users', 2, 'ban', REASON)
    const response = await api.action('comments', 1, 'restore')
    assertError(t, response, { status: 409, code: 'restore-blocked' })
    t.strictSame(
      response.document.errors?.map(({ meta }) => meta?.blockedBy),
      [
        { ...ref('users', 2), cause: 'banned' },
        { ...ref('posts', 1), cause: 'trashed' },
      ],
    )
    assertError(t, await api.action('comments', 2, 'restore'), {
      status: 409,
      code: 'restore-blocked',
    })
    t.strictSame(await comments(), hidden([1], [2, 3]))
  },
)

t.test('one bulk restore takes a row and the parent that blocks it, in any order', async (t) => {
  await api.post('/comments/-actions/trash', { data: [ref('comments', 1), ref('comments', 2)] })
  t.strictSame(await comments(), hidden([1, 2]))
  t.strictSame(
    (
      await api.post('/comments/-actions/restore', {
        data: [ref('comments', 2), ref('comments', 1)],
      })
    ).document.meta?.counts,
    { comments: 2 },
  )
  t.strictSame(await comments(), hidden())
})

t.test('a hook that throws halfway through a cascade leaves everything as it was', async (t) => {
  const fail = () => Promise.reject(new Error('The file store is down.'))
  on.set('comments.cascaded', fail)
  t.equal((await api.action('users', 1, 'trash')).statusCode, 500)
  t.strictSame(
    [await hiddenIn(orm, 'users'), await hiddenIn(orm, 'posts'), await comments()],
    [hidden(), hidden(), hidden()],
  )
  t.strictSame(await query(orm, 'select from audit_events'), [])

  on.clear()
  await api.action('users', 1, 'trash')
  on.set('comments.cascaded', fail)
  t.equal((await api.action('users', 1, 'restore')).statusCode, 500)
  t.strictSame(
    [await hiddenIn(orm, 'users'), await comments()],
    [hidden([1]), hidden([], [1, 2, 3])],
  )
})

t.test('a link to a trashed member outlasts a replacement of the many-to-many', async (t) => {
  await api.action('posts', 1, 'trash')
  t.equal((await api.update('lists', 1, { relationships: { posts: [] } })).statusCode, 200)
  await api.action('posts', 1, 'restore')
  assertFetchedMany(t, await api.get('/lists/1/posts'), [ref('posts', 1)])
})

t.test('a trashed to-one is null, unless the relationship is withTrashed', async (t) => {
  await api.action('posts', 1, 'trash')
  const response = await api.get('/lists/1', { include: ['cover', 'origin'] })
  assertFetchedOne(t, response, {
    ...ref('lists', 1),
    relationships: { cover: null, origin: ref('posts', 1) },
  })
  assertIncluded(t, response, [ref('posts', 1)])
  assertFetchedOne(t, await api.get('/lists/1/cover'), null)
  assertFetchedOne(t, await api.get('/lists/1/origin'), ref('posts', 1))
  assertError(t, await api.create('lists', { relationships: { origin: ref('posts', 1) } }), {
    status: 404,
  })

  t.equal(
    (
      await api.update('lists', 1, {
        attributes: { name: 'New' },
        relationships: { cover: null, origin: ref('posts', 1) },
      })
    ).statusCode,
    200,
  )
  await api.action('posts', 1, 'restore')
  assertFetchedOne(t, await api.get('/lists/1/cover'), ref('posts', 1))
})

t.test('what a ban hides is not purged, however long it lasts', async (t) => {
  await api.action('users', 1, 'ban', REASON)
  await query(
    orm,
    `update posts set deleted_at = deleted_at - interval '1 year'; update comments set deleted_at = deleted_at - interval '1 year'`,
  )
  for (const type of ['posts', 'comments'])
    t.strictSame((await api.delete(`/${type}/-actions/purge`)).document.meta?.counts, {})
  t.strictSame((await api.action('users', 1, 'unban')).document.meta?.counts, {
    posts: 1,
    comments: 3,
  })
  await assertNotSoftDeleted(t, api, 'posts', 1)
})

t.test('meta.trash says why a row is hidden', async (t) => {
  await api.action('posts', 1, 'trash', REASON)
  await api.action('users', 2, 'ban', REASON)
  const [{ at }] = await query(orm, 'select to_json(deleted_at) as at from posts where id = 1')
  const after = (days: number) => new Date(Date.parse(at) + days * 86_400_000).toISOString()
  t.strictSame(await trashMeta('/posts/1'), {
    at: after(0),
    inherited: false,
    by: '9',
    reason: 'Spam',
    hiddenBy: [],
    purgeAt: after(30),
  })
  t.strictSame(await trashMeta('/comments/1'), {
    at: after(0),
    inherited: true,
    by: null,
    reason: null,
    purgeAt: null,
    hiddenBy: [
      { ...ref('users', 2), cause: 'banned' },
      { ...ref('posts', 1), cause: 'trashed' },
    ],
  })
  t.hasStrict(await trashMeta('/lists/1'), { at: null, inherited: true })
  t.equal(await trashMeta('/users/1'), undefined)
})
