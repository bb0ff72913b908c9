// The limit: one prepared statement for each request, and one more for the user.
import type { FastifyInstance, FastifyRequest } from 'fastify'
import pg from 'pg'
import { POOL_SIZE } from '../model.js'
import { type QueryShape, shapeOf } from '../query-shapes.js'
import {
  baseOf,
  CREATE_SCHEMA,
  postObject,
  refuse,
  sendCreated,
  sendGroups,
  sendList,
  sendParts,
  sendPost,
  sendShape,
  sendThread,
} from './documents.js'
import { mountWrites } from './pg-writes.js'
import { groupsOf, partsOf } from '../questions.js'

const COLUMNS =
  'p.id, title, slug, content, published_at as "publishedAt", created_at as "createdAt", author_id'
const TAGS =
  'from posts_tags join tags t on t.id = tag_id where post_id = p.id and t.deleted_at is null'
const SHOW = `select ${COLUMNS}, array(select t.id ${TAGS} order by 1) as tags from posts p where id = $1 and deleted_at is null and published_at is not null`
const USER =
  'select id, role, banned_at, tokens_revoked_at from users where id = $1 and deleted_at is null'
const CREATE = `
  with live as (select id from tags where id = any($5) and deleted_at is null),
  p as (insert into posts (title, slug, content, author_id, created_at) select $1, $2, $3, $4, now() where (select count(*) from live) = cardinality($5) returning *),
  linked as (insert into posts_tags select p.id, live.id from p, live)
  select ${COLUMNS} from p`

function listSql(scope: string): string {
  return `
    select ${COLUMNS}, (select name from users where id = author_id) as author, (select json_agg(json_build_array(t.id, t.name) order by t.id) ${TAGS}) as tags,
      (select count(*) from posts where deleted_at is null and ${scope}) as total
    from posts p where deleted_at is null and ${scope} order by id desc limit $1`
}
const LIST = listSql('published_at is not null')
const LIST_OWN = listSql('(published_at is not null or author_id = $2)')

const THREAD = `
  select ${COLUMNS}, (select name from users where id = p.author_id) as author,
    (select json_agg(json_build_object('id', t.id, 'name', t.name) order by t.id) ${TAGS}) as tags,
    (select json_agg(json_build_object('id', c.id::text, 'content', c.content, 'author', json_build_object('id', u.id, 'name', u.name)) order by c.id)
      from comments c join users u on u.id = c.author_id where post_id = p.id and c.deleted_at is null) as comments
  from posts p
  where id = (select post_id from comments where id = $1 and deleted_at is null) and deleted_at is null and published_at is not null`

const VISIBLE = 'from posts p where deleted_at is null and published_at is not null'
const IN_GROUPS = `${VISIBLE} and (author_id = $1 or (author_id = $2 and created_at >= $3)) and title <> $4`
const GROUPS = `
  select ${COLUMNS}, array(select t.id ${TAGS} order by 1) as tags, (select count(*) ${IN_GROUPS}) as total
  ${IN_GROUPS} order by id desc limit $5`
const PARTS = `
  select ${COLUMNS}, array(select t.id ${TAGS} order by 1) as tags, (select count(*) ${VISIBLE}) as total,
    (select json_agg(json_build_object('id', c.id::text, 'content', c.content, 'author', json_build_object('id', c.author_id)) order by c.id desc)
      from (select * from comments where post_id = p.id and deleted_at is null order by id desc limit $2) c) as comments
  ${VISIBLE} order by id desc limit $1`

const listed = (post: any) => ({
  post,
  authorId: post.author_id,
  tagIds: post.tags,
  comments: post.comments ?? [],
})

const FIELDS: Record<string, string> = {
  title: 'title',
  slug: 'slug',
  content: 'content',
  publishedAt: 'published_at',
  createdAt: 'created_at',
  author: 'author_id',
  tags: `array(select t.id ${TAGS} order by 1)`,
}
const shapeStatements = new Map<string, { name: string; text: string }>()

/** Each shape has a prepared statement of its own, which reads only what it shows. */
function statementOf({ fields, sort, descending }: QueryShape): { name: string; text: string } {
  const key = `${fields} ${sort} ${descending}`
  let statement = shapeStatements.get(key)
  if (statement) return statement
  const rows =
    'from posts p where author_id = $1 and deleted_at is null and published_at is not null'
  const columns = fields.map((name) => `${FIELDS[name]} as "${name}"`)
  const text = `select id, ${columns}, (select count(*) ${rows}) as total ${rows} order by p.${FIELDS[sort]} ${descending ? 'desc' : ''}, id limit $2`
  shapeStatements.set(key, (statement = { name: `shape-${shapeStatements.size}`, text }))
  return statement
}

