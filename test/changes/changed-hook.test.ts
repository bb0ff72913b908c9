import {
  bannable,
  defineAuditEntity,
  defineStoreResource,
  softDeletable,
} from 'fastify-jsonapi-softdelete'
import t from 'tap'
import { serve } from '../support/api.js'
import { createOrm } from '../support/database.js'
import { entity, OPEN, open, query, ref, text, toMany, toOne, writable } from '../trash/support.js'

const Farmer = entity('Farmer', { name: text, fields: toMany(() => Field, 'farmer') })
softDeletable(Farmer)
bannable(Farmer, { expiresAt: 'banExpiresAt' })
const Field = entity('Field', {
  name: text,
  farmer: toOne(() => Farmer),
  samples: toMany(() => Sample, 'field'),
  crops: { kind: 'm:n', entity: () => Crop, owner: true },
})
softDeletable(Field, { parents: ['farmer'] })
/** It has no trash column, and follows its field. */
const Sample = entity('Sample', { field: toOne(() => Field) })
const Crop = entity('Crop', { name: text })
const Outbox = entity('Outbox', { line: text })
const Entry = defineAuditEntity({ undo: true })

const orm = await createOrm(t, [Farmer, Field, Sample, Crop, Outbox, Entry])
const policy = { read: true, create: true, update: true, delete: true }
const sheds = new Map<string, { id: string }>()
const changeIds = new Set<string | null>()
let failure: Error | undefined
const resources = [
  open(Farmer, {
    attributes: { name: writable },
    relationships: { fields: { type: 'fields', ...writable } },
    softDelete: { cascade: ['fields'], retentionDays: 1 },
    anonymize: { name: 'Nobody' },
    policy: { ...OPEN, ban: true, anonymize: true },
  }),
  open(Field, {
    attributes: { name: writable },
    relationships: { samples: { type: 'samples' }, crops: { type: 'crops', ...writable } },
    softDelete: { cascade: ['samples'] },
  }),
  open(Sample, { policy }),
  open(Crop, { attributes: { name: writable }, policy }),
  defineStoreResource({
    type: 'sheds',
    attributes: {},
    policy: { read: true, create: true, delete: true },
    store: {
      find: (ids) => ids.flatMap((id) => sheds.get(id) ?? []),
      create: () => sheds.set('s', { id: 's' }).get('s')!,
      delete: ({ id }) => void sheds.delete(id),
    },
  } as any),
]
const { app, api } = await serve(t, orm, {
  resources,
  audit: Entry,
  actionsByFilter: true,
  hooks: {
    changed({ em, action, type, ids, changeId }) {
      changeIds.add(changeId)
      em.persist(
        em.create(Outbox, {
          line: `${action} ${type} ${ids.length > 5 ? `×${ids.length}` : ids.toSorted()}`,
        }),
      )
      if (failure) throw failure
    },
  },
})
const service = app.jsonapi.service()

t.beforeEach(async () => {
  await query(
    orm,
    `truncate farmers, fields, samples, crops, outboxs, audit_events restart identity cascade;
    insert into farmers (name) values ('Ada'), ('Ben');
    insert into fields (farmer_id) values (1), (1), (2);
    insert into samples (field_id) values (1), (3);
    insert into crops (name) values ('rye')`,
  )
})

/** What the hook has stored, and so had committed, while the work ran. */
async function heard(work: () => Promise<unknown>): Promise<string[]> {
  changeIds.clear()
  await work()
  const rows = await query(
    orm,
    'with gone as (delete from outboxs returning line) select line from gone',
  )
  return rows.map(({ line }) => line).sort()
}

const flushed = (change: (em) => unknown) => async () => {
  const em = orm.em.fork()
  await change(em)
  await em.flush()
}
const adasRows = (action: string) => [`${action} fields 1,2`, `${action} samples 1`]

t.test('creates and updates, once each', async (t) => {
  t.strictSame(await heard(() => api.create('crops', { attributes: { name: 'oats' } })), [
    'created crops 2',
  ])
  t.strictSame(await heard(() => api.update('farmers', 1, { attributes: { name: 'Eve' } })), [
    'updated farmers 1',
  ])
  t.strictSame(await heard(() => api.update('farmers', 1, { attributes: { name: 'Eve' } })), [])
  t.strictSame(
    await heard(() => api.post('/fields/1/relationships/crops', { data: [ref('crops', 1)] })),
    ['updated crops 1', 'updated fields 1'],
  )
  t.strictSame(
    await heard(() => api.post('/farmers/2/relationships/fields', { data: [ref('fields', 2)] })),
    ['updated farmers 2', 'updated fields 2'],
  )
  t.strictSame(await heard(() => api.create('sheds', {})), ['created sheds s'])
  t.strictSame(await heard(() => api.delete('/sheds/s')), ['erased sheds s'])
  t.strictSame(await heard(() => api.delete('/crops/2')), ['erased crops 2'])
})

