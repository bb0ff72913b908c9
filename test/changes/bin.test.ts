import t from 'tap'
import { postgresMajor } from '../support/database.js'
import { createClient } from 'fastify-jsonapi-softdelete/client'
import { refs, startTracker } from './tracker.js'

const tracker = await startTracker(t, { bin: true })
const { app, ann, bob, lead, guest, sql } = tracker
t.beforeEach(tracker.reset)

const names = ({ document }) => document.data.map(({ type, id }) => `${type}/${id}`)
const listed = async (filter: object, api = lead) => names(await api.bin({ filter } as never))
const DAY = 24 * 60 * 60 * 1000
const inDays = (days: number) => new Date(Date.now() + days * DAY)

/** Newest last. The second issue is hidden with project 1, and so is no row of the bin. */
async function fill() {
  return [
    await ann.delete('/notes/1'),
    await ann.action('issues', 1, 'trash', { reason: 'Done' }),
    await bob.delete('/issues/3'),
    await bob.delete('/projects/1'),
    await lead.delete('/projects/3'),
  ]
}

t.test('it lists what was trashed in its own right, under the visibility rule', async (t) => {
  const changes = await fill()
  const all = await lead.bin({ fields: { issues: ['title'] } })
  t.strictSame(names(all), ['projects/3', 'projects/1', 'issues/3', 'issues/1', 'notes/1'])
  const rows = all.document.data as any[]
  t.strictSame(
    rows.map(({ meta }) => meta.trash.changeId),
    changes.map(({ headers }) => headers['change-id']).reverse(),
  )
  t.strictSame(rows[3].attributes, { title: 'One' })
  t.hasStrict(rows[3].meta.trash, { by: 'ann', reason: 'Done' })
  t.type(rows[4].meta.trash.at, 'string', 'the log gives a boolean column its time')
  t.strictSame(names(await ann.bin()), names(all).slice(1))
  t.equal((await guest.bin()).statusCode, 401)
})

t.test('its counts are what the restore then brings back', async (t) => {
  await fill()
  const countsOf = async (name: string) =>
    ((await lead.bin()).document.data as any[]).find(({ type, id }) => `${type}/${id}` === name)
      .meta.trash.counts
  t.strictSame(await countsOf('issues/1'), {}, 'nothing, while its project hides it')
  for (const [name, counts] of [
    ['projects/1', { projects: 1, issues: 1 }],
    ['issues/1', { issues: 1, notes: 1 }],
    ['notes/1', { notes: 1 }],
  ] as const) {
    const foretold = await countsOf(name)
    const restored = await lead.post(`/${name}/-actions/restore`)
    t.strictSame([foretold, restored.document.meta?.counts], [counts, counts], name)
  }
})

t.test('after a withdrawal it names the change that is left', async (t) => {
  const first = await ann.delete('/issues/1')
  const second = await bob.action('issues', 1, 'trash')
  await ann.undo(first)
  const [{ meta }] = (await lead.bin({ filter: { by: 'bob' } })).document.data as any[]
  t.hasStrict(meta.trash, { by: 'bob', changeId: second.headers['change-id'] })
  t.strictSame(await listed({ by: 'ann' }), [])
})

