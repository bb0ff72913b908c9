// A custom store and the log take part in export, anonymize and erase, and a reason can be kept from a caller.
import { defineStoreResource, queryInMemory } from 'fastify-jsonapi-softdelete'
import t from 'tap'
import { openShop, shopOrm } from './shop.js'

const orm = await shopOrm(t)
const isStaff = ({ user }) => user?.staff === true
const OPEN = { read: true, update: true, trash: true, restore: true, viewTrash: true }

function parcelStore(more: Record<string, any> = {}, store: Record<string, any> = {}) {
  const kept = new Map(
    [
      { id: 'a', order: '1', secret: false },
      { id: 'b', order: '1', secret: false },
      { id: 'c', order: '1', secret: true },
      { id: 'd', order: '2', secret: false },
    ].map((parcel) => [parcel.id, parcel]),
  )
  const resource = defineStoreResource<any, never, 'order'>({
    type: 'parcels',
    store: {
      find: (ids) => ids.flatMap((id) => kept.get(id) ?? []),
      list: (query) => queryInMemory(kept.values(), query),
      delete: ({ id }) => kept.delete(id),
      ...store,
    },
    relationships: { order: { type: 'orders' } },
    owner: { relationship: 'order' },
    scope: () => (parcel) => !parcel.secret,
    policy: { read: true },
    ...more,
  })
  return { left: () => [...kept.keys()].join(''), kept, more: [resource] }
}

async function exported(client, size: number) {
  const [names, log]: [string[], any[]] = [[], []]
  for (let url = `/customers/1/-actions/export?page[size]=${size}`; url;) {
    const { data, meta, links } = (await client.get(url)).document
    t.ok(data.length <= size, url)
    names.push(...data.map(({ type, id }) => `${type} ${id}`))
    log.push(...(meta?.log ?? []).map(({ at: _, ...entry }) => entry))
    url = links.next
  }
  return { parcels: names.filter((name) => name.startsWith('parcels')), log }
}

t.test('an export has the visible records, the history and the bans, in any pages', async (t) => {
  const { ada, sue } = await openShop(t, orm, {
    more: parcelStore().more,
    customers: {
      export: { log: true },
      policy: { ...OPEN, ban: isStaff, export: true, viewTrashDetails: isStaff },
    },
  })
  await ada.update('customers', 1, { attributes: { name: 'Ada L', password: 'secret' } })
  await sue.action('customers', 1, 'ban', { reason: 'Spam' })
  await sue.action('customers', 1, 'unban', { reason: 'Internal' })
  await sue.action('customers', 2, 'ban', { reason: 'Not hers' })
  const changes = { name: { from: 'Ada', to: 'Ada L' }, password: {} }
  for (const size of [1, 2, 100])
    t.strictSame(await exported(sue, size), {
      parcels: ['parcels a', 'parcels b'],
      log: [
        { action: 'update', reason: null, changes },
        { action: 'ban', reason: 'Spam', changes: null },
        { action: 'unban', reason: 'Internal', changes: null },
      ],
    })
})

t.test('an export keeps internal reasons from the person', async (t) => {
  const policy = { ...OPEN, export: true, viewTrashDetails: isStaff }
  const { ada, sue } = await openShop(t, orm, { customers: { export: { log: true }, policy } })
  await sue.action('customers', 1, 'trash', { reason: 'Internal' })
  await sue.action('customers', 1, 'restore', { reason: 'Internal' })
  t.strictSame(
    (await exported(ada, 100)).log.map(({ reason }) => reason),
    [null, null],
  )
  const forged = await ada.get('/customers/1/-actions/export?page[after]=appendix.x')
  t.equal(forged.statusCode, 400)
})

t.test('the records of a cascade are previewed and erased, past the scope', async (t) => {
  const { left, more } = parcelStore()
  const { sue } = await openShop(t, orm, { more })
  const { meta } = (await sue.get('/customers/1/-actions/preview-delete')).document as any
  t.strictSame(meta.forceDeleteCounts, { customers: 1, orders: 1, remarks: 3, parcels: 2 })
  t.equal(left(), 'abcd')
  const body = { data: [{ type: 'customers', id: '1' }] }
  const { document } = await sue.request('POST', '/customers/-actions/force-delete', { body })
  t.strictSame(document.meta?.counts, meta.forceDeleteCounts)
  t.equal(left(), 'd')
})