export async function mount(app: FastifyInstance, url: string): Promise<void> {
  const pool = new pg.Pool({ connectionString: url, max: POOL_SIZE, idleTimeoutMillis: 0 })
  app.addHook('onClose', () => pool.end())
  app.addContentTypeParser(
    'application/vnd.api+json',
    { parseAs: 'string' },
    app.getDefaultJsonParser('error', 'error'),
  )

  async function userOf(request: FastifyRequest): Promise<{ id: number } | undefined> {
    const { sub, rev } = await request.jwtVerify<{ sub: string; rev: number }>()
    const [user] = (await pool.query({ name: 'user', text: USER, values: [sub] })).rows
    return user && !user.banned_at && rev === (user.tokens_revoked_at?.getTime() ?? 0)
      ? user
      : undefined
  }

  mountWrites(app, pool, userOf)

  app.get<{ Params: { id: string } }>('/api/posts/:id', async (request, reply) => {
    const [post] = (await pool.query({ name: 'show', text: SHOW, values: [request.params.id] }))
      .rows
    const base = baseOf(reply)
    return post
      ? sendPost(reply, base, postObject(base, post, post.author_id, post.tags), post.id)
      : refuse(reply, 404)
  })

  app.get<{ Params: { id: string } }>('/api/comments/:id', async (request, reply) => {
    const { id } = request.params
    const [post] = (await pool.query({ name: 'thread', text: THREAD, values: [id] })).rows
    if (!post) return refuse(reply, 404)
    const author = { id: post.author_id, name: post.author }
    return sendThread(reply, id, post, author, post.tags ?? [], post.comments)
  })

  app.get<{ Querystring: Record<string, string> }>('/api/posts', async (request, reply) => {
    const shape = shapeOf(request.query)
    if (shape) {
      const values = [shape.author, shape.size]
      const { rows } = await pool.query({ ...statementOf(shape), values })
      return sendShape(reply, shape, rows, Number(rows[0]?.total ?? 0))
    }
    const groups = groupsOf(request.query)
    if (groups) {
      const values = [groups.author, groups.other, groups.since, groups.notTitle, groups.size]
      const { rows } = await pool.query({ name: 'groups', text: GROUPS, values })
      return sendGroups(reply, rows.map(listed), groups.size, Number(rows[0]?.total ?? 0))
    }
    const parts = partsOf(request.query)
    if (parts) {
      const { rows } = await pool.query({
        name: 'parts',
        text: PARTS,
        values: [parts.size, parts.part + 1],
      })
      return sendParts(reply, rows.map(listed), parts, Number(rows[0]?.total ?? 0))
    }
    const user = request.headers.authorization ? await userOf(request) : null
    if (user === undefined) return refuse(reply, 403)
    const size = Number(request.query['page[size]'])
    const { rows } = await pool.query(
      user
        ? { name: 'list-own', text: LIST_OWN, values: [size, user.id] }
        : { name: 'list', text: LIST, values: [size] },
    )
    const [base, authors, tags] = [baseOf(reply), new Map(), new Map()]
    const data = rows.map((post) => {
      authors.set(post.author_id, post.author)
      return postObject(
        base,
        post,
        post.author_id,
        (post.tags ?? []).map(([id, name]) => tags.set(id, name) && id),
      )
    })
    return sendList(reply, base, data, authors, tags, size, Number(rows[0]?.total ?? 0))
  })

  app.post<{ Body: any }>('/api/posts', { schema: CREATE_SCHEMA }, async (request, reply) => {
    const user = await userOf(request)
    if (!user) return refuse(reply, 403)
    const {
      attributes: { title, slug, content },
      relationships,
    } = (request.body as any).data
    const tagIds = relationships.tags.data.map(({ id }) => Number(id))
    const [post] = (
      await pool.query({
        name: 'create',
        text: CREATE,
        values: [title, slug, content, user.id, tagIds],
      })
    ).rows
    const base = baseOf(reply)
    return post
      ? sendCreated(reply, base, postObject(base, post, user.id, tagIds), post.id)
      : refuse(reply, 404)
  })
}
