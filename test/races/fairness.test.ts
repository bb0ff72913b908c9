// A ban or trash waits only for the writes that began before it, and for no longer than the limit.
import { setTimeout as sleep } from 'node:timers/promises'
import { MikroORM } from '@mikro-orm/postgresql'
import { assertError } from 'fastify-jsonapi-softdelete/testing'
import t from 'tap'
import { ADMIN, ALICE, BOB, count, entities, forum, seed } from '../faults/forum.js'
import { hold, until, untilBlocked, untilIdle } from '../faults/harness.js'
import { serve } from '../support/api.js'
import { createDatabase, createOrm, runSql } from '../support/database.js'

const POSTS = 50
const url = await createDatabase(t)
// Large enough that every waiter here may wait inside the database.
const orm = await createOrm(t, entities, { clientUrl: url, pool: { max: 25 } })
const { api, app } = await serve(t, orm, forum())
const hasty = (await serve(t, orm, { ...forum(), limits: { lockTimeout: 1000 } })).api
const [User, Post, Comment] = entities

t.beforeEach(() => seed(url, POSTS, 0))

const asAdmin = { headers: { 'x-user': String(ADMIN) } }
const ban = (client = api) =>
  client.request('POST', `/users/${ALICE}/-actions/ban`, {
    ...asAdmin,
    body: { meta: { reason: 'Spam' } },
  })

/** Comments on each of the posts in turn, in a transaction that stays open. */
async function commenting(author: number, posts: number[]) {
  const em = orm.em.fork()
  await em.begin()
  try {
    for (const post of posts) await em.persist(em.create(Comment!, { author, post })).flush()
    return em
  } catch (error) {
    await em.rollback()
    throw error
  }
}

const manyPosts = Array.from({ length: POSTS }, (_, index) => POSTS - index)
const trashPost = () => api.request('POST', '/posts/1/-actions/trash', asAdmin)
async function trashByFilter() {
  await runSql(url, 'delete from posts where id > 1')
  await app.jsonapi.service().matching('posts', '').trash({ expectedCount: 1 })
  return { statusCode: 200 }
}
async function removePost() {
  const em = orm.em.fork()
  await em.remove(em.getReference(Post!, 1)).flush()
  return { statusCode: 200 }
}
const CASES = {
  'a trash by filter': { act: trashByFilter, author: BOB, posts: [1] },
  'em.remove()': { act: removePost, author: BOB, posts: [1] },
  "a ban, by the member's own writes": { act: ban, author: ALICE, posts: [1] },
  "a ban, by others' writes below the member's rows": { act: ban, author: BOB, posts: [1] },
  'a trash': { act: trashPost, author: BOB, posts: [1] },
  'a DELETE': { act: () => api.request('DELETE', '/posts/1', asAdmin), author: BOB, posts: [1] },
  'a trash, by writes that hold many other rows first': {
    act: trashPost,
    author: BOB,
    posts: manyPosts,
  },
}

for (const [title, { act, author, posts }] of Object.entries(CASES)) {
  t.test(`later writes do not put off ${title}`, async (t) => {
    const earlier = await commenting(author, posts)
    const acting = act()
    await untilBlocked(url)
    let passed = false
    const later = commenting(author, posts).then(
      (em) => ((passed = true), em.rollback()),
      (error) => error.errors[0].code,
    )
    const waiters = `pg_stat_activity where datname = current_database() and wait_event_type = 'Lock'`
    await until(
      'the later write waits or passes',
      async () => passed || (await count(url, waiters)) > 1,
    )
    await earlier.commit()
    t.ok((await acting).statusCode < 300)
    t.equal(await later, 'parent-hidden')
    t.equal(await count(url, 'comments where post_id = 1 and deleted_at is null'), 0)
  })
}

t.test('writes on other rows pass a ban that waits', async (t) => {
  await runSql(url, `update posts set author_id = ${BOB} where id = 2`)
  const earlier = await commenting(ALICE, [1])
  const banning = ban()
  await untilBlocked(url)
  await (await commenting(BOB, [2])).commit()
  t.equal((await api.request('DELETE', '/posts/2', asAdmin)).statusCode, 204)
  await earlier.commit()
  t.equal((await banning).statusCode, 200)
})

t.test('a write that the ban waits for does not queue behind it', async (t) => {
  const em = orm.em.fork()
  await em.begin()
  await em.nativeUpdate(User!, ALICE, { name: 'Alicia' })
  // Queuing would be a deadlock, and this ends the wait before PostgreSQL would resolve that.
  await em.execute("set local lock_timeout = '500ms'")
  const banning = ban()
  await untilBlocked(url)
  await em.persist(em.create(Comment!, { author: ALICE, post: 1 })).flush()
  await em.commit()
  t.strictSame((await banning).document.meta?.counts, { posts: POSTS, comments: 1 })
})

t.test('a transaction keeps few advisory locks, however many parents it holds', async (t) => {
  const em = await commenting(BOB, manyPosts)
  const own = "select from pg_locks where locktype = 'advisory' and pid = pg_backend_pid()"
  t.equal((await em.execute(own)).length, 32)
  await em.rollback()
})

t.test('the limit bounds the whole wait, though no single holder outlasts it', async (t) => {
  // Like instances of 0.2, these holders know no queue, and each begins before the last one ends.
  const share = () => hold(t, url, `select from users where id = ${ALICE} for share`)
  let release = await share()
  let answered = false
  const banning = ban(hasty).finally(() => (answered = true))
  for (let turn = 0; turn < 200 && !answered; turn++) {
    await sleep(50)
    const next = await share()
    await release()
    release = next
  }
  await release()
  const response = await banning
  assertError(t, response, { status: 503, code: 'database-unavailable' })
  t.match(response.body, /lockTimeout limit is 1000 ms/)
  await untilIdle(url)
  t.equal(await count(url, 'users where banned_at is not null'), 0)
})

t.test('time spent working does not count as waiting', async (t) => {
  const beforeTrash = ({ em }) => em.execute('select pg_sleep(0.4)')
  const options = { ...forum({ hooks: { beforeTrash } }), limits: { lockTimeout: 100 } }
  const { api: slow } = await serve(t, orm, options)
  t.equal((await slow.request('DELETE', '/posts/1', asAdmin)).statusCode, 204)
})

t.test('a member who keeps six batches in flight is banned, on a pool of ten', async (t) => {
  const small = await MikroORM.init({ entities, clientUrl: url, pool: { max: 10 } })
  t.teardown(() => small.close(true))
  const { api: client } = await serve(t, small, {
    ...forum(),
    atomic: true,
    limits: { lockTimeout: 0 },
  })
  const data = { type: 'comments', relationships: { post: { data: { type: 'posts', id: '1' } } } }
  const request = {
    headers: {
      'x-user': String(ALICE),
      'content-type': 'application/vnd.api+json; ext="https://jsonapi.org/ext/atomic"',
    },
    body: { 'atomic:operations': Array(10).fill({ op: 'add', data }) },
  }
  const MOST = 300
  let batches = 0
  const writers = Array.from({ length: 6 }, async () => {
    while (
      batches < MOST &&
      (await client.request('POST', '/operations', request)).statusCode === 200
    )
      batches++
  })
  await until('the batches overlap', () => batches >= 6)
  t.equal((await ban(client)).statusCode, 200)
  await Promise.all(writers)
  t.ok(batches < MOST / 5, `the ban ended the stream after ${batches} batches`)
  t.equal(await count(url, 'comments where deleted_at is null'), 0)
})
