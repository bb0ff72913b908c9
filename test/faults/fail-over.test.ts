// A real standby is promoted under load. The address moves to it, and the old primary stays up as read-only or dies.
import { cp, mkdtemp, rm, writeFile } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { MikroORM } from '@mikro-orm/postgresql'
import t from 'tap'
import { startEmbeddedPostgres } from '../../example/database/embedded.js'
import { serve } from '../support/api.js'
import { createOrm, runSql } from '../support/database.js'
import { ALICE, count, entities, forum, seed } from './forum.js'
import { newPost, quiet, until } from './harness.js'
import { startProxy } from './proxy.js'

const folder = await mkdtemp(join(tmpdir(), 'jsonapi-fail-over-'))
t.teardown(() => rm(folder, { recursive: true, force: true }))

async function start(name: string, ...settings: string[]) {
  const flags = ['fsync=off', ...settings].flatMap((setting) => ['-c', setting])
  const server = await startEmbeddedPostgres({ dataDir: join(folder, name), flags })
  t.teardown(server.stop)
  return server
}

await (await start('primary')).stop()
await cp(join(folder, 'primary'), join(folder, 'standby'), { recursive: true })
await writeFile(join(folder, 'standby', 'postgres', 'standby.signal'), '')
// Synchronous, so that every write that was acknowledged must be there afterwards.
const primary = await start(
  'primary',
  'synchronous_standby_names=*',
  'synchronous_commit=remote_apply',
)
const standby = await start('standby', `primary_conninfo=${primary.url}`)
await createOrm(t, entities, { clientUrl: primary.url, ...quiet })
await seed(primary.url)

const proxy = await startProxy(t, primary.url)
const headers = { 'x-user': String(ALICE) }

async function open(test: typeof t) {
  const orm = await MikroORM.init({
    entities,
    clientUrl: proxy.url,
    pool: { min: 0, max: 4 },
    ...quiet,
  })
  test.teardown(() => orm.close())
  const { api } = await serve(test, orm, forum())
  const write = (title: string) => api.request('POST', '/posts', { headers, body: newPost(title) })
  return { api, write }
}

t.test('connections that are left on a standby are dropped', async (t) => {
  proxy.target = new URL(standby.url)
  const { api, write } = await open(t)
  await Promise.all(Array.from({ length: 8 }, () => api.get('/posts')))
  proxy.target = new URL(primary.url)
  t.strictSame([(await write('Refused')).statusCode, (await write('Taken')).statusCode], [503, 201])
})

t.test('the standby is promoted under load', async (t) => {
  const { api, write } = await open(t)
  const statuses = new Set<number>()
  const acknowledged: string[] = []
  let running = true
  const workers = Array.from({ length: 6 }, async (_, worker) => {
    for (let round = 0; running && round < 20_000; round++) {
      const title = `${worker}/${round}`
      const { statusCode } = await (worker % 2 ? write(title) : api.get('/posts'))
      statuses.add(statusCode)
      if (statusCode === 201) acknowledged.push(title)
    }
  })
  t.teardown(() => (running = false))
  async function progress() {
    const wanted = acknowledged.length + 10
    await until('more writes succeed', () => acknowledged.length >= wanted)
  }
  await progress()
  // An immediate shutdown, as of a crash. Connections then reach the standby before it takes writes.
  process.kill(primary.pid, 'SIGQUIT')
  proxy.target = new URL(standby.url)
  await until('requests fail', () => statuses.has(503))
  await runSql(standby.url, 'select pg_promote()')
  await progress()
  running = false
  await Promise.all(workers)
  t.strictSame([...statuses].sort(), [200, 201, 503])
  const stored = `posts where title in ('${acknowledged.join("', '")}')`
  t.equal(await count(standby.url, stored), acknowledged.length)
})
