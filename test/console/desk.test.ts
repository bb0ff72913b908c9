import { JsonApiError } from 'fastify-jsonapi-softdelete'
import t from 'tap'
import {
  ANN,
  BEN,
  CHIEF,
  CLERK,
  createWikiOrm,
  definitions,
  resetWiki,
  SAM,
  serveWiki,
} from './wiki.js'

const orm = await createWikiOrm(t)
const wiki = await serveWiki(t, orm)
const { act, get, send } = wiki
const run = (sql: string) => orm.em.getConnection().execute(sql)
t.beforeEach(() => resetWiki(orm))

const nameOf = ({ type, id, kind }: any) => `${kind === 'ban' ? 'banned ' : ''}${type}/${id}`
const deletions = async (member: number | null, query = '', site = wiki) =>
  (await site.get(member, `/console/bin.json?${query}`)).deletions
const bin = async (...args: Parameters<typeof deletions>) => (await deletions(...args)).map(nameOf)
const record = (member: number, type: string, id: number, site = wiki) =>
  site.get(member, `/console/record.json?type=${type}&id=${id}`)
const under = async (member: number, type: string, id: number) =>
  (await get(member, `/console/under.json?type=${type}&id=${id}`)).rows.map(nameOf).sort()

async function trashSome(): Promise<void> {
  await act(ANN, 'trash', 'notes/3', 'Stale')
  await act(CLERK, 'trash', 'books/1', '100% spam')
  await act(CHIEF, 'trash', 'labels/a')
  await act(SAM, 'trash', 'books/3', 'Southern spam')
}

t.test('the bin has one row for each deletion, and what went with it under that', async (t) => {
  await trashSome()
  const rows = await deletions(CHIEF)
  t.strictSame(rows.map(nameOf), ['labels/a', 'books/1', 'notes/3'])
  const { at, purgeAt, ...book } = rows[1]
  t.strictSame(book, {
    kind: 'trash',
    type: 'books',
    id: '1',
    title: 'Recipes',
    by: { id: '2', title: 'Carl' },
    reason: '100% spam',
    counts: { notes: 2 },
    waitsFor: null,
    actions: ['update', 'delete', 'restore', 'force-delete'],
  })
  t.equal(Date.parse(purgeAt) - Date.parse(at), 30 * 86_400_000)
  t.strictSame(await under(CHIEF, 'books', 1), ['notes/1', 'notes/2'])
  t.strictSame(await under(CHIEF, 'notes', 3), [], 'nothing returns with a row that cannot')
  t.strictSame(rows[2].counts, {})
  t.strictSame(rows[2].waitsFor, [{ type: 'books', id: '1', kind: 'trash', title: 'Recipes' }])
  t.strictSame(await under(CHIEF, 'members', BEN), [], 'a live row hides nothing')
  t.strictSame((await record(CHIEF, 'notes', 4)).causes.map(nameOf), ['notes/3', 'books/1'])
  t.strictSame((await record(CHIEF, 'notes', 3)).causes.map(nameOf), ['notes/3', 'books/1'])
  t.strictSame((await record(CHIEF, 'notes', 5)).causes, [])
})

