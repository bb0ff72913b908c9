import { setTimeout as sleep } from 'node:timers/promises'
import { JsonApiError } from 'fastify-jsonapi-softdelete'
import { assertCreated, assertError } from 'fastify-jsonapi-softdelete/testing'
import t from 'tap'
import {
  Book,
  gate,
  libraryOrm,
  type LibraryOptions,
  openLibrary,
  serveLibrary,
} from './library.js'

const orm = await libraryOrm(t)
const NOTHING = { counts: {}, blocked: [] }

/** Every book is past its retention. */
async function expiredLibrary(t: any, options?: LibraryOptions) {
  const library = await openLibrary(t, orm, options)
  await library.service.trash('books', [1, 2, 3], { quiet: true })
  await library.age(31)
  return library
}

t.test('the action removes what has expired, with its cascade, and never early', async (t) => {
  const { api, ann, sue, service, age, state, audit } = await openLibrary(t, orm)
  await service.trash('books', 1)
  await age(0.02)
  await service.trash('books', 2)
  await age(29.99)
  assertError(t, await api.delete('/books/-actions/purge'), { status: 401 })
  assertError(t, await ann.delete('/books/-actions/purge'), { status: 403 })
  assertError(t, await sue.delete('/books/-actions/purge', { meta: { dryRun: 'yes' } }), {
    status: 422,
    pointer: '/meta/dryRun',
  })
  const expected = { counts: { books: 1, chapters: 3 }, blocked: [] }
  t.strictSame(
    (await sue.delete('/books/-actions/purge', { meta: { dryRun: true } })).document.meta,
    {
      ...expected,
      dryRun: true,
    },
  )
  t.strictSame(await state(), { book: '1T 2T 3', chapter: '1i 2i 3i 4i 5' })
  t.strictSame((await sue.delete('/books/-actions/purge')).document.meta, {
    ...expected,
    dryRun: false,
  })
  t.strictSame(await state(), { book: '2T 3', chapter: '4i 5' })
  t.strictSame((await audit()).slice(2), ['purge books 1 by 3'])
})

t.test('a resource without retention is never purged', async (t) => {
  const { sue, service, age } = await openLibrary(t, orm)
  await service.trash('chapters', 1)
  await age(1000)
  t.strictSame(await service.purge(), NOTHING)
  await t.rejects(service.purge({ resources: ['chapters'] }), /retentionDays/)
  await t.rejects(service.purge({ batchSize: 0 }), /batchSize/)
  t.not((await sue.delete('/chapters/-actions/purge')).statusCode, 200)
})

t.test(
  'a row that is only hidden, by a trash or a ban, does not go ahead of its cause',
  async (t) => {
    const { service, age, state } = await openLibrary(t, orm, {
      chapters: { softDelete: { retentionDays: 1 } },
    })
    await service.ban(2, { reason: 'Spam' })
    await age(100)
    await service.trash('books', 1)
    await age(29)
    t.strictSame(await service.purge(), NOTHING)
    await age(2)
    t.strictSame((await service.purge()).counts, { books: 1, chapters: 3 })
    await service.unban(2)
    t.strictSame(await state(), { book: '2 3', chapter: '4 5' })
  },
)

t.test('retention starts when a hidden row is trashed in its own right', async (t) => {
  const { service, age } = await openLibrary(t, orm)
  await service.ban(2, { reason: 'Spam' })
  await age(100)
  await service.trash('books', 3)
  t.strictSame(await service.purge(), NOTHING)
})

t.test("a parent waits for a child's own retention", async (t) => {
  const { service, age, state } = await openLibrary(t, orm, {
    chapters: { softDelete: { retentionDays: 60 } },
  })
  await service.trash('chapters', 4)
  await service.trash('books', 2)
  await age(31)
  t.match(await service.purge(), {
    blocked: [{ type: 'books', id: '2', detail: /chapters.*retention/ }],
  })
  await age(30)
  t.strictSame(await service.purge(), { counts: { books: 1, chapters: 1 }, blocked: [] })
  t.strictSame(await state(), { book: '1 3', chapter: '1 2 3 5' })
})

