import { DefinitionError } from '../../definition/definition-error.js'
import type { RelationshipDefinition } from '../../definition/resource/relationships.js'
import type { AnyRecord, Branch, Relationship, Resource } from '../model.js'
import type { Column, Relation, Table } from '../table.js'
import { targetFor } from '../../orm/polymorphic.js'
import { createOnly } from '../keys/key-fields.js'
import { checkTypeValues } from './check-type-values.js'
import { checkAccessors, computedLink } from './computed-relationship.js'

type Definition = RelationshipDefinition<AnyRecord>
interface Joined {
  link: Branch['link']
  many: boolean
}

function inverseLink(place: string, source: Resource, target: Resource, inverse: string): Joined {
  const back = [...target.relationships.values()].find(
    (relationship) => relationship.key === inverse,
  )
  const link = back?.branches.find((branch) => branch.target === source)?.link
  if (link?.kind !== 'key' || (back?.many && target.table)) {
    throw new DefinitionError(
      place,
      `inverse must name a to-one relationship of "${target.type}" that points at "${source.type}".`,
    )
  }
  if (target.store && !target.store.list)
    throw new DefinitionError(
      place,
      `the store of "${target.type}" needs a list method to be searched by "${inverse}".`,
    )
  return { link: { ...link, kind: 'inverse' }, many: true }
}

/** Text and lists hold any id; other columns only ids of their own kind. */
function canHold({ value: { kind } }: Column, { table, id }: Resource): boolean {
  const isWhole = (each: string): boolean => each === 'integer' || each === 'bigint'
  return (
    kind === 'text' ||
    kind === 'json' ||
    (isWhole(kind)
      ? !table || isWhole(id.value.kind)
      : kind === 'uuid' && (!table || id.value.kind === 'uuid'))
  )
}

/** The part of one of the ORM's polymorphic relations that leads to the target. */
function polymorphicRelation(
  place: string,
  table: Table,
  property: string,
  target: Resource,
): Relation | undefined {
  const relations = table.polymorphic(property)
  if (relations.length === 0) return undefined
  const chosen = target.table && targetFor(table.meta.properties[property], target.table.meta)
  const relation = relations.find((each) => each.target.meta === chosen?.meta)
  if (relation) return relation
  const entities = relations.map((each) => each.target.meta.className).join(', ')
  throw new DefinitionError(
    place,
    `"${property}" points at ${entities}, none of which "${target.type}" serves. Name their resources in type.`,
  )
}

/** Whether the link is a part of the key of the table that holds it. */
function isInKey({ source, target, link }: Branch): boolean {
  if (link.kind === 'pivot' || link.kind === 'computed') return false
  const { table } = link.kind === 'key' ? source : target
  return table?.meta.properties[link.property]?.primary === true
}

function propertyLink(
  place: string,
  source: Resource,
  target: Resource,
  property: string,
  { typeProperty, typeValues = {}, many = false }: Definition,
): Joined {
  const { table } = source
  const typeValue = Object.hasOwn(typeValues, target.type) ? typeValues[target.type] : undefined
  if (!table) return { link: { kind: 'key', property, typeProperty, typeValue }, many }
  const relation = table.relation(property) ?? polymorphicRelation(place, table, property, target)
  if (relation) {
    if (relation.target.meta.root !== target.table?.meta.root) {
      throw new DefinitionError(
        place,
        `"${property}" points at ${relation.target.meta.className}, which "${target.type}" does not serve. Name that entity's resource in type.`,
      )
    }
    return { link: relation.link, many: relation.many }
  }
  const column = table.columns.get(property)
  const typeColumn = typeProperty === undefined ? undefined : table.columns.get(typeProperty)
  if (!column || (typeProperty !== undefined && !typeColumn)) {
    const known = Object.keys(table.meta.properties).join(', ')
    throw new DefinitionError(
      place,
      `${table.meta.className} has no property "${column ? typeProperty : property}". Use one of ${known}${column ? '' : ', or set inverse to the relationship that points back'}.`,
    )
  }
  if (!canHold(column, target)) {
    throw new DefinitionError(
      place,
      `"${property}" is a ${column.sqlType} column, which cannot hold the ids of "${target.type}". Change the column's type.`,
    )
  }
  if (typeColumn && column.value.kind === 'json')
    throw new DefinitionError(
      place,
      'typeProperty is for a to-one. Give a to-many one property for each type.',
    )
  return {
    link: { kind: 'key', property, column, typeColumn, typeProperty, typeValue },
    many: column.value.kind === 'json',
  }
}

