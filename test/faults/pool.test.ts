import { assertError, assertFetchedOne } from 'fastify-jsonapi-softdelete/testing'
import t from 'tap'
import { serve } from '../support/api.js'
import { createDatabase, createOrm, runSql } from '../support/database.js'
import { ADMIN, ALICE, BOB, count, entities, forum, seed } from './forum.js'
import { caller, hold, newPost, until, untilBlocked, untilIdle } from './harness.js'

const url = await createDatabase(t)
const orm = await createOrm(t, entities, { clientUrl: url, pool: { min: 0, max: 2 } })

const as = (user, body?) => ({ headers: { 'x-user': String(user) }, body })
const rename = (title) => ({ data: { type: 'posts', id: '1', attributes: { title } } })
const titleOfFirst = async () =>
  (await runSql(url, 'select title from posts where id = 1'))[0].title

t.beforeEach(() => seed(url))

t.test('200 concurrent writes finish on a pool of 2', async (t) => {
  await seed(url, 100, 2)
  // The host's global EntityManager would need a second connection if it did not join the request's transaction.
  const countUsers = async () => void (await orm.em.count(entities[0]))
  const hooks = {
    beforeSave: countUsers,
    beforeTrash: countUsers,
    afterSave: ({ afterCommit, em }) => afterCommit(() => em.fork().count(entities[0])),
  }
  const { api, logs } = await serve(t, orm, {
    ...forum({ hooks }),
    limits: { connectionTimeout: 300_000 },
  })
  const writes = Array.from({ length: 50 }, (_, index) => [
    api.request('POST', '/posts?include=author', as(ALICE, newPost('New'))),
    api.request(
      'PATCH',
      '/posts/100',
      as(ALICE, { data: { type: 'posts', id: '100', attributes: { title: `Edit ${index}` } } }),
    ),
    api.request('DELETE', `/posts/${index + 1}`, as(ADMIN)),
    api.request(
      'POST',
      '/comments',
      as(BOB, {
        data: { type: 'comments', relationships: { post: { data: { type: 'posts', id: '99' } } } },
      }),
    ),
  ]).flat()
  t.strictSame(
    (await Promise.all(writes)).map(({ statusCode }) => statusCode),
    Array(50).fill([201, 200, 204, 201]).flat(),
  )
  t.equal(await count(url, `posts where title = 'New'`), 50)
  t.equal(await count(url, 'comments where deleted_at is null'), 150)
  t.strictSame(
    logs.filter(({ level }) => level >= 50),
    [],
  )
})

t.test('a stream of reads leaves the host its turn at the pool', async (t) => {
  const { api } = await serve(t, orm, forum())
  let hostQueries = 0
  const readers = Array.from({ length: 8 }, async () => {
    for (let reads = 0; hostQueries < 5 && reads < 2000; reads++) await api.get('/posts/1')
    return hostQueries
  })
  for (; hostQueries < 5; hostQueries++) await orm.em.fork().count(entities[0])
  t.strictSame(await Promise.all(readers), Array(8).fill(5))
})

const knexOf = (orm) => orm.em.getConnection().getKnex?.()

t.test("a host that watches Knex's pool sees each checkout", { skip: !knexOf(orm) }, async (t) => {
  const { api } = await serve(t, orm, forum())
  const { client } = knexOf(orm)
  const readTwenty = () => Promise.all(Array.from({ length: 20 }, () => api.get('/posts/1')))

  let heard = 0
  client.pool.on('acquireSuccess', () => heard++)
  await readTwenty()
  client.pool.removeAllListeners('acquireSuccess')
  t.equal(heard, 20, 'by a listener')

  for (const holder of [client, Object.getPrototypeOf(client)]) {
    const acquire = client.acquireConnection
    let wrapped = 0
    holder.acquireConnection = () => (wrapped++, acquire.call(client))
    await readTwenty()
    delete holder.acquireConnection
    t.equal(wrapped, 20, 'by a wrapper')
  }
})

t.test('an exhausted pool times out, and works again afterwards', async (t) => {
  const patient = await serve(t, orm, forum())
  const { api } = await serve(t, orm, { ...forum(), limits: { connectionTimeout: 50 } })
  const release = await hold(t, url, 'lock table posts')
  const stuck = [patient.api.get('/posts'), patient.api.get('/posts')]
  await untilBlocked(url, 2)
  for (const response of [
    await api.get('/users'),
    await api.request('GET', '/users', as(ALICE)),
    await api.patch('/posts/1', rename('Late')),
  ]) {
    assertError(t, response, { status: 503, code: 'database-unavailable' })
    t.match(response, { headers: { 'retry-after': '1' }, body: /connectionTimeout limit of 50 ms/ })
  }
  await release()
  await Promise.all(stuck)
  assertFetchedOne(t, await patient.api.get('/posts/1'), {
    type: 'posts',
    attributes: { title: 'Post 1' },
  })
  await untilIdle(url)
  t.equal(await titleOfFirst(), 'Post 1', 'the write that timed out does not run later')
})

