// A request reads, sends and locks no more than it is about.
import { EntitySchema } from '@mikro-orm/core'
import { defineResource, softDeletable } from 'fastify-jsonapi-softdelete'
import { assertError } from 'fastify-jsonapi-softdelete/testing'
import pg from 'pg'
import t from 'tap'
import { count } from '../faults/forum.js'
import { hold } from '../faults/harness.js'
import { serve } from '../support/api.js'
import { createDatabase, createOrm, runSql } from '../support/database.js'

const id = { type: 'integer', primary: true } as const
const Crate = new EntitySchema<any>({
  name: 'Crate',
  properties: { id, parcels: { kind: '1:m', entity: () => Parcel, mappedBy: 'crate' } },
})
const Parcel = new EntitySchema<any>({
  name: 'Parcel',
  properties: {
    id,
    sealed: { type: 'boolean', default: false },
    crate: { kind: 'm:1', entity: () => Crate },
  },
})
softDeletable(Crate)
softDeletable(Parcel, { parents: ['crate'] })

const url = await createDatabase(t)
const orm = await createOrm(t, [Crate, Parcel], { clientUrl: url })
await runSql(
  url,
  `alter table parcel add came_from int references crate;
  create table receipt (crate_id int references crate)`,
)

const { api, app } = await serve(t, orm, {
  atomic: true,
  limits: { lockTimeout: 200 },
  resources: [
    defineResource<any, string, string>({
      type: 'crates',
      entity: Crate,
      relationships: { parcels: { type: 'parcels', writable: true } },
      softDelete: { cascade: ['parcels'], retentionDays: 1 },
      policy: { read: true, update: true },
    }),
    defineResource<any>({
      type: 'parcels',
      entity: Parcel,
      policy: { read: true, update: ({ record }) => !record.sealed },
    }),
  ],
})

t.beforeEach(() => runSql(url, 'truncate crate, parcel, receipt'))

const parcel = (id: number) => ({ type: 'parcels', id: String(id) })

t.test('a member that may not be moved is refused without waiting for its row', async (t) => {
  await runSql(
    url,
    'insert into crate (id) values (1), (2); insert into parcel (id, sealed, crate_id) values (1, true, 1)',
  )
  await hold(t, url, 'select from parcel for update')
  const body = { data: [parcel(1)] }
  assertError(t, await api.request('POST', '/crates/2/relationships/parcels', { body }), {
    status: 403,
  })
})

t.test('a batch that attaches members does not read the others', async (t) => {
  await runSql(
    url,
    `insert into crate (id) values (1), (2);
    insert into parcel (id, crate_id) select n, least(n, 2) from generate_series(1, 50) n`,
  )
  const ref = { type: 'crates', id: '2', relationship: 'parcels' }
  const statements = t.capture(orm.config.getLogger(), 'logQuery')
  const response = await api.request('POST', '/operations', {
    headers: { 'content-type': 'application/vnd.api+json; ext="https://jsonapi.org/ext/atomic"' },
    body: { 'atomic:operations': [{ op: 'add', ref, data: [parcel(1), parcel(2)] }] },
  })
  t.equal(response.statusCode, 204)
  t.equal(await count(url, 'parcel where crate_id = 2'), 50)

  const reads = statements()
    .map(({ args }) => args[0] as { query: string; params: unknown[] })
    .filter(({ query }) =>
      /^\s*select\b.*"crate".*"parcel"|^\s*select\b.*"parcel".*"crate"/s.test(query),
    )
  t.ok(reads.length > 0)
  const observer = new pg.Pool({ connectionString: url })
  t.teardown(() => observer.end())
  for (const { query, params } of reads) {
    const rows = await observer.query({ text: query, values: params, rowMode: 'array' })
    t.notMatch(JSON.stringify(rows.rows), /\b50\b/)
  }
})

t.test('a dry run carries only the blocked rows that a batch can meet', async (t) => {
  // Receipts block the odd crates up to 60. A parcel of crate 1 blocks 62, and one of crate 2 goes before 64.
  await runSql(
    url,
    `insert into crate (id, deleted_at) select generate_series(1, 64), now() - interval '2 days';
    insert into receipt select generate_series(1, 60, 2);
    insert into parcel (id, crate_id, came_from, deleted_at, deleted_by_cascade)
      values (1, 1, 62, now() - interval '2 days', true), (2, 2, 64, now() - interval '2 days', true)`,
  )
  const service = app.jsonapi.service()
  const statements = t.capture(orm.config.getLogger(), 'logQuery')
  const forecast = await service.purge({ dryRun: true, batchSize: 4 })
  const long = statements().filter(({ args }) =>
    (args[0] as { params?: unknown[] }).params?.some(
      (each) => Array.isArray(each) && each.length > 5,
    ),
  )
  t.equal(long.length, 1, 'only the final count has them all')
  t.strictSame(forecast.counts, { crates: 33, parcels: 1 })
  t.equal(forecast.blocked.at(-1)?.id, '62')
  t.strictSame(await service.purge({ batchSize: 4 }), forecast)
})
