import { EntitySchema } from '@mikro-orm/core'
import { defineResource } from 'fastify-jsonapi-softdelete'
import {
  assertCreated,
  assertError,
  assertFetchedMany,
  assertFetchedOne,
  assertIncluded,
  assertSoftDeleted,
} from 'fastify-jsonapi-softdelete/testing'
import t from 'tap'
import { serve } from '../support/api.js'
import { createOrm } from '../support/database.js'
import { startExample } from '../support/example.js'

const MEDIA_TYPE = 'application/vnd.api+json'
const { api, users } = await startExample(t)
const alice = api.as(users.alice)
const tag = (id) => ({ type: 'tags', id })

t.test('Content-Type on a request without a body', async (t) => {
  const headers = { 'content-type': MEDIA_TYPE }
  t.equal((await api.request('GET', '/posts', { headers })).statusCode, 200)
  t.equal((await alice.request('DELETE', '/comments/2', { headers })).statusCode, 204)
  t.equal(
    (await alice.request('POST', '/comments/2/-actions/restore', { headers })).statusCode,
    200,
  )
})

t.test('an identifier as the body of a DELETE', async (t) => {
  assertError(t, await alice.delete('/comments/2', { data: { type: 'comments', id: '1' } }), {
    status: 409,
    code: 'id-mismatch',
  })
  t.equal(
    (await alice.delete('/comments/2', { data: { type: 'comments', id: '2' } })).statusCode,
    204,
  )
  await assertSoftDeleted(t, api, 'comments', 2)
})

t.test('loose Accept headers', async (t) => {
  for (const accept of [
    undefined,
    '*/*; q=0.01',
    `application/json, ${MEDIA_TYPE}`,
    'application/json, text/plain, */*',
  ]) {
    t.equal(
      (await api.request('GET', '/posts', { headers: { accept } })).statusCode,
      200,
      String(accept),
    )
  }
})

t.test('every way to write a list in a query string', async (t) => {
  const forms = [
    'include=author,tags&sort=-title,id&fields[posts]=title,author,tags',
    'include=author%2Ctags&sort=-title%2Cid&fields%5Bposts%5D=title%2Cauthor%2Ctags',
    'include=author&include=tags&sort=-title&sort=id&fields[posts]=title&fields[posts]=author,tags',
    'include[]=author&include[]=tags&sort[]=-title&sort[]=id&fields[posts][]=title&fields[posts][]=author&fields[posts][]=tags',
    'include%5B0%5D=author&include%5B1%5D=tags&sort%5B0%5D=-title&fields%5Bposts%5D%5B0%5D=title,author,tags',
  ]
  for (const form of forms) {
    const response = await api.get(`/posts?${form}`)
    assertFetchedMany(t, response, [
      { type: 'posts', id: 1 },
      { type: 'posts', id: 2 },
    ])
    assertIncluded(t, response, [
      { type: 'users', id: 3 },
      { type: 'users', id: 4 },
      tag(1),
      tag(2),
    ])
    t.strictSame(response.document.data?.[0].attributes, { title: 'Welcome' })
  }
  t.strictSame((await api.get('/posts?include=')).document.included, [])
})

t.test('a fetched resource saved back whole', async (t) => {
  const { data }: any = (await alice.get('/posts/1?withCount=comments')).document
  const saved = (attributes) =>
    alice.patch('/posts/1', {
      data: { ...data, meta: { seen: true }, attributes: { ...data.attributes, ...attributes } },
    })
  assertError(t, await saved({ createdAt: '2020-01-01T00:00:00Z' }), {
    status: 403,
    pointer: '/data/attributes/createdAt',
  })
  assertFetchedOne(t, await saved({ content: 'Changed' }), {
    type: 'posts',
    attributes: { content: 'Changed', createdAt: data.attributes.createdAt },
  })
})