t.test('a slow read is refused and stopped in the database', async (t) => {
  const { api } = await serve(t, orm, {
    ...forum({ sorts: { slowly: { sql: () => 'pg_sleep(500)::text' } } }),
    limits: { readTimeout: 100 },
  })
  for (const response of await Promise.all(
    [1, 2, 3].map(() => api.get('/posts', { sort: 'slowly' })),
  )) {
    assertError(t, response, { status: 400, code: 'limit-exceeded' })
    t.match(response.document.errors![0], {
      detail: /readTimeout limit is 100/,
      meta: { limit: 'readTimeout', max: 100 },
    })
  }
  await untilIdle(url)

  const release = await hold(t, url, 'lock table posts')
  const waiting = api.patch('/posts/1', rename('Patient'))
  await untilBlocked(url)
  assertError(t, await api.get('/posts'), { status: 400, code: 'limit-exceeded' })
  await release()
  t.equal((await waiting).statusCode, 200, 'a write that waited for longer has no such limit')
})

t.test("the server's own timeouts are a 503", async (t) => {
  await hold(t, url, 'select from posts for update')
  for (const setting of ['lock_timeout', 'statement_timeout']) {
    const impatient = await serve(
      t,
      orm,
      forum({
        handlers: {
          update: ({ em }, standard) => em.execute(`set local ${setting} = 50`).then(standard),
        },
      }),
    )
    assertError(t, await impatient.api.patch('/posts/1', rename('Late')), {
      status: 503,
      code: 'database-unavailable',
    })
  }
})

t.test('a write whose hook swallows a database error is not acknowledged', async (t) => {
  const { api } = await serve(
    t,
    orm,
    forum({
      hooks: {
        afterDelete: ({ em }) =>
          em.execute('select 1 / 0').then(
            () => undefined,
            () => undefined,
          ),
      },
    }),
  )
  assertError(t, await api.delete('/posts/1'), { status: 500, code: 'internal-error' })
  t.equal(await count(url, 'posts where deleted_at is null'), 1)
})

t.test('a transaction that loses a deadlock runs again', async (t) => {
  let locked = 0
  const crossLock = async ({ em, record }) => {
    locked++
    await until('both hold their own row', () => locked >= 2)
    await em.execute('select from posts where id = ? for update', [3 - record.id])
  }
  await seed(url, 2)
  const { api } = await serve(t, orm, forum({ hooks: { beforeUpdate: crossLock } }))
  const responses = await Promise.all(
    [1, 2].map((id) => api.update('posts', id, { attributes: { title: 'Both' } })),
  )
  t.strictSame(
    [
      ...responses.map(({ statusCode }) => statusCode),
      await count(url, `posts where title = 'Both'`),
    ],
    [200, 200, 2],
  )
  t.ok(locked > 2)
})

t.test('a transaction that keeps colliding gives up with 503', async (t) => {
  let attempts = 0
  const collide = ({ em }) => (
    attempts++,
    em.execute(`do $$ begin raise serialization_failure; end $$`)
  )
  const { api } = await serve(t, orm, forum({ hooks: { afterUpdate: collide } }))
  assertError(t, await api.patch('/posts/1', rename('Never')), {
    status: 503,
    code: 'database-unavailable',
  })
  t.strictSame([attempts, await titleOfFirst()], [8, 'Post 1'])
})

t.test('clients that disconnect leak no connection or transaction', async (t) => {
  let arrived = 0
  const { app, api } = await serve(t, orm, {
    ...forum(),
    route: { preValidation: async () => void arrived++ },
  })
  const call = caller(await app.listen({ host: '127.0.0.1', port: 0 }), ALICE)
  const release = await hold(t, url, 'lock table posts')
  const leaving = new AbortController()
  const requests = Array.from({ length: 10 }, (_, index) =>
    index % 2
      ? call('POST', '/posts', newPost('Left'), leaving.signal)
      : call('GET', '/posts', undefined, leaving.signal),
  )
  await untilBlocked(url, 2)
  await until('all have arrived', () => arrived === 10)
  leaving.abort()
  t.strictSame(
    new Set((await Promise.allSettled(requests)).map(({ status }) => status)),
    new Set(['rejected']),
  )
  await release()
  await until(
    'the writes have run to their end',
    async () => (await count(url, `posts where title = 'Left'`)) === 5,
  )
  await untilIdle(url)

  const releaseAgain = await hold(t, url, 'lock table posts')
  const reads = [api.get('/posts'), api.get('/posts')]
  await untilBlocked(url, 2)
  await releaseAgain()
  t.strictSame(
    (await Promise.all(reads)).map(({ statusCode }) => statusCode),
    [200, 200],
    'both connections are free',
  )
})

