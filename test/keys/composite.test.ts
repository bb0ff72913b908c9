// Primary keys of several columns, keys that are relations, and relations that point at them.
import { EntitySchema, Utils } from '@mikro-orm/core'
import { defineAuditEntity, defineResource, softDeletable } from 'fastify-jsonapi-softdelete'
import t from 'tap'
import { serve } from '../support/api.js'
import { createOrm } from '../support/database.js'

const entity = (name: string, properties: object): EntitySchema<any> =>
  new EntitySchema<any>({ name, properties: properties as any })
const id = { type: 'integer', primary: true }
const text = { type: 'text', nullable: true }
const toOne = (target: () => any, more = {}) => ({ kind: 'm:1', entity: target, ...more })
const toMany = (target: () => any, mappedBy: string) => ({ kind: '1:m', entity: target, mappedBy })

const Voyage = entity('Voyage', {
  id,
  name: text,
  legs: toMany(() => Leg, 'voyage'),
  permit: { kind: '1:1', entity: () => Permit, mappedBy: 'voyage' },
})
const Permit = entity('Permit', {
  voyage: { kind: '1:1', entity: () => Voyage, owner: true, primary: true },
  note: text,
})
const Leg = entity('Leg', {
  voyage: toOne(() => Voyage, { primary: true }),
  number: { ...id, autoincrement: false },
  note: text,
  crates: toMany(() => Crate, 'leg'),
  remarks: toMany(() => Remark, 'leg'),
  words: { kind: 'm:n', entity: () => Word, owner: true, fixedOrder: true },
})
const Crate = entity('Crate', {
  leg: toOne(() => Leg, { primary: true }),
  label: { type: 'string', primary: true },
  note: text,
  within: toOne(() => Crate, { nullable: true }),
  contents: toMany(() => Crate, 'within'),
})
/** Its key holds a key that holds a key. */
const Seal = entity('Seal', {
  crate: toOne(() => Crate, { primary: true, deleteRule: 'cascade' }),
  number: { ...id, autoincrement: false },
  note: text,
  version: { type: 'integer', version: true },
  manifest: toOne(() => Manifest, { nullable: true, mapToPk: true }),
  replaces: toOne(() => Seal, { nullable: true }),
})
/** Its whole key is one relation of several columns. */
const Manifest = entity('Manifest', {
  leg: { kind: '1:1', entity: () => Leg, owner: true, primary: true, deleteRule: 'cascade' },
  note: text,
  seals: toMany(() => Seal, 'manifest'),
})
const Remark = entity('Remark', {
  id,
  leg: toOne(() => Leg, { nullable: true }),
  permit: toOne(() => Permit, { nullable: true }),
})
const Word = entity('Word', {
  language: { type: 'text', primary: true },
  spelling: { type: 'text', primary: true },
  legs: { kind: 'm:n', entity: () => Leg, mappedBy: 'words' },
})
const Reading = entity('Reading', {
  device: { type: 'uuid', primary: true },
  serial: { type: 'bigint', primary: true, autoincrement: false },
  day: { type: 'date', primary: true },
  at: { type: 'datetime', length: 3, primary: true },
  valid: { type: 'boolean', primary: true },
  unit: { enum: true, items: ['deg C', 'bar'], nativeEnumName: 'unit', primary: true },
  note: text,
})
/** Its key and its relation share the column of the fleet. */
const Boat = entity('Boat', {
  fleet: { type: 'text', primary: true },
  number: { ...id, autoincrement: false },
  tug: toOne(() => Boat, { nullable: true, joinColumns: ['fleet', 'tug_number'] }),
})
/** The database numbers it, and the host gives it its fleet. */
const Sailor = entity('Sailor', {
  fleet: { type: 'text', primary: true, onCreate: () => 'a' },
  id: { ...id, autoincrement: true },
  note: text,
  berths: toMany(() => Berth, 'sailor'),
})
/** Both relations in its key have the column of the fleet. */
const Berth = entity('Berth', {
  sailor: toOne(() => Sailor, {
    primary: true,
    joinColumns: ['fleet', 'sailor_id'],
    createForeignKeyConstraint: false,
  }),
  boat: toOne(() => Boat, { primary: true, joinColumns: ['fleet', 'boat_number'] }),
  note: text,
})
softDeletable(Sailor)
softDeletable(Berth, { parents: ['sailor'] })
softDeletable(Voyage)
softDeletable(Permit, { parents: ['voyage'] })
softDeletable(Leg, { parents: ['voyage'] })
softDeletable(Crate, { parents: ['leg', 'within'] })
softDeletable(Remark, { parents: ['leg'] })
const Audit = defineAuditEntity()

