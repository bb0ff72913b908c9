// Undo and the bin over a key of two columns, with a schema for each tenant and one log for all.
import { EntitySchema } from '@mikro-orm/core'
import { defineAuditEntity, softDeletable } from 'fastify-jsonapi-softdelete'
import t from 'tap'
import { checkedClient, serve } from '../support/api.js'
import { createOrm } from '../support/database.js'
import { OPEN, open, query, text, writable } from '../trash/support.js'

const Seat = new EntitySchema<any>({
  name: 'Seat',
  tableName: 'seats',
  properties: {
    aisle: { type: 'text', primary: true },
    place: { type: 'integer', primary: true },
    guest: text,
  },
})
softDeletable(Seat)
const Entry = defineAuditEntity({ changes: true, undo: true, tenant: 'schema', schema: 'public' })
const orm = await createOrm(t, [Seat, Entry])
const { app } = await serve(t, orm, {
  resources: [
    open(Seat, {
      attributes: { guest: { ...writable, filterable: true } },
      history: true,
      policy: {
        ...OPEN,
        restore: ({ user, trashedBy }) => [trashedBy, 'manager'].includes(user.id),
      },
    }),
  ],
  audit: Entry,
  auditLog: { retentionDays: 10 },
  bin: true,
  actionsByFilter: true,
  auth: { authenticate: ({ headers }) => ({ id: headers.actor }) as never },
  em: ({ headers }) => orm.em.fork({ schema: headers.hall as string }),
})
const as = (hall: string, actor: string) =>
  checkedClient(app, { authenticate: () => ({ hall, actor }) }).as({})
const [north, south, manager] = [as('north', 'clerk'), as('south', 'clerk'), as('north', 'manager')]

t.beforeEach(async () => {
  for (const hall of ['north', 'south'])
    await query(
      orm,
      `drop schema if exists ${hall} cascade; create schema ${hall}; delete from audit_events;
      create table ${hall}.seats (like seats including all);
      insert into ${hall}.seats (aisle, place) values ('a', 1), ('a', 2), ('b', 1)`,
    )
})

const rowsOf = async (response) => (await response).document.data as any[]
const trashAll = (api) => api.actionOnMatches('seats', 'trash', {}, { expectedCount: 3 })

t.test("one tenant neither knows of another's change nor is touched by its undo", async (t) => {
  const change = await trashAll(north)
  await trashAll(south)
  t.equal((await south.undo(change)).statusCode, 404)
  const first = await north.bin({ page: { size: 2 }, filter: { by: 'clerk' } })
  const rows = [
    ...(await rowsOf(first)),
    ...(await rowsOf(north.get(first.document.links!.next as string))),
  ]
  t.strictSame(
    rows.map(({ meta }) => meta.trash.changeId),
    Array(3).fill(change.headers['change-id']),
  )
  t.equal(new Set(rows.map(({ id }) => id)).size, 3)
  t.strictSame((await north.undo(change)).document.meta?.counts, { seats: 3 })
  t.strictSame([(await rowsOf(north.bin())).length, (await rowsOf(south.bin())).length], [0, 3])
})

t.test("another tenant's edit of the same id is no conflict", async (t) => {
  const [{ id }] = await rowsOf(north.get('/seats'))
  const change = await north.update('seats', id, { attributes: { guest: 'Ida' } })
  await south.update('seats', id, { attributes: { guest: 'Ivo' } })
  t.equal((await north.undo(change)).statusCode, 200)
  t.strictSame(
    await query(
      orm,
      'select guest from (table north.seats union table south.seats) s where guest is not null',
    ),
    [{ guest: 'Ivo' }],
  )
})

t.test("the log's retention keeps a trashing that was put back, and ends the undo", async (t) => {
  const [{ id }] = await rowsOf(north.get('/seats'))
  await north.action('seats', id, 'trash', { reason: 'Broken' })
  const change = await manager.undo(await manager.action('seats', id, 'restore'))
  await query(
    orm,
    `update audit_events set created_at = created_at - interval '11 days';
    update north.seats set deleted_at = deleted_at - interval '11 days'`,
  )
  await app.jsonapi.service({ em: orm.em.fork({ schema: 'north' }) }).purge()
  t.strictSame(await query(orm, "select from audit_events where action = 'restore'"), [])
  t.hasStrict((await rowsOf(north.bin()))[0].meta.trash, { by: 'clerk', reason: 'Broken' })
  t.match(
    (await manager.undo(change)).document.errors?.[0].detail,
    /older than the log's retention/,
  )
  t.equal((await north.action('seats', id, 'restore')).statusCode, 200)
})
