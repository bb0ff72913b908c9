// What the matrix cannot show by taking rows away: the trash beside live rows, and errors about hidden rows.
import { assertError } from 'fastify-jsonapi-softdelete/testing'
import t from 'tap'
import { createOrm } from '../support/database.js'
import { entities, idsOf, other, owner, query, reset, staff } from './model.js'
import { serveSite } from './site.js'

const orm = await createOrm(t, entities)
const { api } = await serveSite(t, orm)

t.beforeEach(() =>
  reset(
    orm,
    `
  insert into posts (id, name, slug, author_id, draft, deleted_at) values
    (1, 'Live', 'live', 1, false, null), (2, 'Trashed', null, 1, false, now()), (3, 'Trashed draft', null, 1, true, now()),
    (4, 'Theirs, trashed', null, 2, false, now()), (9103, 'Draft', 'draft', 1, true, null), (9105, 'Theirs', null, 2, false, null);
  insert into comments (id, name, author_id, post_id, quoted_id, deleted_at) values
    (1, 'Live', 1, 1, 2, null), (2, 'Trashed', 1, 1, null, now()), (3, 'Under theirs', 1, 9105, null, null);
  insert into lists (id, name) values (1, 'One')`,
  ),
)

t.test("a scope's $or and the trash both hold, and the trash has a scope of its own", async (t) => {
  t.strictSame(idsOf(await api.as(owner).get('/posts')), [1, 9103, 9105])
  t.strictSame(idsOf(await api.as(owner).get('/posts?filter[only-trashed]=true')), [2, 3])
  t.strictSame(idsOf(await api.as(other).get('/posts?filter[with-trashed]=true')), [1, 4, 9105])
  t.strictSame(idsOf(await api.as(staff).get('/posts?filter[only-trashed]=true')), [2, 3, 4])
  t.strictSame(
    idsOf(
      await api.as(other).get('/posts?filter[name]=Live&filter[name]=Trashed&filter[name]=Draft'),
    ),
    [1],
    "and so does a caller's",
  )
})

t.test('with-trashed widens the primary type only', async (t) => {
  const { data, included }: any = (
    await api
      .as(staff)
      .get('/posts?filter[with-trashed]=true&include=comments.quoted&withCount=comments')
  ).document
  t.strictSame(
    included.map(({ id }: any) => id),
    ['1', '3'],
  )
  t.match(data[0].relationships.comments, { data: [{ id: '1' }], meta: { count: 1 } })
  t.equal(included[0].relationships.quoted.data, null)
  t.strictSame(
    idsOf(
      await api.as(staff).get('/posts?filter[with-trashed]=true&filter[comments.name]=Trashed'),
    ),
    [],
  )
})

t.test('a trashed target is 404 even for who sees it in the trash', async (t) => {
  assertError(
    t,
    await api.as(staff).post('/lists/1/relationships/posts', {
      data: [
        { type: 'posts', id: '1' },
        { type: 'posts', id: '2' },
      ],
    }),
    { status: 404, pointer: '/data/1' },
  )
  t.strictSame(await query(orm, 'select * from lists_posts'), [])
})

t.test('a parent that the caller cannot see is not named as what hides a row', async (t) => {
  await api.as(other).action('posts', 9105, 'trash')
  const shown = await api.as(owner).get('/comments/3?filter[with-trashed]=true')
  const refused = await api.as(owner).action('comments', 3, 'restore')
  t.equal(shown.statusCode, 200)
  assertError(t, refused, { status: 409, code: 'restore-blocked' })
  for (const { body } of [shown, refused]) t.notMatch(body, /posts 9105|"9105"/)
  t.match((await api.as(staff).action('comments', 3, 'restore')).body, /posts 9105/)
})

t.test("a conflict on a row outside the caller's sight does not name it", async (t) => {
  await query(orm, "update posts set tenant = 'away' where id = 9103")
  await api.as(staff).action('users', 1, 'trash')
  await query(orm, "update posts set slug = 'draft' where id = 9105")
  const refused = await api.as(staff).action('users', 1, 'restore')
  assertError(t, refused, { status: 409, code: 'restore-conflict' })
  t.notMatch(refused.body, /posts 9103|"9103"/)

  await api.as(staff).action('users', 1, 'ban', { reason: 'Spam' })
  await api.as(staff).action('users', 1, 'restore')
  const unbanned = await api.as(staff).action('users', 1, 'unban')
  t.strictSame(unbanned.document.meta, { counts: { posts: 1, comments: 2 }, skipped: [] })
})

t.test(
  'meta.counts leaves out what the caller cannot see, and the audit log does not',
  async (t) => {
    t.strictSame((await api.as(other).action('users', 1, 'trash')).document.meta?.counts, {
      users: 1,
      posts: 1,
      comments: 2,
    })
    t.strictSame(await query(orm, 'select counts from audit_events'), [
      { counts: { users: 1, posts: 2, comments: 2 } },
    ])
  },
)