const entities = [Voyage, Permit, Leg, Crate, Remark, Word, Reading, Boat, Sailor, Berth, Audit]
const orm = await createOrm(t, [...entities, Seal, Manifest])
const execute = (sql: string): Promise<any[]> => orm.em.fork().execute(sql)
// MikroORM 6 leaves out the key of a table with such a serial column.
await execute(`alter table sailor drop constraint if exists sailor_pkey, add primary key (fleet, id);
  alter table berth add foreign key (fleet, sailor_id) references sailor`)

const field = { writable: true, filterable: true, sortable: true }
const shown = { includable: true, filterable: true, countable: true }
const link = (type: string) => ({ type, writable: true, includable: true, filterable: true })
const plain = { read: true, create: true, update: true }
const policy = { ...plain, trash: true, restore: true, viewTrash: true, forceDelete: true }
let scope: () => any = () => true
const cascaded: string[] = []
const resources: any[] = [
  {
    type: 'voyages',
    entity: Voyage,
    policy: { ...policy, export: true },
    softDelete: { cascade: ['legs', 'permit'] },
    attributes: { name: field },
    relationships: {
      legs: { type: 'legs', ...shown },
      permit: { type: 'permits', includable: true },
    },
  },
  {
    type: 'permits',
    entity: Permit,
    policy,
    attributes: { note: field },
    relationships: { voyage: link('voyages') },
  },
  {
    type: 'legs',
    entity: Leg,
    policy,
    id: { clientGenerated: true },
    page: { strategy: 'cursor' },
    softDelete: { cascade: ['crates', 'remarks'], retentionDays: 0 },
    attributes: { number: field, note: field },
    relationships: {
      voyage: link('voyages'),
      crates: { type: 'crates', ...shown },
      remarks: link('remarks'),
      words: link('words'),
    },
  },
  {
    type: 'crates',
    entity: Crate,
    policy,
    softDelete: { cascade: ['contents'] },
    hooks: { cascaded: ({ ids }: any) => void cascaded.push(...ids) },
    meta: ({ record }: any) => ({ voyage: record.leg.voyage.id, leg: record.leg.number }),
    attributes: { label: field, note: field },
    relationships: { leg: link('legs'), within: link('crates') },
  },
  {
    type: 'remarks',
    entity: Remark,
    policy,
    scope: () => scope(),
    relationships: { leg: link('legs'), permit: link('permits') },
  },
  {
    type: 'words',
    entity: Word,
    policy: { ...plain, delete: true },
    page: { strategy: 'cursor' },
    attributes: { language: field, spelling: field },
    relationships: { legs: link('legs') },
  },
  {
    type: 'readings',
    entity: Reading,
    hydrate: true,
    policy: { ...plain, delete: true },
    id: { clientGenerated: true },
    attributes: { at: {}, unit: {}, valid: {}, note: field },
  },
  {
    type: 'seals',
    entity: Seal,
    policy: { ...plain, delete: true },
    attributes: { number: field, note: field },
    relationships: { crate: link('crates'), manifest: link('manifests'), replaces: link('seals') },
  },
  {
    type: 'manifests',
    entity: Manifest,
    policy: { ...plain, delete: true },
    attributes: { note: field },
    relationships: { leg: link('legs'), seals: link('seals') },
  },
  { type: 'boats', entity: Boat, policy: plain, relationships: { tug: link('boats') } },
  {
    type: 'sailors',
    entity: Sailor,
    policy,
    softDelete: { cascade: ['berths'] },
    attributes: { note: field },
    relationships: { berths: { type: 'berths', ...shown } },
  },
  {
    type: 'berths',
    entity: Berth,
    policy,
    page: { strategy: 'cursor' },
    attributes: { note: field },
    relationships: { sailor: link('sailors'), boat: link('boats') },
  },
].map((each) => defineResource(each as any))
const { api, app } = await serve(t, orm, { resources, audit: Audit, atomic: true })
const service = () => app.jsonapi.service()

