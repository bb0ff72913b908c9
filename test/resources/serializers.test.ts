import { EntitySchema, Type, wrap } from '@mikro-orm/core'
import Fastify from 'fastify'
import jsonapi, { bannable, defineResource, softDeletable } from 'fastify-jsonapi-softdelete'
import jsonapiOpenApi from 'fastify-jsonapi-softdelete/openapi'
import { assertError } from 'fastify-jsonapi-softdelete/testing'
import t from 'tap'
import { serve } from '../support/api.js'
import { createDatabase, createOrm, runSql } from '../support/database.js'

const lastTwo = (text: string) => `**${text.slice(-2)}`
class Pin extends Type<string, string> {
  override getColumnType = () => 'text'
  override toJSON() {
    return '####'
  }
}

const id = { type: 'integer', primary: true } as const
const Bank = new EntitySchema<any>({
  name: 'Bank',
  embeddable: true,
  properties: {
    city: { type: 'text' },
    iban: { type: 'text', serializer: lastTwo },
    code: { type: 'text', hidden: true },
  },
})
const Holder: EntitySchema = new EntitySchema<any>({
  name: 'Holder',
  properties: {
    id,
    name: { type: 'text' },
    phone: { type: 'text', nullable: true, serializer: lastTwo },
    pin: { type: new Pin() },
    income: { type: 'integer', serializer: (value) => (value > 50 ? 'high' : 'low') },
    born: { type: 'datetime', serializer: (value) => value.getUTCFullYear() },
    joined: { type: 'datetime', serializer: (value) => value.getTime() },
    note: { type: 'text', ref: true, serializer: (note) => lastTwo(note.unwrap()) },
    settings: { type: 'json', serializer: ({ salt: _, ...rest }) => ({ ...rest, key: '***' }) },
    wallets: { kind: '1:m', entity: () => Wallet, mappedBy: 'holder' },
  },
})
const Wallet: EntitySchema = new EntitySchema<any>({
  name: 'Wallet',
  properties: {
    id,
    holder: { kind: 'm:1', entity: () => Holder },
    bank: { kind: 'embedded', entity: () => Bank },
    spares: { kind: 'embedded', entity: () => Bank, array: true },
  },
})
const Card = new EntitySchema<any>({
  name: 'Card',
  discriminatorColumn: 'kind',
  discriminatorValue: 'gift',
  properties: { id, number: { type: 'text' } },
})
const CreditCard = new EntitySchema<any>({
  name: 'CreditCard',
  extends: Card,
  discriminatorValue: 'credit',
  properties: { number: { type: 'text', serializer: lastTwo } },
})
// The ORM gives the base class the last of its subclasses' declarations.
const LoyaltyCard = new EntitySchema<any>({
  name: 'LoyaltyCard',
  extends: Card,
  discriminatorValue: 'loyalty',
  properties: { number: { type: 'text' } },
})
softDeletable(Holder)
bannable(Holder)
softDeletable(Wallet, { parents: ['holder'] })

const url = await createDatabase(t)
const orm = await createOrm(t, [Bank, Holder, Wallet, Card, CreditCard, LoyaltyCard], {
  clientUrl: url,
})
const bank = (city, end) => ({ city, iban: `SECRET${end}`, code: `SECRET of ${city}` })
const SPARES = [bank('Oslo', 11), bank('Bern', 22), bank('Graz', 22)]
t.beforeEach(() =>
  runSql(
    url,
    `truncate holder, wallet;
    insert into holder (id, name, phone, pin, income, born, joined, note, settings) values
      (1, 'Ida', 'SECRET42', 'SECRET', 77, '1980-05-06Z', '2020-01-01Z', 'SECRET!!', '{"theme":"dark","key":"SECRET","salt":"SECRET"}'),
      (2, 'Jo', null, 'SECRET', 7, '1990-05-06Z', '2019-01-01Z', 'SECRET??', '{}');
    insert into wallet (id, holder_id, bank_city, bank_iban, bank_code, spares)
      values (1, 1, 'Rome', 'SECRET99', 'SECRET of Rome', '${JSON.stringify(SPARES)}')`,
  ),
)

