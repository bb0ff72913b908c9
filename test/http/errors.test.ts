import { readFile } from 'node:fs/promises'
import { Type } from '@sinclair/typebox'
import { Value } from '@sinclair/typebox/value'
import { JsonApiError, validationError } from 'fastify-jsonapi-softdelete'
import { assertError } from 'fastify-jsonapi-softdelete/testing'
import t from 'tap'
import { ERROR_CODES } from '../../lib/protocol/error-codes.js'
import { DEFAULT_LIMITS } from '../../lib/protocol/limits.js'
import { serve } from '../support/api.js'
import { createNotes, defineNotes, labels, Note, note } from './notes.js'

const { orm } = await createNotes(t)

const INTERNAL = [
  {
    status: '500',
    code: 'internal-error',
    title: 'Internal server error',
    detail: 'The server could not complete the request.',
  },
]

/** Creates a note whose hook fails. */
async function failing(t, afterCreate, errors = {}, headers = {}) {
  const { api, logs } = await serve(t, orm, {
    resources: [defineNotes({ hooks: { afterCreate } }), labels],
    errors,
  })
  const response = await api.request('POST', '/notes', { body: note(), headers })
  return { ...response, logged: logs.filter(({ level }) => level >= 40) }
}

const throwing = (t, thrown, errors?, headers?) =>
  failing(t, () => Promise.reject(thrown), errors, headers)

t.test('a 500 is logged, reveals nothing, and changes nothing', async (t) => {
  const faults = {
    'an error': () => Promise.reject(new Error('secret')),
    'a string': () => Promise.reject('secret'),
    'an error with the status 500': () =>
      Promise.reject(Object.assign(new Error('secret'), { statusCode: 500 })),
    'an error with the status 200': () =>
      Promise.reject(Object.assign(new Error('secret'), { statusCode: 200 })),
    'a database error': ({ em }) => em.execute('select from secret'),
    'a missing file': () => readFile(new URL('./secret', import.meta.url)),
    "another service's refusal": () =>
      Promise.reject(Object.assign(new Error('secret'), { code: 'ECONNREFUSED' })),
  }
  for (const [name, fault] of Object.entries(faults)) {
    const { statusCode, document, logged } = await failing(t, fault)
    t.strictSame(
      [statusCode, document.errors, logged.map(({ level }) => level)],
      [500, INTERNAL, [50]],
      name,
    )
    t.match(JSON.stringify(logged), /secret/)
  }
  for (const nothing of [undefined, null, new JsonApiError([])])
    t.strictSame((await throwing(t, nothing)).document.errors, INTERNAL)
  t.equal(await orm.em.fork().count(Note), 1)
})

t.test('a 4xx is not logged as a fault, and keeps its headers', async (t) => {
  const response = await throwing(
    t,
    new JsonApiError(
      { status: 429, meta: { used: 10n, until: new Date(0) } },
      { headers: { 'retry-after': '60' } },
    ),
  )
  t.match(response, {
    statusCode: 429,
    headers: { 'retry-after': '60' },
    document: { errors: [{ meta: { used: '10', until: '1970-01-01T00:00:00.000Z' } }] },
  })
  t.strictSame(response.logged, [])
})

t.test('an error with a status keeps it, and only a 4xx its message', async (t) => {
  const withStatus = (statusCode) => Object.assign(new Error('The reason'), { statusCode })
  t.strictSame((await throwing(t, withStatus(409))).document.errors, [
    { status: '409', code: 'conflict', title: 'Conflict', detail: 'The reason' },
  ])
  t.strictSame((await throwing(t, withStatus(502))).document.errors, [
    { status: '502', code: 'bad-gateway', title: 'Bad Gateway', detail: 'Bad Gateway' },
  ])
})

t.test('a header that cannot be sent is a 500 like any other', async (t) => {
  const response = await throwing(
    t,
    new JsonApiError({ status: 400 }, { headers: { 'x-reason': 'two\nlines' } }),
  )
  t.strictSame([response.statusCode, response.document.errors], [500, INTERNAL])
})

