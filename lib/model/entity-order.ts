// The `orderBy` of an entity, which MikroORM 7 has, as the order of a resource without a `defaultSort`.
import type { Resource } from './model.js'
import { isOpen } from './projection.js'

type Order = Record<string, unknown>

function orderOfEntity({ table, defaultSort }: Resource): Order[] {
  const { orderBy = [] } = (table?.meta ?? {}) as { orderBy?: Order | Order[] }
  return defaultSort.length > 0 ? [] : [orderBy].flat()
}

function canFollow({ table, page, attributes }: Resource, order: Order): boolean {
  const isShownToAll = (property: string): boolean =>
    property === table?.key.property ||
    [...attributes.values()].some(
      (each) =>
        each.property === property && isOpen(each) && !each.definition.get && !each.serialized,
    )
  return Reflect.ownKeys(order).every((property) => {
    if (typeof property !== 'string' || typeof order[property] === 'object') return false
    // A cursor holds the values that the rows are ordered by.
    return table?.columns.has(property) && (!page.cursor || isShownToAll(property))
  })
}

export function ignoresEntityOrder(resource: Resource): boolean {
  return !orderOfEntity(resource).every((order) => canFollow(resource, order))
}

/** Empty where the entity has no order, or the resource does not follow it. */
export function entityOrder(resource: Resource): Order[] {
  return ignoresEntityOrder(resource) ? [] : orderOfEntity(resource)
}