const open = { writable: true, filterable: true, sortable: true }
const validated: any[] = []
const policy = { read: true, update: true, export: true }
function resources(holderOptions = {}) {
  const holders = defineResource<any>({
    type: 'holders',
    entity: Holder,
    attributes: {
      ...Object.fromEntries(['phone', 'income', 'born', 'joined'].map((key) => [key, open])),
      pin: {},
      name: { writable: true, validate: (_, { values }) => void validated.push(values) },
      note: { writable: true },
      settings: { writable: true },
      banReason: {},
    },
    relationships: { wallets: { type: 'wallets', includable: true } },
    softDelete: { cascade: ['wallets'] },
    policy: { ...policy, ban: true },
    ...holderOptions,
  })
  const wallets = defineResource<any>({
    type: 'wallets',
    entity: Wallet,
    attributes: {
      bank: { writable: true },
      spares: { writable: true },
      contact: { from: 'holder.phone' },
    },
    relationships: {
      holder: { type: 'holders', includable: true, filterable: true, sortable: true },
    },
    policy,
  })
  return { resources: [holders, wallets], auth: { users: holders } }
}

const SHOWN = {
  name: 'Ida',
  phone: '**42',
  income: 'high',
  born: 1980,
  joined: Date.parse('2020-01-01Z'),
  pin: '####',
  note: '**!!',
  settings: { theme: 'dark', key: '***' },
  banReason: null,
}
const stored = async (table: string) =>
  (await runSql(url, `select * from ${table} where id = 1`))[0]

for (const hydrate of [false, true]) {
  t.test(`${hydrate ? 'entities' : 'plain rows'} show what the serializers give`, async (t) => {
    const { api } = await serve(t, orm, resources({ hydrate }))
    const read = async (path: string): Promise<any> => {
      const response = await api.get(path)
      t.equal(response.statusCode, 200)
      t.notMatch(response.body, 'SECRET', path)
      return response
    }
    const { document, headers } = await read('/holders/1')
    t.strictSame(document.data.attributes, SHOWN)
    t.equal((await read('/holders/2')).document.data.attributes.phone, null)
    t.match((await read('/wallets?include=holder')).document, {
      data: [{ attributes: { contact: '**42', bank: { city: 'Rome', iban: '**99' } } }],
      included: [{ attributes: SHOWN }],
    })
    for (const path of ['/holders/1/wallets', '/wallets/1/holder', '/holders/1/-actions/export'])
      t.match((await read(path)).body, '**42')

    const before = await stored('holder')
    const saved = await api.update('holders', 1, { attributes: { ...SHOWN, name: 'Eva' } })
    t.equal(saved.statusCode, 200)
    t.strictSame(await stored('holder'), { ...before, name: 'Eva' }, 'an echo is never stored')
    t.match(validated.at(-1), { phone: 'SECRET42', income: 77 }, 'validators see the real values')

    await runSql(url, `update holder set name = 'Ida', phone = 'OTHER42' where id = 1`)
    t.equal((await read('/holders/1')).headers.etag, headers.etag, 'an ETag confirms no guess')
    assertError(t, await api.update('holders', 1, { attributes: { pin: 'SECRET' } }), {
      status: 403,
    })
    await api.update('holders', 1, {
      attributes: { phone: '555', settings: { theme: 'light', key: '***' } },
    })
    t.match(await stored('holder'), {
      phone: '555',
      settings: { theme: 'light', key: 'SECRET', salt: 'SECRET' },
    })
  })
}

const { app, api, logs } = await serve(t, orm, resources())

