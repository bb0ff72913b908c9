import type { EntityMetadata, EntityName } from '@mikro-orm/core'
import type { Property } from './basic-types.js'
import { checkKeys, DefinitionError } from './definition-error.js'
import {
  addFilter,
  addIndex,
  addProperty,
  listed,
  metadataOf,
  requireTable,
} from './entity-metadata.js'

/** The MikroORM filter that hides trashed rows. */
export const TRASH_FILTER = 'softDelete'

export interface TrashStorage {
  property: string
  marker: string | undefined
  parents: readonly string[]
  /** The name of the index on each of the `parents`. Undefined when the helper adds no index. */
  parentIndexes?: Record<string, string>
  /** The names of the indexes over the live and the trashed rows. Undefined when the helper adds no index. */
  listIndexes?: { live: string; trashed: string }
}

// What the helpers chose rides on the filter, because discovery copies filters and subclasses inherit them.
export function trashStorage(meta: EntityMetadata): TrashStorage | undefined {
  return (meta.filters[TRASH_FILTER] as { storage?: TrashStorage } | undefined)?.storage
}

export function isBooleanTrash(meta: EntityMetadata): boolean {
  return Object.values(meta.filters[TRASH_FILTER]?.cond ?? {})[0] === false
}

export function liveCondition(meta: EntityMetadata, column: string): string {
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
   * relation. It declares no cascade: do that in `softDelete.cascade` of the parent's resource, or start-up warns.
   * Default: none.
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
  const storage: TrashStorage = { property, marker, parents }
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
