import { EntitySchema } from '@mikro-orm/core'
import { MikroORM } from '@mikro-orm/postgresql'
import { defineAuditEntity, defineResource, softDeletable } from 'fastify-jsonapi-softdelete'
import t from 'tap'
import { until } from '../faults/harness.js'
import { serve } from '../support/api.js'
import { createDatabase, runSql } from '../support/database.js'

const url = await createDatabase(t)
const LOG = `(id bigserial primary key, action text, subject_type text, subject_id text, actor_id text,
  reason text, counts jsonb, created_at timestamptz, tenant text)`
const MEMOS = '(id int primary key, firm text, deleted_at timestamptz)'
const inSchema = (name: string) => `create schema ${name};
  create table ${name}.memo ${MEMOS}; create table ${name}.audit_events ${LOG};
  insert into ${name}.memo values (1), (2), (3);`

t.beforeEach(() =>
  runSql(
    url,
    `drop schema if exists public, north, south cascade;
    ${['public', 'north', 'south'].map(inSchema).join('')}
    update memo set firm = 'north';
    insert into memo select id + 10, 'south' from memo`,
  ),
)

async function start(t, auditOptions, memoOptions = {}, more: any = {}) {
  const Memo = new EntitySchema<any>({
    name: 'Memo',
    properties: { id: { type: 'integer', primary: true }, firm: { type: 'text', nullable: true } },
    ...memoOptions,
  })
  softDeletable(Memo)
  const Log = defineAuditEntity(auditOptions)
  const orm = await MikroORM.init({ entities: [Memo, Log], clientUrl: url })
  t.teardown(() => orm.close(true))
  const emOf = (firm?: string) => {
    if (!('filters' in memoOptions)) return orm.em.fork({ schema: firm })
    const em = orm.em.fork()
    em.setFilterParams('firm', { firm })
    return em
  }
  const trashedBy: unknown[] = []
  const memos = defineResource<any>({
    type: 'memos',
    entity: Memo,
    softDelete: { retentionDays: 1 },
    policy: {
      read: true,
      trash: true,
      viewTrash: true,
      restore: (context) => trashedBy.push(context.trashedBy) > 0,
    },
  })
  const entries = defineResource<any>({
    type: 'entries',
    entity: Log,
    attributes: { action: {}, reason: {} },
    policy: { read: true },
  })
  const { app, api } = await serve(t, orm, {
    resources: [memos, entries],
    audit: Log,
    auth: { authenticate: ({ headers }) => `clerk of ${headers['x-firm']}` },
    em: ({ headers }) => emOf(headers['x-firm'] as string),
    ...(more.purgeFor && { purge: { intervalMs: 20, em: () => emOf(more.purgeFor.firm) } }),
  })
  const send = (firm: string, method: any, path: string, meta?: object): Promise<any> =>
    api.request(method, path, { headers: { 'x-firm': firm }, body: meta && { meta } })
  return {
    Memo,
    app,
    emOf,
    send,
    trashedBy,
    trash: (firm, id) =>
      send(firm, 'POST', `/memos/${id}/-actions/trash`, { reason: `${firm} why` }),
    why: async (firm, id) =>
      (await send(firm, 'GET', `/memos/${id}?filter[with-trashed]=1`)).document.data.meta.trash,
    log: async (firm) =>
      (await send(firm, 'GET', '/entries')).document.data.map(({ attributes }) =>
        [attributes.action, attributes.reason].join(' ').trim(),
      ),
  }
}

const byColumn = {
  filters: { firm: { name: 'firm', default: true, cond: ({ firm }) => (firm ? { firm } : {}) } },
}
const firmOf = (em) => em.getFilterParams('firm').firm

const SET_UPS = {
  'wildcard schemas and one log': [{ schema: 'public', tenant: 'schema' }, { schema: '*' }],
  "the EntityManager's schema and one log": [{ schema: 'public', tenant: 'schema' }, {}],
  'a log in each schema': [{ schema: '*' }, { schema: '*' }],
  'a log that follows the schema': [{}, {}],
  'a tenant column': [{ tenant: firmOf }, byColumn],
} as const

