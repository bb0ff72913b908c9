// A relation inside an embedded attribute, whose target the caller may not see.
import { EntitySchema } from '@mikro-orm/core'
import Fastify from 'fastify'
import jsonapi, {
  defineAuditEntity,
  defineResource,
  softDeletable,
} from 'fastify-jsonapi-softdelete'
import jsonapiOpenApi from 'fastify-jsonapi-softdelete/openapi'
import { assertError } from 'fastify-jsonapi-softdelete/testing'
import t from 'tap'
import { serve } from '../support/api.js'
import { createOrm } from '../support/database.js'

const id = { type: 'integer', primary: true } as const
const flag = { type: 'boolean', default: false } as const
const note = { type: 'text', nullable: true }
const toOne = (entity: () => any, more = {}) => ({ kind: 'm:1', entity, nullable: true, ...more })
const embed = (entity: () => any, more = {}) => ({
  kind: 'embedded',
  entity,
  nullable: true,
  ...more,
})
const embeddable = (name: string, properties: any, more = {}) =>
  new EntitySchema<any>({ name, embeddable: true, properties, ...more })

const Part = new EntitySchema<any>({
  name: 'Part',
  properties: { id, secret: flag, foreign: flag },
  filters: { tenant: { cond: { foreign: false }, default: true } } as any,
})
const Vault = new EntitySchema<any>({
  name: 'Vault',
  properties: { id: { type: 'bigint', primary: true } },
})
/** Its key cannot be an id, and no resource serves it. */
const Rate = new EntitySchema<any>({
  name: 'Rate',
  properties: { share: { type: 'double', primary: true }, foreign: flag },
  filters: { tenant: { cond: { foreign: false }, default: true } } as any,
})
softDeletable(Part)

const Line = embeddable('Line', { note, part: toOne(() => Part) })
const Box = embeddable('Box', { lines: embed(() => Line, { array: true }) })
const Mixed = embeddable('Mixed', {
  note,
  needed: toOne(() => Part, { nullable: false }),
  wrapped: toOne(() => Part, { ref: true }),
  bare: toOne(() => Part, { mapToPk: true }),
  vault: toOne(() => Vault),
})
const Masked = embeddable('Masked', {
  note,
  pin: { type: 'text', serializer: () => '****' },
  named: toOne(() => Part, { serializer: (part: any) => `Part ${part.id}` }),
  unlisted: toOne(() => Part, { hidden: true }),
})
const Odd = embeddable('Odd', {
  rate: toOne(() => Rate),
  loaded: toOne(() => Part, { eager: true, serializedName: 'whole' }),
})
const Job = embeddable('Job', { kind: note }, { abstract: true, discriminatorColumn: 'kind' })
const kindOfJob = (name: string, properties: object) =>
  embeddable(name, properties, { extends: Job, discriminatorValue: name })
const Swap = kindOfJob('Swap', { note, part: toOne(() => Part) })
const Wash = kindOfJob('Wash', {})
const Order: EntitySchema<any> = new EntitySchema<any>({
  name: 'Order',
  properties: {
    id,
    previous: toOne(() => Order),
    inline: embed(() => Line),
    object: embed(() => Line, { object: true }),
    list: embed(() => Line, { array: true }),
    box: embed(() => Box, { object: true }),
    own: embed(() => Line, { object: true }),
    mixed: embed(() => Mixed, { object: true }),
    masked: embed(() => Masked, { object: true }),
    odd: embed(() => Odd, { array: true }),
    job: embed(() => [Swap, Wash], { object: true }),
    summary: embed(() => Line, { object: true, serializer: (line: any) => line?.part?.id }),
  } as any,
})
const Audit = defineAuditEntity({ changes: true })
const embeddables = [Line, Box, Mixed, Masked, Odd, Job, Swap, Wash]
const orm = await createOrm(t, [Part, Vault, Rate, Order, Audit, ...embeddables])
const sql = (statement: string): Promise<any[]> => orm.em.getConnection().execute(statement)

const [SEEN, TRASHED, SECRET, FOREIGN, MISSING] = [1, 2, 3, 4, 9]
await sql(`insert into part (id, deleted_at, secret, "foreign") values
    (1, null, false, false), (2, now(), false, false), (3, null, true, false), (4, null, false, true);
  insert into vault values (7);
  insert into rate values (0.5, false), (1.5, true)`)

