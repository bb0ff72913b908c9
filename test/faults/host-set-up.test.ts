// Set-ups that the plugin has to honour, or to name at start-up.
import { Utils } from '@mikro-orm/core'
import { MikroORM } from '@mikro-orm/postgresql'
import { assertError } from 'fastify-jsonapi-softdelete/testing'
import pg from 'pg'
import t from 'tap'
import { serve } from '../support/api.js'
import { createOrm, runSql } from '../support/database.js'
import { ALICE, count, entities, forum, seed } from './forum.js'
import { createRole, hold, newPost, quiet, untilBlocked, untilIdle } from './harness.js'

const role = await createRole(t)
const orm = await createOrm(t, entities, quiet)
const url = orm.config.get('clientUrl') as string
const headers = { 'x-user': String(ALICE) }
t.beforeEach(() => seed(url, 2))

async function openOrm(test: typeof t, options: object) {
  const opened = await MikroORM.init({ entities, clientUrl: url, ...quiet, ...options })
  test.teardown(() => opened.close(true))
  return opened
}

const TIMEOUTS = {
  'the route option': { route: { handlerTimeout: 1000 } },
  'the server': { fastify: { handlerTimeout: 1000 } },
}
for (const [where, timeout] of Object.entries(TIMEOUTS))
  t.test(`a write that waits past the handlerTimeout of ${where} is rolled back`, async (t) => {
    const { api, app } = await serve(t, orm, { ...forum(), ...timeout })
    if (!('handlerTimeout' in app.initialConfig))
      return t.pass('this Fastify has none', { skip: true })
    const release = await hold(t, url, 'select from comments for update')
    const deleting = api.request('DELETE', '/posts/1', { headers })
    await untilBlocked(url)
    t.equal((await deleting).statusCode, 503)
    await release()
    await app.close()
    await untilIdle(url)
    t.equal(await count(url, 'posts where deleted_at is not null'), 0)
  })

t.test('a hook that goes on after the handlerTimeout writes nothing', async (t) => {
  let resume: (value?: unknown) => void = () => undefined
  let writing: Promise<unknown> | undefined
  let announced = false
  async function goOn({ em, operations, afterCommit }) {
    await new Promise((resolve) => (resume = resolve))
    afterCommit(() => (announced = true))
    await t.rejects(operations.trash('posts', 1), /ended|reached|complete|queryable/)
    await em.execute(`update users set name = 'Late'`)
  }
  const afterCreate = (context) => (writing = goOn(context))
  const options = { ...forum({ hooks: { afterCreate } }), route: { handlerTimeout: 1000 } }
  const { api, app } = await serve(t, orm, options)
  if (!('handlerTimeout' in app.initialConfig))
    return t.pass('this Fastify has none', { skip: true })
  t.equal((await api.request('POST', '/posts', { headers, body: newPost('Late') })).statusCode, 503)
  await app.close()
  resume()
  await t.rejects(writing!, /already complete|not queryable/)
  t.equal(announced, false)
  t.equal(await count(url, `posts where title = 'Late' or deleted_at is not null`), 0)
  t.equal(await count(url, `users where name = 'Late'`), 0)
})

const TRIGGERS = {
  'through a copy of NEW': [
    'before',
    'declare copy comments := new; begin copy.post_id := 2; return copy; end',
  ],
  'after the insert': [
    'after',
    'begin update comments set post_id = 2 where id = new.id; return null; end',
  ],
}
for (const [how, [when, body]] of Object.entries(TRIGGERS))
  t.test(`a trigger that sets a trashed parent ${how} is refused`, async (t) => {
    await runSql(
      url,
      `create function move() returns trigger language plpgsql as $$ ${body} $$;
      create trigger move ${when} insert on comments for each row execute function move()`,
    )
    t.teardown(() => runSql(url, 'drop function move cascade'))
    const { api } = await serve(t, await openOrm(t, {}), forum())
    await api.request('DELETE', '/posts/2', { headers })
    const data = { type: 'comments', relationships: { post: { data: { type: 'posts', id: '1' } } } }
    const response = await api.request('POST', '/comments', { headers, body: { data } })
    assertError(t, response, { status: 409, code: 'parent-hidden' })
    t.equal(await count(url, 'comments where post_id = 2 and deleted_at is null'), 0)
  })

t.test(
  'start-up names a role without TEMP that a cascaded hook needs, and the remedy works',
  async (t) => {
    await runSql(
      url,
      `revoke temp on database ${new URL(url).pathname.slice(1)} from public;
    grant all on all tables in schema public to ${role.name};
    grant all on all sequences in schema public to ${role.name}`,
    )
    const heard: unknown[] = []
    const cascaded = ({ action, ids }) => void heard.push([action, [...ids].sort()])
    const limited = await openOrm(t, { clientUrl: role.at(url) })
    const findingOf = ({ logs }) => logs.find(({ code }) => code === 'temp-not-granted')?.msg
    t.equal(findingOf(await serve(t, limited, forum())), undefined, 'not without the hook')
    const served = await serve(t, limited, forum({ hooks: { cascaded } }))
    const { api } = served
    const admin = { headers: { 'x-user': '1' } }
    t.equal((await api.request('DELETE', `/users/${ALICE}`, admin)).statusCode, 500)
    await runSql(url, /grant .*;/.exec(findingOf(served))![0])
    t.equal((await api.request('DELETE', `/users/${ALICE}`, admin)).statusCode, 204)
    t.equal((await api.request('POST', `/users/${ALICE}/-actions/restore`, admin)).statusCode, 200)
    t.strictSame(heard, [
      ['trash', ['1', '2']],
      ['restore', ['1', '2']],
    ])
  },
)

const isV6 = Utils.getORMVersion().startsWith('6.')

t.test("a Kysely dialect that is not pg's stops start-up", { skip: isV6 }, async (t) => {
  const kysely = 'kysely'
  const { PostgresDialect } = await import(kysely)
  const pool = new pg.Pool({ connectionString: url })
  // As other drivers do, it takes nothing but text.
  async function connect() {
    const client = await pool.connect()
    const query = (text, values) => client.query(text.trim(), values)
    return { query, release: () => client.release() }
  }
  const driverOptions = new PostgresDialect({ pool: { connect, end: () => pool.end() } })
  await t.rejects(serve(t, await openOrm(t, { driverOptions }), forum()), /need the pg driver/)
})

t.test("the host's own Kysely logs our statements", { skip: isV6 }, async (t) => {
  const kysely = 'kysely'
  const { Kysely, PostgresDialect } = await import(kysely)
  const logged: string[] = []
  const driverOptions = new Kysely({
    dialect: new PostgresDialect({ pool: new pg.Pool({ connectionString: url }) }),
    log: ({ query }) => void logged.push(`${query.sql}`),
  })
  const { api } = await serve(t, await openOrm(t, { driverOptions }), forum())
  t.equal((await api.get('/posts/1')).statusCode, 200)
  t.match(logged.at(-1), /"posts"/)
})
