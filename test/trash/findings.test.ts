import { EntitySchema } from '@mikro-orm/core'
import { EntityManager } from '@mikro-orm/postgresql'
import { softDeletable } from 'fastify-jsonapi-softdelete'
import { assertError } from 'fastify-jsonapi-softdelete/testing'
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
class Sailor {
  id!: number
  name: string
  pin: string
  badge: string
  rank = 'cadet'
  constructor(name: string, pin: string) {
    if (!name || name === 'Nemo') throw new RangeError('A sailor needs a name.')
    this.name = name
    this.pin = Buffer.from(pin).toString('hex')
    this.badge = name.toUpperCase()
  }
}
const Sailors = new EntitySchema<any>({
  class: Sailor,
  tableName: 'sailors',
  constructorParams: ['name', 'pin'],
  properties: {
    id: { type: 'integer', primary: true },
    name: required,
    pin: required,
    badge: required,
    rank: required,
  },
})
const Chart = entity('Chart', { scale: { ...text, lazzy: true }, sheet: { ...text, hiden: true } })
const entities = [Ticket, Port, Ship, Buoy, Logs, Dock, Sailors, Chart]
for (const each of entities) softDeletable(each)
const orm = await createOrm(t, entities)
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
  for (const [schema, definition, columns, attributes] of [
    [Port, {}, 'id', {}],
    [Ship, { attributes: { name: writable, flag: {} } }, 'flag', { name: 'Private' }],
    [Ship, {}, 'flag, name', {}],
    [Dock, {}, 'unmapped', {}],
    [Sailors, { attributes: { name: writable, rank: writable } }, 'pin', { name: 'Private' }],
  ] as const) {
    const resource = open(schema, definition)
    const { ids, warnings, api, logs } = await start(t, resource)
    t.strictSame(ids, [`create-impossible:${resource.type}`])
    t.match(warnings[0]!.msg, `nothing gives a value to ${columns}. `)

    const response = await api.create(resource.type, { attributes })
    assertError(t, response, { status: 501, code: 'create-impossible' })
    const { err } = logs.find(({ level }) => level === 50)!
    const anyColumn = columns.replace(', ', '|')
    t.match(err.message, new RegExp(`Nothing gave a value to (${anyColumn})\\. .*except`))
    t.notMatch(JSON.stringify(err), /Private/, "the log has none of the entity's values")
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

t.test('a constructor that fails for want of an argument blames that field alone', async (t) => {
  const attributes = { name: writable, pin: writable, rank: writable }
  const { api, ids } = await start(t, open(Sailors, { attributes }))
  t.strictSame(ids, [])
  const create = (values) => api.create('sailors', { attributes: values })
  const nameless = await create({ pin: '1' })
  t.equal(nameless.statusCode, 422)
  t.strictSame(
    nameless.document.errors!.map(({ detail }) => detail),
    ['name is required.'],
  )
  assertError(t, await create({ name: 'Nemo', pin: '1' }), { status: 500, code: 'internal-error' })
  t.equal((await create({ name: 'Ann', pin: '1' })).statusCode, 201)
})

t.test("the host can accept a warning about one of the ORM's options", async (t) => {
  const [lazzy, hiden] = ['lazzy', 'hiden'].map((name) => `orm-option-unknown:property.${name}`)
  t.strictSame((await start(t, open(Chart))).ids.sort(), [hiden, lazzy])
  t.strictSame((await start(t, open(Chart), { acceptedFindings: [lazzy] })).ids, [hiden])

  class OwnManager extends EntityManager {
    override find(...values: Parameters<EntityManager['find']>): any {
      return super.find(...values)
    }
  }
  const Flag = entity('Flag', {})
  softDeletable(Flag)
  const own = await createOrm(t, [Flag], { entityManager: OwnManager })
  const ids = async (acceptedFindings) => {
    const { logs } = await serve(t, own, { resources: [open(Flag)], acceptedFindings })
    return logs.filter(({ level }) => level >= 40).map(({ finding }) => finding)
  }
  const ofManager = 'orm-option-not-honoured:config.entityManager'
  t.strictSame(await ids([]), [ofManager])
  t.strictSame(await ids([ofManager]), [])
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
