// Columns change their types while the API serves, with its statements prepared.
import { spawn, spawnSync } from 'node:child_process'
import { once } from 'node:events'
import { chmod, mkdtemp, rm, writeFile } from 'node:fs/promises'
import { type AddressInfo, createServer } from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { EntitySchema } from '@mikro-orm/core'
import { MikroORM } from '@mikro-orm/postgresql'
import { defineResource } from 'fastify-jsonapi-softdelete'
import t from 'tap'
import { serve } from '../support/api.js'
import { createOrm, hasIcu, runSql } from '../support/database.js'
import { quiet, until } from './harness.js'

const FILLERS = Array.from({ length: 9 }, (_, index) => `f${index}`)
const Parcel = new EntitySchema<any>({
  name: 'Parcel',
  properties: {
    id: { type: 'integer', primary: true },
    code: { type: 'text' },
    ...Object.fromEntries(FILLERS.map((name) => [name, { type: 'text', nullable: true }])),
  },
})
const parcels = defineResource<any, any>({
  type: 'parcels',
  entity: Parcel,
  attributes: {
    code: { filterable: true },
    ...Object.fromEntries(FILLERS.map((name) => [name, { writable: true, filterable: true }])),
  },
  scope: ({ request }) => (request.headers.code ? { code: request.headers.code } : true),
  policy: { read: true, update: true },
})
const url = (await createOrm(t, [Parcel])).config.get('clientUrl') as string
await runSql(url, 'create extension citext')

/** With one connection, so that every statement meets what was prepared before it. */
async function open(test: typeof t, clientUrl: string) {
  const orm = await MikroORM.init({
    entities: [Parcel],
    clientUrl,
    pool: { min: 1, max: 1 },
    ...quiet,
  })
  test.teardown(() => orm.close(true))
  const served = await serve(test, orm, { resources: [parcels] })
  const prepared = () =>
    orm.em.getConnection().execute('select name, statement from pg_prepared_statements')
  return { ...served, prepared }
}

const UUID = 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11'
const to = (type: string) => `alter table parcel alter code type ${type} using code::text::${type}`
const stage = (...labels: string[]) => `create type stage as enum ('${labels.join("', '")}')`

/** How the column is before, the migration, the stored value, and one that only the new type finds it by. */
const MIGRATIONS: Record<string, [string, string, string, string?]> = {
  'text to an enum': [to('text'), `${stage('sent')}; ${to('stage')}`, 'sent'],
  'an enum to text': [`${stage('sent')}; ${to('stage')}`, `${to('text')}; drop type stage`, 'sent'],
  'an enum to its successor': [
    `${stage('sent')}; ${to('stage')}`,
    `alter type stage rename to former; ${stage('lost', 'sent')}; ${to('stage')}; drop type former`,
    'sent',
  ],
  'varchar to uuid': [to('varchar(40)'), to('uuid'), UUID],
  'varchar to text': [to('varchar(40)'), to('text'), 'sent'],
  'text to citext': [to('text'), to('citext'), 'sent', 'SENT'],
  'integer to numeric': [to('int'), to('numeric'), '7', '7.0'],
}

async function survivesMigrations(test: typeof t, clientUrl: string) {
  const { api, logs, prepared } = await open(test, clientUrl)
  async function ask(code: string) {
    const body = { data: { type: 'parcels', id: '1', attributes: { f0: code } } }
    const list = await api.get('/parcels', { filter: { code } })
    const edit = await api.request('PATCH', '/parcels/1', { headers: { code }, body })
    return [list.statusCode, (list.document.data as unknown[])?.length, edit.statusCode]
  }
  for (const [name, [before, migration, stored, sought = stored]] of Object.entries(MIGRATIONS)) {
    await runSql(
      url,
      `truncate parcel; ${to('text')}; drop type if exists stage;
      insert into parcel (id, code) values (1, '${stored}'); ${before}`,
    )
    for (let round = 0; round < 6; round++) await ask(stored)
    await runSql(url, migration)
    const answers: unknown[] = []
    for (let round = 0; round < 6; round++) answers.push(await ask(sought))
    test.strictSame(answers, Array(6).fill([200, 1, 200]), name)
  }
  test.strictSame(
    logs.filter(({ level }) => level >= 50),
    [],
  )
  return prepared()
}

t.test('the next request gets the answer that it would get unprepared', async (t) => {
  const prepared = await survivesMigrations(t, url)
  t.ok(
    prepared.some(({ statement }) => statement.includes('"code"')),
    'it is prepared again',
  )
  t.ok(prepared.length < 10, 'the stale statements have left the server')
})

