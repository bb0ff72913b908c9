import { JsonApiError } from 'fastify-jsonapi-softdelete'
import { assertError } from 'fastify-jsonapi-softdelete/testing'
import t from 'tap'
import { ALL_LIVE, Book, gate, identifiers, Label, libraryOrm, openLibrary } from './library.js'

const orm = await libraryOrm(t)
const REFUSAL = { statusCode: 409, errors: [{ code: 'on-hold' }] }
const refuse = () => Promise.reject(new JsonApiError({ status: 409, code: 'on-hold' }))
const HOOKS = [
  'beforeTrash',
  'afterTrash',
  'beforeRestore',
  'afterRestore',
  'beforeForceDelete',
  'afterForceDelete',
]

t.test(
  'the audit log has who, what, when, why and how many, and outlives subject and actor',
  async (t) => {
    const { ann, sue, service, sql, age } = await openLibrary(t, orm)
    const started = Date.now()
    const reason = `It's "50%" off?\\ $1 😀`
    await ann.delete('/books/1', { meta: { reason } })
    await sue.action('books', 1, 'trash', { reason: 'A second time' })
    await ann.action('books', 1, 'restore')
    await sue.action('writers', 2, 'ban', { reason: 'Spam' })
    await sue.action('writers', 2, 'unban')
    await sue.action('books', 3, 'trash')
    await age(31)
    await service.purge()
    await sue.action('writers', 1, 'force-delete', { reason: 'Erasure' })

    const rows = await sql('select * from audit_events order by id')
    t.strictSame(Object.keys(rows[0]), [
      'id',
      'action',
      'subject_type',
      'subject_id',
      'actor_id',
      'reason',
      'counts',
      'created_at',
    ])
    t.strictSame(
      rows.map((row) => Object.values(row).slice(1, -1)),
      [
        ['trash', 'books', '1', '1', reason, { books: 1, chapters: 3 }],
        ['trash', 'books', '1', '3', 'A second time', {}],
        ['restore', 'books', '1', '1', null, { books: 1, chapters: 3 }],
        ['ban', 'writers', '2', '3', 'Spam', { books: 1, chapters: 1 }],
        ['unban', 'writers', '2', '3', null, { books: 1, chapters: 1 }],
        ['trash', 'books', '3', '3', null, { books: 1, chapters: 1 }],
        ['purge', 'books', '3', null, null, { books: 1, chapters: 1 }],
        ['force-delete', 'writers', '1', '3', 'Erasure', { writers: 1, books: 2, chapters: 4 }],
      ],
    )
    t.ok(
      rows.every(
        (row) =>
          new Date(row.created_at).getTime() >= started &&
          new Date(row.created_at).getTime() <= Date.now(),
      ),
    )
  },
)

t.test('an entry that cannot be written undoes the operation', async (t) => {
  const { ann, sql, state } = await openLibrary(t, orm)
  await sql("alter table audit_events add constraint broken check (action <> 'trash')")
  t.teardown(() => sql('alter table audit_events drop constraint broken'))
  assertError(t, await ann.delete('/books/1'), { status: 500 })
  t.strictSame(await state(), ALL_LIVE)
})

t.test('the restore policy sees who trashed the row', async (t) => {
  const books = {
    policy: { restore: ({ user, trashedBy }: any) => user.staff || trashedBy === String(user.id) },
  }
  const { ann, sue } = await openLibrary(t, orm, { books })
  await ann.delete('/books/1')
  await sue.action('books', 1, 'trash')
  t.equal((await ann.action('books', 1, 'restore')).statusCode, 403, 'the second trashing counts')
  await sue.action('books', 1, 'restore')
  await sue.delete('/books/1')
  await ann.delete('/books/2')
  assertError(t, await ann.action('books', 1, 'restore'), { status: 403 })
  assertError(t, await ann.post('/books/-actions/restore', identifiers('books', 2, 1)), {
    status: 403,
    pointer: '/data/1',
  })

  const unaudited = await openLibrary(t, orm, { books, audit: undefined })
  await unaudited.ann.delete('/books/1')
  assertError(t, await unaudited.ann.action('books', 1, 'restore'), { status: 403 })
  t.strictSame(await unaudited.audit(), [])
})

