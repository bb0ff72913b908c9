// Linkage that a document's first statement left unread, and the budget for what no include asks for.
import type { Call } from '../../../access/call.js'
import { type Access, accessTo } from '../../../access/decide.js'
import { shows } from '../../../access/visibility.js'
import { joinsInSql } from '../../../model/compile/compile-relationship.js'
import type { LoadedResource, Relationship } from '../../../model/model.js'
import { type Limits, overLimit, shortLinkage } from '../../../protocol/limits.js'
import type { CompoundDocument } from '../compound-document.js'
import { followAcross, readMore } from '../run-plan.js'

export function lacksLinkage(item: LoadedResource, relationship: Relationship): boolean {
  return item.deferred?.has(relationship) === true || !item.linkage.has(relationship)
}

/**
 * Reads the relationship's linkage for the items, until their members fill the room.
 * Gives the items that it reached, which are none only if all have left the database.
 */
export async function readLinkage(
  call: Call,
  access: Access,
  items: readonly LoadedResource[],
  relationship: Relationship,
  room: number,
): Promise<readonly LoadedResource[]> {
  const related = { linkage: [relationship], counts: [] }
  if (!relationship.branches.some(joinsInSql)) {
    await followAcross(call, access, items, related)
    return items
  }
  const byId = new Map(items.map((item) => [item.id, item]))
  const found = await readMore(
    call,
    access,
    { kind: 'parents', resource: relationship.source, ids: [...byId.keys()], room },
    { kind: 'lookup', related, idsOnly: relationship.branches.every(joinsInSql) || undefined },
  )
  return found.items.map(({ id, linkage }) => {
    const item = byId.get(id) as LoadedResource
    item.linkage.set(relationship, linkage.get(relationship) ?? null)
    item.deferred?.delete(relationship)
    return item
  })
}

/** One relationship of one resource. */
interface MemberList {
  item: LoadedResource
  relationship: Relationship
}

/** The to-many linkage that the document would show by default, in the document's order. */
function unaskedLists(document: CompoundDocument, access: Access): MemberList[] {
  const lists: MemberList[] = []
  for (const { view, items } of document.groups()) {
    for (const { relationship } of view.relationships) {
      if (!relationship.many || !relationship.linkage) continue
      const seen = accessTo(access, relationship)
      const asked = document.followed.get(relationship)
      for (const item of items)
        if (!asked?.has(item) && !item.parts?.has(relationship) && shows(seen, item.record))
          lists.push({ item, relationship })
    }
  }
  return lists
}

const sizeOf = ({ item, relationship }: MemberList): number =>
  item.linkage.get(relationship)?.length ?? Infinity

/** Short lists may pass the budget by this factor, before the document is refused. */
const OVERDRAFT = 10

/**
 * Some clients save a relationship that came without linkage as empty. So a short list that they could
 * write is never withheld, and a write refuses to take such a save for the wish to empty a long one.
 */
function keepShortLists(lists: readonly MemberList[], limits: Limits): [MemberList[], number] {
  const others: MemberList[] = []
  let spent = 0
  for (const list of lists) {
    const size = sizeOf(list)
    if (list.relationship.definition.writable && size <= shortLinkage(limits)) spent += size
    else others.push(list)
  }
  if (spent > limits.linkage * OVERDRAFT)
    throw overLimit(
      'linkage',
      limits.linkage,
      'The document would hold too much linkage; include less, or leave relationships out with fields',
    )
  return [others, spent]
}

/** How many identifiers a document holds so far. The results of a batch share one. */
export interface LinkageBudget {
  spent: number
}

/** Leaves each list that does not fit the document's budget with its links only. */
export async function fitLinkage(
  call: Call,
  access: Access,
  document: CompoundDocument,
  budget: LinkageBudget = { spent: 0 },
): Promise<void> {
  const { limits } = call.api
  const [lists, spent] = keepShortLists(unaskedLists(document, access), limits)
  budget.spent += spent
  const room = (): number => limits.linkage - budget.spent
  const spend = (list: MemberList): void => {
    const size = sizeOf(list)
    if (size === 0) return
    if (size <= room()) budget.spent += size
    else list.item.linkage.set(list.relationship, null)
  }

  const unread = new Map<Relationship, LoadedResource[]>()
  for (const list of lists) {
    const { item, relationship } = list
    if (!lacksLinkage(item, relationship)) spend(list)
    else if (unread.has(relationship)) unread.get(relationship)?.push(item)
    else unread.set(relationship, [item])
  }
  for (const [relationship, items] of unread) {
    if (room() <= 0) return
    for (const item of await readLinkage(call, access, items, relationship, room()))
      spend({ item, relationship })
  }
}
