import { ArrayType, BigIntType, DecimalType, EntitySchema, Type as OrmType } from '@mikro-orm/core'
import { Type } from '@sinclair/typebox'
import { defineResource } from 'fastify-jsonapi-softdelete'
import {
  assertCreated,
  assertError,
  assertFetchedMany,
  assertFetchedOne,
} from 'fastify-jsonapi-softdelete/testing'
import t from 'tap'
import { serve } from '../support/api.js'
import { createOrm } from '../support/database.js'
import { column, dataOf, faultsOf, KEY, OPEN, query, WRITABLE } from './support.js'

// Days and instants must not move with the zone of the process.
process.env.TZ = 'America/Los_Angeles'

class Point {
  constructor(
    readonly x: number,
    readonly y: number,
  ) {}
}

class PointType extends OrmType<Point, string> {
  override convertToDatabaseValue(point: Point) {
    if (point == null) return point
    if (typeof point.x !== 'number' || typeof point.y !== 'number')
      throw new TypeError('not a point')
    return `${point.x};${point.y}`
  }
  override convertToJSValue(text: string) {
    return text == null ? text : new Point(...(text.split(';').map(Number) as [number, number]))
  }
  override getColumnType() {
    return 'text'
  }
}

class ReversedInSql extends OrmType<string, string> {
  override convertToDatabaseValueSQL(key: string) {
    return `reverse(${key})`
  }
  override convertToJSValueSQL(key: string) {
    return `reverse(${key})`
  }
  override compareAsType() {
    return 'string'
  }
  override getColumnType() {
    return 'text'
  }
}

const COLUMNS = {
  text: { type: 'string', length: 5 },
  small: { type: 'smallint' },
  whole: { type: 'integer' },
  big: { type: new BigIntType('bigint') },
  bigText: { type: new BigIntType('string') },
  bigNumber: { type: new BigIntType('number') },
  price: { type: 'decimal', precision: 6, scale: 2 },
  priceNumber: { type: new DecimalType('number'), precision: 6, scale: 2 },
  ratio: { type: 'double' },
  flag: { type: 'boolean' },
  day: { type: 'date' },
  dayAsDate: { type: 'Date', columnType: 'date' },
  time: { type: 'time' },
  instant: { type: 'datetime' },
  localInstant: { type: 'Date', columnType: 'timestamp' },
  span: { type: 'interval' },
  token: { type: 'uuid' },
  json: { type: 'json' },
  colour: { type: 'string', enum: true, items: ['red', 'green'] },
  mood: { type: 'string', enum: true, items: ['calm', 'angry'], nativeEnumName: 'mood' },
  level: { enum: true, items: [1, 2], type: 'number' },
  colours: { type: 'string[]', enum: true, array: true, items: ['red', 'green'] },
  words: { type: 'string[]' },
  numbers: { type: new ArrayType(Number), columnType: 'int[]' },
  bytes: { type: 'blob' },
  point: { type: new PointType() },
  reversed: { type: new ReversedInSql() },
  host: { type: 'string', columnType: 'inet' },
  essay: { type: 'text', lazy: true },
  memo: { type: 'text', lazy: true, ref: true },
}

const Sample = new EntitySchema<any>({
  name: 'Sample',
  properties: {
    id: KEY,
    ...Object.fromEntries(
      Object.entries(COLUMNS).map(([name, options]) => [name, { ...options, nullable: true }]),
    ),
    doubled: { type: 'integer', formula: 'whole * 2', nullable: true },
    tripled: {
      type: 'integer',
      columnType: 'bigint',
      generated: '(whole::bigint * 3) stored',
      nullable: true,
    },
  } as any,
})

class Address {}
const AddressSchema = new EntitySchema<any>({
  class: Address,
  embeddable: true,
  properties: {
    city: { type: 'string', length: 10 },
    floor: { type: 'integer', nullable: true },
    since: { type: 'datetime', nullable: true },
  },
})
const embedded = { kind: 'embedded', entity: () => Address, nullable: true }
const Shop = new EntitySchema<any>({
  name: 'Shop',
  properties: {
    id: KEY,
    flat: embedded,
    nested: { ...embedded, object: true },
    branches: { ...embedded, array: true },
  } as any,
})

