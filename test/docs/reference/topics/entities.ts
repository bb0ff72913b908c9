/**
 * The helpers that give entities a trash, bans and an audit log.
 *
 * @module entities
 */
export {
  softDeletable,
  type SoftDeletableOptions,
} from '../../../../lib/definition/soft-deletable.js'
export { bannable, type BanStorage } from '../../../../lib/definition/bannable.js'
export { uniqueAmongLive } from '../../../../lib/definition/unique-among-live.js'
export { defineAuditEntity, type AuditEntityOptions } from '../../../../lib/log/audit-entity.js'
export { isTrashed, onlyTrashed, withTrashed } from '../../../../lib/definition/trash-queries.js'
