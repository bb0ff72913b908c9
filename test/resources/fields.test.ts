import { EntitySchema } from '@mikro-orm/core'
import { FormatRegistry, Type } from '@sinclair/typebox'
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

class Author {
  id!: number
  firstName!: string
  lastName = 'Doe'
  secret?: string
  get fullName() {
    return `${this.firstName} ${this.lastName}`
  }
  set fullName(name: string) {
    ;[this.firstName = '', this.lastName = ''] = name.split(' ')
  }
  initials() {
    return this.firstName.charAt(0) + this.lastName.charAt(0)
  }
}
const AuthorSchema = new EntitySchema<any>({
  class: Author,
  properties: {
    id: KEY,
    firstName: { type: 'string' },
    lastName: { type: 'string' },
    secret: { type: 'string', nullable: true },
    monogram: { type: 'method', persist: false, getter: true, getterName: 'initials' },
  } as any,
})
const Book = new EntitySchema<any>({
  name: 'Book',
  properties: {
    id: KEY,
    title: { type: 'string' },
    slug: { type: 'string', nullable: true },
    pageCount: { type: 'integer', nullable: true },
    firstPage: { type: 'integer', nullable: true },
    extra: { type: 'json', nullable: true },
    mainAuthor: { kind: 'm:1', entity: () => Author, nullable: true },
    editors: { kind: 'm:n', entity: () => Author, owner: true },
  },
})

const orm = await createOrm(t, [AuthorSchema, Book])
await query(
  orm,
  'create table blurb (book_id int primary key references book on delete cascade, text text)',
)
await query(
  orm,
  `insert into author (first_name, last_name) values ('Ann', 'Lee'), ('Bob', 'Ray'), ('Hidden', 'Hand')`,
)
const [ann, bob] = [
  { type: 'authors', id: '1' },
  { type: 'authors', id: '2' },
]

const authors = defineResource<any, string>({
  type: 'authors',
  entity: AuthorSchema,
  scope: () => ({ firstName: { $ne: 'Hidden' } }),
  attributes: {
    firstName: {},
    fullName: { writable: true, schema: Type.String() },
    monogram: {},
    password: {
      writable: true,
      visible: false,
      schema: Type.String({ minLength: 4 }),
      set: (author, value) => (author.secret = `hashed ${value}`),
    },
  },
  policy: OPEN,
})

async function serveBooks(
  t: any,
  definition: Partial<Parameters<typeof defineResource<any, string, string>>[0]>,
  options = {},
) {
  await query(orm, 'truncate book restart identity cascade')
  const books = defineResource<any, string, string>({
    type: 'books',
    entity: Book,
    policy: OPEN,
    ...definition,
    attributes: { title: WRITABLE, ...definition.attributes },
  })
  return (await serve(t, orm, { resources: [authors, books], ...options })).api
}

t.test('getters, setters and methods of the entity, and a write-only field', async (t) => {
  const api = await serveBooks(t, {})
  const response = await api.create('authors', {
    attributes: { fullName: 'Cy Young', password: 'open' },
  })
  t.strictSame(dataOf(response).attributes, {
    firstName: 'Cy',
    fullName: 'Cy Young',
    monogram: 'CY',
  })
  t.strictSame(await column(orm, `select secret from author where last_name = 'Young'`), [
    'hashed open',
  ])
  t.strictSame(
    faultsOf(await api.update('authors', 1, { attributes: { password: 'no', fullName: null } })),
    {
      '/data/attributes/password': 'password must have at least 4 characters.',
      '/data/attributes/fullName': 'fullName must not be null.',
    },
  )
})

