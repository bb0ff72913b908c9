// The console's views over the example application, with its policies and its migrations' indexes.
import assert from 'node:assert/strict'
import { runSql } from '../support/database.js'
import { startExample } from '../support/example.js'
import { median } from './load.js'
import { scoped } from './scope.js'

const RUNS = 5
/** The example's own rows have lower ids. */
const FIRST = 1000
const PROLIFIC = FIRST

/**
 * A tenth of the rows are posts, and the rest comments. A tenth of the posts and a twentieth of the comments are
 * in the trash, and one user in a hundred is banned, among them the author of a tenth of all comments.
 */
function seed(rows: number, moderator: number): string {
  const [users, posts] = [rows / 100, rows / 10]
  const numbers = (count: number): string => `generate_series(${FIRST}, ${FIRST + count - 1}) n`
  const daysAgo = (days: number, n = 'n'): string =>
    `now() - (${n}::bigint * 7919 % ${days * 86_400}) * interval '1 second'`
  return `
    set session_replication_role = replica;
    set synchronous_commit = on;
    insert into users (id, name, email, password_hash, created_at, banned_at, ban_reason)
    select n, 'User ' || n, n || '@example.test', '', now(), case when n % 100 = 0 then ${daysAgo(30)} end, case when n % 100 = 0 then 'Spam' end
    from ${numbers(users)};
    insert into posts (id, title, slug, content, published_at, created_at, updated_at, author_id, deleted_at, deleted_by_cascade)
    select n, 'Post ' || n, 'post-' || n, repeat('Some words. ', 20), now(), now(), now(), author,
      case when n % 10 = 3 or author % 100 = 0 then ${daysAgo(30)} end, n % 10 <> 3 and author % 100 = 0
    from ${numbers(posts)}, lateral (select ${FIRST} + n * 7 % ${users} as author) chosen;
    insert into comments (id, content, created_at, author_id, post_id, deleted_at, deleted_by_cascade)
    select n, 'Comment ' || n || ' says a few words.', now(), author, p.id,
      case when n % 20 = 7 or author % 100 = 0 or p.deleted_at is not null then ${daysAgo(30)} end,
      n % 20 <> 7 and (author % 100 = 0 or p.deleted_at is not null)
    from ${numbers(rows - posts)} join posts p on p.id = ${FIRST} + (n - ${FIRST}) / 9,
      lateral (select case when n % 9 = 0 then ${PROLIFIC} else ${FIRST} + n * 13 % ${users} end as author) chosen;
    insert into lists (id, name, author_id, is_deleted) select n, 'List ' || n, ${FIRST + 1}, n % 10 = 0 from ${numbers(users)};

    create temporary table trashed as
      select 'posts' as type, id, deleted_at from posts where deleted_at is not null and not deleted_by_cascade
      union all select 'comments', id, deleted_at from comments where deleted_at is not null and not deleted_by_cascade
      union all select 'lists', id, ${daysAgo(30, 'id')} from lists where is_deleted;
    insert into audit_events (action, subject_type, subject_id, actor_id, reason, counts, created_at)
    select (array['trash', 'restore', 'update', 'update'])[n % 4 + 1], 'comments', ${FIRST} + n / 4 * 3, ${FIRST} + n % ${users},
      'An earlier reason', '{"comments": 1}', ${daysAgo(365)}
    from generate_series(1, ${rows} - (select count(*)::integer from trashed)) n;
    insert into audit_events (action, subject_type, subject_id, actor_id, reason, counts, created_at)
    select 'trash', type, id, case when id % 3 = 0 then ${moderator} else ${FIRST} + id % ${users} end, 'Report ' || id, jsonb_build_object(type, 1), deleted_at
    from trashed order by deleted_at;`
}

const hasData = ({ data }: any): boolean => data.length > 0
const hasRows = ({ deletions }: any): boolean => deletions.length > 0

