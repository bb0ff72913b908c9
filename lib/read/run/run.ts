// The run stage: all that a document needs from the database and from custom stores.
import type { Call } from '../../access/call.js'
import type { Access } from '../../access/decide.js'
import { mayViewTrash } from '../../access/visibility.js'
import { Answer } from '../../definition/answer.js'
import { isTrashedRecord, type LoadedResource, type TableResource } from '../../model/model.js'
import type { DocumentProjection } from '../../model/query.js'
import type { Identifier, Meta } from '../../protocol/documents.js'
import type { BoundPlan } from '../plan/plan.js'
import { type TargetCache, valueReader, type ValueReader } from '../render/attribute-values.js'
import { versionOf } from '../render/version.js'
import { type Batch, onePage, type Page } from './batch.js'
import { CompoundDocument, type Group } from './compound-document.js'
import { followIncludes, refuseHiddenIncludes } from './related/includes.js'
import { fitLinkage, type LinkageBudget } from './related/linkage.js'
import { runPlan } from './run-plan.js'

export interface RunOptions {
  projection: DocumentProjection
  /** The order of primary data that comes from several sources, or by id. */
  order?: readonly Identifier[]
  /** Sees the primary data before anything else is done with it. It may throw, or give an `Answer` that ends the read. */
  inspect?: (page: Page) => unknown
  /** Turns a failure to read the primary data into the error to report. */
  explain?: (error: unknown) => unknown
  /** For a read that is one part of a larger document. */
  budget?: LinkageBudget
}

/** What a group's resources show that is not in their records. */
export interface GroupValues {
  /** One for each attribute of the view. */
  readers: ValueReader[]
  /** Present when some are trashed: why, by id, and whether the caller can find them in the trash. */
  trash?: { reasons: Map<string, Meta>; inSight: boolean }
  /** Present when asked for: what the caller may do to each primary resource, by id. */
  actions?: Map<string, Meta>
}

export interface Result {
  page: Page
  document: CompoundDocument
  values: Map<Group, GroupValues>
  /** Of the one primary resource, for its ETag. */
  version: string | undefined
}

const isTrashed = ({ resource, record }: LoadedResource): boolean =>
  isTrashedRecord(resource.table, record)

/** Attributes that are loaded, or come from a related resource, take one call for the whole group. */
async function valuesOf(call: Call, { view, items }: Group): Promise<GroupValues> {
  const targets: TargetCache = new Map()
  const readers: ValueReader[] = []
  for (const { attribute } of view.attributes) {
    const reader = valueReader(call, attribute, items, targets)
    readers.push(reader instanceof Promise ? await reader : reader)
  }
  if (!items.some(isTrashed)) return { readers }
  const reasons = await call.api.trashMeta(call, view.resource as TableResource, items)
  return { readers, trash: { reasons, inSight: await mayViewTrash(call, view.resource) } }
}

async function addActions(
  call: Call,
  document: CompoundDocument,
  values: ReadonlyMap<Group, GroupValues>,
): Promise<void> {
  for (const [group, own] of values) {
    const primary = document.primary.filter((item) => document.groupOf(item, true) === group)
    const ids = primary.map(({ id }) => id)
    if (ids.length > 0) own.actions = await call.api.actionsMeta(call, group.view.resource, ids)
  }
}

export async function run(
  call: Call,
  plans: readonly BoundPlan[],
  access: Access,
  { projection, order, inspect, explain, budget }: RunOptions,
): Promise<Result | Answer> {
  const batches: Batch[] = []
  try {
    for (const plan of plans) batches.push(await runPlan(call, plan))
  } catch (error) {
    throw explain ? explain(error) : error
  }
  const page = onePage(batches, order)
  const inspected = inspect?.(page)
  const early = inspected === undefined ? undefined : await Promise.resolve(inspected)
  if (early instanceof Answer) return early

  const { single, selection, include } = projection
  const [first, second] = page.items
  // Before the budget, so that a version covers all the linkage.
  const version = single && first && !second ? await versionOf(call, first) : undefined
  const document = new CompoundDocument(page.items, batches, single)
  if (include.size > 0) {
    const walk = { call, access, document }
    if (single && selection.requested) refuseHiddenIncludes(walk, projection)
    for (const batch of batches) await followIncludes(walk, batch.items, batch, projection)
  }
  await fitLinkage(call, access, document, budget)

  const values = new Map<Group, GroupValues>()
  for (const group of document.groups())
    if (group.items.length > 0) values.set(group, await valuesOf(call, group))
  if (selection.actions) await addActions(call, document, values)
  return { page, document, values, version }
}
