/**
 * The helpers that give entities a trash, bans and an audit log.
 *
 * @module entities
 */
export {
  softDeletable,
  bannable,
  uniqueAmongLive,
  type SoftDeletableOptions,
  type BanStorage,
} from '../../../../lib/definition/entity-helpers.js'
export { defineAuditEntity, type AuditEntityOptions } from '../../../../lib/log/audit-entity.js'
export { isTrashed, onlyTrashed, withTrashed } from '../../../../lib/definition/trash-queries.js'
