import { assertError } from 'fastify-jsonapi-softdelete/testing'
import t from 'tap'
import { openShop, shopOrm } from './shop.js'

const orm = await shopOrm(t)
const NOTHING = { counts: {}, blocked: [] }
const CLEARING = { auditLog: { clearOnErasure: true } }

t.test('anonymize overwrites, keeps what refers, ends sessions and clears history', async (t) => {
  const heard: unknown[] = []
  const { api, ada, ben, sue, sql, changes, log } = await openShop(t, orm, {
    customers: { hooks: { afterAnonymize: ({ record }) => void heard.push(record.name) } },
  })
  await ada.update('customers', 1, { attributes: { name: 'Ada L', password: 'secret' } })
  await ada.update('orders', 1, { attributes: { note: 'Mine' } })
  assertError(t, await api.action('customers', 1, 'anonymize'), { status: 401 })
  assertError(t, await ben.action('customers', 1, 'anonymize'), { status: 403 })
  assertError(t, await sue.action('customers', 9, 'anonymize'), { status: 404 })
  assertError(t, await sue.action('customers', 3, 'anonymize'), {
    status: 403,
    code: 'account-protected',
  })
  t.equal((await sue.post('/orders/1/-actions/anonymize')).statusCode, 404)

  t.match((await ada.action('customers', 1, 'anonymize', { reason: 'Asked' })).document, {
    data: { attributes: { name: 'Customer 1', phone: null } },
    meta: { counts: { customers: 1 } },
  })
  t.strictSame(await sql('select phone, pin, diary from customer where id = 1'), [
    { phone: null, pin: null, diary: null },
  ])
  t.equal((await ada.get('/orders/1')).statusCode, 401)
  t.equal((await ben.get('/orders/1/customer')).statusCode, 200)
  t.strictSame(heard, ['Ada L'])
  t.equal((await log()).at(-1), 'anonymize customers 1 1 Asked')
  t.strictSame(await changes(), [
    { name: {}, password: {} },
    { note: { from: 'For Ada', to: 'Mine' } },
    null,
  ])
})

t.test('an anonymize is whole or absent, and an action around it logs no values', async (t) => {
  const handler = ({ request, em, record }) =>
    request.server.jsonapi.service({ em }).anonymize('customers', record.id)
  const afterAnonymize = ({ record }) => (record.id === 2 ? Promise.reject(new Error('No')) : null)
  const { sue, service, sql, changes } = await openShop(t, orm, {
    customers: {
      hooks: { afterAnonymize },
      actions: { close: { on: 'resource', policy: true, handler } },
    },
  })
  await t.rejects(service.anonymize('customers', [1, 2]), /No/)
  await t.rejects(service.anonymize('orders', 1), /Give it anonymize/)
  t.strictSame(await sql('select name from customer where id = 1'), [{ name: 'Ada' }])
  await sue.action('customers', 1, 'close')
  t.strictSame(await changes(), [null, { name: {}, phone: {} }])
})

t.test('a purge can anonymize, once for each stay in the trash', async (t) => {
  const { sue, service, age, sql } = await openShop(t, orm, {
    customers: { softDelete: { onExpiry: 'anonymize' } },
    plugin: { auditLog: { retentionDays: 1 } },
  })
  const done = { ...NOTHING, anonymized: { customers: 1 } }
  const left = () =>
    sql('select name from customer join orders on customer_id = customer.id and orders.id = 1')
  await service.trash('customers', 1)
  await age(29)
  t.strictSame(await service.purge(), NOTHING)
  await age(2)
  t.strictSame(await service.purge({ dryRun: true }), done)
  t.strictSame(await left(), [{ name: 'Ada' }])
  t.strictSame(await service.purge(), done)
  t.strictSame(await left(), [{ name: 'Customer 1' }])
  for (let month = 0; month < 2; month++) {
    await age(31)
    t.strictSame(await service.purge(), NOTHING)
  }
  await service.restore('customers', 1)
  await sue.update('customers', 1, { attributes: { name: 'Back' } })
  await service.trash('customers', 1)
  await sql("update customer set deleted_at = '2001-01-01' where id = 1")
  t.strictSame(await service.purge(), done)
})

const ERASURES = {
  'force-delete': ({ service }) => service.forceDelete('customers', 1),
  anonymize: ({ service }) => service.anonymize('customers', 1),
  async purge({ service, age }) {
    await service.unban(1)
    await service.trash('customers', 1, { reason: 'Ada left' })
    await age(31)
    await service.purge({ resources: ['customers'] })
  },
}