t.test('it is searched, and filtered by type, actor and time', async (t) => {
  await trashSome()
  await act(CHIEF, 'trash', 'books/1', 'Once more')
  await run(`update note set deleted_at = '2020-01-01Z' where id = 3`)
  const expected = {
    'type=notes': ['notes/3'],
    'filter[by]=2': ['books/1'],
    'filter[by]=1': ['labels/a'],
    'filter[at][lt]=2020-01-01T00:00:00Z': [],
    'filter[at][gte]=2020-01-01T00:00:00Z&filter[at][lt]=2021-01-01T00:00:00Z': ['notes/3'],
    'filter[at][gte]=2021-01-01T00:00:00Z&q=&type=': ['labels/a', 'books/1'],
    'filter[purgeAt][lt]=2021-01-01T00:00:00Z': ['notes/3'],
    'q=RECIP': ['books/1'],
    'q=saffron': ['books/1'],
    'q=Ann': ['books/1'],
    'q=3': ['notes/3'],
    'q=stale': ['notes/3'],
    'q=%25': ['books/1'],
    'q=once': [],
    'q=pepper': ['books/1'],
    'q=yeast': ['books/1', 'notes/3'],
    'q=yeast&filter[by]=2': ['books/1'],
    'q=bread': ['notes/3'],
    'q=yeast+needs': ['books/1', 'notes/3'],
    'q=ann+recipes': ['books/1'],
    'q=spam+100': ['books/1'],
    'q=needs+lisbon': [],
    'q=Lisbon': [],
    'q=southern': [],
  }
  for (const [query, rows] of Object.entries(expected))
    t.strictSame(await bin(CHIEF, query), rows, query)
})

t.test('a caller gets no more than the API would show them', async (t) => {
  await trashSome()
  t.strictSame(await bin(ANN), ['books/1', 'notes/3'])
  t.strictSame(
    (await deletions(ANN)).flatMap(({ actions }: any) => actions),
    [],
  )
  t.strictSame(
    (await deletions(ANN)).map(({ counts }: any) => counts),
    [{ notes: 2 }, {}],
  )
  t.strictSame(await under(ANN, 'books', 1), ['notes/1'])
  for (const q of ['saffron', 'pepper', 'urgent']) t.strictSame(await bin(ANN, `q=${q}`), [], q)
  for (const query of ['', 'q=pepper', 'filter[by]=2', 'type=labels'])
    for (const member of [BEN, null]) t.strictSame(await bin(member, query), [])
  t.strictSame((await record(BEN, 'notes', 2)).causes, [])
  t.strictSame(await bin(SAM), ['books/3'])
  for (const view of ['record', 'under']) {
    for (const member of [BEN, SAM])
      t.equal((await send(member, 'GET', `/console/${view}.json?type=books&id=1`)).statusCode, 404)
    t.equal((await send(ANN, 'GET', `/console/${view}.json?type=labels&id=a`)).statusCode, 403)
  }
  t.strictSame((await record(ANN, 'members', BEN)).related[1], {
    name: 'notes',
    type: 'notes',
    live: 0,
    trashed: 0,
    inherited: 0,
  })
  t.equal((await record(ANN, 'members', BEN)).bans, null)
  t.equal((await get(ANN, '/console/overview.json')).activity, null)
  t.equal((await get(CLERK, '/console/blocked.json')).blocked, null)
})

t.test(
  'what guards a list guards the bin, and a row that two types serve is there once',
  async (t) => {
    await trashSome()
    const refuse = () => Promise.reject(new JsonApiError({ status: 403, title: 'No' }))
    for (const books of [
      { policy: { ...definitions.books.policy, list: false } },
      { except: ['list'] },
      { hooks: { beforeList: refuse } },
      { handlers: { list: refuse } },
      { route: { preHandler: refuse } },
      { scope: () => ({ id: 2 }) },
    ]) {
      const site = await serveWiki(t, orm, { changes: { books } })
      t.strictSame(await bin(CHIEF, '', site), ['labels/a', 'notes/3'], Object.keys(books)[0])
      t.strictSame((await record(CHIEF, 'notes', 1, site)).causes, [])
    }
    const labels = { policy: { ...definitions.labels.policy, viewTrash: refuse } }
    const refusing = await serveWiki(t, orm, { changes: { labels } })
    t.strictSame(await bin(CHIEF, '', refusing), ['books/1', 'notes/3'])
    const twice = await serveWiki(t, orm, { changes: { tags: definitions.labels } })
    t.strictSame(await bin(CHIEF, '', twice), ['labels/a', 'books/1', 'notes/3'])
    t.strictSame(await bin(CHIEF, 'type=tags', twice), ['tags/a'])
  },
)

