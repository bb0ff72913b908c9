import { assertError } from 'fastify-jsonapi-softdelete/testing'
import t from 'tap'
import { createNotes, MEDIA_TYPE, note, resources } from '../http/notes.js'
import { serve } from '../support/api.js'

const ATOMIC = 'https://jsonapi.org/ext/atomic'
const UNKNOWN = 'https://example.com/unknown'

const { orm } = await createNotes(t)
const { api } = await serve(t, orm, { resources, atomic: true })
const withoutAtomic = (await serve(t, orm, { resources })).api

const sending = (type, client = api) =>
  client.request('POST', '/notes', { body: note(), headers: { 'content-type': type } })
const accepting = (accept, client = api) =>
  client.request('GET', '/notes/1', { headers: { accept } })

function assertRefused(t, response, status, remedy = MEDIA_TYPE) {
  const [header, code] =
    status === 415 ? ['Content-Type', 'unsupported-media-type'] : ['Accept', 'not-acceptable']
  assertError(t, response, { status, code })
  t.match(response.document.errors?.[0], {
    source: { header },
    detail: `Send ${header}: ${remedy}`,
  })
}

t.test(
  'every payload MUST have the JSON:API media type, with no other parameters than ext and profile',
  async (t) => {
    const responses = [
      await api.get('/notes'),
      await api.post('/notes', note()),
      await api.get('/notes/999'),
      await api.get('/unknown'),
      await sending('text/plain'),
      await accepting('text/html'),
    ]
    t.strictSame(
      responses.map(({ statusCode, headers }) => [statusCode, headers['content-type']]),
      [200, 201, 404, 404, 415, 406].map((status) => [status, MEDIA_TYPE]),
    )
    t.strictSame(
      responses.map(({ headers }) => headers.vary),
      responses.map(() => 'Accept'),
      'and SHOULD vary on Accept',
    )
  },
)

t.test('an extension that was applied MUST be named in Content-Type', async (t) => {
  t.equal(
    (await api.atomic([{ op: 'add', ...note() }])).headers['content-type'],
    `${MEDIA_TYPE}; ext="${ATOMIC}"`,
  )
  const body = { 'atomic:operations': [{ op: 'add', ...note() }] }
  assertRefused(t, await api.post('/operations', body), 415, `${MEDIA_TYPE}; ext="${ATOMIC}"`)
})

t.test('a profile that was applied MUST be named in Content-Type', async (t) => {
  t.match(
    (await api.get('/labels')).headers['content-type'],
    /^application\/vnd\.api\+json; profile="https?:\/\/jsonapi\.org\/profiles\/ethanresnick\/cursor-pagination\/?"$/,
  )
})

t.test('a Content-Type with another parameter MUST get 415', async (t) => {
  for (const parameter of [
    'charset=utf-8',
    'version=1',
    'q=1',
    `profile="${UNKNOWN}"; charset="UTF-8"`,
  ])
    assertRefused(t, await sending(`${MEDIA_TYPE}; ${parameter}`), 415)
  assertRefused(
    t,
    await api.request('GET', '/notes', {
      headers: { 'content-type': `${MEDIA_TYPE};charset=utf-8` },
    }),
    415,
  )
})

t.test('a Content-Type with an unsupported extension MUST get 415', async (t) => {
  for (const ext of [UNKNOWN, `${ATOMIC} ${UNKNOWN}`])
    assertRefused(t, await sending(`${MEDIA_TYPE}; ext="${ext}"`), 415)
  assertRefused(t, await sending(`${MEDIA_TYPE}; ext="${ATOMIC}"`, withoutAtomic), 415)
})

t.test('a body of another type, or of none, gets 415', async (t) => {
  for (const type of [
    'application/json',
    'application/json; charset=utf-8',
    'application/x-www-form-urlencoded',
    `${MEDIA_TYPE}x`,
    'nonsense',
    undefined,
  ]) {
    assertRefused(t, await sending(type), 415)
  }
})

t.test('a Content-Type may be spelled in any way that HTTP allows', async (t) => {
  for (const type of [
    'Application/VND.API+JSON',
    `${MEDIA_TYPE};`,
    `${MEDIA_TYPE} ; EXT="${ATOMIC}"`,
    `${MEDIA_TYPE};ext=""`,
  ])
    t.equal((await sending(type)).statusCode, 201, type)
})

t.test('without a body, another Content-Type does not matter', async (t) => {
  for (const type of [MEDIA_TYPE, 'application/json', 'text/plain']) {
    t.equal(
      (await api.request('GET', '/notes', { headers: { 'content-type': type } })).statusCode,
      200,
    )
    assertError(
      t,
      await api.request('DELETE', '/notes/999', { headers: { 'content-type': type } }),
      { status: 404 },
    )
  }
})

t.test('instances in Accept that have another parameter MUST be ignored', async (t) => {
  for (const accept of [
    `${MEDIA_TYPE}; charset=utf-8, ${MEDIA_TYPE}`,
    `${MEDIA_TYPE}; ext="${UNKNOWN}", ${MEDIA_TYPE}; q=0.1`,
  ])
    t.equal((await accepting(accept)).statusCode, 200)
})

t.test('an Accept whose instances all have another parameter MUST get 406', async (t) => {
  for (const accept of [
    `${MEDIA_TYPE}; charset=utf-8`,
    `${MEDIA_TYPE}; a=1, ${MEDIA_TYPE}; b=2`,
    `${MEDIA_TYPE}; a=1, */*`,
  ])
    assertRefused(t, await accepting(accept), 406)
})

t.test('an Accept whose instances all have an unsupported extension MUST get 406', async (t) => {
  assertRefused(
    t,
    await accepting(`${MEDIA_TYPE}; ext="${UNKNOWN}", ${MEDIA_TYPE}; ext="${ATOMIC} ${UNKNOWN}"`),
    406,
  )
  assertRefused(t, await accepting(`${MEDIA_TYPE}; ext="${ATOMIC}"`, withoutAtomic), 406)
})

t.test('an unknown profile MUST be ignored', async (t) => {
  const type = `${MEDIA_TYPE}; profile="${UNKNOWN}?a=1;b=2,3 ${UNKNOWN}"`
  t.match(await accepting(type), { statusCode: 200, headers: { 'content-type': /json$/ } })
  t.match(await sending(type), { statusCode: 201, headers: { 'content-type': /json$/ } })
})

t.test('Accept follows HTTP otherwise', async (t) => {
  for (const accept of [
    undefined,
    '',
    '*/*',
    'application/*',
    'application/json',
    'text/html, */*;q=0.8',
    `application/json, ${MEDIA_TYPE}`,
  ])
    t.equal((await accepting(accept)).statusCode, 200, accept)
  for (const accept of ['text/html', 'application/json;q=0', `${MEDIA_TYPE};q=0, */*`, '*/*;q=0'])
    assertRefused(t, await accepting(accept), 406)
})
