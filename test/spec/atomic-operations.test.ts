import { assertError, assertFetchedOne } from 'fastify-jsonapi-softdelete/testing'
import t from 'tap'
import { dataOf, identifiers } from '../resources/support.js'
import { serveArticles } from './writing-model.js'

const { api, test, assertUntouched } = await serveArticles(t)

const MEDIA_TYPE = 'application/vnd.api+json; ext="https://jsonapi.org/ext/atomic"'
const send = (body: object, method: 'POST' | 'PATCH' | 'PUT' | 'DELETE' = 'POST') =>
  api.request(method, '/operations', { body, headers: { 'content-type': MEDIA_TYPE } })
const resultsOf = async (operations: object[]): Promise<any[]> =>
  (await api.atomic(operations)).document['atomic:results'] ?? []

const first = { type: 'articles', id: '1' }
const bob = { type: 'people', id: '2' }
const addPerson = { op: 'add', data: { type: 'people', lid: 'cy', attributes: { name: 'Cy' } } }
const rename = (title: string) => ({ op: 'update', data: { ...first, attributes: { title } } })

test('the document MUST have one or more operations, and MUST NOT have data, included, errors or results', async (t) => {
  for (const operations of [undefined, [], {}])
    assertError(t, await send({ 'atomic:operations': operations }), { status: 400 })
  for (const member of ['data', 'included', 'errors', 'atomic:results']) {
    assertError(t, await send({ 'atomic:operations': [addPerson], [member]: [] }), {
      status: 400,
      pointer: `/${member}`,
    })
  }
  await assertUntouched(t)
})

test('requests MUST be issued with POST, and name the extension', async (t) => {
  const body = { 'atomic:operations': [addPerson] }
  for (const method of ['PATCH', 'PUT', 'DELETE'] as const)
    t.hasStrict(await send(body, method), { statusCode: 405, headers: { allow: 'POST' } })
  assertError(t, await api.post('/operations', body), { status: 415 })
  await assertUntouched(t)
})

test('a malformed or incomplete operation MUST be 400, with a pointer to it', async (t) => {
  const cases: [unknown, string][] = [
    ['add', ''],
    [{ data: first }, ''],
    [{ op: 'replace', data: first }, '/op'],
    [{ op: 'add' }, ''],
    [{ op: 'add', data: {} }, '/data'],
    [{ op: 'add', ref: first, data: { type: 'articles' } }, '/ref'],
    [{ op: 'update', data: { type: 'articles' } }, '/data'],
    [{ op: 'update', ref: first }, ''],
    [{ op: 'update', ref: first, href: '/articles/1', data: first }, ''],
    [{ op: 'update', href: '/articles', data: first }, '/href'],
    [{ op: 'remove', data: first }, ''],
    [{ op: 'remove', ref: { id: '1' } }, '/ref'],
    [{ op: 'remove', ref: { type: 'articles' } }, '/ref'],
    [{ op: 'remove', href: 1 }, '/href'],
    [{ op: 'remove', ref: first, meta: 1 }, '/meta'],
    [{ op: 'update', ref: { type: 'articles', relationship: 'author' }, data: null }, '/ref'],
    [{ op: 'update', ref: { ...first, relationship: 'nothing' }, data: null }, '/ref/relationship'],
    [{ op: 'add', ref: { ...first, relationship: 'author' }, data: bob }, '/op'],
    [{ op: 'remove', ref: { ...first, relationship: 'tags' } }, ''],
    [addPerson, '/data/lid'],
  ]
  for (const [operation, pointer] of cases)
    assertError(t, await api.atomic([addPerson, operation as object]), {
      status: 400,
      pointer: `/atomic:operations/1${pointer}`,
    })
  await assertUntouched(t)
})

test('operations MUST run in order, and each result MUST match its operation in a 200', async (t) => {
  const response = await api.atomic([
    rename('A'),
    { op: 'remove', ref: { type: 'articles', id: '2' } },
    rename('Second'),
  ])
  t.equal(response.statusCode, 200)
  t.match(response.headers['content-type'], /ext="https:\/\/jsonapi.org\/ext\/atomic"/)
  t.strictSame(Object.keys(response.document).sort(), ['atomic:results', 'jsonapi'])
  t.strictSame(
    response.document['atomic:results']?.map(({ data }: any) => data?.attributes.title),
    ['A', undefined, 'Second'],
  )
})

