// Adds properties, filters and indexes to an entity that the ORM has not discovered yet.
import type { EntityMetadata, EntityProperty } from '@mikro-orm/core'
import { digest } from '../protocol/headers/etag.js'
import { inCase } from '../protocol/member-names.js'
import { DefinitionError } from './definition-error.js'
import type { IndexColumns } from '../orm/adapter.js'
import { addIndexTo } from '../orm/added-indexes.js'
import { quote } from '../orm/quote.js'
import { declaredMetadata, indexExpression } from '../orm/versions.js'

export function metadataOf(helper: string, entity: unknown): EntityMetadata {
  const meta = entity && typeof entity !== 'string' ? declaredMetadata(entity) : undefined
  if (!meta)
    throw new DefinitionError(
      `${helper}()`,
      'pass the schema or the decorated class itself, after it is defined.',
    )
  return meta
}

export function addFilter(
  meta: EntityMetadata,
  name: string,
  cond: object,
  enabled: boolean,
  storage: object,
): void {
  meta.filters = {
    ...meta.filters,
    [name]: Object.assign(
      { name, cond, default: enabled },
      { storage },
      typeof cond === 'function' && { args: false },
    ),
  }
}

/** The entity's metadata and that of its bases, nearest first. Discovery has not merged them yet. */
export function lineage(meta: EntityMetadata): EntityMetadata[] {
  const found = new Set([meta])
  for (const each of found) {
    const bases: unknown[] = [each.extends]
    for (let base: unknown = each.class; base; base = Object.getPrototypeOf(base)) bases.push(base)
    for (const base of bases)
      found.add((base && typeof base !== 'string' ? declaredMetadata(base) : undefined) ?? meta)
  }
  return [...found]
}

/** A property that the entity declares or inherits is left as it is, column name and all. */
export function addProperty(
  meta: EntityMetadata,
  name: string,
  column: string | undefined,
  options: Partial<EntityProperty>,
): void {
  if (lineage(meta).some((each) => Object.hasOwn(each.properties, name))) return
  meta.properties[name] = {
    name,
    kind: 'scalar',
    ...(column && { fieldNames: [column] }),
    ...options,
  } as EntityProperty
}

function declaredKey(meta: EntityMetadata): string[] {
  const properties = lineage(meta).flatMap((each) => Object.entries(each.properties))
  return [properties.find(([, prop]) => prop.primary)?.[0] ?? 'id']
}

/** Two properties may have a column in common. */
export const listed = (columns: readonly string[]): string =>
  `(${[...new Set(columns)].join(', ')})`

/** What start-up needs to look for the index of a `uniqueAmongLive()`. */
export interface LiveUnique {
  properties: readonly string[]
  /** Those of the properties in which case makes no difference. */
  folded: readonly string[]
  /** The statement that creates it, given the discovered entity and its table. */
  sql(meta: EntityMetadata, place: { schema: string; table: string }): string
}

export function liveUniqueOf(index: object): LiveUnique | undefined {
  return (index as { liveUnique?: LiveUnique }).liveUnique
}

export function addIndex(
  meta: EntityMetadata,
  suffix: string,
  definition: (columns: (property: string) => string[], key: readonly string[]) => string,
  unique?: Omit<LiveUnique, 'sql'>,
): string {
  const table = (meta.tableName ?? inCase(meta.className, 'snake')).replace(/^.*\./, '')
  const whole = `${table}_${inCase(suffix, 'snake')}`
  // PostgreSQL cuts longer names, after which the migration diff would never find the index.
  const name =
    Buffer.byteLength(whole) <= 63
      ? whole
      : `${whole.replace(/\W/g, '').slice(0, 54)}_${digest(whole).slice(0, 8)}`
  const statement = (
    target: { name: string; schema?: string },
    { all, key = declaredKey(meta) }: IndexColumns,
  ): string => {
    const columns = (property: string): string[] => {
      const found = all[property]
      if (!found)
        throw new DefinitionError(
          `Index "${name}"`,
          `${meta.className} has no property "${property}". Use one of ${Object.keys(all).join(', ')}.`,
        )
      return found.map(quote)
    }
    // The ORM creates a table of the default schema without naming it, so the search path decides where it is.
    const on =
      target.schema && target.schema !== 'public'
        ? `${quote(target.schema)}.${quote(target.name)}`
        : quote(target.name)
    return `create ${unique ? 'unique ' : ''}index ${quote(name)} on ${on} ${definition(columns, key)}`
  }
  const liveUnique: LiveUnique | undefined = unique && {
    ...unique,
    sql({ props, primaryKeys }, { schema, table }) {
      const all = Object.fromEntries(props.map((prop) => [prop.name, prop.fieldNames]))
      return statement({ name: table, schema }, { all, key: primaryKeys })
    },
  }
  const index = { name, expression: indexExpression(lineage(meta), statement), liveUnique }
  addIndexTo(meta, unique ? 'uniques' : 'indexes', index)
  return name
}

export function ownsTable(meta: EntityMetadata): boolean {
  // Version 7 also calls it `discriminator`. A class without the Entity decorator has no name.
  const singleTable = meta.discriminatorColumn ?? (meta as { discriminator?: string }).discriminator
  return Boolean((!meta.abstract || singleTable) && meta.name)
}

/** Every subclass would inherit the indexes under the same names. */
export function requireTable(place: string, meta: EntityMetadata): void {
  if (!ownsTable(meta)) {
    throw new DefinitionError(
      place,
      'a base entity has no table to index. Call it on each entity that extends this one.',
    )
  }
}
