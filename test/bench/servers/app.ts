import jwt from '@fastify/jwt'
import Fastify, { type FastifyInstance } from 'fastify'
import { JWT_SECRET } from '../model.js'

export const SERVERS = ['plugin', 'pg', 'orm'] as const

export type ServerName = (typeof SERVERS)[number]

/** A module of this folder, and after a colon the variant that its `mount` is given. */
export type Setup = ServerName | `plugin-writes:${'plain' | 'hooked' | 'logged'}`

export async function buildServer(setup: Setup, databaseUrl: string): Promise<FastifyInstance> {
  const [name, variant] = setup.split(':')
  const app = Fastify({ logger: { level: 'error' } })
  await app.register(jwt, { secret: JWT_SECRET })
  await (await import(`./${name}.js`)).mount(app, databaseUrl, variant)
  await app.ready()
  return app
}

export function bearer(app: FastifyInstance, userId: number): string {
  return `Bearer ${app.jwt.sign({ sub: String(userId), rev: 0 })}`
}
