// Logs a trash or ban that an action or hook makes by setting the property, so that the caller is on record for it.
import { Call } from '../access/call.js'
import type { Table } from '../model/table.js'
import { journalled } from '../log/journal.js'
import { Closure } from '../cascade/closure.js'
import { hideDescendants } from '../cascade/hide.js'
import { trashAgain } from '../trash/lifecycle.js'
import { subjectOf } from './removals/removal.js'
import { lockStates, type StoredState } from '../cascade/stored-states.js'

/** Setting the property runs no hook, in a request or outside. */
const QUIET = { quiet: true }

interface Written {
  before: StoredState
  /** Whether the trash column was set, if only to another time. */
  trashed: boolean
}

export class AssignedStates {
  private readonly rows = new Map<Table, Map<string, Written>>()

  /** `request` is the call that the flush runs in. */
  constructor(private readonly request: Call) {}

  note(table: Table, id: string, written: Written): void {
    const rows = this.rows.get(table) ?? new Map<string, Written>()
    if (!rows.has(id)) this.rows.set(table, rows.set(id, written))
  }

  /** After the flush's writes. It hides the cascades too, which the entries count. */
  async log({ em }: Call): Promise<void> {
    const call = new Call(this.request.api, this.request.caller, em)
    for (const [table, rows] of this.rows) {
      const [trashed, again, banned]: [string[], string[], string[]] = [[], [], []]
      // By the stored rows, since a hook may have taken the change back.
      for (const [id, now] of await lockStates(call, table, [...rows.keys()], 'no key update')) {
        const row = rows.get(id) as Written
        if (now.banned && !row.before.banned) banned.push(id)
        if (!row.trashed || now.state !== 'trashed') continue
        if (row.before.state === 'trashed') again.push(id)
        else trashed.push(id)
      }
      await trashAgain(call, subjectOf(call, table), again, QUIET)
      await hide(call, 'trash', table, trashed)
      await hide(call, 'ban', table, banned)
    }
  }
}

async function hide(
  call: Call,
  action: 'trash' | 'ban',
  table: Table,
  ids: string[],
): Promise<void> {
  const roots = ids.map((id) => ({ id, record: {} }))
  await journalled(call, action, subjectOf(call, table), roots, QUIET, async (tally) => {
    if (action === 'trash') tally.add(table, ids.length)
    await hideDescendants(Closure.of(call.db, table, ids), tally, new Date())
  })
}