for (const hydrate of [false, true]) {
  t.test(
    `property, get, set, load, save, from and singleOnly on ${hydrate ? 'entities' : 'rows'}`,
    async (t) => {
      const batches: number[] = []
      const api = await serveBooks(t, {
        hydrate,
        attributes: {
          length: { property: 'pageCount', writable: true, sortable: true },
          loud: { get: ({ title }) => title.toUpperCase(), singleOnly: true },
          slug: {
            writable: true,
            schema: Type.Array(Type.String()),
            get: ({ slug }) => slug?.split('-'),
            set: (book, words) => (book.slug = words.join('-')),
          },
          authorName: { from: 'author.fullName' },
          blurb: {
            writable: true,
            schema: Type.String(),
            async load(books, { em }) {
              batches.push(books.length)
              const rows = await em.execute('select * from blurb')
              return books.map(({ id }) => rows.find((row) => row.book_id === id)?.text)
            },
            save: ({ id }, text, { em }) =>
              em.execute(
                'insert into blurb values (?, ?) on conflict (book_id) do update set text = excluded.text',
                [id, text],
              ),
          },
        },
        relationships: { author: { type: 'authors', property: 'mainAuthor', writable: true } },
      })
      const attributes = { title: 'Emma', length: 300, slug: ['a', 'b'], blurb: 'Witty' }
      assertCreated(t, await api.create('books', { attributes, relationships: { author: ann } }), {
        type: 'books',
        attributes: { ...attributes, loud: 'EMMA', authorName: 'Ann Lee' },
      })
      t.strictSame(await query(orm, 'select page_count, slug from book'), [
        { page_count: 300, slug: 'a-b' },
      ])
      assertFetchedOne(
        t,
        await api.update('books', 1, {
          attributes: { blurb: 'Sharp' },
          relationships: { author: bob },
        }),
        { type: 'books', attributes: { blurb: 'Sharp', authorName: 'Bob Ray' } },
      )

      await query(
        orm,
        `insert into book (title, page_count, main_author_id) values ('Ghost', 10, 3)`,
      )
      batches.length = 0
      const list = await api.get('/books', { sort: ['length'] })
      assertFetchedMany(t, list, [
        { type: 'books', attributes: { blurb: null, authorName: null, loud: undefined } },
        { type: 'books', attributes: { blurb: 'Sharp', authorName: 'Bob Ray' } },
      ])
      t.strictSame(batches, [2], 'one load for the document')
      t.notOk('loud' in dataOf(list)[0].attributes)
      t.strictSame(dataOf(await api.get('/books?fields[books]=loud'))[0].attributes, {
        loud: 'EMMA',
      })
    },
  )
}

t.test('a saver that fails undoes the write', async (t) => {
  const api = await serveBooks(t, {
    attributes: {
      blurb: { writable: true, visible: false, save: () => Promise.reject(new Error('disk full')) },
    },
  })
  assertError(t, await api.create('books', { attributes: { title: 'Emma', blurb: 'x' } }), {
    status: 500,
  })
  t.strictSame(await column(orm, 'select id from book'), [])
})

t.test('defaults and the factory fill what a create omits', async (t) => {
  const api = await serveBooks(t, {
    factory: ({ em, request }) =>
      em.create(Book, { title: `From ${request.method}`, firstPage: 7 }),
    attributes: {
      firstPage: {},
      pageCount: { writable: true, default: 100 },
      slug: {
        default: async ({ values }) =>
          `${values.title ?? 'none'}-${values.pageCount}`.toLowerCase(),
      },
    },
    relationships: {
      mainAuthor: { type: 'authors', writable: true, default: () => 1 },
      editors: { type: 'authors', linkage: true, default: () => [{ id: 1 }, 2] },
    },
  })
  assertCreated(t, await api.create('books', {}), {
    type: 'books',
    attributes: { title: 'From POST', firstPage: 7, pageCount: 100, slug: 'none-100' },
    relationships: { mainAuthor: ann, editors: [ann, bob] },
  })
  assertCreated(
    t,
    await api.create('books', {
      attributes: { title: 'Emma', pageCount: null },
      relationships: { mainAuthor: null },
    }),
    {
      type: 'books',
      attributes: { pageCount: null, slug: 'emma-null' },
      relationships: { mainAuthor: null },
    },
  )
  assertFetchedOne(t, await api.update('books', 2, { attributes: { title: 'Other' } }), {
    type: 'books',
    attributes: { pageCount: null, slug: 'emma-null' },
  })
  assertError(t, await api.create('books', { attributes: { title: 5 } }), { status: 422 })
  t.strictSame(await column(orm, 'select count(*)::int from book'), [2])
})

