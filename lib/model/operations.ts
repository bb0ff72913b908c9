// The one table of what can be done to a resource. The routes, OpenAPI, the start-up checks,
// `withActions` and the console all read it.
import type { Policy } from '../definition/resource/policy.js'
import type { BuiltInAction, StandardEndpoint } from '../definition/resource/definition.js'
import type { RelationshipEndpoint } from '../definition/resource/relationships.js'
import type { AnyRecord, Relationship, Resource } from './model.js'

export type OperationName = StandardEndpoint | BuiltInAction
export type PolicyName = keyof Policy<AnyRecord>

/** What decides whether an operation makes sense for one record, whoever asks. */
export interface RecordStatus {
  resource: Resource
  /** Trashed in its own right, and not only hidden with a parent. */
  isTrashed: boolean
  /** Whether its plain URL finds it. That of a hidden record does only if the resource shows its trash field. */
  isAtOwnUrl: boolean
  isBanned: boolean
}

export interface Operation {
  /** The method of its route for one resource, if it has such a route. */
  onOne?: 'GET' | 'POST' | 'PATCH' | 'DELETE'
  /** The method of its route for the collection, if it has such a route. */
  onMany?: 'GET' | 'POST' | 'DELETE'
  /** The rule of the policy that grants it. */
  policy: PolicyName | ((resource: Resource) => PolicyName)
  /** The rules that must allow as well. */
  alsoNeeds: readonly PolicyName[]
  /** A `readOnly` resource offers only the operations that read. */
  onlyReads?: true
  /** Whether the resource has what it takes. */
  isPossible(resource: Resource): boolean
  /** Only the operations that `withActions` lists for a record have this. */
  appliesTo?(status: RecordStatus): boolean
}

const always = (): boolean => true
const hasTrash = ({ softDelete }: Resource): boolean => softDelete !== undefined
const hasBans = ({ table }: Resource): boolean => table?.ban !== undefined

/** A table can do all of these. A custom store needs the method, unless a handler stands in for it. */
function isStorable(name: 'list' | 'create' | 'update' | 'delete'): Operation['isPossible'] {
  return ({ table, store, definition }) =>
    Boolean(table ?? store?.[name] ?? definition.handlers?.[name])
}

function policyOfDelete({ softDelete }: Resource): PolicyName {
  if (!softDelete) return 'delete'
  return softDelete.delete === 'force' ? 'forceDelete' : 'trash'
}

export const STANDARD_ENDPOINTS: Record<StandardEndpoint, Operation> = {
  list: {
    onMany: 'GET',
    policy: ({ definition }) => (definition.policy?.list === undefined ? 'read' : 'list'),
    alsoNeeds: ['read'],
    onlyReads: true,
    isPossible: isStorable('list'),
  },
  create: { onMany: 'POST', policy: 'create', alsoNeeds: [], isPossible: isStorable('create') },
  show: { onOne: 'GET', policy: 'read', alsoNeeds: [], onlyReads: true, isPossible: always },
  update: {
    onOne: 'PATCH',
    policy: 'update',
    alsoNeeds: ['read'],
    isPossible: isStorable('update'),
    appliesTo: ({ isAtOwnUrl }) => isAtOwnUrl,
  },
  delete: {
    onOne: 'DELETE',
    policy: policyOfDelete,
    alsoNeeds: ['read'],
    isPossible: isStorable('delete'),
    appliesTo: ({ resource, isAtOwnUrl, isTrashed }) =>
      resource.softDelete?.delete === 'force' || (isAtOwnUrl && !isTrashed),
  },
}