export function measureConsole(rows: number): Promise<void> {
  return scoped(async (scope) => {
    const { app, databaseUrl, users } = await startExample(scope)
    await runSql(databaseUrl, seed(rows, users.moderator.id))
    await runSql(databaseUrl, 'vacuum analyze')
    const tokenOf = (id: number): string => `Bearer ${app.jwt.sign({ sub: String(id) })}`
    const read = async (path: string, caller = users.admin.id): Promise<any> => {
      const response = await app.inject({
        url: `/api/v1/${path}`,
        headers: { authorization: tokenOf(caller) },
      })
      assert.equal(response.statusCode, 200, response.body)
      return response.json()
    }
    const until = new Date(Date.now() - 20 * 86_400_000).toJSON()
    const soon = new Date(Date.now() + 7 * 86_400_000).toJSON()
    const { next } = await read(`console/bin.json?filter[at][lt]=${until}`)
    // Under a trashed post, and not trashed itself.
    const hidden = FIRST + 9 * 1003 + 1
    const bin = 'console/bin.json'
    const views: [string, string, (answer: any) => boolean, number?][] = [
      ['GET /bin', 'bin', hasData],
      ['GET /bin, 20 days deep', `bin?filter[at][lt]=${until}`, hasData],
      ['GET /bin, a busy actor', `bin?filter[by]=${users.moderator.id}`, hasData],
      ['GET /bin, a rare actor', `bin?filter[by]=${FIRST + 7}`, hasData],
      ['GET /bin, of a member', 'bin', hasData, FIRST + 21],
      ['GET /bin, under a user', `bin?filter[under][users]=${FIRST + 21}`, hasData],
      ['GET /bin, purged soon', `bin?filter[purgeAt][lt]=${soon}`, hasData],
      ['bin', bin, hasRows],
      ['bin, 20 days deep', `${bin}?page[after]=${next}`, hasRows],
      ['bin, bans', `${bin}?type=users`, hasRows],
      ['bin, a busy actor', `${bin}?filter[by]=${users.moderator.id}`, hasRows],
      ['bin, a rare actor', `${bin}?filter[by]=${FIRST + 7}`, hasRows],
      ['bin, of a member', bin, hasRows, FIRST + 21],
      ['bin, a common word', `${bin}?q=words`, hasRows],
      ['bin, a word that is nowhere', `${bin}?q=zebra`, (page) => !hasRows(page)],
      ['bin, a rare reason', `${bin}?q=Report+1007`, hasRows],
      ['bin, one hidden comment', `${bin}?q=Comment+${hidden}+says`, hasRows],
      ['under a ban', `console/under.json?type=users&id=${PROLIFIC}`, ({ next }) => next !== null],
      [
        'why a comment is hidden',
        `console/record.json?type=comments&id=${hidden}`,
        ({ causes }) => causes.length > 0,
      ],
      [
        'the most prolific user',
        `console/record.json?type=users&id=${PROLIFIC}`,
        ({ related }) => related[1].inherited > rows / 20,
      ],
      ['overview', 'console/overview.json', ({ purge }) => purge.types[1].count > 0],
      ['blocked purges', 'console/blocked.json', ({ partial }) => partial],
      ['20 posts', 'posts?filter[with-trashed]=true', ({ data }) => data.length === 20],
      [
        '20 posts, withActions',
        'posts?filter[with-trashed]=true&withActions=true',
        ({ data }) => data[0].meta.actions.length > 0,
      ],
      [
        'a search of all comments',
        `comments?filter[or][0][content][contains]=Comment+1001+&filter[or][1][author.name][contains]=Comment+1001+`,
        ({ data }) => Array.isArray(data),
      ],
    ]
    console.log(
      `\nThe console at ${rows.toLocaleString('en')} rows and as many audit entries, median of ${RUNS}`,
    )
    for (const [name, path, isRight, caller] of views) {
      assert.ok(isRight(await read(path, caller)), name)
      const times: number[] = []
      while (times.length < RUNS) {
        const started = performance.now()
        await read(path, caller)
        times.push(performance.now() - started)
      }
      console.log(`  ${name.padEnd(28)}${Math.round(median(times))} ms`)
    }
  })
}