t.test('filters', async (t) => {
  await fill()
  await sql(
    "update issues set deleted_at = date_trunc('second', now()) - interval '25 days' where id = 3",
  )
  t.strictSame(await listed({ type: 'notes,projects' }), ['projects/3', 'projects/1', 'notes/1'])
  t.strictSame(await listed({ by: 'ann' }), ['issues/1', 'notes/1'])
  t.strictSame(await listed({ at: { lt: inDays(-1) } }), ['issues/3'])
  t.strictSame(await listed({ at: { gte: inDays(-1) }, type: ['issues', 'notes'] }), [
    'issues/1',
    'notes/1',
  ])
  t.strictSame(await listed({ under: { projects: 1 } }), ['issues/1', 'notes/1'])
  t.strictSame(await listed({ under: { projects: 1, members: 2 } }), [])
  await sql('update issues set project_id = 3 where id = 3')
  t.strictSame(await listed({ under: { projects: 3 } }), ['issues/3'])
  t.strictSame(await listed({ under: { projects: 3 } }, bob), [], 'under a hidden row')

  const rows = (await lead.bin()).document.data as any[]
  for (const days of [1, 7, 11, 31]) {
    const isDue = ({ meta }) =>
      meta.trash.purgeAt !== null && new Date(meta.trash.purgeAt) < inDays(days)
    const due = names({ document: { data: rows.filter(isDue) } })
    t.strictSame(await listed({ purgeAt: { lt: inDays(days) } }), due, `purged in ${days} days`)
  }
  const operators = {
    eq: (at, time) => at === time,
    ne: (at, time) => at !== time,
    gt: (at, time) => at !== null && at > time,
    gte: (at, time) => at !== null && at >= time,
    lt: (at, time) => at !== null && at < time,
    lte: (at, time) => at !== null && at <= time,
  }
  for (const time of new Set(rows.flatMap(({ meta }) => meta.trash.purgeAt ?? [])))
    for (const [operator, holds] of Object.entries(operators)) {
      const data = rows.filter(({ meta }) => holds(meta.trash.purgeAt, time))
      t.strictSame(
        await listed({ purgeAt: { [operator]: time } }),
        names({ document: { data } }),
        operator,
      )
    }
  t.strictSame(await listed({ purgeAt: { gte: inDays(11) }, type: 'issues' }), ['issues/1'])
})

t.test('bad parameters are refused', async (t) => {
  for (const query of [
    'filter[type]=labels',
    'filter[title]=a',
    'filter[at][gte]=yesterday',
    'filter[at][contains]=a',
    'filter[by][ne]=ann',
    'filter[under]=1',
    'filter[under][notes]=1',
    'page[after]=nonsense',
    'page[number]=2',
    'page[size]=101',
    'sort=id',
  ])
    t.equal((await lead.get(`/bin?${query}`)).statusCode, 400, query)
})

t.test('pages lose and repeat no row, in both directions', async (t) => {
  await sql(`insert into notes (id, issue_id) select n, 2 from generate_series(10, 13) n`)
  await ann.post('/notes/-actions/trash', { data: refs('notes', 1, 2, 10) })
  await sql(`update notes set is_deleted = true where id > 10;
    update issues set deleted_at = '2020-01-01 00:00:00.000400' where id = 3;
    update projects set deleted_at = '2020-01-01 00:00:00.000400' where id <> 1;
    update members set deleted_at = '2020-01-01 00:00:00.000700' where id = 2`)
  const expected = [
    'notes/10',
    'notes/2',
    'notes/1',
    'members/2',
    'issues/3',
    'projects/3',
    'projects/2',
    'notes/13',
    'notes/12',
    'notes/11',
  ]
  for (const size of [1, 3]) {
    let page = await lead.bin({ page: { size } })
    const forwards = names(page)
    while (page.document.links?.next) {
      page = await lead.get(page.document.links.next as string)
      forwards.push(...names(page))
    }
    const backwards = names(page)
    while (page.document.links?.prev) {
      page = await lead.get(page.document.links.prev as string)
      backwards.unshift(...names(page))
    }
    t.strictSame([forwards, backwards], [expected, expected], `${size} at a time`)
  }
})

t.test('a row is found by its project and its trasher behind many newer ones', async (t) => {
  await ann.delete('/issues/3')
  await sql(
    'insert into issues (id, project_id, deleted_at) select n, 1, now() from generate_series(10, 600) n',
  )
  t.strictSame(await listed({ under: { projects: 2 } }), ['issues/3'])
  t.strictSame(await listed({ by: 'ann' }), ['issues/3'])
  t.equal((await listed({ under: { projects: 1 } })).length, 20)
})

