// A write's answer may come from its RETURNING. It must be what a read gives right afterwards.
import { EntitySchema, raw } from '@mikro-orm/core'
import { defineResource } from 'fastify-jsonapi-softdelete'
import t from 'tap'
import { serve } from '../support/api.js'
import { createOrm, runSql } from '../support/database.js'

const PAINTED = new Date('2020-02-01T10:30:00Z')

const id = () => ({ type: 'integer', primary: true }) as const
const Harbour = new EntitySchema<any>({
  name: 'Harbour',
  properties: { id: id(), boats: { kind: '1:m', entity: () => Boat, mappedBy: 'harbour' } },
})
const Flag = new EntitySchema<any>({ name: 'Flag', properties: { id: id() } })
const Boat: EntitySchema = new EntitySchema<any>({
  name: 'Boat',
  properties: {
    id: id(),
    name: { type: 'text', nullable: true, unique: true },
    painted: { type: 'datetime', nullable: true, onCreate: () => PAINTED },
    harbour: { kind: 'm:1', entity: () => Harbour, nullable: true },
    towedBy: { kind: 'm:1', entity: () => Boat, nullable: true },
    tows: { kind: '1:m', entity: () => Boat, mappedBy: 'towedBy' },
    flags: { kind: 'm:n', entity: () => Flag },
  },
})
const Buoy = new EntitySchema<any>({
  name: 'Buoy',
  properties: {
    id: id(),
    name: { type: 'text' },
    namesakes: {
      type: 'integer',
      formula: (alias) => `(select count(*)::int from buoy b where b.name = ${alias}.name)`,
    },
  },
})

const writable = { writable: true }
const policy = { read: true, create: true, update: true }
const harbour = { type: 'harbours', writable: true }

interface Setting {
  sql?: string
  boats?: object
  harbours?: object
}

async function open(test: typeof t, { sql = '', boats, harbours }: Setting = {}) {
  const statements: string[] = []
  const onQuery = (text: string) => (statements.push(text), text)
  const orm = await createOrm(test, [Harbour, Flag, Boat, Buoy], { onQuery })
  const run = (text: string) => runSql(orm.config.get('clientUrl') as string, text)
  await run(`insert into harbour default values; insert into flag default values;
    insert into boat (name, harbour_id) values ('Ada', 1); ${sql}`)
  const resources = [
    { type: 'harbours', entity: Harbour, ...harbours },
    { type: 'flags', entity: Flag },
    { type: 'buoys', entity: Buoy, attributes: { name: writable, namesakes: {} } },
    {
      type: 'boats',
      entity: Boat,
      attributes: { name: writable },
      relationships: { harbour, flags: { type: 'flags', writable: true } },
      ...boats,
    },
  ].map((each) => defineResource<any, any, any>({ policy, ...each }))
  const { api } = await serve(test, orm, { resources })

  /** Checks the answer against a read, and gives it with whether it took a read of its own. */
  async function write(data: { type?: string; id?: string; [member: string]: unknown }) {
    const { type = 'boats', id } = data
    statements.length = 0
    const body = { data: { ...data, type } }
    const response = await api.request(id ? 'PATCH' : 'POST', `/${type}${id ? `/${id}` : ''}`, {
      body,
    })
    const wasRead = statements.at(-1)?.endsWith(') answer')
    test.equal(response.statusCode, id ? 200 : 201)
    const answer = (response.document as any).data
    const read = await api.request('GET', `/${type}/${answer.id}`)
    test.strictSame(answer, read.statusCode === 404 ? { type, id: answer.id } : read.document.data)
    return { ...answer, wasRead }
  }
  const rename = (name: string) => write({ id: '1', attributes: { name } })
  return { api, run, write, rename }
}

const to = (type: string, id = '1') => ({ data: { type, id } })

t.test('a plain row is not read again', async (t) => {
  const { write, rename } = await open(t, {
    boats: { scope: () => ({ name: { $ne: 'Secret' } }) },
  })
  const created = await write({
    attributes: { name: 'Bea' },
    relationships: { harbour: to('harbours') },
  })
  t.equal(created.wasRead, false)
  t.equal((await rename('Cleo')).wasRead, false)
  t.strictSame(
    await rename('Secret'),
    { type: 'boats', id: '1', wasRead: false },
    'one that leaves the scope shows its identifier alone',
  )
})

t.test('links that are written after the row are in the answer', async (t) => {
  const { write } = await open(t)
  const flags = { data: [{ type: 'flags', id: '1' }] }
  const answer = await write({ attributes: { name: 'Bea' }, relationships: { flags } })
  t.strictSame(answer.relationships.flags.data, flags.data)
})

t.test('what a trigger does afterwards is in the answer', async (t) => {
  const { rename } = await open(t, {
    sql: `create function hoist() returns trigger language plpgsql as
        'begin insert into boat_flags values (new.id, 1); return null; end';
      create trigger hoist after update on boat for each row execute function hoist()`,
  })
  t.strictSame((await rename('Bea')).relationships.flags.data, [{ type: 'flags', id: '1' }])
})

t.test('so is what a foreign key does', async (t) => {
  const { rename } = await open(t, {
    sql: `alter table flag add owner text default 'Ada' references boat (name) on update set null;
      insert into boat_flags values (1, 1)`,
  })
  t.equal((await rename('Bea')).wasRead, true)
})

