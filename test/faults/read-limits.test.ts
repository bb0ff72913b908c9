import { DefaultLogger, EntitySchema, Utils } from '@mikro-orm/core'
import { defineResource, respond, softDeletable } from 'fastify-jsonapi-softdelete'
import { assertError } from 'fastify-jsonapi-softdelete/testing'
import t from 'tap'
import { serve } from '../support/api.js'
import { createDatabase, createOrm, runSql } from '../support/database.js'
import { exactly } from '../support/exactly.js'
import { count } from './forum.js'
import { hold, until } from './harness.js'

const IN_DATABASE = 'database = (select oid from pg_database where datname = current_database())'

const id = { type: 'integer', primary: true } as const
const Keeper = new EntitySchema<any>({ name: 'Keeper', properties: { id } })
const Feed = new EntitySchema<any>({ name: 'Feed', properties: { id } })
let onLoad: ((em: any) => Promise<unknown>) | undefined
const Animal = new EntitySchema<any>({
  name: 'Animal',
  hooks: { onLoad: [async ({ em }: any) => void (await onLoad?.(em))] },
  properties: {
    id,
    name: { type: 'text' },
    // Only the loading of entities reads these tables.
    feeds: { kind: 'm:n', entity: () => Feed, eager: true, strategy: 'select-in' },
    weight: { type: 'integer', formula: '(select count(*)::int from scales)', persist: false },
  } as any,
})
softDeletable(Animal)

const entries: any[] = []
class Recorder extends DefaultLogger {
  override logQuery(context: any) {
    entries.push(context)
  }
}
const url = await createDatabase(t)
const hasSlowLog = !Utils.getORMVersion().startsWith('6.')
const orm = await createOrm(t, [Keeper, Feed, Animal], {
  clientUrl: url,
  pool: { min: 0, max: 2 },
  loggerFactory: (options) => new Recorder(options),
  ...(hasSlowLog && { slowQueryThreshold: 50 }),
})
await runSql(
  url,
  `create table scales ();
  insert into keeper values (1); insert into feed values (1);
  insert into animal (id, name) values (1, 'Who''s $1 ?'); insert into animal_feeds values (1, 1)`,
)

const keepers = defineResource<any>({ type: 'keepers', entity: Keeper })
const animals = defineResource<any>({
  type: 'animals',
  entity: Animal,
  attributes: {
    name: { filterable: true },
    diet: { get: (animal) => animal.feeds.getIdentifiers() },
  },
  sorts: {
    slowly: { sql: () => 'pg_sleep(0.06)::text' },
    badly: { sql: () => '(random() / 0)' },
  },
  actions: {
    peek: { on: 'resource', method: 'GET', policy: true, handler: () => respond.meta({}) },
  },
  softDelete: true,
  policy: { read: true, trash: true },
})
const options = {
  resources: [keepers, animals],
  auth: { users: keepers, authenticate: ({ headers }: any) => headers['x-user'] },
  em: () => orm.em.fork({ loggerContext: { label: 'zoo' } }),
}
const { api } = await serve(t, orm, options)
const impatient = (await serve(t, orm, { ...options, limits: { readTimeout: 200 } })).api

const READS = {
  'loading entities': ['animal_feeds', () => impatient.get('/animals')],
  'loading the user': [
    'keeper',
    () => impatient.request('DELETE', '/animals/1', { headers: { 'x-user': '1' } }),
  ],
  'a preview by POST': [
    'animal',
    () =>
      impatient.post('/animals/-actions/preview-delete', { data: [{ type: 'animals', id: '1' }] }),
  ],
  "an action's record": ['scales', () => impatient.get('/animals/1/-actions/peek')],
} as const

for (const [what, [table, read]] of Object.entries(READS)) {
  t.test(`${what} has the timeout, and is stopped in the database`, async (t) => {
    await hold(t, url, `lock table ${table}`)
    // More than the pool holds, so each must have freed its connection.
    for (const response of await Promise.all([read(), read(), read()])) {
      assertError(t, response, { status: 400, code: 'limit-exceeded' })
      t.match(response.document.errors![0].meta, { limit: 'readTimeout' })
    }
    await until(
      'nobody waits',
      async () => (await count(url, `pg_locks where not granted and ${IN_DATABASE}`)) === 0,
    )
  })
}

t.test('entities load whole, and an onLoad hook can use its EntityManager', async (t) => {
  let counted
  onLoad = async (em) => (counted = await em.transactional((inner) => inner.count(Feed)))
  t.teardown(() => (onLoad = undefined))
  t.match((await api.get('/animals/1')).document.data, {
    attributes: { name: "Who's $1 ?", diet: exactly([1]) },
  })
  t.equal(counted, 1)
})

t.test("statements reach the ORM's logger as its own do", async (t) => {
  const logged = async (query: Record<string, any>) => {
    entries.length = 0
    await api.get('/animals', query)
    return [...entries]
  }
  const filter = { name: "Who's $1 ?" }
  const all = await logged({ filter })
  await orm.em.fork().find(Keeper, {})
  const { connection } = entries.at(-1)
  t.match(all[0], { label: 'zoo', level: 'info', connection, took: Number, id: Number })
  t.notMatch(all[0].query, 'Who')
  entries.length = 0
  await api.request('GET', '/animals/1', { headers: { 'x-user': '1' } })
  t.match(entries[0], { query: /"keeper"/, results: 1 })
  t.equal(all.filter(({ query }) => query.includes('as "weight"')).length, 1, 'each once')

  t.match(await logged({ sort: 'badly' }), [{ level: 'error', label: 'zoo', query: /random/ }])
  t.strictSame(
    (await logged({ sort: 'slowly' }))
      .filter(({ namespace, query }) => namespace === 'slow-query' && query.includes('pg_sleep'))
      .map(({ level }) => level),
    hasSlowLog ? ['warning'] : [],
  )

  orm.config.set('debug', ['query', 'query-params'])
  t.match((await logged({ filter }))[0].query, "'Who''s $1 ?'")
})