for (const [name, [auditOptions, memoOptions]] of Object.entries(SET_UPS)) {
  t.test(`tenants keep to their own entries with ${name}`, async (t) => {
    const site = await start(t, auditOptions, memoOptions, { purgeFor: { firm: 'south' } })
    const [south, table] = memoOptions === byColumn ? [10, 'memo'] : [0, 'south.memo']
    await site.trash('north', 1)
    await site.trash('south', south + 1)
    t.match(await site.why('north', 1), { by: 'clerk of north', reason: 'north why' })
    t.match(await site.why('south', south + 1), { by: 'clerk of south', reason: 'south why' })
    await site.send('north', 'POST', '/memos/1/-actions/restore')
    await site.send('south', 'POST', `/memos/${south + 1}/-actions/restore`)
    t.strictSame(site.trashedBy, ['clerk of north', 'clerk of south'])

    await site.app.jsonapi.service({ em: site.emOf('north') }).trash('memos', 2, { reason: 'job' })
    const em = site.emOf('south')
    await em.remove(await em.findOneOrFail(site.Memo, south + 3)).flush()
    await runSql(url, `update ${table} set deleted_at = '2020-01-01Z' where id = ${south + 3}`)
    await until('the timer has purged', async () => (await site.log('south')).includes('purge'))

    t.strictSame(await site.log('north'), ['trash north why', 'restore', 'trash job'])
    t.strictSame(await site.log('south'), ['trash south why', 'restore', 'trash', 'purge'])
    t.equal((await site.send('south', 'GET', '/entries')).document.meta.total, 4)
  })
}

t.test('em.remove() logs to the schema that the entity came from', async (t) => {
  const site = await start(t, { schema: 'public', tenant: 'schema' }, { schema: '*' })
  const em = site.emOf('north')
  await em.remove(await em.findOneOrFail(site.Memo, 1, { schema: 'south' })).flush()
  t.strictSame([await site.log('north'), await site.log('south')], [[], ['trash']])
})

t.test("a job for all tenants logs to each row's own", async (t) => {
  const site = await start(t, { tenant: firmOf, tenantProperty: 'firm' }, byColumn)
  await runSql(url, `update memo set deleted_at = '2020-01-01Z' where id in (1, 11, 12)`)
  await site.app.jsonapi.service({ em: site.emOf() }).purge()
  t.strictSame([await site.log('north'), await site.log('south')], [['purge'], ['purge', 'purge']])
})

t.test(
  "on a shared row, another tenant's entry is not shown, nor the one it outdates",
  async (t) => {
    const site = await start(t, { schema: 'public', tenant: 'schema' }, { schema: 'public' })
    await site.trash('north', 1)
    await site.send('south', 'POST', '/memos/1/-actions/restore')
    await site.trash('south', 1)
    t.strictSame(site.trashedBy, [null])
    t.match(await site.why('north', 1), { by: null, reason: null })
    t.match(await site.why('south', 1), { by: 'clerk of south' })
  },
)

t.test('one log without a tenant is refused for wildcard schemas at start-up', (t) =>
  t.rejects(start(t, { schema: 'public' }, { schema: '*' }), /Memo.*would mix.*tenant: 'schema'/),
)

t.test(
  'and for schemas that only requests name, before anything is written or shown',
  async (t) => {
    const site = await start(t, { schema: 'public' })
    await site.trash('public', 1)
    await runSql(url, 'update north.memo set deleted_at = now() where id = 1')
    for (const response of [
      await site.trash('north', 2),
      await site.send('north', 'GET', '/memos?filter[only-trashed]=1'),
      await site.send('north', 'POST', '/memos/1/-actions/restore'),
      await site.send('north', 'GET', '/entries'),
    ]) {
      t.equal(response.statusCode, 500)
      t.notMatch(response.body, /public why|clerk/)
    }
    const em = site.emOf('north')
    await t.rejects(em.remove(em.getReference(site.Memo, 3)).flush(), /would mix/)
    t.strictSame(await runSql(url, 'select id from north.memo where deleted_at is null'), [
      { id: 2 },
      { id: 3 },
    ])
    t.strictSame(await site.log('public'), ['trash public why'])

    await runSql(url, 'drop table public.memo, south.memo')
    t.equal((await site.trash('north', 2)).statusCode, 200, 'one schema alone mixes nothing')
  },
)

t.test('a tenant that is no id is refused', async (t) => {
  t.throws(() => defineAuditEntity({ tenant: true as any }), /tenant must be 'schema'/)
  const site = await start(t, { tenant: async () => 'north' })
  await t.rejects(site.app.jsonapi.service().trash('memos', 1), /not a promise/)
})