t.test(
  'rows that the host trashed are there, with no entry, an outdated one, or no log',
  async (t) => {
    await act(CLERK, 'trash', 'notes/5', 'Long ago')
    await run(`update entry set created_at = now() - interval '1 day';
    update note set deleted_at = now() - interval '1 hour' where id = 5;
    update label set is_deleted = true where id = 'b'`)
    await act(CLERK, 'trash', 'labels/a')
    const unknown = { by: null, reason: null }
    t.hasStrict(await deletions(CHIEF), [
      { id: 'a', by: { id: '2' } },
      { id: '5', ...unknown },
      { id: 'b', at: null, ...unknown },
    ])
    t.strictSame(await bin(CHIEF, 'filter[by]=2'), ['labels/a'])
    t.hasStrict((await get(CHIEF, '/notes/5?filter[with-trashed]=true')).data.meta.trash, unknown)

    const unlogged = await serveWiki(t, orm, { api: { audit: undefined } })
    await unlogged.act(CLERK, 'trash', 'books/1', 'Spam')
    t.strictSame(await bin(CHIEF, '', unlogged), ['books/1', 'notes/5', 'labels/b', 'labels/a'])
    t.hasStrict((await deletions(CHIEF, 'q=soup', unlogged))[0], {
      counts: { notes: 4 },
      ...unknown,
    })
    t.strictSame(await bin(CHIEF, 'filter[by]=2', unlogged), [])
    t.equal((await unlogged.get(CHIEF, '/console/overview.json')).activity, null)
  },
)

t.test(
  'pages lose and repeat nothing, through ties, microseconds and rows without a time',
  async (t) => {
    await act(CHIEF, 'trash', 'labels/a')
    await run(`update label set is_deleted = true; update entry set created_at = '2024-01-01 00:00:00.000002Z';
    update book set deleted_at = timestamptz '2024-01-01Z' + id * interval '1 microsecond';
    update note set deleted_at = timestamptz '2024-01-01Z' + id / 2 * interval '1 microsecond'`)
    const all = 'books/2 labels/a notes/5 notes/4 books/1 notes/3 notes/2 notes/1 labels/c labels/b'
    for (const size of [1, 3, 10]) {
      const seen = []
      for (let after = ''; after !== null;) {
        const page = await get(
          CHIEF,
          `/console/bin.json?page[size]=${size}${after && `&page[after]=${after}`}`,
        )
        seen.push(...page.deletions.map(nameOf))
        after = page.next
      }
      t.equal(seen.join(' '), all, `by ${size}`)
    }
  },
)

t.test('all that returns is counted, and listed in pages', async (t) => {
  await run(
    `insert into note (id, text, author_id, book_id) select n, 'Bulk', 4, 2 from generate_series(10, 1009) n`,
  )
  await act(BEN, 'trash', 'books/2')
  t.hasStrict(await deletions(CHIEF), [{ counts: { notes: 1001 } }])
  t.hasStrict(await deletions(BEN), [{ counts: { notes: 1001 } }])
  const first = await get(CHIEF, '/console/under.json?type=books&id=2')
  const second = await get(CHIEF, `/console/under.json?type=books&id=2&after=${first.next}`)
  t.equal(new Set([...first.rows, ...second.rows].map(nameOf)).size, 100)
})

