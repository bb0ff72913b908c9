// PROPERTY_SEED and PROPERTY_RUNS explore further than the suite does.
import fc from 'fast-check'
import type { TestResponse } from 'fastify-jsonapi-softdelete/testing'
import t from 'tap'
import { startExample } from '../support/example.js'
import { ATOMIC, damagedWrite, MEDIA_TYPE, mediaTypes, readUrl } from './request-arbitraries.js'

const seed = Number(process.env.PROPERTY_SEED ?? 20_250_403)
const numRuns = Number(process.env.PROPERTY_RUNS ?? 400)

// On a pool of one, a request that held a connection while it waited for another would get a 503.
const { api, orm, users } = await startExample(t, { pool: { min: 0, max: 1 } })
const client = fc.constantFrom('admin', 'admin', 'admin', 'alice', 'guest')
const em = orm.em.fork()
const tables = await em.execute(`select tablename from pg_tables where schemaname = 'public'`)
const EVERY_ROW = `${tables.map(({ tablename }) => `select '${tablename}' || t::text as row from "${tablename}" t`).join(' union all ')} order by 1`
const snapshot = async () => JSON.stringify(await em.execute(EVERY_ROW))

/** The client checks that each answer is valid JSON:API. `statuses` must all come up, or the requests have stopped reaching far. */
async function holds<T>(
  t,
  requests: fc.Arbitrary<T>,
  send: (request: T, as: typeof api) => Promise<TestResponse>,
  statuses: number[],
) {
  const seen = new Set<number>()
  let before = await snapshot()
  const property = fc.asyncProperty(requests, client, async (request, name) => {
    const { statusCode, method, body, document } = await send(request, api.as(users[name] ?? null))
    const [earlier, later] = [before, (before = await snapshot())]
    seen.add(statusCode)
    if (statusCode >= 500) throw new Error(`${statusCode} ${body}`)
    if ((statusCode >= 400 || method === 'GET') && earlier !== later)
      throw new Error(`A row changed, although the answer was ${statusCode}.`)
    if ([400, 406, 415, 422].includes(statusCode) && document.errors!.some(({ source }) => !source))
      throw new Error(`An error has no source: ${body}`)
  })
  await t.resolves(
    fc.assert(property, { seed, numRuns, includeErrorInReport: true }),
    'never a 500, always JSON:API, and no row changed by a refused request',
  )
  t.strictSame(
    statuses.filter((status) => !seen.has(status)),
    [],
  )
}

t.test('query strings', (t) => holds(t, readUrl, (url, as) => as.get(url), [200, 400, 404]))

t.test('media types', (t) => {
  const requests = fc.record({
    method: fc.constantFrom('GET', 'PATCH', 'POST'),
    accept: mediaTypes,
    type: mediaTypes,
    withBody: fc.boolean(),
  })
  const body = { data: { type: 'tags', id: '1' } }
  return holds(
    t,
    requests,
    ({ method, accept, type, withBody }, as) =>
      as.request(method, method === 'POST' ? '/operations' : '/tags/1', {
        headers: { accept, 'content-type': type },
        body: withBody ? body : undefined,
      }),
    [200, 400, 406, 415],
  )
})

t.test('documents', (t) =>
  holds(
    t,
    damagedWrite,
    ({ method, path, body }, as) =>
      as.request(method, path, {
        body,
        headers: { 'content-type': path === '/operations' ? ATOMIC : MEDIA_TYPE },
      }),
    [200, 201, 204, 400, 401, 404, 409, 422],
  ),
)

t.test('bytes', (t) => {
  const valid = Buffer.from(
    JSON.stringify({ data: { type: 'tags', attributes: { name: 'Caf\u00E9 \u{1F600}' } } }),
  )
  const bodies = fc
    .tuple(fc.nat(valid.length), fc.nat(2), fc.uint8Array({ maxLength: 2 }))
    .map(([at, removed, added]) =>
      Buffer.concat([valid.subarray(0, at), added, valid.subarray(at + removed)]),
    )
  return holds(t, bodies, (body, as) => as.request('POST', '/tags', { body }), [201, 400])
})
