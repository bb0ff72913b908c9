// What the host's database refuses, at once or at the commit, and what may fail around a write.
import { softDeletable } from 'fastify-jsonapi-softdelete'
import { assertError } from 'fastify-jsonapi-softdelete/testing'
import t from 'tap'
import { serve } from '../support/api.js'
import { createOrm } from '../support/database.js'
import {
  entity,
  hidden,
  hiddenIn,
  OPEN,
  open,
  query,
  ref,
  text,
  toOne,
  writable,
} from '../trash/support.js'

const Room = entity('Room', { name: text })
const Desk = entity('Desk', { name: text, room: toOne(() => Room) })
softDeletable(Desk)
const orm = await createOrm(t, [Room, Desk])
await query(
  orm,
  `alter table desks add unique (name) deferrable initially deferred,
    add unique (room_id) deferrable initially deferred;
  create table keys (room_id int references rooms deferrable initially deferred);
  create function keep() returns trigger language plpgsql as $$ begin
    if new.name = 'Fixed' and new.deleted_at is not null then raise check_violation; end if;
    return null;
  end $$;
  create constraint trigger keep after update on desks deferrable initially deferred
    for each row execute function keep();
  insert into rooms (name) values ('One'), ('Two'), ('Three');
  insert into keys values (3);
  insert into desks (name, room_id) values ('Fixed', 1), ('Loose', null)`,
)
const rooms = (definition: object = {}) =>
  open(Room, { policy: { read: true, create: true, delete: true }, ...definition })
const desks = (definition: object = {}) =>
  open(Desk, {
    policy: OPEN,
    attributes: { name: writable },
    relationships: { room: { type: 'rooms', writable: true } },
    ...definition,
  })
const contents = () =>
  Promise.all(['rooms', 'desks'].map((table) => query(orm, `table ${table} order by id`)))

t.test('a deferred constraint is the same 4xx on every kind of write', async (t) => {
  const before = await contents()
  const { api } = await serve(t, orm, {
    atomic: true,
    resources: [
      rooms({
        hooks: {
          afterDelete: ({ em }: any) => em.execute('insert into keys values (99)').then(() => {}),
        },
        actions: {
          demolish: {
            on: 'collection',
            policy: true,
            handler: ({ em }: any) => em.execute('delete from rooms where id = 3'),
          },
        },
      }),
      desks({
        actions: {
          rename: {
            on: 'resource',
            policy: true,
            handler: ({ entity }: any) => void (entity.name = 'Fixed'),
          },
        },
      }),
    ],
  })
  const taken = { status: 422, code: 'value-taken' }
  const attributes = { name: 'Fixed' }
  assertError(t, await api.create('desks', { attributes }), {
    ...taken,
    pointer: '/data/attributes/name',
  })
  assertError(t, await api.update('desks', 2, { attributes }), taken)
  assertError(t, await api.action('desks', 2, 'rename'), taken)
  assertError(t, await api.patch('/desks/2/relationships/room', { data: ref('rooms', 1) }), {
    ...taken,
    pointer: '/data',
  })
  assertError(t, await api.atomic([{ op: 'add', data: { type: 'desks', attributes } }]), {
    ...taken,
    pointer: '/atomic:operations',
  })
  const ruledOut = { status: 422, code: 'invalid-value' }
  assertError(t, await api.delete('/desks/1'), ruledOut)
  assertError(t, await api.post('/desks/-actions/trash', { data: [ref('desks', 1)] }), ruledOut)
  assertError(t, await api.delete('/rooms/2'), { status: 404 })
  const referenced = { status: 409, code: 'still-referenced' }
  assertError(t, await api.post('/rooms/-actions/demolish'), referenced)
  assertError(t, await api.delete('/rooms/3'), referenced)
  t.strictSame(await contents(), before)
})

t.test('a trash that a trigger skips is 403', async (t) => {
  await query(
    orm,
    `create function skip() returns trigger language plpgsql as 'begin return null; end';
    create trigger skip before update on desks for each row execute function skip()`,
  )
  t.teardown(() => query(orm, 'drop trigger skip on desks'))
  const { api } = await serve(t, orm, { resources: [rooms(), desks()] })
  assertError(t, await api.delete('/desks/2'), { status: 403, code: 'forbidden' })
})

t.test("a trigger's own fault is 500, and its refusal of a value 422", async (t) => {
  await query(
    orm,
    `create function judge() returns trigger language plpgsql as $$ begin
      if new.name = 'Refused' then raise invalid_parameter_value; end if;
      perform 1 / (new.id - old.id);
      return new; end $$;
    create trigger judge before update on desks for each row execute function judge()`,
  )
  t.teardown(() => query(orm, 'drop trigger judge on desks'))
  for (const hooks of [undefined, { beforeUpdate: () => undefined }]) {
    const { api } = await serve(t, orm, { resources: [rooms(), desks({ hooks })] })
    const rename = (name: string) => api.update('desks', 2, { attributes: { name } })
    assertError(t, await rename('Refused'), { status: 422, code: 'invalid-value' })
    assertError(t, await rename('Sound'), { status: 500, code: 'internal-error' })
  }
})

t.test('a row that fails validate can be trashed and restored by its field', async (t) => {
  const { api } = await serve(t, orm, {
    resources: [
      rooms(),
      desks({ softDelete: { field: 'deletedAt' }, validate: () => ({ name: 'Outdated.' }) }),
    ],
  })
  const patch = (attributes: any) => api.update('desks', 2, { attributes })
  const deletedAt = new Date().toISOString()
  assertError(t, await patch({ name: 'New', deletedAt }), { status: 422 })
  t.equal((await patch({ deletedAt })).statusCode, 200)
  t.strictSame(await hiddenIn(orm, 'desks'), hidden([2]))
  assertError(t, await patch({ name: 'New', deletedAt: null }), { status: 422 })
  t.equal((await patch({ name: 'Loose', deletedAt: null })).statusCode, 200)
  t.strictSame(await hiddenIn(orm, 'desks'), hidden())
})

t.test('a meta callback that throws never reports a stored write as failed', async (t) => {
  const fail = () => {
    throw new Error('No meta.')
  }
  const before = await contents()
  const own = await serve(t, orm, { resources: [rooms({ meta: fail })] })
  assertError(t, await own.api.create('rooms', {}), { status: 500 })
  t.strictSame(await contents(), before)

  const { api, logs } = await serve(t, orm, { resources: [rooms()], meta: fail })
  const created = await api.create('rooms', {})
  t.equal(created.statusCode, 201)
  t.equal((await api.delete(`/rooms/${(created.document.data as any).id}`)).statusCode, 204)
  t.equal(logs.filter(({ err }) => err?.message === 'No meta.').length, 2)
  assertError(t, await api.get('/rooms'), { status: 500 })
})