t.test(
  'app.close() answers the requests in progress, and does not wait for their keep-alive',
  async (t) => {
    const { app } = await serve(t, orm, { ...forum(), fastify: { keepAliveTimeout: 600_000 } })
    const call = caller(await app.listen({ host: '127.0.0.1', port: 0 }), ALICE)
    const release = await hold(t, url, 'lock table posts')
    const requests = [call('PATCH', '/posts/1', rename('Drained')), call('GET', '/posts/7')]
    await untilBlocked(url, 2)
    let closed = false
    void app.close().then(() => (closed = true))
    await until('the server stops listening', () => !app.server.listening)
    t.notOk(closed)
    await release()
    t.strictSame(
      (await Promise.all(requests)).map(({ status }) => status),
      [200, 404],
    )
    await until('the app has closed', () => closed)
    t.equal(await titleOfFirst(), 'Drained')
  },
)

t.test('app.close() waits for a write whose client has gone', async (t) => {
  const { app } = await serve(t, orm, forum())
  const call = caller(await app.listen({ host: '127.0.0.1', port: 0 }), ALICE)
  const release = await hold(t, url, 'lock table posts')
  const leaving = new AbortController()
  const request = call('PATCH', '/posts/1', rename('Drained'), leaving.signal)
  await untilBlocked(url)
  leaving.abort()
  await t.rejects(request, { name: 'AbortError' })
  let closed = false
  const closing = app.close().then(() => (closed = true))
  await new Promise((resolve) => app.server.once('close', resolve))
  await untilBlocked(url)
  t.notOk(closed)
  await release()
  await closing
  t.equal(await titleOfFirst(), 'Drained')
})

t.test('app.close() stops the purge timer', async (t) => {
  const runs = { closed: 0, open: 0 }
  const purging = (name) =>
    serve(t, orm, { ...forum(), purge: { intervalMs: 1, em: () => (runs[name]++, orm.em.fork()) } })
  const { app } = await purging('closed')
  await until('it has run', () => runs.closed > 0)
  await app.close()
  const before = runs.closed
  await purging('open')
  await until('another timer has run several times', () => runs.open > 3)
  t.equal(runs.closed, before)
})

t.test('prepared statements survive a migration', async (t) => {
  const { api } = await serve(t, orm, forum())
  for (let round = 0; round < 5; round++)
    await Promise.all([api.get('/posts/1'), api.patch('/posts/1', rename(`Round ${round}`))])
  await runSql(url, 'alter table posts alter title type varchar(500)')
  const responses = await Promise.all([
    api.get('/posts/1'),
    api.patch('/posts/1', rename('Migrated')),
  ])
  t.strictSame(
    responses.map(({ statusCode }) => statusCode),
    [200, 200],
  )
})

for (const [name, request] of Object.entries({
  read: (api) => api.get('/posts/1'),
  write: (api) => api.patch('/posts/1', rename('Again')),
})) {
  t.test(
    `a ${name} whose connection has lost its prepared statements, as behind a pooler, goes on without them`,
    async (t) => {
      const url = await createDatabase(t)
      const orm = await createOrm(t, entities, { clientUrl: url, pool: { min: 0, max: 1 } })
      await seed(url)
      const prepared = async () =>
        (await orm.em.fork().execute('select from pg_prepared_statements')).length
      const repeat = async ({ api }) => {
        for (let round = 0; round < 5; round++) t.equal((await request(api)).statusCode, 200)
      }
      await repeat(await serve(t, orm, { ...forum(), preparedStatements: false }))
      t.equal(await prepared(), 0, 'the option turns them off')
      const served = await serve(t, orm, forum())
      await repeat(served)
      t.ok((await prepared()) > 0)
      await orm.em.fork().execute('deallocate all')
      await repeat(served)
      t.equal(await prepared(), 0)
      t.equal(served.logs.filter(({ msg }) => /set preparedStatements: false/.test(msg)).length, 1)
    },
  )
}
