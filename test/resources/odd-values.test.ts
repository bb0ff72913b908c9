// Whatever PostgreSQL can store can be read, sent back and replaced, and survives an edit of another field.
import { EntitySchema, types, Utils } from '@mikro-orm/core'
import { defineAuditEntity, defineResource, softDeletable } from 'fastify-jsonapi-softdelete'
import t from 'tap'
import { serve } from '../support/api.js'
import { createOrm } from '../support/database.js'
import { column, KEY, query, WRITABLE } from './support.js'

const IS_7 = !Utils.getORMVersion().startsWith('6.')
const LABELS = { enum: true, items: ['a', 'b'] }

/** For each property, its options and then pairs of a stored value and the JSON that shows it. */
const CASES: Record<string, [object, ...[string, string][]]> = {
  instant: [
    { type: 'datetime' },
    ['infinity', '"infinity"'],
    ['-infinity', '"-infinity"'],
    ['0044-03-15 10:00+00 BC', '"-000043-03-15T10:00:00.000Z"'],
    ['0099-01-01 00:00+00', '"0099-01-01T00:00:00.000Z"'],
    ['294276-01-01 00:00+00', '"294276-01-01 00:00:00+00"'],
  ],
  zoneless: [
    { type: 'datetime', columnType: 'timestamp' },
    ['infinity', '"infinity"'],
    ['0044-03-15 10:00 BC', '"-000043-03-15T10:00:00.000Z"'],
  ],
  day: [{ type: 'date' }, ['infinity', '"infinity"'], ['0044-03-15 BC', '"0044-03-15 BC"']],
  double: [{ type: 'double' }, ['NaN', '"NaN"'], ['Infinity', '"Infinity"']],
  real: [{ type: 'float' }, ['-Infinity', '"-Infinity"']],
  amount: [{ type: new types.decimal('number'), columnType: 'numeric' }, ['NaN', '"NaN"']],
  counts: [
    { type: new types.array(Number), columnType: 'int[]' },
    ['{1,NULL}', '[1,null]'],
    ['{{1,2},{3,4}}', '[[1,2],[3,4]]'],
  ],
  label: [{ ...LABELS, type: 'string' }, ['z', '"z"']],
  labels: [
    { ...LABELS, type: 'string[]', array: true },
    ['{a,z}', '["a","z"]'],
    ['{a,NULL}', '["a",null]'],
  ],
  data: [
    { type: 'json' },
    ['{"ref": 812345678901234567}', '{"ref":812345678901234567}'],
    ['[0.12345678901234567890123]', '[0.12345678901234567890123]'],
    ['1e400', `1${'0'.repeat(400)}`],
    ['"812345678901234567"', '"812345678901234567"'],
  ],
}

const Span = new EntitySchema<any>({
  name: 'Span',
  embeddable: true,
  properties: {
    until: { type: 'datetime', nullable: true },
    share: { type: 'double' },
    extra: { type: 'json', nullable: true },
  },
})
const Term = new EntitySchema<any>({
  name: 'Term',
  embeddable: true,
  properties: {
    label: { type: 'string' },
    rawData: { type: 'json', serializedName: 'facts' },
    secret: { type: 'json', nullable: true, hidden: true },
  },
})
const Lease = new EntitySchema<any>({
  name: 'Lease',
  properties: {
    id: KEY,
    note: { type: 'string', nullable: true },
    span: { kind: 'embedded', entity: () => Span },
    renewal: { kind: 'embedded', entity: () => Span, object: true, nullable: true },
    terms: { kind: 'embedded', entity: () => Term, array: true, nullable: true },
    sample: { kind: 'm:1', entity: () => Sample, eager: true },
  },
} as any)
const Sample: EntitySchema<any> = new EntitySchema<any>({
  name: 'Sample',
  properties: {
    id: KEY,
    note: { type: 'string', nullable: true },
    unloaded: { type: 'string', nullable: true, hydrate: false },
    ...(IS_7 && {
      rates: { type: types.double, array: true, nullable: true },
      times: { type: types.datetime, array: true, nullable: true },
    }),
    ...Object.fromEntries(
      Object.entries(CASES).map(([name, [options]]) => [name, { ...options, nullable: true }]),
    ),
  },
} as any)
softDeletable(Sample)
const Audit = defineAuditEntity({ changes: true })
const orm = await createOrm(t, [Sample, Lease, Span, Term, Audit], {
  forceUtcTimezone: true,
  ...(!IS_7 && { validate: true }),
})
await query(
  orm,
  `alter table sample drop constraint if exists sample_label_check, drop constraint if exists sample_labels_check`,
)

