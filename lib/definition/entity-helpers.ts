import type { EntityMetadata, EntityName } from '@mikro-orm/core'
import { checkKeys, DefinitionError } from './definition-error.js'
import type { Property } from './resource/field-definitions.js'
import {
  addFilter,
  addIndex,
  addProperty,
  lineage,
  listed,
  metadataOf,
  ownsTable,
  requireTable,
} from './entity-metadata.js'

/** The MikroORM filter that hides trashed rows. */
export const TRASH_FILTER = 'softDelete'
const BAN_FILTER = 'notBanned'

export interface TrashStorage {
  property: string
  marker: string | undefined
  /** The name of the index on each of the `parents`. Undefined when the helper adds no index. */
  parentIndexes?: Record<string, string>
  /** The names of the indexes over the live and the trashed rows. Undefined when the helper adds no index. */
  listIndexes?: { live: string; trashed: string }
}

/** The properties that hold a ban. */
export interface BanStorage {
  /**
   * When the ban began; null when there is none. Default `bannedAt`.
   *
   * @example
   * bannable(User, { at: 'suspendedAt' })
   */
  at: string
  /**
   * The moderator's id, as text. Default `bannedBy`.
   *
   * @example
   * bannable(User, { by: 'suspendedBy' })
   */
  by: string
  /**
   * Why. Default `banReason`.
   *
   * @example
   * bannable(User, { reason: 'suspensionNote' })
   */
  reason: string
  /**
   * When tokens were last revoked, or the last lifted ban began. Default `tokensRevokedAt`.
   *
   * @example
   * bannable(User, { revokedAt: 'signedOutAt' })
   */
  revokedAt: string
  /**
   * Naming it, as `banExpiresAt` for one, turns timed bans on. Default: none.
   *
   * @example
   * bannable(User, { expiresAt: 'banExpiresAt' })
   */
  expiresAt?: string
}

// What the helpers chose rides on the filter, because discovery copies filters and subclasses inherit them.
export function trashStorage(meta: EntityMetadata): TrashStorage | undefined {
  return (meta.filters[TRASH_FILTER] as { storage?: TrashStorage } | undefined)?.storage
}

export function banStorage(meta: EntityMetadata): BanStorage | undefined {
  return (meta.filters[BAN_FILTER] as { storage?: BanStorage } | undefined)?.storage
}

export function isBooleanTrash(meta: EntityMetadata): boolean {
  return Object.values(meta.filters[TRASH_FILTER]?.cond ?? {})[0] === false
}

function liveCondition(meta: EntityMetadata, column: string): string {
  return isBooleanTrash(meta) ? `not ${column}` : `${column} is null`
}

export interface SoftDeletableOptions<E> {
  /**
   * Default `deletedAt`, or `isDeleted` for a boolean. It is added unless the entity declares it.
   *
   * @example
   * softDeletable(Review, { property: 'archivedAt' })
   */
  property?: string
  /**
   * The added property's column. Default: by the ORM's naming strategy.
   *
   * @example
   * softDeletable(Post, { column: 'discarded_at' })
   */
  column?: string
  /**
   * A boolean column that is never null, in place of a date. It has no time, so it can have no retention.
   * Default false.
   *
   * @example
   * softDeletable(List, { boolean: true })
   */
  boolean?: boolean
  /**
   * The to-one relations through which a cascade reaches this entity. It adds the marker column, and an index on each
   * relation. It declares no cascade: do that in `softDelete.cascade` of the parent's resource. Default: none.
   *
   * @example
   * softDeletable(Comment, { parents: ['post', 'author'] })
   */
  parents?: readonly Property<E>[]
  /**
   * The boolean that says a row is hidden by inheritance. Default `deletedByCascade`. It is `hidden`, so it stays out
   * of the JSON that your own routes make.
   *
   * @example
   * softDeletable(Comment, { parents: ['post'], marker: { property: 'hiddenByParent' } })
   */
  marker?: {
    /**
     * It is added unless the entity declares it. Default: `deletedByCascade`.
     *
     * @example
     * marker: { property: 'hiddenByParent' }
     */
    property?: string
    /**
     * Default: by the ORM's naming strategy.
     *
     * @example
     * marker: { column: 'hidden_by_parent' }
     */
    column?: string
  }
  /**
   * False adds no index. An abstract base needs that, since its subclasses would share the indexes' names.
   * Default true.
   *
   * @example
   * softDeletable(BaseEntity, { indexes: false })
   */
  indexes?: boolean
}

/**
 * Adds the trash column, the filter that hides trashed rows, and their indexes. Call it once the schema or decorated
 * class is defined, and before `MikroORM.init`. Under single-table inheritance, call it on the root. It does not
 * change the entity's type: declare the property yourself if your code reads it.
 *
 * @example
 * softDeletable(Comment, { parents: ['post', 'author'] })
 */
