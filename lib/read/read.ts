import type { Call } from '../access/call.js'
import { decide, type FirstSource, type KnownFollowers } from '../access/decide.js'
import { Answer } from '../definition/answer.js'
import { documentProjection } from '../model/projection.js'
import type { Selection } from '../model/query.js'
import { type BoundPlan, planRead } from './plan/plan.js'
import type { Json } from './render/json.js'
import { render } from './render/resource-objects.js'
import type { Page } from './run/batch.js'
import { run, type RunOptions } from './run/run.js'
import type { Resource } from '../model/model.js'
import { anyOf, type Condition, NEVER } from '../sql/sql.js'

/** What an endpoint asks for. */
export interface DocumentQuery extends Omit<RunOptions, 'projection'> {
  /** One for each type of primary data. */
  sources: readonly FirstSource[]
  selection: Selection
  /** True to show the primary resources as at their own URLs. */
  single: boolean
  /** True when `inspect` calls a hook of the host's, which comes before the includes are read. */
  hooked?: boolean
  /** Rows that may be primary data beyond those that the caller sees, for a complete export. */
  granted?: ReadonlyMap<Resource, Condition>
  /** The primary resource, if the write that stored it has returned it. It is decided and planned already. */
  returned?: BoundPlan
  followers?: KnownFollowers
  /** Further members for a trashed resource's `meta.trash`. */
  moreTrashMeta?(resource: Resource, id: string): object | undefined
}

/** A document's resources, written as JSON. */
export interface Reading {
  page: Page
  data: Json[]
  /** Undefined when the document has no such member. */
  included: Json[] | undefined
  version: string | undefined
}

/** The way of every document: decide, plan, run, render. `base` is the API's URL. */
export function readDocument(
  call: Call,
  base: string,
  query: DocumentQuery & { inspect?: undefined },
): Promise<Reading>
export function readDocument(
  call: Call,
  base: string,
  query: DocumentQuery,
): Promise<Reading | Answer>
export async function readDocument(
  call: Call,
  base: string,
  {
    sources,
    selection,
    single,
    hooked = false,
    order,
    inspect,
    explain,
    granted,
    followers,
    budget,
    returned,
    moreTrashMeta,
  }: DocumentQuery,
): Promise<Reading | Answer> {
  const projection = documentProjection(selection, single, hooked)
  const access = returned?.access ?? (await decide(call, sources, projection, followers))
  granted?.forEach((rows, resource) =>
    access.rows.set(resource, anyOf([access.rows.get(resource) ?? NEVER, rows])),
  )
  const plans = returned
    ? [returned]
    : sources.map((source) => planRead(call, source, projection, access))
  const result = await run(call, plans, access, { projection, order, inspect, explain, budget })
  if (result instanceof Answer) return result
  if (moreTrashMeta)
    for (const [{ view }, { trash }] of result.values)
      trash?.reasons.forEach((meta, id) => Object.assign(meta, moreTrashMeta(view.resource, id)))
  const { data, included } = render(call, result, access, base)

  const showsIncluded = selection.requested || included.length > 0
  const { page, version } = result
  return { page, data, included: showsIncluded ? included : undefined, version }
}