t.test('cascades, with their followers and the id of the change', async (t) => {
  let response
  const hidden = await heard(async () => (response = await api.delete('/farmers/1')))
  t.strictSame(hidden, ['hidden farmers 1', ...adasRows('hidden')])
  t.strictSame([...changeIds], [response.headers['change-id']])
  t.strictSame(await heard(() => api.undo(response)), [
    'restored farmers 1',
    ...adasRows('restored'),
  ])
  t.strictSame(await heard(() => service.anonymize('farmers', 2)), [
    'anonymized farmers 2',
    'updated farmers 2',
  ])
  t.strictSame(await heard(() => service.forceDelete('farmers', 1, { quiet: true })), [
    'erased farmers 1',
    ...adasRows('erased'),
  ])
})

t.test('bans, and their end', async (t) => {
  t.strictSame(await heard(() => service.ban(1, { reason: 'Weeds', resource: 'farmers' })), [
    ...adasRows('hidden'),
    'updated farmers 1',
  ])
  await query(orm, "update farmers set ban_expires_at = '2020-01-01' where id = 1")
  t.strictSame(await heard(() => service.liftExpiredBans()), [
    ...adasRows('restored'),
    'updated farmers 1',
  ])
})

t.test('a repair and a purge, but no dry run', async (t) => {
  await query(orm, 'update farmers set deleted_at = now() where id = 1')
  t.strictSame([...new Set(await heard(() => service.repair()))], adasRows('hidden'))
  await query(orm, "update farmers set deleted_at = '2020-01-01' where id = 1")
  t.strictSame(await heard(() => service.purge({ dryRun: true })), [])
  await heard(() => api.actionOnMatches('farmers', 'force-delete', {}, { dryRun: true }))
  t.equal(changeIds.size, 0)
  t.strictSame(await heard(() => service.purge()), ['erased farmers 1', ...adasRows('erased')])
})

t.test("the host's own flushes", async (t) => {
  const ada = (em) => em.findOneOrFail(Farmer, 1, { filters: false })
  t.strictSame(await heard(flushed((em) => em.persist(em.create(Crop, {})))), ['created crops 2'])
  t.strictSame(await heard(flushed((em) => em.remove(em.getReference(Crop, 2)))), [
    'erased crops 2',
  ])
  const sow = async (em) =>
    (await em.findOneOrFail(Field, 3, { populate: ['crops'] })).crops.add(em.getReference(Crop, 1))
  t.strictSame(await heard(flushed(sow)), ['updated fields 3'])
  t.strictSame(await heard(flushed(async (em) => em.remove(await ada(em)))), [
    'hidden farmers 1',
    ...adasRows('hidden'),
  ])
  t.strictSame(await heard(flushed(async (em) => ((await ada(em)).deletedAt = null))), [
    'restored farmers 1',
    ...adasRows('restored'),
    'updated farmers 1',
  ])
  t.strictSame(await heard(flushed(async (em) => ((await ada(em)).deletedAt = new Date()))), [
    'hidden farmers 1',
    ...adasRows('hidden'),
    'updated farmers 1',
  ])
  t.equal(changeIds.size, 1)
})

t.test('it is in the transaction', async (t) => {
  const rolledBack = () =>
    t.rejects(
      orm.em.fork().transactional(async (em) => {
        await app.jsonapi.service({ em }).trash('farmers', 1)
        em.persist(em.create(Crop, {}))
        await em.flush()
        throw new Error('Changed my mind.')
      }),
      /Changed my mind/,
    )
  t.strictSame(await heard(rolledBack), [])
  failure = new Error('The queue is full.')
  t.equal((await api.delete('/farmers/1')).statusCode, 500)
  await t.rejects(flushed((em) => em.persist(em.create(Crop, {})))(), failure)
  failure = undefined
  t.strictSame(
    await query(
      orm,
      'select id from farmers where deleted_at is not null union all select id from crops',
    ),
    [{ id: 1 }],
  )
})

t.test('a large cascade comes in batches', async (t) => {
  await query(orm, 'insert into fields (farmer_id) select 2 from generate_series(1, 1499)')
  t.strictSame(await heard(() => api.delete('/farmers/2')), [
    'hidden farmers 2',
    'hidden fields ×1000',
    'hidden fields ×500',
    'hidden samples 2',
  ])
})

t.test('it hears of what another registration does', async (t) => {
  const other = await serve(t, orm, { resources: resources.slice(0, 4) })
  t.strictSame(await heard(() => other.api.delete('/fields/3')), [
    'hidden fields 3',
    'hidden samples 2',
  ])
})