t.test(
  "a user's page has their content by state and their bans, and a ban is a deletion",
  async (t) => {
    await act(CHIEF, 'ban', 'members/3', 'First')
    await act(CHIEF, 'unban', 'members/3')
    await act(ANN, 'trash', 'notes/5')
    await act(CLERK, 'ban', 'members/3', 'Second')
    const { related, bans } = await record(CHIEF, 'members', ANN)
    t.strictSame(related, [
      { name: 'books', type: 'books', live: 0, trashed: 0, inherited: 1 },
      { name: 'notes', type: 'notes', live: 0, trashed: 1, inherited: 2 },
    ])
    t.strictSame(
      bans.map(({ action, by, reason }: any) => [action, by.title, reason]),
      [
        ['ban', 'Carl', 'Second'],
        ['unban', 'Cleo', null],
        ['ban', 'Cleo', 'First'],
      ],
    )
    t.hasStrict((await deletions(CHIEF, 'q=second&filter[by]=2'))[0], {
      kind: 'ban',
      title: 'Ann',
      reason: 'Second',
      counts: { books: 1, notes: 4 },
      purgeAt: null,
    })
    t.strictSame((await record(CHIEF, 'notes', 2)).causes.map(nameOf), ['banned members/3'])

    t.equal(
      (await record(CLERK, 'members', ANN)).bans[0].reason,
      null,
      'a field of the log that is hidden',
    )
    t.strictSame(await bin(CLERK, 'q=second'), [])
    t.strictSame(await bin(BEN), [], 'a ban that is hidden')
  },
)

t.test('a ban that no attribute shows is in the bin of those who read it in the log', async (t) => {
  const members = { attributes: { name: {} } }
  const site = await serveWiki(t, orm, { changes: { members } })
  await act(CHIEF, 'ban', 'members/3', 'Rude')
  t.hasStrict(await deletions(CHIEF, '', site), [{ kind: 'ban', id: '3', reason: 'Rude' }])
  t.strictSame((await record(CHIEF, 'notes', 2, site)).causes.map(nameOf), ['banned members/3'])
  t.strictSame(await bin(BEN, '', site), [], 'without the log')
  const entries = { scope: () => ({ subjectId: { $ne: '3' } }) }
  const scoped = await serveWiki(t, orm, { changes: { members, entries } })
  t.strictSame(await bin(CHIEF, '', scoped), [], 'without its entry')
})

t.test("the overview counts by the caller's days, and foresees the purge", async (t) => {
  await trashSome()
  await act(CHIEF, 'restore', 'labels/a')
  await act(CHIEF, 'ban', 'members/4', 'Rude')
  await run(`update entry set created_at = (date_trunc('day', now() at time zone 'UTC') - interval '53 hours 15 minutes') at time zone 'UTC';
    update book set deleted_at = now() - interval '25 days' where deleted_at is not null and not deleted_by_cascade;
    update note set deleted_at = now() - interval '31 days' where id = 3`)
  const daysAgo = (days: number) =>
    new Date(Date.now() - days * 86_400_000).toISOString().slice(0, 10)
  const busy = async (member: number, zone: string) => {
    const { activity } = await get(member, `/console/overview.json?days=7&zone=${zone}`)
    t.equal(activity.length, 7)
    return activity.filter(({ trash }: any) => trash > 0)
  }
  t.strictSame(await busy(CHIEF, 'UTC'), [{ day: daysAgo(3), trash: 3, restore: 1, ban: 1 }])
  t.hasStrict(await busy(CHIEF, 'Asia/Kolkata'), [{ day: daysAgo(2) }])
  t.strictSame(await busy(SAM, ''), [{ day: daysAgo(3), trash: 1, restore: 0, ban: 0 }])

  const { purge } = await get(CHIEF, '/console/overview.json')
  t.strictSame(purge.types, [
    { type: 'books', count: 1, overdue: 0, anonymizes: false },
    { type: 'notes', count: 1, overdue: 1, anonymizes: false },
  ])
  t.strictSame(await bin(CHIEF, `filter[purgeAt][lt]=${purge.before}`), ['books/1', 'notes/3'])
  t.hasStrict((await get(SAM, '/console/overview.json')).purge.types, [{ count: 1 }])
})

