import { assertError, assertFetchedMany } from 'fastify-jsonapi-softdelete/testing'
import t from 'tap'
import { ALL_LIVE, identifiers, libraryOrm, openLibrary } from './library.js'

const orm = await libraryOrm(t)
const books = (...ids: number[]) => identifiers('books', ...ids)

t.test('bulk trash, restore and force delete', async (t) => {
  const { sue, state, sql } = await openLibrary(t, orm)
  t.strictSame(
    (await sue.post('/books/-actions/trash', { ...books(1, 3, 1), meta: { reason: 'Mould' } }))
      .document.meta,
    { counts: { books: 2, chapters: 4 } },
  )
  t.strictSame(await state(), { book: '1T 2 3T', chapter: '1i 2i 3i 4 5i' })
  t.strictSame(
    await sql('select subject_id, reason, counts from audit_events order by id'),
    [
      { subject_id: '1', reason: 'Mould', counts: { books: 1, chapters: 4 } },
      { subject_id: '3', reason: 'Mould', counts: { books: 1 } },
    ],
    'each row has an entry, and the entries add up',
  )
  t.strictSame((await sue.post('/books/-actions/restore', books(1, 2, 3))).document.meta, {
    counts: { books: 2, chapters: 4 },
    skipped: [],
  })
  t.strictSame(await state(), ALL_LIVE)
  t.strictSame((await sue.post('/books/-actions/force-delete', books(2, 3))).document.meta, {
    counts: { books: 2, chapters: 2 },
  })
  t.strictSame(await state(), { book: '1', chapter: '1 2 3' })
  for (const action of ['trash', 'restore', 'force-delete'])
    t.strictSame((await sue.post(`/books/-actions/${action}`, books())).document.meta?.counts, {})
})

t.test('a parent and its child can be named together, in either order', async (t) => {
  const { ann, sue, rows } = await openLibrary(t, orm)
  await ann.post('/chapters/-actions/trash', identifiers('chapters', 1, 2))
  t.equal(await rows('chapter'), '1T 2T 3 4 5')
  t.strictSame(
    (await ann.post('/chapters/-actions/restore', identifiers('chapters', 2, 1))).document.meta
      ?.counts,
    { chapters: 2 },
  )
  t.strictSame(
    (await sue.post('/chapters/-actions/force-delete', identifiers('chapters', 2, 1))).document.meta
      ?.counts,
    { chapters: 2 },
  )
  t.equal(await rows('chapter'), '3 4 5')
})

t.test('it is all or nothing, with the policy checked for each row', async (t) => {
  const forceDelete = ({ record }: any) => record.id !== 2
  const { ann, sue, service, state, sql, audit } = await openLibrary(t, orm, {
    books: { policy: { forceDelete, restore: forceDelete } },
  })
  await sql('insert into loan (book_id) values (3)')
  assertError(t, await ann.post('/books/-actions/trash', books(1, 3)), {
    status: 403,
    pointer: '/data/1',
  })
  assertError(t, await ann.post('/books/-actions/trash', books(1, 2, 99)), {
    status: 404,
    pointer: '/data/2',
  })
  assertError(t, await ann.post('/chapters/-actions/trash', identifiers('chapters', 3, 1)), {
    status: 404,
    pointer: '/data/0',
  })
  assertError(t, await sue.post('/books/-actions/force-delete', books(1, 2)), {
    status: 403,
    pointer: '/data/1',
  })
  assertError(t, await sue.post('/books/-actions/force-delete', books(1, 3)), {
    status: 409,
    code: 'still-referenced',
  })
  t.strictSame([await state(), await audit()], [ALL_LIVE, []])

  await service.trash('books', [1, 2, 3])
  await service.trash('writers', 2)
  const before = await state()
  assertError(t, await sue.post('/books/-actions/restore', books(1, 2)), {
    status: 403,
    pointer: '/data/1',
  })
  assertError(t, await sue.post('/books/-actions/restore', books(1, 3)), {
    status: 409,
    code: 'restore-blocked',
  })
  t.strictSame(await state(), before)
})

t.test('malformed requests are refused', async (t) => {
  const { sue, state } = await openLibrary(t, orm, { limits: { items: 2 } })
  const send = (body?: object) => sue.post('/books/-actions/trash', body)
  for (const body of [
    undefined,
    {},
    { data: null },
    { data: { type: 'books', id: '1' } },
    { data: [{ type: 'books' }] },
  ])
    assertError(t, await send(body), { status: 400 })
  assertError(t, await send(books(1, 2, 3)), { status: 400, code: 'limit-exceeded' })
  assertError(t, await send(identifiers('chapters', 1)), { status: 409, code: 'type-mismatch' })
  for (const reason of [7, 'x'.repeat(501)])
    assertError(t, await send({ ...books(1), meta: { reason } }), {
      status: 422,
      pointer: '/meta/reason',
    })
  assertError(t, await sue.post('/books/1/-actions/trash', { data: { type: 'books', id: '2' } }), {
    status: 409,
    code: 'id-mismatch',
  })
  t.strictSame(await state(), ALL_LIVE)
})

