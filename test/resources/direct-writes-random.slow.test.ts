// A write that goes without a flush must store and answer what a flush does, for any entity and values.
import { BigIntType, EntitySchema, Type } from '@mikro-orm/core'
import fc from 'fast-check'
import { defineResource, softDeletable } from 'fastify-jsonapi-softdelete'
import t from 'tap'
import { serve } from '../support/api.js'
import { createOrm, runSql } from '../support/database.js'

const SEED = Number(process.env.DIRECT_WRITE_SEED ?? 1)
const ENTITIES = 8
const WRITES = Number(process.env.DIRECT_WRITE_CASES ?? 160)

class Reversed extends Type<string, string> {
  override convertToDatabaseValue = (value: string) => value && [...value].reverse().join('')
  override convertToJSValue = this.convertToDatabaseValue
  override getColumnType = () => 'text'
}

const text = fc.oneof(
  fc.string({ unit: 'grapheme' }),
  fc.constantFrom(`it's ? \\? $1`, ' ', 'null'),
)
const number = fc.oneof(fc.integer(), fc.double({ noNaN: true, min: -1e9, max: 1e9 }))
const instant = fc
  .date({ min: new Date('1900-01-01Z'), max: new Date('2200-01-01Z'), noInvalidDate: true })
  .map((date) => date.toISOString())