t.test('the blocked purges are those of a dry run, and nothing is removed', async (t) => {
  await act(CLERK, 'trash', 'books/1')
  await act(CLERK, 'trash', 'books/2')
  await act(SAM, 'trash', 'books/3')
  await run(
    `insert into loan values (1, 2), (2, 3); update book set deleted_at = now() - interval '25 days'`,
  )
  const foreseen = await get(CHIEF, '/console/blocked.json')
  await run(`update book set deleted_at = now() - interval '31 days'`)
  const { meta } = (
    await send(CHIEF, 'DELETE', '/books/-actions/purge', { meta: { dryRun: true } })
  ).json()
  t.equal(meta.blocked.length, 1)
  t.strictSame(foreseen, {
    blocked: [{ ...meta.blocked[0], title: 'Travels' }],
    partial: false,
    taken: { deleted: { books: 1, notes: 4 }, anonymized: {} },
  })
  t.equal((await run('select from book')).length, 3)
  await run(
    `insert into book (id, title, owner_id, deleted_at) select n, 'Old', 3, now() - interval '30 days' from generate_series(10, 2500) n`,
  )
  t.hasStrict(await get(CHIEF, '/console/blocked.json'), {
    blocked: [{ id: '2' }],
    partial: true,
    taken: null,
  })
})

t.test('a search finds the same behind many newer deletions', async (t) => {
  const site = await serveWiki(t, orm, {
    changes: {
      books: {
        policy: {
          ...definitions.books.policy,
          viewTrashDetails: ({ user }: any) => user.id !== ANN,
        },
      },
    },
  })
  await trashSome()
  await act(CHIEF, 'trash', 'labels/b', 'Never needed')
  await act(CHIEF, 'ban', 'members/4', 'Rude')
  await run(`insert into note (id, text, author_id, book_id, deleted_at)
    select n, 'Filler', 3, 2, now() + n * interval '1 second' from generate_series(100, 349) n`)
  const expected = {
    saffron: ['books/1'],
    'yeast+needs': ['banned members/4', 'books/1', 'notes/3'],
    'spam+100': ['books/1'],
    needed: ['labels/b'],
    rude: ['banned members/4'],
    3: ['notes/3'],
    southern: [],
  }
  for (const [q, rows] of Object.entries(expected))
    t.strictSame(await bin(CHIEF, `q=${q}`, site), rows, q)
  t.strictSame(await bin(ANN, 'q=spam', site), [], 'a reason that is kept back')
  const seen = []
  for (let after = ''; after !== null;) {
    const page = await get(
      CHIEF,
      `/console/bin.json?q=filler&page[size]=100${after && `&page[after]=${after}`}`,
    )
    seen.push(...page.deletions.map(({ id }: any) => Number(id)))
    after = page.next
  }
  t.strictSame(
    seen,
    Array.from({ length: 250 }, (_, index) => 349 - index),
  )
})

t.test('a search finds an apostrophe of either kind', async (t) => {
  await run(
    `update book set title = 'Ann’s recipes' where id = 1; update book set title = 'Ben''s travels' where id = 2`,
  )
  await act(CLERK, 'trash', 'books/1')
  await act(CLERK, 'trash', 'books/2')
  t.strictSame(await bin(CHIEF, `q=${encodeURIComponent("recipes ann's")}`), ['books/1'])
  t.strictSame(await bin(CHIEF, `q=${encodeURIComponent('Ben’s')}`), ['books/2'])
})

t.test('the counts of a deletion are what its restore or unban then brings back', async (t) => {
  await act(CLERK, 'trash', 'notes/3')
  await act(CLERK, 'ban', 'members/4', 'Rude')
  await act(CLERK, 'trash', 'books/1')
  const countsOf = async (name: string) =>
    (await deletions(CHIEF)).find((row: any) => nameOf(row) === name).counts
  t.strictSame(await countsOf('books/1'), { notes: 1 })
  t.strictSame((await act(CHIEF, 'restore', 'books/1')).meta.counts, { books: 1, notes: 1 })
  const foreseen = await countsOf('banned members/4')
  const { rows } = await get(CHIEF, '/console/under.json?type=members&id=4&kind=ban')
  t.strictSame(rows.map(nameOf).sort(), ['books/2', 'notes/2', 'notes/5'])
  t.strictSame((await act(CHIEF, 'unban', 'members/4')).meta.counts, foreseen)
})