t.test("a client's old date causes no early purge", async (t) => {
  const { ann, service, rows } = await openLibrary(t, orm, {
    books: { softDelete: { field: 'deletedAt' } },
  })
  const attributes = { deletedAt: '2001-01-01T00:00:00Z' }
  await ann.action('books', 2, 'trash')
  for (const id of [1, 2]) t.equal((await ann.update('books', id, { attributes })).statusCode, 200)
  assertCreated(t, await ann.create('books', { attributes: { ...attributes, title: 'Four' } }), {
    type: 'books',
  })
  await ann.post('/books/2/-actions/restore', { data: { type: 'books', id: '2', attributes } })
  t.strictSame(await service.purge(), NOTHING)
  t.equal(await rows('book'), '1T 2 3 4T')
})

t.test('it works in batches, reports progress, and stops when aborted', async (t) => {
  const { service, rows } = await expiredLibrary(t)
  const stop = () => {
    const controller = new AbortController()
    return { batchSize: 1, signal: controller.signal, onProgress: () => controller.abort() }
  }
  t.strictSame((await service.purge({ ...stop(), dryRun: true })).counts, { books: 1, chapters: 3 })
  t.strictSame((await service.purge(stop())).counts, { books: 1, chapters: 3 })
  const progress: unknown[] = []
  await service.purge({
    batchSize: 1,
    onProgress: async ({ counts }) => void progress.push([counts, await rows('book')]),
  })
  t.strictSame(
    progress,
    [
      [{ books: 1, chapters: 1 }, '3T'],
      [{ books: 2, chapters: 2 }, ''],
    ],
    'each batch has committed by then',
  )
})

t.test('a dry run counts overlapping cascades once, as the purge does', async (t) => {
  const { service, age, audit } = await openLibrary(t, orm, {
    chapters: { softDelete: { retentionDays: 1 } },
  })
  await service.trash('chapters', [1, 2, 5])
  await service.trash('books', 1)
  await age(31)
  const expected = { counts: { books: 1, chapters: 4 }, blocked: [] }
  t.strictSame(await service.purge({ dryRun: true, batchSize: 1 }), expected)
  t.equal((await audit()).length, 4)
  t.strictSame(await service.purge({ batchSize: 1, resources: ['chapters', 'books'] }), expected)
})

t.test('a row that something refers to is reported and skipped', async (t) => {
  const { service, sql, state } = await expiredLibrary(t)
  await sql('insert into loan (book_id) values (2)')
  for (const dryRun of [true, false]) {
    const { counts, blocked } = await service.purge({ dryRun })
    t.strictSame([counts, blocked.map(({ id }) => id)], [{ books: 2, chapters: 4 }, ['2']])
    t.match(blocked[0]?.detail, /loans/)
  }
  t.strictSame(await state(), { book: '2T', chapter: '4i' })
})

t.test('so is a row that a hook refuses or fails on', async (t) => {
  const committed: string[] = []
  const afterForceDelete = ({ record }: any) => {
    if (record.id === 1) throw new JsonApiError({ status: 409, detail: 'Legal hold.' })
    if (record.id === 2) throw new Error('The disk is full.')
  }
  const { service, rows, logs } = await expiredLibrary(t, {
    books: { hooks: { afterForceDelete } },
    hooks: { committed: ({ subjectId }) => committed.push(subjectId) },
  })
  const { counts, blocked } = await service.purge()
  t.strictSame([counts, await rows('book'), committed], [{ books: 1, chapters: 1 }, '1T 2T', ['3']])
  t.match(blocked, [
    { id: '1', detail: 'Legal hold.' },
    { id: '2', detail: /server log/ },
  ])
  t.ok(logs.some(({ err, id }) => id === '2' && err.message === 'The disk is full.'))
  t.strictSame(
    (await service.purge({ quiet: true })).counts,
    { books: 2, chapters: 4 },
    'a quiet purge asks no hook',
  )
})

