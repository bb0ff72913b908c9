// Relations to an entity whose whole key is one relation of several columns. MikroORM misreads their values.
import { EntitySchema } from '@mikro-orm/core'
import { defineResource, softDeletable } from 'fastify-jsonapi-softdelete'
import t, { type Test } from 'tap'
import { serve } from '../support/api.js'
import { createOrm } from '../support/database.js'

const entity = (name: string, properties: any) => new EntitySchema<any>({ name, properties })
const id = { type: 'integer', primary: true }
const part = { ...id, autoincrement: false }
const note = { type: 'text', nullable: true }
const toOne = (entity: () => any, more = {}) => ({ kind: 'm:1', entity, nullable: true, ...more })
const asKey = (entity: () => any) => ({ kind: '1:1', entity, owner: true, primary: true })

const Seat = entity('Seat', { row: part, number: part })
const Ticket = entity('Ticket', {
  seat: asKey(() => Seat),
  note,
  scans: { kind: '1:m', entity: () => Scan, mappedBy: 'ticket' },
})
const Stub = entity('Stub', { ticket: asKey(() => Ticket), note })
const Scan = entity('Scan', {
  id,
  note,
  ticket: toOne(() => Ticket),
  spare: toOne(() => Ticket, { ref: true }),
  stub: toOne(() => Stub),
})
const Snack = entity('Snack', {
  ticket: { kind: 'm:1', entity: () => Ticket, primary: true },
  number: part,
  note,
})
softDeletable(Ticket)
softDeletable(Scan, { parents: ['ticket'] })

const orm = await createOrm(t, [Seat, Ticket, Stub, Scan, Snack])
const sql = (statement: string): Promise<any[]> => orm.em.fork().execute(statement)
await sql(`insert into seat values (1, 1), (1, 2), (1, 3);
  insert into ticket select * from seat;
  insert into stub select * from seat where number < 3`)

const link = (type: string) => ({ type, writable: true })
const attributes = { note: { writable: true } }
const edits = { read: true, create: true, update: true }
const [erases, trashes] = [
  { ...edits, delete: true },
  { ...edits, trash: true, restore: true, viewTrash: true, forceDelete: true },
]
const resources: any[] = [
  { type: 'tickets', entity: Ticket, policy: trashes, relationships: { scans: link('scans') } },
  { type: 'stubs', entity: Stub, policy: erases, relationships: { ticket: link('tickets') } },
  {
    type: 'scans',
    entity: Scan,
    policy: trashes,
    relationships: { ticket: link('tickets'), spare: link('tickets'), stub: link('stubs') },
  },
  {
    type: 'snacks',
    entity: Snack,
    policy: erases,
    attributes: { ...attributes, number: { writable: true } },
    relationships: { ticket: link('tickets') },
  },
]
const { api } = await serve(t, orm, {
  resources: resources.map((each) => defineResource({ attributes, ...each })),
})

const ticket = (id: string) => ({ type: 'tickets', id })
const all = (id: string) => ({ ticket: ticket(id), spare: ticket(id), stub: { type: 'stubs', id } })
const succeeds = async (t: Test, response: Promise<{ statusCode: number }>) =>
  t.match(String((await response).statusCode), /^2/)
const scans = async () =>
  (
    await sql(`select concat_ws(' ', note, ticket_seat_number, spare_seat_number, stub_ticket_seat_number) as row
      from scan order by id`)
  ).map(({ row }) => row)

t.test('a row that refers to one is written and deleted', async (t) => {
  for (const id of ['1~1', '1~2'])
    await succeeds(t, api.create('scans', { relationships: all(id) }))
  await succeeds(t, api.update('scans', 1, { attributes: { note: 'a' } }))
  t.strictSame(await scans(), ['a 1 1 1', '2 2 2'])
  await succeeds(t, api.update('scans', 1, { relationships: all('1~2') }))
  t.strictSame(await scans(), ['a 2 2 2', '2 2 2'])
  const data = ['1', '2'].map((id) => ({ type: 'scans', id }))
  await succeeds(t, api.post('/tickets/1~1/relationships/scans', { data }))
  t.strictSame(await scans(), ['a 1 2 2', '1 2 2'])
  await succeeds(t, api.delete('/scans/2'))
  await succeeds(t, api.delete('/scans/2/-actions/force-delete'))
  t.strictSame(await scans(), ['a 1 2 2'])
})

t.test("the host's own flush works, and changes nothing by itself", async (t) => {
  const em = orm.em.fork()
  const scan = await em.findOneOrFail(Scan, 1)
  t.strictSame([scan.ticket.seat.number, scan.stub.ticket.seat.number], [1, 2])
  em.getUnitOfWork().computeChangeSets()
  t.equal(em.getUnitOfWork().getChangeSets().length, 0)
  await em.populate(scan, ['ticket.scans', 'stub'])
  t.equal(scan.ticket.scans[0], scan)
  await em.remove(scan).flush()
  t.strictSame((await api.get('/scans')).document.data, [])
})

t.test('so is a row whose own key refers to one', async (t) => {
  await succeeds(t, api.create('stubs', { relationships: { ticket: ticket('1~3') } }))
  await succeeds(t, api.update('stubs', '1~3', { attributes: { note: 'a' } }))
  t.strictSame(await sql('select ticket_seat_number as n from stub where note is not null'), [
    { n: 3 },
  ])
  await succeeds(t, api.delete('/stubs/1~3'))
  for (const id of ['1~1', '1~2'])
    await succeeds(
      t,
      api.create('snacks', { attributes: { number: 7 }, relationships: { ticket: ticket(id) } }),
    )
  await succeeds(t, api.update('snacks', '1~2~7', { attributes: { note: 'a' } }))
  await succeeds(t, api.delete('/snacks/1~1~7'))
  t.strictSame(await sql('select ticket_seat_number as n, note from snack'), [{ n: 2, note: 'a' }])
})