t.test('stack traces appear only by option, and only on a 5xx', async (t) => {
  t.match(
    (await throwing(t, new Error('Shown'), { exposeStack: true })).document.errors![0]!.meta,
    { stack: ['Error: Shown', /errors\.test\.ts/] },
  )
  t.equal(
    (await throwing(t, new JsonApiError({ status: 400 }), { exposeStack: true })).document
      .errors![0]!.meta,
    undefined,
  )
})

t.test("mappers turn the host's exceptions into errors; the first to answer wins", async (t) => {
  const to = (status) => (error) =>
    error instanceof RangeError ? new JsonApiError({ status, detail: error.message }) : undefined
  const mappers = [() => undefined, to(402), to(403)]
  t.match(await throwing(t, new RangeError('Over quota'), { mappers }), {
    statusCode: 402,
    document: { errors: [{ detail: 'Over quota' }] },
  })
  t.strictSame((await throwing(t, new TypeError('Other'), { mappers })).document.errors, INTERNAL)
  assertError(
    t,
    await throwing(t, new JsonApiError({ status: 410 }), {
      mappers: [() => new JsonApiError({ status: 402 })],
    }),
    { status: 410 },
  )
})

t.test('translate rewrites each error for its request', async (t) => {
  const translate = (error, { headers }) => ({
    ...error,
    title: `${headers['accept-language']}: ${error.code}`,
  })
  const titles = async (thrown) =>
    (await throwing(t, thrown, { translate }, { 'accept-language': 'de' })).document.errors!.map(
      ({ title }) => title,
    )
  t.strictSame(await titles(new JsonApiError([{ status: 409 }, { status: 410 }])), [
    'de: conflict',
    'de: gone',
  ])
  t.strictSame(await titles(new Error('secret')), ['de: internal-error'])
})

t.test('a translator that changes its argument affects no other request', async (t) => {
  await throwing(t, new Error('secret'), {
    translate: (error) => Object.assign(error, { title: 'Serverfehler' }),
  })
  t.strictSame((await throwing(t, new Error('secret'))).document.errors, INTERNAL)
})

t.test('a mapper or translator that fails gives a 500, and both faults are logged', async (t) => {
  const broken = () => {
    throw new Error('Broken')
  }
  for (const errors of [{ mappers: [broken] }, { translate: broken }]) {
    const { document, logged } = await throwing(t, new Error('Original'), errors)
    t.strictSame(
      [document.errors, logged.map(({ err }) => err.message)],
      [INTERNAL, ['Broken', 'Original']],
    )
  }
})

t.test('validationError turns the failures of Ajv, TypeBox and Zod into pointers', async (t) => {
  const described = async (...args: Parameters<typeof validationError>) =>
    (await throwing(t, validationError(...args))).document.errors!.map(
      ({ status, code, source, detail }) => `${status} ${code} ${source!.pointer} ${detail}`,
    )
  const ajv = [
    { instancePath: '/size', message: 'must be integer' },
    {
      instancePath: '/address',
      message: "must have required property 'city'",
      params: { missingProperty: 'city' },
    },
  ]
  t.strictSame(await described(ajv), [
    '422 invalid-value /data/attributes/size size must be integer.',
    "422 value-required /data/attributes/address/city address must have required property 'city'.",
  ])
  t.strictSame(
    await described(Value.Errors(Type.Object({ size: Type.Integer() }), { size: 'big' }), '/meta'),
    ['422 invalid-value /meta/size Expected integer'],
  )
  t.strictSame(await described([{ path: ['a/b', 0], message: 'Too short' }]), [
    '422 invalid-value /data/attributes/a~1b/0 Too short',
  ])
})

async function tableIn(page: string, row: RegExp) {
  const text = await readFile(new URL(`../../docs/${page}.md`, import.meta.url), 'utf8')
  return Object.fromEntries(
    [...text.matchAll(row)].map(([, name, number]) => [name, Number(number!.replaceAll(',', ''))]),
  )
}

t.test('the docs list every code with its status', async (t) => {
  t.strictSame(
    await tableIn('errors', /^\| `([a-z-]+)` \| (\d{3}) \|/gm),
    Object.fromEntries(Object.entries(ERROR_CODES).map(([code, [status]]) => [code, status])),
  )
})

t.test('the docs list every limit with its default', async (t) => {
  t.strictSame(await tableIn('deployment', /^\| `(\w+)` \| ([\d,]+) \|/gm), DEFAULT_LIMITS)
})
