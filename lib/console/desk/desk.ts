// Which resources the console's own endpoints may speak of: those that the caller could list through the API.
import type { Call } from '../../access/call.js'
import { allows, fieldAccess, mayRead } from '../../access/visibility.js'
import { mayUseList } from '../../access/whole-lists.js'
import { offers } from '../../model/operations.js'
import { type Attribute, hasTable, type Resource, type TableResource } from '../../model/model.js'
import { JsonApiError } from '../../protocol/errors.js'
import type { ConsoleOptions } from '../options.js'

/** One request to the console. */
export interface Desk {
  call: Call
  options: ConsoleOptions
}

/** A rule may refuse by throwing. */
export function unlessRefused(error: unknown): undefined {
  if (error instanceof JsonApiError && error.statusCode < 500) return undefined
  throw error
}

export function attributeOf(resource: Resource, property?: string): Attribute | undefined {
  return [...resource.attributes.values()].find(
    (attribute) => property !== undefined && attribute.property === property,
  )
}

export async function mayList(call: Call, resource: Resource): Promise<boolean> {
  return (
    offers(resource, 'list') &&
    (await mayRead(call, resource)) &&
    allows(call, resource.definition.policy?.list ?? true, {})
  )
}

export async function isOpenTo(call: Call, resource: Resource): Promise<boolean> {
  return hasTable(resource) && mayUseList(call, resource)
}

export async function openResources(call: Call): Promise<TableResource[]> {
  const open: TableResource[] = []
  for (const resource of [...call.api.registry.resources.values()].filter(hasTable))
    if (await isOpenTo(call, resource)) open.push(resource)
  return open
}

/** Whether the caller sees the property's stored value on every row, so that it may be searched, ordered and counted. */
export async function seesStored(
  call: Call,
  resource: Resource,
  property: string,
): Promise<boolean> {
  const attribute = attributeOf(resource, property)
  if (!attribute || (attribute.serialized ?? attribute.definition.get ?? attribute.definition.load))
    return false
  return (await fieldAccess(call, attribute)) === true
}
