import { RequestContext } from '@mikro-orm/core'
import { isTrashed, JsonApiError, withTrashed } from 'fastify-jsonapi-softdelete'
import t from 'tap'
import {
  ALL_LIVE,
  Book,
  Chapter,
  gate,
  Label,
  libraryOrm,
  Loan,
  openLibrary,
  Stamp,
  Writer,
} from './library.js'

const orm = await libraryOrm(t)
const BOOK_ONE_TRASHED = { book: '1T 2 3', chapter: '1i 2i 3i 4 5' }

t.test('it trashes the entity with its cascade, and a restore undoes it', async (t) => {
  const { state, audit, service } = await openLibrary(t, orm)
  const em = orm.em.fork()
  const book = await em.findOneOrFail(Book, 1)
  await em.remove(book).flush()
  t.strictSame(await state(), BOOK_ONE_TRASHED)
  t.strictSame(await audit(), ['trash books 1 by null'])
  t.ok(isTrashed(book))
  t.equal((await em.findOne(Book, 1))?.id, undefined, 'the identity map does not bring it back')

  await service.restore('books', 1)
  await em.flush()
  t.strictSame(await state(), ALL_LIVE, 'a later flush writes no stale state')
})

t.test(
  "loaded collections keep their rows, keys and links, whatever the ORM's cascade says",
  async (t) => {
    const { state, sql, rows, service } = await openLibrary(t, orm)
    await sql('insert into loan (book_id) values (1)')
    const em = orm.em.fork()
    const book = await em.findOneOrFail(Book, 1, {
      populate: ['chapters.sections', 'labels.books', 'loans', 'writer.books'],
    })
    await em.remove(book).flush()
    await em.flush()
    t.strictSame(await state(), BOOK_ONE_TRASHED)
    t.strictSame(book.chapters.map(isTrashed), [true, true, true])
    t.equal(await rows('loan'), '1')
    t.equal((await sql('select * from book_labels')).length, 2)
    await service.restore('books', 1)
    t.strictSame(await state(), ALL_LIVE)
  },
)

t.test('children keep an optional key to a removed parent', async (t) => {
  const { rows, sql } = await openLibrary(t, orm)
  const em = orm.em.fork()
  const chapter = await em.findOneOrFail(Chapter, 1, { populate: ['sections'] })
  await em.remove(chapter).flush()
  await em.flush()
  t.equal(await rows('chapter'), '1T 2i 3 4 5')
  t.strictSame(await sql('select parent_id from chapter where id = 2'), [{ parent_id: 1 }])
  t.equal(chapter.sections[0]?.parent?.id, 1)
})

for (const order of ['parent first', 'child first']) {
  t.test(`a child that is removed too is trashed in its own right, ${order}`, async (t) => {
    const { rows, service } = await openLibrary(t, orm)
    const em = orm.em.fork()
    const book = await em.findOneOrFail(Book, 1, { populate: ['chapters'] })
    const both = [book, await em.findOneOrFail(Chapter, 3)]
    await em.remove(order === 'parent first' ? both : both.reverse()).flush()
    await service.restore('books', 1)
    t.equal(await rows('chapter'), '1 2 3T 4 5')
  })
}

t.test('orphan removal trashes the orphan, which keeps its owner', async (t) => {
  const { rows, sql, service } = await openLibrary(t, orm)
  const em = orm.em.fork()
  const book = await em.findOneOrFail(Book, 1, { populate: ['chapters.sections'] })
  book.chapters.remove(await em.findOneOrFail(Chapter, 1))
  await em.flush()
  await em.flush()
  t.equal(await rows('chapter'), '1T 2i 3 4 5', 'with a required key')
  await service.restore('chapters', 1)

  const other = orm.em.fork()
  const chapter = await other.findOneOrFail(Chapter, 1, { populate: ['sections'] })
  chapter.sections.removeAll()
  await other.flush()
  await other.flush()
  t.equal(await rows('chapter'), '1 2T 3 4 5', 'with an optional key')
  t.strictSame(await sql('select parent_id from chapter where id = 2'), [{ parent_id: 1 }])
  t.equal(chapter.sections.length, 0)
})