t.test('a page by purge time reads no more of a large trash than of a small one', async (t) => {
  const start = Date.now()
  const inDays = (days: number) => new Date(start + days * DAY)
  // The first issue goes with its project in 2 days. The others are due in 20 to 30 days, by their own retention.
  await sql(`create index by_time on issues (deleted_at, id) where deleted_at is not null and deleted_by_cascade is not true;
    update projects set deleted_at = now() - interval '8 days' where id = 1;
    update issues set deleted_at = now() - interval '7 days', deleted_by_cascade = (id = 2) where project_id = 1;
    insert into projects (id) select generate_series(100, 2099);
    insert into issues (id, project_id, deleted_at)
      select n, 100 + n % 2000, '${new Date(start).toJSON()}'::timestamptz - (n - 10) * interval '43.2 seconds' from generate_series(10, 20009) n;
    analyze issues, projects, members`)
  const between = (from: number, to: number) => `=${inDays(from).toJSON()}..${inDays(to).toJSON()}`
  const expected = {
    [`[lt]=${inDays(3).toJSON()}`]: ['1'],
    [`[lt]=${inDays(1).toJSON()}`]: [],
    [`[gt]=${inDays(31).toJSON()}`]: [],
    [`[gte]=${inDays(1).toJSON()}`]: ['10', '11'],
    [between(1, 3)]: ['1'],
    [between(21, 25)]: ['10010', '10011'],
    '[null]=true': [],
  }
  // The planner of PostgreSQL 13 reads the whole table for two of these filters.
  const usesIndex = (await postgresMajor(tracker.orm)) >= 15
  for (const [filter, ids] of Object.entries(expected))
    await tracker.orm.em.fork().transactional(async (em) => {
      const rowsRead = async () =>
        (
          await em.execute(`select (seq_tup_read + idx_tup_fetch)::integer as count
          from pg_stat_xact_user_tables where relid = 'issues'::regclass`)
        )[0].count
      const before = await rowsRead()
      const { rows } = await app.jsonapi
        .service({ em })
        .bin(`filter[type]=issues&page[size]=2&filter[purgeAt]${filter}`)
      const read = (await rowsRead()) - before
      t.strictSame(
        rows.map(({ id }) => id),
        ids,
        filter,
      )
      if (usesIndex) t.ok(read < 3000, `${read} of 20,000 rows are read`)
    })
})

t.test("with a trash filter, a filter's path passes through trashed parents", async (t) => {
  await ann.delete('/notes/3')
  await ann.delete('/issues/3')
  await ann.delete('/projects/2')
  const query = '/notes?filter[only-trashed]=true&filter[issue.project]='
  t.strictSame(names(await ann.get(`${query}2`)), ['notes/3'])
  t.strictSame(names(await ann.get(`${query}1`)), [])
  t.strictSame(
    (await ann.get(`${query}2&include=issue`)).document.included ?? [],
    [],
    'an include does not',
  )
  await sql('update projects set secret = true where id = 2')
  t.strictSame(names(await ann.get(`${query}2`)), [], 'nor through a parent that is out of scope')
})

t.test('the service and the typed client', async (t) => {
  await fill()
  const first = await app.jsonapi.service().bin('filter[type]=issues&page[size]=1')
  t.hasStrict(first.rows[0], { type: 'issues', id: '3', counts: { issues: 1, notes: 1 } })
  const second = await app.jsonapi.service().bin(`filter[type]=issues&page[after]=${first.next}`)
  t.strictSame([second.rows.map(({ id }) => id), second.next], [['1'], null])

  const client = createClient<any>({
    baseUrl: `${await app.listen({ host: '127.0.0.1', port: 0 })}/api`,
    headers: { actor: 'bob' },
  }) as any
  const { data } = await client.$bin({ filter: { under: { projects: 2 } } })
  const undone = await client.$undo(data[0].$meta.trash.changeId)
  t.strictSame(undone.meta.counts, { issues: 1, notes: 1 })
  t.strictSame((await client.$undo(undone.changeId)).meta.counts, { issues: 1, notes: 1 })
})
