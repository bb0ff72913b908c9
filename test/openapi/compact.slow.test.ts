import Fastify from 'fastify'
import jsonapi from 'fastify-jsonapi-softdelete'
import jsonapiOpenApi from 'fastify-jsonapi-softdelete/openapi'
import qs from 'qs'
import t from 'tap'
import { checkedClient } from '../support/api.js'
import { createOrm } from '../support/database.js'
import { Described, lint } from './checks.js'
import { HUB, modelOf, web } from './large-models.js'

async function describeModel(t, prefix, tables, options = {}) {
  const { entities, resources } = modelOf(prefix, tables)
  const orm = await createOrm(t, entities)
  const serve = async (own) => {
    const app = Fastify()
    t.teardown(() => app.close())
    await app.register(jsonapi, { prefix: '/api', orm, resources })
    await app.register(jsonapiOpenApi, own)
    const { body } = await app.inject('/api/openapi.json')
    return { app, bytes: body.length, described: new Described(JSON.parse(body)) }
  }
  return { ...(await serve(options)), serve }
}

t.test('a large model has a description of a usable size', async (t) => {
  const [hub, real] = [await describeModel(t, 'hub', HUB), await describeModel(t, 'web', web(79))]
  t.ok(hub.bytes < 1e6, `${hub.bytes} bytes for 21 tables`)
  t.ok(real.bytes < 5e6, `${real.bytes} bytes for 79 tables`)
})

const SMALL = [[5, []], [2, [0]]] // prettier-ignore
const { app, described, serve } = await describeModel(t, 'few', SMALL, { compact: true })

t.test('the compact form reaches every filter that is otherwise spelled out', async (t) => {
  const full = (await serve({})).described
  const missing: string[] = []
  let filters = 0
  for (const { operationId, parameters } of full.operations) {
    const own = described.operation(operationId).parameters
    const group = own.find(({ name }) => name === 'filter[and]')?.schema.anyOf[0].items
    for (const { name } of parameters) {
      const [, path, operator] = /^filter\[(.+?)](?:\[(.+)])?$/.exec(name) ?? []
      if (!path || own.some((each) => each.name === name)) continue
      const forms = described.resolve(described.resolve(group)?.properties[path])?.anyOf
      filters++
      if (!(operator ? forms?.at(-1).properties[operator] : forms))
        missing.push(`${operationId} ${name}`)
    }
  }
  t.strictSame(missing, [])
  t.ok(filters > 300, `${filters} were looked for`)
})

t.test('what it describes is what the server takes and gives', async (t) => {
  t.strictSame(
    await lint(described.document, { 'info-license': 'off', 'no-empty-servers': 'off' }),
    [],
  )
  const api = checkedClient(app)
  for (const someColumn1 of [1, 2])
    await api.create('few-records-0', { attributes: { someColumn0: 'one', someColumn1 } })
  const child = await api.create('few-records-1', {
    attributes: { someColumn1: 7 },
    relationships: { parentRecord0: { type: 'few-records-0', id: '2' } },
  })
  t.equal(child.statusCode, 201)
  const query = {
    'filter[someColumn0]': { startsWith: 'o' },
    'filter[and]': [{ childRecords1: { some: { someColumn1: { gt: 6 } } } }],
    fields: { 'few-records-0': ['someColumn1'] },
    include: ['childRecords1'],
    'page[childRecords1][size]': 1,
  }
  const { parameters } = described.operation('listFewRecords0')
  const faultsOf = (name, value) =>
    described.faults(parameters.find((each) => each.name === name).schema, value)
  t.strictSame(
    Object.entries(query).flatMap(([name, value]) => faultsOf(name, value)),
    [],
  )
  t.equal(faultsOf('filter[someColumn1]', { gt: 'a' }).length, 1, 'a wrong value is refused')
  const response = await api.get(`/few-records-0?${qs.stringify(query)}`)
  t.strictSame(described.responseFaults(response), [])
  const { data, included } = response.document as any
  t.strictSame(
    [data.map(({ attributes }) => attributes), included.length],
    [[{ someColumn1: 2 }], 1],
  )
})
