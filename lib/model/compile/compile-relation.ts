// How the ORM's relations join their tables.
import type { EntityMetadata, EntityProperty } from '@mikro-orm/core'
import type { EntityManager } from '@mikro-orm/postgresql'
import { DefinitionError } from '../../definition/definition-error.js'
import { discriminatorOf, isPolymorphic, targetFor } from '../../orm/polymorphic.js'
import { quote } from '../../orm/quote.js'
import { pivotRefersToKey, refersToKey } from '../../orm/referenced-columns.js'
import { findMetadata } from '../../orm/versions.js'
import type { Column, Link, Relation, Table } from '../table.js'
import { describeColumn, discriminatorColumn, pointerColumn } from './compile-column.js'

export interface Mapper {
  em: EntityManager
  tableOf: (meta: EntityMetadata) => Table
}

type Held = Pick<Extract<Link, { kind: 'key' }>, 'column' | 'typeColumn' | 'typeValue'>

const isOwned = (prop: EntityProperty): boolean =>
  prop.kind === 'm:1' || (prop.kind === '1:1' && prop.owner)

/** The column, then the keys within it. The ORM's own `embeddedPath` misnames the steps in between. */
export function jsonPath(meta: EntityMetadata, prop: EntityProperty): string[] {
  const parent = meta.properties[prop.embedded?.[0] ?? '']
  return [...(parent?.object ? jsonPath(meta, parent) : []), prop.fieldNames[0] ?? '']
}

/** A relation in a JSON embeddable holds its key under a path of the embeddable's column. */
function inJson(column: Column, [name = '', ...path]: readonly string[]): Column {
  const steps = path.map((step) => `'${step.replaceAll("'", "''")}'`).join(', ')
  return {
    ...column,
    at: (alias) => `((${alias}.${quote(name)} #>> array[${steps}])::${column.sqlType})`,
  }
}

/** The columns by which the holder's to-one points at that table. */
function heldBy(
  { em }: Mapper,
  holder: Table,
  prop: EntityProperty,
  target: Table,
): Held | undefined {
  const platform = em.getPlatform()
  if (!refersToKey(prop)) return undefined
  if (isPolymorphic(prop)) {
    const typeValue = targetFor(prop, target.meta)?.value
    if (typeValue === undefined || prop.mapToPk || prop.embedded) return undefined
    const names = prop.fieldNames.slice(1)
    const column = pointerColumn(
      holder.meta,
      prop,
      names,
      prop.targetMeta as EntityMetadata,
      platform,
    )
    return column && { column, typeColumn: discriminatorColumn(prop), typeValue }
  }
  if (prop.embedded && prop.object && prop.fieldNames.length === 1)
    return {
      column: inJson(describeColumn(holder.meta, prop, platform), jsonPath(holder.meta, prop)),
    }
  const inEmbeddable = prop.embedded && prop.fieldNames.length === 1
  const column = inEmbeddable
    ? describeColumn(holder.meta, prop, platform)
    : holder.columns.get(prop.name)
  return column && { column }
}

/** With a pivot entity, the ORM gives the name of its key's property in place of a column's. */
export function orderColumnOf(pivot: EntityMetadata, owner: EntityProperty): string | undefined {
  const { fixedOrder, fixedOrderColumn = '' } = owner
  if (!fixedOrder) return undefined
  return pivot.properties[fixedOrderColumn]?.fieldNames[0] ?? fixedOrderColumn
}

function pivotLink(
  { em, tableOf }: Mapper,
  source: Table,
  prop: EntityProperty,
  target: Table,
): Link | undefined {
  const owner = prop.owner ? prop : target.meta.properties[prop.mappedBy]
  const pivot = findMetadata(em.getMetadata(), owner?.pivotEntity)
  if (!owner || !pivot) return undefined
  const [owning, inverse] = prop.owner ? [source, target] : [target, source]
  const end = (names: string[], { meta }: Table): Column | undefined =>
    pivotRefersToKey(pivot, names)
      ? pointerColumn(pivot, owner, names, meta, em.getPlatform())
      : undefined
  const ends = [end(owner.joinColumns, owning), end(owner.inverseJoinColumns, inverse)]
  const [sourceColumn, targetColumn] = prop.owner ? ends : ends.reverse()
  const named = discriminatorOf(owner)
  const typeValue = named?.value ?? targetFor(owner, inverse.meta)?.value
  const strategy: string = prop.strategy ?? em.config.get('loadStrategy')
  if (!sourceColumn || !targetColumn || (named && typeValue === undefined)) return undefined
  return {
    kind: 'pivot',
    pivot,
    pivotTable: tableOf(pivot),
    sourceColumn,
    targetColumn,
    ...(named && { typeColumn: discriminatorColumn(owner), typeValue }),
    orderColumn: orderColumnOf(pivot, owner),
    followsOrderBy: prop.orderBy !== undefined && strategy !== 'joined',
    where: prop.where as object | undefined,
  }
}

function linkOf(
  mapper: Mapper,
  source: Table,
  prop: EntityProperty,
  target: Table,
): Link | undefined {
  if (prop.kind === 'm:n') return pivotLink(mapper, source, prop, target)
  if (isOwned(prop)) {
    const held = heldBy(mapper, source, prop, target)
    return held && { kind: 'key', property: prop.name, ...held, references: target }
  }
  const owner = target.meta.properties[prop.mappedBy]
  const held = owner && heldBy(mapper, target, owner, source)
  const where = prop.where as object | undefined
  return held && { kind: 'inverse', property: prop.mappedBy, ...held, references: source, where }
}

/** `targetMeta` is the relation's target, or one of those of a polymorphic relation. */
export function describeRelation(
  mapper: Mapper,
  source: Table,
  prop: EntityProperty,
  targetMeta: EntityMetadata,
): Relation {
  const target = mapper.tableOf(targetMeta)
  const link = linkOf(mapper, source, prop, target)
  if (link) return { target, link, many: prop.kind === '1:m' || prop.kind === 'm:n' }
  throw new DefinitionError(
    `Entity ${source.meta.className}, relation "${prop.name}"`,
    'only a relation that points at a primary key which can be an id is supported, and a polymorphic one only outside an embeddable and without mapToPk. That rules out a targetKey, and referencedColumnNames other than the key. Change the relation, or leave it out of relationships, cascades and conditions.',
  )
}