t.test('an edit of an embeddable keeps its masked and hidden members', async (t) => {
  const edit = (attributes) => api.update('wallets', 1, { attributes })
  const [oslo, bern, graz] = SPARES.map(({ city, iban }) => ({ city, iban: lastTwo(iban) }))
  await edit({
    bank: { city: 'Pisa', iban: '**99' },
    spares: [oslo, bern, { ...graz, city: 'Linz' }],
  })
  const linz = { ...SPARES[2], city: 'Linz' }
  t.match(await stored('wallet'), {
    bank_city: 'Pisa',
    bank_iban: 'SECRET99',
    bank_code: 'SECRET of Rome',
  })
  t.strictSame((await stored('wallet')).spares, [SPARES[0], SPARES[1], linz])

  assertError(t, await edit({ spares: [{ ...bern, city: 'Which' }] }), {
    status: 422,
    pointer: '/data/attributes/spares',
  })
  const added = bank('Nice', 33)
  await edit({ spares: [added, { ...graz, city: 'Linz' }, bern, { ...oslo, city: 'Bodø' }] })
  t.strictSame((await stored('wallet')).spares, [
    added,
    linz,
    SPARES[1],
    { ...SPARES[0], city: 'Bodø' },
  ])
})

t.test("a subclass's serializer holds in the resource of its base class", async (t) => {
  await runSql(
    url,
    `insert into card (id, kind, number) values (1, 'loyalty', '1234'), (2, 'credit', '5678')`,
  )
  for (const hydrate of [false, true]) {
    const attributes = { number: {} }
    const cards = defineResource<any>({
      type: 'cards',
      entity: Card,
      attributes,
      hydrate,
      policy: { read: true },
    })
    const { api } = await serve(t, orm, { resources: [cards] })
    t.strictSame(
      ((await api.get('/cards')).document.data as any[]).map((card) => card.attributes.number),
      ['1234', '**78'],
    )
  }
})

t.test('no filter or sort reveals a masked value', async (t) => {
  for (const path of [
    '/holders?filter[phone]=SECRET42',
    '/holders?sort=income',
    '/holders?sort=born',
    '/wallets?filter[holder.phone]=SECRET42',
    '/wallets?sort=holder.income',
  ])
    assertError(t, await api.get(path), { status: 400 })
  t.match((await api.get('/holders?sort=joined')).document.data, [{ id: '2' }, { id: '1' }])
  t.match(
    logs.filter(({ code }) => code === 'masked-attribute').map(({ msg }) => msg),
    [/"phone"/, /"income"/, /"born"/],
  )
  await t.rejects(serve(t, orm, resources({ defaultSort: '-income' })), /"income".*serializer.*get/)
})

t.test('the description promises no type for what a serializer gives', async (t) => {
  const described = Fastify()
  t.teardown(() => described.close())
  await described.register(jsonapi, { orm, resources: resources({ policy }).resources })
  await described.register(jsonapiOpenApi)
  const document = (await described.inject('/openapi.json')).json()
  const schemas = JSON.stringify(document.components.schemas)
  t.match(schemas, '"income":{}')
  t.match(schemas, '"bank":{"type":"object","properties":{"city":{"type":"string"},"iban":{}}}')
  t.notMatch(JSON.stringify(document), 'filter[phone]')
})

t.test("the helpers' own properties stay out of the host's JSON", async (t) => {
  await app.jsonapi.service({ actor: 2 }).ban(1, { reason: 'Fraud' })
  t.match((await api.get('/holders/1')).document.data, { attributes: { banReason: 'Fraud' } })
  const em = orm.em.fork()
  const holder = await em.findOneOrFail(Holder, 1)
  const wallet = await em.findOneOrFail(Wallet, 1, { filters: false })
  t.notMatch(
    JSON.stringify([holder, wallet]),
    /Fraud|bann|banReason|tokensRevokedAt|deletedByCascade/,
  )
  t.match(wrap(wallet).toObject(), { deletedAt: Date })

  await app.jsonapi.service().unban(1)
  const token = app.jwt.sign(app.jsonapi.tokenClaims(await orm.em.fork().findOneOrFail(Holder, 1)))
  const headers = { authorization: `Bearer ${token}` }
  t.equal((await api.request('GET', '/holders', { headers })).statusCode, 200)
})
