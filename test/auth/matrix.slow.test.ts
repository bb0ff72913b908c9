// Every request is sent twice: to a database with marked rows and values, and to one from which all that the caller
// may not see is really gone. The answers must be the same, so no marker, id, count, order, cursor or error gives one away.
import { testClient, type TestClient, type TestResponse } from 'fastify-jsonapi-softdelete/testing'
import t from 'tap'
import { createOrm } from '../support/database.js'
import { type Probe, probes } from './matrix-probes.js'
import { entities, other, owner, query, reset, staff } from './model.js'
import { type Card, serveSite } from './site.js'

const LONG_AGO = "'2020-01-01Z'"

const ROWS = `
  update users set password = 'MARK-password' where id = 1;
  insert into users (id, name, tenant, banned_at, deleted_at) values
    (5, 'Banned', 'home', ${LONG_AGO}, null), (9001, 'MARK-staffOnly', 'home', null, ${LONG_AGO}), (9004, 'MARK-tenant', 'away', null, null);
  insert into posts (id, name, slug, note, author_id, reviewer_id, draft, tenant, deleted_at, deleted_by_cascade) values
    (1, 'First', 's1', 'MARK-note', 1, 3, false, 'home', null, false),
    (2, 'Second', 's2', 'Middling', 2, 9001, false, 'home', null, false),
    (3, 'Third', 's3', null, 2, 9004, false, 'home', null, false),
    (9101, 'MARK-trashed', 's9101', null, 1, null, false, 'home', ${LONG_AGO}, false),
    (9102, 'MARK-banned', 's9102', null, 5, null, false, 'home', ${LONG_AGO}, true),
    (9103, 'MARK-draft', 's9103', null, 1, null, true, 'home', null, false),
    (9104, 'MARK-tenant', 's9104', null, 1, null, false, 'away', null, false),
    (9105, 'MARK-tenant', 's9105', null, 1, null, false, 'away', ${LONG_AGO}, false);
  insert into comments (id, name, author_id, post_id, quoted_id, draft, deleted_at, deleted_by_cascade) values
    (1, 'A', 2, 1, 9103, false, null, false), (2, 'B', 1, 1, 9101, false, null, false), (3, 'C', 1, 2, 9102, false, null, false),
    (4, 'D', 2, 1, 9104, false, null, false), (5, 'E', 2, 3, 1, false, null, false),
    (9201, 'MARK-trashed', 1, 2, 1, false, ${LONG_AGO}, false),
    (9202, 'MARK-banned', 5, 2, 1, false, ${LONG_AGO}, true),
    (9203, 'MARK-draft', 1, 2, 1, true, null, false),
    (9204, 'MARK-tenant', 1, 9104, 1, false, null, false),
    (9205, 'MARK-draft', 1, 9103, 1, false, null, false);
  insert into lists (id, name) values (1, 'Marked'), (2, 'Plain'), (3, 'Empty but for marked posts');
  insert into lists_posts (list_id, post_id) values (1, 1), (2, 1), (2, 2);
  insert into lists_posts (list_id, post_id) select list, id from posts, unnest('{1,3}'::int[]) list where id > 9000;`

const CARDS: Card[] = [
  { id: '1', name: 'One', post: '9103', posts: ['9101', '1', '9102', '9103', '9104'] },
  ...['1', '9101', '9102', '9104'].map((post, index) => ({
    id: String(index + 2),
    name: `On ${index}`,
    post,
    posts: [post],
  })),
  { id: '9303', name: 'MARK-draft', draft: true, post: '1', posts: ['1'] },
  { id: '9304', name: 'MARK-tenant', tenant: 'away', post: '1', posts: ['1'] },
]

/** What each caller sees everywhere, and what only on asking for the trash. */
const CALLERS = [
  { name: 'a guest', user: null, sees: [], inTrash: [] },
  { name: 'another user', user: other, sees: [], inTrash: [] },
  { name: 'the owner', user: owner, sees: ['draft', 'note'], inTrash: ['trashed'] },
  {
    name: 'staff',
    user: staff,
    sees: ['draft', 'note'],
    inTrash: ['trashed', 'banned', 'staffOnly'],
  },
]

const orm = await createOrm(t, entities)
const cards = new Map<string, Card>()
const mounted = new Set<string>()
const { app, api } = await serveSite(t, orm, cards, {
  host: (app) =>
    app.addHook('onRoute', ({ method, url }) => {
      for (const each of [method].flat())
        if (each !== 'HEAD') mounted.add(`${each} ${url.replace('/api', '')}`)
    }),
})

