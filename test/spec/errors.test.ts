import { JsonApiError } from 'fastify-jsonapi-softdelete'
import t from 'tap'
import { createNotes, note, resources } from '../http/notes.js'
import { serve } from '../support/api.js'

const { orm } = await createNotes(t)
const { api } = await serve(t, orm, { resources, atomic: true })

const throwing = async (t, errors) =>
  (
    await serve(t, orm, {
      resources,
      hooks: { request: () => Promise.reject(new JsonApiError(errors)) },
    })
  ).api.get('/notes')

/** RFC 6901. */
function resolve(document, pointer: string) {
  return pointer
    .split('/')
    .slice(1)
    .reduce((value, key) => value?.[key.replaceAll('~1', '/').replaceAll('~0', '~')], document)
}

t.test('errors MUST be an array under errors, without data', async (t) => {
  const { document } = await api.get('/notes/999')
  t.strictSame(document, {
    jsonapi: { version: '1.1' },
    errors: [
      {
        status: '404',
        code: 'resource-not-found',
        title: 'Resource not found',
        detail: 'There is no notes resource with the id "999".',
      },
    ],
  })
})

t.test('an error object MAY have every member, and MUST have at least one', async (t) => {
  const full = {
    id: 'a1',
    status: '402',
    code: 'quota',
    title: 'Quota used',
    detail: 'Your plan allows 10 notes.',
    source: { header: 'Authorization' },
    links: { about: 'https://example.com/a1', type: 'https://example.com/quota' },
    meta: { allowed: 10 },
  }
  t.strictSame((await throwing(t, full)).document.errors, [full])
  t.strictSame((await throwing(t, { status: 410 })).document.errors, [
    { status: '410', code: 'gone', title: 'Gone', detail: 'Gone' },
  ])
})

t.test('an error object MUST NOT have other members', async (t) => {
  t.strictSame(
    Object.keys((await throwing(t, { status: 410, secret: 'internal' })).document.errors![0]!),
    ['status', 'code', 'title', 'detail'],
  )
})

t.test('several problems SHOULD get the most general status', async (t) => {
  for (const [statuses, expected] of [
    [[422, 422], 422],
    [[403, 422], 400],
    [[404, 503], 500],
    [[502, 503], 500],
  ] as const) {
    const { statusCode, document } = await throwing(
      t,
      statuses.map((status, index) => ({ status, id: String(index) })),
    )
    t.strictSame(
      [statusCode, document.errors!.map(({ status }) => Number(status))],
      [expected, statuses],
    )
  }
})

t.test('the same error is reported once', async (t) => {
  t.equal((await throwing(t, [{ status: 409 }, { status: 409 }])).document.errors!.length, 1)
})

t.test('a title SHOULD NOT change from one occurrence to the next', async (t) => {
  const [first, second] = (await api.post('/notes', note({ title: 5, stars: 'many' }))).document
    .errors!
  t.equal(first!.title, second!.title)
  t.not(first!.detail, second!.detail)
})

t.test('a pointer MUST point to the value in the request that caused the error', async (t) => {
  const labelled = (data) => ({ data: { ...note().data, relationships: { labels: { data } } } })
  const missing = { type: 'labels', id: '999' }
  const cases = [
    [note({ title: 5 }), 5],
    [note({ title: 'New', 'a/b~c': 'odd' }), 'odd'],
    [note({ title: 'New', unknown: 'stray' }), 'stray'],
    [{ data: { type: 'labels' } }, 'labels'],
    [{ data: { id: '1' } }, { id: '1' }],
    [{ meta: {} }, { meta: {} }],
    [labelled([{ type: 'labels', id: '1' }, missing]), missing],
    [labelled([{ type: 'labels', id: true }]), true],
  ]
  for (const [body, culprit] of cases)
    t.strictSame(
      resolve(
        body,
        (await api.post('/notes', body as object)).document.errors![0]!.source!.pointer!,
      ),
      culprit,
    )
  const operations = [
    { op: 'add', ...note() },
    { op: 'add', ...note({ title: 7 }) },
  ]
  t.equal(
    resolve(
      { 'atomic:operations': operations },
      (await api.atomic(operations)).document.errors![0]!.source!.pointer!,
    ),
    7,
  )
})

t.test('a source names the parameter or the header', async (t) => {
  t.strictSame((await api.get('/notes?sort=unknown')).document.errors![0]!.source, {
    parameter: 'sort',
  })
  t.strictSame(
    (await api.request('GET', '/notes', { headers: { accept: 'text/html' } })).document.errors![0]!
      .source,
    { header: 'Accept' },
  )
})