export function softDeletable<E extends object>(
  entity: EntityName<E>,
  options: SoftDeletableOptions<NoInfer<E>> = {},
): void {
  const meta = metadataOf('softDeletable', entity)
  const place = `softDeletable(${meta.className})`
  if (trashStorage(meta)) throw new DefinitionError(place, 'it was called twice. Keep one call.')
  checkKeys(place, options, ['property', 'column', 'boolean', 'parents', 'marker', 'indexes'])
  if (options.indexes !== false) requireTable(place, meta)
  const { boolean = false, property = boolean ? 'isDeleted' : 'deletedAt', parents = [] } = options
  const flag = { type: 'boolean', default: false }
  const marker =
    parents.length > 0 || options.marker
      ? (options.marker?.property ?? 'deletedByCascade')
      : undefined
  addProperty(meta, property, options.column, boolean ? flag : { type: 'datetime', nullable: true })
  if (marker) addProperty(meta, marker, options.marker?.column, { ...flag, hidden: true })
  const storage: TrashStorage = { property, marker }
  addFilter(meta, TRASH_FILTER, { [property]: boolean ? false : null }, true, storage)
  if (options.indexes === false) return

  const live = addIndex(
    meta,
    'live_index',
    (columns, key) =>
      `${listed(key.flatMap(columns))} where ${liveCondition(meta, columns(property).join())}`,
  )
  const trashed = addIndex(
    meta,
    'trashed_index',
    (columns, key) =>
      `${listed(key.flatMap(columns))} where ${columns(property).join()}${boolean ? '' : ' is not null'}`,
  )
  storage.listIndexes = { live, trashed }
  storage.parentIndexes = Object.fromEntries(
    parents.map((parent) => [
      parent,
      addIndex(meta, `${parent}_cascade_index`, (columns) => listed(columns(parent))),
    ]),
  )
}

/**
 * Makes the properties unique among live rows, with a partial unique index. Call it after `softDeletable()`. Nulls
 * never collide. On the owning side of a one-to-one, also set `unique: false`.
 *
 * @example
 * uniqueAmongLive(User, ['email'], { ignoreCase: true })
 */
export function uniqueAmongLive<E extends object>(
  entity: EntityName<E>,
  properties: readonly Property<NoInfer<E>>[],
  options: {
    /** For all of the properties, or for the listed ones. */
    ignoreCase?: boolean | readonly Property<NoInfer<E>>[]
    /** A banned account keeps its value in the trash too. Call `bannable()` first. */
    whileBanned?: boolean
  } = {},
): void {
  const meta = metadataOf('uniqueAmongLive', entity)
  const place = `uniqueAmongLive(${meta.className})`
  const owner = lineage(meta).find(trashStorage)
  const storage = owner && trashStorage(owner)
  if (!storage) throw new DefinitionError(place, `call softDeletable(${meta.className}) first.`)
  requireTable(place, meta)
  checkKeys(place, options, ['ignoreCase', 'whileBanned'])
  const ban = options.whileBanned ? lineage(meta).map(banStorage).find(Boolean) : undefined
  if (options.whileBanned && !ban)
    throw new DefinitionError(place, `call bannable(${meta.className}) first.`)
  if (!Array.isArray(properties as unknown) || properties.length === 0)
    throw new DefinitionError(place, "it needs a list of properties, such as ['email'].")
  const folded = options.ignoreCase === true ? properties : options.ignoreCase || []
  const stray = folded.find((property) => !properties.includes(property))
  if (stray)
    throw new DefinitionError(
      place,
      `ignoreCase names "${stray}", which is not in the index. Use one of ${properties.join(', ')}.`,
    )
  // The migration diff compares such indexes by name, so the name says all that defines one.
  const suffix = `${properties.map((property) => (folded.includes(property) ? `lower_${property}` : property)).join('_')}_${ban ? 'live_or_banned' : 'live'}_unique`
  const definition = (columns: (property: string) => string[]): string => {
    const keys = properties.flatMap((property) =>
      columns(property).map((each) => (folded.includes(property) ? `lower(${each}::text)` : each)),
    )
    const banned = ban ? ` or ${columns(ban.at).join()} is not null` : ''
    return `${listed(keys)} where ${liveCondition(owner, columns(storage.property).join())}${banned}`
  }
  addIndex(meta, suffix, definition, { properties, folded })
}

/**
 * Adds what a ban records to an entity of accounts: `bannedAt`, `bannedBy`, `banReason` and `tokensRevokedAt`,
 * or the properties named here, all `hidden`. A property that the entity declares is left as it is.
 *
 * @example
 * bannable(User, { expiresAt: 'banExpiresAt' })
 */
export function bannable<E extends object>(
  entity: EntityName<E>,
  properties: Partial<BanStorage> = {},
): void {
  const meta = metadataOf('bannable', entity)
  const place = `bannable(${meta.className})`
  checkKeys(place, properties, ['at', 'by', 'reason', 'revokedAt', 'expiresAt'])
  const { expiresAt } = properties
  if (expiresAt !== undefined && (typeof expiresAt !== 'string' || expiresAt === ''))
    throw new DefinitionError(place, "expiresAt must name a property, such as 'banExpiresAt'.")
  const storage: BanStorage = {
    at: 'bannedAt',
    by: 'bannedBy',
    reason: 'banReason',
    revokedAt: 'tokensRevokedAt',
    ...properties,
  }
  const time = { type: 'datetime', nullable: true, hidden: true }
  const text = { ...time, type: 'text' }
  addProperty(meta, storage.at, undefined, time)
  // Text without a foreign key, so that a moderator can be erased while their bans stand.
  addProperty(meta, storage.by, undefined, text)
  addProperty(meta, storage.reason, undefined, text)
  addProperty(meta, storage.revokedAt, undefined, time)
  if (expiresAt === undefined)
    return addFilter(meta, BAN_FILTER, { [storage.at]: null }, false, storage)

  addProperty(meta, expiresAt, undefined, time)
  const isFree = (): object => ({
    $or: [{ [storage.at]: null }, { [expiresAt]: { $lte: new Date() } }],
  })
  addFilter(meta, BAN_FILTER, isFree, false, storage)
  // Every subclass of a base entity would inherit the index under the same name.
  if (ownsTable(meta))
    addIndex(
      meta,
      'ban_expiry_index',
      (columns) => `${listed(columns(expiresAt))} where ${columns(expiresAt).join()} is not null`,
    )
}
