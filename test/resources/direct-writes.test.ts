// A create that no code of the host's listens to goes without a flush. It must store what a flush stores.
import { BigIntType, EntitySchema, Type, UniqueConstraintViolationException } from '@mikro-orm/core'
import { defineResource, softDeletable } from 'fastify-jsonapi-softdelete'
import { assertError } from 'fastify-jsonapi-softdelete/testing'
import t from 'tap'
import { serve } from '../support/api.js'
import { createOrm, runSql } from '../support/database.js'

class Reversed extends Type<string, string> {
  override convertToDatabaseValue = (value: string) => value && [...value].reverse().join('')
  override convertToJSValue = this.convertToDatabaseValue
  override getColumnType = () => 'text'
}

class Cents extends Type<number, number> {
  override convertToDatabaseValue = (value: number) => value && value * 100
  override convertToJSValue = (value: number) => value && value / 100
  override getColumnType = () => 'int'
}

const id = { type: 'integer', primary: true } as const
const optional = (type: unknown, more = {}) => ({ type, nullable: true, ...more })
/** New objects each time, since the ORM writes into them. */
const values = () => ({
  text: optional('text'),
  whole: optional('integer'),
  big: optional(new BigIntType('bigint')),
  real: optional('double'),
  price: optional('decimal', { precision: 12, scale: 2 }),
  flag: optional('boolean'),
  instant: optional('datetime'),
  wallTime: optional('datetime', { columnType: 'timestamp(3)' }),
  day: optional('date'),
  notes: optional('json'),
  words: optional('string[]'),
  bytes: optional('blob'),
  code: optional(new Reversed()),
  fee: optional(new Cents(), { runtimeType: 'number' }),
  grade: { type: 'string', default: 'plain' },
})

/** What an entity's own code does while it is built. */
let onCreate: ((em: any) => unknown) | undefined

function entities() {
  const Site: EntitySchema = new EntitySchema<any>({
    name: 'Site',
    properties: {
      id,
      name: optional('text'),
      samples: { kind: '1:m', entity: () => Sample, mappedBy: 'site' },
    },
  })
  const Sample: EntitySchema = new EntitySchema<any>({
    name: 'Sample',
    properties: {
      id,
      ...values(),
      // With a declared parameter it could read the site, which would then be loaded and call for a flush.
      weight: { type: 'integer', onCreate: (...given) => onCreate?.(given[1]) ?? 1 },
      site: { kind: 'm:1', entity: () => Site, nullable: true },
    } as any,
  })
  softDeletable(Site)
  softDeletable(Sample, { parents: ['site'] })
  return { Site, Sample }
}

async function open(test: typeof t, options: object = {}) {
  const { Site, Sample } = entities()
  const orm = await createOrm(test, [Site, Sample], options)
  const ormInserts = test.capture(
    orm.em.getDriver(),
    'nativeInsertMany',
    orm.em.getDriver().nativeInsertMany,
  )
  const run = (sql: string) => runSql(orm.config.get('clientUrl') as string, sql)
  await run(`insert into site (id, deleted_at) values (1, null), (2, now())`)
  const attributes = Object.keys(values()).map((name) => [name, { writable: true }])
  const { api } = await serve(test, orm, {
    atomic: true,
    resources: [
      defineResource({
        type: 'sites',
        entity: Site,
        softDelete: { cascade: ['samples'] },
        policy: { read: true },
      }),
      defineResource<any, any, any>({
        type: 'samples',
        entity: Sample,
        id: { clientGenerated: true },
        attributes: Object.fromEntries(attributes),
        relationships: {
          site: { type: 'sites', default: ({ request }) => request.headers.site as string },
        },
        policy: { read: true, create: true, update: true },
      }),
    ],
  })
  const create = (attributes: object, more: object = {}, site = '1') =>
    api.request('POST', '/samples', {
      headers: { site },
      body: { data: { type: 'samples', attributes, ...more } },
    })
  /** Whether the ORM has inserted nothing since this was last asked. */
  const wasPlain = () => ormInserts().length === 0
  return { orm, api, run, create, wasPlain, Site, Sample }
}

const PLAIN = [
  {},
  { text: `it's "odd" \\ ? \\? $1 😀`, whole: -2147483648, flag: false, grade: '' },
  { text: null, whole: null, instant: null, notes: null },
  { big: '9223372036854775807', real: 1e-7, price: '12.50' },
  { real: 1e21, flag: true, code: 'abc' },
  { instant: '2025-03-30T01:30:00.123+02:00', wallTime: '2025-10-26T00:30:00Z', day: '2024-02-29' },
  { instant: '0001-01-01T00:00:00Z' },
  { notes: { a: [1, null, 'b?'], '': {} } },
  { notes: 'just text' },
  { notes: [1, 2] },
]
const LEFT_TO_THE_FLUSH = [{ words: [' a', 'null'] }, { bytes: 'AAEC' }, { fee: 19.99 }]

