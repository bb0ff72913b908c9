// The writes as a team writes them with MikroORM.
import type { EntityManager, MikroORM } from '@mikro-orm/postgresql'
import type { FastifyInstance, FastifyRequest } from 'fastify'
import { Post, User } from '../model.js'
import { serveWrites } from './write-routes.js'

const written = ({ id, title, slug, content, author }) => ({
  id,
  title,
  slug,
  content,
  authorId: author.id,
})

export function mountWrites(
  app: FastifyInstance,
  orm: MikroORM,
  userOf: (em: EntityManager, request: FastifyRequest) => Promise<unknown>,
): void {
  serveWrites(app, {
    isSignedIn: async (request) => Boolean(await userOf(orm.em.fork(), request)),
    async create({ authorId, ...values }) {
      const em = orm.em.fork()
      const author = await em.findOneOrFail<any>(User, authorId)
      const post = em.create<any>(Post, { ...values, author })
      await em.flush()
      return written(post)
    },
    async retitle(id, title) {
      const em = orm.em.fork()
      const post = await em.findOneOrFail<any>(Post, id)
      post.title = title
      await em.flush()
      return written(post)
    },
    setTrashed: (id, trashed) =>
      orm.em.fork().transactional(async (em) => {
        const user = await em.findOneOrFail<any>(User, id, { filters: false })
        const deletedAt = trashed ? new Date() : null
        const where = {
          author: id,
          ...(trashed ? { deletedAt: null } : { deletedByCascade: true }),
        }
        const values = { deletedAt, deletedByCascade: trashed }
        const posts = await em.nativeUpdate<any>(Post, where, values, { filters: false })
        user.deletedAt = deletedAt
        return { id, name: user.name, posts }
      }),
  })
}