t.test('a purge takes what its dry run says, even from a store that ignores filters', async (t) => {
  const { left, kept, more } = parcelStore({}, { list: () => ({ records: [...kept.values()] }) })
  const { service, age } = await openShop(t, orm, { more })
  await service.trash('orders', 1)
  await age(31)
  const rehearsed = await service.purge({ dryRun: true })
  t.equal(rehearsed.counts.parcels, 3)
  t.equal(left(), 'abcd')
  t.strictSame(await service.purge(), rehearsed)
  t.equal(left(), 'd')
})

t.test('an erasure that is rolled back leaves the store alone', async (t) => {
  const { left, more } = parcelStore()
  const hooks = { afterForceDelete: () => Promise.reject(new Error('No')) }
  const { service } = await openShop(t, orm, { more, orders: { hooks } })
  await t.rejects(service.forceDelete('orders', 1), /No/)
  t.equal(left(), 'abcd')
})

t.test('an owner that cannot be honoured stops start-up', async (t) => {
  const open = (...args: Parameters<typeof parcelStore>) =>
    openShop(t, orm, { more: parcelStore(...args).more })
  await t.rejects(open({ owner: { relationship: 'none' } }), /owner must name a to-one/)
  await t.rejects(open({}, { delete: undefined }), /has list and delete/)
  await t.rejects(open({ owner: { relationship: 'order', onAnonymize: 'x' } }), /"keep" or "erase"/)
})

t.test('a dry run of anonymize says what the real run does, and changes nothing', async (t) => {
  const { left, more } = parcelStore({
    relationships: { order: { type: 'customers' } },
    owner: { relationship: 'order', onAnonymize: 'erase' },
  })
  const { app, ada, ben, sql, log } = await openShop(t, orm, {
    more,
    plugin: { auditLog: { clearOnErasure: true } },
  })
  await ada.update('orders', 1, { attributes: { note: 'Mine' } })
  await app.jsonapi.service({ actor: { id: 1 } as any }).ban(2, { reason: 'Rude to Ada' })
  const before = await log()
  const { meta } = (await ada.action('customers', 1, 'anonymize', { dryRun: true })).document
  t.strictSame(meta, {
    dryRun: true,
    counts: { customers: 1, parcels: 2 },
    fields: ['name', 'phone'],
    otherFields: 3,
    kept: { orders: 1, remarks: 1 },
    log: { clearsReasons: true, entries: { orders: 1 }, reasonsGiven: 1, runningBans: 1 },
  })
  t.strictSame([await log(), left()], [before, 'abcd'])
  t.equal((await ben.action('customers', 1, 'anonymize', { dryRun: true })).statusCode, 403)

  const real = await ada.action('customers', 1, 'anonymize')
  t.strictSame(real.document.meta?.counts, meta?.counts)
  t.equal(left(), 'd')
  t.strictSame(await sql('select ban_reason from customer where id = 2'), [{ ban_reason: null }])
})

t.test("viewTrashDetails keeps others' names and reasons from a caller", async (t) => {
  const { ada, sue } = await openShop(t, orm, {
    orders: { policy: { ...OPEN, viewTrashDetails: isStaff } },
    plugin: { bin: true },
  })
  await sue.action('orders', 1, 'trash', { reason: 'Internal' })
  await ada.action('orders', 2, 'trash', { reason: 'Mine' })
  const told = async (client, url: string) =>
    (await client.get(url)).document.data
      .map(({ id, meta: { trash } }) => `${id} ${trash.by} ${trash.reason}`)
      .sort()
  for (const url of ['/orders?filter[only-trashed]=true', '/bin', '/bin?filter[by]=1,3']) {
    t.strictSame(await told(sue, url), ['1 3 Internal', '2 1 Mine'])
    const expected = url.includes('by') ? ['2 1 Mine'] : ['1 null null', '2 1 Mine']
    t.strictSame(await told(ada, url), expected)
  }
  t.strictSame(await told(ada, '/bin?filter[by]=3'), [])
})