t.test('writable may be for create only, or a rule; required overrides the column', async (t) => {
  const api = await serveBooks(t, {
    attributes: {
      slug: { writable: 'create', required: true },
      pageCount: { writable: ({ record }) => record?.title !== 'Locked' },
    },
    relationships: { editors: { type: 'authors', writable: true, required: true } },
  })
  t.strictSame(
    Object.keys(faultsOf(await api.create('books', { attributes: { slug: null } }))).sort(),
    ['/data/attributes/slug', '/data/attributes/title', '/data/relationships/editors'],
  )
  await api.create('books', {
    attributes: { title: 'Locked', slug: 'a', pageCount: 1 },
    relationships: { editors: [ann] },
  })
  const refused = await api.update('books', 1, { attributes: { slug: 'b', pageCount: 2 } })
  t.equal(refused.statusCode, 403)
  t.matchOnly(faultsOf(refused), {
    '/data/attributes/slug': /^slug can be set on create only\./,
    '/data/attributes/pageCount': /^You may not change pageCount\./,
  })
  t.equal(
    (await api.update('books', 1, { attributes: { slug: 'a', pageCount: 1 } })).statusCode,
    200,
    'unchanged values pass',
  )
  assertError(t, await api.delete('/books/1/relationships/editors', { data: [ann] }), {
    status: 422,
    code: 'value-required',
    pointer: '/data',
  })
})

t.test('validators of fields, relationships and the whole resource', async (t) => {
  const api = await serveBooks(t, {
    attributes: {
      title: {
        writable: true,
        validate: async (title, { em }) =>
          (await em.count(Book, { title })) > 0 ? 'That title is in print.' : undefined,
      },
      pageCount: WRITABLE,
      firstPage: {
        writable: true,
        validate: (page, { values }) =>
          page > values.pageCount ? 'The book is shorter than that.' : undefined,
      },
    },
    relationships: {
      mainAuthor: { type: 'authors', writable: true },
      editors: {
        type: 'authors',
        writable: true,
        validate: async (editors) =>
          editors.some(({ firstName }) => firstName === 'Bob') ? 'Bob does not edit.' : undefined,
      },
    },
    validate: async ({ mainAuthor, editors = [], pageCount }): Promise<Record<string, string>> => ({
      ...(editors.some(({ id }: any) => id === mainAuthor?.id) && {
        editors: 'Authors do not edit themselves.',
      }),
      ...(pageCount === 13 && { luck: 'Not today.' }),
    }),
  })
  await api.create('books', {
    attributes: { title: 'Emma', pageCount: 10 },
    relationships: { mainAuthor: ann },
  })
  const refused = await api.create('books', {
    attributes: { title: 'Emma', pageCount: 13, firstPage: 14 },
    relationships: { editors: [bob] },
  })
  t.equal(refused.statusCode, 422)
  t.strictSame(faultsOf(refused), {
    '/data/attributes/title': 'That title is in print.',
    '/data/attributes/firstPage': 'The book is shorter than that.',
    '/data/relationships/editors': 'Bob does not edit.',
    '/data': 'Not today.',
  })
  assertError(t, await api.update('books', 1, { attributes: { firstPage: 11 } }), {
    status: 422,
    pointer: '/data/attributes/firstPage',
  })
  assertError(t, await api.update('books', 1, { relationships: { editors: [ann] } }), {
    status: 422,
    pointer: '/data/relationships/editors',
  })
  t.strictSame(faultsOf(await api.post('/books/1/relationships/editors', { data: [ann] })), {
    '/data': 'Authors do not edit themselves.',
  })
  t.strictSame(faultsOf(await api.post('/books/1/relationships/editors', { data: [bob] })), {
    '/data': 'Bob does not edit.',
  })
  t.equal(
    (await api.update('books', 1, { attributes: { title: 'Emma', firstPage: 10 } })).statusCode,
    200,
    'an unchanged field is not validated again',
  )
})

t.test(
  'on update, omitted fields count with their present values, in the form that they are sent in',
  async (t) => {
    let seen: unknown
    const api = await serveBooks(t, {
      attributes: {
        pageCount: WRITABLE,
        slug: {
          writable: true,
          schema: Type.Array(Type.String()),
          get: ({ slug }) => slug.split('-'),
          set: (book, words) => (book.slug = words.join('-')),
        },
      },
      relationships: {
        mainAuthor: { type: 'authors' },
        editors: { type: 'authors', writable: true, linkage: false },
      },
      validate: (values) => void (seen = values),
    })
    await api.create('books', {
      attributes: { title: 'Emma', slug: ['a', 'b'] },
      relationships: { editors: [bob] },
    })
    await api.update('books', 1, { attributes: { pageCount: 5 } })
    t.strictSame(seen, {
      title: 'Emma',
      pageCount: 5,
      slug: ['a', 'b'],
      mainAuthor: null,
      editors: [bob],
    })
  },
)

