import { refusal } from '../../access/authorize.js'
import type { FirstSource } from '../../access/decide.js'
import { fieldAccess, shows } from '../../access/visibility.js'
import type { Identifier } from '../../protocol/documents.js'
import { badParameter } from '../../protocol/errors.js'
import { overLimit } from '../../protocol/limits.js'
import { NUMBER_PAGES, OFFSET_PAGES } from '../../protocol/pagination.js'
import { parseFlag } from '../../read/parse/filter-values.js'
import { whereUnderstood } from '../../read/parse/field-filters.js'
import { parseTrashFilters } from '../../read/parse/filters.js'
import { blameParameters, parseListing } from '../../read/parse/listing.js'
import {
  offsetPaging,
  type Paging,
  refuseOtherPageParameters,
  unpaged,
} from '../../read/parse/pages.js'
import { type DocumentQuery, readDocument, type Reading } from '../../read/read.js'
import { onePage, type Page } from '../../read/run/batch.js'
import { lookUpIds, requireResource, trashedAtOwnUrl } from '../../read/run/look-ups.js'
import { byIds, idsByType, membersOf, ownOrder } from '../../read/sources.js'
import type { Branch, LoadedResource, Relationship, Resource } from '../../model/model.js'
import { type ListQuery, type Selection, targetsOf, type Trashed } from '../../model/query.js'
import type { ApiRequest } from '../api-request.js'
import { computeMembers } from '../../read/run/related/computed-members.js'

/** Which members of a relationship a request asks for. */
export interface Members extends Pick<DocumentQuery, 'order' | 'explain'> {
  sources: FirstSource[]
  /** Undefined for a to-one, or under a singular filter. */
  paging?: Paging
  /** What is known of the page before it is read. */
  extent?: Pick<Page, 'total' | 'hasMore'>
}

const isPolymorphic = ({ branches }: Relationship): boolean => branches.length > 1

/** A trash filter overrides what the relationship shows by itself. */
function memberState(relationship: Relationship, { trashed }: ListQuery): Trashed {
  return trashed === 'without' ? targetsOf(relationship) : trashed
}

export function targetsOfRelationship({ branches }: Relationship): Resource[] {
  return branches.map(({ target }) => target)
}

/** The resource that a related or relationship URL starts from, if the caller may see both it and the relationship. */
export async function requireParent(
  { call, id, query }: ApiRequest,
  relationship: Relationship,
): Promise<LoadedResource> {
  const { source } = relationship
  const related = { linkage: isPolymorphic(relationship) ? [relationship] : [], counts: [] }
  // What was hidden with a trashed resource is found through it, with a trash filter.
  const inTrash = [...query.filters.values()].some(
    (given) => Object.values(call.api.trashFilters).includes(given.field) && parseFlag(given),
  )
  const parent = await requireResource(call, source, id, {
    trashed: inTrash ? 'with' : trashedAtOwnUrl(source),
    related,
  })
  if (!shows(await fieldAccess(call, relationship), parent.record))
    throw refusal(call, `see ${relationship.name}`)
  return parent
}

/** The members that pass the filters, type by type; null when there are too many. A type that lacks one of the filters has none that pass. */
async function filteredLinkage(
  { call, query: given }: ApiRequest,
  relationship: Relationship,
  parent: LoadedResource,
): Promise<Identifier[] | null> {
  const limit = call.api.limits.resources
  const anyHasTrash = relationship.branches.some(({ target }) => target.softDelete)
  const narrowing = new Map(
    [...given.filters].filter(([, { field }]) => field !== call.api.trashFilters.with),
  )
  const lists = await whereUnderstood(relationship.branches, async (branch) => {
    // The one filter that widens must not drop the types that have no trash.
    const parameters =
      anyHasTrash && !branch.target.softDelete ? { ...given, filters: narrowing } : given
    const { query } = await parseListing(
      call,
      branch.target,
      parameters,
      unpaged(limit),
      ownOrder(relationship, branch, parent),
    )
    const list = { ...query, limit, trashed: memberState(relationship, query) }
    return lookUpIds(call, membersOf(branch, parent, list)).catch((error: unknown) => {
      throw blameParameters(parameters, error)
    })
  })
  const members = lists.flatMap(({ items }) =>
    items.map(({ resource, id }) => ({ type: resource.type, id })),
  )
  return members.length > limit || lists.some(({ hasMore }) => hasMore) ? null : members
}

/** Members of several types have no common order, so their linkage is paged. */
async function mixedMembers(
  request: ApiRequest,
  relationship: Relationship,
  parent: LoadedResource,
  whole: boolean,
): Promise<Members> {
  const { call, query } = request
  const { limits } = call.api
  const { many } = relationship
  if (query.sort?.length)
    throw badParameter(
      'sort',
      `${relationship.name} holds several types, so it cannot be sorted.`,
      [],
    )
  const sizes = {
    strategies: [NUMBER_PAGES, OFFSET_PAGES],
    cursor: false,
    count: true,
    size: Math.min(20, limits.pageSize),
    maxSize: limits.pageSize,
  }
  const paging = whole || !many ? unpaged(limits.resources) : offsetPaging(sizes, query.page)
  const all =
    query.filters.size > 0
      ? await filteredLinkage(request, relationship, parent)
      : parent.linkage.get(relationship)
  if (!all)
    throw overLimit('resources', limits.resources, `${relationship.name} has too many members`)
  const order = all.slice(paging.offset, paging.offset + paging.limit)
  const sources: FirstSource[] = []
  for (const [target, ids] of idsByType(call.api.registry, order)) {
    const trashed = (await parseTrashFilters(call, target, query)) ?? targetsOf(relationship)
    sources.push(byIds(target, ids, trashed))
  }
  const extent = { total: all.length, hasMore: paging.offset + paging.limit < all.length }
  return { sources, order, extent, paging: many ? paging : undefined }
}

/** `whole` lifts the default page, for linkage: a client may replace the relationship with what it read. */
export async function parseMembers(
  request: ApiRequest,
  relationship: Relationship,
  parent: LoadedResource,
  whole: boolean,
): Promise<Members> {
  const { call, query: parameters } = request
  if (!relationship.many) refuseOtherPageParameters(parameters.page, [])
  await computeMembers(call, [parent], relationship)
  if (isPolymorphic(relationship)) return mixedMembers(request, relationship, parent, whole)
  const branch = relationship.branches[0] as Branch
  const { target } = branch
  const fixed = !relationship.many
    ? unpaged(1)
    : whole
      ? unpaged(call.api.limits.resources)
      : undefined
  const { query, paging, singular } = await parseListing(
    call,
    target,
    parameters,
    fixed,
    ownOrder(relationship, branch, parent),
  )
  const list = { ...query, trashed: memberState(relationship, query) }
  return {
    sources: [membersOf(branch, parent, list)],
    explain: (error) => blameParameters(parameters, error),
    paging: singular || !relationship.many ? undefined : paging,
  }
}

export async function readMembers(
  { call, base }: ApiRequest,
  { sources, order, explain, extent }: Members,
  selection: Selection,
  single: boolean,
): Promise<Reading> {
  const reading = await readDocument(call, base, { sources, order, explain, selection, single })
  return { ...reading, page: { ...reading.page, ...extent } }
}

/** The members' ids alone, for linkage. */
export async function lookUpMembers(
  { call }: ApiRequest,
  { sources, order, explain, extent }: Members,
): Promise<Page> {
  const pages: Page[] = []
  try {
    for (const source of sources) pages.push(await lookUpIds(call, source))
  } catch (error) {
    throw explain ? explain(error) : error
  }
  return { ...onePage(pages, order), ...extent }
}
