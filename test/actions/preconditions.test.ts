import { respond } from 'fastify-jsonapi-softdelete'
import { assertError, type TestClient } from 'fastify-jsonapi-softdelete/testing'
import t from 'tap'
import { column, identifiers, query } from '../resources/support.js'
import { createOrm } from '../support/database.js'
import { ENTITIES, serveTasks, storedState } from './model.js'

const orm = await createOrm(t, ENTITIES)

const tagOf = async (api: TestClient, path = '/tasks/1') =>
  String((await api.get(path)).headers.etag)
const rename = (api: TestClient, title: string, tag: string) =>
  api.request('PATCH', '/tasks/1', {
    headers: { 'if-match': tag },
    body: { data: { type: 'tasks', id: '1', attributes: { title } } },
  })

const failed = (header: string) => ({
  statusCode: 412,
  document: { errors: [{ source: { header } }] },
})

t.test('If-None-Match is 304 until the document changes', async (t) => {
  const { api } = await serveTasks(t, orm)
  for (const path of ['/tasks/1?include=labels', '/tasks?include=labels', '/tasks/1/labels']) {
    const tag = await tagOf(api, path)
    const again = (known: string) =>
      api.request('GET', path, { headers: { 'if-none-match': known } })
    t.hasStrict(await again(`"other", W/${tag}`), {
      statusCode: 304,
      body: '',
      headers: { etag: tag },
    })
    await query(orm, `update label set name = name || '!'`)
    t.equal((await again(tag)).statusCode, 200)
  }
})

t.test('If-Match takes the tag of any representation, and of the last write', async (t) => {
  const { api } = await serveTasks(t, orm)
  const first = await rename(
    api,
    'A',
    await tagOf(api, '/tasks/1?fields[tasks]=done&include=labels'),
  )
  const second = await rename(api, 'B', `"other", ${first.headers.etag}`)
  t.strictSame(
    [first.statusCode, second.statusCode, (await rename(api, 'C', '*')).statusCode],
    [200, 200, 200],
  )
  for (const tag of [
    String(second.headers.etag),
    `W/${second.headers.etag}`,
    await tagOf(api, '/tasks/2'),
    'nonsense',
  ]) {
    t.hasStrict(await rename(api, 'D', tag), {
      statusCode: 412,
      document: { errors: [{ code: 'precondition-failed', source: { header: 'If-Match' } }] },
    })
  }
  t.strictSame(await column(orm, 'select title from task where id = 1'), ['C'])
})

t.test('a failed precondition stops every write to one resource', async (t) => {
  const { api } = await serveTasks(t, orm, {
    actions: {
      finish: {
        on: 'resource',
        policy: true,
        handler: ({ entity }: any) => void (entity.done = true),
      },
    },
  })
  const stale = await tagOf(api)
  await api.post('/tasks/1/relationships/labels', { data: identifiers('labels', 2) })
  const writes = [
    ['PATCH', '', { data: { type: 'tasks', id: '1', attributes: { title: 'Edited' } } }],
    ['DELETE', '/relationships/labels', { data: identifiers('labels', 1) }],
    ['POST', '/-actions/finish'],
    ['DELETE', ''],
    ['POST', '/-actions/restore'],
    ['POST', '/-actions/trash'],
    ['DELETE', '/-actions/force-delete'],
  ] as const
  for (const [method, path, body] of writes) {
    const send = (headers: Record<string, string>) =>
      api.request(method, `/tasks/1${path}`, { body, headers })
    const before = await storedState(orm)
    const present = await tagOf(api, '/tasks/1?filter[with-trashed]=true')
    assertError(t, await send({ 'if-match': stale }), { status: 412 })
    for (const tags of ['*', present, `"other", W/${present}`])
      t.hasStrict(
        await send({ 'if-match': present, 'if-none-match': tags }),
        failed('If-None-Match'),
      )
    t.strictSame(await storedState(orm), before)
    t.ok(
      (await send({ 'if-match': present, 'if-none-match': stale })).statusCode < 300,
      `${method} ${path} with the present tag`,
    )
  }
  assertError(t, await rename(api, 'Gone', '*'), { status: 404 })
})

t.test("a list's or a linkage's tag is refused as such", async (t) => {
  const { api } = await serveTasks(t, orm)
  const path = '/tasks/1/relationships/labels'
  for (const tag of [await tagOf(api, path), await tagOf(api, '/tasks')])
    for (const header of ['If-Match', 'If-None-Match']) {
      const headers = { [header.toLowerCase()]: tag }
      const response = await api.request('PATCH', path, { body: { data: [] }, headers })
      t.hasStrict(response, failed(header))
      t.match(response.body, 'Send the one of tasks 1 itself')
    }
})

t.test('If-None-Match on a collection, a batch and a replaced handler', async (t) => {
  const handlers = { delete: () => respond.noContent() }
  const { api } = await serveTasks(t, orm, { handlers }, { atomic: true })
  const unless = (tag: string, path: string, body: object, headers = {}) =>
    api.request('POST', path, { body, headers: { 'if-none-match': tag, ...headers } })
  const task = (title: string) => ({ data: { type: 'tasks', attributes: { title } } })
  const batch = { 'atomic:operations': [{ op: 'remove', ref: { type: 'labels', id: '2' } }] }
  const atomic = {
    'content-type': 'application/vnd.api+json; ext="https://jsonapi.org/ext/atomic"',
  }
  const before = await storedState(orm)
  for (const response of [
    await unless(await tagOf(api, '/tasks'), '/tasks', task('A')),
    await unless('*', '/tasks/-actions/trash', { data: identifiers('tasks', 1) }),
    await unless('*', '/operations', batch, atomic),
    await api.request('DELETE', '/tasks/1', { headers: { 'if-none-match': '*' } }),
  ])
    t.hasStrict(response, failed('If-None-Match'))
  t.strictSame(await storedState(orm), before)
  t.equal((await unless('*', '/tasks', task('B'))).statusCode, 201)
  t.equal((await unless(await tagOf(api), '/tasks', task('C'))).statusCode, 201)
})

t.test('a client that sends a stale If-Match with every request can still read', async (t) => {
  const ask = { on: 'collection', method: 'OPTIONS', policy: true, handler() {} } as const
  const { api } = await serveTasks(t, orm, { actions: { ask } })
  const headers = { 'if-match': await tagOf(api) }
  await rename(api, 'A', '*')
  for (const path of ['/tasks/1', '/tasks', '/tasks/1/labels'])
    t.equal((await api.request('GET', path, { headers })).statusCode, 200)
  t.equal((await api.request('OPTIONS', '/tasks/-actions/ask', { headers })).statusCode, 204)
})

t.test('of editors who wait for the same row, one wins', async (t) => {
  const { api } = await serveTasks(t, orm)
  const tag = await tagOf(api)
  const holder = orm.em.fork()
  await holder.begin()
  await holder.execute('select from task where id = 1 for update')
  const editors = ['A', 'B', 'C'].map((title) => rename(api, title, tag))
  const waiting = `select count(*)::int from pg_stat_activity where datname = current_database() and wait_event_type = 'Lock'`
  while ((await column(orm, waiting))[0] < editors.length) await query(orm, 'select pg_sleep(0.02)')
  await holder.commit()
  t.strictSame(
    (await Promise.all(editors)).map(({ statusCode }) => statusCode).sort(),
    [200, 412, 412],
  )
  t.strictSame(await column(orm, 'select edits from task where id = 1'), [1])
})