const one = (type: string, id: string | number) => ({ data: { type, id: `${id}` } })
const many = (type: string, ...ids: string[]) => ({ data: ids.map((id) => ({ type, id })) })
const post = (type: string, data: object): Promise<any> =>
  api.post(`/${type}`, { data: { type, ...data } })
const patch = (type: string, id: string, data: object): Promise<any> =>
  api.patch(`/${type}/${id}`, { data: { type, id, ...data } })
const read = async (path: string): Promise<any> => {
  const { statusCode, document } = await api.get(path)
  t.equal(statusCode, 200, path)
  return document
}
const idsOf = (data: any[]): string[] => data.map((each) => each.id)
const listed = async (path: string): Promise<string[]> => idsOf((await read(path)).data)
async function paged(path: string): Promise<string[]> {
  const { data, links } = await read(path)
  const next = links?.next?.replace(/^.*?\/api/, '')
  return [...idsOf(data), ...(next ? await paged(next) : [])]
}

t.beforeEach(async () => {
  scope = () => true
  cascaded.length = 0
  await execute(`truncate voyage, word, boat, ${Audit.meta.tableName} cascade;
    insert into voyage (id, name) values (1, 'North'), (2, 'South');
    insert into permit (voyage_id) values (1);
    insert into leg (voyage_id, number) values (1, 1), (1, 2), (1, 10), (2, 1);
    insert into crate (leg_voyage_id, leg_number, label) values (1, 2, 'a'), (1, 2, 'b c'), (2, 1, 'a'), (2, 1, 'z');
    update crate set within_leg_voyage_id = 1, within_leg_number = 2, within_label = 'b c' where label = 'z';
    insert into remark (id, leg_voyage_id, leg_number, permit_voyage_id) values (101, 1, 2, 1), (102, 2, 1, null), (103, null, null, null);
    insert into word values ('en', 'aft'), ('en', 'bow')`)
})
const BC = '1~2~.YiBj'

t.test('any values make one URL-safe id, which finds that row alone', async (t) => {
  await execute('truncate word cascade')
  const texts = [
    '',
    'a',
    'a~b',
    '~',
    '.',
    '..',
    '.YQ',
    'a/b?c#d',
    '\'"\\{,}',
    'é😀',
    '%41',
    'NULL',
    'x\n',
  ]
  const pairs = [...texts.map((each) => [each, 'b']), ['a', 'b~b'], ['', ''], ['a', ' '.repeat(60)]]
  const ids: string[] = []
  for (const [language, spelling] of pairs) {
    const { statusCode, document } = await post('words', { attributes: { language, spelling } })
    t.equal(statusCode, 201)
    t.match(document.data.id, /^[\w.~-]+$/)
    t.strictSame((await read(`/words/${document.data.id}`)).data.attributes, { language, spelling })
    ids.push(document.data.id)
  }
  t.strictSame((await paged('/words?page[size]=5')).sort(), ids.toSorted())
  await api.patch('/legs/1~1/relationships/words', many('words', ...ids))
  const { data, included } = await read('/legs/1~1?include=words')
  t.strictSame(idsOf(data.relationships.words.data), ids)
  t.strictSame(idsOf(included).sort(), ids.toSorted())

  for (const wrong of ['a', 'a~b~c', '.YQ~b', '.AA~b', '._w~b', 'a~'])
    t.equal((await api.get(`/words/${wrong}`)).statusCode, 404, wrong)
  for (const wrong of ['1', '01~1', 'a~1', '1~99999999999'])
    t.equal((await api.get(`/legs/${wrong}`)).statusCode, 404, wrong)
})