t.test(
  'preview-delete counts what would go, as far as the caller sees it, and changes nothing',
  async (t) => {
    const { api, ann, bob, sue, service, state } = await openLibrary(t, orm)
    await service.trash('chapters', 2)
    const before = await state()
    const preview = async (client: typeof ann, type: string) =>
      (await client.action(type, 1, 'preview-delete')).document.meta
    t.strictSame(await preview(ann, 'books'), { counts: { books: 1, chapters: 1 } })
    t.strictSame(await preview(sue, 'writers'), {
      counts: { writers: 1, books: 2, chapters: 3 },
      forceDeleteCounts: { writers: 1, books: 2, chapters: 4 },
      forceDeleteEffects: [
        {
          code: 'links-removed',
          type: 'book_labels',
          detail: 'Links in book_labels would be removed.',
          count: 1,
        },
      ],
    })
    t.strictSame(
      (await sue.post('/chapters/-actions/preview-delete', identifiers('chapters', 1, 2))).document
        .meta,
      { counts: { chapters: 1 }, forceDeleteCounts: { chapters: 2 } },
    )
    assertError(t, await api.action('books', 1, 'preview-delete'), { status: 401 })
    assertError(t, await bob.action('books', 1, 'preview-delete'), { status: 403 })
    assertError(t, await sue.action('books', 99, 'preview-delete'), { status: 404 })
    t.strictSame(await state(), before)
    t.strictSame(
      (await sue.action('writers', 1, 'trash')).document.meta?.counts,
      { writers: 1, books: 2, chapters: 3 },
      'the trash does as previewed',
    )
  },
)

t.test(
  'export gives the resource and its cascade, trashed rows included, as far as the caller sees them',
  async (t) => {
    const { api, ann, bob, sue, service } = await openLibrary(t, orm)
    await service.trash('books', 2)
    const upTo = (...chapters: number[]) => [
      ...identifiers('writers', 1).data,
      ...books(1, 2).data,
      ...identifiers('chapters', ...chapters).data,
    ]
    assertFetchedMany(t, await ann.action('writers', 1, 'export'), upTo(1, 2, 4))
    assertFetchedMany(t, await sue.action('writers', 1, 'export'), upTo(1, 2, 3, 4))
    assertError(t, await bob.action('writers', 1, 'export'), { status: 403 })
    assertError(t, await api.action('writers', 1, 'export'), { status: 401 })
    assertError(t, await sue.get('/books/1/-actions/export'), {
      status: 404,
      code: 'route-not-found',
    })

    const [, book] = (await ann.get('/writers/1/-actions/export?fields[books]=title')).document
      .data as any[]
    t.strictSame([book.attributes, book.relationships], [{ title: 'One' }, undefined])
    await service.trash('writers', 1)
    assertFetchedMany(t, await sue.action('writers', 1, 'export'), upTo(1, 2, 3, 4))
  },
)

t.test('export leaves out a type, or a trash, that the caller may not read', async (t) => {
  const { ann, service } = await openLibrary(t, orm, {
    books: { policy: { read: false } },
    chapters: { policy: { viewTrash: () => false } },
  })
  await service.trash('chapters', 1)
  assertFetchedMany(t, await ann.action('writers', 1, 'export'), [
    { type: 'writers', id: 1 },
    { type: 'chapters', id: 4 },
  ])
})

t.test('export is paged, each row once', async (t) => {
  const { sue, sql } = await openLibrary(t, orm)
  await sql('insert into chapter (title, book_id) select n::text, 2 from generate_series(1, 7) n')
  const names = (data: any) => data.map(({ type, id }: any) => `${type} ${id}`)
  const whole = names((await sue.action('writers', 1, 'export')).document.data)
  t.equal(whole.length, 14)
  for (const size of [1, 3, 7, 14]) {
    const pages: string[][] = []
    for (
      let link: any = `/writers/1/-actions/export?page[size]=${size}`;
      link && pages.length < 20;
    ) {
      const { document } = await sue.get(link)
      pages.push(names(document.data))
      link = document.links?.next
    }
    t.strictSame([pages.flat(), pages.length], [whole, Math.ceil(14 / size)], `in pages of ${size}`)
  }
  const next = String(
    (await sue.get('/writers/1/-actions/export?page[size]=2')).document.links?.next,
  )
  assertError(t, await sue.get(next.replace('/writers/1', '/writers/2')), {
    status: 400,
    parameter: 'page[after]',
  })
  for (const query of [
    'page[after]=x',
    'page[size]=0',
    'page[size]=101',
    'page[number]=2',
    'include=books',
  ]) {
    assertError(t, await sue.get(`/writers/1/-actions/export?${query}`), { status: 400 })
  }
})
