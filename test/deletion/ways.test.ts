import {
  assertError,
  assertFetchedMany,
  assertFetchedOne,
  assertMissing,
  assertNotSoftDeleted,
  assertSoftDeleted,
} from 'fastify-jsonapi-softdelete/testing'
import t from 'tap'
import { ALL_LIVE, identifiers, libraryOrm, openLibrary } from './library.js'

const orm = await libraryOrm(t)
const books = (...ids: number[]) => identifiers('books', ...ids).data
const exposed = { books: { softDelete: { field: 'deletedAt' } } }

t.test('hidden style: DELETE trashes, and the resource is then missing', async (t) => {
  const { api, ann, bob, state } = await openLibrary(t, orm)
  assertError(t, await api.delete('/books/1'), { status: 401 })
  assertError(t, await bob.delete('/books/1'), { status: 403 })
  t.equal((await ann.delete('/books/1')).statusCode, 204)
  t.strictSame(await state(), { book: '1T 2 3', chapter: '1i 2i 3i 4 5' })
  for (const response of [
    await ann.get('/books/1'),
    await ann.delete('/books/1'),
    await ann.update('books', 1, {}),
  ])
    assertError(t, response, { status: 404 })

  const restored = await ann.action('books', 1, 'restore')
  assertFetchedOne(t, restored, { type: 'books', id: 1 })
  t.strictSame(restored.document.meta, { counts: { books: 1, chapters: 2 }, skipped: [] })
  t.strictSame(await state(), ALL_LIVE)
  t.strictSame(
    (await ann.action('books', 1, 'restore')).document.meta,
    { counts: {}, skipped: [] },
    'restoring a live row does nothing',
  )
})

t.test('exposed style: PATCH trashes and restores, along with other changes', async (t) => {
  const { api, ann, bob, state } = await openLibrary(t, orm, exposed)
  const patch = (client: typeof ann, attributes: Record<string, unknown>) =>
    client.update('books', 1, { attributes })
  assertError(t, await patch(bob, { title: 'Mine', deletedAt: new Date() }), { status: 403 })
  assertError(t, await patch(ann, { deletedAt: 'soon' }), {
    status: 422,
    pointer: '/data/attributes/deletedAt',
  })
  assertError(t, await patch(ann, { title: 'Two', deletedAt: new Date() }), { status: 422 })
  t.strictSame(await state(), ALL_LIVE)

  assertFetchedOne(t, await patch(ann, { title: 'Old', deletedAt: new Date() }), {
    type: 'books',
    attributes: { title: 'Old' },
  })
  t.strictSame(await state(), { book: '1T 2 3', chapter: '1i 2i 3i 4 5' })
  t.type(((await ann.get('/books/1')).document.data as any).attributes.deletedAt, 'string')
  for (const client of [api, bob]) assertError(t, await client.get('/books/1'), { status: 404 })
  assertFetchedMany(t, await ann.get('/books'), books(2, 3))

  assertFetchedOne(t, await patch(ann, { title: 'Back', deletedAt: null }), {
    type: 'books',
    attributes: { title: 'Back', deletedAt: null },
  })
  t.strictSame(await state(), ALL_LIVE)
})

t.test('exposed style: DELETE force-deletes, unless configured otherwise', async (t) => {
  const { ann, sue, state } = await openLibrary(t, orm, exposed)
  assertError(t, await ann.delete('/books/1'), { status: 403 })
  await ann.action('books', 2, 'trash')
  for (const id of [1, 2]) t.equal((await sue.delete(`/books/${id}`)).statusCode, 204)
  t.strictSame(await state(), { book: '3', chapter: '5' })

  const trashing = await openLibrary(t, orm, {
    books: { softDelete: { field: 'archived', as: 'boolean', delete: 'trash' } },
  })
  t.equal((await trashing.ann.delete('/books/1')).statusCode, 204)
  assertFetchedOne(t, await trashing.ann.get('/books/1'), {
    type: 'books',
    attributes: { archived: true },
  })
})

