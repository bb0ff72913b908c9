import type { Call } from '../../access/call.js'
import { cascadeGraph } from '../../model/cascade-graph.js'
import type { ErrorObject } from '../../protocol/documents.js'
import { throwAny } from '../../protocol/errors.js'
import { linkageBehind } from '../../model/projection.js'
import { requireResource } from '../../read/run/look-ups.js'
import {
  type Attribute,
  isTrashedRecord,
  type LoadedResource,
  type Relationship,
  type Resource,
} from '../../model/model.js'
import { NO_RELATED, type Trashed } from '../../model/query.js'
import { lockCascades } from '../../cascade/lock.js'
import { lockMoves } from '../../cascade/moves.js'
import { stateOf } from '../../cascade/state.js'
import { changedAttributes } from './attribute-changes.js'
import type { Input } from './input.js'
import { changedLinks, changesAnything, compareLink, namedMembers } from './link-changes.js'
import { authorizeLinks, findTargets } from './link-targets.js'
import { lockIfAllowed } from '../locking.js'
import type { Change } from '../save.js'
import { meantInput } from './saved-back.js'
import { decodeAttributes } from './validate.js'
import { mayWrite } from './writable.js'

export interface Plan extends Change {
  /** True when the exposed trash field asks for the trash. */
  trashes?: boolean
}

/** A hidden row shows as trashed already. Sent alone, that same value is a request, and no echo of a fetched resource. */
function asksToTrashHidden(
  field: Attribute,
  { resource: { table }, record }: LoadedResource,
  { attributes, links }: Input,
): boolean {
  return (
    Boolean(attributes.get(field)) &&
    attributes.size + links.length === 1 &&
    table !== undefined &&
    stateOf(table, record) !== 'live'
  )
}

/** What the input changes. Unchanged values drop out, and a change that the caller may not make is a 403. */
export async function planChange(
  call: Call,
  resource: Resource,
  current: LoadedResource | undefined,
  sent: Input,
): Promise<Plan> {
  const input = await meantInput(call, current, sent)
  const errors: ErrorObject[] = []
  const plan: Plan = {
    current,
    attributes: await changedAttributes(call, resource, current, input, errors),
    sent: input.attributes,
    links: await changedLinks(call, resource, current, input, errors),
  }
  throwAny(errors)
  const field = resource.softDelete?.attribute
  if (
    field &&
    current &&
    asksToTrashHidden(field, current, sent) &&
    (await mayWrite(call, field, current))
  )
    plan.attributes.set(field, input.attributes.get(field))
  if (field && plan.attributes.has(field)) {
    const value = plan.attributes.get(field)
    decodeAttributes(new Map([[field, value]]), errors)
    // A malformed value stays among the attributes, to be reported with their faults.
    if (errors.length > 0) return plan
    plan.attributes.delete(field)
    plan.trashes = Boolean(value)
  }
  return plan
}

/** Whether a change to the relationship gives some row another cascade parent. */
export function movesRows(call: Call, { branches }: Relationship): boolean {
  const { edges } = cascadeGraph(call.em)
  return branches.some(({ source, target, link }) => {
    const holder = (link.kind === 'key' ? source : target).table?.base
    return (
      link.kind !== 'pivot' &&
      edges.some((edge) => edge.child === holder && edge.column.property === link.property)
    )
  })
}

/** A move locks rows that may be anyone's, so what refuses it is asked on the unlocked look too. */
async function refuseMove(call: Call, seen: LoadedResource, input: Input): Promise<void> {
  const { resource, record } = seen
  // A hidden row's children can be judged only once it is back with them.
  const judged = isTrashedRecord(resource.table, record)
    ? input.links.filter(({ relationship }) => relationship.branches[0]?.link.kind !== 'inverse')
    : input.links
  const { links } = await planChange(call, resource, seen, { ...input, links: judged })
  await findTargets(call, links)
  await authorizeLinks(call, links, seen, 'unlocked')
}

/** The locks of a cascade and of a move must come before the row's, so an unlocked look says whether the input needs them. */
async function lockAbove(
  call: Call,
  resource: Resource,
  input: Input,
  look: () => Promise<LoadedResource>,
): Promise<void> {
  const { table } = resource
  const field = resource.softDelete?.attribute
  const moves = input.links.filter(({ relationship }) => movesRows(call, relationship))
  if (table && moves.length > 0) {
    const seen = await look()
    for (const link of moves) {
      if (!changesAnything(await compareLink(call, link, seen))) continue
      if (!call.trusted) await refuseMove(call, seen, input)
      return lockMoves(call, table, [seen.id])
    }
  }
  if (field && input.attributes.has(field)) await lockCascades(call, table)
}

/** Who may make a change. */
export interface Gate {
  /** Throws if the caller may not. */
  decide(current: LoadedResource): Promise<void>
  /** The policy rules that `decide` asks. */
  rules: readonly unknown[]
  /** True for a restore. */
  cascades?: boolean
}

/** Finds and locks the resource, with the linkage that it takes to judge the input. */
export function lockForChange(
  call: Call,
  resource: Resource,
  id: string,
  trashed: Trashed,
  input: Input,
  { decide, rules, cascades }: Gate = { decide: async () => undefined, rules: [] },
): Promise<LoadedResource> {
  const validates =
    resource.definition.validate ??
    [...input.attributes.keys()].some(({ definition }) => definition.validate)
  const judged = validates
    ? [...resource.relationships.values()].filter(
        ({ linkage, definition }) => linkage || definition.writable,
      )
    : []
  const linkage = new Set([
    ...input.links.map(({ relationship }) => relationship),
    ...linkageBehind(input.attributes.keys()),
    ...judged,
  ])
  const related = { linkage: [...linkage], counts: [], among: namedMembers(input.links) }
  return lockIfAllowed(call, {
    lock: 'no key update',
    find: (lock) =>
      requireResource(call, resource, id, { trashed, related: lock ? related : NO_RELATED, lock }),
    decide,
    rules,
    async prepare() {
      if (cascades) await lockCascades(call, resource.table)
      await lockAbove(call, resource, input, () =>
        requireResource(call, resource, id, { trashed, related }),
      )
    },
  })
}
