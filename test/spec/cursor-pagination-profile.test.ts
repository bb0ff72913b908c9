import t from 'tap'
import { assertIds, assertRefused, idsOf, read, walk } from '../queries/answers.js'
import { startBlog } from './reading-model.js'

const { api, run } = await startBlog(t)

const PROFILE = 'https://jsonapi.org/profiles/ethanresnick/cursor-pagination'

/** A cursor that falls on one of the comments 1 to 6. */
async function on(id: number): Promise<string> {
  const pages = await walk(api, '/comments?page[size]=1', 'next')
  const { prev, next } = pages[id - 1].links
  return new URL(next ?? prev).searchParams.get(next ? 'page[after]' : 'page[before]') as string
}

t.test('the media type names the profile', async (t) => {
  t.equal(
    (await api.get('/comments')).headers['content-type'],
    `application/vnd.api+json; profile="${PROFILE}"`,
  )
})

t.test('a partial order is made unique', async (t) => {
  t.strictSame(
    (await walk(api, '/comments?sort=body', 'next')).map(({ data }) => idsOf(data)),
    ['2 4', '6 1', '3 5'],
  )
})

t.test('without a cursor the page starts the list, and has the used page size', (t) =>
  assertIds(t, api, '/comments?', { '': '1 2', 'page[size]=03': '1 2 3', 'filter[id]=9': '' }),
)

t.test('page[size] must be a positive integer', async (t) => {
  for (const size of ['0', '-1', '1.0', '+1', 'x', ''])
    await assertRefused(t, api, `/comments?page[size]=${size}`, 'page[size]')
})

t.test('above the max page size, the error has that size and a type link', async (t) => {
  for (const size of ['5', '9'.repeat(20)]) {
    const { meta, links } = await assertRefused(
      t,
      api,
      `/comments?page[size]=${size}`,
      'page[size]',
    )
    t.strictSame([meta.page, links], [{ maxSize: 4 }, { type: `${PROFILE}/max-size-exceeded` }])
  }
})

t.test('a value that is not a cursor is 400', async (t) => {
  for (const name of ['page[after]', 'page[before]'])
    await assertRefused(t, api, `/comments?${name}=2`, name)
})

t.test('a page starts right after, or ends right before, its cursor', async (t) =>
  assertIds(t, api, '/comments?', {
    [`page[after]=${await on(2)}`]: '3 4',
    [`page[after]=${await on(6)}`]: '',
    [`page[before]=${await on(6)}&page[size]=3`]: '3 4 5',
    [`page[before]=${await on(2)}`]: '1',
    [`page[before]=${await on(1)}`]: '',
  }),
)

t.test('a range uses the max page size, and says when it is truncated', async (t) => {
  const range = `/comments?page[after]=${await on(1)}&page[before]=${await on(6)}`
  const whole = await read(api, range)
  t.strictSame([idsOf(whole.data), whole.meta.page], ['2 3 4 5', undefined])
  const cut = await read(api, `${range}&page[size]=3`)
  t.strictSame([idsOf(cut.data), cut.meta.page], ['2 3 4', { rangeTruncated: true }])
  t.equal(idsOf((await read(api, cut.links.next)).data), '5 6')
})

t.test('prev and next are always there, and null at the ends', async (t) => {
  const forward = await walk(api, '/comments', 'next')
  const backward = await walk(api, forward[0].links.last, 'prev')
  const ends = ({ links }: any): unknown => [links.prev && 'prev', links.next && 'next']
  for (const pages of [forward, backward.reverse()])
    t.strictSame(pages.map(ends), [
      [null, 'next'],
      ['prev', 'next'],
      ['prev', null],
    ])
  t.strictSame(ends(await read(api, '/articles/2/comments')), [null, null])
})

t.test('a cursor still divides the list when its row has gone', async (t) => {
  const cursor = await on(3)
  await run('delete from comment where id in (1, 3)')
  await assertIds(t, api, '/comments?', {
    [`page[after]=${cursor}`]: '4 5',
    [`page[before]=${cursor}`]: '2',
  })
})

t.test(
  'a sort that is not offered is refused with the type that the profile gives it',
  async (t) => {
    const { statusCode, document } = await api.get('/comments?sort=colour')
    const [{ source, links }] = document.errors as any[]
    t.strictSame(
      [statusCode, source, links],
      [400, { parameter: 'sort' }, { type: `${PROFILE}/unsupported-sort` }],
    )
  },
)
