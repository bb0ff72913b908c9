import { JsonApiError } from 'fastify-jsonapi-softdelete'
import t from 'tap'
import { ANN, CHIEF, CLERK, createWikiOrm, definitions, resetWiki, SAM, serveWiki } from './wiki.js'

const orm = await createWikiOrm(t)
const wiki = await serveWiki(t, orm)
const { act } = wiki
const run = (sql: string) => orm.em.getConnection().execute(sql)
t.beforeEach(() => resetWiki(orm))

const idsIn = async (from: string) =>
  (await run(`select id from ${from} order by id`)).map(({ id }) => id)
const trashed = (table: string) => idsIn(`${table} where deleted_at is not null`)
const stayingIn = ({ staying }: any) =>
  staying.map(({ type, why, count, first }: any) =>
    [count, type, why, ...first.map(({ title }: any) => title)].join(' '),
  )

/** Makes the dry run and then the real one. */
async function endAll(member: number, path: string, site = wiki) {
  const post = async (meta: object) =>
    (await site.send(member, 'POST', `/console/${path}`, { meta })).json()
  const foreseen = await post({ dryRun: true })
  return { foreseen, done: await post({ digest: foreseen.digest, reason: 'Tidying' }) }
}

t.test('all matches return or go, whatever their number and order', async (t) => {
  await act(CLERK, 'trash', 'books/1')
  await act(CLERK, 'trash', 'notes/3')
  await act(CLERK, 'trash', 'labels/a')
  await act(SAM, 'trash', 'books/3')
  await run(`insert into note (id, text, author_id, book_id, deleted_at)
    select n, 'Bulk', 3, 2, now() from generate_series(10, 1109) n`)
  const { foreseen, done } = await endAll(CLERK, 'restore-all.json')
  t.strictSame(done, foreseen)
  t.strictSame([done.counts, done.staying], [{ notes: 1104, labels: 1, books: 1 }, []])
  t.strictSame([await trashed('book'), await trashed('note')], [[3], [6]], 'another tenant')
  t.strictSame(await run(`select distinct reason from entry where action = 'restore'`), [
    { reason: 'Tidying' },
  ])

  await run(`update note set deleted_at = now() where id >= 5`)
  const emptied = await endAll(CHIEF, 'empty.json?q=bulk')
  t.strictSame(emptied.done, emptied.foreseen)
  t.strictSame([emptied.done.counts, await idsIn('note')], [{ notes: 1100 }, [1, 2, 3, 4, 5, 6]])
})

t.test('a restore says what stays and why', async (t) => {
  await run(`create unique index live_text on note (text) where deleted_at is null`)
  t.teardown(() => run('drop index live_text'))
  await act(CLERK, 'trash', 'notes/5')
  await act(CLERK, 'trash', 'notes/1')
  await act(ANN, 'trash', 'notes/3')
  await run(
    `insert into note (id, text, author_id, book_id) values (7, 'Lisbon', 3, 2), (8, 'Needs yeast', 3, 2)`,
  )
  const own = await endAll(ANN, 'restore-all.json?q=soup')
  t.strictSame([own.done.counts, stayingIn(own.done)], [{}, ['1 notes forbidden Soup']])

  const { foreseen, done } = await endAll(CLERK, 'restore-all.json?filter[type]=notes')
  t.strictSame(done, foreseen)
  t.strictSame([done.counts, stayingIn(done)], [{ notes: 3 }, ['2 notes taken Lisbon Needs yeast']])

  await act(CLERK, 'trash', 'books/2')
  const below = await endAll(CLERK, 'restore-all.json?type=notes&q=lisbon')
  t.strictSame([below.done.counts, stayingIn(below.done)], [{}, ['1 notes hidden Lisbon']])
})

