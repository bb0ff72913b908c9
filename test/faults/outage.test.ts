import { mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { assertCreated, assertError } from 'fastify-jsonapi-softdelete/testing'
import t from 'tap'
import { startEmbeddedPostgres } from '../../example/database/embedded.js'
import { serve } from '../support/api.js'
import { createOrm, runSql } from '../support/database.js'
import { ALICE, count, entities, forum, seed } from './forum.js'
import { hold, newPost, quiet, until, untilBlocked, untilIdle } from './harness.js'

const POOL = 4
const dataDir = await mkdtemp(join(tmpdir(), 'jsonapi-outage-'))
t.teardown(() => rm(dataDir, { recursive: true, force: true }))
const flags = ['-c', 'fsync=off']
let server = await startEmbeddedPostgres({ dataDir, flags })
t.teardown(() => server.stop())
const { url, port } = server
const restart = async () => void (server = await startEmbeddedPostgres({ dataDir, port, flags }))
const orm = await createOrm(t, entities, { clientUrl: url, pool: { min: 0, max: POOL }, ...quiet })
const { api, logs } = await serve(t, orm, forum())

const headers = { 'x-user': String(ALICE) }
const write = (title, client = api) =>
  client.request('POST', '/posts', { headers, body: newPost(title) })
const dropConnections = () =>
  runSql(
    url,
    `select pg_terminate_backend(pid) from pg_stat_activity
  where backend_type = 'client backend' and pid <> pg_backend_pid() and application_name <> 'holder'`,
  )

/** Readers and writers that go on until they are stopped. */
function startLoad(t) {
  const load = { answers: [] as any[], acknowledged: [] as string[], running: true }
  const workers = Array.from({ length: 8 }, async (_, worker) => {
    for (let round = 0; load.running && round < 20_000; round++) {
      const title = `${worker}/${round}`
      const response = await (worker % 2
        ? write(title)
        : api.get('/posts', { include: ['author'] }))
      load.answers.push(response)
      if (response.statusCode === 201) load.acknowledged.push(title)
    }
  })
  const stop = async () => {
    load.running = false
    await Promise.all(workers)
  }
  t.teardown(stop)
  const progress = () => {
    const wanted = load.acknowledged.length + 5
    return until('more writes succeed', () => load.acknowledged.length >= wanted)
  }
  return { ...load, stop, progress }
}

async function assertSurvived(t, { answers, acknowledged }) {
  const failures = answers.filter(({ statusCode }) => statusCode >= 400)
  const kinds = new Set(
    failures.map(
      ({ statusCode, headers, document }) =>
        `${statusCode} ${document.errors[0].code} ${headers['retry-after']}`,
    ),
  )
  t.strictSame(
    [...kinds],
    ['503 database-unavailable 1'],
    'every failure is a 503 with Retry-After',
    {
      unexpected: logs.filter(({ err }) => err && err.statusCode !== 503).slice(0, 3),
    },
  )
  const stored = new Set((await runSql(url, 'select title from posts')).map(({ title }) => title))
  t.strictSame(
    acknowledged.filter((title) => !stored.has(title)),
    [],
    'every acknowledged write is there',
  )
  await assertWholePool(t)
}

async function assertWholePool(t) {
  await untilIdle(url)
  const release = await hold(t, url, 'lock table posts')
  const reads = Array.from({ length: POOL }, () => api.get('/posts'))
  await untilBlocked(url, POOL)
  await release()
  t.strictSame(
    (await Promise.all(reads)).map(({ statusCode }) => statusCode),
    Array(POOL).fill(200),
    'the pool still has all its connections',
  )
}

t.beforeEach(() => seed(url))

t.test('the database stops under load and comes back', async (t) => {
  const load = startLoad(t)
  await load.progress()
  await server.stop()
  await until(
    'requests fail',
    () => load.answers.filter(({ statusCode }) => statusCode === 503).length >= 16,
  )
  await restart()
  await load.progress()
  await load.stop()
  await assertSurvived(t, load)
})

t.test('the database drops its connections again and again under load', async (t) => {
  const load = startLoad(t)
  for (let round = 0; round < 12; round++) {
    await load.progress()
    await dropConnections()
  }
  await load.progress()
  await load.stop()
  await assertSurvived(t, load)
})

t.test('connections die in the middle of transactions', async (t) => {
  const release = await hold(t, url, 'lock table posts')
  // One at a time, since only a part of the pool may wait for a lock.
  for (let lost = 0; lost < POOL; lost++) {
    const writing = write('Lost')
    await untilBlocked(url)
    await dropConnections()
    assertError(t, await writing, { status: 503, code: 'database-unavailable' })
  }
  await release()
  t.equal(await count(url, `posts where title = 'Lost'`), 0)
  await assertWholePool(t)
})

t.test('a connection dies while a hook is busy elsewhere', async (t) => {
  const { api } = await serve(
    t,
    orm,
    forum({ hooks: { afterCreate: async () => void (await dropConnections()) } }),
  )
  assertError(t, await write('Lost', api), { status: 503, code: 'database-unavailable' })
  t.equal(await count(url, `posts where title = 'Lost'`), 0)
  await assertWholePool(t)
})

t.test('the application starts while the database is down', async (t) => {
  await server.stop()
  const { api, logs } = await serve(t, orm, forum())
  const refused = await api.get('/posts')
  assertError(t, refused, { status: 503, code: 'database-unavailable' })
  t.notMatch(refused.body, String(port), 'the answer does not say where the database is')
  t.match(
    logs.find(({ level }) => level === 50),
    { err: { message: /ECONNREFUSED/ } },
    'the log does',
  )
  await restart()
  await until('reads work', async () => (await api.get('/posts')).statusCode === 200)
  assertCreated(t, await write('Back', api), { type: 'posts' })
})