test('an operation that cannot be processed MUST get a fitting error, and MUST undo those before it', async (t) => {
  const cases: [object, number, string][] = [
    [rename('Second'), 422, '/data/attributes/title'],
    [{ op: 'add', data: { type: 'articles' } }, 422, '/data/attributes/title'],
    [{ op: 'add', data: { type: 'planets' } }, 404, '/data/type'],
    [{ op: 'add', href: '/people', data: { type: 'articles' } }, 409, '/data/type'],
    [{ op: 'update', ref: { ...first, id: '2' }, data: first }, 409, '/data/id'],
    [{ op: 'remove', ref: { ...first, id: '9' } }, 404, ''],
    [{ op: 'remove', ref: { type: 'articles', lid: 'cy' } }, 404, '/ref/lid'],
    [{ op: 'remove', href: '/articles/1/author' }, 404, '/href'],
    [{ op: 'update', ref: { ...first, relationship: 'editor' }, data: bob }, 403, '/ref'],
    [
      { op: 'add', ref: { ...first, relationship: 'tags' }, data: identifiers('tags', 3, 9) },
      404,
      '/data/1',
    ],
  ]
  for (const [operation, status, pointer] of cases)
    assertError(t, await api.atomic([addPerson, operation]), {
      status,
      pointer: `/atomic:operations/1${pointer}`,
    })
  await assertUntouched(t)
})

test('a created resource MUST be in its result, and so MUST one that the server changed further', async (t) => {
  t.hasStrict(await resultsOf([addPerson, rename('A')]), [
    { data: { type: 'people', id: '3', attributes: { name: 'Cy' } } },
    { data: { ...first, attributes: { revision: 2 } } },
  ])
})

test('removals and relationship updates MUST have results with no data, and alone are 204', async (t) => {
  const tags = { ...first, relationship: 'tags' }
  const results = await resultsOf([
    { op: 'update', ref: { ...first, relationship: 'author' }, data: bob },
    { op: 'update', ref: tags, data: identifiers('tags', 2) },
    { op: 'add', ref: tags, data: identifiers('tags', 1, 3) },
    { op: 'remove', ref: tags, data: identifiers('tags', 2) },
    { op: 'remove', ref: { type: 'people', id: '1' } },
    addPerson,
  ])
  t.strictSame(results.slice(0, -1), [{}, {}, {}, {}, {}])
  assertFetchedOne(t, await api.get('/articles/1'), {
    ...first,
    relationships: { author: bob, tags: identifiers('tags', 1, 3) },
  })
  t.hasStrict(
    await api.atomic([{ op: 'update', ref: { ...first, relationship: 'author' }, data: null }]),
    { statusCode: 204, body: '' },
  )
  t.equal(dataOf(await api.get('/articles/1/author')), null)
})

test('a lid names what a prior operation created, in ref, data and linkage', async (t) => {
  const [cy, draft] = [
    { type: 'people', lid: 'cy' },
    { type: 'articles', lid: 'cy' },
  ]
  const results = await resultsOf([
    addPerson,
    {
      op: 'add',
      data: { ...draft, attributes: { title: 'Draft' }, relationships: { author: { data: cy } } },
    },
    { op: 'add', ref: { ...draft, relationship: 'tags' }, data: identifiers('tags', 3) },
    { op: 'update', ref: draft, data: { ...draft, attributes: { text: 'Done' } } },
    { op: 'remove', ref: draft },
  ])
  t.hasStrict(results[3].data, {
    id: '3',
    attributes: { text: 'Done' },
    relationships: { author: { data: { id: '3' } }, tags: { data: identifiers('tags', 3) } },
  })
  assertError(t, await api.get('/articles/3'), { status: 404 })
})

test('an href may be relative, below the prefix, or a link that the API gave', async (t) => {
  const { self } = dataOf(await api.get('/articles/1')).relationships.author.links
  const results = await resultsOf([
    { ...addPerson, href: 'people' },
    { op: 'update', href: self, data: bob },
    { op: 'remove', href: '/api/articles/2' },
    { ...rename('Second'), href: '/articles/%31' },
  ])
  t.hasStrict(results[3].data, {
    attributes: { title: 'Second' },
    relationships: { author: { data: bob } },
  })
})