t.test('a key may hold UUIDs, bigints, dates, times, booleans and enums', async (t) => {
  const id =
    '0a0a0a0a-0000-4000-8000-000000000001~9007199254740993~2026-02-28~20260228T101500.120Z~false~.ZGVnIEM'
  const { api } = await serve(t, orm, {
    resources,
    fastify: { routerOptions: { maxParamLength: 200 } },
  })
  const created: any = await api.post('/readings', { data: { type: 'readings', id } })
  t.match(created.document.data, {
    id,
    attributes: { at: /^2026-02-28T10:15:00.12/, unit: 'deg C', valid: false },
  })
  await api.patch(`/readings/${id}`, { data: { type: 'readings', id, attributes: { note: 'n' } } })
  t.match((await read('/readings')).data, [{ id, attributes: { note: 'n' } }])
  for (const [from, to] of [
    ['02-28', '02-30'],
    ['0228T', '0230T'],
    ['false', 'no'],
    ['.ZGVnIEM', 'psi'],
  ])
    t.equal((await api.get(`/readings/${id.replace(from!, to!)}`)).statusCode, 404)
  t.equal((await api.delete(`/readings/${id}`)).statusCode, 204)
  t.strictSame(await listed('/readings'), [])
})

t.test('lists, cursors and filters follow the values of the key', async (t) => {
  const all = ['1~1', '1~2', '1~10', '2~1']
  t.strictSame(await paged('/legs?page[size]=1'), all)
  t.strictSame(await paged('/legs?page[size]=3&sort=-id'), all.toReversed())
  t.strictSame(await paged('/legs?page[size]=1&sort=-number'), ['1~10', '1~2', '1~1', '2~1'])
  t.strictSame(await listed('/legs?filter[id]=1~2,2~1'), ['1~2', '2~1'])
  t.strictSame(await listed('/legs?filter[id][gt]=1~2'), ['1~10', '2~1'])
  t.equal((await api.get('/legs?filter[id]=1')).statusCode, 400)
  t.strictSame(await listed('/legs?filter[crates.label]=z'), ['2~1'])
  t.strictSame(await listed('/remarks?filter[leg]=1~2'), ['101'])
  t.strictSame(await listed('/remarks?filter[leg][null]=true'), ['103'])
  t.strictSame(await listed('/remarks?filter[permit.voyage.name]=North'), ['101'])
})

t.test('relationships are read in both directions', async (t) => {
  const { data, included } = await read('/voyages/1?include=legs.crates,permit&withCount=legs')
  t.strictSame(idsOf(data.relationships.legs.data), ['1~1', '1~2', '1~10'])
  t.equal(data.relationships.legs.meta.count, 3)
  t.strictSame(idsOf(included).sort(), ['1', '1~1', '1~10', '1~2', BC, '1~2~a'])
  t.strictSame(await listed('/legs/2~1/crates'), ['2~1~a', '2~1~z'])
  t.match((await read('/crates/2~1~z/within')).data, { id: BC, meta: { voyage: 1, leg: 2 } })
  t.match((await read('/remarks/101')).data.relationships, {
    leg: one('legs', '1~2'),
    permit: one('permits', 1),
  })
})

t.test('a scope compares such a relation as the ORM does', async (t) => {
  const em = orm.em.fork()
  const leg = await em.findOneOrFail(Leg, { voyage: 1, number: 2 })
  const permit = await em.findOneOrFail(Permit, { voyage: 1 })
  for (const [where, ids] of [
    [{ leg }, ['101']],
    [{ leg: [2, 1] }, ['102']],
    [
      {
        leg: {
          $in: [
            [2, 1],
            [1, 2],
          ],
        },
      },
      ['101', '102'],
    ],
    [{ leg: { $ne: leg } }, ['102']],
    [{ leg: null }, ['103']],
    [{ leg: { $ne: null } }, ['101', '102']],
    [{ leg: { voyage: 2, number: 1 } }, ['102']],
    [{ leg: { voyage: { legs: { $some: leg } } } }, ['101']],
    [{ permit }, ['101']],
    [{ permit: { voyage: { name: 'North' } } }, ['101']],
  ]) {
    scope = () => where
    t.strictSame(await listed('/remarks'), ids)
  }
})

