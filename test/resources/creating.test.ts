// A create builds its entity as the host would, and leaves to the database what the database fills.
import { EntitySchema } from '@mikro-orm/core'
import { assertCreated, assertError } from 'fastify-jsonapi-softdelete/testing'
import t from 'tap'
import { serve } from '../support/api.js'
import { createOrm } from '../support/database.js'
import { entity, open, query, ref, text, toMany, toOne, writable } from '../trash/support.js'

const policy = { read: true, create: true, update: true }
const Depot = entity('Depot', { name: text, crates: toMany(() => CrateSchema, 'depot') })
const Box = entity('Box', {
  width: { type: 'integer' },
  note: { type: 'text', lazy: true },
  depot: toOne(() => Depot),
  settings: { type: 'json', onCreate: () => ({}) },
  label: { type: 'string', onCreate: (box: any) => `box-${box.width}-${box.depot?.name}` },
  summary: { type: 'string', onCreate: (box: any) => box.note.slice(0, 3) },
})

class Crate {
  id!: number
  code: string
  origin: string
  depot: any
  weight = 1

  constructor(code: string, depot: any) {
    this.code = code.toUpperCase()
    this.depot = depot
    this.origin = `${depot?.name}/${code}`
  }
}
const CrateSchema: EntitySchema<any> = new EntitySchema<any>({
  class: Crate,
  tableName: 'crates',
  properties: {
    id: { type: 'integer', primary: true },
    code: { type: 'string' },
    origin: { type: 'string' },
    weight: { type: 'integer' },
    depot: toOne(() => Depot, { inversedBy: 'crates' }),
  },
} as any)

const Ticket = entity(
  'Ticket',
  {
    title: { type: 'string' },
    seat: { type: 'string' },
    serial: { type: 'string' },
    slug: { type: 'string' },
    price: { type: 'integer' },
    issuedAt: { type: 'datetime' },
    stamp: { type: 'string' },
    depot: toOne(() => Depot, { nullable: false }),
  },
  { hooks: { beforeCreate: [({ entity }: any) => void (entity.stamp ??= 'hook')] } },
)

const orm = await createOrm(t, [Depot, Box, CrateSchema, Ticket], {
  processOnCreateHooksEarly: true,
})
await query(
  orm,
  `insert into depots (name) values ('Leith');
  alter table tickets alter price set default 12, alter issued_at set default '2030-01-01Z';
  create function fill() returns trigger language plpgsql as $$ begin
    new.serial := 'T-' || new.id;
    if new.slug is null and new.title <> 'Nameless' then new.slug = lower(new.title); end if;
    select min(id) into new.depot_id from depots;
    return new;
  end $$;
  create trigger fill before insert on tickets for each row execute function fill()`,
)
const depots = open(Depot, { policy })
const toDepot = { type: 'depots', writable: true }
const inLeith = { depot: ref('depots', 1) }
const pointers = (response: any) => response.document.errors.map((each: any) => each.source.pointer)

t.test('onCreate sees the values, those of setters and related entities too', async (t) => {
  const labels: string[] = []
  const boxes = open(Box, {
    type: 'boxes',
    policy,
    attributes: {
      width: writable,
      note: { writable: true, set: (box: any, note: string) => (box.note = note.trim()) },
      colour: {
        writable: true,
        visible: false,
        set: (box: any, colour: string) => (box.settings.colour = colour),
      },
      label: {},
      summary: {},
      settings: {},
    },
    relationships: { depot: toDepot },
    hooks: { beforeCreate: ({ entity }: any) => void labels.push(entity.label) },
  })
  const { api } = await serve(t, orm, { resources: [depots, boxes] })
  const attributes = { width: 3, note: '  Fragile', colour: 'red' }
  assertCreated(t, await api.create('boxes', { attributes, relationships: inLeith }), {
    type: 'boxes',
    attributes: { label: 'box-3-Leith', summary: 'Fra', settings: { colour: 'red' } },
  })
  t.strictSame(labels, ['box-3-Leith'])
  t.strictSame(pointers(await api.create('boxes', { attributes: { width: 'wide' } })), [
    '/data/attributes/width',
    '/data/attributes/note',
  ])
})