/** With `kept`, every other marker is taken out. */
async function plant(kept?: string[], seesReviewer = true): Promise<void> {
  const gone = (column: string): string =>
    `${column} like 'MARK%' and ${column} <> all('{${kept?.map((name) => `MARK-${name}`)}}')`
  await reset(
    orm,
    ROWS +
      (!kept
        ? ''
        : `
    ${['comments', 'posts', 'users'].map((table) => `delete from ${table} where ${gone('name')};`).join('')}
    update posts set note = 'Zed' where ${gone('note')};
    update users set password = null;
    ${seesReviewer ? '' : 'update posts set reviewer_id = null'}`),
  )
  cards.clear()
  for (const card of CARDS)
    if (!kept || !card.name.startsWith('MARK') || kept.includes(card.name.slice(5)))
      cards.set(card.id, card)
}

async function contents(): Promise<string> {
  const tables = ['users', 'posts', 'comments', 'lists', 'lists_posts', 'audit_events'].map(
    (table) => `(select md5(string_agg(r::text, '' order by r::text)) from ${table} r) as ${table}`,
  )
  return JSON.stringify([await query(orm, `select ${tables}`), [...cards]])
}

function send(client: TestClient, { route, path, body }: Probe): Promise<TestResponse> {
  if (route === 'POST /operations') return client.atomic((body as any)['atomic:operations'])
  return client.request(route.split(' ')[0] as 'GET', path, { body })
}

function summary({ method, statusCode, headers, body }: TestResponse): string {
  return `${statusCode} ${body.replace(/"(?!2020)\d{4}-\d\d-\d\dT[\d:.]+Z"/g, '"now"')} ${method === 'GET' ? headers.etag : ''}`
}

const label = ({ route, path, body }: Probe): string =>
  `${route.split(' ')[0]} ${path} ${JSON.stringify(body) ?? ''}`

/** The answers to the probes, each from the planted state. Next pages are followed. */
async function answers(
  client: TestClient,
  list: Probe[],
  replant: () => Promise<void>,
): Promise<string[]> {
  await replant()
  const found: string[] = []
  for (const probe of list) {
    let response = await send(client, probe)
    let answer = summary(response)
    if (response.method !== 'GET' && response.statusCode < 400) await replant()
    while (response.document.links?.next)
      answer += summary((response = await client.get(response.document.links.next as string)))
    found.push(answer)
  }
  return found
}

t.test('the matrix knows every route that is mounted', async (t) => {
  t.strictSame(
    [...new Set(probes.map(({ route }) => route))].sort(),
    [...mounted].sort(),
    'add a new endpoint to matrix-probes.ts',
  )
})

const succeeded = new Set<string>()

for (const { name, user, sees, inTrash } of CALLERS) {
  t.test(`${name} learns nothing of what is hidden`, async (t) => {
    for (const trash of [false, true]) {
      const list = probes.filter((probe) => probe.trash === trash)
      const allowed = trash ? [...sees, ...inTrash] : sees
      // These answers must equal those that are checked below, so the unchecked client will do.
      const without = await answers(testClient(app).as(user), list, () =>
        plant(allowed, user === staff),
      )
      // The refused go first, since one look afterwards then shows that none of them wrote anything.
      const expected = new Map(list.map((probe, index) => [probe, without[index] as string]))
      const accepted = (probe: Probe): boolean => expected.get(probe)?.startsWith('2') === true
      const [refused, others] = [list.filter((probe) => !accepted(probe)), list.filter(accepted)]
      await plant()
      const planted = await contents()
      const found = await answers(api.as(user), refused, plant)
      t.equal(await contents(), planted, 'the refused requests wrote nothing')
      found.push(...(await answers(api.as(user), others, plant)))

      for (const [index, probe] of [...refused, ...others].entries())
        if (found[index] !== expected.get(probe))
          t.equal(found[index], expected.get(probe), label(probe))
      t.strictSame(
        refused.filter((probe) => !expected.get(probe)?.startsWith('4')).map(label),
        [],
        'none failed',
      )
      t.strictSame(
        [...new Set(found.join().match(/(?<="MARK-)\w+/g))].sort(),
        [...allowed].sort(),
        `the markers seen ${trash ? 'in' : 'outside'} the trash`,
      )
      for (const { route } of others) succeeded.add(route)
    }
  })
}

t.test('each route gave somebody a real answer', async (t) => {
  t.strictSame(
    [...mounted].filter((route) => !succeeded.has(route)),
    [],
  )
})
