// Two tenants share a small pool under row-level security, however the host tells a connection who is calling.
import { AsyncLocalStorage } from 'node:async_hooks'
import { EntitySchema, RequestContext, Utils } from '@mikro-orm/core'
import { MikroORM } from '@mikro-orm/postgresql'
import { defineResource, softDeletable } from 'fastify-jsonapi-softdelete'
import t from 'tap'
import { serve } from '../support/api.js'
import { createOrm, runSql } from '../support/database.js'
import { createRole, quiet } from './harness.js'

const id = { type: 'integer', primary: true } as const
const tenant = { type: 'text', defaultRaw: `current_setting('app.tenant')` } as const
const Ledger = new EntitySchema<any>({
  name: 'Ledger',
  properties: {
    id,
    tenant,
    title: { type: 'text' },
    lines: { kind: '1:m', entity: () => Line, mappedBy: 'ledger' },
  },
})
const Line = new EntitySchema<any>({
  name: 'Line',
  properties: { id, tenant, ledger: { kind: 'm:1', entity: () => Ledger } },
})
softDeletable(Ledger)
softDeletable(Line, { parents: ['ledger'] })
const entities = [Ledger, Line]

const role = await createRole(t)
const url = (await createOrm(t, entities)).config.get('clientUrl') as string
await runSql(url, `grant all on all tables in schema public to ${role.name}`)
await runSql(url, `grant all on all sequences in schema public to ${role.name}`)
// A connection that was told nothing sees every row, so a statement that slips past the host shows.
for (const table of ['ledger', 'line'])
  await runSql(
    url,
    `alter table ${table} enable row level security;
    create policy own on ${table} using (coalesce(nullif(current_setting('app.tenant', true), ''), tenant) = tenant)`,
  )

const policy = {
  read: true,
  create: true,
  update: true,
  trash: true,
  restore: true,
  viewTrash: true,
}
const resources = [
  defineResource<any, any, any>({
    type: 'ledgers',
    entity: Ledger,
    // A getter has the ORM load the entities.
    attributes: { tenant: {}, title: { writable: true }, owner: { get: (row) => row.tenant } },
    relationships: { lines: { type: 'lines', includable: true } },
    // So long that it is read in a transaction, with JIT off.
    sorts: { lengthy: { sql: () => `current_setting('jit')${' '.repeat(20_000)}` } },
    softDelete: { cascade: ['lines'] },
    policy,
  }),
  defineResource<any, any>({
    type: 'lines',
    entity: Line,
    attributes: { tenant: {} },
    softDelete: true,
    policy,
  }),
]

const current = new AsyncLocalStorage<string>()
const SET = `select set_config('app.tenant', $1, false)`
const tell = (client) => client.query(SET, [current.getStore() ?? ''])
const sessionOf = ({ headers }) => ({ variables: { 'app.tenant': headers.tenant } })

interface SetUp {
  orm?: object
  fit?(orm: any, t): void
  plugin?(orm: any): object
}

function wrap(t, holder, method: string, wrapper: (original) => unknown): void {
  const own = Object.getOwnPropertyDescriptor(holder, method)
  holder[method] = wrapper(holder[method])
  t.teardown(() => (own ? Object.defineProperty(holder, method, own) : delete holder[method]))
}
const knexOf = (orm) => orm.em.getConnection().getKnex().client

const tellingFirst = (query) =>
  async function (this: unknown, client, statement) {
    await tell(client)
    return query.call(this, client, statement)
  }

const ON_6: Record<string, SetUp> = {
  "a wrapper on Knex's query": {
    fit: (orm, t) => wrap(t, Object.getPrototypeOf(knexOf(orm)), 'query', tellingFirst),
  },
  "a wrapper on Knex's acquireConnection": {
    fit: (orm, t) =>
      wrap(t, knexOf(orm), 'acquireConnection', (acquire) => {
        return async function (this: unknown) {
          const client = await acquire.call(this)
          if (client.__knexUid) await tell(client)
          return client
        }
      }),
  },
}