const Booking = new EntitySchema<any>({
  name: 'Booking',
  properties: {
    id: KEY,
    guest: { type: 'string' },
    room: { type: 'string' },
    seats: { type: 'integer', default: 1 },
    first: { type: 'integer', default: 0 },
    last: { type: 'integer', default: 0 },
    code: { type: 'string', nullable: true, unique: true },
    badge: { type: 'string', nullable: true, unique: true },
    desk: { type: 'string', nullable: true },
  },
  checks: [
    { name: 'has_seats', expression: 'seats > 0' },
    { name: 'in_order', expression: 'first <= last' },
  ],
})

const writable = (names: string[]) => Object.fromEntries(names.map((name) => [name, WRITABLE]))
const attributes = {
  ...writable(Object.keys(COLUMNS)),
  point: {
    writable: true,
    schema: Type.Object({ x: Type.Number(), y: Type.Optional(Type.Number()) }),
  },
  doubled: {},
  tripled: {},
}
const orm = await createOrm(t, [Sample, AddressSchema, Shop, Booking])
await query(
  orm,
  'alter table booking add constraint one_desk unique (desk) deferrable initially deferred',
)
const { api } = await serve(t, orm, {
  resources: [
    defineResource({ type: 'rows', entity: Sample, attributes, policy: OPEN }),
    defineResource({ type: 'entities', entity: Sample, attributes, policy: OPEN, hydrate: true }),
    defineResource({
      type: 'shops',
      entity: Shop,
      attributes: writable(['flat', 'nested', 'branches']),
      policy: OPEN,
    }),
    defineResource({
      type: 'bookings',
      entity: Booking,
      attributes: {
        ...writable(['guest', 'seats', 'first', 'last', 'code', 'badge', 'desk']),
        room: { writable: true, required: false },
      },
      policy: OPEN,
    }),
  ],
})

const VALUES = {
  text: "😀?$1'",
  small: -32768,
  whole: 7,
  big: '9223372036854775807',
  bigText: '-9223372036854775808',
  bigNumber: Number.MAX_SAFE_INTEGER,
  price: '9999.10',
  priceNumber: 0.07,
  ratio: 0.1 + 0.2,
  flag: false,
  day: '2024-02-29',
  dayAsDate: '2024-03-01',
  time: '23:59:01',
  instant: '2025-04-03T09:30:00.123Z',
  localInstant: '2025-04-03T01:30:00.000Z',
  span: { years: 0, months: 1, days: 2, hours: 3, minutes: 4, seconds: 5, milliseconds: 0 },
  token: '550e8400-e29b-41d4-a716-446655440000',
  json: { list: [1, null, { $in: ['?'] }], when: '2025-04-03T09:30:00Z', empty: {} },
  colour: 'green',
  mood: 'angry',
  level: 2,
  colours: ['green', 'red'],
  words: ['a,b', '', '"q"', '{x}', 'back\\slash', '?'],
  numbers: [3, -1],
  bytes: 'AP8Q',
  point: { x: 1.5, y: -2 },
  reversed: 'abc',
  host: '10.1.2.3',
  essay: 'long',
  memo: 'short',
}

