import { RequestContext } from '@mikro-orm/core'
import {
  isTrashed,
  JsonApiError,
  onlyTrashed,
  respond,
  withTrashed,
} from 'fastify-jsonapi-softdelete'
import { assertError } from 'fastify-jsonapi-softdelete/testing'
import t from 'tap'
import { ALL_LIVE, Book, Chapter, Label, libraryOrm, Loan, openLibrary, Writer } from './library.js'

const orm = await libraryOrm(t)
const BOOK_ONE_TRASHED = { book: '1T 2 3', chapter: '1i 2i 3i 4 5' }
const giveUp = () => Promise.reject(new Error('gave up'))
const ids = (entities: { id: number }[]) => entities.map(({ id }) => id).sort()

t.test('it does what the routes do, without policies or scopes', async (t) => {
  const { app, service, state, audit } = await openLibrary(t, orm, {
    books: { policy: { trash: false, forceDelete: false } },
  })
  t.strictSame(await service.previewDelete('books', [1, '2']), {
    counts: { books: 2, chapters: 4 },
    forceDeleteCounts: { books: 2, chapters: 4 },
    forceDeleteEffects: [
      {
        code: 'links-removed',
        type: 'book_labels',
        detail: 'Links in book_labels would be removed.',
        count: 1,
      },
    ],
  })
  t.strictSame(await app.jsonapi.service({ actor: 3 }).trash('books', 1), {
    counts: { books: 1, chapters: 3 },
  })
  t.strictSame(await app.jsonapi.service({ actor: { id: 2 } as never }).restore('books', 1n), {
    counts: { books: 1, chapters: 3 },
    skipped: [],
  })
  t.strictSame(await service.forceDelete('books', [2]), { counts: { books: 1, chapters: 1 } })
  t.strictSame(await service.trash('books', []), { counts: {} })
  t.strictSame(await state(), { book: '1 3', chapter: '1 2 3 5' })
  t.strictSame(await audit(), [
    'trash books 1 by 3',
    'restore books 1 by 2',
    'force-delete books 2 by null',
  ])
})

t.test('wrong calls say what is wrong and change nothing', async (t) => {
  const { service, state } = await openLibrary(t, orm)
  await t.rejects(service.trash('books', [1, 99]), { statusCode: 404 })
  await t.rejects(service.trash('books', 'one'), { statusCode: 404 })
  await t.rejects(service.trash('loans', 1), /not soft-deletable/)
  await t.rejects(service.trash('bookz', 1), /bookz/)
  await t.rejects(service.trash('books', 1, { reason: 'a\0b' }), { statusCode: 422 })
  t.strictSame(await state(), ALL_LIVE)
})

t.test("it joins the caller's transaction", async (t) => {
  const { app, service, state, audit } = await openLibrary(t, orm)
  const outer = orm.em.fork()
  const ways: Record<string, (end: () => Promise<unknown>) => Promise<unknown>> = {
    'with the em of transactional': (end) =>
      outer.transactional((em) => app.jsonapi.service({ em }).trash('books', 1).then(end)),
    'with the outer em': (end) =>
      outer.transactional(() => app.jsonapi.service({ em: outer }).trash('books', 1).then(end)),
    'with a service that is older than the transaction': (end) =>
      outer.transactional(() => service.trash('books', 1).then(end)),
    'with the global em': (end) =>
      orm.em.transactional(() => app.jsonapi.service({ em: orm.em }).trash('books', 1).then(end)),
    'with begin': async (end) => {
      const em = orm.em.fork()
      await em.begin()
      await app.jsonapi.service({ em }).trash('books', 1)
      await end().then(
        () => em.commit(),
        (error) => em.rollback().then(() => Promise.reject(error)),
      )
    },
    'with begin in a RequestContext': (end) =>
      RequestContext.create(orm.em, async () => {
        await orm.em.begin()
        await service.trash('books', 1)
        await end().then(
          () => orm.em.commit(),
          (error) => orm.em.rollback().then(() => Promise.reject(error)),
        )
      }),
  }
  for (const [name, run] of Object.entries(ways)) {
    const entries = await audit()
    await t.rejects(run(giveUp), /gave up/)
    t.strictSame([await state(), await audit()], [ALL_LIVE, entries], `${name}: rolled back`)
    await run(async () =>
      t.strictSame(await state(), ALL_LIVE, `${name}: unseen before the commit`),
    )
    t.strictSame(await state(), BOOK_ONE_TRASHED, `${name}: committed`)
    await service.restore('books', 1)
  }
})

