import { readFile } from 'node:fs/promises'
import { ChangeSetType } from '@mikro-orm/core'
import { MikroORM } from '@mikro-orm/postgresql'
import {
  bannable,
  defineAuditEntity,
  JsonApiError,
  softDeletable,
  uniqueAmongLive,
} from 'fastify-jsonapi-softdelete'
import { assertCreated, assertError, assertFetchedMany } from 'fastify-jsonapi-softdelete/testing'
import t, { type Test } from 'tap'
import { serve } from '../support/api.js'
import { createDatabase, createOrm, runSql } from '../support/database.js'
import {
  entity,
  hidden,
  hiddenIn,
  open,
  query,
  ref,
  text,
  toMany,
  toOne,
  writable,
} from './support.js'

process.env.TZ = 'Pacific/Auckland'
const manual = await readFile(new URL('../../docs/existing-app.md', import.meta.url), 'utf8')
const clientUrl = await createDatabase(t)
await runSql(
  clientUrl,
  `
  create table posts (id serial primary key, deleted_at timestamp(0));
  create table comments (id serial primary key, post_id int references posts, parent_id int references comments, deleted_at timestamp(0));
  insert into posts values (1, null), (2, '2020-05-01 12:00'), (3, '2020-06-01 12:00');
  insert into comments values
    (1, 1, null, null), (2, 1, null, '2020-01-01'), (3, 1, 2, null), (4, 1, 3, null),
    (5, 2, null, null), (6, 2, null, '2020-04-01'),
    (7, 3, null, '2020-06-01 12:00')`,
)

async function start(t: Test, cascades: boolean) {
  const deletedAt = { type: 'datetime', columnType: 'timestamp(0)', nullable: true }
  const Post = entity('Post', { deletedAt, comments: toMany(() => Comment, 'post') })
  const Comment = entity('Comment', {
    deletedAt,
    post: toOne(() => Post),
    parent: toOne(() => Comment),
    replies: toMany(() => Comment, 'parent'),
  })
  softDeletable(Post)
  softDeletable(Comment, { parents: cascades ? ['post', 'parent'] : [] })
  const orm = await MikroORM.init({ entities: [Post, Comment], clientUrl, forceUtcTimezone: true })
  t.teardown(() => orm.close(true))
  if (cascades) await runSql(clientUrl, await orm.schema.getUpdateSchemaSQL({ wrap: false }))
  const resource = (schema: typeof Post, child: string) =>
    open(schema, { softDelete: { field: 'deletedAt', cascade: cascades ? [child] : [] } })
  return {
    orm,
    ...(await serve(t, orm, {
      resources: [resource(Post, 'comments'), resource(Comment, 'replies')],
    })),
  }
}

t.test('a table with only deleted_at works without a migration', async (t) => {
  const { orm, api } = await start(t, false)
  assertFetchedMany(t, await api.get('/posts'), [ref('posts', 1)])
  assertFetchedMany(t, await api.get('/posts', { filter: { 'only-trashed': true } }), [
    { ...ref('posts', 2), attributes: { deletedAt: '2020-05-01T12:00:00.000Z' } },
    ref('posts', 3),
  ])
  await api.action('posts', 1, 'trash')
  t.strictSame(
    await query(
      orm,
      `select id from posts where abs(extract(epoch from deleted_at - (now() at time zone 'utc'))) < 3600`,
    ),
    [{ id: 1 }],
  )
  await api.action('posts', 1, 'restore')
  t.strictSame(
    [await hiddenIn(orm, 'posts'), await hiddenIn(orm, 'comments')],
    [hidden([2, 3]), hidden([2, 6, 7])],
  )
})