t.test('a schema speaks plain English', async (t) => {
  FormatRegistry.Set('isbn', (text) => /^\d{13}$/.test(text))
  const cases: [any, unknown, string][] = [
    [Type.String({ minLength: 1 }), '', 'extra must not be empty.'],
    [Type.String({ maxLength: 1 }), 'ab', 'extra must have at most 1 character.'],
    [Type.String({ format: 'email' }), 'a', 'extra must be an email address.'],
    [Type.String({ format: 'isbn' }), '1', 'extra must be in the isbn format.'],
    [Type.String({ pattern: '^a+$' }), 'b', 'extra must match the pattern ^a+$.'],
    [Type.Number({ exclusiveMinimum: 0 }), 0, 'extra must be greater than 0.'],
    [Type.Integer({ multipleOf: 5 }), 4, 'extra must be a multiple of 5.'],
    [Type.Array(Type.Number(), { minItems: 2 }), [1], 'extra must have at least 2 items.'],
    [
      Type.Array(Type.Number(), { uniqueItems: true }),
      [1, 1],
      'extra must not have the same item twice.',
    ],
    [
      Type.Union([Type.Literal('a'), Type.Literal('b'), Type.Literal('c')]),
      1,
      'extra must be "a", "b" or "c".',
    ],
    [
      Type.Union([Type.Null(), Type.String({ minLength: 3 })]),
      'a',
      'extra must have at least 3 characters.',
    ],
    [
      Type.Union([Type.Null(), Type.Object({ 'a/b': Type.Boolean() })]),
      {},
      'extra.a/b is required.',
    ],
  ]
  for (const [schema, extra, detail] of cases) {
    const api = await serveBooks(t, { attributes: { extra: { writable: true, schema } } })
    t.strictSame(
      Object.values(faultsOf(await api.create('books', { attributes: { title: 'Emma', extra } }))),
      [detail],
    )
  }
})

t.test('meta on documents, resources and relationships', async (t) => {
  const api = await serveBooks(
    t,
    {
      meta: ({ record }) => ({ letters: record.title.length }),
      relationships: { editors: { type: 'authors', meta: ({ record }) => ({ of: record.title }) } },
    },
    { meta: ({ request }: any) => ({ method: request.method }) },
  )
  const { document } = await api.create('books', { attributes: { title: 'Emma' } })
  t.match(document, {
    meta: { method: 'POST' },
    data: { meta: { letters: 4 }, relationships: { editors: { meta: { of: 'Emma' } } } },
  })
  t.strictSame((await api.get('/books/1/relationships/editors')).document.meta, {
    method: 'GET',
    of: 'Emma',
    total: 0,
  })
})

for (const [memberCase, count, author] of [
  ['dash', 'page-count', 'main-author'],
  ['snake', 'page_count', 'main_author'],
  ['camel', 'pageCount', 'mainAuthor'],
] as const) {
  t.test(`memberCase ${memberCase} renames fields on the wire only`, async (t) => {
    const api = await serveBooks(
      t,
      {
        attributes: {
          pageCount: { writable: true, sortable: true, filterable: true },
          extra_data: { property: 'extra', writable: true },
        },
        relationships: { mainAuthor: { type: 'authors', writable: true, includable: true } },
        defaultSort: '-pageCount',
        validate: ({ pageCount }) => (pageCount === 0 ? { pageCount: 'Too thin.' } : undefined),
      },
      { memberCase },
    )
    const extra = count.replace('page', 'extra').replace('count', 'data').replace('Count', 'Data')
    const fields = {
      attributes: { title: 'Emma', [count]: 5, [extra]: { innerKey_kept: 1 } },
      relationships: { [author]: ann },
    }
    assertCreated(t, await api.create('books', fields), { type: 'books', ...fields })
    const list = await api.get(
      `/books?sort=${count}&filter[${count}]=5&include=${author}&fields[books]=${author}`,
    )
    t.strictSame([dataOf(list).length, list.document.included?.length], [1, 1])
    t.equal((await api.patch(`/books/1/relationships/${author}`, { data: bob })).statusCode, 204)
    t.strictSame(faultsOf(await api.update('books', 1, { attributes: { [count]: 0 } })), {
      [`/data/attributes/${count}`]: 'Too thin.',
    })
    assertError(
      t,
      await api.update('books', 1, { attributes: { extra_data: 1, 'page-count': 1 } }),
      { status: 400, code: 'unknown-field' },
    )
  })
}