t.test(
  "a failed call leaves the caller's transaction usable, also among simultaneous calls",
  async (t) => {
    const { service, state, sql } = await openLibrary(t, orm, {
      books: {
        hooks: {
          afterTrash({ record }) {
            if (record.id === 1) throw new JsonApiError({ status: 409 })
          },
        },
      },
    })
    await sql('insert into loan (book_id) values (3)')
    await orm.em.fork().transactional(async () => {
      const results = await Promise.allSettled([
        service.trash('books', 1),
        service.trash('books', 2),
        service.forceDelete('books', 3),
        service.trash('chapters', 5),
      ])
      t.strictSame(
        results.map(({ status }) => status),
        ['rejected', 'fulfilled', 'rejected', 'fulfilled'],
      )
    })
    t.strictSame(await state(), { book: '1 2T 3', chapter: '1 2 3 4i 5T' })
  },
)

t.test('loaded entities follow, down the cascade, and keep their pending changes', async (t) => {
  const { app, sql, state } = await openLibrary(t, orm)
  const em = orm.em.fork()
  const service = app.jsonapi.service({ em })
  const writer = await em.findOneOrFail(Writer, 1, { populate: ['books.chapters', 'books.labels'] })
  const [book, chapter] = [await em.findOneOrFail(Book, 1), await em.findOneOrFail(Chapter, 2)]
  const states = () => [writer, book, chapter].map(isTrashed)
  book.title = 'Pending'
  await service.trash('books', 1)
  t.strictSame([states(), (chapter as any).deletedByCascade], [[false, true, true], true])
  await service.restore('books', 1)
  t.strictSame(states(), [false, false, false])
  await service.ban(1, { reason: 'Spam' })
  t.strictSame([states(), (writer as any).bannedAt instanceof Date], [[false, true, true], true])
  await app.jsonapi.service({ em: orm.em.fork() }).unban(1)
  await em.flush()
  t.strictSame(await state(), ALL_LIVE, 'the flush does not write back what was refreshed')
  t.strictSame(await sql('select title from book where id = 1'), [{ title: 'Pending' }])

  await service.forceDelete('books', 1)
  t.strictSame([await em.findOne(Book, 1), await em.findOne(Chapter, 2)].map(Boolean), [
    false,
    false,
  ])
  t.strictSame(ids(writer.books.getItems()), [2])
  await em.flush()
  t.strictSame(
    await state(),
    { book: '2 3', chapter: '4 5' },
    'the flush does not insert them again',
  )
})

t.test('entities follow in a RequestContext, in a transaction and after a purge', async (t) => {
  const { service, age } = await openLibrary(t, orm)
  await RequestContext.create(orm.em, async () => {
    const chapter = await orm.em.findOneOrFail(Chapter, 1)
    await service.trash('books', 1)
    t.ok(isTrashed(chapter))
    await orm.em.transactional(async (em) => {
      const inner = await em.findOneOrFail(Chapter, 4)
      await service.trash('books', 2)
      t.ok(isTrashed(inner))
    })
    await age(31)
    await service.purge()
    t.notOk(Boolean(await orm.em.findOne(Chapter, 1)))
  })
})

t.test("the ORM's filters hold, with their current parameters", async (t) => {
  const { app, sql, rows } = await openLibrary(t, orm)
  await sql("update book set branch = 'south' where id = 3")
  const em = orm.em.fork()
  Object.assign(em.getMetadata(Book).filters, {
    branch: { name: 'branch', default: true, cond: ({ name }: any) => ({ branch: name }) },
  })
  t.teardown(() => delete em.getMetadata(Book).filters.branch)
  const service = app.jsonapi.service({ em })
  em.setFilterParams('branch', { name: 'north' })
  await t.rejects(service.previewDelete('books', 3), { statusCode: 404 })
  await t.rejects(service.trash('books', 3), { statusCode: 404 })
  await service.trash('books', 1)
  em.setFilterParams('branch', { name: 'south' })
  t.strictSame((await service.previewDelete('books', 3)).counts, { books: 1, chapters: 1 })
  await t.rejects(service.restore('books', 1), { statusCode: 404 })
  t.strictSame(
    [ids(await em.find(...withTrashed(Book))), await em.count(...onlyTrashed(Book))],
    [[3], 0],
  )
  t.equal(await rows('book'), '1T 2 3')
})