t.test(
  'a row that goes with its parent is due with it, and the purge takes what was said',
  async (t) => {
    await act(CLERK, 'trash', 'notes/3')
    await act(CLERK, 'trash', 'books/1')
    await run(`update book set deleted_at = now() - interval '29 days' where id = 1`)
    const { purge } = await get(CLERK, '/console/overview.json')
    t.strictSame(
      purge.types.map(({ type }: any) => type),
      ['books', 'notes'],
    )
    t.strictSame(await bin(CLERK, `filter[purgeAt][lt]=${purge.before}`), ['notes/3', 'books/1'])
    const { taken } = await get(CHIEF, '/console/blocked.json')
    await run(`update book set deleted_at = now() - interval '31 days' where id = 1`)
    const { meta } = (await send(CHIEF, 'DELETE', '/books/-actions/purge')).json()
    t.strictSame(
      [taken.deleted, meta.counts],
      [
        { books: 1, notes: 4 },
        { books: 1, notes: 4 },
      ],
    )
  },
)

t.test('a log without change ids still shows one change, and one ban, as one', async (t) => {
  const data = ['1', '2'].map((id) => ({ type: 'books', id }))
  await send(CLERK, 'POST', '/books/-actions/trash', { data })
  await act(CLERK, 'trash', 'labels/a')
  await act(CLERK, 'ban', 'members/4', 'Rude')
  for (const expiresAt of ['2090-01-01T00:00:00Z', null])
    await send(CHIEF, 'POST', '/members/4/-actions/ban', { meta: { expiresAt } })
  const ids = (await run('select id from entry order by id')).map(({ id }) => id)
  const facts = async (member: number) =>
    Object.values(await get(member, `/console/entries.json?ids=${ids.join()},x`))
  const together = { key: String(ids[0]), subjects: 2, counts: {} }
  t.strictSame(await facts(CHIEF), [
    { together },
    { together },
    {},
    { changesBan: false },
    { changesBan: true },
    { changesBan: true },
  ])
  for (const member of [SAM, ANN]) t.strictSame(await facts(member), [])
  const { activity } = await get(CHIEF, '/console/overview.json')
  t.equal(
    activity.reduce((sum: number, { ban }: any) => sum + ban, 0),
    1,
  )
  t.equal((await deletions(CHIEF, 'type=members'))[0].by.title, 'Carl')
})

t.test(
  'neither a search nor a filter gives away a reason or an actor that is kept back',
  async (t) => {
    const policy = {
      ...definitions.books.policy,
      viewTrashDetails: ({ user }: any) => user.id !== ANN,
    }
    const site = await serveWiki(t, orm, { changes: { books: { policy } } })
    await act(CLERK, 'trash', 'books/1', 'Internal')
    t.hasStrict((await deletions(ANN, '', site))[0], { id: '1', by: null, reason: null })
    for (const query of ['q=internal', `filter[by]=${CLERK}`]) {
      t.strictSame(await bin(CHIEF, query, site), ['books/1'], query)
      t.strictSame(await bin(ANN, query, site), [], query)
      const body = { meta: { dryRun: true } }
      const response = await site.send(ANN, 'POST', `/console/restore-all.json?${query}`, body)
      t.strictSame(response.json().staying, [], query)
    }
  },
)