/** A property, and the values that a client sends for it. Some of those are refused. */
const KINDS: Record<string, [property: () => object, values: fc.Arbitrary<unknown>]> = {
  text: [() => ({ type: 'text' }), text],
  short: [() => ({ type: 'string', length: 8 }), text],
  unique: [() => ({ type: 'string', unique: true }), fc.constantFrom('a', 'b', 'c', 'd')],
  whole: [() => ({ type: 'integer' }), fc.integer()],
  big: [
    () => ({ type: new BigIntType('bigint') }),
    fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n).map(String),
  ],
  real: [() => ({ type: 'float' }), number],
  double: [() => ({ type: 'double' }), number],
  price: [
    () => ({ type: 'decimal', precision: 14, scale: 2 }),
    number.map((each) => each.toFixed(2)),
  ],
  flag: [() => ({ type: 'boolean' }), fc.boolean()],
  instant: [() => ({ type: 'datetime' }), instant],
  wallTime: [() => ({ type: 'datetime', columnType: 'timestamp(3)' }), instant],
  day: [() => ({ type: 'date' }), instant.map((each) => each.slice(0, 10))],
  token: [() => ({ type: 'uuid' }), fc.uuid()],
  notes: [
    () => ({ type: 'json' }),
    fc.oneof(text, fc.array(number), fc.record({ a: text, b: number })),
  ],
  words: [() => ({ type: 'string[]' }), fc.array(text)],
  grade: [
    () => ({ type: 'string', enum: true, items: ['low', 'high'] }),
    fc.constantFrom('low', 'high', 'other'),
  ],
  code: [() => ({ type: new Reversed() }), fc.stringMatching(/^[a-z' ]*$/)],
  preset: [() => ({ type: 'string', default: 'plain' }), text],
  renamed: [() => ({ type: 'text', fieldName: 'Odd Name' }), text],
  lazy: [() => ({ type: 'text', lazy: true }), text],
}

/** Properties that no client writes. */
const COMPUTED: Record<string, () => object> = {
  made: () => ({ type: 'integer', onCreate: () => 7 }),
  edits: () => ({ type: 'integer', default: 0, onUpdate: (entity) => entity.edits + 1 }),
  half: () => ({ type: 'integer', default: 0, onUpdate: (entity) => entity.half + 1.5 }),
  revision: () => ({ type: 'integer', version: true }),
}

const shapes = fc.sample(
  fc.record({
    kinds: fc.subarray(Object.keys(KINDS), { minLength: 3, maxLength: 7 }),
    computed: fc.subarray(Object.keys(COMPUTED), { maxLength: 2 }),
    cascades: fc.boolean(),
  }),
  { seed: SEED, numRuns: ENTITIES },
)

async function open(test: typeof t, settings: object) {
  const id = () => ({ type: 'integer', primary: true })
  const cascade = shapes.flatMap(({ cascades }, index) => (cascades ? [`items${index}`] : []))
  const children = cascade.map((name) => [
    name,
    { kind: '1:m', entity: () => entities[Number(name.slice('items'.length))], mappedBy: 'crate' },
  ])
  const Crate: EntitySchema = new EntitySchema<any>({
    name: 'Crate',
    properties: { id: id(), ...Object.fromEntries(children) },
  })
  const entities = shapes.map(({ kinds, computed }, index) => {
    const properties: Record<string, any> = {
      id: id(),
      crate: { kind: 'm:1', entity: () => Crate, nullable: true },
    }
    for (const kind of kinds) properties[kind] = { nullable: true, ...KINDS[kind]![0]() }
    for (const name of computed) properties[name] = COMPUTED[name]!()
    const entity = new EntitySchema<any>({
      name: `Item${index}`,
      tableName: `item${index}`,
      properties,
    })
    if (shapes[index]!.cascades) softDeletable(entity, { parents: ['crate'] })
    return entity
  })
  softDeletable(Crate)
  const orm = await createOrm(test, [Crate, ...entities], settings)
  const run = (sql: string) => runSql(orm.config.get('clientUrl') as string, sql)
  await run('insert into crate (id, deleted_at) values (1, null), (2, null), (3, now())')
  const resources = shapes.map(({ kinds, computed }, index) =>
    defineResource<any, any, any>({
      type: `items${index}`,
      entity: entities[index]!,
      attributes: Object.fromEntries([
        ...kinds.map((kind) => [kind, { writable: true }]),
        ...computed.map((name) => [name, {}]),
      ]),
      relationships: { crate: { type: 'crates', writable: true } },
      policy: { read: true, create: true, update: true },
    }),
  )
  const crates = defineResource<any, any, any>({
    type: 'crates',
    entity: Crate,
    softDelete: { cascade },
    policy: { read: true },
  })
  const { api } = await serve(test, orm, { resources: [crates, ...resources] })
  const driver = orm.em.getDriver()
  const flushed = {
    POST: test.capture(driver, 'nativeInsertMany', driver.nativeInsertMany),
    PATCH: test.capture(driver, 'nativeUpdate', driver.nativeUpdate),
  }
  return { api, run, flushed }
}

/** An update goes to one of the first two rows, which may not exist yet. */
const write = fc.nat(ENTITIES - 1).chain((index) =>
  fc.record({
    type: fc.constant(`items${index}`),
    id: fc.constantFrom(undefined, '1', '2'),
    attributes: fc.record(
      Object.fromEntries(shapes[index]!.kinds.map((kind) => [kind, fc.option(KINDS[kind]![1])])),
      { requiredKeys: [] },
    ),
    crate: fc.constantFrom(undefined, undefined, undefined, null, '1', '2', '3'),
  }),
)

for (const settings of [{}, { forceUtcTimezone: true, forceUndefined: true }])
  t.test(`random writes with ${JSON.stringify(settings)}`, async (t) => {
    const direct = await open(t, settings)
    const flushing = await open(t, { ...settings, subscribers: [{ onFlush: () => undefined }] })
    const withoutFlush = { POST: 0, PATCH: 0 }
    const differences: unknown[] = []
    for (const { crate, ...data } of fc.sample(write, { seed: SEED, numRuns: WRITES })) {
      const relationships =
        crate === undefined ? {} : { crate: { data: crate && { type: 'crates', id: crate } } }
      const [method, path] = data.id
        ? (['PATCH', `/${data.type}/${data.id}`] as const)
        : (['POST', `/${data.type}`] as const)
      const body = { data: { ...data, relationships } }
      const [ours, theirs] = await Promise.all(
        [direct, flushing].map(({ api }) => api.request(method, path, { body })),
      )
      if (
        ours!.statusCode >= 500 ||
        ours!.statusCode !== theirs!.statusCode ||
        ours!.body !== theirs!.body
      )
        differences.push({ body, ours: ours!.body, theirs: theirs!.body })
      const [ourFlushes, theirFlushes] = [
        direct.flushed[method]().length,
        flushing.flushed[method]().length,
      ]
      if (ourFlushes < theirFlushes) withoutFlush[method]++
    }
    t.strictSame(differences, [], 'the answers are the same')
    const rows = `${shapes.map((_, index) => `select item${index}::text as row from item${index}`).join(' union all ')} order by 1`
    t.strictSame(await direct.run(rows), await flushing.run(rows), 'the stored rows are the same')
    t.ok(
      withoutFlush.POST >= 10 && withoutFlush.PATCH >= 10,
      `both kinds went without a flush: ${JSON.stringify(withoutFlush)}`,
    )
  })