export function compileRelationship(
  source: Resource,
  key: string,
  name: string,
  definition: Definition,
  resources: ReadonlyMap<string, Resource>,
): Relationship {
  const place = `Resource "${source.type}", relationship "${key}"`
  const types = [definition.type].flat()
  const { property = key, inverse } = definition
  checkAccessors(place, definition)
  checkTypeValues(place, source, definition)
  const computed = computedLink(source, key, definition)
  if (
    !computed &&
    types.length > 1 &&
    typeof property === 'string' &&
    !definition.typeProperty &&
    !inverse &&
    !source.table?.relation(property) &&
    !source.table?.polymorphic(property).length
  ) {
    throw new DefinitionError(
      place,
      'a polymorphic relationship needs a typeProperty, or one property for each type.',
    )
  }
  const joined = types.map((type): Branch & Joined => {
    const target = resources.get(type)
    if (!target)
      throw new DefinitionError(
        place,
        `there is no resource "${type}". Add it to resources, or use one of: ${[...resources.keys()].join(', ')}.`,
      )
    if (computed) return { source, target, ...computed }
    const own = typeof property === 'string' ? property : property[type]
    if (own === undefined)
      throw new DefinitionError(place, `property names nothing for the type "${type}". Add it.`)
    return {
      source,
      target,
      ...(inverse
        ? inverseLink(place, source, target, inverse)
        : propertyLink(place, source, target, own, definition)),
    }
  })
  const many = joined[0]?.many
  if (many === undefined || joined.some((branch) => branch.many !== many)) {
    throw new DefinitionError(
      place,
      'it needs at least one type, and its properties must be all to-one or all to-many.',
    )
  }
  const inSql = joined.every(joinsInSql)
  if (definition.sortable && (!inSql || (!many && joined.length > 1))) {
    throw new DefinitionError(
      place,
      'only a relationship between tables, and no polymorphic to-one, can be sortable. Remove sortable.',
    )
  }
  if (
    definition.filterable &&
    !inSql &&
    (joined.length > 1 ||
      joined.some(({ link }) => link.kind !== 'key' || link.typeProperty || (many && source.table)))
  ) {
    throw new DefinitionError(
      place,
      'this relationship cannot be searched in one store. Remove filterable and declare a custom filter.',
    )
  }
  if (
    definition.writable &&
    joined.some(({ link, target }) => link.kind === 'inverse' && !(source.table && target.table))
  ) {
    throw new DefinitionError(
      place,
      'an inverse that crosses stores is read-only. Write it from the other side, and remove writable.',
    )
  }
  const inKey = joined.find(isInKey)
  if (definition.writable && inKey?.link.kind === 'inverse')
    throw new DefinitionError(
      place,
      `"${inKey.link.property}" is a part of the key of ${inKey.target.type}, so they cannot be moved. Create and delete them instead, and remove writable.`,
    )
  const branches = joined.map(({ target, link }) => ({ source, target, link }))
  const linkage = definition.linkage ?? (!many || Boolean(definition.writable))
  return {
    kind: 'relationship',
    key,
    name,
    path: definition.path ?? name,
    definition: inKey ? createOnly(definition) : definition,
    source,
    many,
    branches,
    linkage,
  }
}

/** Whether one statement can follow the branch. A list of ids in a column is followed in the process. */
export function joinsInSql({ source, target, link }: Branch): boolean {
  return (
    Boolean(source.table && target.table) &&
    link.kind !== 'computed' &&
    !(link.kind === 'key' && link.column?.value.kind === 'json')
  )
}