t.test('later trashings are told to those who may see the details of that trash', async (t) => {
  await act(ANN, 'trash', 'books/1')
  await act(CLERK, 'trash', 'books/1', 'Spam')
  const later = (member: number, site = wiki, query = 'type=books&filter[id]=1&filter[id]=2') =>
    site.get(member, `/console/trashings.json?${query}`)
  for (const member of [ANN, CHIEF])
    t.strictSame(await later(member), [{ id: '1', by: { id: '2', title: 'Carl' }, reason: 'Spam' }])
  for (const member of [CLERK, BEN, SAM]) t.strictSame(await later(member), [])
  for (const query of ['type=books', 'type=labels&filter[id]=a'])
    t.strictSame(await later(ANN, wiki, query), [], query)
  const policy = { ...definitions.books.policy, viewTrashDetails: false }
  t.strictSame(await later(ANN, await serveWiki(t, orm, { changes: { books: { policy } } })), [])
})

t.test('a bad parameter is a 400 that names it', async (t) => {
  for (const [view, query] of [
    ['bin', 'page[size]=0'],
    ['bin', 'page[size]=101'],
    ['bin', 'type=__proto__'],
    ['bin', 'filter[at][gte]=yesterday'],
    ['bin', 'page[after]=abc'],
    ['bin', 'q=%00'],
    ['bin', 'q=1&q=2'],
    ['under', 'after=abc&type=books&id=1'],
    ['record', 'id=&type=books'],
    ['overview', 'zone=Mars/Olympus'],
    ['overview', 'days=1.5'],
  ] as const) {
    const response = await send(CHIEF, 'GET', `/console/${view}.json?${query}`)
    t.strictSame(
      [response.statusCode, response.json().errors?.[0].source.parameter],
      [400, query.split('=')[0]],
      query,
    )
  }
})

t.test(
  'forms, titles and searches follow the definitions, the caller and the settings',
  async (t) => {
    const books = async (member: number, site = wiki) =>
      (await site.get(member, '/console/description.json')).resources.find(
        ({ type }: any) => type === 'books',
      )
    const { form, search } = await books(CHIEF)
    t.strictSame(
      form.map(({ name }: any) => name),
      ['code', 'title', 'secret', 'owner'],
    )
    t.hasStrict(form, [
      { value: 'text', schema: { minLength: 2, maxLength: 20 }, nullable: false, writeOnly: false },
      {},
      { nullable: true },
      { kind: 'to-one', nullable: false },
    ])
    t.strictSame(form[3].types, ['members'])
    t.strictSame(search, ['code', 'title', 'secret', 'owner.name'])
    t.strictSame((await books(ANN)).search, ['code', 'title', 'owner.name'])
    const group = search.map(
      (name: string, index: number) => `filter[or][${index}][${name}][contains]=ben`,
    )
    t.strictSame((await get(CHIEF, `/books?${group.join('&')}`)).data.map(nameOf), ['books/2'])

    const settled = (settings: object) =>
      serveWiki(t, orm, { console: { resources: { books: settings } } })
    const site = await settled({ title: 'secret', search: ['secret'] })
    await trashSome()
    t.hasStrict(await deletions(CHIEF, 'q=saffron', site), [{ title: 'saffron' }])
    t.strictSame(await bin(CHIEF, 'q=recipes', site), [])
    t.hasStrict(await deletions(ANN, '', site), [{ title: 'Recipes' }])
    t.strictSame((await books(ANN, site)).search, [])
    await t.rejects(settled({ title: 'nope' }), /resources\.books.*Use one of code, title/)
    await t.rejects(settled({ search: ['owner.role'] }), /"owner\.role" cannot be searched/)
    await t.rejects(serveWiki(t, orm, { console: { resources: { nope: {} } } }), /nope/)
  },
)

