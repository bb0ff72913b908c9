import { assertError } from 'fastify-jsonapi-softdelete/testing'
import t from 'tap'
import { LATER, serveArticles } from './writing-model.js'

const { api, test, assertUntouched } = await serveArticles(t)

test('a successful deletion MUST be 200 with a document, or 204 with none', async (t) => {
  t.hasStrict(await api.delete('/articles/1'), { statusCode: 204, body: '' })
  assertError(t, await api.get('/articles/1'), { status: 404 })
})

test('a request MUST completely succeed or fail', async (t) => {
  assertError(t, await api.delete('/people/1'), { status: 409, code: 'still-referenced' })
  await assertUntouched(t)
})

test('a request accepted for later MUST be 202', async (t) => {
  t.equal((await api.delete(`/articles/1${LATER}`)).statusCode, 202)
  await assertUntouched(t)
})

test('a resource that does not exist SHOULD be 404', async (t) => {
  for (const id of ['9', 'first'])
    assertError(t, await api.delete(`/articles/${id}`), { status: 404 })
})

test('responses MUST follow HTTP semantics', async (t) => {
  t.match(await api.delete('/tags/1'), { statusCode: 405, headers: { allow: /GET/ } })
  await assertUntouched(t)
})