t.test('an orphan that finds a new owner, or was never stored, is not trashed', async (t) => {
  const { state, sql } = await openLibrary(t, orm)
  const em = orm.em.fork()
  const [one, two] = await em.find(Book, [1, 2], { populate: ['chapters'], orderBy: { id: 1 } })
  const moved = await em.findOneOrFail(Chapter, 3)
  one!.chapters.remove(moved)
  two!.chapters.add(moved)
  one!.chapters.remove(em.create(Chapter, { id: 99, title: 'Draft', book: one! }))
  await em.flush()
  t.strictSame(await state(), ALL_LIVE)
  t.strictSame(await sql('select book_id from chapter where id = 3'), [{ book_id: 2 }])
})

t.test('replacing a collection that was not loaded trashes its former members', async (t) => {
  const { rows } = await openLibrary(t, orm)
  const em = orm.em.fork()
  const [one, two] = await em.find(Book, [1, 2], { orderBy: { id: 1 } })
  one!.chapters.set([
    em.getReference(Chapter, 3),
    em.create(Chapter, { title: 'New' }, { partial: true }),
  ])
  await em.flush()
  t.equal(await rows('chapter'), '1T 2T 3 4 5 6')
  two!.chapters.removeAll()
  await em.flush()
  t.equal(await rows('chapter'), '1T 2T 3 4T 5 6')
})

t.test('one flush removes many entities of several kinds', async (t) => {
  const { sql, rows, audit } = await openLibrary(t, orm)
  await sql('insert into chapter (title, book_id) select n::text, 2 from generate_series(1, 700) n')
  await sql('insert into loan (book_id) values (2)')
  await sql('insert into stamp (label_id) values (1)')
  const em = orm.em.fork()
  em.remove(await em.find(Chapter, { book: 2 }))
  await em
    .remove([
      em.getReference(Writer, 2),
      em.getReference(Loan, 1),
      em.getReference(Stamp, 1),
      em.getReference(Label, 2),
      em.getReference(Label, 77),
    ])
    .flush()
  t.strictSame(
    await sql(
      'select count(*)::int from chapter where deleted_at is not null and not deleted_by_cascade',
    ),
    [{ count: 701 }],
  )
  t.strictSame(await Promise.all(['writer', 'book', 'label', 'stamp', 'loan'].map(rows)), [
    '1 2T 3',
    '1 2 3i',
    '1 2T',
    '1T',
    '',
  ])
  t.strictSame((await audit()).slice(701), [
    'trash writers 2 by null',
    'trash stamp 1 by null',
    'trash labels 2 by null',
  ])
})

t.test('the cascade follows the moves and creates of the same flush', async (t) => {
  const { state } = await openLibrary(t, orm)
  const em = orm.em.fork()
  const [one, two] = await em.find(Book, [1, 2], { orderBy: { id: 1 } })
  const [leaving, arriving] = await em.find(Chapter, [3, 4], { orderBy: { id: 1 } })
  leaving!.book = two!
  arriving!.book = one!
  const created = em.create(Chapter, { title: 'Late', book: one! })
  await em.remove(one!).flush()
  t.strictSame(await state(), { book: '1T 2 3', chapter: '1i 2i 3 4i 5 6i' })
  t.strictSame([leaving!, arriving!, created].map(isTrashed), [false, true, true])
})

t.test(
  "a new row takes a removed row's unique value, and one of its children, in one flush",
  async (t) => {
    const { state } = await openLibrary(t, orm)
    const em = orm.em.fork()
    const chapter = await em.findOneOrFail(Chapter, 3)
    em.remove(await em.findOneOrFail(Book, 1))
    chapter.book = em.create(Book, { title: 'One', writer: 1 })
    await em.flush()
    t.strictSame(await state(), { book: '1T 2 3 4', chapter: '1i 2i 3 4 5' })
    t.notOk(isTrashed(chapter))
  },
)

t.test('the first trashing stands, and an inherited row is trashed in its own right', async (t) => {
  const { service, sql, rows, audit, age } = await openLibrary(t, orm)
  await service.trash('books', 1)
  await age(1)
  const before = await sql('select deleted_at from book where id = 1')
  const em = orm.em.fork()
  await em
    .remove([
      await em.findOneOrFail(...withTrashed(Book, 1)),
      await em.findOneOrFail(...withTrashed(Chapter, 3)),
    ])
    .flush()
  t.strictSame(await sql('select deleted_at from book where id = 1'), before)
  t.equal(await rows('chapter'), '1i 2i 3T 4 5')
  t.strictSame(await audit(), ['trash books 1 by null', 'trash chapters 3 by null'])
})

