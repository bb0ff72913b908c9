// Locks the row that a write changes, and first what a cascade or a move needs locked above it.
import type { Call } from '../../access/call.js'
import { lockCascades } from '../../cascade/lock.js'
import { lockMoves } from '../../cascade/moves.js'
import { isTrashedRecord, type LoadedResource, type Resource } from '../../model/model.js'
import { linkageBehind } from '../../model/projection.js'
import { NO_RELATED, type RelatedData, type Trashed } from '../../model/query.js'
import { requireResource } from '../../read/run/look-ups.js'
import type { Input } from '../changes/input.js'
import { changesAnything, compareLink, namedMembers } from '../changes/link-changes.js'
import { authorizeLinks, findTargets } from '../changes/link-targets.js'
import { lockIfAllowed } from '../locking.js'
import { movesRows, planChange } from './plan.js'

interface RowToChange {
  resource: Resource
  id: string
  input: Input
  trashed: Trashed
  /** Throws if the caller may not change it. */
  decide?(current: LoadedResource): Promise<void>
  /** The policy rules that `decide` asks. */
  rules?: readonly unknown[]
  /** True for a restore. */
  cascades?: boolean
}

/** The linkage that it takes to judge the input. A validator is given all of it. */
function linkageToJudge({ resource, input }: RowToChange): RelatedData {
  const validates =
    resource.definition.validate ??
    [...input.attributes.keys()].some(({ definition }) => definition.validate)
  const forValidators = validates
    ? [...resource.relationships.values()].filter(
        ({ linkage, definition }) => linkage || definition.writable,
      )
    : []
  const linkage = new Set([
    ...input.links.map(({ relationship }) => relationship),
    ...linkageBehind(input.attributes.keys()),
    ...forValidators,
  ])
  return { linkage: [...linkage], counts: [], among: namedMembers(input.links) }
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
async function lockAbove(call: Call, row: RowToChange, related: RelatedData): Promise<void> {
  const { resource, id, input, trashed, cascades } = row
  const { table } = resource
  if (cascades) await lockCascades(call, table)
  const moves = input.links.filter(({ relationship }) => movesRows(call, relationship))
  if (table && moves.length > 0) {
    const seen = await requireResource(call, resource, id, { trashed, related })
    for (const link of moves) {
      if (!changesAnything(await compareLink(call, link, seen))) continue
      if (!call.trusted) await refuseMove(call, seen, input)
      return lockMoves(call, table, [seen.id])
    }
  }
  const field = resource.softDelete?.attribute
  if (field && input.attributes.has(field)) await lockCascades(call, table)
}

export function lockForChange(call: Call, row: RowToChange): Promise<LoadedResource> {
  const { resource, id, trashed, decide = async () => undefined, rules = [] } = row
  const related = linkageToJudge(row)
  return lockIfAllowed(call, {
    lock: 'no key update',
    find: (lock) =>
      requireResource(call, resource, id, { trashed, related: lock ? related : NO_RELATED, lock }),
    decide,
    rules,
    prepare: () => lockAbove(call, row, related),
  })
}