let isAdmin = false
const writable = { writable: true }
const resources = [
  defineResource({
    type: 'orders',
    entity: Order,
    history: true,
    attributes: {
      inline: writable,
      object: writable,
      list: writable,
      box: writable,
      own: { ...writable, set: (order, own, { em }) => void em.assign(order, { own }) },
      mixed: writable,
      masked: writable,
      odd: writable,
      job: writable,
      summary: writable,
      earlier: { from: 'previous.object' },
    },
    relationships: { previous: { type: 'orders', includable: true } },
    filters: {
      inline: { where: (part) => ({ inline: { part: Number(part) } }) },
      object: { where: (part) => ({ object: { part: Number(part) } }) },
      list: { where: (part) => ({ list: { $contains: [{ part_id: Number(part) }] } }) },
    },
    policy: { read: true, create: true, update: true },
  }),
  defineResource({
    type: 'parts',
    entity: Part,
    policy: { read: true },
    scope: () => isAdmin || { secret: false },
  }),
  defineResource({ type: 'vaults', entity: Vault, policy: { read: () => isAdmin } }),
  defineResource({
    type: 'entries',
    entity: Audit,
    attributes: { changes: {} },
    policy: { read: true },
  }),
]
const { api } = await serve(t, orm, { resources, audit: Audit })

/** Makes order 1, the only one, with these columns. */
async function store(columns: Record<string, unknown>): Promise<void> {
  const values = Object.values(columns).map((value) =>
    typeof value === 'object' ? `'${JSON.stringify(value)}'` : `'${String(value)}'`,
  )
  await sql(`delete from "order";
    insert into "order" (id, ${Object.keys(columns).join()}) values (1, ${values.join()})`)
}
const stored = async (column: string) =>
  (await sql(`select ${column} from "order" where id = 1`))[0][column]
const shown = async () => ((await api.get('/orders/1')).document.data as any).attributes
const edit = (attributes: any) => api.update('orders', 1, { attributes })
const line = (note: string, part: number | null) => ({ note, part })
const row = (note: string, part_id: number | null) => ({ note, part_id })
const everywhere = (part: number, note = 'a') => ({
  inline_note: note,
  inline_part_id: part,
  object: row(note, part),
  list: [row('first', SEEN), row(note, part)],
  box: { lines: [row(note, part)] },
  own: row(note, part),
  job: { kind: 'Swap', ...row(note, part) },
})
const asShown = (part: number | null, note = 'a') => ({
  inline: line(note, part),
  object: line(note, part),
  list: [line('first', SEEN), line(note, part)],
  box: { lines: [line(note, part)] },
  own: line(note, part),
  job: { kind: 'Swap', ...line(note, part) },
})

t.test('a hidden target shows as null, and the version does not cover it', async (t) => {
  await store(everywhere(SEEN))
  t.hasStrict(await shown(), asShown(SEEN))
  const tags = new Set<unknown>()
  for (const part of [TRASHED, SECRET, FOREIGN]) {
    await store(everywhere(part))
    t.hasStrict(await shown(), asShown(null))
    tags.add((await api.get('/orders/1')).headers.etag)
  }
  t.equal(tags.size, 1)

  await sql('insert into "order" (id, previous_id) values (2, 1)')
  const { data, included } = (await api.get('/orders/2?include=previous')).document as any
  t.strictSame(data.attributes.earlier, line('a', null))
  t.hasStrict(included[0].attributes, asShown(null))
  t.hasStrict(((await api.get('/orders')).document as any).data[0].attributes, asShown(null))
})

t.test('every mapping of the relation is masked, and kept', async (t) => {
  const mixed = { note: 'a', needed_id: TRASHED, wrapped_id: SECRET, bare_id: FOREIGN }
  const masked = { note: 'a', pin: '1234', named_id: SECRET, unlisted_id: TRASHED }
  await store({
    mixed: { ...mixed, vault_id: '7' },
    masked,
    summary: row('a', SECRET),
    odd: [
      { rate_share: 0.5, loaded_id: SECRET },
      { rate_share: 1.5, loaded_id: TRASHED },
    ],
  })
  const before = await shown()
  t.strictSame(before.mixed, { note: 'a', needed: null, wrapped: null, bare: null, vault: null })
  t.strictSame(before.masked, { note: 'a', pin: '****' })
  t.equal(before.summary, null)
  t.strictSame(before.odd, [
    { rate: '0.5', whole: null },
    { rate: null, whole: null },
  ])
  const saved = await edit({
    ...before,
    mixed: { ...before.mixed, note: 'b' },
    masked: { ...before.masked, note: 'b' },
  })
  t.equal(saved.statusCode, 200)
  t.strictSame(await stored('mixed'), { ...mixed, vault_id: '7', note: 'b' })
  t.strictSame(await stored('masked'), { ...masked, note: 'b' })
  t.strictSame(await stored('summary'), row('a', SECRET))

  isAdmin = true
  t.teardown(() => void (isAdmin = false))
  t.hasStrict(await shown(), {
    mixed: { wrapped: SECRET, vault: '7' },
    masked: { named: 'Part 3' },
    summary: SECRET,
  })
  t.equal((await shown()).odd[0].whole, SECRET, 'an eager target is its key too')
})

