// Reads by id that arrive together share a round trip, and nothing else.
import { AsyncLocalStorage } from 'node:async_hooks'
import { EntitySchema } from '@mikro-orm/core'
import { defineResource } from 'fastify-jsonapi-softdelete'
import type pg from 'pg'
import t from 'tap'
import { serve, type ServeOptions } from '../support/api.js'
import { createOrm, runSql } from '../support/database.js'
import { hold, quiet, untilBlocked, untilIdle } from './harness.js'

const Locker = new EntitySchema<any>({
  name: 'Locker',
  properties: {
    id: { type: 'integer', primary: true },
    holder: { type: 'text' },
    state: { type: 'text' },
    // Statements of one round trip have the same transaction.
    trip: { type: 'text', formula: () => `pg_backend_pid() || ' ' || transaction_timestamp()` },
    lock: { type: 'text', formula: (alias) => `try_lock(${alias}.state)` },
  },
})
const range = (count: number): number[] => Array.from({ length: count }, (_, index) => index + 1)

const tenant = new AsyncLocalStorage<string>()

/** Lockers 1 to 40 each have a holder of their own. 41 cannot be read, and 42 waits for an advisory lock. */
async function open(test: typeof t, options: Partial<ServeOptions> = {}) {
  const orm = await createOrm(test, [Locker], quiet)
  const url = orm.config.get('clientUrl') as string
  await runSql(
    url,
    `create function try_lock(state text) returns text language plpgsql as $$ begin
      if state = 'broken' then raise 'The lock is broken.'; end if;
      if state = 'stuck' then perform pg_advisory_xact_lock_shared(7); end if;
      return coalesce(nullif(current_setting('app.tenant', true), ''), 'open');
    end $$;
    insert into locker select n, 'holder ' || n, case n when 41 then 'broken' when 42 then 'stuck' else 'sound' end from generate_series(1, 42) n`,
  )
  const lockers = defineResource<any, any>({
    type: 'lockers',
    entity: Locker,
    attributes: { holder: {}, trip: {}, lock: {} },
    scope: ({ request }) => ({ holder: request.headers.holder }),
    policy: { read: true },
  })
  const { api } = await serve(test, orm, {
    resources: [lockers],
    host: (app) =>
      app.addHook('onRequest', ({ headers }, _reply, done) =>
        tenant.run(String(headers.holder), done),
      ),
    ...options,
  })
  async function read(id: number, holder = id) {
    const headers = { holder: `holder ${holder}` }
    const { statusCode, document } = await api.request('GET', `/lockers/${id}`, { headers })
    return { statusCode, ...(document.data as any)?.attributes }
  }
  // Until the statement is prepared.
  for (const id of range(3)) await read(id)
  return { read, url, knex: (orm.em.getConnection() as any).getKnex?.() }
}

t.test('each read gets its own rows, under its own scope', async (t) => {
  const { read, knex } = await open(t)
  const isStranger = (id: number): boolean => id % 3 === 0
  const answers = await Promise.all(range(40).map((id) => read(id, isStranger(id) ? id + 1 : id)))
  t.strictSame(
    answers.map(({ statusCode, holder }) => [statusCode, holder]),
    range(40).map((id) => (isStranger(id) ? [404, undefined] : [200, `holder ${id}`])),
  )
  const found = answers.filter(({ trip }) => trip)
  const trips = new Set(found.map(({ trip }) => trip)).size
  t.equal(trips < found.length, Boolean(knex), 'they share trips, on MikroORM 6')
})

t.test('a read that fails takes no other with it', async (t) => {
  const { read } = await open(t)
  const answers = await Promise.all([1, 2, 3, 41, 4, 5].map((id) => read(id)))
  t.strictSame(
    answers.map(({ statusCode }) => statusCode),
    [200, 200, 200, 500, 200, 200],
  )
})

t.test('a read that is stuck keeps no other waiting', async (t) => {
  const { read, url } = await open(t)
  const release = await hold(t, url, 'select pg_advisory_xact_lock(7)')
  const [first, stuck, ...others] = [1, 42, 2, 3, 4].map((id) => read(id))
  t.strictSame(
    (await Promise.all([first!, ...others])).map(({ holder }) => holder),
    ['holder 1', 'holder 2', 'holder 3', 'holder 4'],
  )
  await untilBlocked(url)
  await release()
  t.equal((await stuck!).holder, 'holder 42')
  await untilIdle(url)
})

t.test('the time limit ends only the read that passes it', async (t) => {
  const { read, url } = await open(t, { limits: { readTimeout: 1500 } })
  await hold(t, url, 'select pg_advisory_xact_lock(7)')
  const answers = await Promise.all([1, 2, 42, 3].map((id) => read(id)))
  t.strictSame(
    answers.map(({ statusCode }) => statusCode),
    [200, 200, 400, 200],
  )
})

const setTenant = (): pg.QueryConfig => ({
  text: `select set_config('app.tenant', $1, false)`,
  values: [tenant.getStore() ?? ''],
})

/** Ways in which a host tells a connection who is calling. Each returns how to undo it. */
const FITTINGS: Record<string, (knex: any) => () => void> = {
  'at its checkout'({ client }) {
    const acquire = client.acquireConnection
    client.acquireConnection = async () => {
      const connection = await acquire.call(client)
      await connection.query(setTenant())
      return connection
    }
    return () => delete client.acquireConnection
  },
  'before each statement'({ client }) {
    const { prototype } = client.driver.Client
    const { query } = prototype
    prototype.query = function (...args) {
      query.call(this, setTenant())
      return query.apply(this, args)
    }
    return () => (prototype.query = query)
  },
}

for (const [when, fit] of Object.entries(FITTINGS))
  t.test(`a connection that is fitted to its caller ${when} is not shared`, async (t) => {
    const { read, knex } = await open(t)
    if (!knex) return t.pass('MikroORM 7 never shares one', { skip: true })
    t.teardown(fit(knex))
    const answers = await Promise.all(range(20).map((id) => read(id)))
    t.strictSame(
      answers.map(({ lock }) => lock),
      range(20).map((id) => `holder ${id}`),
    )
  })
