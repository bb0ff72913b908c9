// Walks the include paths. Most of what they reach came with the first statement; the rest is read here.
import { refusal } from '../../../access/authorize.js'
import type { Call } from '../../../access/call.js'
import { type Access, accessTo } from '../../../access/decide.js'
import { shows } from '../../../access/visibility.js'
import type { Branch, LoadedResource, Relationship } from '../../../model/model.js'
import { type IncludeStep, includeSteps } from '../../../model/projection.js'
import type { DocumentProjection, Part, Source } from '../../../model/query.js'
import type { JsonApiError } from '../../../protocol/errors.js'
import { overLimit } from '../../../protocol/limits.js'
import type { View } from '../../plan/view.js'
import type { Batch } from '../batch.js'
import type { CompoundDocument } from '../compound-document.js'
import { lacksLinkage, readLinkage } from './linkage.js'
import { readMore } from '../run-plan.js'
import { readParts } from './parts.js'

export interface Walk {
  call: Call
  access: Access
  document: CompoundDocument
}

function tooLarge({ call }: Walk): JsonApiError {
  return overLimit(
    'resources',
    call.api.limits.resources,
    'The document would hold too many resources; include less, or page the related URL',
    { parameter: 'include' },
  )
}

/** For one resource. In a list, a relationship that is refused on some records is left out of those. */
export function refuseHiddenIncludes(
  { call, access, document }: Walk,
  projection: DocumentProjection,
): void {
  for (const { resource, record } of document.primary)
    for (const { relationship } of includeSteps(resource, projection))
      if (!shows(accessTo(access, relationship), record))
        throw refusal(call, `see ${relationship.name}`, { parameter: 'include' })
}

/** Adds the ids of the parents' members of the branch's type. */
function addMemberIds(
  walk: Walk,
  ids: Set<string>,
  parents: readonly LoadedResource[],
  relationship: Relationship,
  { target }: Branch,
): Set<string> {
  for (const { linkage } of parents) {
    const members = linkage.get(relationship)
    if (members === null) throw tooLarge(walk)
    for (const { type, id } of members ?? []) if (type === target.type) ids.add(id)
  }
  if (ids.size > walk.call.api.limits.resources) throw tooLarge(walk)
  return ids
}

/** In rounds, so that an include which is too large is refused before all its ids are read. */
async function completeLinkage(
  walk: Walk,
  parents: readonly LoadedResource[],
  relationship: Relationship,
): Promise<void> {
  const { call, access } = walk
  const room = call.api.limits.resources + 1
  const seen = relationship.branches.map((branch) => ({ branch, ids: new Set<string>() }))
  let unread = parents
  while (unread.length > 0) {
    const read = await readLinkage(call, access, unread, relationship, room)
    if (read.length === 0) break
    for (const { branch, ids } of seen) addMemberIds(walk, ids, read, relationship, branch)
    unread = unread.filter((item) => lacksLinkage(item, relationship))
  }
  // These have left the database since they were read.
  for (const item of unread) item.linkage.delete(relationship)
}

/** A resource that two paths reach has the linkage of both. */
function mergeLinkage(known: LoadedResource, again: LoadedResource): void {
  for (const [relationship, members] of again.linkage)
    if (members && !known.linkage.has(relationship)) known.linkage.set(relationship, members)
}

/** For members that were hidden between two statements. */
function dropMissing(
  parents: readonly LoadedResource[],
  relationship: Relationship,
  { target }: Branch,
  known: ReadonlyMap<string, LoadedResource>,
): void {
  for (const { linkage } of parents) {
    const kept = linkage
      .get(relationship)
      ?.filter(({ type, id }) => type !== target.type || known.has(id))
    if (kept) linkage.set(relationship, kept)
  }
}

/** Puts the members with these ids in the document, and gives them with what was joined to them. */
async function includeMembers(
  walk: Walk,
  ids: ReadonlySet<string>,
  branch: Branch,
  joined: Batch | undefined,
  projection: DocumentProjection,
): Promise<Batch | undefined> {
  const { call, access, document } = walk
  const known = document.itemsOf(branch.target)
  const fresh = [...ids].filter((id) => !known.has(id))
  if (document.size + fresh.length > call.api.limits.resources) throw tooLarge(walk)

  const found = new Map<string, LoadedResource>()
  for (const item of joined?.items ?? []) found.set(item.id, item)
  let batch = joined
  if (fresh.some((id) => !found.has(id))) {
    const source: Source = { kind: 'members', resource: branch.target, ids: fresh, branch }
    batch = await readMore(call, access, source, projection)
    for (const item of batch.items) found.set(item.id, item)
  }
  for (const id of ids) {
    const item = found.get(id)
    if (!item) continue
    const earlier = known.get(id)
    if (earlier) mergeLinkage(earlier, item)
    else document.include(item, batch?.node.view as View)
  }
  return batch
}

/** A resource that two paths reach keeps the part that the first one gave it. */
async function followPart(
  walk: Walk,
  parents: readonly LoadedResource[],
  step: IncludeStep & { part: Part },
): Promise<void> {
  const { call, access, document } = walk
  const { relationship, children, onward } = step
  const branch = relationship.branches[0] as Branch
  const unread = parents.filter(({ parts }) => !parts?.has(relationship))
  let batch: Batch | undefined
  if (unread.length > 0) {
    batch = await readParts(call, access, unread, step, onward)
    if (!batch) throw tooLarge(walk)
  }
  const ids = new Set<string>()
  for (const { parts } of parents)
    for (const { id } of parts?.get(relationship)?.members ?? []) ids.add(id)
  const next = await includeMembers(walk, ids, branch, batch, onward)
  if (children.size === 0) return
  const known = document.itemsOf(branch.target)
  await followIncludes(
    walk,
    [...ids].flatMap((id) => known.get(id) ?? []),
    next,
    onward,
  )
}

/** `items` are of one type, and `batch` holds what was read along with them. */
export async function followIncludes(
  walk: Walk,
  items: readonly LoadedResource[],
  batch: Batch | undefined,
  projection: DocumentProjection,
): Promise<void> {
  const { access, document } = walk
  if (!items[0]) return
  const steps = includeSteps(items[0].resource, projection)
  // Parts go first, before a longer path can come back to these resources with another part.
  if (projection.selection.hasParts)
    steps.sort((left, right) => Number(!left.part) - Number(!right.part))
  for (const step of steps) {
    const { relationship, children, part, onward } = step
    const seen = accessTo(access, relationship)
    const parents = items.filter(({ record }) => shows(seen, record))
    if (part) {
      await followPart(walk, parents, { ...step, part })
      continue
    }
    const unread = parents.filter((item) => lacksLinkage(item, relationship))
    if (unread.length > 0) await completeLinkage(walk, unread, relationship)
    if (relationship.many) {
      const earlier = document.followed.get(relationship) ?? []
      document.followed.set(relationship, new Set([...earlier, ...parents]))
    }

    for (const branch of relationship.branches) {
      const ids = addMemberIds(walk, new Set(), parents, relationship, branch)
      const next = await includeMembers(walk, ids, branch, batch?.joined.get(branch), onward)
      const known = document.itemsOf(branch.target)
      const members = [...ids].map((id) => known.get(id)).filter((item) => item !== undefined)
      if (members.length < ids.size) dropMissing(parents, relationship, branch, known)
      if (children.size > 0) await followIncludes(walk, members, next, onward)
    }
  }
}