t.test('lists of values and patterns go on matching', async (t) => {
  const { api } = await open(t, url)
  const caseBlind = `create collation blind (provider = icu, locale = 'und-u-ks-level2', deterministic = false)`
  const filters = [{ in: `${UUID},${UUID}` }, { contains: 'EEBC' }, { startsWith: 'a0' }]
  for (const migration of [
    `truncate parcel; ${to('text')}; drop type if exists stage; insert into parcel (id, code) values (1, '${UUID}')`,
    to('uuid'),
    `${stage(UUID)}; ${to('stage')}`,
    ...((await hasIcu(url))
      ? [`${caseBlind}; alter table parcel alter code type text collate blind`]
      : []),
  ]) {
    await runSql(url, migration)
    const found: unknown[] = []
    for (const code of [...filters, ...filters, ...filters])
      found.push(
        ((await api.get('/parcels', { filter: { code } })).document.data as unknown[])?.length,
      )
    t.strictSame(found, Array(9).fill(1), migration)
  }
})

/** CI installs it. Before 1.21 it loses prepared statements, and from then on it shares them by their text. */
const PGBOUNCER = process.env.PGBOUNCER ?? 'pgbouncer'
const env = { ...process.env, PATH: `${process.env.PATH}:/usr/sbin` }
const minor = /PgBouncer 1\.(\d+)/.exec(
  String(spawnSync(PGBOUNCER, ['--version'], { env }).stdout),
)?.[1]

async function startPgBouncer(test: typeof t): Promise<string> {
  const probe = createServer().listen(0, '127.0.0.1')
  await once(probe, 'listening')
  const { port } = probe.address() as AddressInfo
  await once(probe.close(), 'close')
  const folder = await mkdtemp(join(tmpdir(), 'jsonapi-pgbouncer-'))
  test.teardown(() => rm(folder, { recursive: true }))
  await chmod(folder, 0o755)
  const server = new URL(url)
  const password = server.password && `password=${server.password}`
  const settings = [
    '[databases]',
    `* = host=${server.hostname} port=${server.port} user=${server.username} ${password}`,
    '[pgbouncer]',
    'listen_addr = 127.0.0.1',
    `listen_port = ${port}`,
    'unix_socket_dir =',
    'auth_type = any',
    'pool_mode = transaction',
    'default_pool_size = 1',
    Number(minor) >= 21 ? 'max_prepared_statements = 200' : '',
  ]
  await writeFile(join(folder, 'pgbouncer.ini'), settings.join('\n'))
  const user = process.getuid?.() === 0 ? ['--user', 'nobody'] : []
  const child = spawn(PGBOUNCER, [...user, join(folder, 'pgbouncer.ini')], { env, stdio: 'ignore' })
  const exited = once(child, 'exit')
  test.teardown(() => (child.kill('SIGKILL'), exited))
  const pooled = Object.assign(new URL(url), { port: String(port) }).href
  await until('PgBouncer answers', () => runSql(pooled, 'select').catch(() => false))
  return pooled
}

t.test(
  'so it does behind PgBouncer',
  { skip: !minor && 'pgbouncer is not installed' },
  async (t) => {
    const prepared = await survivesMigrations(t, await startPgBouncer(t))
    t.ok(prepared.length < 100, 'names do not grow without end')
  },
)

t.test('the statements that were used longest ago make room, on the server too', async (t) => {
  const { api, prepared } = await open(t, url)
  async function askThrice(shape: number) {
    const chosen = FILLERS.filter((_, bit) => shape & (1 << bit))
    const filter = Object.fromEntries(chosen.map((name) => [name, 'x']))
    for (let round = 0; round < 3; round++) await api.get('/parcels', { filter })
  }
  const names = async () => (await prepared()).map(({ name }) => name)
  await askThrice(1)
  const [first] = await names()
  await askThrice(2)
  const [favourite] = (await names()).filter((name) => name !== first)
  for (let shape = 3; shape < 320; shape++) {
    await askThrice(shape)
    if (shape % 50 === 0) await askThrice(2)
  }
  const before = await names()
  t.strictSame(
    [before.length <= 300, before.includes(first), before.includes(favourite)],
    [true, false, true],
  )
  await askThrice(400)
  t.equal(
    (await names()).filter((name) => !before.includes(name)).length,
    1,
    'a new one is prepared',
  )
})
