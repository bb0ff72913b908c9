// Keeps a write from putting a live row under a hidden parent.
import type { Call } from '../access/call.js'
import { callOwning } from '../transactions/transaction.js'
import { cascadeGraph, type Edge } from '../model/cascade-graph.js'
import type { AnyRecord } from '../model/model.js'
import type { Table } from '../model/table.js'
import { JsonApiError, problem } from '../protocol/errors.js'
import { isLive } from '../sql/joins.js'
import { hasIds } from '../sql/keys.js'
import { ROW } from '../sql/row-alias.js'
import { and, join, raw, sql } from '../sql/sql.js'
import { typeOf } from '../cascade/tally.js'
import { parentKey } from '../sql/walk/edges.js'
import { holdWithAncestors } from '../cascade/moves.js'
import { type Change, nameOf, parentOf, type RowName, writtenState } from './flush-changes.js'
import { lockStates, spellingOf, type StoredState } from '../cascade/stored-states.js'

/** A write would have put a live row under a trashed parent or a banned user. */
export class ParentHidden extends JsonApiError {
  readonly banned: boolean

  constructor(
    type: string,
    readonly parent: Table,
    readonly parentId: string,
    cause: 'trashed' | 'banned' | 'gone',
  ) {
    super(
      problem(
        'parent-hidden',
        `A live row cannot be put under ${parentId ? `${type} ${parentId}` : `a new row of ${type}`}, which is ${cause}.`,
      ),
    )
    this.banned = cause === 'banned'
  }
}

export function refuseParent(
  call: Call,
  table: Table,
  name: RowName,
  cause: 'trashed' | 'banned' | 'gone',
): never {
  throw new ParentHidden(typeOf(call, table), table, typeof name === 'string' ? name : '', cause)
}

/** A row of the flush will point at this parent. */
export interface NewParent {
  name: RowName
  /** Whether that row is meant to be live. */
  ofLiveRow: boolean
  polymorphic: boolean
  /** Whether the row goes with it. One that only restricts it may refer to a banned user. */
  cascades: boolean
}

function newParent(edge: Edge, name: RowName, ofLiveRow: boolean): NewParent {
  return { name, ofLiveRow, polymorphic: Boolean(edge.type), cascades: !edge.restricts }
}

/** Adds the rows that the entity points at along the edges, by table. */
export function addParents(
  parentsOf: Map<Table, NewParent[]>,
  entity: AnyRecord,
  edges: readonly Edge[],
  ofLiveRow: boolean,
): void {
  for (const edge of edges) {
    const name = parentOf(edge, entity)
    if (name === undefined) continue
    const parents = parentsOf.get(edge.parent) ?? []
    parents.push(newParent(edge, name, ofLiveRow))
    parentsOf.set(edge.parent, parents)
  }
}

/** In the order in which a cascade locks them. */
export function parentsFirst(call: Call, tables: Iterable<Table>): Table[] {
  const wanted = [...tables]
  if (wanted.length < 2) return wanted
  return cascadeGraph(call.em)
    .components(wanted)
    .flatMap((component) => component.tables)
    .filter((table) => wanted.includes(table))
}

function storedIds(parents: readonly NewParent[]): string[] {
  return [...new Set(parents.map(({ name }) => name).filter((name) => typeof name === 'string'))]
}

/**
 * Refuses a live row's parent that is trashed or banned once `changes` are written. Gives the ids of those
 * that are hidden by inheritance, since the same flush may bring them back.
 */
function judgeParents(
  call: Call,
  table: Table,
  parents: readonly NewParent[],
  stored: ReadonlyMap<string, StoredState>,
  changes: readonly Change[],
): string[] {
  const spelt = (name: RowName): RowName =>
    typeof name === 'string' ? spellingOf(table, name) : name
  const written = new Map(
    changes
      .filter(({ meta }) => meta.root === table.meta.root)
      .map((change) => [spelt(nameOf(change.entity)), writtenState(table, change)]),
  )
  const inherited = new Set<string>()
  for (const parent of parents) {
    const name = spelt(parent.name)
    const before = typeof name === 'string' ? stored.get(name) : undefined
    // No foreign key says that a polymorphic parent was removed after the request had found it.
    if (parent.polymorphic && !before && !written.has(name) && callOwning(call.em))
      refuseParent(call, table, name, 'gone')
    if (!parent.ofLiveRow) continue
    const { trashed, banned } = written.get(name) ?? {}
    if (parent.cascades && (banned ?? before?.banned)) refuseParent(call, table, name, 'banned')
    if (trashed ?? before?.state === 'trashed') refuseParent(call, table, name, 'trashed')
    if (trashed === undefined && before?.state === 'inherited') inherited.add(name as string)
  }
  return [...inherited]
}

/** Holds the parents in their state until the commit, which a foreign key alone would not do, and judges them. */
export async function holdParents(
  call: Call,
  table: Table,
  parents: readonly NewParent[],
  changes: readonly Change[],
): Promise<string[]> {
  const stored = await lockStates(call, table, storedIds(parents), 'share')
  return judgeParents(call, table, parents, stored, changes)
}

/** The same for a live row that is inserted without a flush. */
export async function holdParentsOfNew(call: Call, child: Table, entity: AnyRecord): Promise<void> {
  const parentsOf = new Map<Table, NewParent[]>()
  addParents(parentsOf, entity, cascadeGraph(call.em).needs(child.base), true)
  for (const table of parentsFirst(call, parentsOf.keys())) {
    const parents = parentsOf.get(table) ?? []
    await holdWithAncestors(call, table, storedIds(parents))
    const [inherited] = await holdParents(call, table, parents, [])
    if (inherited !== undefined) refuseParent(call, table, inherited, 'trashed')
  }
}

/** The same for a new row whose parents along these edges the database may have chosen. */
export async function holdStoredParents(
  call: Call,
  child: Table,
  id: string,
  edges: readonly Edge[],
): Promise<void> {
  const keys = edges.map((edge) => sql`${parentKey(edge, ROW)}::text`)
  const isNewAndLive = and([hasIds(child.key, ROW, [id]), isLive(child, ROW)])
  const [row = []] = await call.db.rows(
    sql`select ${join(keys, ', ')} from ${call.db.table(child.meta)} ${raw(ROW)} where ${isNewAndLive}`,
  )
  for (const [index, edge] of edges.entries()) {
    const name = row[index]
    if (typeof name !== 'string') continue
    const [inherited] = await holdParents(call, edge.parent, [newParent(edge, name, true)], [])
    if (inherited !== undefined) refuseParent(call, edge.parent, inherited, 'trashed')
  }
}