t.test('a create makes the id of its fields, which then stay', async (t) => {
  const voyage = one('voyages', 2)
  const leg = await post('legs', { attributes: { number: 5 }, relationships: { voyage } })
  t.match(leg, { statusCode: 201, headers: { location: /\/legs\/2~5$/ } })
  const crate = await post('crates', {
    attributes: { label: 'b c' },
    relationships: { leg: one('legs', '2~5'), within: one('crates', BC) },
  })
  t.match(crate.document.data, { id: '2~5~.YiBj', relationships: { within: one('crates', BC) } })
  t.equal((await post('permits', { relationships: { voyage } })).document.data.id, '2')
  t.equal((await post('legs', { id: '2~6', relationships: { voyage } })).document.data.id, '2~6')

  t.equal((await post('legs', { id: '1~7', relationships: { voyage } })).statusCode, 422)
  t.equal((await post('legs', { id: '1~7' })).statusCode, 422)
  t.equal((await post('legs', { relationships: { voyage } })).statusCode, 422)
  t.equal((await post('permits', {})).statusCode, 422)
  t.equal((await post('permits', { relationships: { voyage } })).statusCode, 409)
  const again = {
    type: 'legs',
    attributes: { number: 5, note: 'again' },
    relationships: { voyage },
  }
  const batch = await api.atomic([
    { op: 'update', data: { type: 'legs', id: '2~5', attributes: { note: 'first' } } },
    { op: 'add', data: again },
  ])
  t.equal(batch.statusCode, 409)

  for (const [type, id] of [
    ['legs', '2~5'],
    ['permits', '2'],
    ['crates', BC],
  ] as const) {
    const { attributes, relationships } = (await read(`/${type}/${id}`)).data
    const saved = await patch(type, id, { attributes: { ...attributes, note: 'n' }, relationships })
    t.equal(saved.document.data.attributes.note, 'n')
    t.strictSame(idsOf((await read(`/${type}?filter[note]=n`)).data), [id])
  }
  t.equal((await patch('legs', '2~5', { attributes: { number: 9 } })).statusCode, 403)
  t.equal((await api.patch('/legs/2~5/relationships/voyage', one('voyages', 1))).statusCode, 403)
})

t.test('relationships to such keys are written from either side', async (t) => {
  await patch('remarks', '103', {
    relationships: { leg: one('legs', '1~10'), permit: one('permits', 1) },
  })
  t.strictSame(await listed('/remarks?filter[permit]=1'), ['101', '103'])
  await api.post('/legs/1~10/relationships/remarks', many('remarks', '102'))
  t.strictSame(await listed('/legs/1~10/remarks'), ['102', '103'])
  await api.delete('/legs/1~10/relationships/remarks', many('remarks', '103'))
  t.strictSame(await listed('/remarks?filter[leg][null]=true'), ['103'])

  await api.post('/words/en~bow/relationships/legs', many('legs', '1~2', '2~1'))
  await api.post('/legs/1~2/relationships/words', many('words', 'en~aft'))
  t.strictSame(await listed('/legs/1~2/words'), ['en~bow', 'en~aft'])
  await api.delete('/legs/1~2/relationships/words', many('words', 'en~bow'))
  t.strictSame(await listed('/words/en~bow/legs'), ['2~1'])
  t.equal((await api.delete('/words/en~bow')).statusCode, 204)
  t.strictSame(await listed('/legs?filter[words][null]=false'), ['1~2'])
})

const skip =
  Utils.getORMVersion() === '6.6.2' && "this version's own flush writes broken SQL for them"