t.test('the trash filters, on lists, by id and on related lists', async (t) => {
  const { api, ann, sue, service } = await openLibrary(t, orm)
  await service.trash('books', [1, 3])
  await service.trash('chapters', 4)
  assertFetchedMany(t, await sue.get('/books?filter[with-trashed]=true'), books(1, 2, 3))
  assertFetchedMany(t, await sue.get('/books?filter[only-trashed]=true'), books(1, 3))
  assertFetchedMany(t, await sue.get('/books?filter[with-trashed]=false'), books(2))
  assertFetchedMany(t, await ann.get('/books?filter[with-trashed]=true'), books(1, 2))
  assertFetchedOne(t, await ann.get('/books/1?filter[with-trashed]=true'), { type: 'books', id: 1 })
  assertError(t, await ann.get('/books/3?filter[with-trashed]=true'), { status: 404 })
  assertError(t, await ann.get('/books/2?filter[only-trashed]=true'), { status: 404 })
  assertFetchedMany(t, await ann.get('/books/2/chapters?filter[only-trashed]=true'), [
    { type: 'chapters', id: 4 },
  ])
  assertError(t, await api.get('/books?filter[only-trashed]=true'), { status: 401 })
  assertError(t, await ann.get('/books?filter[only-trashed]=maybe'), {
    status: 400,
    parameter: 'filter[only-trashed]',
  })
})

t.test('the trash filters can be renamed', async (t) => {
  const { sue, service } = await openLibrary(t, orm, { trashFilters: { with: 'all', only: 'bin' } })
  await service.trash('books', 1)
  assertFetchedMany(t, await sue.get('/books?filter[all]=true'), books(1, 2, 3))
  assertFetchedMany(t, await sue.get('/books?filter[bin]=true'), books(1))
  assertError(t, await sue.get('/books?filter[with-trashed]=true'), { status: 400 })
})

t.test('safe delete removes a row only when nothing refers to it', async (t) => {
  const { ann, service, sql, audit } = await openLibrary(t, orm)
  await sql("insert into label (name) values ('stamped')")
  await sql('insert into stamp (label_id, deleted_at) values (3, now())')
  await service.trash('books', [1, 3])
  for (const id of [1, 2, 3]) t.equal((await ann.delete(`/labels/${id}`)).statusCode, 204)
  await assertSoftDeleted(t, ann, 'labels', 1)
  await assertMissing(t, ann, 'labels', 2)
  await assertSoftDeleted(t, ann, 'labels', 3)
  t.equal(
    (await sql('select * from book_labels')).length,
    2,
    'the links of trashed books counted, and stay',
  )
  t.strictSame((await audit()).slice(2), [
    'trash labels 1 by 1',
    'force-delete labels 2 by 1',
    'trash labels 3 by 1',
  ])
})

t.test(
  'safe delete asks forceDeleteAllowed, and counts a trashed child of the cascade',
  async (t) => {
    const { ann, sql, service, rows } = await openLibrary(t, orm, {
      labels: {
        softDelete: {
          forceDeleteAllowed: async (record: any, { user }: any) =>
            record.name !== 'unused' && user.id === 1,
        },
      },
      chapters: { softDelete: { delete: 'safe' } },
    })
    await sql("insert into label (name) values ('spare')")
    await service.trash('chapters', 2)
    for (const path of ['/labels/2', '/labels/3', '/chapters/1', '/chapters/4'])
      await ann.delete(path)
    t.strictSame([await rows('label'), await rows('chapter')], ['1 2T', '1T 2T 3 5'])
  },
)

t.test('a safe delete that races a new reference loses nothing', async (t) => {
  const { ann, sql } = await openLibrary(t, orm)
  const em = orm.em.fork()
  await em.begin()
  await em.execute('insert into book_labels (book_id, label_id) values (2, 2)')
  const deleting = ann.delete('/labels/2')
  while (
    (
      await sql(
        "select from pg_stat_activity where datname = current_database() and wait_event_type = 'Lock'",
      )
    ).length === 0
  );
  await em.commit()
  t.equal((await deleting).statusCode, 204)
  await assertSoftDeleted(t, ann, 'labels', 2)
})

t.test('force delete removes the whole cascade, in any state, with its link rows', async (t) => {
  const { ann, sue, service, state, sql, rows } = await openLibrary(t, orm)
  await service.trash('chapters', 1)
  await service.trash('books', 2)
  assertError(t, await ann.action('writers', 1, 'force-delete'), { status: 403 })
  t.equal((await sue.action('writers', 1, 'force-delete')).statusCode, 204)
  t.strictSame(
    [await state(), await rows('writer'), await rows('label')],
    [{ book: '3', chapter: '5' }, '2 3', '1 2'],
  )
  t.strictSame(await sql('select book_id from book_labels'), [{ book_id: 3 }])
  t.equal((await sue.action('labels', 1, 'force-delete')).statusCode, 204)
  t.strictSame(await sql('select * from book_labels'), [], 'from the inverse side too')
})