export const BUILT_IN_ACTIONS: Record<BuiltInAction, Operation> = {
  trash: {
    onOne: 'POST',
    onMany: 'POST',
    policy: 'trash',
    alsoNeeds: ['read'],
    isPossible: hasTrash,
    appliesTo: ({ isTrashed }) => !isTrashed,
  },
  restore: {
    onOne: 'POST',
    onMany: 'POST',
    policy: 'restore',
    alsoNeeds: ['read', 'viewTrash'],
    isPossible: hasTrash,
    appliesTo: ({ isTrashed }) => isTrashed,
  },
  'force-delete': {
    onOne: 'DELETE',
    onMany: 'POST',
    policy: 'forceDelete',
    alsoNeeds: ['read'],
    isPossible: hasTrash,
    appliesTo: always,
  },
  'preview-delete': {
    onOne: 'GET',
    onMany: 'POST',
    // Either rule grants it. This names the one that admits more callers, as far as that can be known.
    policy: ({ definition: { policy } }) =>
      policy?.forceDelete === true || !policy?.trash ? 'forceDelete' : 'trash',
    alsoNeeds: ['read'],
    onlyReads: true,
    isPossible: hasTrash,
  },
  export: {
    onOne: 'GET',
    policy: 'export',
    alsoNeeds: ['read'],
    onlyReads: true,
    isPossible: ({ table, definition }) =>
      table !== undefined && definition.policy?.export !== undefined,
    appliesTo: always,
  },
  purge: {
    onMany: 'DELETE',
    policy: 'purge',
    alsoNeeds: [],
    isPossible: ({ softDelete }) => softDelete?.retentionDays !== undefined,
  },
  ban: {
    onOne: 'POST',
    policy: 'ban',
    alsoNeeds: ['read'],
    isPossible: hasBans,
    // A timed ban can be given another end.
    appliesTo: ({ resource, isBanned }) => !isBanned || Boolean(resource.table?.ban?.expiresAt),
  },
  unban: {
    onOne: 'POST',
    policy: ({ definition }) => (definition.policy?.unban === undefined ? 'ban' : 'unban'),
    alsoNeeds: ['read'],
    isPossible: hasBans,
    appliesTo: ({ isBanned }) => isBanned,
  },
  anonymize: {
    onOne: 'POST',
    policy: 'anonymize',
    alsoNeeds: ['read'],
    isPossible: ({ definition }) => definition.anonymize !== undefined,
    appliesTo: always,
  },
}

export const OPERATIONS: Record<OperationName, Operation> = {
  ...STANDARD_ENDPOINTS,
  ...BUILT_IN_ACTIONS,
}

/** The names of one of these tables, in its order. */
export function namesIn<Name extends OperationName>(table: Record<Name, Operation>): Name[] {
  return Object.keys(table) as Name[]
}

export function policyNameOf(resource: Resource, name: OperationName): PolicyName {
  const { policy } = OPERATIONS[name]
  return typeof policy === 'function' ? policy(resource) : policy
}

/** The rule that grants the operation. Only that of a restore asks for more than the record. */
export function ruleOf(resource: Resource, name: OperationName): Policy<AnyRecord>['update'] {
  return resource.definition.policy?.[policyNameOf(resource, name) as 'update']
}

function isListed<Name>(
  { only, except }: { only?: readonly Name[]; except?: readonly Name[] },
  name: Name,
): boolean {
  return (only?.includes(name) ?? true) && !except?.includes(name)
}

/** Whether the resource has this standard endpoint or built-in action. */
export function offers(resource: Resource, name: OperationName): boolean {
  const { onlyReads, isPossible } = OPERATIONS[name]
  if (resource.definition.readOnly && !onlyReads) return false
  return isListed(resource.definition, name) && isPossible(resource)
}

export function offersRelationship(
  { definition, source, many }: Relationship,
  name: RelationshipEndpoint,
): boolean {
  if (!isListed(definition, name)) return false
  if (name === 'related' || name === 'show') return true
  if (source.definition.readOnly || (!many && name !== 'replace')) return false
  if (definition.handlers?.[name] !== undefined) return true
  const canBeStored = source.table ?? source.store?.relate ?? (definition.save && !definition.set)
  return Boolean(definition.writable && definition.writable !== 'create' && canBeStored)
}

const GUARD_HOOKS = ['onRequest', 'preParsing', 'preValidation', 'preHandler'] as const

/** A batch or an undo must not get round what guards an endpoint at its own URL. */
export function batchObstacle(
  { store, definition }: Resource,
  replaced: unknown,
): string | undefined {
  if (store && !store.transactional) return 'its store cannot roll back'
  return replaced || GUARD_HOOKS.some((hook) => definition.route?.[hook])
    ? 'it has handling of its own'
    : undefined
}