t.test('hooks run around each operation, for the rows that it names and changes', async (t) => {
  const calls: unknown[] = []
  const hooks = Object.fromEntries(
    HOOKS.map((name) => [
      name,
      async ({ record, reason, counts, user, em }: any) =>
        calls.push([name, record.title, reason, user.id, counts?.chapters, await em.count(Book)]),
    ]),
  )
  const { sue } = await openLibrary(t, orm, { books: { hooks }, chapters: { hooks } })
  for (const action of ['trash', 'trash', 'restore', 'restore', 'force-delete'])
    await sue.action('books', 1, action, { reason: action })
  t.strictSame(calls, [
    ['beforeTrash', 'One', 'trash', 3, undefined, 3],
    ['afterTrash', 'One', 'trash', 3, 3, 2],
    ['beforeRestore', 'One', 'restore', 3, undefined, 2],
    ['afterRestore', 'One', 'restore', 3, 3, 3],
    ['beforeForceDelete', 'One', 'force-delete', 3, undefined, 3],
    ['afterForceDelete', 'One', 'force-delete', 3, 3, 2],
  ])
})

t.test('any hook can refuse, which undoes everything and announces nothing', async (t) => {
  const announced: unknown[] = []
  let refusing = ''
  const hooks = Object.fromEntries(
    [...HOOKS, 'cascaded'].map((name) => [
      name,
      async ({ em, afterCommit }: any) => {
        if (name !== refusing) return
        afterCommit(() => announced.push(name))
        await em.persist(em.create(Label, { name })).flush()
        await refuse()
      },
    ]),
  )
  const { sue, service, state, rows, audit } = await openLibrary(t, orm, {
    books: { hooks },
    chapters: { hooks },
    hooks: { committed: (entry) => announced.push(entry) },
  })
  await service.trash('books', 2, { quiet: true })
  const before = [await state(), await rows('label'), await audit()]
  for (const [name, id, action] of [
    ['Trash', 1, 'trash'],
    ['Restore', 2, 'restore'],
    ['ForceDelete', 1, 'force-delete'],
  ] as const) {
    for (refusing of [`before${name}`, 'cascaded', `after${name}`])
      assertError(t, await sue.action('books', id, action), { status: 409, code: 'on-hold' })
  }
  t.strictSame([await state(), await rows('label'), await audit()], before)
  t.strictSame(announced, [])
})

t.test('a before hook can clear what would block a force delete', async (t) => {
  const { sue, sql } = await openLibrary(t, orm, {
    books: { hooks: { beforeForceDelete: ({ em }) => em.execute('delete from loan') } },
  })
  await sql('insert into loan (book_id) values (1)')
  t.equal((await sue.action('books', 1, 'force-delete')).statusCode, 204)
})

t.test("the ORM's delete events tell of the named rows", async (t) => {
  const { sue } = await openLibrary(t, orm)
  const deleted: string[] = []
  orm.em
    .getEventManager()
    .registerSubscriber({ afterDelete: ({ entity }: any) => void deleted.push(entity.title) })
  await sue.action('books', 1, 'trash')
  await sue.action('books', 1, 'force-delete')
  t.strictSame(deleted, ['One'])
})

t.test(
  'after-commit callbacks see the committed rows, and their failure is only logged',
  async (t) => {
    const seen: unknown[] = []
    const { ann, rows, logs }: any = await openLibrary(t, orm, {
      books: {
        hooks: {
          beforeTrash({ afterCommit }) {
            afterCommit(() => Promise.reject(new Error('The mail bounced.')))
            afterCommit(async () => seen.push(await rows('book')))
          },
        },
      },
      hooks: {
        committed: ({ createdAt, ...entry }) => seen.push(entry, createdAt instanceof Date),
      },
      audit: undefined,
    })
    t.equal((await ann.delete('/books/2')).statusCode, 204)
    t.strictSame(seen, [
      '1 2T 3',
      {
        action: 'trash',
        subjectType: 'books',
        subjectId: '2',
        actorId: '1',
        reason: null,
        counts: { books: 1, chapters: 1 },
      },
      true,
    ])
    t.ok(logs.some(({ err }: any) => err?.message === 'The mail bounced.'))
  },
)

t.test('a retried transaction runs its hooks again, and announces once', async (t) => {
  const calls: string[] = []
  const { ann, audit } = await openLibrary(t, orm, {
    books: {
      hooks: {
        async afterTrash({ em, afterCommit }) {
          afterCommit(() => calls.push('afterCommit'))
          if (calls.push('hook') === 1)
            await em.execute('do $$ begin raise deadlock_detected; end $$')
        },
      },
    },
    hooks: { committed: () => calls.push('committed') },
  })
  t.equal((await ann.delete('/books/1')).statusCode, 204)
  t.strictSame(
    [calls, await audit()],
    [['hook', 'hook', 'afterCommit', 'committed'], ['trash books 1 by 1']],
  )
})