t.test('an instance passes over the rows that another is purging', async (t) => {
  const [inside, release] = [gate(), gate()]
  const beforeForceDelete = ({ record }: any) => record.id === 1 && (inside.open(), release.opened)
  const { service, rows, audit } = await expiredLibrary(t, {
    books: { hooks: { beforeForceDelete } },
  })
  const other = await serveLibrary(t, orm)
  const slow = service.purge({ batchSize: 1 })
  await inside.opened
  t.strictSame((await other.app.jsonapi.service().purge()).counts, { books: 2, chapters: 2 })
  release.open()
  t.strictSame((await slow).counts, { books: 1, chapters: 3 })
  t.strictSame(
    [await rows('book'), (await audit()).slice(3).sort()],
    ['', [1, 2, 3].map((id) => `purge books ${id} by null`)],
  )
})

t.test('instances that race over nested rows remove each row once', async (t) => {
  const { service, sql, rows } = await openLibrary(t, orm, {
    chapters: { softDelete: { retentionDays: 1 } },
  })
  await sql(
    "insert into chapter (id, title, book_id, parent_id, deleted_at) select n, '', 1, case when n % 10 > 0 then n - 1 end, '2020-01-01' from generate_series(10, 89) n",
  )
  const results = await Promise.all([3, 4, 5].map((batchSize) => service.purge({ batchSize })))
  t.equal(
    results.reduce((sum, { counts }) => sum + (counts.chapters ?? 0), 0),
    80,
  )
  t.strictSame(
    [results.flatMap(({ blocked }) => blocked), await rows('chapter')],
    [[], '1 2 3 4 5'],
  )
})

t.test("the host's tenant filter holds for the function, the action and the timer", async (t) => {
  const { app, sql, rows } = await expiredLibrary(t)
  await sql("update book set branch = 'branch ' || id")
  const { filters } = orm.em.getMetadata(Book)
  filters.branch = {
    name: 'branch',
    default: true,
    cond: ({ id }: any) => ({ branch: `branch ${id}` }),
  }
  t.teardown(() => delete filters.branch)
  const emOf = (id: number) => {
    const em = orm.em.fork()
    em.setFilterParams('branch', { id })
    return em
  }
  await t.rejects(
    app.jsonapi.service().purge(),
    /branch/,
    'without a tenant it fails rather than purge them all',
  )
  t.strictSame((await app.jsonapi.service({ em: emOf(1) }).purge({ dryRun: true })).counts, {
    books: 1,
    chapters: 3,
  })
  await app.jsonapi.service({ em: emOf(1) }).purge()
  t.equal(await rows('book'), '2T 3T')

  const purged = gate<unknown>()
  const timed = await serveLibrary(t, orm, {
    em: () => emOf(3),
    purge: { intervalMs: 5, em: () => emOf(2), onProgress: purged.open },
  })
  t.strictSame(await purged.opened, { counts: { books: 1, chapters: 1 }, blocked: [] })
  t.equal(await rows('book'), '3T')
  t.strictSame(
    (await timed.api.as({ id: 3 }).delete('/books/-actions/purge')).document.meta?.counts,
    {
      books: 1,
      chapters: 1,
    },
  )
})

t.test(
  'the timer outlives a failed run, and stops on close once its batch has ended',
  async (t) => {
    const { rows } = await expiredLibrary(t)
    const [inside, release, closing] = [gate(), gate(), gate()]
    let runs = 0
    const em = () => {
      if (++runs === 1) throw new Error('Not yet.')
      return orm.em.fork()
    }
    const { app, logs } = await serveLibrary(t, orm, {
      purge: { intervalMs: 1, batchSize: 1, em },
      books: { hooks: { beforeForceDelete: () => (inside.open(), release.opened) } },
      host: (app) => app.addHook('preClose', async () => closing.open()),
    })
    await inside.opened
    t.ok(logs.some(({ msg }) => msg === 'the purge failed'))
    const closed = app.close()
    await closing.opened
    release.open()
    await closed
    t.equal(await rows('book'), '2T 3T')
    await sleep(20)
    t.equal(runs, 2)
  },
)

t.test('a wrong timer option stops start-up', async (t) => {
  await t.rejects(serveLibrary(t, orm, { purge: { intervalMs: 0 } }), /intervalMs/)
  await t.rejects(
    serveLibrary(t, orm, { purge: { intervalMs: 1000, batchSize: 0.5 } }),
    /batchSize/,
  )
})