for (const settings of [{}, { forceUtcTimezone: true }, { timezone: '+05:30' }])
  t.test(`it stores what a flush stores, with ${JSON.stringify(settings)}`, async (t) => {
    let flushed = 0
    const subscribers = [{ afterCreate: () => void flushed++ }]
    const plain = await open(t, settings)
    const listening = await open(t, { ...settings, subscribers })
    for (const attributes of [...PLAIN, ...LEFT_TO_THE_FLUSH]) {
      const [ours, theirs] = [await plain.create(attributes), await listening.create(attributes)]
      t.strictSame([ours.statusCode, ours.document], [201, theirs.document])
      t.equal(plain.wasPlain(), PLAIN.includes(attributes), JSON.stringify(attributes))
    }
    t.equal(flushed, PLAIN.length + LEFT_TO_THE_FLUSH.length, 'a subscriber hears of each')
    const stored = 'select sample::text from sample order by id'
    t.strictSame(await plain.run(stored), await listening.run(stored))
  })

t.test('what only a flush can do is left to it', async (t) => {
  const { create, run, wasPlain, Site } = await open(t)
  t.teardown(() => (onCreate = undefined))
  onCreate = () => 2.6
  await create({})
  t.strictSame([wasPlain(), await run('select weight from sample')], [false, [{ weight: 3 }]])
  onCreate = (em) => void em.persist(em.create(Site, { id: 3 }))
  await create({})
  t.strictSame([wasPlain(), (await run('select from site')).length], [false, 3])
  onCreate = undefined

  const rewriting = await open(t, { onQuery: (sql: string) => sql.replace('"text"', '"code"') })
  await rewriting.create({ text: 'moved' })
  t.match(await rewriting.run('select code from sample'), [{ code: 'moved' }], 'onQuery')
})

t.test('a change to a reference is flushed with the new row', async (t) => {
  const { create, run, wasPlain, Site } = await open(t)
  t.teardown(() => (onCreate = undefined))
  onCreate = (em) => void (em.getReference(Site, 1).name = 'Visited')
  await create({})
  t.strictSame(
    [wasPlain(), await run('select name from site where id = 1')],
    [false, [{ name: 'Visited' }]],
  )
})

t.test('a hidden parent refuses it, and nothing stays', async (t) => {
  const { create, run } = await open(t)
  assertError(t, await create({}, {}, '2'), { status: 409, code: 'parent-hidden' })
  await create({})
  t.strictSame(await run('select id from sample'), [{ id: 1 }], 'not even a gap in the ids')
})

const CHOICES = {
  'a default': 'alter table sample alter site_id set default 2',
  'a trigger': `
    create function choose() returns trigger language plpgsql as $$ begin new.site_id := 2; return new; end $$;
    create trigger choose before insert on sample for each row execute function choose()`,
}
for (const [how, choice] of Object.entries(CHOICES))
  for (const subscribers of [[], [{ afterCreate: () => undefined }]])
    t.test(`so does one that ${how} chooses, with ${subscribers.length} subscribers`, async (t) => {
      const { api, run } = await open(t, { subscribers })
      await run(choice)
      const create = () => api.post('/samples', { data: { type: 'samples' } })
      assertError(t, await create(), { status: 409, code: 'parent-hidden' })
      await run('update site set deleted_at = null')
      t.equal((await create()).statusCode, 201)
      t.strictSame(await run('select site_id from sample'), [{ site_id: 2 }])
    })

t.test('a chosen id is stored once, and a later operation finds the row', async (t) => {
  const { api, create, run, wasPlain } = await open(t)
  const data = (text: string) => ({ type: 'samples', id: '70', attributes: { text } })
  const response = await api.atomic([
    { op: 'add', data: data('first') },
    { op: 'update', data: data('second') },
  ])
  t.equal(response.statusCode, 200)
  t.equal(wasPlain(), true)
  t.strictSame(await run('select id, text from sample'), [{ id: 70, text: 'second' }])
  assertError(t, await create({}, { id: '70' }), { status: 409, code: 'id-taken' })
})

t.test("the database's refusal reaches the host as the ORM's exception", async (t) => {
  const { orm, run, Sample } = await open(t)
  await run('create unique index on sample (text)')
  const causes: unknown[] = []
  const { api } = await serve(t, orm, {
    host: (app) =>
      app.addHook('onError', async (_request, _reply, error) => void causes.push(error.cause)),
    resources: [
      defineResource<any, any>({
        type: 'samples',
        entity: Sample,
        attributes: { text: { writable: true } },
        policy: { read: true, create: true },
      }),
    ],
  })
  const body = { data: { type: 'samples', attributes: { text: 'one' } } }
  await api.post('/samples', body)
  assertError(t, await api.post('/samples', body), { status: 422, code: 'value-taken' })
  t.type(causes[0], UniqueConstraintViolationException)
})
