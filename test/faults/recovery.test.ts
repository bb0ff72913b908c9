// Connections that fall silent, are cut or are ended by the server, and clients that hang up.
import { once } from 'node:events'
import { get } from 'node:http'
import { Utils } from '@mikro-orm/core'
import { MikroORM } from '@mikro-orm/postgresql'
import { assertError } from 'fastify-jsonapi-softdelete/testing'
import t from 'tap'
import { serve } from '../support/api.js'
import { createOrm, runSql } from '../support/database.js'
import { ALICE, count, entities, forum, seed } from './forum.js'
import { hold, newPost, quiet, until, untilBlocked, untilIdle } from './harness.js'
import { type Link, startProxy } from './proxy.js'

const POOL = 3
const url = (await createOrm(t, entities)).config.get('clientUrl') as string
const headers = { 'x-user': String(ALICE) }
const UNAVAILABLE = { status: 503, code: 'database-unavailable' }
t.beforeEach(() => seed(url))

/** The forum behind a proxy, with a full pool. */
async function open(test: typeof t, options: object = {}, postOptions: object = {}) {
  const proxy = await startProxy(test, url)
  const pool = { min: POOL, max: POOL }
  const orm = await MikroORM.init({ entities, clientUrl: proxy.url, pool, ...quiet })
  const limits = { readTimeout: 1500, connectionTimeout: 1500 }
  const served = await serve(test, orm, { ...forum(postOptions), limits, ...options })
  const { api, app } = served
  const all = <T>(send: () => Promise<T>) => Promise.all(Array.from({ length: POOL }, send))
  await all(() => orm.em.fork().execute('select pg_sleep(0.05)'))
  const read = () => api.get('/posts')
  const write = (title = 'New') => api.request('POST', '/posts', { headers, body: newPost(title) })
  /** Every test ends with this, so each shows that closing ends too. */
  async function recoversAndCloses() {
    await until('a write works', async () => (await write('Back')).statusCode === 201)
    test.strictSame(
      (await all(read)).map(({ statusCode }) => statusCode),
      Array(POOL).fill(200),
    )
    await app.close()
    await orm.close()
  }
  return { ...served, orm, proxy, all, read, write, recoversAndCloses }
}

const WAITS = {
  reads: [{}, ({ read }) => read()],
  'reads without a readTimeout': [
    { limits: { readTimeout: 0, connectionTimeout: 1500 } },
    ({ read }) => read(),
  ],
  'the start of writes': [{}, ({ api }) => api.request('DELETE', '/posts/1')],
} as const
for (const [what, [options, send]] of Object.entries(WAITS))
  t.test(`silent connections make ${what} 503, and are replaced`, async (t) => {
    const opened = await open(t, options)
    opened.proxy.silenceOpen()
    for (const response of await opened.all<any>(() => send(opened)))
      assertError(t, response, UNAVAILABLE)
    await opened.recoversAndCloses()
  })

t.test('one silent connection takes the idle ones with it', async (t) => {
  const { proxy, read, recoversAndCloses } = await open(t)
  proxy.silenceOpen()
  assertError(t, await read(), UNAVAILABLE)
  t.equal((await read()).statusCode, 200)
  await recoversAndCloses()
})

// Knex gives up such a connection by itself, after half a minute.
const isV6 = Utils.getORMVersion().startsWith('6.')
t.test('connections that never finish connecting leave the pool', { skip: isV6 }, async (t) => {
  const { proxy, all, read, recoversAndCloses } = await open(t)
  proxy.silenceOpen()
  proxy.onSend = (_text, link) => !(link.silent = true)
  const responses = [...(await all(read)), ...(await all(read))]
  for (const response of responses) assertError(t, response, UNAVAILABLE)
  proxy.onSend = undefined
  await recoversAndCloses()
})

t.test('a transaction that falls silent is ended on the server too, with its locks', async (t) => {
  const { api, proxy, recoversAndCloses } = await open(t)
  proxy.onSend = (text, link) => {
    link.silent = text.includes('txid_current_if_assigned')
    if (link.silent) proxy.onSend = undefined
  }
  assertError(t, await api.request('DELETE', '/posts/1', { headers }), UNAVAILABLE)
  await untilIdle(url)
  t.equal((await api.request('DELETE', '/posts/1', { headers })).statusCode, 204)
  await recoversAndCloses()
})