t.test(
  'hooks get the whole record, may write, and are followed by the committed hook',
  async (t) => {
    const committed = gate<string>()
    const { sql } = await openLibrary(t, orm, {
      books: {
        hooks: {
          afterTrash: ({ em, record, counts }) =>
            em.create(Label, { name: `${record.title} ${counts.chapters}` }),
        },
      },
      hooks: { committed: ({ subjectId }) => committed.open(subjectId) },
    })
    const em = orm.em.fork()
    em.create(Label, { name: 'own' })
    await em.remove(em.getReference(Book, 1)).flush()
    t.strictSame(await sql('select name from label where id > 2 order by id'), [
      { name: 'own' },
      { name: 'One 3' },
    ])
    t.equal(await committed.opened, '1')
  },
)

t.test('a refusal undoes the whole flush and leaves the entity live', async (t) => {
  const { state, rows } = await openLibrary(t, orm, {
    books: {
      hooks: {
        afterTrash() {
          throw new JsonApiError({ status: 409, detail: 'On loan.' })
        },
      },
    },
  })
  const em = orm.em.fork()
  const book = await em.findOneOrFail(Book, 1)
  em.create(Label, { name: 'new' })
  await t.rejects(em.remove([em.getReference(Chapter, 5), book]).flush(), /On loan/)
  t.strictSame(await state(), ALL_LIVE)
  t.equal(await rows('label'), '1 2')
  t.notOk(isTrashed(book))
  await t.rejects(
    em.remove([em.getReference(Chapter, 5), book]).flush(),
    /On loan/,
    'also when the flush has nothing else to write',
  )
  await em.flush()
  t.strictSame(await state(), ALL_LIVE)
})

t.test("it belongs to the host's transaction", async (t) => {
  const { state, audit } = await openLibrary(t, orm)
  await t.rejects(
    orm.em.fork().transactional(async (em) => {
      await em.remove(await em.findOneOrFail(Book, 1)).flush()
      t.equal(await em.count(Chapter), 2)
      throw new Error('changed my mind')
    }),
    /changed my mind/,
  )
  t.strictSame([await state(), await audit()], [ALL_LIVE, []])

  await RequestContext.create(orm.em, () =>
    orm.em.transactional(async () => void orm.em.remove(await orm.em.findOneOrFail(Book, 1))),
  )
  t.strictSame(await state(), BOOK_ONE_TRASHED)

  const em = orm.em.fork()
  await em.begin()
  await em.remove(em.getReference(Book, 2)).commit()
  t.strictSame(await state(), { book: '1T 2T 3', chapter: '1i 2i 3i 4i 5' })
})

t.test("in a custom action it is audited as the caller's", async (t) => {
  const actions = {
    drop: {
      on: 'resource',
      policy: true,
      handler: ({ em, entity }: any) => void em.remove(entity),
    },
  }
  const { ann, state, audit } = await openLibrary(t, orm, { books: { actions } })
  t.equal((await ann.action('books', 1, 'drop')).statusCode, 200)
  t.strictSame([await state(), await audit()], [BOOK_ONE_TRASHED, ['trash books 1 by 1']])
})

t.test('a protected account is refused', async (t) => {
  const { rows } = await openLibrary(t, orm, {
    auth: { users: 'writers', protected: { staff: true } },
  })
  const em = orm.em.fork()
  await t.rejects(em.remove(em.getReference(Writer, 3)).flush(), /protected account/)
  t.equal(await rows('writer'), '1 2 3')
})

t.test('a query flushes a pending removal first', async (t) => {
  await openLibrary(t, orm)
  const em = orm.em.fork()
  em.remove(await em.findOneOrFail(Book, 1))
  t.equal((await em.findAll(Book)).length, 2)
})

t.test('a removal that comes too late to be diverted fails the flush', async (t) => {
  const { state } = await openLibrary(t, orm)
  const em = orm.em.fork({ cloneEventManager: true })
  const chapter = await em.findOneOrFail(Chapter, 5)
  em.getEventManager().registerSubscriber({ beforeFlush: () => void em.remove(chapter) })
  await t.rejects(em.flush(), /too late in the flush/)
  t.strictSame(await state(), ALL_LIVE)
})

t.test('native statements bypass it', async (t) => {
  const { service, rows, audit } = await openLibrary(t, orm)
  await service.trash('chapters', [3, 4])
  const em = orm.em.fork()
  await em.nativeDelete(Chapter, { id: [4, 5] })
  await em.createQueryBuilder(Chapter).delete({ id: 3 }).execute()
  t.strictSame([await rows('chapter'), (await audit()).length], ['1 2 4T', 2])
})
