// What one flush owes the cascade in one schema: noted before the ORM writes, and settled once after it has.
import { type Api, Call } from '../access/call.js'
import { cascadeGraph, type Edge } from '../model/cascade-graph.js'
import { tableOf } from '../model/compile/compile-table.js'
import type { Table } from '../model/table.js'
import { and, type Condition } from '../sql/sql.js'
import { Closure } from '../cascade/closure.js'
import { hideDescendants } from '../cascade/hide.js'
import { lockCascades } from '../cascade/lock.js'
import { lockMoves } from '../cascade/moves.js'
import {
  type Naming,
  refuseRestrictedReturn,
  refuseRestrictedTrash,
} from '../cascade/restrictions.js'
import { reveal } from '../cascade/reveal/reveal.js'
import { isTrashedItself, setInherited } from '../cascade/state.js'
import { announceFollowers, announceRows, isHeard, newTally } from '../log/changes/changed-hook.js'
import { refuseProtectedAccounts } from '../moderation/protected-accounts.js'
import { hasIds } from '../sql/keys.js'
import {
  type Change,
  ChangeReader,
  isCreate,
  parentOf,
  type RowChange,
  writtenState,
} from './flush-changes.js'
import type { AssignedStates } from './assigned-states.js'
import { closeBans } from './lifted-bans.js'
import {
  addParents,
  holdParents,
  type NewParent,
  parentsFirst,
  refuseParent,
} from './parent-guard.js'
import { RowsByTable } from './rows-by-table.js'
import { childrenOf, lockStates, spellingOf, type StoredState } from '../cascade/stored-states.js'
import type { Returns } from './returns.js'

function append<Key, Value>(lists: Map<Key, Value[]>, key: Key, value: Value): void {
  const list = lists.get(key)
  if (list) list.push(value)
  else lists.set(key, [value])
}

export class Settlement {
  /** Rows that were trashed or banned. */
  readonly hiding = new RowsByTable()
  /** Rows that were trashed. Their restrictions are judged last, since the flush may also clear what refers to them. */
  readonly trashed = new RowsByTable()
  /** Rows at or below which something may have lost its last cause. */
  readonly mayReturn = new RowsByTable()
  /** Live rows that get another parent. */
  readonly moved = new RowsByTable()
  /** Rows whose trash column was written by hand, so that their state is their own. */
  private readonly unmarked = new RowsByTable()
  /** Hidden parents of live rows. The flush is refused unless it brings them back. */
  private readonly awaited = new RowsByTable()
  /** Banned users whose ban the flush lifts, until their tokens are revoked. */
  private readonly unbanned = new RowsByTable()
  private readonly reader = new ChangeReader()

  constructor(
    /** Every registration on the ORM, since each may protect accounts. */
    private readonly apis: readonly Api[],
    /** The entities that the flush trashes for `em.remove()`. */
    private readonly removed: ReadonlySet<object>,
    /** Present for a flush inside a request. */
    private readonly returns: Returns | undefined,
    /** Present for a flush inside a request, where there is a log. */
    private readonly assignedStates: AssignedStates | undefined,
  ) {}

  /** The tables from which settling may change rows; none when there is nothing to settle. */
  get tables(): Table[] {
    const noted = [this.hiding, this.mayReturn, this.unmarked, this.returns]
    return noted.flatMap((rows) => rows?.tables ?? [])
  }