t.test('keys that hold keys are written at any depth', { skip }, async (t) => {
  const crate = one('crates', BC)
  const [first, second, third] = [`${BC}~1`, `${BC}~2`, `${BC}~3`]
  await post('seals', { attributes: { number: 1 }, relationships: { crate } })
  for (const number of [2, 3])
    await post('seals', {
      attributes: { number },
      relationships: { crate, replaces: one('seals', first) },
    })
  for (const leg of ['1~1', '1~2'])
    await post('manifests', { relationships: { leg: one('legs', leg) } })
  t.strictSame(await listed(`/seals?filter[replaces]=${first}`), [second, third])

  await patch('seals', third, {
    attributes: { note: 'n' },
    relationships: { replaces: one('seals', second) },
  })
  t.strictSame(await listed(`/seals?filter[note]=n&filter[replaces]=${second}`), [third])
  await patch('manifests', '1~2', { attributes: { note: 'n' } })
  t.strictSame(await listed('/manifests?filter[note]=n'), ['1~2'])
  await patch('crates', '2~1~a', { relationships: { within: crate } })
  t.strictSame(await listed(`/crates?filter[within]=${BC}`), ['2~1~a', '2~1~z'])
  await api.post('/manifests/1~2/relationships/seals', many('seals', first, third))
  t.strictSame(await listed('/manifests/1~2/seals'), [first, third])

  await api.delete(`/seals/${third}`)
  await api.delete('/manifests/1~1')
  t.strictSame([await listed('/seals'), await listed('/manifests')], [[first, second], ['1~2']])
})

t.test('a relation that shares a column with the key cannot leave it', async (t) => {
  await execute(`insert into boat (fleet, number) values ('a', 1), ('a', 2), ('b', 2)`)
  const tug = (linkage: object) => api.patch('/boats/a~1/relationships/tug', linkage)
  const rows = () => execute('select fleet, tug_number from boat where number = 1')
  t.equal((await tug(one('boats', 'b~2'))).statusCode, 422)
  await tug(one('boats', 'a~2'))
  t.strictSame(await rows(), [{ fleet: 'a', tug_number: 2 }])
  await tug({ data: null })
  t.strictSame(await rows(), [{ fleet: 'a', tug_number: null }])
})

t.test('the database may number a key, and its relations may share a column', async (t) => {
  await execute(`insert into boat (fleet, number) values ('a', 1), ('a', 2), ('b', 1)`)
  t.equal((await post('sailors', { attributes: { note: 'n' } })).document.data.id, 'a~1')
  const berth = (boat: string) =>
    post('berths', { relationships: { sailor: one('sailors', 'a~1'), boat: one('boats', boat) } })
  const ids = ['a~1~a~1', 'a~1~a~2']
  t.equal((await berth('a~1')).document.data.id, ids[0])
  await berth('a~2')
  t.equal((await berth('b~1')).statusCode, 422)
  t.equal((await api.get('/berths/a~1~b~1')).statusCode, 404)
  await patch('berths', ids[1]!, { attributes: { note: 'n' } })
  t.strictSame(await listed('/berths?filter[note]=n'), [ids[1]])
  t.strictSame(idsOf((await read('/sailors/a~1?include=berths')).included), ids)
  await api.delete('/sailors/a~1')
  t.strictSame(await paged('/berths?filter[only-trashed]=true&page[size]=1'), ids)
  await api.post('/sailors/a~1/-actions/restore')
  t.strictSame(await listed('/berths'), ids)
  t.strictSame((await service().forceDelete('sailors', 'a~1')).counts, { sailors: 1, berths: 2 })
})

t.test('cascades run through them, and are undone exactly', async (t) => {
  await api.delete('/crates/1~2~a')
  t.equal((await api.delete('/voyages/1')).statusCode, 204)
  t.strictSame(await listed('/legs'), ['2~1'])
  t.strictSame(await listed('/crates'), ['2~1~a'])
  t.strictSame(await listed('/remarks'), ['102', '103'])
  t.strictSame(await listed('/permits'), [])
  t.strictSame(cascaded.toSorted(), [BC, '2~1~z'])
  t.equal((await api.post(`/crates/${BC}/-actions/restore`)).statusCode, 409)

  await api.delete('/legs/2~1')
  t.equal((await api.post('/voyages/1/-actions/restore')).statusCode, 200)
  t.strictSame(await listed('/crates'), [BC])
  t.equal((await api.post('/legs/2~1/-actions/restore')).statusCode, 200)
  t.strictSame(await listed('/crates'), [BC, '2~1~a', '2~1~z'])
  t.strictSame(await listed('/permits'), ['1'])
  const log = await execute(`select subject_id from ${Audit.meta.tableName} order by id`)
  t.strictSame(
    log.map((row) => row.subject_id),
    ['1~2~a', '1', '2~1', '1', '2~1'],
  )
})