for (const type of ['rows', 'entities']) {
  t.test(`values round-trip when read as ${type}`, async (t) => {
    const expected = { type, attributes: { ...VALUES, doubled: 14 } }
    const id = assertCreated(t, await api.create(type, { attributes: VALUES }), expected)
    assertFetchedMany(t, await api.get(`/${type}`, { filter: { id } }), [expected])
    t.strictSame(
      await query(orm, 'select point, reversed, day_as_date::text from sample where id = ?', [id]),
      [{ point: '1.5;-2', reversed: 'cba', day_as_date: '2024-03-01' }],
    )

    const fetched = dataOf(await api.get(`/${type}/${id}`))
    t.equal(String(fetched.attributes.tripled), '21', 'a generated column')
    t.strictSame(
      dataOf(await api.patch(`/${type}/${id}`, { data: fetched })),
      fetched,
      'saved back whole',
    )

    const nulls = Object.fromEntries(Object.keys(VALUES).map((name) => [name, null]))
    assertFetchedOne(t, await api.update(type, id, { attributes: nulls }), {
      type,
      attributes: nulls,
    })
    assertFetchedOne(t, await api.update(type, id, { attributes: VALUES }), expected)
  })

  t.test(`awkward values survive as ${type}`, async (t) => {
    const awkward = {
      json: ['123', '{"a":1}', 'null', '', 0, false, [], [[]], ['a'], { a: 1, b: 2 }, { a: 1 }],
      words: [[], [' padded ', 'NULL', 'two\nlines, "quoted"', '\t'], ['null']],
      instant: ['0099-01-01T00:00:00.000Z', '1850-06-01T12:00:00.000Z', '9999-12-31T23:59:59.999Z'],
      text: [''],
      ratio: [1e-300, 1e21],
    }
    const { id } = dataOf(await api.create(type, {}))
    for (const [name, values] of Object.entries(awkward)) {
      for (const value of values) {
        const expected = { type, attributes: { [name]: value } }
        assertCreated(t, await api.create(type, expected), expected)
        assertFetchedOne(t, await api.update(type, id, expected), expected)
      }
    }
  })
}

t.test('other spellings of a value give its one form', async (t) => {
  const attributes = {
    price: '1.5',
    instant: '2025-04-03T11:30:00.123456+02:00',
    token: VALUES.token.toUpperCase(),
    span: '1 month 2 days 184 minutes 5 seconds',
  }
  assertCreated(t, await api.create('rows', { attributes }), {
    type: 'rows',
    attributes: { price: '1.50', instant: VALUES.instant, token: VALUES.token, span: VALUES.span },
  })
})

t.test('a value that does not suit its column is refused, never coerced', async (t) => {
  const before = await column(orm, 'select count(*) from sample')
  const cases: [string, unknown, string | RegExp, string?][] = [
    ['text', 'abcdef', 'text must have at most 5 characters.'],
    ['text', 5, 'text must be a string.'],
    ['whole', '5', 'whole must be a whole number.'],
    ['whole', 1.5, 'whole must be a whole number.'],
    ['whole', 2 ** 31, 'whole must be at most 2147483647.'],
    ['small', -32769, 'small must be at least -32768.'],
    ['big', 5, 'big must be a string.'],
    ['big', '9223372036854775808', /fits 64 bits/],
    ['price', '1,5', 'price must look like "12.5".'],
    ['price', '10000', 'price must have at most 4 digits before the point and 2 after it.'],
    ['priceNumber', 0.001, /2 after it/],
    ['flag', 'true', 'flag must be true or false.'],
    ['day', '2025-02-30', /such as 2025-04-03/],
    ['time', '25:00', 'time must look like "09:30:00".'],
    ['instant', '2025-04-03T09:30:00', /with a zone/],
    ['span', { weeks: 1 }, 'span.weeks is not allowed.', '/weeks'],
    ['token', 'abc', 'token must be a UUID.'],
    ['colour', 'blue', 'colour must be "red" or "green".'],
    ['level', '1', 'level must be 1 or 2.'],
    ['colours', ['red', 'blue'], 'colours[1] must be "red" or "green".', '/1'],
    ['words', 'one', 'words must be a list.'],
    ['numbers', [1, null], 'numbers[1] must be a whole number.', '/1'],
    ['bytes', 'AAAA\n!!', 'bytes must be base64 text.'],
    ['point', 'here', 'point must be an object.'],
    ['point', { x: 1 }, 'point does not have the form that its column takes.'],
    ['host', 'nowhere', 'host does not fit its column.'],
  ]
  for (const [name, value, detail, inner = ''] of cases) {
    const response = await api.create('rows', { attributes: { ratio: 1, [name]: value } })
    t.equal(response.statusCode, 422)
    t.match(faultsOf(response), { [`/data/attributes/${name}${inner}`]: detail })
  }
  const infinite = await api.request('POST', '/rows', {
    body: '{"data":{"type":"rows","attributes":{"ratio":1e999}}}',
  })
  t.match(infinite.document.errors, [
    { status: /^4/, source: { pointer: '/data/attributes/ratio' } },
  ])
  assertError(t, await api.create('rows', { attributes: { doubled: 4 } }), {
    status: 403,
    pointer: '/data/attributes/doubled',
  })
  t.strictSame(await column(orm, 'select count(*) from sample'), before)
})

