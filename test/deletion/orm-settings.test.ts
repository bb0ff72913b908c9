import { isTrashed } from 'fastify-jsonapi-softdelete'
import t from 'tap'
import { Book, Label, libraryOrm, openLibrary } from './library.js'

// With one connection, whatever waited for a second would never end.
const orm = await libraryOrm(t, {
  pool: { min: 1, max: 1 },
  implicitTransactions: false,
  allowGlobalContext: true,
})
const BOOK_ONE_TRASHED = { book: '1T 2 3', chapter: '1i 2i 3i 4 5' }

t.test('the global EntityManager, on one connection, without implicit transactions', async (t) => {
  const { service, state, age } = await openLibrary(t, orm, {
    books: {
      hooks: { afterTrash: () => orm.em.count(Book), afterForceDelete: () => orm.em.count(Book) },
    },
  })
  const [one, two] = await orm.em.find(Book, [1, 2], { orderBy: { id: 'asc' } })
  orm.em.create(Label, { name: 'new' })
  await orm.em.remove(one!).flush()
  t.strictSame(await state(), BOOK_ONE_TRASHED)
  await service.trash('books', 2)
  t.ok(isTrashed(two!))
  await age(31)
  t.strictSame((await service.purge()).counts, { books: 2, chapters: 4 })
})

t.test('an entity is trashed in the schema that it was loaded from', async (t) => {
  const { sql, rows } = await openLibrary(t, orm, { audit: undefined })
  await sql('create schema annex')
  for (const table of ['writer', 'book', 'chapter'])
    await sql(`create table annex.${table} as table ${table}`)
  const em = orm.em.fork()
  const [here, there] = [
    await em.findOneOrFail(Book, 2),
    await em.findOneOrFail(Book, 1, { schema: 'annex' }),
  ]
  await em.remove([here, there]).flush()
  t.strictSame(
    [await rows('book'), await rows('annex.book'), await rows('annex.chapter')],
    ['1 2T 3', BOOK_ONE_TRASHED.book, BOOK_ONE_TRASHED.chapter],
  )
  t.strictSame([here, there].map(isTrashed), [true, true])
})
