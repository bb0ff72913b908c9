// A model with many tables and far more paths: each table has keys to the three before it.
import type { EntitySchema } from '@mikro-orm/core'
import { softDeletable } from 'fastify-jsonapi-softdelete'
import { entity, OPEN, open, toMany, toOne } from './support.js'

export interface ChainShape {
  tables: number
  /** Which tables have a trash. The others follow. */
  hasTrash?: (place: number) => boolean
  /** Gives the second table a key to the last, which makes one cycle of all but the first. */
  cyclic?: boolean
  /** Further options of a table's resource. */
  optionsAt?: (place: number) => object
  /** Further properties of a table's entity, which may refer to the others. */
  propertiesAt?: (place: number, entityAt: (place: number) => EntitySchema) => object
}

export const typeAt = (place: number) => `link${place}s`

export function chain(shape: ChainShape) {
  const { tables, hasTrash = () => true, cyclic = false, optionsAt, propertiesAt } = shape
  const places = Array.from({ length: tables }, (_, place) => place)
  const parentsOf = (place: number) => [
    ...places.slice(Math.max(0, place - 3), place),
    ...(cyclic && place === 1 ? [tables - 1] : []),
  ]
  const childrenOf = (place: number) => places.filter((each) => parentsOf(each).includes(place))
  const entities: EntitySchema<any>[] = places.map((place) =>
    entity(
      `Link${place}`,
      Object.fromEntries([
        ...parentsOf(place).map((parent) => [
          `up${parent}`,
          toOne(() => entities[parent], { index: true }),
        ]),
        ...childrenOf(place).map((child) => [
          `down${child}`,
          toMany(() => entities[child], `up${place}`),
        ]),
        ...Object.entries(propertiesAt?.(place, (other) => entities[other]!) ?? {}),
      ]),
    ),
  )
  for (const place of places.filter(hasTrash))
    softDeletable(entities[place]!, { parents: parentsOf(place).map((parent) => `up${parent}`) })

  /** A follower declares no cascade, so a path from the table before it names those that it passes on. */
  const cascadeOf = (place: number, path = ''): string[] => [
    ...childrenOf(place).map((child) => `${path}down${child}`),
    ...(place + 1 < tables && !hasTrash(place + 1)
      ? cascadeOf(place + 1, `${path}down${place + 1}.`)
      : []),
  ]
  const resources = places.map((place) =>
    open(entities[place]!, {
      relationships: Object.fromEntries(
        parentsOf(place).map((parent) => [`up${parent}`, { type: typeAt(parent), writable: true }]),
      ),
      ...(hasTrash(place)
        ? {
            softDelete: { cascade: cascadeOf(place), retentionDays: 30 },
            policy: { ...OPEN, export: true },
          }
        : { policy: { read: true, create: true, update: true } }),
      ...optionsAt?.(place),
    }),
  )

  /** SQL that gives each of the first tables a row with this id, whose parents are the others. */
  const rowsSql = (id: number, count = tables) => {
    const filled = places.slice(0, count)
    const inserts = filled.map((place) => `insert into ${typeAt(place)} (id) values (${id})`)
    const links = filled.flatMap((place) =>
      parentsOf(place)
        .filter((parent) => parent < count)
        .map((parent) => `update ${typeAt(place)} set up${parent}_id = ${id} where id = ${id}`),
    )
    return [...inserts, ...links].join(';')
  }
  return { entities, resources, rowsSql }
}