const ON_7: Record<string, SetUp> = {
  onReserveConnection: {
    orm: {
      onReserveConnection: (connection) =>
        connection.executeQuery({ sql: SET, parameters: [current.getStore() ?? ''] }),
    },
  },
}
for (const sessionContext of ['transaction', 'connection']) {
  const orm = { sessionContext }
  ON_7[`a ${sessionContext}'s session from the em option`] = {
    orm,
    plugin: ({ em }) => ({ em: (request) => em.fork({ session: sessionOf(request) }) }),
  }
  ON_7[`a ${sessionContext}'s session from the request hook`] = {
    orm,
    plugin: () => ({
      hooks: { request: ({ em, request }) => em.setSessionContext(sessionOf(request)) },
    }),
  }
  ON_7[`a ${sessionContext}'s session on the RequestContext`] = {
    orm,
    plugin: ({ em }) => ({ em: (request) => (em.setSessionContext(sessionOf(request)), em) }),
  }
}

const isV6 = Utils.getORMVersion().startsWith('6.')
const LEDGERS = 12
const ownerOf = (ledger: number): string => (ledger % 2 ? 'ash' : 'birch')

for (const [name, setUp] of Object.entries(isV6 ? ON_6 : ON_7))
  t.test(name, async (t) => {
    const orm = await MikroORM.init({
      entities,
      clientUrl: role.at(url),
      pool: { min: 0, max: 3 },
      ...quiet,
      ...setUp.orm,
    })
    t.teardown(() => orm.close(true))
    if (name.includes('session') && !('setSessionContext' in orm.em))
      return t.pass('this version has no session context', { skip: true })
    await runSql(
      url,
      `truncate ledger, line restart identity;
      insert into ledger (tenant, title) select case n % 2 when 1 then 'ash' else 'birch' end, 'Old' from generate_series(1, ${LEDGERS}) n;
      insert into line (tenant, ledger_id) select tenant, id from ledger`,
    )
    setUp.fit?.(orm, t)
    const { api } = await serve(t, orm, {
      resources,
      host: (app) =>
        app.addHook('onRequest', ({ headers }, _reply, done) =>
          current.run(String(headers.tenant), () => RequestContext.create(orm.em, done)),
        ),
      ...setUp.plugin?.(orm),
    })

    async function work(ledger: number) {
      const [tenant, foreign] = [ownerOf(ledger), (ledger % LEDGERS) + 1]
      const send = (method, path, body?) =>
        api.request(method, `/ledgers${path}`, { headers: { tenant }, body })
      const edit = (id, title) => ({
        data: { type: 'ledgers', id: String(id), attributes: { title } },
      })
      const answers = [
        await send('GET', '?include=lines'),
        await send('GET', '?sort=lengthy'),
        await send('GET', `/${ledger}`),
        await send('GET', `/${foreign}`),
        await send('POST', '', { data: { type: 'ledgers', attributes: { title: tenant } } }),
        await send('PATCH', `/${ledger}`, edit(ledger, tenant)),
        await send('PATCH', `/${foreign}`, edit(foreign, tenant)),
        await send('DELETE', `/${foreign}`),
        await send('DELETE', `/${ledger}`),
        await send('POST', `/${ledger}/-actions/restore`),
      ]
      const shown = answers.flatMap(({ document }) =>
        [document?.data ?? [], document?.included ?? []].flat(),
      )
      return {
        statuses: answers.map(({ statusCode }) => statusCode),
        tenants: [...new Set(shown.map((each: any) => each.attributes.tenant))],
      }
    }
    const ledgers = Array.from({ length: LEDGERS }, (_, index) => index + 1)
    t.strictSame(
      await Promise.all(ledgers.map(work)),
      ledgers.map((ledger) => ({
        statuses: [200, 200, 200, 404, 201, 200, 404, 404, 204, 200],
        tenants: [ownerOf(ledger)],
      })),
    )
    t.strictSame(
      await runSql(
        url,
        'select count(*)::int from ledger where title = tenant and deleted_at is null',
      ),
      [{ count: 2 * LEDGERS }],
    )
  })

t.test(
  "a wrapper on the query of Knex's client alone holds for every read",
  { skip: !isV6 },
  async (t) => {
    const orm = await MikroORM.init({ entities, clientUrl: role.at(url), pool: { min: 0, max: 1 } })
    t.teardown(() => orm.close(true))
    wrap(t, knexOf(orm), 'query', tellingFirst)
    const { api } = await serve(t, orm, { resources })
    for (const query of [{}, { sort: 'lengthy' }])
      for (const tenant of ['ash', 'birch']) {
        const { document } = await current.run(tenant, () => api.get('/ledgers', query))
        const shown = (document.data as any[]).map(({ attributes }) => attributes.tenant)
        t.strictSame([...new Set(shown)], [tenant])
      }
  },
)
