import { DefinitionError } from '../definition/definition-error.js'
import { banStorage } from '../definition/bannable.js'
import { isBooleanTrash, trashStorage } from '../definition/soft-deletable.js'
import { addIndex, lineage, metadataOf, requireTable } from '../definition/entity-metadata.js'
import { AUDIT_PROPERTIES, isMadeWithChanges } from '../log/audit-entity.js'

/**
 * Adds the indexes that keep the console quick on a large table: deletions and bans by time, or the audit log by
 * action and by actor. Call it after `softDeletable()`, `bannable()` or `defineAuditEntity()`, and migrate.
 *
 * @example
 * for (const entity of [User, Post, AuditEvent]) consoleIndexes(entity)
 */
export function consoleIndexes(entity: object): void {
  const meta = metadataOf('consoleIndexes', entity)
  const place = `consoleIndexes(${meta.className})`
  const family = lineage(meta)
  const trashOwner = family.find(trashStorage)
  const trash = trashOwner && trashStorage(trashOwner)
  const ban = family.map(banStorage).find(Boolean)
  const isLog = AUDIT_PROPERTIES.every((name) =>
    family.some(({ properties }) => name in properties),
  )
  if (!trash && !ban && !isLog)
    throw new DefinitionError(
      place,
      'it has nothing to index. Call softDeletable() or bannable() on it first.',
    )
  requireTable(place, meta)

  const byTime = (suffix: string, time: string, unless?: string): string =>
    addIndex(meta, suffix, (columns, key) => {
      const keys = [time, ...key].flatMap(columns).join(', ')
      const own = unless ? ` and ${columns(unless).join()} is not true` : ''
      return `(${keys}) where ${columns(time).join()} is not null${own}`
    })
  if (trash && !isBooleanTrash(trashOwner)) byTime('trash_time_index', trash.property, trash.marker)
  if (ban) byTime('ban_time_index', ban.at)
  if (!isLog) return
  addIndex(
    meta,
    'action_time_index',
    (columns) => `(${['action', 'createdAt'].flatMap(columns).join(', ')})`,
  )
  if (!isMadeWithChanges(meta))
    addIndex(meta, 'actor_index', (columns) => `(${columns('actorId').join()})`)
}
