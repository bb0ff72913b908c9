// Which resources the console's own endpoints may speak of: those that the caller could list through the API.
import type { Call } from '../../access/call.js'
import { decide, decided } from '../../access/decide.js'
import { allows, fieldAccess, mayRead, mayViewTrash } from '../../access/visibility.js'
import { mayUseList } from '../../access/whole-lists.js'
import { offers } from '../../model/operations.js'
import { type Attribute, hasTable, type Resource, type TableResource } from '../../model/model.js'
import { type Filter, NO_RELATED, type Trashed } from '../../model/query.js'
import { JsonApiError } from '../../protocol/errors.js'
import { filterSql } from '../../read/plan/filter-sql.js'
import { wholeList } from '../../read/sources.js'
import { and, type Condition } from '../../sql/sql.js'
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
  return hasTable(resource) && call.once(resource, 'desk', () => mayUseList(call, resource))
}

export async function openResources(call: Call): Promise<TableResource[]> {
  const open: TableResource[] = []
  for (const resource of [...call.api.registry.resources.values()].filter(hasTable))
    if (await isOpenTo(call, resource)) open.push(resource)
  return open
}

export async function seesTrashOf(call: Call, resource: Resource): Promise<boolean> {
  if (!resource.softDelete || !(await isOpenTo(call, resource))) return false
  const ask = async (): Promise<boolean> => mayViewTrash(call, resource)
  return (await ask().catch(unlessRefused)) === true
}

/** The types in the caller's bin. */
export async function trashResources(call: Call): Promise<TableResource[]> {
  const found: TableResource[] = []
  for (const resource of await openResources(call))
    if (await seesTrashOf(call, resource)) found.push(resource)
  return found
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

/** The rows that a list with these filters would have. */
export async function listedRows(
  call: Call,
  resource: TableResource,
  filters: readonly Filter[],
  trashed: Trashed,
): Promise<Condition> {
  const source = wholeList(resource, filters, trashed, 0)
  const access = await decide(call, [source], { kind: 'lookup', related: NO_RELATED })
  return (alias) =>
    and([
      decided(access.rows, resource)(alias),
      ...filters.map((filter) => filterSql(call.db, access, filter, alias)),
    ])
}
