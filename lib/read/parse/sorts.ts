import type { Call } from '../../access/call.js'
import { badParameter, type JsonApiError, quoted } from '../../protocol/errors.js'
import type { Attribute, Branch, Field, Resource, SortExpression } from '../../model/model.js'
import type { SortKey } from '../../model/query.js'
import { requireFullAccess } from './field-access.js'

interface Sortable {
  expression: SortExpression
  /** What the caller must be able to see. */
  reveals: Field[]
  nulls?: SortKey['nulls']
}

const sortables = new WeakMap<Resource, Map<string, Sortable>>()

function sortableAttributes(resource: Resource): Attribute[] {
  return [resource.id, ...resource.attributes.values()].filter(
    (attribute) => attribute.definition.sortable,
  )
}

function nullsOf({ definition: { sortable } }: Attribute): SortKey['nulls'] {
  return typeof sortable === 'object' ? sortable?.nulls : undefined
}

function byAttribute(attribute: Attribute): Sortable {
  const { property, column } = attribute
  return {
    expression: { kind: 'property', property: property as string, column },
    reveals: [attribute],
    nulls: nullsOf(attribute),
  }
}

function collectSorts(resource: Resource): Map<string, Sortable> {
  const sorts = new Map<string, Sortable>()
  for (const attribute of sortableAttributes(resource))
    sorts.set(attribute.name, byAttribute(attribute))
  for (const relationship of [...resource.relationships.values()].filter(
    (each) => each.definition.sortable,
  )) {
    const branch = relationship.branches[0] as Branch
    if (relationship.many)
      sorts.set(relationship.name, {
        expression: { kind: 'count', relationship },
        reveals: [relationship],
      })
    for (const attribute of relationship.many ? [] : sortableAttributes(branch.target)) {
      const expression: SortExpression = {
        kind: 'related',
        relationship,
        branch,
        column: attribute.column as NonNullable<Attribute['column']>,
      }
      sorts.set(`${relationship.name}.${attribute.name}`, {
        expression,
        reveals: [relationship, attribute],
        nulls: nullsOf(attribute),
      })
    }
  }
  for (const [name, expression] of resource.sorts)
    sorts.set(name, {
      expression,
      reveals: expression.kind === 'count' ? [expression.relationship] : [],
    })
  return sorts
}

/** Every name that the `sort` parameter takes for the resource. */
export function sortsOf(resource: Resource): Map<string, Sortable> {
  let sorts = sortables.get(resource)
  if (!sorts) sortables.set(resource, (sorts = collectSorts(resource)))
  return sorts
}

function unknownSort(resource: Resource, name: string): JsonApiError {
  return badParameter(
    'sort',
    `${resource.type} cannot be sorted by ${quoted(name)}.`,
    sortsOf(resource).keys(),
  )
}

/** An id of several values is ordered by those, as its index is. The id itself stays last, where a cursor has it. */
function byParts(key: SortKey): SortKey[] {
  const { expression } = key
  if (expression.kind !== 'property') return [key]
  const parts = expression.column?.parts ?? []
  return [...parts.map((column) => ({ ...key, expression: { ...expression, column } })), key]
}

/** The order that these terms name, made total by the id. */
export function sortKeys(resource: Resource, terms: readonly string[]): SortKey[] {
  const sorts = sortsOf(resource)
  const keys = new Map<string, SortKey>()
  for (const term of [...terms, 'id']) {
    const name = term.replace(/^-/, '')
    const sortable = sorts.get(name) ?? (name === 'id' ? byAttribute(resource.id) : undefined)
    if (!sortable) throw unknownSort(resource, name)
    const { expression, nulls } = sortable
    if (!keys.has(name) && !keys.has('id'))
      keys.set(name, { name, expression, descending: term !== name, nulls })
  }
  return [...keys.values()].flatMap(byParts)
}

export async function parseSort(
  call: Call,
  resource: Resource,
  terms: readonly string[] | undefined,
): Promise<readonly SortKey[]> {
  if (!terms?.length) return sortKeys(resource, resource.defaultSort)
  if (!sortsOf(resource).has('id') && (terms.includes('id') || terms.includes('-id')))
    throw unknownSort(resource, 'id')
  const keys = sortKeys(resource, terms)
  for (const { name } of keys)
    for (const field of sortsOf(resource).get(name)?.reveals ?? [])
      await requireFullAccess(call, field, 'sort', 'sort')
  return keys
}