t.test('a value that is saved back keeps its hidden links', async (t) => {
  const columns = async () => (await sql('select * from "order"'))[0]
  await store(everywhere(TRASHED))
  t.hasStrict((await edit(asShown(null, 'b'))).document.data, { attributes: asShown(null, 'b') })
  t.hasStrict(await columns(), everywhere(TRASHED, 'b'))

  const withoutNulls = JSON.stringify(asShown(null, 'c'), (_, value) => value ?? undefined)
  await edit(JSON.parse(withoutNulls))
  t.hasStrict(await columns(), everywhere(TRASHED, 'c'))

  await edit(asShown(SEEN))
  t.hasStrict(await columns(), everywhere(SEEN), 'another target replaces it')

  await store(everywhere(TRASHED))
  await edit({ object: null, job: { kind: 'Wash' } })
  t.strictSame([await stored('object'), await stored('job')], [null, { kind: 'Wash' }])
})

t.test('a link stays with its item', async (t) => {
  const [a, b, c] = [row('a', TRASHED), row('b', null), row('c', SECRET)]
  const send = async (...notes: string[]) => {
    await store({ list: [a, b, c] })
    return edit({ list: notes.map((note) => line(note, null)) })
  }
  const cases: [string[], object[]][] = [
    [
      ['c', 'b', 'a'],
      [c, b, a],
    ],
    [
      ['new', 'a', 'b', 'c'],
      [row('new', null), a, b, c],
    ],
    [
      ['b', 'c'],
      [b, c],
    ],
    [
      ['c', 'a', 'B', 'a'],
      [c, a, row('B', null), row('a', null)],
    ],
    [
      ['A', 'B', 'C'],
      [row('A', TRASHED), row('B', null), row('C', SECRET)],
    ],
  ]
  for (const [notes, rows] of cases) {
    await send(...notes)
    t.strictSame(await stored('list'), rows, notes.join())
  }
  assertError(t, await send('A', 'new', 'b', 'c'), { status: 422 })
  assertError(t, await edit({ list: [null, 1, [], null] }), { status: 422 })
  t.strictSame(await stored('list'), [a, b, c])
})

t.test('a right guess at the key answers as a wrong one', async (t) => {
  await store(everywhere(SECRET))
  const answer = async (attributes: object, part: number) =>
    JSON.stringify((await edit(attributes)).document.errors).replaceAll(`"${part}\\"`, '"?')
  const guesses = (part: number) => [
    ...Object.entries(asShown(part)).map(([name, value]) => ({ [name]: value })),
    { list: [line('first', SEEN), line('a', null), line('new', part)] },
  ]
  for (const [index, right] of guesses(SECRET).entries()) {
    const wrong = await answer(guesses(MISSING)[index] as object, MISSING)
    t.match(wrong, '"404"')
    t.equal(await answer(right, SECRET), wrong)
  }
})

t.test('a custom filter matches no hidden target', async (t) => {
  for (const part of [SEEN, TRASHED, SECRET, FOREIGN]) {
    await store(everywhere(part))
    for (const name of ['inline', 'object', 'list']) {
      const { data } = (await api.get(`/orders?filter[${name}]=${part}`)).document as any
      t.equal(data.length, part === SEEN ? 1 : 0, `${name} ${part}`)
    }
  }
})

t.test('the history shows no hidden target', async (t) => {
  await store({ list: [row('a', SECRET)], summary: row('a', SECRET) })
  await sql(`delete from ${Audit.meta.tableName}`)
  await edit({ list: [line('a', null), line('b', SEEN)], summary: line('a', SEEN) })
  const changes = async () =>
    ((await api.get('/entries')).document as any).data[0].attributes.changes
  t.strictSame(await changes(), {
    list: { from: [line('a', null)], to: [line('a', null), line('b', SEEN)] },
    summary: {},
  })
  isAdmin = true
  t.teardown(() => void (isAdmin = false))
  t.strictSame((await changes()).list.from, [line('a', SECRET)])
})

t.test('the history has only the key of an eager target', async (t) => {
  await store({ odd: [{ rate_share: 0.5, loaded_id: SEEN }] })
  await sql(`delete from ${Audit.meta.tableName}`)
  await edit({ odd: [] })
  const { changes } = ((await api.get('/entries')).document as any).data[0].attributes
  t.strictSame(changes.odd, { from: [{ rate: '0.5', whole: SEEN }], to: [] })
})

t.test('the description lets a required relation be shown as null', async (t) => {
  const described = Fastify()
  t.teardown(() => described.close())
  await described.register(jsonapi, { orm, resources, audit: Audit })
  await described.register(jsonapiOpenApi)
  const { OrdersResource } = (await described.inject('/openapi.json')).json().components.schemas
  const { mixed } = OrdersResource.properties.attributes.properties
  t.strictSame(mixed.properties.needed.type, ['integer', 'null'])
})