t.test('withActions lists exactly what then succeeds and changes something', async (t) => {
  await act(ANN, 'trash', 'notes/3')
  await act(CLERK, 'trash', 'notes/5')
  await act(CLERK, 'trash', 'books/1')
  await run(`insert into member (id, name, role) values (6, 'Bea', 'writer'), (7, 'Tim', 'writer')`)
  await act(CLERK, 'ban', 'members/6', 'Rude')
  await act(CLERK, 'trash', 'members/7')
  const tables = ['member', 'book', 'note', 'entry']
  await run(tables.map((table) => `create table kept_${table} as table ${table};`).join(''))
  const putBack = [
    ...tables.toReversed().map((table) => `delete from ${table};`),
    ...tables.map((table) => `insert into ${table} table kept_${table};`),
  ].join('')
  const state = async () =>
    JSON.stringify(
      await run(
        `select r::text from member r union select r::text from book r union select r::text from note r order by 1`,
      ),
    )
  const before = await state()
  const attributes = { members: { name: 'New' }, books: { title: 'New' }, notes: { text: 'New' } }
  const attempts = (
    type: keyof typeof attributes,
    id: string,
  ): [string, string, string, object?][] => [
    ['update', 'PATCH', '', { data: { type, id, attributes: attributes[type] } }],
    ['delete', 'DELETE', ''],
    ['trash', 'POST', '/-actions/trash'],
    ['restore', 'POST', '/-actions/restore'],
    ['force-delete', 'DELETE', '/-actions/force-delete'],
    ['export', 'GET', '/-actions/export'],
    ['ban', 'POST', '/-actions/ban', { meta: { reason: 'New', expiresAt: null } }],
    ['unban', 'POST', '/-actions/unban'],
    ['anonymize', 'POST', '/-actions/anonymize'],
    ['stamp', 'POST', '/-actions/stamp'],
  ]
  const everOffered = new Set()
  for (const member of [CHIEF, CLERK, ANN]) {
    for (const type of ['members', 'books', 'notes'] as const) {
      const trash = `filter[with-trashed]=${member !== ANN || type !== 'members'}`
      for (const { id, meta } of (
        await get(member, `/${type}?withActions=true&fields[${type}]=&${trash}`)
      ).data) {
        const worked = []
        for (const [name, method, path, body] of attempts(type, id)) {
          if ((await send(member, method, `/${type}/${id}${path}`, body)).statusCode >= 300)
            continue
          if (method === 'GET' || (await state()) !== before) worked.push(name)
          await run(putBack)
        }
        t.strictSame(meta.actions, worked, `member ${member} on ${type} ${id}`)
        for (const name of worked) everOffered.add(name)
      }
    }
  }
  t.equal(everOffered.size, 10)
})

t.test(
  'withActions names the writable fields, on primary data only, and only when asked',
  async (t) => {
    const writable = async (member: number, url: string) =>
      (await get(member, url)).data.meta.writable
    t.strictSame(await writable(CHIEF, '/books/1?withActions=true'), [
      'code',
      'title',
      'secret',
      'owner',
    ])
    t.strictSame(await writable(ANN, '/books/1?withActions=true'), ['code', 'title'])
    t.strictSame(await writable(BEN, '/books/1?withActions=true'), [])
    const trashed = await send(ANN, 'POST', '/notes/5/-actions/trash?withActions=true')
    t.strictSame(trashed.json().data.meta.actions, ['restore'])
    t.strictSame(trashed.json().data.meta.writable, ['text'])
    t.equal((await get(ANN, '/books/1?withActions=true&include=notes')).included[0].meta, undefined)
    t.strictSame(
      (await get(ANN, '/books/1/notes?withActions=true')).data.map(
        ({ meta }: any) => meta.writable,
      ),
      [['text'], [], ['text'], []],
    )
    t.equal((await send(ANN, 'GET', '/books?withActions=trash')).statusCode, 400)

    let asked = 0
    const policy = { read: true, trash: () => ++asked > 0 }
    const site = await serveWiki(t, orm, { changes: { labels: { policy, except: ['delete'] } } })
    for (const query of ['', 'withActions=false'])
      t.equal((await site.get(null, `/labels?${query}`)).data[0].meta, undefined)
    t.equal(asked, 0)
    t.strictSame((await site.get(null, '/labels?withActions=true')).data[0].meta.actions, ['trash'])
    t.equal(asked, 3)
  },
)
