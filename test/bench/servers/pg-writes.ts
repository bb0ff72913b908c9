// One prepared statement for each write.
import type { FastifyInstance, FastifyRequest } from 'fastify'
import type pg from 'pg'
import { serveWrites } from './write-routes.js'

const WRITTEN = 'returning id, title, slug, content, author_id as "authorId"'

const STATEMENTS = {
  insert: `insert into posts (title, slug, content, author_id, created_at)
    select $1, $2, $3, id, now() from users where id = $4 and deleted_at is null ${WRITTEN}`,
  retitle: `update posts set title = $2 where id = $1 and deleted_at is null ${WRITTEN}`,
  trash: `with hidden as (
      update posts set deleted_at = now(), deleted_by_cascade = true where author_id = $1 and deleted_at is null returning 1)
    update users set deleted_at = now() where id = $1 returning id, name, (select count(*)::int from hidden) as posts`,
  restore: `with back as (
      update posts set deleted_at = null, deleted_by_cascade = false where author_id = $1 and deleted_by_cascade returning 1)
    update users set deleted_at = null where id = $1 returning id, name, (select count(*)::int from back) as posts`,
}

export function mountWrites(
  app: FastifyInstance,
  pool: pg.Pool,
  userOf: (request: FastifyRequest) => Promise<unknown>,
): void {
  const first = async (name: keyof typeof STATEMENTS, values: unknown[]) =>
    (await pool.query({ name, text: STATEMENTS[name], values })).rows[0]
  serveWrites(app, {
    isSignedIn: async (request) => Boolean(await userOf(request)),
    create: ({ title, slug, content, authorId }) =>
      first('insert', [title, slug, content, authorId]),
    retitle: (id, title) => first('retitle', [id, title]),
    setTrashed: (id, trashed) => first(trashed ? 'trash' : 'restore', [id]),
  })
}
