// Look-ups: reads that give records and no document, as before a write. They are decided, planned and run like any other.
import { refusal } from '../../access/authorize.js'
import type { Call } from '../../access/call.js'
import { decide, type FirstSource } from '../../access/decide.js'
import { mayRead } from '../../access/visibility.js'
import { refuseLockedOut } from '../../database/row-security.js'
import type { Awaitable } from '../../definition/basic-types.js'
import type { LoadedResource, Resource, TableResource } from '../../model/model.js'
import {
  NO_RELATED,
  type Filter,
  type Lock,
  type Projection,
  type RelatedData,
  type SourceOf,
  type Trashed,
} from '../../model/query.js'
import type { Identifier } from '../../protocol/documents.js'
import { notFound } from '../../protocol/errors.js'
import { planRead } from '../plan/plan.js'
import { byIds, idsByType, wholeList } from '../sources.js'
import { inOrderOf, type Page } from './batch.js'
import { IDS_ONLY, RECORDS_ONLY, runPlan, tooManyToFollow } from './run-plan.js'
import { lockRecords } from './store-records.js'

export interface FindOptions {
  trashed: Trashed
  related: RelatedData
  lock?: Lock
}

async function project(call: Call, source: FirstSource, projection: Projection): Promise<Page> {
  const access = await decide(call, [source], projection)
  return runPlan(call, planRead(call, source, projection, access))
}

export function lookUp(call: Call, source: FirstSource, related = NO_RELATED): Promise<Page> {
  return project(call, source, related === NO_RELATED ? RECORDS_ONLY : { kind: 'lookup', related })
}

/** For linkage, whose cost must not follow the size of the rows. */
export function lookUpIds(call: Call, source: FirstSource): Promise<Page> {
  return project(call, source, IDS_ONLY)
}

async function lockRows(call: Call, source: SourceOf<'ids'>): Promise<LoadedResource[]> {
  const { items } = await lookUp(call, source)
  if (items.length === source.ids.length) return items
  const locked = new Set(items.map(({ id }) => id))
  const missed = { ...source, ids: source.ids.filter((id) => !locked.has(id)), lock: undefined }
  const { meta } = (source.resource as TableResource).table
  await refuseLockedOut(call.db, meta, async () => (await lookUp(call, missed)).items)
  return items
}

/** The visible ones among these ids, in any order. */
export async function findResources(
  call: Call,
  resource: Resource,
  ids: Iterable<string>,
  { trashed, related, lock }: FindOptions,
): Promise<LoadedResource[]> {
  const source = byIds(resource, ids, trashed)
  if (source.ids.length === 0) return []
  if (lock && resource.store) await lockRecords(call, resource, source.ids)
  else if (lock) {
    const locked = await lockRows(call, { ...source, lock })
    // A statement that waited for a lock still runs its subqueries on its old snapshot, so they come afterwards.
    if (related.linkage.length + related.counts.length === 0) return locked
  }
  return (await lookUp(call, source, related)).items
}

/** The visible ones among these identifiers, in their order. */
export async function findIdentified(
  call: Call,
  identifiers: readonly Identifier[],
  optionsFor: (resource: Resource) => Awaitable<FindOptions>,
): Promise<(LoadedResource | undefined)[]> {
  const found: LoadedResource[][] = []
  for (const [resource, ids] of idsByType(call.api.registry, identifiers))
    found.push(await findResources(call, resource, ids, await optionsFor(resource)))
  return inOrderOf(identifiers, found.flat())
}

export async function requireRead(call: Call, resource: Resource): Promise<void> {
  if (!(await mayRead(call, resource))) throw refusal(call, `read ${resource.type}`)
}

/** What is hidden answers exactly as what does not exist. */
export async function requireResource(
  call: Call,
  resource: Resource,
  id: string,
  options: FindOptions,
): Promise<LoadedResource> {
  await requireRead(call, resource)
  const [item] = await findResources(call, resource, [id], options)
  if (!item) throw notFound(resource.type, id)
  return item
}

/** An exposed trash field keeps a trashed resource at its URL, for those who may see it. */
export function trashedAtOwnUrl(resource: Resource): Trashed {
  return resource.softDelete?.field ? 'with' : 'without'
}

/** All that pass the filters, or a refusal. */
export async function listAll(
  call: Call,
  resource: Resource,
  filters: readonly Filter[],
  trashed: Trashed,
): Promise<LoadedResource[]> {
  const limit = call.api.limits.resources
  const { items, hasMore } = await lookUp(call, wholeList(resource, filters, trashed, limit))
  if (hasMore) throw tooManyToFollow(resource, limit)
  return items
}