t.test('force delete is refused while something outside the cascade refers into it', async (t) => {
  const { ann, sue, state, sql, audit } = await openLibrary(t, orm, {
    books: { policy: { forceDelete: true } },
  })
  await sql('insert into loan (book_id) values (2), (3), (2)')
  const refused = await sue.action('writers', 1, 'force-delete')
  assertError(t, refused, { status: 409, code: 'still-referenced' })
  t.strictSame(refused.document.errors?.[0]?.meta, { type: 'loans', ids: ['1', '3'] })
  t.strictSame(
    (await ann.action('books', 2, 'force-delete')).document.errors?.[0]?.meta,
    { type: 'loans', ids: [] },
    'without the ids that the caller may not see',
  )
  t.strictSame([await state(), await audit()], [ALL_LIVE, []])

  for (const id of [1, 3]) t.equal((await sue.delete(`/loans/${id}`)).statusCode, 204)
  t.equal((await sue.action('writers', 1, 'force-delete')).statusCode, 204)
})

t.test('a foreign key that a migration added under the running server is a 409 too', async (t) => {
  const { sue, sql } = await openLibrary(t, orm)
  await sql('create table receipt as select 4 as chapter_id')
  t.teardown(() => sql('drop table receipt'))
  await sql('alter table receipt add foreign key (chapter_id) references chapter')
  const refused = await sue.action('books', 2, 'force-delete')
  assertError(t, refused, { status: 409, code: 'still-referenced' })
  t.equal(refused.document.errors?.[0]?.meta?.type, 'receipt')
  await assertNotSoftDeleted(t, sue, 'chapters', 4)
})

t.test('two-step deletion allows a force delete only from the trash', async (t) => {
  const { sue, rows, service } = await openLibrary(t, orm, {
    books: { softDelete: { twoStep: true, field: 'deletedAt' } },
    labels: { softDelete: { twoStep: true } },
  })
  await sue.action('books', 1, 'trash')
  assertError(t, await sue.delete('/books/2'), { status: 409, code: 'not-trashed' })
  assertError(t, await sue.action('books', 2, 'force-delete'), { status: 409, code: 'not-trashed' })
  assertError(t, await sue.post('/books/-actions/force-delete', identifiers('books', 1, 2)), {
    status: 409,
    pointer: '/data/1',
  })
  await t.rejects(service.forceDelete('books', 2), { statusCode: 409 })
  t.equal((await sue.delete('/books/1')).statusCode, 204)
  await sue.delete('/labels/2')
  t.strictSame([await rows('book'), await rows('label')], ['2 3', '1 2T'])
})

t.test('meta.trash says when, who, why, and what hides a row', async (t) => {
  const { ann, sue, sql } = await openLibrary(t, orm)
  const trashOf = async (client: typeof ann, path: string) =>
    ((await client.get(`${path}?filter[with-trashed]=true`)).document.data as any).meta?.trash
  await sue.action('books', 1, 'trash', { reason: 'Libel' })
  const at = new Date((await sql('select deleted_at from book where id = 1'))[0].deleted_at)
  const purgeAt = new Date(at.getTime() + 30 * 86_400_000).toISOString()
  t.strictSame(await trashOf(ann, '/books/1'), {
    at: at.toISOString(),
    inherited: false,
    by: '3',
    reason: 'Libel',
    hiddenBy: [],
    purgeAt,
  })
  t.strictSame(await trashOf(ann, '/chapters/1'), {
    at: at.toISOString(),
    inherited: true,
    by: null,
    reason: null,
    hiddenBy: [{ type: 'books', id: '1', cause: 'trashed' }],
    purgeAt: null,
  })
  t.equal(await trashOf(ann, '/books/2'), undefined)

  await sue.action('writers', 2, 'ban', { reason: 'Spam' })
  t.hasStrict(await trashOf(sue, '/books/3'), {
    inherited: true,
    hiddenBy: [{ type: 'writers', id: '2', cause: 'banned' }],
    purgeAt: null,
  })
  t.strictSame(
    (await trashOf(ann, '/chapters/5')).hiddenBy,
    [{ type: 'books', id: null, cause: 'trashed' }],
    'a parent out of sight has no id',
  )
})
