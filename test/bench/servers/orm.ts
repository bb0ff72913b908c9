// What teams write today: em.find with populate.
import type { EntityManager } from '@mikro-orm/postgresql'
import type { FastifyInstance, FastifyRequest } from 'fastify'
import { Comment, connect, Post, Tag, User } from '../model.js'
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
import { mountWrites } from './orm-writes.js'
import { groupsOf, partsOf } from '../questions.js'

const PUBLISHED = { publishedAt: { $ne: null } }

async function userOf(em: EntityManager, request: FastifyRequest): Promise<any> {
  const { sub, rev } = await request.jwtVerify<{ sub: string; rev: number }>()
  const user = await em.findOne<any>(User, Number(sub))
  return user && !user.bannedAt && rev === (user.tokensRevokedAt?.getTime() ?? 0) ? user : undefined
}

function tagsOf(post: any): any[] {
  return post.tags.getItems().sort((left, right) => left.id - right.id)
}

async function findShape(em: EntityManager, shape: QueryShape): Promise<[object[], number]> {
  const { fields, author, sort, descending, size } = shape
  const where = { author, ...PUBLISHED }
  const withTags = fields.includes('tags')
  const [posts, total] = await Promise.all([
    em.find<any, any, any>(Post, where, {
      fields: fields.map((name) => (name === 'tags' ? 'tags.id' : name)),
      strategy: 'select-in',
      orderBy: { [sort]: descending ? 'desc' : 'asc', id: 'asc' },
      limit: size,
    }),
    em.count<any>(Post, { ...where, deletedAt: null }, { filters: false }),
  ])
  const rows = posts.map((post) => {
    const { id, title, slug, content, publishedAt, createdAt } = post
    const tags = withTags ? tagsOf(post).map((tag) => tag.id) : undefined
    return { id, title, slug, content, publishedAt, createdAt, author: post.author?.id, tags }
  })
  return [rows, total]
}

/** The newest published posts that match, and how many there are. */
async function findNewest(em: EntityManager, matching: object, limit: number) {
  const where = { ...matching, ...PUBLISHED }
  const [posts, total] = await Promise.all([
    em.find<any, any>(Post, where, {
      populate: ['tags'],
      strategy: 'select-in',
      orderBy: { id: 'desc' },
      limit,
    }),
    em.count<any>(Post, { ...where, deletedAt: null }, { filters: false }),
  ])
  const listed = posts.map((post) => ({
    post,
    authorId: post.author.id,
    tagIds: tagsOf(post).map(({ id }) => id),
  }))
  return { listed, total }
}

export async function mount(app: FastifyInstance, url: string): Promise<void> {
  const orm = await connect(url)
  app.addHook('onClose', () => orm.close())
  app.addContentTypeParser(
    'application/vnd.api+json',
    { parseAs: 'string' },
    app.getDefaultJsonParser('error', 'error'),
  )

  mountWrites(app, orm, userOf)

  app.get<{ Params: { id: string } }>('/api/posts/:id', async (request, reply) => {
    const post = await orm.em
      .fork()
      .findOne<any, any>(
        Post,
        { id: Number(request.params.id), ...PUBLISHED },
        { populate: ['tags'], strategy: 'select-in' },
      )
    const base = baseOf(reply)
    return post
      ? sendPost(
          reply,
          base,
          postObject(
            base,
            post,
            post.author.id,
            tagsOf(post).map(({ id }) => id),
          ),
          post.id,
        )
      : refuse(reply, 404)
  })

  app.get<{ Params: { id: string } }>('/api/comments/:id', async (request, reply) => {
    const { id } = request.params
    const comment = await orm.em
      .fork()
      .findOne<any, any>(
        Comment,
        { id, post: PUBLISHED },
        { populate: ['post.comments.author', 'post.author', 'post.tags'], strategy: 'balanced' },
      )
    if (!comment) return refuse(reply, 404)
    const { post } = comment
    const comments = post.comments.getItems().sort((left, right) => left.id - right.id)
    return sendThread(reply, id, post, post.author, tagsOf(post), comments)
  })

  app.get<{ Querystring: Record<string, string> }>('/api/posts', async (request, reply) => {
    const em = orm.em.fork()
    const shape = shapeOf(request.query)
    if (shape) return sendShape(reply, shape, ...(await findShape(em, shape)))
    const groups = groupsOf(request.query)
    if (groups) {
      const $or = [
        { author: groups.author },
        { author: groups.other, createdAt: { $gte: groups.since } },
      ]
      const { listed, total } = await findNewest(
        em,
        { $or, title: { $ne: groups.notTitle } },
        groups.size,
      )
      return sendGroups(reply, listed, groups.size, total)
    }
    const parts = partsOf(request.query)
    if (parts) {
      const { listed, total } = await findNewest(em, {}, parts.size)
      // `populate` has no limit for each parent.
      const options = { orderBy: { id: 'desc' }, limit: parts.part + 1 } as const
      const posts = await Promise.all(
        listed.map(async (each) => ({
          ...each,
          comments: await em.find<any>(Comment, { post: each.post.id }, options),
        })),
      )
      return sendParts(reply, posts, parts, total)
    }
    const user = request.headers.authorization ? await userOf(em, request) : null
    if (user === undefined) return refuse(reply, 403)
    const size = Number(request.query['page[size]'])
    const where = user ? { $or: [PUBLISHED, { author: user.id }] } : PUBLISHED
    const [posts, total] = await Promise.all([
      em.find<any, any>(Post, where, {
        populate: ['author', 'tags'],
        strategy: 'select-in',
        orderBy: { id: 'desc' },
        limit: size,
      }),
      // The cascade keeps a live post's author live, so the count need not join the users.
      em.count<any>(Post, { ...where, deletedAt: null }, { filters: false }),
    ])
    const [base, authors, tags] = [baseOf(reply), new Map(), new Map()]
    const data = posts.map((post) => {
      authors.set(post.author.id, post.author.name)
      return postObject(
        base,
        post,
        post.author.id,
        tagsOf(post).map(({ id, name }) => tags.set(id, name) && id),
      )
    })
    return sendList(reply, base, data, authors, tags, size, total)
  })

  app.post('/api/posts', { schema: CREATE_SCHEMA }, async (request, reply) => {
    const em = orm.em.fork()
    const author = await userOf(em, request)
    if (!author) return refuse(reply, 403)
    const {
      attributes: { title, slug, content },
      relationships,
    } = (request.body as any).data
    const tagIds = relationships.tags.data.map(({ id }) => Number(id))
    const tags = await em.find<any>(Tag, tagIds)
    if (tags.length < tagIds.length) return refuse(reply, 404)
    const post = em.create<any>(Post, { title, slug, content, author, tags })
    await em.flush()
    const base = baseOf(reply)
    return sendCreated(reply, base, postObject(base, post, author.id, tagIds), post.id)
  })
}