t.test('also one to a primary key that is wider than that of the entity', async (t) => {
  const { rename } = await open(t, {
    sql: `alter table boat drop constraint boat_pkey cascade, add primary key (id, name);
      alter table boat_flags add name text, add foreign key (boat_id, name) references boat on update set null,
        drop constraint boat_flags_pkey, alter boat_id drop not null;
      insert into boat_flags values (1, 1, 'Ada')`,
  })
  t.strictSame((await rename('Bea')).relationships.flags.data, [])
})

t.test('a row that is related to itself', async (t) => {
  const relationships = {
    towedBy: { type: 'boats', writable: true },
    tows: { type: 'boats', linkage: true },
  }
  const { write, rename } = await open(t, { boats: { relationships } })
  t.equal((await rename('Bea')).wasRead, true)
  const answer = await write({ id: '1', relationships: { towedBy: to('boats') } })
  t.strictSame(answer.relationships.tows.data, [{ type: 'boats', id: '1' }])
})

t.test('a formula over its own table', async (t) => {
  const { write } = await open(t)
  t.equal((await write({ type: 'buoys', attributes: { name: 'Red' } })).attributes.namesakes, 1)
})

const whileAdaIsThere = {
  'a relation': () => ({ boats: { name: 'Ada' } }),
  'raw SQL': () => ({ [raw(`(exists (select from boat where name = 'Ada'))`)]: true }),
}
for (const [way, scope] of Object.entries(whileAdaIsThere))
  t.test(`a target whose scope looks at the written table through ${way}`, async (t) => {
    const { rename } = await open(t, { harbours: { scope } })
    t.equal((await rename('Bea')).relationships.harbour.data, null)
  })

t.test('a target under row-level security', async (t) => {
  const { rename } = await open(t, { sql: 'alter table harbour enable row level security' })
  t.equal((await rename('Bea')).wasRead, true)
})

t.test('a scope that queries the database is asked after a create', async (t) => {
  const scope = async ({ em }) => ({
    id: { $in: (await em.execute('select id from boat')).map(({ id }) => id) },
  })
  const { write } = await open(t, { boats: { scope } })
  for (const name of ['Bea', 'Cleo'])
    t.equal((await write({ attributes: { name } })).attributes.name, name)
})

t.test('and again after a write for which it was asked beforehand', async (t) => {
  const scope = async ({ em }) => {
    const shown = await em.execute(`select id from boat where name <> 'Secret'`)
    return { id: { $in: shown.map(({ id }) => id) } }
  }
  const { write, rename } = await open(t, {
    boats: { scope, relationships: { towedBy: { type: 'boats', writable: true } } },
  })
  const towed = { attributes: { name: 'Bea' }, relationships: { towedBy: to('boats') } }
  t.equal((await write(towed)).attributes.name, 'Bea')
  t.equal((await rename('Secret')).attributes, undefined)
})

t.test('a scope that sends no query is asked once for an update', async (t) => {
  let asked = 0
  const { api } = await open(t, { boats: { scope: async () => ++asked > 0 } })
  const body = { data: { type: 'boats', id: '1', attributes: { name: 'Bea' } } }
  t.equal((await api.request('PATCH', '/boats/1', { body })).statusCode, 200)
  t.equal(asked, 1)
})

t.test('a prepared write follows a migration that widens a column', async (t) => {
  const { write, run } = await open(t, { sql: 'alter table boat alter painted type date' })
  for (const name of ['B', 'C', 'D', 'E', 'F']) await write({ attributes: { name } })
  await run('alter table boat alter painted type timestamptz')
  await write({ attributes: { name: 'G' } })
  t.strictSame(await run(`select painted from boat where name = 'G'`), [{ painted: PAINTED }])
})

t.test('and one that takes a domain off a column', async (t) => {
  const { api, write, run } = await open(t, {
    sql: `create domain whole_second as timestamptz(0); create domain initial as text check (length(value) < 4);
      alter table boat alter painted type whole_second, alter name type initial`,
    boats: { attributes: { name: writable, painted: writable } },
  })
  const painted = '2020-02-01T10:30:00.250Z'
  const add = async (name: string) => (await write({ attributes: { name, painted } })).attributes
  for (const name of 'BCDEF') await add(name)
  await run('alter table boat alter painted type timestamptz')
  t.equal((await add('G')).painted, painted, 'the domain no longer rounds')

  for (const name of 'HIJKL') await add(name)
  const body = { data: { type: 'boats', attributes: { name: 'Marina', painted } } }
  t.equal((await api.request('POST', '/boats', { body })).statusCode, 422)
  for (const name of 'MNOPQ') await add(name)
  await run('alter table boat alter name type text')
  t.equal((await add('Marina')).name, 'Marina', 'nor refuses')
})

t.test('an error that the host swallows after the last write fails the request', async (t) => {
  const load = async (records: unknown[], { em }) => {
    await em.execute('select 1 / 0').catch(() => undefined)
    return records.map(() => 'none')
  }
  const attributes = { name: writable, crew: { load, schema: { type: 'string' } } }
  const { api, run } = await open(t, { boats: { attributes } })
  const body = { data: { type: 'boats', attributes: { name: 'Bea' } } }
  t.equal((await api.request('POST', '/boats', { body })).statusCode, 500)
  t.strictSame(await run('select name from boat'), [{ name: 'Ada' }])
})
