import t from 'tap'
import { createDatabase, createOrm, runSql } from '../support/database.js'
import { ADMIN, ALICE, BOB, count, entities, seed } from './forum.js'
import { caller, hold, newPost, startInstance, until, untilBlocked, untilIdle } from './harness.js'

const url = await createDatabase(t)
await createOrm(t, entities, { clientUrl: url })
const [first, second] = await Promise.all([startInstance(t, url), startInstance(t, url)])

const BAN = { meta: { reason: 'Spam' } }
const expire = () =>
  runSql(
    url,
    `
  update posts set deleted_at = now() - interval '31 days';
  update comments set deleted_at = now() - interval '31 days', deleted_by_cascade = true`,
  )

async function state() {
  const [row] = await runSql(
    url,
    `select
    (select count(*)::int from users where banned_at is not null) as banned,
    (select count(*)::int from posts where deleted_at is not null) as posts,
    (select count(*)::int from comments where deleted_at is not null) as comments,
    (select count(*)::int from audit_events) as audited`,
  )
  return row
}

t.test('SIGKILL during a cascade, a ban and a purge', async (t) => {
  const cases = [
    { name: 'cascade', request: ['DELETE', `/users/${ALICE}`], status: 204, banned: 0 },
    { name: 'ban', request: ['POST', `/users/${ALICE}/-actions/ban`, BAN], status: 200, banned: 1 },
  ] as const
  const victims = await Promise.all([1, 2, 3].map(() => startInstance(t, url)))

  /** Kills an instance while its transaction, with rows already changed, waits for a lock. */
  async function killDuring(
    t,
    lock: string,
    [method, path, document]: readonly [string, string, object?],
  ) {
    const victim = victims.pop()!
    const call = caller(victim.address, ADMIN)
    const release = await hold(t, url, lock)
    const outcome = call(method, path, document).then(
      ({ status }) => status,
      () => 'no answer',
    )
    await untilBlocked(url)
    const acknowledged = await call('POST', '/posts', newPost('Acknowledged'))
    await victim.kill()
    await release()
    await untilIdle(url)
    t.equal(await outcome, 'no answer')
    t.strictSame(
      [acknowledged.status, await count(url, `posts where title = 'Acknowledged'`)],
      [201, 1],
      'the write that was answered just before is there',
    )
  }

  for (const { name, request, status, banned } of cases) {
    await t.test(name, async (t) => {
      await seed(url, 500, 20)
      await killDuring(t, 'lock table audit_events', request)
      t.strictSame(
        await state(),
        { banned: 0, posts: 0, comments: 0, audited: 0 },
        'nothing of it is left',
      )
      t.equal(
        (await caller(first.address, ADMIN)(request[0], request[1], request[2])).status,
        status,
      )
      t.strictSame(
        await state(),
        { banned, posts: 500, comments: 10_000, audited: 1 },
        'another instance does it whole',
      )
    })
  }

  await t.test('purge', async (t) => {
    await seed(url, 700, 5)
    await expire()
    await killDuring(t, 'select from comments where post_id = 700 for update', [
      'DELETE',
      '/posts/-actions/purge',
    ])
    t.match(
      await state(),
      { posts: 200, comments: 1000 },
      'the first batch is gone whole, and the second is there whole',
    )
    t.strictSame(
      (await caller(first.address, ADMIN)('DELETE', '/posts/-actions/purge')).document.meta.counts,
      { posts: 200, comments: 1000 },
    )
  })
})

t.test('a ban on one instance holds on the next request to the other', async (t) => {
  await seed(url)
  const alice = caller(second.address, ALICE)
  t.equal((await alice('GET', '/posts')).document.meta.total, 1)
  await caller(first.address, ADMIN)('POST', `/users/${ALICE}/-actions/ban`, BAN)
  t.match(await alice('POST', '/posts', newPost('Banned')), {
    status: 403,
    document: { errors: [{ code: 'user-banned' }] },
  })
  t.equal((await caller(second.address, BOB)('GET', '/posts')).document.meta.total, 0)
  await caller(first.address, ADMIN)('POST', `/users/${ALICE}/-actions/unban`)
  t.equal((await alice('GET', '/posts')).document.meta.total, 1)
})

t.test('two instances that purge at once remove each row once', async (t) => {
  await seed(url, 1200, 2)
  await expire()
  const release = await hold(t, url, 'lock table audit_events')
  const purges = [first, second].map(({ address }) =>
    caller(address, ADMIN)('DELETE', '/posts/-actions/purge'),
  )
  await untilBlocked(url, 2)
  await release()
  const [left, right] = (await Promise.all(purges)).map(({ document }) => document.meta.counts)
  t.strictSame([left.posts + right.posts, left.comments + right.comments], [1200, 2400])
  t.match(await state(), { posts: 0, comments: 0 })
})

t.test('undo stays exact while two instances trash, restore, ban and write at once', async (t) => {
  await seed(url, 3, 3)
  const comment = (id) => ({
    data: {
      type: 'comments',
      relationships: { post: { data: { type: 'posts', id: String(id) } } },
    },
  })
  const cycles: [number, [string, string, object?][]][] = [
    [
      ADMIN,
      [
        ['DELETE', '/posts/1'],
        ['POST', '/posts/1/-actions/restore'],
      ],
    ],
    [
      ADMIN,
      [
        ['DELETE', '/posts/2'],
        ['POST', '/posts/2/-actions/restore'],
        ['DELETE', '/comments/1'],
        ['POST', '/comments/1/-actions/restore'],
      ],
    ],
    [
      ADMIN,
      [
        ['POST', `/users/${ALICE}/-actions/ban`, BAN],
        ['POST', `/users/${ALICE}/-actions/unban`],
      ],
    ],
    [
      ADMIN,
      [
        ['POST', `/users/${BOB}/-actions/ban`, BAN],
        ['POST', `/users/${BOB}/-actions/unban`],
      ],
    ],
    [
      BOB,
      [
        ['POST', '/comments', comment(1)],
        ['POST', '/comments', comment(2)],
      ],
    ],
    [
      ADMIN,
      [
        ['POST', '/comments', comment(1)],
        ['POST', '/comments', comment(3)],
      ],
    ],
  ]
  const wrongRows = () =>
    runSql(
      url,
      `
    select 'post' as kind, p.id from posts p join users u on u.id = p.author_id
    where (p.deleted_at is not null) <> ((p.deleted_at is not null and not p.deleted_by_cascade) or u.banned_at is not null)
    union all
    select 'comment', c.id from comments c join posts p on p.id = c.post_id join users u on u.id = c.author_id
    where (c.deleted_at is not null) <> ((c.deleted_at is not null and not c.deleted_by_cascade) or p.deleted_at is not null or u.banned_at is not null)`,
    )

  const statuses: number[] = []
  const wrong: object[] = []
  const workers = cycles.map(async ([user, requests], worker) => {
    for (let step = 0; step < 25; step++) {
      const { address } = (worker + step) % 2 ? first : second
      statuses.push((await caller(address, user)(...requests[step % requests.length]!)).status)
    }
  })
  const watching = until(
    'the workers are done',
    async () => (wrong.push(...(await wrongRows())), statuses.length === cycles.length * 25),
  )
  await Promise.all([...workers, watching])
  t.strictSame(
    [...wrong, ...(await wrongRows())],
    [],
    'a row is hidden exactly when it or something above it is',
  )
  t.strictSame(
    statuses.filter((status) => status >= 500),
    [],
  )
  t.ok((await state())!.audited >= 50, 'the bans and unbans all went through')
})
