import { EntitySchema } from '@mikro-orm/core'
import { softDeletable } from 'fastify-jsonapi-softdelete'
import t, { type Test } from 'tap'
import { serve } from '../support/api.js'
import { createOrm } from '../support/database.js'
import { entity, open, query, text, writable } from './support.js'

const required = { type: 'string' }
const Ticket = entity('Ticket', { code: { ...text, unique: true }, seat: text })
const Port = entity('Port', { id: { type: 'string', primary: true } })
const Ship = entity('Ship', {
  name: required,
  flag: required,
  crew: { type: 'integer', default: 1 },
})
const Buoy = entity(
  'Buoy',
  { colour: required },
  { hooks: { beforeCreate: [({ entity }) => void (entity.colour = 'red')] } },
)
class Log {
  id!: number
  openedAt = new Date()
}
const Logs = new EntitySchema<any>({
  class: Log,
  tableName: 'logs',
  properties: { id: { type: 'integer', primary: true }, openedAt: { type: 'datetime' } },
})
const Dock = entity('Dock', { name: required })
for (const each of [Ticket, Port, Ship, Buoy, Logs, Dock]) softDeletable(each)
const orm = await createOrm(t, [Ticket, Port, Ship, Buoy, Logs, Dock])
await query(
  orm,
  `create unique index open_seats on tickets (seat) where code <> 'void';
  alter table docks alter name set default 'Main', add unmapped int not null`,
)

async function start(t: Test, resource, options = {}) {
  const served = await serve(t, orm, { resources: [resource], ...options })
  const warnings = served.logs.filter(({ level }) => level >= 40)
  return { ...served, warnings, ids: warnings.map(({ finding }) => finding) }
}

t.test('a create that can never succeed is a finding', async (t) => {
  for (const [schema, definition, columns] of [
    [Port, {}, 'id'],
    [Ship, { attributes: { name: writable, flag: {} } }, 'flag'],
    [Ship, {}, 'flag, name'],
    [Dock, {}, 'unmapped'],
  ] as const) {
    const resource = open(schema, definition)
    const { ids, warnings } = await start(t, resource)
    t.strictSame(ids, [`create-impossible:${resource.type}`])
    t.match(warnings[0]!.msg, `nothing gives a value to ${columns}. `)
  }
})

t.test('a create that can succeed is none', async (t) => {
  const fill = ({ entity }) => void Object.assign(entity, { name: 'a', flag: 'b' })
  for (const [schema, definition, data] of [
    [Port, { id: { clientGenerated: true } }, { id: 'oslo' }],
    [
      Ship,
      { attributes: { name: writable, flag: { default: 'no' } } },
      { attributes: { name: 'a' } },
    ],
    [Ship, { hooks: { beforeCreate: fill } }, {}],
    [Buoy, {}, {}],
    [Logs, {}, {}],
  ] as const) {
    const resource = open(schema, definition)
    const { ids, api } = await start(t, resource)
    t.strictSame(ids, [])
    const { type } = resource
    t.equal((await api.post(`/${type}`, { data: { type, ...data } })).statusCode, 201, type)
  }
  for (const closed of [{ policy: { read: true } }, { except: ['create'] }])
    t.strictSame((await start(t, open(Port, closed))).ids, [])
})

const [ofCode, ofSeat] = ['tickets_code_unique', 'open_seats'].map(
  (name) => `unique-covers-trash:${name}`,
)

t.test("the advice keeps a unique index's own condition", async (t) => {
  const { warnings } = await start(t, open(Ticket))
  const advice = (id) => warnings.find(({ finding }) => finding === id)!.msg
  t.match(advice(ofCode), /uniqueAmongLive/)
  t.notMatch(advice(ofSeat), /uniqueAmongLive/)
  t.match(advice(ofSeat), /where .*'void'.* and "deleted_at" is null;$/)
})

t.test('the host can accept one finding', async (t) => {
  const { ids, app } = await start(t, open(Ticket), { acceptedFindings: [ofCode] })
  t.strictSame(ids, [ofSeat])
  t.strictSame(
    (await app.jsonapi.service().check()).warnings.map(({ id }) => id),
    [ofSeat],
  )
  for (const acceptedFindings of [ofCode, ['unique-covers-trash'], [1]])
    await t.rejects(start(t, open(Ticket), { acceptedFindings }), /list of ids as doctor prints/)
})

t.test('a trash field warns until the host says what DELETE does', async (t) => {
  const ids = async (more) =>
    (await start(t, open(Buoy, { softDelete: { field: 'deletedAt', ...more } }))).ids
  t.strictSame(await ids({}), ['delete-erases:buoys'])
  t.strictSame(await ids({ delete: 'force' }), [])
  t.strictSame(await ids({ delete: 'trash' }), [])
})

t.test('an error cannot be accepted', async (t) => {
  await query(orm, 'alter table buoys drop deleted_at')
  const acceptedFindings = ['column-missing:buoys']
  await t.rejects(start(t, open(Buoy), { acceptedFindings }), /lacks deleted_at/)
})