t.test("the manual's SQL brings old rows under the rule of a new cascade", async (t) => {
  const { orm, api } = await start(t, true)
  for (const [, sql] of manual.matchAll(/```sql\n(-- (?:Adopt|Hide)[^`]*)```/g))
    await runSql(clientUrl, sql!)
  t.strictSame(await hiddenIn(orm, 'comments'), hidden([2, 6], [3, 4, 5, 7]))
  for (const [type, id] of [
    ['posts', 2],
    ['posts', 3],
    ['comments', 2],
  ] as const)
    await api.action(type, id, 'restore')
  t.strictSame(await hiddenIn(orm, 'comments'), hidden([6]))
})

const statementOf = (comment: string) =>
  manual.match(new RegExp(`sql\\n(-- ${comment}[^\`]*)`))![1]!

t.test("the manual's DDL is what the helpers declare, and triggers see what it says", async (t) => {
  const model = () => {
    const Post = entity('Post', {
      slug: text,
      touches: { type: 'integer', default: 0 },
      comments: toMany(() => Comment, 'post'),
    })
    const Comment = entity('Comment', { post: toOne(() => Post) })
    return [Post, Comment, entity('User')] as const
  }
  const url = await createDatabase(t)
  await createOrm(t, [...model()], { clientUrl: url })
  await runSql(url, statementOf('Add what'))
  const [Post, Comment, User] = model()
  const audit = defineAuditEntity()
  softDeletable(Post)
  uniqueAmongLive(Post, ['slug'])
  softDeletable(Comment, { parents: ['post'] })
  bannable(User)
  const orm = await MikroORM.init({ entities: [Post, Comment, User, audit], clientUrl: url })
  t.teardown(() => orm.close(true))
  t.equal(await orm.schema.getUpdateSchemaSQL({ wrap: false }), '')

  await runSql(
    url,
    `create table fired (id serial, event text);
    create function note() returns trigger language plpgsql as $$ begin
      insert into fired (event) values (tg_op); return null;
    end $$;
    create trigger note after update or delete on comments for each row execute function note();
    create function touch() returns trigger language plpgsql as $$ begin
      new.touches := old.touches + 1; return new;
    end $$;
    ${statementOf('Touch')}
    insert into posts (slug) values ('a');
    insert into comments (post_id) values (1)`,
  )
  const posts = open(Post, {
    attributes: { slug: writable },
    softDelete: { cascade: ['comments'] },
  })
  const { app, api } = await serve(t, orm, { audit, resources: [posts] })
  await api.update('posts', 1, { attributes: { slug: 'b' } })
  for (const action of ['trash', 'restore', 'trash']) await api.action('posts', 1, action)
  t.strictSame(await query(orm, 'select touches from posts'), [{ touches: 1 }])
  const em = orm.em.fork()
  em.create(Comment, { post: 1 })
  for (const refused of [() => em.flush(), () => app.jsonapi.service().trash('posts', 9)]) {
    const error = await refused().catch((thrown) => thrown)
    t.ok(error instanceof JsonApiError && error.statusCode < 500)
  }
  await api.delete('/posts/1/-actions/force-delete')
  t.strictSame(
    (await query(orm, 'select event from fired order by id')).map(({ event }) => event),
    ['UPDATE', 'UPDATE', 'UPDATE', 'DELETE'],
  )
})

t.test('an app with soft deletes of its own, eager collections and derived columns', async (t) => {
  const Recipe = entity('Recipe', {
    name: { type: 'string' },
    method: { type: 'text', lazy: true },
    teaser: {
      type: 'string',
      onCreate: (recipe: any) => `${recipe.name}: ${recipe.method.slice(0, 4)}`,
    },
    tips: toMany(() => Tip, 'recipe', { eager: true, orphanRemoval: true }),
  })
  const Tip = entity(
    'Tip',
    {
      recipe: toOne(() => Recipe, { ref: true, nullable: false }),
      deletedAt: { type: 'datetime', nullable: true },
    },
    { filters: { softDelete: { name: 'softDelete', cond: { deletedAt: null }, default: true } } },
  )
  softDeletable(Recipe)
  softDeletable(Tip, { parents: ['recipe'] })
  const stampInstead = {
    onFlush({ uow }: any) {
      for (const { type, entity } of uow.getChangeSets()) {
        if (type !== ChangeSetType.DELETE) continue
        entity.deletedAt = new Date()
        uow.computeChangeSet(entity, ChangeSetType.UPDATE)
      }
    },
  }
  const orm = await createOrm(t, [Recipe, Tip], { subscribers: [stampInstead] })
  await query(orm, 'alter table tips alter recipe_id set default 1')
  const { api } = await serve(t, orm, {
    resources: [
      open(Recipe, {
        hydrate: true,
        softDelete: { cascade: ['tips'] },
        attributes: {
          name: writable,
          method: writable,
          teaser: {},
          tipCount: { get: (recipe: any) => recipe.tips.length },
        },
      }),
      open(Tip, { relationships: { recipe: { type: 'recipes', writable: true } } }),
    ],
  })
  assertError(t, await api.create('recipes', { attributes: { name: 'Soup' } }), {
    status: 422,
    pointer: '/data/attributes/method',
  })
  assertCreated(
    t,
    await api.create('recipes', { attributes: { name: 'Soup', method: 'Boil it' } }),
    {
      type: 'recipes',
      attributes: { teaser: 'Soup: Boil' },
    },
  )
  await api.create('tips', { relationships: { recipe: ref('recipes', 1) } })
  await api.create('tips', {})
  await api.delete('/tips/1')
  await api.update('recipes', 1, { attributes: { name: 'Broth' } })
  assertFetchedMany(t, await api.get('/recipes'), [
    { ...ref('recipes', 1), attributes: { name: 'Broth', tipCount: 1 } },
  ])

  const em = orm.em.fork()
  await em.remove(await em.findOneOrFail(Recipe, 1)).flush()
  t.strictSame(await hiddenIn(orm, 'tips'), hidden([1], [2]))
  await api.action('recipes', 1, 'restore')
  t.strictSame(await hiddenIn(orm, 'tips'), hidden([1]))
})

t.test("the manual's counter follows every change, and its columns show as it says", async (t) => {
  const hiddenDate = { type: 'datetime', nullable: true, hidden: true }
  const User = entity('User', { deletedAt: hiddenDate, comments: toMany(() => Comment, 'author') })
  const Post = entity('Post', {
    commentsCount: { type: 'integer', default: 0 },
    comments: toMany(() => Comment, 'post'),
  })
  const Comment = entity('Comment', { post: toOne(() => Post), author: toOne(() => User) })
  for (const each of [User, Post]) softDeletable(each)
  bannable(User)
  softDeletable(Comment, { parents: ['post', 'author'] })
  const orm = await createOrm(t, [User, Post, Comment])
  await runSql(
    orm.config.get('clientUrl')!,
    `insert into users (id) values (1); insert into posts (id) values (1), (2);
    insert into comments (post_id, author_id) values (1, 1), (1, 1), (1, null);
    ${statementOf('Count')}`,
  )
  const [, lock] = /em.execute\('(.*)'/.exec(manual)!
  const beforeCreate = async ({ em, entity }) => {
    await em.execute(lock, [entity.post.id])
  }
  const { api } = await serve(t, orm, {
    resources: [
      ...[User, Post].map((each) => open(each, { softDelete: { cascade: ['comments'] } })),
      open(Comment, {
        relationships: { post: { type: 'posts', writable: true } },
        hooks: { beforeCreate },
      }),
    ],
  })
  const counts = async () =>
    (await query(orm, 'select comments_count as n from posts order by id')).map(({ n }) => n)
  t.strictSame(await counts(), [3, 0])
  for (const [type, id, action, expected] of [
    ['users', 1, 'trash', [1, 0]],
    ['posts', 1, 'trash', [0, 0]],
    ['users', 1, 'restore', [0, 0]],
    ['posts', 1, 'restore', [3, 0]],
    ['comments', 1, 'trash', [2, 0]],
    ['comments', 1, 'force-delete', [2, 0]],
    ['comments', 2, 'force-delete', [1, 0]],
  ] as const) {
    await api.action(type, id, action)
    t.strictSame(await counts(), expected, `${action} of ${type} ${id}`)
  }
  const onSecond = { type: 'comments', relationships: { post: { data: ref('posts', 2) } } }
  await api.patch('/comments/3', { data: { ...onSecond, id: '3' } })
  await Promise.all(Array.from({ length: 6 }, () => api.post('/comments', { data: onSecond })))
  t.strictSame(await counts(), [0, 7])
  // An insert that lost a deadlock would have used up an id.
  t.strictSame(await query(orm, 'select max(id) from comments'), [{ max: 9 }])

  const shown = async (schema, id) =>
    JSON.parse(JSON.stringify(await orm.em.fork().findOneOrFail(schema, id)))
  t.strictSame(await shown(Comment, 3), { id: 3, post: 2, author: null, deletedAt: null })
  t.strictSame(await shown(User, 1), { id: 1 })
})