const FACTORIES = {
  'the constructor': undefined,
  'a factory that calls it': ({ values }: any) => new Crate(values.code, values.depot),
  'a factory that calls em.create': ({ em, values }: any) => em.create(Crate, values),
}
const crates = (factory: unknown) =>
  open(CrateSchema, {
    policy,
    factory,
    id: { clientGenerated: true },
    attributes: { code: writable, origin: {}, weight: writable },
    relationships: { depot: toDepot },
    // A flush in between must not store the entity.
    validate: async ({ weight }: any, { em }: any) =>
      em.flush().then(() => (weight > 9 ? { weight: 'Too heavy.' } : undefined)),
  })

for (const [name, factory] of Object.entries(FACTORIES)) {
  t.test(`${name} gets the values, and its work stands`, async (t) => {
    await query(orm, 'delete from crates')
    const { api } = await serve(t, orm, { resources: [depots, crates(factory)] })
    const create = (attributes: any, id?: string) =>
      api.create('crates', { id, attributes, relationships: inLeith })
    assertCreated(t, await create({ code: 'ab', weight: 5 }, '70'), {
      ...ref('crates', 70),
      attributes: { code: 'AB', origin: 'Leith/ab', weight: 5 },
      relationships: inLeith,
    })
    assertError(t, await create({ code: 'cd' }, '70'), { status: 409, code: 'id-taken' })
    for (const attributes of [{ weight: 2 }, { code: 7, weight: 2 }])
      t.strictSame(pointers(await create(attributes)), ['/data/attributes/code'])
    assertError(t, await create({ code: 'ef', weight: 10 }), { status: 422 })
    t.strictSame(await query(orm, 'select code from crates'), [{ code: 'AB' }])
  })
}

t.test('a factory that ignores the values has them assigned over its own', async (t) => {
  const { api } = await serve(t, orm, {
    resources: [depots, crates(() => new Crate('none', null))],
  })
  assertCreated(t, await api.create('crates', { attributes: { code: 'gh', weight: 4 } }), {
    type: 'crates',
    attributes: { code: 'gh', weight: 4 },
  })
})

t.test('columns that a trigger or a default fills need no value', async (t) => {
  const seen: unknown[] = []
  const tickets = open(Ticket, {
    policy,
    attributes: {
      title: writable,
      seat: writable,
      slug: writable,
      price: writable,
      serial: {},
      issuedAt: {},
      stamp: {},
    },
    relationships: { depot: toDepot },
    hooks: { afterCreate: ({ entity }: any) => void seen.push(entity.serial, entity.depot.id) },
  })
  const { api } = await serve(t, orm, { resources: [depots, tickets] })
  const create = (attributes: any) => api.create('tickets', { attributes })
  assertCreated(t, await create({ title: 'Opera', seat: 'A1' }), {
    type: 'tickets',
    attributes: {
      serial: 'T-1',
      slug: 'opera',
      price: 12,
      issuedAt: '2030-01-01T00:00:00.000Z',
      stamp: 'hook',
    },
    relationships: inLeith,
  })
  t.strictSame(seen, ['T-1', 1])
  assertCreated(t, await create({ title: 'Play', seat: 'A2', slug: 'mine', price: 3 }), {
    type: 'tickets',
    attributes: { slug: 'mine', price: 3 },
  })
  // The trigger might fill any column, so only the database can say that one is missing.
  t.strictSame(pointers(await create({})), ['/data/attributes/title'])
  assertError(t, await create({ title: 'Nameless', seat: 'A3' }), {
    status: 422,
    code: 'value-required',
    pointer: '/data/attributes/slug',
  })
})
