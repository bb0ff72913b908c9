// The records of custom stores that belong to rows, by a store resource's `owner`.
import type { Api, Call } from '../../access/call.js'
import { type Branch, hasTable, type LoadedResource, type Resource } from '../../model/model.js'
import { declared } from '../../model/registry.js'
import type { Table } from '../../model/table.js'
import { holding, wholeList } from '../sources.js'
import { heldIdsOf, type ReferringLink } from './related/referenced-ids.js'
import { listRecords } from './store-records.js'

/** How many owners a store is asked about at a time. */
const OWNERS_AT_A_TIME = 1000

export interface Ownership {
  /** The resource that has the store. */
  resource: Resource
  /** The owners' base table. */
  table: Table
  /** From the store's records to their owners. */
  branch: Branch
}

export function ownerships({ registry }: Api): Ownership[] {
  return [...registry.resources.values()].flatMap((resource) => {
    const { owner } = resource.definition
    const branches = owner ? declared(resource.relationships, owner.relationship)?.branches : []
    return (branches ?? []).flatMap((branch) =>
      hasTable(branch.target) ? { resource, table: branch.target.table.base, branch } : [],
    )
  })
}

export function inGroups(ownerIds: readonly string[]): string[][] {
  return Array.from({ length: Math.ceil(ownerIds.length / OWNERS_AT_A_TIME) }, (_, index) =>
    ownerIds.slice(index * OWNERS_AT_A_TIME, (index + 1) * OWNERS_AT_A_TIME),
  )
}

/** Some of these owners' records, past every scope. */
export async function ownedPage(
  call: Call,
  { resource, branch }: Ownership,
  ownerIds: readonly string[],
  { offset, limit }: { offset: number; limit: number },
): Promise<{ items: LoadedResource[]; hasMore: boolean }> {
  const { target: owner, link } = branch
  const filters = holding({ source: owner, target: resource, link }, ownerIds)
  const source = wholeList(resource, filters, 'without', limit)
  const page = await listRecords(call, { ...source, list: { ...source.list, offset } }, () => true)
  // A store that overlooks the filter must not lose other people's records for it.
  const owners = new Set(ownerIds)
  const items = page.items.filter(({ record }) =>
    heldIdsOf(link as ReferringLink, record, owner).some((id) => owners.has(id)),
  )
  return { items, hasMore: page.hasMore }
}

/** All of these owners' records, past every scope. */
export async function ownedRecords(
  call: Call,
  ownership: Ownership,
  ownerIds: readonly string[],
): Promise<LoadedResource[]> {
  const limit = call.api.limits.resources
  const found: LoadedResource[][] = []
  for (const group of inGroups(ownerIds))
    for (let offset = 0, hasMore = true; hasMore; offset += limit) {
      const page = await ownedPage(call, ownership, group, { offset, limit })
      found.push(page.items)
      hasMore = page.hasMore
    }
  return found.flat()
}
