import type { EntityMetadata, EntityProperty } from '@mikro-orm/core'
import type { EntityManager } from '@mikro-orm/postgresql'
import { DefinitionError } from '../../definition/definition-error.js'
import type { Column, Relation, Table } from '../table.js'
import { banStorage } from '../../definition/bannable.js'
import { trashStorage } from '../../definition/soft-deletable.js'
import { allMetadata, findMetadata } from '../../orm/versions.js'
import { polymorphicTargets } from '../../orm/polymorphic.js'
import { needsEntities } from '../../orm/verdicts/judge.js'
import { columnOf, hasId, keyOf, withThrough } from './compile-column.js'
import { describeRelation } from './compile-relation.js'

const tables = new WeakMap<EntityMetadata, Table>()

function subclassesOf(em: EntityManager, meta: EntityMetadata): EntityMetadata[] {
  const descends = (other: EntityMetadata | undefined): boolean =>
    other !== undefined &&
    (other === meta || descends(findMetadata(em.getMetadata(), other.extends)))
  return allMetadata(em.getMetadata()).filter(
    (other) => other !== meta && other.root === meta.root && descends(other),
  )
}

function subtypeOf(meta: EntityMetadata, subclasses: EntityMetadata[]): Table['subtype'] {
  const column =
    meta.root === meta
      ? undefined
      : meta.root.properties[meta.root.discriminatorColumn ?? '']?.fieldNames[0]
  const values = [meta, ...subclasses].flatMap((each) => each.discriminatorValue ?? [])
  return column ? { column, values } : undefined
}

export function tableOf(em: EntityManager, meta: EntityMetadata): Table {
  const known = tables.get(meta)
  if (known) return known
  const platform = em.getPlatform()
  const props = Object.values(meta.properties)
  const columns = new Map(
    props
      .flatMap((prop) => columnOf(meta, prop, platform) ?? [])
      .map((each) => withThrough(each, meta, platform, (other) => tableOf(em, other)))
      .map((each) => [each.property, each]),
  )
  const column = (property: string): Column => {
    const found = columns.get(property)
    if (!found)
      throw new DefinitionError(
        `Entity ${meta.className}`,
        `"${property}" must be a stored property. Declare it as a column, or let the helper add it.`,
      )
    return found
  }
  const subclasses = subclassesOf(em, meta)
  const trash = trashStorage(meta)
  const ban = banStorage(meta)
  const relations = new Map<string, Relation[]>()
  const relationsOf = (property: string, targets: readonly EntityMetadata[]): Relation[] => {
    const mapper = { em, tableOf: (other: EntityMetadata) => tableOf(em, other) }
    const prop = meta.properties[property] as EntityProperty
    const found =
      relations.get(property) ??
      targets.map((target) => describeRelation(mapper, table, prop, target))
    relations.set(property, found)
    return found
  }
  let key: Column | undefined
  const table: Table = {
    meta,
    columns,
    hasId: hasId(meta),
    get key() {
      return (key ??= keyOf(meta, columns, platform))
    },
    get base() {
      return meta.root !== meta && Boolean(trashStorage(meta.root)) === Boolean(trash)
        ? tableOf(em, meta.root)
        : table
    },
    trash: trash && {
      column: column(trash.property),
      marker: trash.marker ? column(trash.marker) : undefined,
    },
    ban: ban && {
      at: column(ban.at),
      by: column(ban.by),
      reason: column(ban.reason),
      revokedAt: column(ban.revokedAt),
      ...(ban.expiresAt !== undefined && { expiresAt: column(ban.expiresAt) }),
    },
    subtype: subtypeOf(meta, subclasses),
    subclasses,
    get needsEntities() {
      return props.some((prop) => prop.kind === 'embedded') || needsEntities(em, meta)
    },
    relation(property) {
      const prop = meta.properties[property]
      if (!prop?.targetMeta || prop.kind === 'embedded' || prop.kind === 'scalar') return undefined
      return polymorphicTargets(prop).length > 0
        ? undefined
        : relationsOf(property, [prop.targetMeta])[0]
    },
    polymorphic(property) {
      const targets = polymorphicTargets(meta.properties[property]).map((target) => target.meta)
      return targets.length > 0 ? relationsOf(property, targets) : []
    },
  }
  tables.set(meta, table)
  return table
}

export function describeEntity(em: EntityManager, entity: unknown, place: string): Table {
  const meta = findMetadata(em.getMetadata(), entity)
  if (!meta)
    throw new DefinitionError(
      place,
      'its entity is not known to the ORM. Add it to entities in the MikroORM config.',
    )
  if (meta.virtual)
    throw new DefinitionError(
      place,
      `${meta.className} is a virtual entity, which has no table. Map it to a database view that has a key, or serve it through a custom store.`,
    )
  const table = tableOf(em, meta)
  if (
    table.trash &&
    !(table.trash.column.value.nullable
      ? table.trash.column.value.kind === 'instant'
      : table.trash.column.value.kind === 'boolean')
  ) {
    throw new DefinitionError(
      place,
      `"${table.trash.column.property}" must be a nullable timestamp or a boolean that is never null. Change the property.`,
    )
  }
  const expiry = table.ban?.expiresAt
  if (expiry && !(expiry.value.nullable && expiry.value.kind === 'instant'))
    throw new DefinitionError(
      place,
      `"${expiry.property}" must be a nullable timestamp. Change the property.`,
    )
  return table
}