t.test(
  'context.operations acts as the current user, in the transaction of the request',
  async (t) => {
    const withdraw = async ({ operations, body }: any) => {
      const { counts } = await operations.trash('books', body.meta.ids, { reason: 'Withdrawn' })
      if (body.meta.fail) throw new JsonApiError({ status: 409 })
      return respond.meta({ counts })
    }
    const { api, ann, state, audit } = await openLibrary(t, orm, {
      books: { actions: { withdraw: { on: 'collection', policy: true, handler: withdraw } } },
    })
    const send = (client: typeof ann, meta: object) =>
      client.post('/books/-actions/withdraw', { meta })
    assertError(t, await send(api, { ids: [1] }), { status: 401 })
    assertError(t, await send(ann, { ids: [1, 3] }), { status: 403 })
    assertError(t, await send(ann, { ids: [1], fail: true }), { status: 409 })
    t.strictSame(await state(), ALL_LIVE)
    t.strictSame(
      (await send(ann, { ids: [1] })).document.meta,
      { counts: { books: 1, chapters: 2 } },
      'the secret chapter is not counted',
    )
    t.strictSame([await state(), await audit()], [BOOK_ONE_TRASHED, ['trash books 1 by 1']])
  },
)

t.test("context.operations in the host's own route joins that route's transaction", async (t) => {
  const { app, state, audit } = await openLibrary(t, orm, {
    host: (app) =>
      app.post('/withdraw/:outcome', async (request: any) => {
        const { em, operations } = await app.jsonapi.context(request)
        await em.transactional(async () => {
          await operations.delete('books', 1)
          if (request.params.outcome === 'fail') await giveUp()
        })
        return {
          found: Boolean(await operations.find('books', 1)),
          total: (await operations.list('books', 'filter[only-trashed]=true')).total,
        }
      }),
  })
  const send = (outcome: string, sub: string) =>
    app.inject({
      method: 'POST',
      url: `/withdraw/${outcome}`,
      headers: { authorization: `Bearer ${app.jwt.sign({ sub })}` },
    })
  t.equal((await send('fail', '1')).statusCode, 500)
  t.equal((await send('pass', '2')).statusCode, 403)
  t.strictSame(await state(), ALL_LIVE)
  t.strictSame((await send('pass', '1')).json(), { found: false, total: 1 })
  t.strictSame(await audit(), ['trash books 1 by 1'])
})

t.test("the host's own queries hide trashed rows, unless they ask for them", async (t) => {
  const { service } = await openLibrary(t, orm)
  await service.trash('books', 1)
  await service.trash('chapters', 5)
  const em = () => orm.em.fork()
  t.strictSame(
    [
      ids(await em().findAll(Book)),
      await em().count(Chapter),
      Boolean(await em().findOne(Book, 1)),
    ],
    [[2, 3], 1, false],
  )
  t.strictSame(
    ids((await em().findOneOrFail(Label, 1, { populate: ['books'] })).books.getItems()),
    [3],
  )
  t.strictSame(
    ids((await em().findOneOrFail(Book, 3, { populate: ['chapters'] })).chapters.getItems()),
    [],
  )

  t.strictSame(ids(await em().find(...withTrashed(Book, { writer: 1 }))), [1, 2])
  t.strictSame(
    ids(await em().find(...withTrashed(Chapter, {}, { orderBy: { id: 'desc' }, limit: 2 }))),
    [4, 5],
  )
  t.strictSame(ids(await em().find(...onlyTrashed(Chapter))), [1, 2, 3, 5])
  t.strictSame(ids(await em().find(...onlyTrashed(Book, { $or: [{ id: 1 }, { id: 2 }] }))), [1])
  t.strictSame(ids(await em().find(...onlyTrashed(Book, [1, 2]))), [1])
  t.strictSame(
    [await em().findOne(...onlyTrashed(Book, 1)), await em().findOne(...onlyTrashed(Book, 2))].map(
      Boolean,
    ),
    [true, false],
  )
  t.strictSame(
    (await em().find(...withTrashed(Book, {}, { orderBy: { id: 'asc' } }))).map(isTrashed),
    [true, false, false],
  )

  t.throws(() => onlyTrashed(Loan), /not soft-deletable/)
  t.throws(() => isTrashed(em().getReference(Book, 1)), /only a reference/)
  t.throws(() => isTrashed({ deletedAt: new Date() }), /needs an entity/)
})
