import {
  type EntityMetadata,
  type EntityName,
  type FilterQuery,
  type FindOptions,
  Reference,
  wrap,
} from '@mikro-orm/core'
import { DefinitionError } from './definition-error.js'
import { isBooleanTrash, TRASH_FILTER, type TrashStorage, trashStorage } from './soft-deletable.js'
import { lineage, metadataOf } from './entity-metadata.js'
import { metaOf } from '../orm/versions.js'

type Filters = Pick<FindOptions<object>, 'filters'>

function storageOf(meta: EntityMetadata): TrashStorage {
  const storage = trashStorage(meta)
  if (!storage)
    throw new DefinitionError(
      meta.className,
      `it is not soft-deletable. Call softDeletable(${meta.className}).`,
    )
  return storage
}

/**
 * Arguments for `em.find`, `findOne` or `count` that take in trashed rows. The host's other filters still hold. It
 * covers the relations that the query joins or populates too. `findOne` by primary key may still answer from the
 * identity map: pass `refresh: true`.
 *
 * @example
 * await em.find(...withTrashed(Post, { author }, { limit: 10 }))
 */
export function withTrashed<E extends object, const Options extends object = object>(
  entity: EntityName<E>,
  where: NoInfer<FilterQuery<E>> = {} as FilterQuery<E>,
  options?: Options,
): [EntityName<E>, FilterQuery<E>, Options & Filters] {
  const given = (options as Filters | undefined)?.filters
  const named = Array.isArray(given)
    ? Object.fromEntries(given.map((name) => [name, true]))
    : typeof given === 'object'
      ? given
      : {}
  return [
    entity,
    where,
    { ...options, filters: given !== false && { ...named, [TRASH_FILTER]: false } } as Options &
      Filters,
  ]
}

/**
 * Arguments for `em.find`, `findOne` or `count` that take trashed rows alone.
 *
 * @example
 * await em.count(...onlyTrashed(Post))
 */
export function onlyTrashed<E extends object, const Options extends object = object>(
  entity: EntityName<E>,
  where: NoInfer<FilterQuery<E>> = {} as FilterQuery<E>,
  options?: Options,
): [EntityName<E>, FilterQuery<E>, Options & Filters] {
  const own = metadataOf('onlyTrashed', entity)
  const meta = lineage(own).find(trashStorage) ?? own
  const trashed = { [storageOf(meta).property]: isBooleanTrash(meta) ? true : { $ne: null } }
  const key =
    lineage(own)
      .flatMap(({ properties }) => Object.entries(properties))
      .find(([, prop]) => prop.primary)?.[0] ?? 'id'
  const condition = typeof where === 'object' && !Array.isArray(where) ? where : { [key]: where }
  return withTrashed(entity, { $and: [condition, trashed] } as FilterQuery<E>, options)
}

/**
 * Whether a loaded entity is in the trash, in its own right or by inheritance.
 *
 * @example
 * if (isTrashed(post)) showRestoreButton()
 */
export function isTrashed(entity: object): boolean {
  const meta = entity && metaOf(entity)
  if (!meta)
    throw new TypeError('isTrashed() needs an entity. For a plain record, read its trash property.')
  const { property } = storageOf(meta)
  if (!wrap(entity).isInitialized())
    throw new TypeError(
      `isTrashed() needs a loaded ${meta.className}, and this is only a reference. Load it with withTrashed().`,
    )
  return Boolean((Reference.unwrapReference(entity) as Record<string, unknown>)[property])
}