t.test(
  "in the host's transaction they wait for its commit, and skip what a savepoint undid",
  async (t) => {
    const announced: string[] = []
    const last = gate()
    const { app, service } = await openLibrary(t, orm, {
      hooks: {
        committed: ({ subjectId }) => announced.push(subjectId) && subjectId === '5' && last.open(),
      },
    })
    await t.rejects(
      orm.em.fork().transactional(() => service.trash('chapters', 1).then(refuse)),
      REFUSAL,
    )
    const begun = orm.em.fork()
    await begun.begin()
    await app.jsonapi.service({ em: begun }).trash('chapters', 1)
    await begun.rollback()
    await begun.begin()
    await begun.commit()

    await orm.em.fork().transactional(async (em) => {
      await service.trash('chapters', 2)
      await t.rejects(
        em.transactional(() => service.trash('chapters', 1).then(refuse)),
        REFUSAL,
      )
      await t.rejects(
        em.transactional((inner) =>
          inner.transactional(() => service.trash('chapters', 3)).then(refuse),
        ),
        REFUSAL,
      )
      await em.transactional((inner) => inner.transactional(() => service.trash('chapters', 4)))
      await service.trash('chapters', 5)
      await em.count(Book)
      t.strictSame(announced, [])
    })
    await last.opened
    t.strictSame(announced, ['2', '4', '5'])
  },
)

t.test("a callback after the host's commit can use the ORM and the service", async (t) => {
  const done = gate<unknown>()
  const { service }: any = await openLibrary(t, orm, {
    books: {
      hooks: {
        afterTrash: ({ afterCommit }) =>
          afterCommit(() =>
            done.open(Promise.all([orm.em.count(Book), service.trash('labels', 2)])),
          ),
      },
    },
  })
  await orm.em.fork().transactional(() => service.trash('books', 1))
  t.strictSame(await done.opened, [2, { counts: { labels: 1 } }])
})

t.test("a hook's own savepoint takes its callbacks and operations with it", async (t) => {
  const announced: string[] = []
  const { ann, rows } = await openLibrary(t, orm, {
    books: {
      hooks: {
        async afterTrash({ em, afterCommit, operations }) {
          await em
            .transactional(async () => {
              afterCommit(() => announced.push('undone'))
              await operations.trash('labels', 1)
              await refuse()
            })
            .catch(() => undefined)
          await operations.trash('labels', 2)
        },
      },
    },
    hooks: {
      committed: ({ subjectType, subjectId }) => announced.push(`${subjectType} ${subjectId}`),
    },
  })
  t.equal((await ann.delete('/books/1')).statusCode, 204)
  t.strictSame([announced, await rows('label')], [['labels 2', 'books 1'], '1 2T'])
})

t.test('quiet mode runs no hook, and still writes the audit entry', async (t) => {
  const called: string[] = []
  const hooks = Object.fromEntries(
    [...HOOKS, 'cascaded'].map((name) => [name, () => called.push(name)]),
  )
  const { sue, service, audit } = await openLibrary(t, orm, {
    books: { hooks },
    chapters: { hooks },
    hooks: { committed: () => called.push('committed') },
  })
  for (const method of ['trash', 'restore', 'forceDelete'] as const)
    await service[method]('books', 1, { quiet: true })
  t.strictSame([called, (await audit()).length], [[], 3])
  await sue.action('books', 2, 'trash', { quiet: true })
  t.strictSame(
    called,
    ['beforeTrash', 'cascaded', 'afterTrash', 'committed'],
    'a client cannot ask for it',
  )
})

t.test('cascaded ids come in batches, each once, without the named rows', async (t) => {
  const batches: { action: string; ids: readonly string[] }[] = []
  const { ann, sue, service, sql, age } = await openLibrary(t, orm, {
    chapters: { hooks: { cascaded: ({ action, ids }) => batches.push({ action, ids }) } },
  })
  await sql(
    'insert into chapter (title, book_id, parent_id) select n::text, 1, 2 from generate_series(1, 2100) n',
  )
  const drain = () => {
    const taken = batches.splice(0)
    const ids = taken.flatMap((batch) => batch.ids)
    return [
      ...new Set(taken.map(({ action }) => action)),
      ids.length,
      new Set(ids).size,
      ids.includes('1'),
      taken.every((batch) => batch.ids.length <= 1000),
    ]
  }
  await ann.delete('/chapters/1')
  t.strictSame(drain(), ['trash', 2101, 2101, false, true])
  await ann.action('chapters', 1, 'restore')
  t.strictSame(drain(), ['restore', 2101, 2101, false, true])
  await sue.action('books', 2, 'force-delete')
  t.strictSame(drain(), ['force-delete', 1, 1, false, true])
  await service.trash('books', 1, { quiet: true })
  await age(31)
  await service.purge()
  t.strictSame(drain(), ['purge', 2103, 2103, true, true])
})