t.test('emptying counts each row once, and leaves what is blocked or refused', async (t) => {
  for (const path of ['notes/3', 'books/1', 'books/2', 'labels/a']) await act(CLERK, 'trash', path)
  await run('insert into loan values (1, 2)')
  const { foreseen, done } = await endAll(CHIEF, 'empty.json')
  t.strictSame(done, foreseen)
  t.strictSame(done.counts, { books: 1, notes: 4 })
  t.strictSame(stayingIn(done), ['1 labels forbidden Urgent', '1 books referenced Travels'])

  await run('delete from loan')
  const refusing = (status: number) => {
    const beforeForceDelete = () => Promise.reject(new JsonApiError({ status, title: 'No' }))
    return serveWiki(t, orm, { changes: { books: { hooks: { beforeForceDelete } } } })
  }
  const refused = await endAll(CHIEF, 'empty.json?type=books', await refusing(409))
  t.strictSame(refused.foreseen.counts, { books: 1, notes: 1 }, 'a dry run runs no hook')
  t.strictSame([refused.done.counts, stayingIn(refused.done)], [{}, ['1 books refused Travels']])

  const actions = { 'force-delete': { on: 'collection', policy: true, handler: () => undefined } }
  const replaced = await serveWiki(t, orm, { changes: { books: { actions } } })
  t.strictSame(stayingIn((await endAll(CHIEF, 'empty.json?type=books', replaced)).done), [
    '1 books forbidden Travels',
  ])
  t.strictSame(await idsIn('book'), [2, 3])
})

t.test('a fault on the way takes back all of it', async (t) => {
  for (const path of ['books/2', 'labels/a']) await act(CLERK, 'trash', path)
  const afterRestore = () => Promise.reject(new JsonApiError({ status: 503, title: 'Later' }))
  const site = await serveWiki(t, orm, { changes: { books: { hooks: { afterRestore } } } })
  site.app.log.level = 'silent'
  t.equal((await endAll(CHIEF, 'restore-all.json', site)).done.errors[0].status, '503')
  t.strictSame([await trashed('book'), await idsIn('label where is_deleted')], [[2], ['a']])
})

t.test('a run needs the dry run of the same rows, and the media type of the API', async (t) => {
  await act(CLERK, 'trash', 'notes/5')
  const post = (meta: object) => wiki.send(CHIEF, 'POST', '/console/empty.json', { meta })
  const { digest } = (await post({ dryRun: true })).json()
  await act(CLERK, 'restore', 'notes/5')
  await act(CLERK, 'trash', 'notes/1')
  for (const meta of [{ digest }, {}])
    t.equal((await post(meta)).json().errors[0].code, 'count-mismatch')
  t.equal((await post({ dry_run: true })).statusCode, 400)
  const asForm = await wiki.app.inject({
    method: 'POST',
    url: '/console/empty.json',
    headers: { 'x-member': String(CHIEF), 'content-type': 'text/plain' },
    payload: JSON.stringify({ meta: { dryRun: true } }),
  })
  t.equal(asForm.statusCode, 415)
  t.strictSame((await endAll(ANN, 'empty.json?type=labels')).done.counts, {}, 'no bin')
  t.strictSame(await idsIn('note'), [1, 2, 3, 4, 5, 6])
})

t.test('a row that a colleague restores at the last moment is not erased', async (t) => {
  await act(CLERK, 'trash', 'notes/5')
  const { digest } = (
    await wiki.send(CHIEF, 'POST', '/console/empty.json', { meta: { dryRun: true } })
  ).json()
  let restoring: Promise<unknown> | undefined
  const forceDelete = () => (restoring ??= act(CLERK, 'restore', 'notes/5')).then(() => true)
  const policy = { ...definitions.notes.policy, forceDelete }
  const site = await serveWiki(t, orm, { changes: { notes: { policy } } })
  const { counts } = (
    await site.send(CHIEF, 'POST', '/console/empty.json', { meta: { digest } })
  ).json()
  t.strictSame([counts, await idsIn('note')], [{}, [1, 2, 3, 4, 5, 6]])
})

t.test('a dry run adds up what else an erasure changes', async (t) => {
  await run(`insert into note (id, text, author_id, book_id, deleted_at) select n, 'Bulk', 3, 2, now() from generate_series(10, 519) n;
    update label set example_id = case id when 'a' then 10 when 'b' then 519 end`)
  const { effects } = (
    await wiki.send(CHIEF, 'POST', '/console/empty.json', { meta: { dryRun: true } })
  ).json()
  t.strictSame(effects, [{ code: 'keys-cleared', type: 'labels', field: 'example_id', count: 2 }])
})