  /**
   * Locks the rows that the changes concern, refuses what cannot end well, and notes what is left to do.
   * `beside` are the flush's changes that may write to the rows' parents.
   */
  async note(
    call: Call,
    changes: readonly Change[],
    beside: readonly Change[],
    when: 'before writing' | 'after writing',
  ): Promise<void> {
    const graph = cascadeGraph(call.em)
    const rowsOf = new Map<Table, RowChange[]>()
    for (const change of changes) {
      const table = tableOf(call.em, change.meta).base
      const row = this.reader.read(change, table, graph.needs(table))
      if (row) append(rowsOf, table, row)
    }
    if (rowsOf.size === 0) return
    await lockFor(call, rowsOf)

    const parentsOf = new Map<Table, NewParent[]>()
    for (const table of parentsFirst(call, rowsOf.keys())) {
      const rows = rowsOf.get(table) ?? []
      const idOf = ({ change }: RowChange): string => RowsByTable.idOf(change.entity)
      const updated = rows.filter(({ change }) => !isCreate(change)).map(idOf)
      const stored = await lockStates(call, table, updated, 'no key update')
      for (const row of rows) {
        const id = isCreate(row.change) ? undefined : spellingOf(table, idOf(row))
        const before = id === undefined ? undefined : stored.get(id)
        if (id !== undefined && before) {
          await this.returns?.watch(call, table, id, before)
          const { trashed = false, banned } = row
          if (trashed || banned) this.assignedStates?.note(table, id, { before, trashed })
        }
        if (before && row.banned === false && (before.banned || when === 'after writing'))
          this.unbanned.add(table, [row.change.entity])
        const ofLiveRow = this.noteRow(table, row, before)
        addParents(parentsOf, row.change.entity, row.edges, ofLiveRow)
      }
    }
    for (const table of parentsFirst(call, parentsOf.keys()))
      this.awaited.add(table, await holdParents(call, table, parentsOf.get(table) ?? [], beside))

    // Without a transaction a later refusal could undo nothing.
    const canUndo = call.em.isInTransaction()
    if (!canUndo || this.mayReturn.tables.length === 0) await this.refuseHiddenParents(call)
    if (canUndo) return
    for (const [table, ids] of this.hiding) await this.protect(call, table, ids)
    for (const [table, ids] of this.trashed)
      await refuseRestrictedTrash(call, Closure.of(call.db, table, ids), this.naming)
  }

  /** For the rows that may lose their key to this parent without a change of their own, which is a move. */
  async noteOrphans(call: Call, edge: Edge, parentId: string): Promise<void> {
    const table = edge.child
    const ids = await childrenOf(call, edge, parentId)
    // The parent is named, since a child may join it before the keys are taken.
    if (call.em.isInTransaction())
      await lockMoves(call, table, ids, new Map([[edge.parent, [parentId]]]))
    this.mayReturn.add(table, ids)
    if (!this.returns) return
    for (const [id, before] of await lockStates(call, table, ids, 'no key update'))
      await this.returns.watch(call, table, id, before)
  }

  /** Returns whether the row is meant to be live. */
  private noteRow(table: Table, row: RowChange, before: StoredState | undefined): boolean {
    const { change, trashed, banned, marked } = row
    const entities = [change.entity]
    const staysLive = isCreate(change) || before?.state === 'live'
    const isLive = !(writtenState(table, change).trashed ?? !staysLive)
    if (marked) this.mayReturn.add(table, entities)
    if (before) {
      if (trashed !== undefined) this.unmarked.add(table, entities)
      if (trashed) this.trashed.add(table, entities)
      if (trashed || banned) this.hiding.add(table, entities)
      if (trashed === false || banned === false) this.mayReturn.add(table, entities)
      if (row.edges.length > 0)
        (before.state === 'inherited' ? this.mayReturn : this.moved).add(table, entities)
    }
    return isLive && !this.removed.has(change.entity)
  }

  /** Best before the ORM writes, while the rows still say when their bans began. */
  async revokeTokens(call: Call): Promise<void> {
    for (const [table, ids] of this.unbanned) await closeBans(call, table, ids)
    this.unbanned.clear()
  }