t.test('a volatile field may be out of date in a whole resource, and only there', async (t) => {
  const { data }: any = (await alice.get('/posts/1')).document
  const post = { type: 'posts', id: '1' }
  const comment = { attributes: { content: 'Since' }, relationships: { post: { data: post } } }
  await alice.post('/comments', { data: { type: 'comments', ...comment } })
  const moved: any = (await alice.update('posts', 1, { attributes: { content: 'Moved' } })).document
  const { attributes, relationships } = moved.data

  const again = { ...data, attributes: { ...data.attributes, content: 'Moved' } }
  t.hasStrict((await alice.patch('/posts/1', { data: again })).document.data, {
    attributes,
    relationships,
  })
  const edit = {
    attributes: { content: 'Edited', updatedAt: data.attributes.updatedAt },
    relationships: { comments: data.relationships.comments },
  }
  t.match((await alice.patch('/posts/1', { data: { ...post, ...edit } })).document.errors, [
    { status: '403', source: { pointer: '/data/attributes/updatedAt' } },
    { status: '403', source: { pointer: '/data/relationships/comments' } },
  ])
})

t.test('a links-only relationship under attributes is ignored', async (t) => {
  const response = await alice.update('users', 3, {
    attributes: { name: 'Alicia', posts: { links: { self: 'http://localhost/x' } } },
  })
  assertFetchedOne(t, response, { type: 'users', attributes: { name: 'Alicia' } })
})

t.test('a writable to-many carries linkage, so that saving it back cannot wipe it', async (t) => {
  assertFetchedOne(t, await api.get('/lists/1'), {
    type: 'lists',
    relationships: {
      posts: [
        { type: 'posts', id: '1' },
        { type: 'posts', id: '2' },
      ],
    },
  })
})

t.test('a delta marked with a method is refused, and changes nothing', async (t) => {
  const response = await alice.patch('/posts/1', {
    data: {
      type: 'posts',
      id: '1',
      relationships: { tags: { data: [{ ...tag('2'), method: 'disassociate' }] } },
    },
  })
  assertError(t, response, { status: 400, pointer: '/data/relationships/tags/data/0/method' })
  t.match(response.document.errors?.[0]?.detail, 'replaces the whole relationship')
  assertFetchedOne(t, await api.get('/posts/1'), {
    type: 'posts',
    relationships: { tags: [tag('1')] },
  })
})

t.test('sparse and decorated documents are answered with the resource', async (t) => {
  const documents = [
    { data: { type: 'posts', id: 1, relationships: { tags: { data: [tag(1)] } } } },
    { data: { type: 'posts', id: '1', attributes: {} } },
    { data: { type: 'posts', id: '1' } },
    {
      '@context': 'x',
      data: {
        '@id': 'x',
        type: 'posts',
        id: '1',
        attributes: { '@type': 'x' },
        relationships: { '@id': 'x' },
      },
    },
  ]
  for (const document of documents)
    assertFetchedOne(t, await alice.patch('/posts/1', document), {
      type: 'posts',
      id: 1,
      attributes: { title: 'Welcome' },
    })
})

t.test('dasherized members, and a singular type at a plural URL', async (t) => {
  const Note = new EntitySchema<{ id: number; fullText: string }>({
    name: 'Note',
    properties: { id: { type: 'integer', primary: true }, fullText: { type: 'text' } },
  })
  const notes = defineResource({
    type: 'note',
    path: 'notes',
    entity: Note,
    attributes: { fullText: { writable: true, filterable: true } },
    policy: { read: true, create: true },
  })
  const { api } = await serve(t, await createOrm(t, [Note]), {
    resources: [notes],
    memberCase: 'dash',
  })
  const note = { type: 'note', attributes: { 'full-text': 'Hello' } }
  assertCreated(t, await api.post('/notes', { data: note }), note)
  assertFetchedMany(t, await api.get('/notes?filter[full-text]=Hello&fields[note]=full-text'), [
    note,
  ])
})
