// A flush inside a request is no way round the restore policy and the log. It can undo what others did in three ways:
// by moving a hidden row away from what hides it, by clearing a trash column, and by clearing a ban.
import { authorize } from '../access/authorize.js'
import { Call } from '../access/call.js'
import { resourcesOf } from '../access/visibility.js'
import type { LoadedResource, TableResource } from '../model/model.js'
import { NO_RELATED } from '../model/query.js'
import { JsonApiError } from '../protocol/errors.js'
import { findResources } from '../read/run/look-ups.js'
import type { Table } from '../model/table.js'
import { journalled, type Root } from '../log/journal.js'
import {
  actorsBehind,
  authorizeUndoing,
  type Cause,
  causesAbove,
  isSameCause,
} from '../log/hiding-causes.js'
import { lockCascades } from '../cascade/lock.js'
import { reveal } from '../cascade/reveal/reveal.js'
import { storedRecord } from '../cascade/stored-record.js'
import { subjectOf } from './removals/removal.js'
import { lockStates, type StoredState } from '../cascade/stored-states.js'

/** A hidden or banned row, as it was before the flush. */
interface Watched extends Root {
  table: Table
  /** The row under each resource whose policy may allow for it. */
  items: LoadedResource[]
  before: StoredState
  causes: Cause[]
}

export class Returns {
  private readonly watched = new Map<Table, Map<string, Watched>>()

  /** `request` is the call that the flush runs in. */
  constructor(private readonly request: Call) {}

  get tables(): Table[] {
    return [...this.watched.keys()]
  }

  /** Call it before the row is written, once it is locked. */
  async watch({ em }: Call, table: Table, id: string, before: StoredState): Promise<void> {
    const rows = this.watched.get(table) ?? new Map<string, Watched>()
    if (rows.has(id) || (before.state === 'live' && !before.banned)) return
    // The flush's own EntityManager holds the row with its changes.
    const call = this.callOn(
      em.fork({ keepTransactionContext: true, disableContextResolution: true }),
    )
    const items = await itemsOf(call, table, id)
    const causes = before.state === 'live' ? [] : await causesAbove(call, table, id)
    rows.set(id, { id, record: items[0]?.record ?? {}, table, items, before, causes })
    this.watched.set(table, rows)
  }

  /** After the flush's writes: asks the policies, and then brings the rows back as a restore or an unban does. */
  async settle({ em }: Call): Promise<void> {
    const call = this.callOn(em)
    const steps: (() => Promise<unknown>)[] = []
    for (const [table, rows] of this.watched) {
      const states = await lockStates(call, table, [...rows.keys()], 'no key update')
      const [restored, unbanned]: [Watched[], Watched[]] = [[], []]
      for (const row of rows.values()) {
        const now = states.get(row.id)
        if (!now) continue
        if (row.before.banned && !now.banned) unbanned.push(await allowUnban(call, row))
        if (row.before.state !== 'live' && (await allowReturn(call, row, now))) restored.push(row)
      }
      steps.push(() => bringBack(call, 'unban', table, unbanned))
      steps.push(() => bringBack(call, 'restore', table, restored))
    }
    for (const step of steps) await step()
  }

  private callOn(em: Call['em']): Call {
    return new Call(this.request.api, this.request.caller, em)
  }
}

/** The row under each of its types that shows it to the caller; under all of them if none does. */
async function itemsOf(call: Call, table: Table, id: string): Promise<LoadedResource[]> {
  const [seen, stored]: [LoadedResource[], LoadedResource[]] = [[], []]
  for (const resource of resourcesOf(call, table))
    seen.push(
      ...(await findResources(call, resource, [id], { trashed: 'with', related: NO_RELATED })),
    )
  if (seen.length > 0) return seen
  for (const resource of resourcesOf(call, table)) {
    const item = await storedRecord(call, resource, id, 'any')
    if (item) stored.push(item)
  }
  return stored
}

/** One type that allows is enough, since the caller could have gone to its route. */
async function allowAny(
  items: readonly LoadedResource[],
  decide: (item: LoadedResource) => Promise<void>,
): Promise<void> {
  for (const item of items) {
    try {
      return await decide(item)
    } catch (error) {
      if (item === items.at(-1) || !(error instanceof JsonApiError)) throw error
    }
  }
}

const hasRestorePolicy = ({ resource }: LoadedResource): boolean =>
  resource.definition.policy?.restore !== undefined

/** For link rows that an attach is about to take out of the trash, where they are served as a resource too. */
export async function allowRelinking(
  call: Call,
  table: Table,
  ids: readonly string[],
): Promise<void> {
  if (call.trusted || resourcesOf(call, table).length === 0) return
  await lockCascades(call, table)
  for (const [id, { state }] of await lockStates(call, table, ids, 'no key update')) {
    if (state !== 'trashed') continue
    const actors = await actorsBehind(call, [{ table, id, kind: 'trash' }])
    const guarded = (await itemsOf(call, table, id)).filter(hasRestorePolicy)
    await allowAny(guarded, (item) => authorizeUndoing(call, item, actors))
  }
}

async function allowUnban(call: Call, row: Watched): Promise<Watched> {
  const ruleOf = ({ resource: { definition } }: LoadedResource) =>
    definition.policy?.unban ?? definition.policy?.ban
  await allowAny(
    row.items.filter((item) => ruleOf(item) !== undefined),
    (item) =>
      authorize(
        call,
        ruleOf(item),
        { record: item.record },
        `unban ${item.resource.type} ${item.id}`,
      ),
  )
  return row
}

/**
 * Throws unless the caller may undo each cause that the row has lost, also where another still hides it: that one
 * may be the caller's own. Resolves to whether none is left.
 */
async function allowReturn(call: Call, row: Watched, now: StoredState): Promise<boolean> {
  const { table, id, before } = row
  const left = await causesAbove(call, table, id)
  const lost = row.causes.filter((cause) => !left.some((each) => isSameCause(each, cause)))
  const byHand = now.state === 'live'
  if (before.state === 'trashed' && now.state !== 'trashed') lost.push({ table, id, kind: 'trash' })
  const returns = left.length === 0 && now.state !== 'trashed'
  if (lost.length === 0 && !returns) return false

  const actors = await actorsBehind(call, lost)
  // Where no policy is declared, only the host's own code can clear the column, and it has decided.
  await allowAny(byHand ? row.items.filter(hasRestorePolicy) : row.items, (item) =>
    authorizeUndoing(call, item, actors),
  )
  return returns
}

async function bringBack(
  call: Call,
  action: 'restore' | 'unban',
  table: Table,
  rows: readonly Watched[],
): Promise<void> {
  const ids = rows.map(({ id }) => id)
  const [first] = rows
  if (!first) return
  const subject = (first.items[0]?.resource as TableResource | undefined) ?? subjectOf(call, table)
  await journalled(call, action, subject, rows, {}, async (tally) => {
    // The reveal does not count the rows that are live already.
    if (action === 'restore') {
      const states = [...(await lockStates(call, table, ids, 'no key update')).values()]
      tally.add(table, states.filter(({ state }) => state === 'live').length)
    }
    await reveal(call, table, ids, tally, { restoring: new Set(), skipConflicts: undefined })
  })
}