t.test('the host’s flushes obey', async (t) => {
  const em = orm.em.fork()
  const crate = await em.findOneOrFail(Crate, { label: 'z' })
  em.remove(await em.findOneOrFail(Leg, { voyage: 1, number: 2 }))
  em.remove(await em.findOneOrFail(Permit, { voyage: 1 }))
  await em.flush()
  t.strictSame(await listed('/crates'), ['2~1~a'])
  t.strictSame(await listed('/permits?filter[only-trashed]=true'), ['1'])
  t.ok(crate.deletedAt)
  crate.within = null
  await em.flush()
  t.strictSame(await listed('/crates'), ['2~1~a', '2~1~z'])

  const other = orm.em.fork()
  other.create(Crate, { leg: other.getReference(Leg, [1, 2] as any), label: 'late' })
  await t.rejects(other.flush(), /legs 1~2, which is trashed/)

  const third = orm.em.fork()
  const leg = third.create(Leg, { voyage: third.create(Voyage, { id: 3 }), number: 1 })
  third.create(Crate, { leg, label: 'new' })
  await third.flush()
  leg.deletedAt = new Date()
  await third.flush()
  t.strictSame(await listed('/crates?filter[label]=new&filter[only-trashed]=true'), ['3~1~new'])
})

t.test('check and repair find and mend what SQL broke', async (t) => {
  await execute('update leg set deleted_at = now() where number = 2')
  await service().repair({ batchSize: 1 })
  t.strictSame(await listed('/crates'), ['2~1~a'])
  await execute('update leg set deleted_at = null')
  await service().repair({ batchSize: 1 })
  t.strictSame(await listed('/crates'), ['1~2~a', BC, '2~1~a', '2~1~z'])
})

t.test('export, force delete and purge take the cascade, and no more', async (t) => {
  t.strictSame((await paged('/voyages/1/-actions/export?page[size]=2')).sort(), [
    '1',
    '1',
    '101',
    '1~1',
    '1~10',
    '1~2',
    BC,
    '1~2~a',
    '2~1~z',
  ])
  await api.post('/words/en~bow/relationships/legs', many('legs', '1~2', '2~1'))
  const counts = { legs: 1, crates: 3, remarks: 1 }
  t.strictSame((await service().previewDelete('legs', '1~2')).counts, counts)
  await api.delete('/legs/1~2')
  cascaded.length = 0
  t.equal((await api.delete('/legs/1~2/-actions/force-delete')).statusCode, 204)
  t.strictSame(cascaded.toSorted(), [BC, '1~2~a', '2~1~z'])
  t.strictSame(await listed('/crates?filter[with-trashed]=true'), ['2~1~a'])
  t.strictSame(await listed('/words/en~bow/legs'), ['2~1'])

  await service().trash('legs', ['1~10', '2~1'])
  for (const dryRun of [true, false])
    t.strictSame((await service().purge({ dryRun, batchSize: 1 })).counts, {
      legs: 2,
      crates: 1,
      remarks: 1,
    })
  t.strictSame(await listed('/legs?filter[with-trashed]=true'), ['1~1'])
  await service().forceDelete('voyages', 1)
  t.strictSame(await execute('select from permit union all select from leg'), [])
})

t.test('what cannot be honoured stops start-up', async (t) => {
  const [, ...others] = resources
  const voyages: any = { type: 'voyages', entity: Voyage, relationships: { legs: link('legs') } }
  await t.rejects(
    serve(t, orm, { resources: [voyages, ...others] }),
    /part of the key of legs.*remove writable/,
  )
})
