// No request can take the server: each limit at its maximum and beyond it, against a heap of 256 MB.
import { fork } from 'node:child_process'
import { once } from 'node:events'
import t from 'tap'
import { createDatabase, createOrm, runSql } from '../support/database.js'
import { entities } from './scrolls.js'

const MB = 1024 * 1024
const url = await createDatabase(t)
await createOrm(t, entities, { clientUrl: url })
// The notes of scroll 1 are large, those of 2 grow when escaped, those of 3 when parsed, and 4 has many small ones.
await runSql(
  url,
  `insert into scrolls (id, body) values (1, repeat('x', ${MB})), (2, ''), (3, ''), (4, ''), (5, repeat('x', ${33 * MB}));
  insert into notes (id, scroll_id, body) select n, 1, repeat('x', ${MB - 1000}) || '€' from generate_series(1, 300) n;
  insert into notes (id, scroll_id, body) select n, 2, repeat(chr(1), ${MB}) from generate_series(301, 330) n;
  insert into notes (id, scroll_id, data)
    select n, 3, (select ('[' || repeat('{},', 250000) || '{}]')::jsonb) from generate_series(331, 360) n;
  insert into notes (id, scroll_id, body, parent_id, seen_id, next_id)
    select n, 4, repeat('y', 1000), greatest(n - 1, 1001), greatest(n - 2, 1001), least(n + 1, 10999) from generate_series(1001, 10999) n;
  analyze`,
)

const server = fork(new URL('./small-heap.ts', import.meta.url), [url], {
  execArgv: ['--import=tsx', '--max-old-space-size=256'],
})
t.teardown(() => server.kill())
const [address] = await once(server, 'message')

async function ask(path: string, method = 'GET', body?: object) {
  const ext = path === '/operations' ? '; ext="https://jsonapi.org/ext/atomic"' : ''
  const headers = body && { 'content-type': `application/vnd.api+json${ext}` }
  const response = await fetch(address + path, { method, headers, body: JSON.stringify(body) })
  return { status: response.status, document: (await response.json()) as any }
}

async function refused(t, limit: string, ...request: Parameters<typeof ask>) {
  const { status, document } = await ask(...request)
  t.strictSame([status, document.errors?.[0].meta?.limit], [400, limit], request[0].slice(0, 60))
}

const times = <T>(count: number, make: (index: number) => T): T[] =>
  Array.from({ length: count }, (_, index) => make(index))
const notes = (count: number, first = 1) =>
  times(count, (index) => ({ type: 'notes', id: String(first + index) }))
const batch = (data: object[]) => ({
  'atomic:operations': data.map((each) => ({ op: 'update', data: each })),
})

t.test('an answer of too many bytes is refused, however they come about', async (t) => {
  for (const scroll of [1, 2, 3]) await refused(t, 'answerSize', `/scrolls/${scroll}?include=notes`)
  await refused(t, 'answerSize', '/notes?page[size]=100')
  await refused(t, 'answerSize', '/notes/-actions/trash', 'POST', { data: notes(300) })
})

t.test('a batch whose results are too large is refused, and undone', async (t) => {
  const edit = { type: 'scrolls', id: '2', attributes: { body: 'Edited' } }
  const empty = times(999, () => ({ type: 'scrolls', id: '1' }))
  await refused(t, 'answerSize', '/operations', 'POST', batch([edit, ...empty]))
  t.equal((await ask('/scrolls/2')).document.data.attributes.body, '')
})

t.test('what fits is served', async (t) => {
  t.equal((await ask('/scrolls/1/relationships/notes')).document.data.length, 300)
  t.equal((await ask('/notes?page[size]=31')).document.data.length, 31)
  t.equal(
    (await ask('/scrolls/1?include=notes&fields[notes]=parent')).document.included.length,
    300,
  )
  t.equal((await ask('/scrolls/4?include=notes')).document.included.length, 9999)
  t.equal(
    (await ask('/scrolls/5')).document.data.attributes.body.length,
    33 * MB,
    'one row on its own',
  )
})

const hops = (count: number, path: string, value: string) =>
  times(count, (index) => `filter[and][${index}][${path}]=${value}`).join('&')

t.test('the hops of all filters count together', async (t) => {
  await refused(t, 'filterHops', `/notes?${hops(100, 'parent.parent.parent', '1001')}`)
  await refused(t, 'filterHops', `/notes?${hops(51, 'under', 'a')}`)
})

t.test('the limits hold at their maximum, all at once', async (t) => {
  const names = ['parent', 'replies', 'seen', 'next']
  const paths = names.flatMap((a) => names.flatMap((b) => names.map((c) => `${a}.${b}.${c}`)))
  const query = [
    hops(32, 'parent.parent.parent.body][null', 'false'),
    `filter${'[not]'.repeat(8)}[scroll]=4`,
    `filter[parent.seen.next.id]=${times(900, (index) => 1001 + index)}`,
    `include=${paths.slice(0, 50)}`,
    'page[size]=100',
  ]
  const { status, document } = await ask(`/notes?${query.join('&')}`)
  t.strictSame([status, document.errors, document.data?.length], [200, undefined, 100])
})

t.test('filters that are planned on their own pick the same rows', async (t) => {
  const ids = async (query: string) =>
    (await ask(`/notes?${query}&fields[notes]=parent`)).document.data.map(({ id }) => id)
  const notThat = hops(9, 'parent][ne', '2001')
  t.strictSame(await ids(`${notThat}&filter[and][9][seen.id]=2000,2001`), ['2003'])
})

t.test('a body full of faults gets a short answer', async (t) => {
  const attributes = Object.fromEntries(times(80_000, (index) => [`a${index}`, 1]))
  const { document } = await ask('/notes', 'POST', { data: { type: 'notes', attributes } })
  t.ok(document.errors.length <= 100, `${document.errors.length} errors`)
})

t.test('a hook hears of large rows a few at a time', async (t) => {
  const { status } = await fetch(`${address}/scrolls/1/-actions/force-delete`, { method: 'DELETE' })
  t.equal(status, 204)
})