t.test('embedded values round-trip, and are replaced whole', async (t) => {
  const full = { city: 'Oslo', floor: 3, since: VALUES.instant }
  const attributes = { flat: full, nested: full, branches: [full, full] }
  const id = assertCreated(t, await api.create('shops', { attributes }), {
    type: 'shops',
    attributes,
  })

  const rome = { city: 'Rome' }
  const replaced = dataOf(
    await api.update('shops', id, { attributes: { flat: rome, nested: rome, branches: [rome] } }),
  ).attributes
  t.equal(replaced.branches.length, 1)
  for (const address of [replaced.flat, replaced.nested, replaced.branches[0]])
    t.strictSame([address.city, address.floor ?? null, address.since ?? null], ['Rome', null, null])

  const cleared = { flat: null, nested: null, branches: [] }
  assertFetchedOne(t, await api.update('shops', id, { attributes: cleared }), {
    type: 'shops',
    attributes: cleared,
  })

  t.strictSame(
    faultsOf(
      await api.create('shops', {
        attributes: { flat: { floor: '1', lift: true }, branches: [{ city: 'A very long name' }] },
      }),
    ),
    {
      '/data/attributes/flat/city': 'flat.city is required.',
      '/data/attributes/flat/lift': 'flat.lift is not allowed.',
      '/data/attributes/flat/floor': 'flat.floor must be a whole number or null.',
      '/data/attributes/branches/0/city': 'branches[0].city must have at most 10 characters.',
    },
  )
})

t.test('constraints of the table are 422 with a pointer', async (t) => {
  const book = (attributes: object) =>
    api.create('bookings', { attributes: { guest: 'Ann', room: 'A', ...attributes } })
  const { id } = dataOf(await book({ code: 'c', badge: 'b', desk: 'd' }))
  const refusals = [
    [await book({ guest: undefined }), { guest: 'guest is required.' }],
    [await book({ room: undefined }), { room: 'room is required.' }],
    [
      await api.update('bookings', id, { attributes: { seats: null } }),
      { seats: 'seats must not be null.' },
    ],
    [
      await api.update('bookings', id, { attributes: { guest: null } }),
      { guest: 'guest must not be null.' },
    ],
    [await book({ seats: 0 }), { seats: 'seats is not allowed by a rule of the database.' }],
    [
      await book({ first: 2 }),
      Object.fromEntries(
        ['first', 'last'].map((name) => [
          name,
          'This combination of first and last is not allowed by a rule of the database.',
        ]),
      ),
    ],
    [await book({ code: 'c' }), { code: 'code is taken.' }],
    [await book({ desk: 'd' }), { desk: 'desk is taken.' }],
    [
      await book({ code: 'c', badge: 'b', seats: 'two' }),
      { code: 'code is taken.', badge: 'badge is taken.', seats: 'seats must be a whole number.' },
    ],
  ] as const
  for (const [response, details] of refusals) {
    t.equal(response.statusCode, 422)
    t.strictSame(
      faultsOf(response),
      Object.fromEntries(
        Object.entries(details).map(([name, detail]) => [`/data/attributes/${name}`, detail]),
      ),
    )
  }
  t.strictSame(await column(orm, 'select guest from booking'), ['Ann'])
})
