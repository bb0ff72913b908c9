import type { EntityMetadata, EntityName } from '@mikro-orm/core'
import { checkKeys, DefinitionError } from './definition-error.js'
import {
  addFilter,
  addIndex,
  addProperty,
  listed,
  metadataOf,
  ownsTable,
} from './entity-metadata.js'

const BAN_FILTER = 'notBanned'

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
   * The reason that the moderator gave. Default `banReason`.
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
   * When the ban ends. Naming this property turns timed bans on. Default: none.
   *
   * @example
   * bannable(User, { expiresAt: 'banExpiresAt' })
   */
  expiresAt?: string
}

export function banStorage(meta: EntityMetadata): BanStorage | undefined {
  return (meta.filters[BAN_FILTER] as { storage?: BanStorage } | undefined)?.storage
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