for (const [action, erase] of Object.entries(ERASURES)) {
  t.test(`${action} clears the reasons and values of its cascade, where asked`, async (t) => {
    const erased = async (plugin) => {
      const shop = await openShop(t, orm, { plugin })
      const { ada, sue, sql } = shop
      await ada.update('orders', 1, { attributes: { note: 'Ada again' } })
      await sue.update('orders', 2, { attributes: { note: 'Ben again' } })
      await ada.action('orders', 2, 'trash', { reason: 'Ada says so' })
      await sue.action('orders', 2, 'restore', { reason: 'Unrelated' })
      await sue.action('remarks', 2, 'trash', { reason: 'Rude to Ada' })
      await sue.action('customers', 1, 'ban', { reason: 'Ada spams' })
      await erase(shop)
      const texts = JSON.stringify([await sql('table audit_events'), await sql('table customer')])
      return { ...shop, texts }
    }
    t.match((await erased({})).texts, /Ada says so.*Rude to Ada.*Ada spams/)
    const { texts, log, changes } = await erased(CLEARING)
    t.notMatch(texts, /Ada/)
    t.strictSame((await log()).slice(0, 6), [
      'update orders 1 1',
      'update orders 2 3',
      'trash orders 2 1',
      'restore orders 2 3 Unrelated',
      'trash remarks 2 3',
      'ban customers 1 3',
    ])
    t.strictSame((await changes()).slice(0, 2), [
      { note: {} },
      { note: { from: 'For Ben', to: 'Ben again' } },
    ])
  })
}

t.test('an erased moderator leaves no reason in the bans that they made', async (t) => {
  for (const action of ['anonymize', 'force-delete']) {
    const { app, sue, sql } = await openShop(t, orm, { plugin: CLEARING })
    await sql("insert into customer (name) values ('Cy')")
    await app.jsonapi.service({ actor: 1 }).ban(2, { reason: 'Rude to me, Ada' })
    await sue.action('customers', 4, 'ban', { reason: 'Spam' })
    t.ok((await sue.action('customers', 1, action)).statusCode < 300, action)
    t.strictSame(
      await sql('select ban_reason from customer where banned_at is not null order by id'),
      [{ ban_reason: null }, { ban_reason: 'Spam' }],
      action,
    )
    t.equal((await app.jsonapi.service().banOf(2))?.reason, null, 'the ban stands')
  }
})

t.test("a delete in a custom store clears the record's history", async (t) => {
  const { sue, changes } = await openShop(t, orm, { plugin: CLEARING })
  await sue.update('coupons', 'a', { attributes: { code: 'ADA' } })
  await sue.delete('/coupons/a')
  t.strictSame(await changes(), [{ code: {} }])
})

t.test("the log's retention keeps what the trash and the bans need", async (t) => {
  const forEver = { softDelete: { retentionDays: undefined } }
  const { ada, sue, service, sql, age, log } = await openShop(t, orm, {
    plugin: { auditLog: { retentionDays: 10 } },
    remarks: forEver,
  })
  await sql(`insert into audit_events (action, subject_type, subject_id, counts, created_at)
    select 'update', 'orders', '1', '{}'::jsonb, now() from generate_series(1, 1500)
    union all select 'trash', 'elsewhere', 'x', '{}', now()
    union all select 'trash', 'remarks', '99', '{}', now()`)
  await ada.action('remarks', 1, 'trash', { reason: 'Undone' })
  await sue.action('remarks', 1, 'restore')
  await ada.action('remarks', 1, 'trash', { reason: 'First' })
  await sue.action('remarks', 1, 'trash', { reason: 'Second' })
  await sue.action('customers', 2, 'ban', { reason: 'Spam' })
  await age(11)
  await sue.update('orders', 1, { attributes: { note: 'Recent' } })
  await service.purge({ dryRun: true })
  await service.purge({ resources: ['orders'] })
  t.equal((await log()).length, 1508)
  await service.purge()
  t.strictSame(await log(), [
    'trash elsewhere x',
    'trash remarks 1 1 First',
    'trash remarks 1 3 Second',
    'ban customers 2 3 Spam',
    'update orders 1 3',
  ])
})

t.test('an erasure keeps its day, whatever is trashed under it afterwards', async (t) => {
  const { sue, service, age } = await openShop(t, orm, {
    remarks: { softDelete: { retentionDays: 90 } },
  })
  const purgeAt = async (path: string) =>
    ((await sue.get(`${path}?filter[with-trashed]=true`)).document.data as any).meta.trash.purgeAt
  await service.trash('customers', 1)
  await age(29)
  await service.trash('remarks', 2)
  const day = await purgeAt('/customers/1')
  t.ok(Date.parse(day) < Date.now() + 86_400_000)
  t.equal(await purgeAt('/remarks/2'), day, 'two levels down')
  t.strictSame(await service.purge(), NOTHING)
  await age(2)
  const taken = { counts: { customers: 1, orders: 1, remarks: 3 }, blocked: [] }
  t.strictSame(await service.purge({ dryRun: true }), taken)
  t.strictSame(await service.purge(), taken)
})
