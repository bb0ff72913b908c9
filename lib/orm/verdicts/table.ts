// Every option of MikroORM with its verdict, and those of them that are set for an entity.
import { type EntityMetadata, type EntityProperty, Type } from '@mikro-orm/core'
import type { EntityManager } from '@mikro-orm/postgresql'
import { DERIVED_FROM_ENTITY, ENTITY_OPTIONS } from './entities.js'
import { ADDED_TO_FILTER, FILTER_OPTIONS } from './filters.js'
import { DERIVED_FROM_PROPERTY, PROPERTY_OPTIONS } from './properties.js'
import { SETTINGS } from './settings.js'
import { DERIVED_FROM_TYPE, TYPE_OPTIONS } from './types.js'
import type { EntityUse, PropertyUse, Use, Verdict } from './verdict.js'

export type Family = 'setting' | 'entity' | 'property' | 'filter' | 'type'

export const VERDICTS: Record<Family, Record<string, Verdict<never>>> = {
  setting: SETTINGS,
  entity: ENTITY_OPTIONS,
  property: PROPERTY_OPTIONS,
  filter: FILTER_OPTIONS,
  type: TYPE_OPTIONS,
}

const DERIVED: Partial<Record<Family, readonly string[]>> = {
  entity: DERIVED_FROM_ENTITY,
  property: DERIVED_FROM_PROPERTY,
  filter: ADDED_TO_FILTER,
  type: DERIVED_FROM_TYPE,
}

export interface SetOption {
  family: Family
  name: string
  /** Where it is set, for a message. */
  place: string
  /** The same in short, with the option's name, such as `Post.title.lazy`. */
  path: string
  use: Use
  /** Undefined for an option that we have never heard of. */
  verdict: Verdict | undefined
}

type Location = Pick<SetOption, 'place' | 'path'>

function setIn(
  family: Family,
  { place, path }: Location,
  values: object,
  owner: Omit<Use, 'value'> | Omit<EntityUse, 'value'> | Omit<PropertyUse, 'value'>,
): SetOption[] {
  const verdicts = VERDICTS[family] as Record<string, Verdict>
  return Object.entries(values)
    .filter(([name, value]) => value != null && !DERIVED[family]?.includes(name))
    .map(([name, value]: [string, unknown]) => ({
      family,
      name,
      place,
      path: `${path}.${name}`,
      use: { ...owner, value },
      verdict: Object.hasOwn(verdicts, name) ? verdicts[name] : undefined,
    }))
}

function filterOptions(
  em: EntityManager,
  { place, path }: Location,
  filters: Record<string, object>,
): SetOption[] {
  return Object.entries(filters).flatMap(([name, filter]) =>
    setIn(
      'filter',
      { place: `${place}, filter "${name}"`, path: `${path}.filters.${name}` },
      filter,
      { em },
    ),
  )
}

/** The members by which a custom type differs from `Type`. A helper method of the host's is not among them. */
function ownMembers(type: object): object {
  const names = new Set([
    ...Object.getOwnPropertyNames(Type.prototype),
    ...Object.keys(TYPE_OPTIONS),
  ])
  const differs = (name: string): boolean =>
    Reflect.get(type, name) !== Reflect.get(Type.prototype, name)
  return Object.fromEntries(
    [...names].filter(differs).map((name) => [name, Reflect.get(type, name)]),
  )
}

function propertyOptions(
  em: EntityManager,
  meta: EntityMetadata,
  prop: EntityProperty,
): SetOption[] {
  const location = {
    place: `Entity ${meta.className}, property "${prop.name}"`,
    path: `${meta.className}.${prop.name}`,
  }
  const owner = { em, meta, prop }
  return [
    ...setIn('property', location, prop, owner),
    ...(prop.customType ? setIn('type', location, ownMembers(prop.customType), owner) : []),
  ]
}

/** The ORM's settings, those at their defaults too, and the options of its global filters. */
export function settingsOf(em: EntityManager): SetOption[] {
  const location = { place: 'The MikroORM config', path: 'config' }
  return [
    ...setIn('setting', location, em.config.getAll(), { em }),
    ...filterOptions(em, location, em.config.get('filters')),
  ]
}

/** The options of an entity, and of its filters, its properties and their types. */
export function optionsOf(em: EntityManager, meta: EntityMetadata): SetOption[] {
  const location = { place: `Entity ${meta.className}`, path: meta.className }
  return [
    ...setIn(
      'entity',
      location,
      { ...meta, tableName: meta.tableName, collection: meta.collection },
      { em, meta },
    ),
    ...filterOptions(em, location, meta.filters),
    ...Object.values(meta.properties).flatMap((prop) => propertyOptions(em, meta, prop)),
  ]
}
