// Many-to-many relations whose pivot entity is soft-deletable.
import { EntitySchema } from '@mikro-orm/core'
import { defineResource, softDeletable, uniqueAmongLive } from 'fastify-jsonapi-softdelete'
import t from 'tap'
import { serve } from '../support/api.js'
import { createOrm } from '../support/database.js'

const id = { type: 'integer', primary: true } as const

function pivot(name: string, composite: boolean, more: object = {}): EntitySchema<any> {
  const schema = new EntitySchema<any>({
    name,
    properties: {
      ...(!composite && { id }),
      club: { kind: 'm:1', entity: () => Club, primary: composite },
      person: { kind: 'm:1', entity: () => Person, primary: composite },
      role: { type: 'text', default: 'member' },
    },
    ...more,
  })
  softDeletable(schema, { boolean: name === 'Fan' })
  return schema
}

/** By the relation's name: the pivot, and whether attaching again adds a row. */
const SHAPES = {
  players: { Pivot: pivot('Player', false), addsRow: true },
  coaches: { Pivot: pivot('Coach', false), addsRow: true },
  fans: { Pivot: pivot('Fan', true), addsRow: false },
  owners: { Pivot: pivot('Owner', true), addsRow: false },
  donors: {
    Pivot: pivot('Donor', false, { uniques: [{ properties: ['club', 'person'] }] }),
    addsRow: false,
  },
}
uniqueAmongLive(SHAPES.coaches.Pivot, ['club', 'person'])

const names = Object.keys(SHAPES) as (keyof typeof SHAPES)[]
const each = (value: (name: keyof typeof SHAPES) => object): any =>
  Object.fromEntries(names.map((name) => [name, value(name)]))

const Club: EntitySchema<any> = new EntitySchema<any>({
  name: 'Club',
  properties: {
    id,
    ...each((name) => ({
      kind: 'm:n',
      entity: () => Person,
      owner: true,
      inversedBy: name,
      pivotEntity: () => SHAPES[name].Pivot,
      ...(name === 'players' && { fixedOrder: true, fixedOrderColumn: 'id' }),
    })),
  },
})
const Person: EntitySchema<any> = new EntitySchema<any>({
  name: 'Person',
  properties: {
    id,
    name: { type: 'text' },
    ...each((name) => ({ kind: 'm:n', entity: () => Club, mappedBy: name })),
  },
})

const orm = await createOrm(t, [Club, Person, ...names.map((name) => SHAPES[name].Pivot)])
const execute = (sql: string): Promise<any[]> => orm.em.fork().execute(sql)
await execute(`insert into club values (1), (2);
  insert into person values (1, 'Ann'), (2, 'Bob'), (3, 'Cy')`)

let scope: () => any = () => true
const open = { writable: true, includable: true, filterable: true, sortable: true, countable: true }
const { api } = await serve(t, orm, {
  resources: [
    defineResource({
      type: 'clubs',
      entity: Club,
      policy: { read: true, update: true },
      scope: () => scope(),
      relationships: each(() => ({ type: 'people', ...open })),
    }),
    defineResource({
      type: 'people',
      entity: Person,
      policy: { read: true, update: true },
      relationships: each(() => ({ type: 'clubs', ...open })),
    }),
  ],
})

const idsOf = (data: any): number[] => data.map((one: any) => Number(one.id))
const listed = async (path: string): Promise<number[]> => idsOf((await api.get(path)).document.data)
const people = (...ids: number[]) => ({ data: ids.map((n) => ({ type: 'people', id: `${n}` })) })

