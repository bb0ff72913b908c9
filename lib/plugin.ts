import { channel } from 'node:diagnostics_channel'
import type { EntityManager } from '@mikro-orm/postgresql'
import type { FastifyInstance } from 'fastify'
import fastifyPlugin from 'fastify-plugin'
import type { Plugin } from './http/plugin-type.js'
import { createApi } from './api.js'
import { loadTypeBox } from './model/values/typebox.js'
import { routeTable } from './endpoints/routes.js'
import { decorate, type JsonApiDecorator, type Registration } from './http/decorator.js'
import { mount } from './http/mount.js'
import type { Api } from './access/call.js'
import { loadCatalog } from './database/catalog/catalog.js'
import { Database } from './database/database.js'
import { defaultsToReadCommitted } from './transactions/attempt.js'
import { DefinitionError } from './definition/definition-error.js'
import type { JsonApiOptions } from './definition/options.js'
import { checkMappings } from './model/compile/check-mapping.js'
import { checkOrmInternals, checkOrmOptions } from './model/compile/check-orm-options.js'
import { mendMisreadKeys } from './model/keys/misread-keys.js'
import { registerCascades } from './cascade/cascade-edges.js'
import { startPurgeTimer } from './purge/timer.js'
import { registerRetentions } from './cascade/retention.js'
import { type Finding, logFindings } from './repair/schema/finding.js'
import { schemaFindings } from './repair/schema/findings.js'
import { parentsWithoutCascade } from './repair/schema/parents-without-cascade.js'
import { checkViews } from './repair/schema/views.js'
import { subscribe } from './flush/subscriber.js'
import { checkPrivacy } from './privacy/checks.js'

/** Where the command line hears of each registration. */
export const REGISTERED = 'fastify-jsonapi-softdelete:registered'

export interface RegisteredApi extends Registration {
  service: JsonApiDecorator['service']
  /** What start-up would find in the ORM's options and the schema. */
  findings(em: EntityManager): Promise<Finding[]>
  /** Throws what else would stop start-up. */
  verify(em: EntityManager): Promise<void>
}

/** Well within the ten seconds that Fastify gives an onReady hook. */
const START_UP_WAIT = 5000

/** A database that is down at start-up is no reason not to start: requests get 503 until it is back. */
async function inspectDatabase(api: Api): Promise<void> {
  const db = new Database(api.options.orm.em.fork({ disableContextResolution: true }), {
    ...api,
    limits: { ...api.limits, connectionTimeout: START_UP_WAIT },
  })
  try {
    const catalog = await loadCatalog(db)
    if (catalog.isolation === 'read committed') defaultsToReadCommitted.add(db.em.config)
    const findings = await schemaFindings(db, api)
    const fatal = findings.filter((finding) => finding.fatal && !api.options.migratesAfterStart)
    if (fatal.length > 0)
      throw new DefinitionError('The database', fatal.map(({ message }) => message).join('\n'))
    logFindings(api, findings)
    await checkViews(db, api.registry)
  } catch (error) {
    if (error instanceof DefinitionError) throw error
    api.log.warn({ err: error }, 'the database schema could not be checked')
  }
}

function checkAuthentication(app: FastifyInstance, { auth }: JsonApiOptions): void {
  if (auth && !auth.authenticate && !app.hasRequestDecorator('jwtVerify')) {
    throw new DefinitionError(
      'The auth option',
      'it needs @fastify/jwt. Register that plugin, or supply auth.authenticate.',
    )
  }
}

async function register(app: FastifyInstance, options: JsonApiOptions): Promise<void> {
  const { prefix = '', logLevel } = options as JsonApiOptions & { logLevel?: never }
  if (/:id\b/.test(`${app.prefix}/${prefix}`))
    throw new DefinitionError(
      'The prefix option',
      "the parameter :id is the resource's. Give this one another name, such as :tenantId.",
    )
  await loadTypeBox(options.resources)
  const api = createApi(
    options,
    `${app.prefix}/${prefix}`.replace(/\/+/g, '/').replace(/\/$/, ''),
    app.log,
  )
  const routes = routeTable(api)
  registerCascades(options.orm.em, api.registry, api.users, options.auth?.banCascade)
  checkPrivacy(api)
  checkMappings(options.orm.em, api.registry)
  const ormWarnings = checkOrmOptions(options.orm.em, api.registry)
  logFindings(api, ormWarnings)
  mendMisreadKeys(options.orm.em)
  const unsubscribe = subscribe(api)
  await checkOrmInternals(options.orm.em)
  const forgetRetentions = registerRetentions(options.orm.em, api.registry)
  const { service } = decorate(app, api, routes)
  channel(REGISTERED).publish({
    api,
    routes,
    service,
    findings: async (em) => [
      ...ormWarnings,
      ...parentsWithoutCascade(api),
      ...(await schemaFindings(new Database(em, api), api)),
    ],
    async verify(em) {
      checkAuthentication(app, options)
      await checkViews(new Database(em, api), api.registry)
    },
  } satisfies RegisteredApi)

  let stopPurging: (() => Promise<void>) | undefined
  // By then every registration has added its cascades, and the host its plugins.
  app.addHook('onReady', async () => {
    checkAuthentication(app, options)
    logFindings(api, parentsWithoutCascade(api))
    await inspectDatabase(api)
    if (options.purge) stopPurging = startPurgeTimer(api, options.purge)
  })
  // Not onClose, where the host may already have closed the ORM.
  app.addHook('preClose', async () => stopPurging?.())
  app.addHook('onClose', async () => {
    unsubscribe()
    forgetRetentions()
  })
  // fastify-plugin switches the prefix off, so it goes to an encapsulated child.
  await app.register(async (child) => mount(child, api, routes), {
    prefix: prefix.replace(/\/+$/, ''),
    logLevel,
  })
}

/**
 * Serves the resources as JSON:API under the prefix.
 *
 * @example
 * await app.register(jsonapi, { prefix: '/api/v1', orm, resources: [posts, tags] })
 */
export const jsonapi = fastifyPlugin(register, {
  name: 'fastify-jsonapi-softdelete',
  fastify: '5.x',
}) as Plugin<JsonApiOptions>
