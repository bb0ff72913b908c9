// Refuses at start-up what anonymize, history, the log's rules, an export or a store's owner could not honour.
import type { Api } from '../access/call.js'
import { checkKeys, DefinitionError } from '../definition/definition-error.js'
import { hasTable, type Resource, type TableResource } from '../model/model.js'
import { declared } from '../model/registry.js'
import { keepsChanges } from '../log/audit.js'
import { completeEdges } from './export/complete.js'

const MAX_DAYS = 365_000

function logFault({ audit, options: { auditLog } }: Api): string | undefined {
  checkKeys('The auditLog option', auditLog, ['clearOnErasure', 'retentionDays'])
  if (!auditLog) return undefined
  const { clearOnErasure = false, retentionDays: days = 0 } = auditLog
  if (!audit) return 'there is no log. Set the audit option.'
  if (typeof clearOnErasure !== 'boolean') return 'clearOnErasure must be true or false.'
  if (!(typeof days === 'number' && days >= 0 && days <= MAX_DAYS))
    return `retentionDays must be a number from 0 to ${MAX_DAYS}. Leave it out to keep the log for ever.`
  return undefined
}

function replacementFault(
  { table }: TableResource,
  property: string,
  value: unknown,
): string | undefined {
  const column = table.columns.get(property)
  const { reason: _, ...ban } = table.ban ?? {}
  const states: unknown[] = [table.trash?.column, table.trash?.marker, ...Object.values(ban)]
  const inKey = table.meta.primaryKeys.includes(property)
  if (!column?.assignable || inKey || states.includes(column) || table.meta.readonly)
    return `anonymize cannot overwrite "${property}". Name stored properties of ${table.meta.className}, other than its key and its trash and ban state.`
  if (value == null && !column.value.nullable)
    return `anonymize sets "${property}" to null, which its column refuses. Give it a value.`
  return undefined
}

function anonymizeFault({ users, audit, options }: Api, resource: Resource): string | undefined {
  const { anonymize, policy } = resource.definition
  const { onExpiry = 'force-delete', retentionDays } = resource.softDelete ?? {}
  if (!['force-delete', 'anonymize'].includes(onExpiry))
    return 'softDelete.onExpiry must be "force-delete" or "anonymize".'
  if (anonymize === undefined && onExpiry !== 'anonymize' && policy?.anonymize === undefined)
    return undefined
  const replacements = Object.entries(anonymize ?? {})
  if (!hasTable(resource) || replacements.length === 0)
    return "anonymizing needs an entity, and what replaces its personal properties. Write anonymize: { name: 'Deleted user' }."
  if (resource === users && !resource.table.ban && !options.auth?.authenticate)
    return "anonymize could not end an account's tokens. Call bannable() on its entity, and migrate."
  if (onExpiry === 'anonymize' && (retentionDays === undefined || !audit))
    return 'softDelete.onExpiry needs retentionDays, and the audit option, whose log says which rows are done.'
  return replacements.map((each) => replacementFault(resource, ...each)).find(Boolean)
}

function historyFault(api: Api, { definition: { history } }: Resource): string | undefined {
  if (history !== undefined && typeof history !== 'boolean') return 'history must be true or false.'
  if (history && !keepsChanges(api))
    return 'history needs a column in the audit log. Pass defineAuditEntity({ changes: true }) as the audit option, and migrate.'
  return undefined
}

function exportFault({ options, audit }: Api, resource: Resource): string | undefined {
  const { export: rules, policy } = resource.definition
  if (rules === undefined) return undefined
  checkKeys(`Resource "${resource.type}", export`, rules, ['complete', 'log'])
  if (!hasTable(resource) || policy?.export === undefined || !Array.isArray(rules.complete ?? []))
    return "export needs an entity and policy.export, and takes a list. Write export: { complete: ['posts'] }."
  if (rules.log !== undefined && typeof rules.log !== 'boolean')
    return 'export.log must be true or false.'
  if (rules.log && !audit) return 'export.log needs a log. Set the audit option.'
  completeEdges(options.orm.em, resource)
  return undefined
}

function ownerFault({
  type,
  store,
  relationships,
  definition: { owner },
}: Resource): string | undefined {
  if (owner === undefined) return undefined
  if (!store)
    return "owner is for a custom store. Name an entity in its parent's softDelete.cascade."
  checkKeys(`Resource "${type}", owner`, owner, ['relationship', 'onAnonymize'])
  const relationship = declared(relationships, owner.relationship)
  const holdsRow = relationship?.branches.every(
    ({ link, target }) => link.kind === 'key' && hasTable(target),
  )
  if (!holdsRow || relationship?.many)
    return "owner must name a to-one relationship in which the record holds an entity's id. Write owner: { relationship: 'author' }."
  if (!store.list || !store.delete)
    return 'owner needs a store that has list and delete, to find and erase the records of a row.'
  if (!['keep', 'erase'].includes(owner.onAnonymize ?? 'keep'))
    return 'owner.onAnonymize must be "keep" or "erase".'
  return undefined
}

/** Call it once the cascades are registered. */
export function checkPrivacy(api: Api): void {
  const inLog = logFault(api)
  if (inLog) throw new DefinitionError('The auditLog option', inLog)
  for (const resource of api.registry.resources.values()) {
    const fault =
      anonymizeFault(api, resource) ??
      historyFault(api, resource) ??
      exportFault(api, resource) ??
      ownerFault(resource)
    if (fault) throw new DefinitionError(`Resource "${resource.type}"`, fault)
  }
}
