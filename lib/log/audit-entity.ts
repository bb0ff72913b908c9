import { BigIntType, type EntityMetadata, EntitySchema } from '@mikro-orm/core'
import type { EntityManager } from '@mikro-orm/postgresql'
import type { ChangeEntry } from '../definition/changes.js'
import type { AuditEntry, LoggedEntry } from '../definition/audit-entry.js'
import type { Id } from '../definition/basic-types.js'
import { DefinitionError } from '../definition/definition-error.js'
import type { HistoryEntry } from '../definition/privacy.js'

/** What every audit entity has. */
export const AUDIT_PROPERTIES = [
  'action',
  'subjectType',
  'subjectId',
  'actorId',
  'reason',
  'counts',
  'createdAt',
] as const

/** The MikroORM filter that keeps each tenant to its own entries. */
const TENANT_FILTER = 'auditTenant'

/** A filter that is never on. It tells our `changes` from a property of that name in an entity of the host's own. */
const CHANGES_MARK = 'auditChanges'

export function isMadeWithChanges(meta: EntityMetadata): boolean {
  return CHANGES_MARK in meta.filters
}

/** The same for the columns of `undo`. */
const UNDO_MARK = 'auditUndo'

export function isMadeWithUndo(meta: EntityMetadata): boolean {
  return UNDO_MARK in meta.filters
}

const UNDO_PROPERTIES = {
  changeId: { type: 'uuid', nullable: true },
  undoes: { type: 'uuid', nullable: true },
  undoNotes: { type: 'json', nullable: true, hidden: true },
}

function mark(name: string): object {
  return { [name]: { name, default: false, cond: {} } }
}

export interface AuditEntityOptions {
  /**
   * Default `AuditEvent`.
   *
   * @example
   * defineAuditEntity({ name: 'ModerationEvent' })
   */
  name?: string
  /**
   * Default `audit_events`.
   *
   * @example
   * defineAuditEntity({ tableName: 'moderation_events' })
   */
  tableName?: string
  /**
   * `'*'` for a log in each tenant's schema. Default: the ORM's schema.
   *
   * @example
   * defineAuditEntity({ schema: '*' })
   */
  schema?: string
  /**
   * Adds the column `tenant`, and shows each tenant its own entries only. `'schema'` takes the EntityManager's schema
   * for the tenant; a function names the tenant that one works for. The ORM filter `auditTenant` does that, for your
   * `em.find` too; lift it with `filters: { auditTenant: false }`. Default: no tenants.
   *
   * @example
   * defineAuditEntity({ tenant: (em) => em.getFilterParams('tenant')?.id })
   */
  tenant?: 'schema' | ((em: EntityManager) => Id | null | undefined)
  /**
   * The property in which rows name their tenant. It decides for the entities that have it, so a job for all tenants logs to each.
   * Default: none.
   *
   * @example
   * defineAuditEntity({ tenant: (em) => em.getFilterParams('tenant')?.id, tenantProperty: 'team' })
   */
  tenantProperty?: string
  /**
   * Adds the column `changes`, which resources with `history` need, and an index on the actor. Default false.
   *
   * @example
   * defineAuditEntity({ changes: true })
   */
  changes?: boolean
  /**
   * Gives every logged request and service call an id, and mounts `POST /changes/:id/-actions/undo`. It adds the
   * columns `changeId`, `undoes` and `undoNotes`, and an index on the first. Default false.
   *
   * @example
   * defineAuditEntity({ changes: true, undo: true })
   */
  undo?: boolean
}

interface Tenancy {
  of(em: EntityManager): string | null
  bySchema: boolean
  property: string | undefined
}

// It rides on the filter, as what the entity helpers choose does.
export function tenancyOf(meta: EntityMetadata): Tenancy | undefined {
  return (meta.filters[TENANT_FILTER] as { tenancy?: Tenancy } | undefined)?.tenancy
}

function tenancyFor({ tenant, tenantProperty: property }: AuditEntityOptions): Tenancy | undefined {
  if (tenant === 'schema')
    return {
      of: (em) => em.schema ?? em.config.get('schema') ?? 'public',
      bySchema: true,
      property,
    }
  if (typeof tenant === 'function')
    return { of: (em) => tenantText(tenant(em)), bySchema: false, property }
  if (tenant === undefined && property === undefined) return undefined
  throw new DefinitionError(
    'defineAuditEntity()',
    "tenant must be 'schema', or a function that names the tenant of an EntityManager.",
  )
}

/** Every object or promise would read the same as text, and so make all tenants one. */
function tenantText(tenant: unknown): string | null {
  if (tenant == null) return null
  if (typeof tenant === 'string') return tenant
  if (typeof tenant === 'number' || typeof tenant === 'bigint') return String(tenant)
  throw new DefinitionError(
    'defineAuditEntity()',
    'its tenant function must return text, a number or null, and not a promise.',
  )
}

function tenantFilter(tenancy: Tenancy): object {
  const cond = (_args: unknown, _type: unknown, em: EntityManager): object => ({
    tenant: tenancy.of(em),
  })
  return { [TENANT_FILTER]: { name: TENANT_FILTER, default: true, args: false, cond, tenancy } }
}

/**
 * The audit log's entity. Add it to the ORM's entities and pass it as the plugin's `audit` option.
 * It has no foreign keys, so an entry outlives its subject and its actor.
 */
export function defineAuditEntity(
  options: AuditEntityOptions & { undo: true },
): EntitySchema<ChangeEntry & { id: string }>
export function defineAuditEntity(
  options: AuditEntityOptions & { changes: true },
): EntitySchema<HistoryEntry & { id: string }>
export function defineAuditEntity(
  options: AuditEntityOptions & Required<Pick<AuditEntityOptions, 'tenant'>>,
): EntitySchema<Required<LoggedEntry> & { id: string }>
export function defineAuditEntity(
  options?: AuditEntityOptions,
): EntitySchema<AuditEntry & { id: string }>
export function defineAuditEntity(options: AuditEntityOptions = {}): object {
  const { tenant: _tenant, tenantProperty: _property, changes, undo, ...naming } = options
  const tenancy = tenancyFor(options)
  return new EntitySchema<AuditEntry & { id: string }>({
    name: 'AuditEvent',
    tableName: 'audit_events',
    ...naming,
    properties: {
      id: { type: new BigIntType('string'), primary: true, autoincrement: true },
      action: { type: 'text' },
      subjectType: { type: 'text' },
      subjectId: { type: 'text' },
      actorId: { type: 'text', nullable: true },
      reason: { type: 'text', nullable: true },
      counts: { type: 'json' },
      createdAt: { type: 'datetime' },
      ...(changes && { changes: { type: 'json', nullable: true } }),
      ...(undo && UNDO_PROPERTIES),
      ...(tenancy && { tenant: { type: 'text', nullable: true } }),
    },
    indexes: [
      { properties: ['subjectType', 'subjectId'] },
      ...(changes ? [{ properties: ['actorId' as const] }] : []),
      ...(undo ? [{ properties: ['changeId', 'id'] as never }] : []),
      ...(tenancy ? [{ properties: ['tenant', 'id'] as never }] : []),
    ],
    filters: {
      ...(tenancy && tenantFilter(tenancy)),
      ...(changes && mark(CHANGES_MARK)),
      ...(undo && mark(UNDO_MARK)),
    },
  })
}