const policy = { read: true, update: true }
const names = ['note', ...Object.keys(CASES), ...(IS_7 ? ['rates', 'times'] : [])]
const attributes = Object.fromEntries(names.map((name) => [name, WRITABLE]))
const samples = (type: string, options: object) =>
  defineResource({ type, entity: Sample, attributes, policy, ...options } as any)
const { app } = await serve(t, orm, {
  audit: Audit,
  resources: [
    samples('rows', { hydrate: false }),
    samples('entities', { hydrate: true, history: true }),
    samples('noted', {
      attributes: {
        note: {
          writable: true,
          set: (sample: any, note: string) => (sample.data = { ...sample.data, note }),
        },
      },
    }),
    samples('handled', { handlers: { update: (_: unknown, next: () => unknown) => next() } }),
    defineResource({
      type: 'leases',
      entity: Lease,
      attributes: { note: WRITABLE, span: WRITABLE, renewal: WRITABLE, terms: WRITABLE },
      history: true,
      policy,
    } as any),
  ],
})

/** The JSON goes as text, since a test client would round its numbers. */
function patch(type: string, id: number, members: string) {
  return app.inject({
    method: 'PATCH',
    url: `/api/${type}/${id}`,
    headers: { 'content-type': 'application/vnd.api+json' },
    payload: `{"data":{"type":"${type}","id":"${id}","attributes":{${members}}}}`,
  })
}

async function insert(name: string, value: string): Promise<number> {
  return (await column(orm, `insert into sample ("${name}") values (?) returning id`, [value]))[0]
}

const stored = async (name: string, id: number) =>
  (await column(orm, `select "${name}"::text from sample where id = ${id}`))[0]

for (const type of ['rows', 'entities'])
  t.test(`odd values, read as ${type}`, async (t) => {
    for (const [name, [, ...values]] of Object.entries(CASES))
      for (const [value, json] of values) {
        const id = await insert(name, value)
        const before = await stored(name, id)
        const { body } = await app.inject(`/api/${type}/${id}?fields[${type}]=${name}`)
        t.strictSame(
          {
            shown: /"attributes":(\{.*?\}),"links"/.exec(body)?.[1] ?? body,
            edited: (await patch(type, id, '"note":"a"')).statusCode,
            savedWhole: (await patch(type, id, `"note":"b","${name}":${json}`)).statusCode,
            kept: await stored(name, id),
            emptied: (await patch(type, id, `"${name}":null`)).statusCode,
            left: await stored(name, id),
          },
          {
            shown: `{"${name}":${json}}`,
            edited: 200,
            savedWhole: 200,
            kept: before,
            emptied: 200,
            left: null,
          },
          `${name}: ${value}`,
        )
      }
  })

t.test(
  'odd values in an embeddable, and in a row that an eager relation brings along',
  async (t) => {
    const sample = await insert('instant', 'infinity')
    await query(
      orm,
      `insert into lease (id, span_until, span_share, sample_id) values (1, 'infinity', 'NaN', ${sample})`,
    )
    const response = await patch('leases', 1, '"note":"a"')
    t.strictSame(response.json().data?.attributes, {
      note: 'a',
      span: { until: 'infinity', share: 'NaN', extra: null },
      renewal: null,
      terms: null,
    })
    t.strictSame(await column(orm, 'select span_until::text from lease'), ['infinity'])
  },
)

const LONG = ['812345678901234567', '812345678901234568', '0.12345678901234567890123'] as const

t.test('an embedded value shows its long numbers, and an edit keeps them', async (t) => {
  const sample = await insert('note', 'a')
  await query(
    orm,
    `insert into lease (id, span_share, span_extra, renewal, sample_id)
     values (2, 1, '[${LONG}]', '{"share": 1, "extra": [${LONG}]}', ${sample})`,
  )
  const swapped = [LONG[1], LONG[0], LONG[2]]
  for (const [name, path] of [
    ['span', 'span_extra'],
    ['renewal', "renewal -> 'extra'"],
  ]) {
    const edit = (extra: readonly unknown[]) =>
      patch('leases', 2, `"${name}":{"share":2,"extra":[${extra}]}`)
    const kept = () => column(orm, `select (${path})::text from lease where id = 2`)
    t.match((await edit(LONG.map(Number))).body, `"share":2,"extra":[${LONG}]`)
    t.strictSame(await kept(), [`[${LONG.join(', ')}]`], 'sent as JavaScript rounds them')
    await edit(swapped)
    t.strictSame(await kept(), [`[${swapped.join(', ')}]`], 'swapped')
    const [error] = (await edit(['812345678901234569'])).json().errors
    t.strictSame([error.status, error.source.pointer], ['422', `/data/attributes/${name}/extra/0`])
  }
  const log = await column(
    orm,
    `select changes::text from audit_events where subject_type = 'leases'`,
  )
  t.notMatch(log.join(), '812345678901234600', 'the history has no rounded number')
})

