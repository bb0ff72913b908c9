import { cp, mkdtemp, rm, writeFile } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { respond } from 'fastify-jsonapi-softdelete'
import {
  assertCreated,
  assertError,
  assertFetchedMany,
  assertFetchedOne,
  assertIncluded,
} from 'fastify-jsonapi-softdelete/testing'
import t from 'tap'
import { startEmbeddedPostgres } from '../../example/database/embedded.js'
import { serve } from '../support/api.js'
import { createOrm, runSql } from '../support/database.js'
import { ADMIN, ALICE, BOB, count, entities, forum, seed } from './forum.js'
import { newPost, quiet, until } from './harness.js'

const folder = await mkdtemp(join(tmpdir(), 'jsonapi-replica-'))
t.teardown(() => rm(folder, { recursive: true, force: true }))

async function start(name: string, port?: number, ...settings: string[]) {
  const server = await startEmbeddedPostgres({
    dataDir: join(folder, name),
    port,
    flags: ['fsync=off', ...settings].flatMap((setting) => ['-c', setting]),
  })
  t.teardown(server.stop)
  return server
}

await (await start('primary')).stop()
await cp(join(folder, 'primary'), join(folder, 'standby'), { recursive: true })
await writeFile(join(folder, 'standby', 'postgres', 'standby.signal'), '')
const primary = await start('primary')
const standby = await start('standby', undefined, `primary_conninfo=${primary.url}`)
const orm = await createOrm(t, entities, {
  clientUrl: primary.url,
  replicas: [{ clientUrl: standby.url, port: standby.port }],
  ...quiet,
})

const as = (user, body?) => ({ headers: { 'x-user': String(user) }, body })

async function catchUp() {
  await runSql(standby.url, 'select pg_wal_replay_resume()')
  const [{ lsn }] = (await runSql(primary.url, 'select pg_current_wal_lsn() as lsn')) as any
  await until(
    'the standby has caught up',
    async () =>
      (await runSql(standby.url, 'select pg_last_wal_replay_lsn() >= $1 as done', [lsn]))[0]!.done,
  )
}

async function seedAndPause() {
  await seed(primary.url)
  await catchUp()
  await runSql(standby.url, 'select pg_wal_replay_pause()')
  await until(
    'replay has paused',
    async () =>
      (await runSql(standby.url, 'select pg_get_wal_replay_pause_state() as state'))[0]!.state ===
      'paused',
  )
}

for (const hydrate of [false, true]) {
  t.test(
    `reads use the standby; writes and their answers use the primary (${hydrate ? 'entities' : 'plain rows'})`,
    async (t) => {
      await seedAndPause()
      const actions = {
        touch: {
          on: 'resource',
          policy: true,
          handler: ({ record }) => respond.data('posts', record),
        },
      }
      const { api } = await serve(t, orm, { ...forum({ hydrate, actions }), atomic: true })
      await runSql(primary.url, `update users set name = 'Alicia' where id = ${ALICE}`)

      const created = await api.request(
        'POST',
        '/posts?include=author',
        as(ALICE, newPost('Fresh')),
      )
      const id = assertCreated(t, created, { type: 'posts', attributes: { title: 'Fresh' } })
      assertIncluded(t, created, [{ type: 'users', id: ALICE, attributes: { name: 'Alicia' } }])
      assertError(t, await api.get(`/posts/${id}`), { status: 404 })
      assertFetchedMany(t, await api.get('/posts'), [{ type: 'posts', id: 1 }])

      const edited = { type: 'posts', id, attributes: { title: 'Edited' } }
      assertFetchedOne(t, await api.update('posts', id, edited), edited)
      for (const action of ['touch', 'trash', 'restore'])
        assertFetchedOne(t, await api.action('posts', id, action), edited)
      t.match((await api.atomic([{ op: 'update', data: edited }])).document, {
        'atomic:results': [{ data: edited }],
      })
      const comment = {
        data: { type: 'comments', relationships: { post: { data: { type: 'posts', id } } } },
      }
      assertCreated(t, await api.request('POST', '/comments', as(BOB, comment)), {
        type: 'comments',
      })

      await catchUp()
      assertFetchedOne(t, await api.get(`/posts/${id}`), edited)
    },
  )
}

t.test('a ban holds at once, although the standby knows nothing of it', async (t) => {
  await seedAndPause()
  const { api } = await serve(t, orm, forum())
  await api.request('POST', `/users/${ALICE}/-actions/ban`, as(ADMIN, { meta: { reason: 'Spam' } }))
  t.equal(await count(standby.url, 'users where banned_at is not null'), 0)
  assertError(t, await api.request('GET', '/posts', as(ALICE)), {
    status: 403,
    code: 'user-banned',
  })
  assertError(t, await api.request('POST', '/posts', as(ALICE, newPost('Banned'))), {
    status: 403,
    code: 'user-banned',
  })
  assertError(t, await api.update('posts', 1, { attributes: { title: 'Hidden' } }), { status: 404 })
})

t.test('with preferReadReplicas off, reads use the primary', async (t) => {
  await seedAndPause()
  orm.config.set('preferReadReplicas', false)
  t.teardown(() => orm.config.set('preferReadReplicas', true))
  const { api } = await serve(t, orm, forum())
  await runSql(primary.url, `update posts set title = 'Fresh'`)
  assertFetchedOne(t, await api.get('/posts/1'), { type: 'posts', attributes: { title: 'Fresh' } })
})

t.test(
  'while the standby is down, reads use the primary, and return when it is back',
  async (t) => {
    await seedAndPause()
    await runSql(primary.url, `update posts set title = 'Fresh'`)
    const failed: unknown[] = []
    const logger = orm.config.getLogger()
    t.capture(logger, 'logQuery', ({ level, connection }) => {
      if (level === 'error' && connection.type === 'read') failed.push(connection)
    })
    const { api, logs } = await serve(t, orm, forum({ hydrate: true }))
    const title = async () => ((await api.get('/posts/1')).document.data as any).attributes.title
    t.equal(await title(), 'Post 1')

    await standby.stop()
    t.strictSame(await Promise.all([title(), title()]), ['Fresh', 'Fresh'])
    t.not(failed.splice(0).length, 0)
    for (let read = 0; read < 5; read++) t.equal(await title(), 'Fresh')
    t.strictSame(failed, [], 'later reads do not try the standby')
    t.equal(logs.filter(({ msg }) => /replica is down/.test(msg)).length, 1)
    assertCreated(t, await api.request('POST', '/posts', as(ALICE, newPost('Still'))), {
      type: 'posts',
    })

    // It returns without following the primary, so that its answers can be told apart.
    await start('standby', standby.port)
    await runSql(primary.url, `update posts set title = 'Fresher'`)
    await until('reads are back on the standby', async () => (await title()) !== 'Fresher')
  },
)
