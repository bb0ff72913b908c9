import { EntitySchema } from '@mikro-orm/core'
import { Kind, Type as Legacy, TypeRegistry } from '@sinclair/typebox'
import jsonapi, { defineResource } from 'fastify-jsonapi-softdelete'
import adminConsole from 'fastify-jsonapi-softdelete/console'
import openapi from 'fastify-jsonapi-softdelete/openapi'
import Fastify from 'fastify'
import t from 'tap'
import { Type } from 'typebox'
import { Format } from 'typebox/format'
import { z } from 'zod'
import { serve } from '../support/api.js'
import { createOrm } from '../support/database.js'
import { dataOf, faultsOf, KEY, OPEN } from './support.js'

const Parcel = new EntitySchema<any>({
  name: 'Parcel',
  properties: { id: KEY, label: { type: 'json', nullable: true } },
})
const orm = await createOrm(t, [Parcel])
const parcels = (label: object, rest: object = {}) => [
  defineResource({
    type: 'parcels',
    entity: Parcel,
    attributes: { label: { writable: true, ...label } },
    policy: OPEN,
    ...rest,
  }),
]

const lowerCase = Type.Refine(
  Type.String(),
  (text) => text === text.toLowerCase(),
  () => 'must be in lower case',
)
const tree = Type.Cyclic(
  { Node: Type.Object({ name: lowerCase, under: Type.Array(Type.Ref('Node')) }) },
  'Node',
)
Format.Set('postcode', (text) => /^\d{5}$/.test(text))
TypeRegistry.Set('Even', (_, value) => Number(value) % 2 === 0)

t.test('every part of a schema is enforced', async (t) => {
  const cases: [schema: object, good: unknown, bad: unknown, details: string[]][] = [
    [lowerCase, 'a', 'A', ['label must be in lower case.']],
    [Type.Refine(Type.Number(), Number.isInteger), 1, 0.5, ['label is not valid.']],
    [lowerCase, 'a', 1, ['label must be a string.']],
    [Type.Union([Type.Number(), lowerCase]), 1, 'A', ['label must be in lower case.']],
    [
      Type.Refine(Type.Number(), Number.isInteger, () => 'No halves.'),
      1,
      0.5,
      ['label is not valid: No halves.'],
    ],
    [
      Type.Object({ to: lowerCase, kilos: Type.Number() }),
      { to: 'a', kilos: 1 },
      { to: 'A' },
      ['label.kilos is required.', 'label.to must be in lower case.'],
    ],
    [
      tree,
      { name: 'a', under: [{ name: 'b', under: [] }] },
      { name: 'a', under: [{ name: 'B', under: [] }] },
      ['label.under[0].name must be in lower case.'],
    ],
    [Type.String({ format: 'postcode' }), '12345', 'a', ['label must be in the postcode format.']],
    [Type.String({ format: 'email' }), 'a@b.co', 'a', ['label must be an email address.']],
    [Type.String({ format: 'byte' }), 'YQ==', 'a', ['label must be base64 text.']],
    [Type.String({ pattern: /^a/ }), 'ab', 'b', ['label must match the pattern ^a.']],
    [Type.String({ pattern: /^a/i }), 'Ab', 'b', ['label must match pattern "/^a/i".']],
    [Type.Enum(['s', 'm']), 's', 'l', ['label must be "s" or "m".']],
    [Type.Tuple([Type.Number()]), [1], ['a'], ['label[0] must be a number.']],
    [
      Legacy.Object({ to: lowerCase as any }),
      { to: 'a' },
      { to: 'A' },
      ['label.to must be in lower case.'],
    ],
    [
      Legacy.Intersect([Legacy.Object({ a: Legacy.Null() }), Legacy.Object({})], {
        unevaluatedProperties: false,
      }),
      { a: null },
      { a: null, b: 1 },
      ['label.b is not allowed.'],
    ],
    [Legacy.Unsafe({ [Kind]: 'Even' }), 2, 1, ['label is not valid.']],
    [z.toJSONSchema(z.number().max(1), { target: 'draft-7' }), 1, 2, ['label must be at most 1.']],
  ]
  for (const [schema, good, bad, details] of cases) {
    const { api } = await serve(t, orm, { resources: parcels({ schema }) })
    const create = (label) => api.create('parcels', { attributes: { label } })
    t.strictSame(dataOf(await create(good)).attributes.label, good)
    t.strictSame(Object.values(faultsOf(await create(bad))), details)
  }
})

t.test('a schema that cannot be fully enforced stops start-up', async (t) => {
  const cases: [unknown, RegExp][] = [
    [Type.Object({ n: Type.BigInt() }), /must be equal to one of the allowed values/],
    [Type.String({ format: 'e-mail' }), /unknown format "e-mail"/],
    [Type.Array(Type.Ref('Nowhere')), /can't resolve reference Nowhere/],
    [Type.Array(Type.Decode(Type.String(), Number)), /its codec would never run/],
    [z.string().trim(), /Standard Schema/],
    [{ type: 'array', prefixItems: [{ type: 'null' }] }, /prefixItems would not be enforced/],
    [{ $async: true, type: 'string' }, /asynchronous/],
    [Type.String, /it is not an object/],
  ]
  for (const [schema, message] of cases)
    await t.rejects(serve(t, orm, { resources: parcels({ schema }) }), {
      name: 'DefinitionError',
      message,
    })
  await t.rejects(
    serve(t, orm, { resources: parcels({ filterable: { to: Type.String({ format: 'x' }) } }) }),
    /attribute "label".*the schema of its path "to" is not valid/,
  )
})

t.test('in actions, filterable paths, OpenAPI and the console', async (t) => {
  const weigh = {
    on: 'collection',
    policy: true,
    body: Type.Object({ meta: Type.Object({ by: lowerCase, tree: Type.Optional(tree) }) }),
    handler() {},
  }
  const schema = Type.Enum(['s', 'm'])
  const app = Fastify()
  t.teardown(() => app.close())
  const label = { schema, set() {}, filterable: { size: schema } }
  app.register(jsonapi, { orm, resources: parcels(label, { actions: { weigh } }) })
  app.register(openapi)
  app.register(adminConsole)
  const weighBy = (by) =>
    app.inject({
      method: 'POST',
      url: '/parcels/-actions/weigh',
      headers: { 'content-type': 'application/vnd.api+json' },
      payload: JSON.stringify({ meta: { by } }),
    })
  t.equal((await weighBy('ann')).statusCode, 204)
  t.equal((await weighBy('Ann')).json().errors[0].detail, 'meta.by must be in lower case.')
  t.equal((await app.inject('/parcels?filter[label.size]=s')).statusCode, 200)

  const { resources } = (await app.inject('/console/description.json')).json()
  const [{ value, schema: input }] = resources[0].form
  t.strictSame([value, input], ['text', { enum: ['s', 'm'] }])

  const { components } = (await app.inject('/openapi.json')).json()
  t.match(JSON.stringify(components.schemas), '{"type":"string","enum":["s","m"]}')
  t.strictSame(components.schemas.ParcelsWeighBodyNode.properties.under.items, {
    $ref: '#/components/schemas/ParcelsWeighBodyNode',
  })
})