t.test('long numbers move with the items of an embedded list, hidden ones too', async (t) => {
  const item = (label: string, number: string) =>
    `{"label": "${label}", "secret": [${number}], "raw_data": [${number}]}`
  await query(
    orm,
    `insert into lease (id, span_share, terms, sample_id)
     values (3, 1, '[${item('a', LONG[0])}, ${item('b', LONG[2])}]', ${await insert('note', 'a')})`,
  )
  const terms = `"terms":[{"label":"b","facts":[${LONG[2]}]},{"label":"a","facts":[${LONG[0]}]}]`
  t.match((await patch('leases', 3, terms)).body, terms)
  t.strictSame(await column(orm, 'select terms::text from lease where id = 3'), [
    `[${item('b', LONG[2])}, ${item('a', LONG[0])}]`,
  ])
})

t.test('an edit inside a JSON value keeps the digits of its numbers', async (t) => {
  const id = await insert('data', '{"ref": 812345678901234567, "note": "a"}')
  for (const [type, ref, note] of [
    ['rows', '812345678901234567', 'sent whole'],
    ['rows', '812345678901234600', 'sent as JavaScript rounds it'],
    ['entities', '812345678901234600', 'with a history'],
  ] as const) {
    const { body } = await patch(type, id, `"data":{"ref":${ref},"note":"${note}"}`)
    t.match(body, `"data":{"ref":812345678901234567,"note":"${note}"}`)
    t.equal(await stored('data', id), `{"ref": 812345678901234567, "note": "${note}"}`)
  }
  await patch('noted', id, '"note":"by a setter"')
  t.equal(await stored('data', id), '{"ref": 812345678901234567, "note": "by a setter"}')
  for (const [type, ref] of [
    ['rows', '812345678901234568'],
    ['handled', '812345678901234567'],
  ] as const) {
    const [error] = (await patch(type, id, `"data":{"ref":${ref}}`)).json().errors
    t.strictSame([error.status, error.source], ['422', { pointer: '/data/attributes/data/ref' }])
  }
})

t.test('numbers that round alike are told apart, or the edit is refused', async (t) => {
  const id = await insert('data', '[812345678901234567, 812345678901234568]')
  t.equal((await patch('rows', id, '"data":[812345678901234600]')).statusCode, 422)
  await patch('rows', id, '"data":[812345678901234568,812345678901234567]')
  t.equal(await stored('data', id), '[812345678901234568, 812345678901234567]')
  await patch('rows', id, '"data":[812345678901234567]')
  t.equal(await stored('data', id), '[812345678901234567]')
})

t.test('an array of doubles takes what it shows', { skip: !IS_7 }, async (t) => {
  const id = await insert('rates', '{0.5}')
  const { rates } = (await app.inject(`/api/rows/${id}`)).json().data.attributes
  t.equal((await patch('rows', id, `"rates":${JSON.stringify([...rates, 2])}`)).statusCode, 200)
  t.equal(await stored('rates', id), '{0.5,2}')
  t.equal((await patch('rows', id, '"rates":["half"]')).statusCode, 422)
})

t.test('an array of times takes what it shows', { skip: !IS_7 }, async (t) => {
  const [first, second] = ['2020-01-02T03:04:05.678Z', '2021-01-01T00:00:00.001Z']
  for (const type of ['rows', 'entities']) {
    const id = await insert('times', `{${first}}`)
    const shown = (await app.inject(`/api/${type}/${id}`)).json().data.attributes
    t.strictSame(shown.times, [first], type)
    const edited = await patch(type, id, `"times":["${first}","${second}"]`)
    t.strictSame(edited.json().data?.attributes.times, [first, second], type)
  }
})

t.test('an edit leaves the column of a property that is not hydrated alone', async (t) => {
  const id = await insert('unloaded', 'kept')
  t.equal((await patch('rows', id, '"note":"a"')).statusCode, 200)
  t.equal(await stored('unloaded', id), 'kept')
})