t.test('a slow statement and a slow hook are not taken for silence', async (t) => {
  async function afterCreate({ em }) {
    await em.execute('select pg_sleep(2.5)')
    await new Promise((resolve) => setTimeout(resolve, 1500))
  }
  const { api, app, orm } = await open(
    t,
    { limits: { connectionTimeout: 700 } },
    { hooks: { afterCreate } },
  )
  t.equal((await api.request('POST', '/posts', { headers, body: newPost('Slow') })).statusCode, 201)
  await app.close()
  await orm.close()
})

t.test('hooks never resolve, and the server ends their sessions', async (t) => {
  let stuck = 0
  const afterCreate = () => (stuck++ < POOL ? new Promise(() => undefined) : undefined)
  const { all, write, recoversAndCloses } = await open(t, {}, { hooks: { afterCreate } })
  const writes = all(() => write('Stuck'))
  await until('the pool is full', () => stuck === POOL)
  await runSql(
    url,
    `select pg_terminate_backend(pid) from pg_stat_activity where datname = current_database() and state = 'idle in transaction'`,
  )
  for (const response of await writes) assertError(t, response, UNAVAILABLE)
  await recoversAndCloses()
  t.equal(await count(url, `posts where title = 'Stuck'`), 0)
})

/** What happens to a COMMIT, and whether the server carries it out. */
const COMMITS: Record<string, [(link: Link) => boolean, boolean]> = {
  'is cut after the server has committed': [
    (link) => {
      link.silent = true
      link.server.once('data', () => link.client.destroy())
      return true
    },
    true,
  ],
  'is committed, and the answer never comes': [(link) => (link.silent = true), true],
  'is cut before it reaches the server': [(link) => (link.client.destroy(), false), false],
}
for (const [what, [interfere, isCommitted]] of Object.entries(COMMITS))
  t.test(`a COMMIT that ${what} gets its true outcome`, async (t) => {
    const heard: string[] = []
    const afterTrash = ({ afterCommit }) => void afterCommit(() => heard.push('afterCommit'))
    const hooks = { committed: () => void heard.push('committed') }
    const { api, proxy, recoversAndCloses } = await open(t, { hooks }, { hooks: { afterTrash } })
    proxy.onSend = (text, link) => {
      if (!/^Q.{4}commit/is.test(text)) return true
      proxy.onSend = undefined
      return interfere(link)
    }
    const { statusCode } = await api.request('DELETE', '/posts/1', { headers })
    t.strictSame(
      [statusCode, heard.sort(), await count(url, 'posts where deleted_at is not null')],
      isCommitted ? [204, ['afterCommit', 'committed'], 1] : [503, [], 0],
    )
    await recoversAndCloses()
  })

t.test('the reads of clients that hung up while they waited are dropped', async (t) => {
  const requests: any[] = []
  const hooks = { request: ({ request }) => void requests.push(request) }
  const { app, all, read, proxy, logs, orm } = await open(t, { hooks, limits: {} })
  const address = await app.listen({ port: 0, host: '127.0.0.1' })
  const release = await hold(t, url, 'lock table posts')
  const blockers = all(read)
  await untilBlocked(url, POOL)
  const clients = Array.from({ length: 5 }, () =>
    get(`${address}/api/comments`).on('error', () => undefined),
  )
  await until('they all wait', () => requests.length === POOL + clients.length)
  const closed = requests
    .slice(POOL)
    .map(({ socket }) => once(socket, 'close').catch(() => undefined))
  for (const client of clients) client.destroy()
  await Promise.all(closed)
  let sent = 0
  proxy.onSend = () => void sent++
  await release()
  await blockers
  await app.close()
  t.equal(sent, 0)
  t.strictSame(
    logs.filter(({ level }) => level >= 50),
    [],
  )
  await orm.close()
})
