// The routes and documents that both hand-written servers have for the write workloads.
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { type Named, refuse, send } from './documents.js'

export interface WrittenPost {
  id: number
  title: string
  slug: string
  content: string
  authorId: number
}

/** Each resolves to undefined for a row that does not exist. */
export interface Writes {
  isSignedIn(request: FastifyRequest): Promise<boolean>
  create(post: Omit<WrittenPost, 'id'>): Promise<WrittenPost | undefined>
  retitle(id: number, title: string): Promise<WrittenPost | undefined>
  setTrashed(userId: number, trashed: boolean): Promise<(Named & { posts: number }) | undefined>
}

const jsonapi = { version: '1.1' }

const urlOf = ({ request }: FastifyReply, path: string): string =>
  `${request.protocol}://${request.host}/writes/${path}`

function sendWritten(reply: FastifyReply, status: number, post: WrittenPost | undefined) {
  if (!post) return refuse(reply, 404)
  const { id, title, slug, content, authorId } = post
  const self = urlOf(reply, `posts/${id}`)
  const author = {
    data: { type: 'users', id: String(authorId) },
    links: { self: `${self}/relationships/author`, related: `${self}/author` },
  }
  const data = {
    type: 'posts',
    id: String(id),
    attributes: { title, slug, content },
    relationships: { author },
    links: { self },
  }
  return send(reply, status, { jsonapi, data })
}

export function serveWrites(app: FastifyInstance, writes: Writes): void {
  const options = {
    async onRequest(request: FastifyRequest, reply: FastifyReply) {
      if (request.headers.authorization && !(await writes.isSignedIn(request)))
        return refuse(reply, 403)
    },
  }

  app.post<{ Body: any }>('/writes/posts', options, async ({ body: { data } }, reply) => {
    const { title, slug, content } = data.attributes
    const authorId = Number(data.relationships.author.data.id)
    return sendWritten(reply, 201, await writes.create({ title, slug, content, authorId }))
  })

  app.patch<{ Body: any; Params: any }>(
    '/writes/posts/:id',
    options,
    async ({ params, body }, reply) =>
      sendWritten(reply, 200, await writes.retitle(Number(params.id), body.data.attributes.title)),
  )

  app.post<{ Params: any }>(
    '/writes/users/:id/-actions/:action',
    options,
    async ({ params }, reply) => {
      const trashed = params.action === 'trash'
      const user = await writes.setTrashed(Number(params.id), trashed)
      if (!user) return refuse(reply, 404)
      const { id, name, posts } = user
      const self = urlOf(reply, `users/${id}${trashed ? '?filter%5Bwith-trashed%5D=true' : ''}`)
      const data = { type: 'users', id: String(id), attributes: { name }, links: { self } }
      const meta = { counts: { users: 1, posts }, skipped: trashed ? undefined : [] }
      return send(reply, 200, { jsonapi, data, meta })
    },
  )
}
