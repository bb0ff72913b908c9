// A relationship's own `set` and `save`, which take the place of the plain write.
import type { Call } from '../../access/call.js'
import type { AnyRecord, LoadedResource, Relationship } from '../../model/model.js'
import type { Identifier } from '../../protocol/documents.js'
import { overLimit } from '../../protocol/limits.js'
import { computedMembers, computeMembers } from '../../read/run/related/computed-members.js'
import { takeSnapshots } from '../../log/history/snapshots.js'
import { changesAnything, keyOf, type LinkChange, plain } from './link-changes.js'

export function storesItself({ definition }: Relationship): boolean {
  return (definition.set ?? definition.save) !== undefined
}

/** A to-many's members, whoever may see them. */
async function allMembers(
  call: Call,
  { relationship, pointer }: LinkChange,
  current: LoadedResource,
): Promise<Identifier[]> {
  if (relationship.definition.get) {
    await computeMembers(call, [current], relationship)
    return computedMembers(current, relationship)
  }
  const snapshots = await takeSnapshots(call, current.resource, [current.id], [relationship])
  const stored = snapshots.get(current.id)?.get(relationship)?.stored
  if (stored) return stored as Identifier[]
  throw overLimit(
    'resources',
    call.api.limits.resources,
    `${relationship.name} has too many members to be changed`,
    { pointer },
  )
}

/** The whole list after the change. The members that the caller cannot see keep their places. */
function listAfter(before: readonly Identifier[], change: LinkChange): Identifier[] {
  const { added, removed, members, reordered } = change
  const gone = new Set(removed.map(keyOf))
  const kept = before.filter((member) => !gone.has(keyOf(member)))
  const all = [...new Map([...kept, ...added].map((each) => [keyOf(each), each])).values()]
  if (!reordered || !members) return plain(all)
  const seen = new Set(members.map(keyOf))
  let next = 0
  return plain(all.map((each) => (seen.has(keyOf(each)) ? (members[next++] ?? each) : each)))
}

/** Runs the `set` of each changed relationship. Gives the calls of `save`, for after the flush. */
export async function setLinks(
  call: Call,
  entity: AnyRecord,
  current: LoadedResource | undefined,
  changes: readonly LinkChange[],
): Promise<(() => unknown)[]> {
  const savers: (() => unknown)[] = []
  for (const change of changes) {
    const { relationship, given, added, removed } = change
    if (!storesItself(relationship) || !changesAnything(change)) continue
    const value = relationship.many
      ? listAfter(current ? await allMembers(call, change, current) : [], change)
      : (plain(given)[0] ?? null)
    const context = { ...call.context, added: plain(added), removed: plain(removed) }
    const { definition } = relationship
    await definition.set?.(entity, value, context)
    if (definition.save) savers.push(() => definition.save?.(entity, value, context))
  }
  return savers
}
