import type { EntityName } from '@mikro-orm/core'
import { banStorage } from './bannable.js'
import type { Property } from './basic-types.js'
import { checkKeys, DefinitionError } from './definition-error.js'
import { addIndex, lineage, listed, metadataOf, requireTable } from './entity-metadata.js'
import { liveCondition, trashStorage } from './soft-deletable.js'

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