for (const name of names) {
  const { Pivot, addsRow } = SHAPES[name]
  const table = Pivot.meta.className.toLowerCase()
  const [live, trash] =
    name === 'fans'
      ? ['not is_deleted', 'is_deleted = true']
      : ['deleted_at is null', 'deleted_at = now()']
  const url = `/clubs/1/relationships/${name}`

  /** Ann and Bob are in club 1 and Bob in club 2. Ann, an admin, is trashed. */
  const reset = () =>
    execute(`delete from ${table};
      insert into ${table} (club_id, person_id, role) values (1, 1, 'admin'), (1, 2, 'member'), (2, 2, 'member');
      update ${table} set ${trash} where person_id = 1`)
  const rows = async (): Promise<string[]> =>
    (await execute(`select *, ${live} as live from ${table} where club_id = 1`))
      .map((row) => `${row.person_id} ${row.role} ${row.live ? 'live' : 'trashed'}`)
      .sort()
  const annAgain = addsRow ? ['1 admin trashed', '1 member live'] : ['1 admin live']

  t.test(`${name}: a trashed link row is no link`, async (t) => {
    await reset()
    const { data, included } = (await api.get(`/clubs/1?include=${name}&withCount=${name}`))
      .document as any
    t.strictSame(idsOf(data.relationships[name].data), [2])
    t.equal(data.relationships[name].meta.count, 1)
    t.strictSame(idsOf(included), [2])
    t.strictSame(await listed(url), [2])
    t.strictSame(await listed(`/clubs/1/${name}`), [2])
    t.strictSame(await listed(`/people/1/${name}`), [])
    t.strictSame(await listed(`/clubs?filter[${name}]=1`), [])
    t.strictSame(await listed(`/people?sort=${name}`), [1, 3, 2])

    t.teardown(() => void (scope = () => true))
    for (const where of [1, { name: 'Ann' }, { $some: { id: 1 } }, { $size: 2 }]) {
      scope = () => ({ [name]: where })
      t.strictSame(await listed('/clubs'), [], JSON.stringify(where))
    }
    scope = () => ({ [name]: { $none: { name: 'Ann' } } })
    t.strictSame(await listed('/clubs'), [1, 2])
  })

  t.test(`${name}: a detach or a replacement trashes, and attaching again works`, async (t) => {
    await reset()
    await api.delete(url, people(2))
    t.strictSame(await rows(), ['1 admin trashed', '2 member trashed'])
    t.strictSame(await listed(`/clubs/2/${name}`), [2])

    await api.post(url, people(1, 3))
    t.strictSame(await rows(), [...annAgain, '2 member trashed', '3 member live'])
    await api.patch(url, people(1))
    t.strictSame(await rows(), [...annAgain, '2 member trashed', '3 member trashed'])
    await api.post(`/people/3/relationships/${name}`, { data: [{ type: 'clubs', id: '1' }] })
    t.strictSame(await listed(url), [1, 3])
  })

  t.test(`${name}: the host's own queries see no trashed link`, async (t) => {
    await reset()
    const club = (options?: object) => orm.em.fork().findOneOrFail(Club, 1, options as never)
    for (const strategy of ['joined', 'select-in'])
      for (const hint of [name, `${name}:ref`]) {
        const loaded = await club({ populate: [hint], strategy })
        t.strictSame(loaded[name].getIdentifiers(), [2], `${hint} by ${strategy}`)
      }
    t.strictSame(idsOf(await (await club())[name].loadItems()), [2])
    t.equal(await (await club())[name].loadCount(), 1)
    for (const where of [1, { name: 'Ann' }, { $some: { name: 'Ann' } }])
      t.strictSame(await orm.em.fork().find(Club, { [name]: where }), [])
    t.strictSame(idsOf(await orm.em.fork().find(Person, { [name]: 1 })), [2])
  })

  t.test(`${name}: the host's collections trash their links, and link again`, async (t) => {
    await reset()
    const em = orm.em.fork()
    const [ann, bob] = await em.find(Person, {}, { populate: [name], orderBy: { id: 1 } } as any)
    const club: any = await em.findOneOrFail(Club, 1, { populate: [name] as never })
    club[name].remove(bob)
    await em.flush()
    t.strictSame(await rows(), ['1 admin trashed', '2 member trashed'])
    club[name].add(ann)
    await em.flush()
    t.strictSame(await rows(), [...annAgain, '2 member trashed'])

    const other = orm.em.fork()
    const unloaded: any = await other.findOneOrFail(Club, 1)
    unloaded[name].set([other.getReference(Person, 3 as never)])
    const founded: any = other.create(Club, { id: 9, [name]: [3] })
    await other.flush()
    t.strictSame(await listed(url), [3])
    t.equal((await rows()).length, annAgain.length + 2, 'no row is gone')
    t.strictSame(await listed(`/clubs/${founded.id}/${name}`), [3])
    await execute(`delete from ${table}; delete from club where id = 9`)
  })

  t.test(`${name}: em.remove() of a link row trashes it`, async (t) => {
    await reset()
    const em = orm.em.fork()
    await em.remove(await em.findOneOrFail(Pivot, { club: 1, person: 2 })).flush()
    t.strictSame(await rows(), ['1 admin trashed', '2 member trashed'])
    t.strictSame(await listed(`/clubs/2/${name}`), [2])
  })
}

t.test('a trashed link row holds no place in the order', async (t) => {
  await execute('delete from player')
  await api.post('/clubs/1/relationships/players', people(1, 2))
  await api.delete('/clubs/1/relationships/players', people(1))
  await api.post('/clubs/1/relationships/players', people(1))
  t.strictSame(await listed('/clubs/1/players'), [2, 1])
  const { data } = (await api.get('/clubs/1')).document as any
  t.strictSame(idsOf(data.relationships.players.data), [2, 1])
})
