// Has the ORM's QueryBuilder write a condition, and takes that out of the statement around it.
import { type EntityMetadata, QueryFlag } from '@mikro-orm/core'
import type { EntityManager } from '@mikro-orm/postgresql'
import { entityName } from './versions.js'

interface Builder {
  unsetFlag(flag: QueryFlag): unknown
  select(fields: string[]): { where(where: unknown): { getFormattedQuery(): string } }
}

/**
 * The SQL, values and all, for the entity's table under the alias. It is empty for a condition that says nothing,
 * and undefined for one that needs a join. `converted` is for values that are in their database form already.
 */
export function whereText(
  em: EntityManager,
  meta: EntityMetadata,
  where: unknown,
  { alias, converted }: { alias: string; converted?: boolean },
): string | undefined {
  const builder = em.createQueryBuilder(entityName(meta), alias) as unknown as Builder
  if (converted) builder.unsetFlag(QueryFlag.CONVERT_CUSTOM_TYPES)
  const query = builder.select(meta.primaryKeys).where(where).getFormattedQuery()
  const from = ` as "${alias}"`
  const start = query.indexOf(from)
  if (start < 0)
    throw new Error(`The ORM wrote a statement of an unknown form for ${meta.className}.`)
  const rest = query.slice(start + from.length)
  if (rest === '') return ''
  return rest.startsWith(' where ') ? rest.slice(' where '.length) : undefined
}
