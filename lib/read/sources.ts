// The ways to name the records that a read starts from.
import { joinsInSql } from '../model/compile/compile-relationship.js'
import {
  type Branch,
  type LoadedResource,
  type Relationship,
  type Resource,
  storedAttribute,
} from '../model/model.js'
import type { Filter, ListQuery, SortKey, SourceOf, Trashed } from '../model/query.js'
import type { Registry } from '../model/registry.js'
import { parseKey } from '../model/values/value-type.js'
import type { Identifier } from '../protocol/documents.js'
import { declaredOrder } from './plan/declared-order.js'
import { heldIdsOf, type ReferringLink } from './run/related/referenced-ids.js'
import { computedIds } from './run/related/computed-members.js'

/** An id of the wrong form finds nothing. */
export function byIds(
  resource: Resource,
  given: Iterable<string>,
  trashed: Trashed,
): SourceOf<'ids'> {
  const ids = new Set<string>()
  for (const text of given) {
    const id = resource.parseId(text)
    if (id !== undefined) ids.add(id)
  }
  return { kind: 'ids', resource, ids: [...ids], trashed }
}

export function idsByType(
  registry: Registry,
  identifiers: readonly Identifier[],
): Map<Resource, string[]> {
  const types = new Set(identifiers.map(({ type }) => type))
  const idsOf = (type: string): string[] =>
    identifiers.filter((each) => each.type === type).map(({ id }) => id)
  return new Map([...types].map((type) => [registry.get(type), idsOf(type)]))
}

export function pageOf(resource: Resource, list: ListQuery): SourceOf<'page'> {
  return { kind: 'page', resource, list }
}

/** All that pass the filters, up to a limit, in the order of their ids. */
export function wholeList(
  resource: Resource,
  filters: readonly Filter[],
  trashed: Trashed,
  limit: number,
): SourceOf<'page'> {
  const { property, column } = resource.id
  const expression = { kind: 'property', property: property as string, column } as const
  const sort = [{ name: 'id', descending: false, expression }]
  return pageOf(resource, { trashed, filters, sort, offset: 0, limit, count: false })
}

/** Those among the ids that pass the filters. */
export function narrowed(
  { resource, ids, trashed }: SourceOf<'ids'>,
  filters: readonly Filter[],
): SourceOf<'page'> {
  return { ...wholeList(resource, filters, trashed, ids.length), among: ids }
}

/** Picks the targets that hold one of these source ids. */
export function holding({ source, target, link }: Branch, ids: readonly string[]): Filter[] {
  const {
    property,
    column,
    typeProperty,
    typeColumn,
    typeValue = source.type,
  } = link as ReferringLink
  const attribute = storedAttribute(target, property, column)
  const filters: Filter[] = [
    {
      kind: 'value',
      attribute,
      operator: 'eq',
      values: ids.flatMap((id) => parseKey(attribute.value, id) ?? []),
    },
  ]
  if (typeProperty)
    filters.push({
      kind: 'value',
      attribute: storedAttribute(target, typeProperty, typeColumn),
      operator: 'eq',
      values: [typeValue],
    })
  return filters
}

/** The ids of the parent's members, where it holds them or a `get` has given them. */
function listedIds(branch: Branch, parent: LoadedResource | undefined): string[] | undefined {
  const { target, link } = branch
  if (link.kind === 'computed') return parent ? computedIds(parent, link, target) : []
  if (link.kind !== 'key' || joinsInSql(branch)) return undefined
  return heldIdsOf(link, parent?.record ?? {}, target)
}

/** The order that the relationship itself keeps: that of an ordered many-to-many, of a list of ids, or of the relation's `orderBy`. */
export function ownOrder(
  relationship: Relationship,
  branch: Branch,
  parent?: LoadedResource,
): SortKey[] {
  const { target, link } = branch
  const key = (expression: SortKey['expression']): SortKey[] => [
    { name: '(own order)', descending: false, expression },
  ]
  if (link.kind === 'pivot' && link.orderColumn !== undefined && !link.followsOrderBy)
    return key({ kind: 'place', branch, sourceId: parent?.id })
  const ids = listedIds(branch, parent)
  return ids
    ? key({ kind: 'among', ids, key: target.table?.key })
    : declaredOrder(relationship, branch)
}

/** A page of the members of one record's relationship along one branch. */
export function membersOf(
  branch: Branch,
  parent: LoadedResource,
  list: ListQuery,
): SourceOf<'page'> {
  const { target } = branch
  const among = listedIds(branch, parent)
  if (among) return { ...pageOf(target, list), among }
  const membership: Filter[] = joinsInSql(branch)
    ? [{ kind: 'member', branch, sourceId: parent.id }]
    : holding(branch, [parent.id])
  return pageOf(target, { ...list, filters: [...list.filters, ...membership] })
}