  /** Comes before `bringBack`, so that the rows which return can take the unique values of those which go. */
  async hide(call: Call): Promise<void> {
    for (const [table, ids] of this.unmarked) await setInherited(call.db, table, ids, false)
    await this.assignedStates?.log(call)
    for (const [table, ids] of this.hiding) {
      // By the stored rows, since a hook may have taken the change back.
      const states = [...(await lockStates(call, table, ids, 'no key update'))]
      const roots = states
        .filter(([, { state, banned }]) => state !== 'live' || banned)
        .map(([id]) => id)
      if (roots.length === 0) continue
      await this.protect(call, table, roots)
      const tally = newTally(call, true)
      await hideDescendants(Closure.of(call.db, table, roots), tally, new Date())
      await tally.announce('trash', table, [])
      // What is logged has been announced with its entry.
      if (this.assignedStates) continue
      const hidden = states.filter(([, { state }]) => state !== 'live').map(([id]) => id)
      await announceRows(call, 'hidden', table, hidden)
      await announceFollowers(call, 'hidden', table, roots)
    }
  }

  async bringBack(call: Call): Promise<void> {
    await this.returns?.settle(call)
    for (const [table, ids] of this.mayReturn) {
      await lockCascades(call, table)
      await lockStates(call, table, ids, 'no key update')
      const tally = newTally(call, true)
      await reveal(call, table, ids, tally, { restoring: new Set(), skipConflicts: undefined })
      await tally.announce('restore', table, [])
      await announceFollowers(call, 'restored', table, ids)
    }
    if (!this.returns && isHeard(call.em)) await this.announceCleared(call)
    await this.refuseHiddenParents(call)
    await this.refuseRestricted(call)
  }

  /** The rows whose trash column the host has cleared by hand were live before any cascade looked at them. */
  private async announceCleared(call: Call): Promise<void> {
    for (const [table, ids] of this.unmarked) {
      const states = [...(await lockStates(call, table, ids, 'no key update'))]
      const live = states.filter(([, { state }]) => state === 'live').map(([id]) => id)
      await announceRows(call, 'restored', table, live)
    }
  }

  private get naming(): Naming {
    return this.returns ? 'no rows' : 'visible rows'
  }

  private async refuseRestricted(call: Call): Promise<void> {
    for (const [table, ids] of this.trashed) {
      // By the stored rows, since a hook may have taken the change back.
      const roots: Condition = (alias) =>
        and([hasIds(table.key, alias, ids), isTrashedItself(table, alias)])
      await refuseRestrictedTrash(
        call,
        new Closure(call.db, new Map([[table, roots]])),
        this.naming,
      )
    }
    for (const [table, ids] of this.mayReturn)
      await refuseRestrictedReturn(call, Closure.of(call.db, table, ids), this.naming)
  }

  private async refuseHiddenParents(call: Call): Promise<void> {
    for (const [table, ids] of this.awaited)
      for (const [id, { state }] of await lockStates(call, table, ids, 'share'))
        if (state !== 'live') refuseParent(call, table, id, 'trashed')
  }

  private async protect({ caller, em }: Call, table: Table, ids: string[]): Promise<void> {
    for (const api of this.apis) {
      const call = new Call(api, caller, em)
      await refuseProtectedAccounts(call, Closure.of(call.db, table, ids))
    }
  }
}

async function lockFor(call: Call, rowsOf: ReadonlyMap<Table, RowChange[]>): Promise<void> {
  for (const table of parentsFirst(call, rowsOf.keys())) {
    const rows = rowsOf.get(table) ?? []
    if (rows.some(({ change }) => !isCreate(change))) await lockCascades(call, table)
    const moved: string[] = []
    const newParents = new Map<Table, string[]>()
    for (const { change, edges: needed, marked } of rows) {
      const edges = needed.filter(({ restricts }) => !restricts)
      // A new row that is hidden by inheritance joins a hidden cascade, as only a move does otherwise.
      if (edges.length === 0 || (isCreate(change) && !marked)) continue
      if (!isCreate(change)) moved.push(RowsByTable.idOf(change.entity))
      for (const edge of edges) {
        const name = parentOf(edge, change.entity)
        if (typeof name === 'string') append(newParents, edge.parent, name)
      }
    }
    await lockMoves(call, table, moved, newParents)
  }
}
