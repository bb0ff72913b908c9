import type { EntityName } from '@mikro-orm/core'
import type { FastifyBaseLogger } from 'fastify'
import { trashMeta } from './trash/trash-meta.js'
import { actionsMeta } from './write/actions/permitted-actions.js'
import { Service } from './write/service.js'
import type { Api } from './access/call.js'
import { describeEntity } from './model/compile/compile-table.js'
import { DEFAULT_LIMITS, type Limits } from './protocol/limits.js'
import { sortKeys } from './read/parse/sorts.js'
import { checkSegment } from './model/compile/compile-resource.js'
import { DefinitionError } from './definition/definition-error.js'
import { checkPluginOptions } from './model/compile/known-options.js'
import type { JsonApiOptions } from './definition/options.js'
import { Registry } from './model/registry.js'
import type { Table } from './model/table.js'
import { AUDIT_PROPERTIES } from './log/audit-entity.js'
import { guardAgainstMixing } from './log/tenants.js'
import { guardChanges } from './log/history/reading.js'
import { definitionFindings } from './repair/schema/definition-findings.js'
import { logFindings } from './repair/schema/finding.js'

/** A longer timer fires at once. */
const MAX_TIMER = 2 ** 31 - 1

function checkOptions(options: JsonApiOptions): void {
  checkPluginOptions(options)
  const { orm, resources, baseUrl, actionPrefix, memberCase, purge } = options
  const refuse = (option: string, fault: string): never => {
    throw new DefinitionError(`The ${option} option`, fault)
  }
  if (typeof orm?.em?.fork !== 'function')
    refuse('orm', 'it must be a MikroORM instance. Pass the result of await MikroORM.init().')
  if (!Array.isArray(resources))
    refuse('resources', 'it must be a list. Pass the results of defineResource().')
  const stray = resources.findIndex((resource) => typeof resource !== 'object' || resource === null)
  if (stray >= 0)
    refuse(
      'resources',
      `item ${stray} is ${String(resources[stray])}. Pass the result of defineResource(), and look for an import cycle.`,
    )
  if (baseUrl !== undefined && !(/^https?:\/\/[^\s?#]+$/.test(baseUrl) && URL.canParse(baseUrl)))
    refuse('baseUrl', 'it must be an absolute URL. Write it like https://api.example.com.')
  if (actionPrefix) checkSegment('The actionPrefix option', actionPrefix)
  if (memberCase !== undefined && !['camel', 'dash', 'snake'].includes(memberCase))
    refuse('memberCase', 'use "camel", "dash" or "snake".')
  const accepted: unknown = options.acceptedFindings ?? []
  if (!Array.isArray(accepted) || !accepted.every((id) => /^[a-z-]+:./.test(String(id))))
    refuse(
      'acceptedFindings',
      "it must be a list of ids as doctor prints them, such as 'unique-covers-trash:users_email_key'.",
    )
  if (purge && !(purge.intervalMs >= 1 && purge.intervalMs <= MAX_TIMER))
    refuse('purge', `intervalMs must be from 1 to ${MAX_TIMER}.`)
}

function limitsOf(options: JsonApiOptions): Limits {
  const limits = { ...DEFAULT_LIMITS }
  for (const [name, value] of Object.entries(options.limits ?? {}) as [
    keyof Limits,
    number | undefined,
  ][]) {
    const least = name === 'bodySize' ? 1 : 0
    if (value !== undefined && !(Number.isInteger(value) && value >= least && value <= MAX_TIMER)) {
      throw new DefinitionError(
        `The limit ${name}`,
        `use a whole number from ${least} to ${MAX_TIMER}.`,
      )
    }
    limits[name] = value ?? limits[name]
  }
  return limits
}

function auditTable({ orm, audit }: JsonApiOptions): Table | undefined {
  const table = audit && describeEntity(orm.em, audit as EntityName<object>, 'The audit option')
  const missing = table && AUDIT_PROPERTIES.find((property) => !table.columns.has(property))
  if (missing)
    throw new DefinitionError(
      'The audit option',
      `its entity has no ${missing}. Pass the result of defineAuditEntity().`,
    )
  return table || undefined
}

function checkResources(api: Api): void {
  const { registry, users } = api
  logFindings(api, definitionFindings(registry))
  if (users && !users.table)
    throw new DefinitionError(
      'The auth option',
      'users must be a resource over an entity. Leave it out, and return the user from authenticate.',
    )
  for (const resource of registry.resources.values()) {
    const place = `Resource "${resource.type}"`
    const { ban, unban } = resource.definition.policy ?? {}
    if ((ban ?? unban) !== undefined && !resource.table?.ban) {
      throw new DefinitionError(
        place,
        'policy.ban needs columns to keep a ban in. Call bannable() on its entity, and migrate.',
      )
    }
    try {
      sortKeys(resource, resource.defaultSort)
    } catch (error) {
      throw new DefinitionError(`${place}, defaultSort`, (error as Error).message)
    }
  }
}

/** Checks and compiles the plugin's options. */
export function createApi(options: JsonApiOptions, prefix: string, log: FastifyBaseLogger): Api {
  checkOptions(options)
  const limits = limitsOf(options)
  const registry = new Registry(options.resources, {
    limits,
    memberCase: options.memberCase,
    idPattern: options.idPattern,
    describe: (entity, place) => describeEntity(options.orm.em, entity, place),
  })
  const api: Api = {
    options,
    prefix,
    limits,
    registry,
    log,
    preparedStatements: options.preparedStatements ?? true,
    users: options.auth?.users === undefined ? undefined : registry.get(options.auth.users),
    audit: auditTable(options),
    trashFilters: {
      with: options.trashFilters?.with ?? 'with-trashed',
      only: options.trashFilters?.only ?? 'only-trashed',
    },
    operationsFor: (call) => new Service(call),
    trashMeta,
    actionsMeta,
  }
  checkResources(api)
  guardAgainstMixing(api)
  guardChanges(api)
  return api
}
