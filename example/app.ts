import jwt from '@fastify/jwt'
import rateLimit from '@fastify/rate-limit'
import type { MikroORM } from '@mikro-orm/postgresql'
import Fastify, { type FastifyInstance, type FastifyServerOptions } from 'fastify'
import jsonapi, { errorHandler } from 'fastify-jsonapi-softdelete'
import jsonapiConsole from 'fastify-jsonapi-softdelete/console'
import { accountRoutes } from './account-routes.js'
import { AuditEvent } from './entities.js'
import { metricsRoute } from './metrics.js'
import { collectRoutes, serveReference } from './reference.js'
import { defineResources } from './resources/index.js'

export interface AppOptions {
  orm: MikroORM
  jwtSecret: string
  sitesFile: string
  /** Requests a minute for each client; 0 is off. */
  rateLimit?: number
  logger?: FastifyServerOptions['logger']
}

const LOG_RETENTION_DAYS = 2 * 365
const HOUR = 60 * 60 * 1000

export async function buildApp({
  orm,
  jwtSecret,
  sitesFile,
  rateLimit: max = 0,
  logger = false,
}: AppOptions): Promise<FastifyInstance> {
  const app = Fastify({ logger, frameworkErrors: errorHandler() })
  await app.register(jwt, { secret: jwtSecret, sign: { expiresIn: '7d' } })
  if (max > 0) await app.register(rateLimit, { max, timeWindow: '1 minute' })
  await collectRoutes(app)

  const resources = defineResources(sitesFile)
  await app.register(jsonapi, {
    prefix: '/api/v1',
    orm,
    resources: Object.values(resources),
    auth: { users: resources.users, protected: { role: 'admin' } },
    audit: AuditEvent,
    auditLog: { clearOnErasure: true, retentionDays: LOG_RETENTION_DAYS },
    purge: { intervalMs: HOUR },
    atomic: true,
    bin: true,
    actionsByFilter: true,
  })
  await app.register(jsonapiConsole, { loginUrl: '/auth/login' })
  await serveReference(app)

  app.get(
    '/health',
    {
      config: { rateLimit: false },
      schema: { tags: ['accounts'], summary: 'Whether the server is ready' },
    },
    async () => ({ status: 'ok' }),
  )
  await app.register(accountRoutes, { orm })
  await app.register(metricsRoute)
  return app
}
