import { raw, UniqueConstraintViolationException } from '@mikro-orm/core'
import type { MikroORM } from '@mikro-orm/postgresql'
import { type Static, Type } from 'typebox'
import type { FastifyInstance } from 'fastify'
import { rejectBanned } from 'fastify-jsonapi-softdelete'
import { User } from './entities.js'
import { hashPassword, verifyPassword } from './passwords.js'
import { Email, Password } from './resources/users.js'

const tags = ['accounts']
const STORABLE = '^[^\\u0000\\p{Surrogate}]*$'
const Registration = Type.Object({
  name: Type.String({ minLength: 1, maxLength: 100, pattern: STORABLE }),
  email: Email,
  password: Password,
})
const Login = Type.Object({ email: Type.String({ pattern: STORABLE }), password: Type.String() })

/** The host's own routes, in plain JSON. */
export async function accountRoutes(
  app: FastifyInstance,
  { orm }: { orm: MikroORM },
): Promise<void> {
  const session = (user: User): { id: string; token: string } => ({
    id: String(user.id),
    token: app.jwt.sign(app.jsonapi.tokenClaims(user)),
  })

  app.post<{ Body: Static<typeof Registration> }>(
    '/auth/register',
    { schema: { tags, summary: 'Open an account', body: Registration } },
    async ({ body: { name, email, password } }, reply) => {
      const em = orm.em.fork()
      const user = em.create(User, { name, email, passwordHash: await hashPassword(password) })
      try {
        await em.flush()
      } catch (error) {
        if (error instanceof UniqueConstraintViolationException)
          return reply.code(422).send({ message: 'This email has an account already.' })
        throw error
      }
      return reply.code(201).send(session(user))
    },
  )

  app.post<{ Body: Static<typeof Login> }>(
    '/auth/login',
    { schema: { tags, summary: 'Get a token', body: Login } },
    async ({ body: { email, password } }, reply) => {
      // The ORM's filter hides trashed accounts here too.
      const em = orm.em.fork()
      const user = await em.findOne(
        User,
        { [raw('lower(email::text)')]: email.toLowerCase() },
        { connectionType: 'write' },
      )
      if (!(await verifyPassword(password, user?.passwordHash)) || !user)
        return reply.code(401).send({ message: 'The email or the password is wrong.' })
      const ban = user.bannedAt && (await app.jsonapi.service({ em }).banOf(user.id))
      if (ban)
        return reply.code(403).send({
          code: 'user-banned',
          message: `This account is banned: ${ban.reason ?? 'no reason is on record.'}`,
          ...ban,
        })
      return session(user)
    },
  )

  app.get(
    '/me',
    {
      preHandler: rejectBanned,
      schema: { tags, summary: 'The signed-in user', security: [{ BearerAuth: [] }] },
    },
    async (request, reply) => {
      const { user } = await app.jsonapi.context(request)
      if (!user)
        return reply
          .code(401)
          .header('www-authenticate', 'Bearer')
          .send({ message: 'Sign in first.' })
      return { id: String(user.id), name: user.name, email: user.email, role: user.role }
    },
  )
}
