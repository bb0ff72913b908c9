import { randomUUID } from 'node:crypto'
import { assertCreated, assertError, assertFetchedOne } from 'fastify-jsonapi-softdelete/testing'
import t from 'tap'
import { dataOf, identifiers } from '../resources/support.js'
import { LATER, serveArticles } from './writing-model.js'

const { api, test, assertUntouched } = await serveArticles(t)
const article = { type: 'articles', attributes: { title: 'New' } }

test('a request MUST completely succeed or fail', async (t) => {
  assertError(
    t,
    await api.create('articles', {
      attributes: { title: 'First' },
      relationships: { tags: identifiers('tags', 3) },
    }),
    { status: 422 },
  )
  await assertUntouched(t)
})

test('the request MUST include a single resource object as primary data', async (t) => {
  for (const body of [undefined, {}, { meta: {} }])
    assertError(t, await api.post('/articles', body), { status: 400, pointer: '' })
  for (const data of [null, [article], 'articles'])
    assertError(t, await api.post('/articles', { data }), { status: 400, pointer: '/data' })
  await assertUntouched(t)
})

test('the resource object MUST contain a type, and needs nothing else', async (t) => {
  assertError(t, await api.post('/photos', { data: {} }), { status: 400, pointer: '/data' })
  assertCreated(t, await api.post('/photos', { data: { type: 'photos' } }), { type: 'photos' })
  assertCreated(t, await api.post('/photos', { data: { type: 'photos', lid: 'mine' } }), {
    type: 'photos',
  })
})

test('a relationship MUST be an object with a data member, which is the new linkage', async (t) => {
  for (const author of [null, { type: 'people', id: '1' }, { links: { related: '/people/1' } }]) {
    assertError(
      t,
      await api.post('/articles', { data: { ...article, relationships: { author } } }),
      { status: 400, pointer: '/data/relationships/author' },
    )
  }
  const relationships = { author: { type: 'people', id: '2' }, tags: identifiers('tags', 1, 3) }
  assertCreated(t, await api.create('articles', { ...article, relationships }), {
    ...article,
    relationships,
  })
})

test('a client-generated id MUST be given as id, and be of the right form', async (t) => {
  const id = randomUUID()
  assertCreated(t, await api.create('photos', { id }), { type: 'photos', id })
  assertError(t, await api.create('photos', { attributes: { id } }), { status: 400 })
  assertError(t, await api.create('photos', { id: 'photo-1' }), {
    status: 422,
    pointer: '/data/id',
  })
})

test('an unsupported client-generated id MUST be 403', async (t) => {
  assertError(t, await api.create('articles', { ...article, id: 7 }), {
    status: 403,
    code: 'client-id-forbidden',
    pointer: '/data/id',
  })
  await assertUntouched(t)
})

test('a created resource MUST come back with 201, and its self link MUST match Location', async (t) => {
  const response = await api.create('articles', article)
  assertCreated(t, response, { type: 'articles', id: 3, attributes: { title: 'New', revision: 1 } })
  t.equal(dataOf(response).links.self, response.headers.location)
  assertFetchedOne(t, await api.get(String(response.headers.location)), { ...article, id: 3 })
})

test('a request accepted for later MUST be 202', async (t) => {
  t.equal((await api.post(`/articles${LATER}`, { data: article })).statusCode, 202)
  await assertUntouched(t)
})

test('a related resource that does not exist MUST be 404', async (t) => {
  assertError(
    t,
    await api.create('articles', {
      ...article,
      relationships: { author: { type: 'people', id: '9' } },
    }),
    { status: 404, pointer: '/data/relationships/author/data' },
  )
  assertError(
    t,
    await api.create('articles', {
      ...article,
      relationships: { tags: identifiers('tags', 1, 9) },
    }),
    { status: 404, pointer: '/data/relationships/tags/data/1' },
  )
  await assertUntouched(t)
})

test('a client-generated id that exists MUST be 409, also in a race', async (t) => {
  const id = randomUUID()
  const responses = await Promise.all([1, 2, 3].map(() => api.create('photos', { id })))
  t.strictSame(responses.map(({ statusCode }) => statusCode).sort(), [201, 409, 409])
  assertError(t, await api.create('photos', { id }), { status: 409, pointer: '/data/id' })
})

test("a type that is not the collection's MUST be 409", async (t) => {
  for (const type of ['people', 'unknown'])
    assertError(t, await api.post('/articles', { data: { ...article, type } }), {
      status: 409,
      pointer: '/data/type',
    })
  await assertUntouched(t)
})
