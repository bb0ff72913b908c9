// Undoes a trash by withdrawing the change's own trashing, and a restore by putting the earlier trashings back.
import type { Call } from '../../access/call.js'
import { lockCascadeRoots } from '../../cascade/lock.js'
import { lockMoves } from '../../cascade/moves.js'
import { assignState, setInherited, stateOf } from '../../cascade/state.js'
import { lockStates } from '../../cascade/stored-states.js'
import { prepareEntries, writeAudit } from '../../log/audit.js'
import { changeOf } from '../../log/changes/change.js'
import { isReplaced, type LoggedStep, type Run } from '../../log/changes/entries.js'
import { hiddenAt, type NotedTrashing, type UndoNotes } from '../../log/changes/undo-notes.js'
import { authorizeUndoing, hiddenFromAbove } from '../../log/hiding-causes.js'
import { noted, type Trashing, trashingsOf } from '../../log/trashings.js'
import type { TableResource } from '../../model/model.js'
import type { Table } from '../../model/table.js'
import { hasIds } from '../../sql/keys.js'
import { ROW } from '../../sql/row-alias.js'
import { restore, trash } from '../../trash/lifecycle.js'
import { authorizeTrash, requireTrashView } from '../actions/trashing.js'
import { isUndoneByMembers } from './edit-steps.js'
import { lockRun, type Undoable, type Undoing } from './subjects.js'

const TRASH_ACTIONS = ['trash', 'withdraw', 'restore']

const idsOf = (rows: readonly Undoable[]): string[] => rows.map(({ item }) => item.id)

function isAmong(trashings: readonly NotedTrashing[], { entry }: NotedTrashing): boolean {
  return trashings.some((each) => each.entry === entry)
}

/** Whether this is a trashing that the step put in force: its own, or one that it put back. */
function isWorkOf({ id, notes }: LoggedStep, trashing: NotedTrashing): boolean {
  const { trashingsBefore = [], trashingsAfter } = notes ?? {}
  if (!trashingsAfter) return trashing.entry === id
  return isAmong(trashingsAfter, trashing) && !isAmong(trashingsBefore, trashing)
}

/** By id, for the rows that are trashed in their own right. */
function trashingsInForce(
  call: Call,
  table: Table,
  rows: readonly Undoable[],
): Promise<Map<string, Trashing[]>> {
  const trashed = rows.filter(({ item }) => stateOf(table, item.record) === 'trashed')
  return trashingsOf(call, table, idsOf(trashed))
}

/** Logs steps that hide no row and bring none back. The notes are by the row's id. */
async function logSteps(
  { call, reason }: Undoing,
  { type, table }: TableResource,
  action: 'trash' | 'withdraw',
  notes: ReadonlyMap<string, UndoNotes>,
): Promise<void> {
  if (notes.size === 0) return
  const stamp = await prepareEntries(call, table, [...notes.keys()])
  const common = { action, subjectType: type, actorId: call.caller.userId, counts: {} }
  const createdAt = new Date()
  await writeAudit(
    call,
    [...notes].map(([subjectId, undoNotes]) =>
      stamp({ ...common, subjectId, reason: reason ?? null, createdAt, undoNotes }),
    ),
  )
}

/** Hands a trashed row over to what is above it, with the time that it had if it was hidden before. */
async function markInherited({ db }: Call, table: Table, step: LoggedStep): Promise<void> {
  const before = step.notes?.hiddenAt
  if (before === undefined) return setInherited(db, table, [step.subjectId], true)
  const hidden = assignState(table, 'inherited', new Date(before))
  await db.rows(db.update(table.meta, hidden, hasIds(table.key, ROW, [step.subjectId])))
}

export async function withdrawTrashings(
  undoing: Undoing,
  resource: TableResource,
  run: Run,
): Promise<void> {
  const { call, report, reason, quiet } = undoing
  const { table } = resource
  await requireTrashView(call, resource)
  let inForce = new Map<string, Trashing[]>()
  const rows = await lockRun(undoing, resource, run, {
    rules: [resource.definition.policy?.restore],
    // The ancestors are held, since they decide whether a row comes back or passes to them.
    prepare: () =>
      lockMoves(
        call,
        table,
        run.map(({ subjectId }) => subjectId),
      ),
    async decide(found) {
      inForce = await trashingsInForce(call, table, found)
      for (const { step, item } of found) {
        const own = inForce.get(item.id)?.filter((each) => isWorkOf(step, each)) ?? []
        const actors = own.length > 0 ? own.map(({ by }) => by) : [step.actorId]
        await authorizeUndoing(call, item, actors)
      }
    },
  })

  const withdrawals = new Map<string, UndoNotes>()
  const released: Undoable[] = []
  for (const row of rows) {
    const before = inForce.get(row.item.id)?.map(noted) ?? []
    const after = before.filter((each) => !isWorkOf(row.step, each))
    if (after.length === before.length) report.skip(row.step, 'replaced')
    else if (after.length === 0) released.push(row)
    else {
      withdrawals.set(row.item.id, { trashingsBefore: before, trashingsAfter: after })
      report.skip(row.step, 'trashed-by-another')
    }
  }
  const hidden = await hiddenFromAbove(call, table, idsOf(released))
  for (const { step, item } of released.filter(({ item }) => hidden.has(item.id))) {
    await markInherited(call, table, step)
    withdrawals.set(item.id, {
      hiddenAt: hiddenAt(table, item.record),
      trashingsBefore: inForce.get(item.id)?.map(noted),
      trashingsAfter: [],
    })
    report.skip(step, 'hidden')
  }
  await logSteps(undoing, resource, 'withdraw', withdrawals)
  const returning = released.map(({ item }) => item).filter(({ id }) => !hidden.has(id))
  report.count((await restore(call, resource, returning, { reason, quiet })).counts)
}

function lockForTrash(undoing: Undoing, resource: TableResource, run: Run): Promise<Undoable[]> {
  const { call } = undoing
  const ids = run.map(({ subjectId }) => subjectId)
  return lockRun(undoing, resource, run, {
    rules: [resource.definition.policy?.trash],
    prepare: () =>
      lockCascadeRoots(call, resource, ids, { lock: 'no key update', trashed: 'with' }),
    decide: (found) =>
      authorizeTrash(
        call,
        resource,
        found.map(({ item }) => item),
      ),
  })
}

/** The rows by the time at which they were trashed, earliest first, so that their cascades get the times that they had. */
function byTrashTime(rows: readonly Undoable[]): [Date | undefined, Undoable[]][] {
  const groups = new Map<string, Undoable[]>()
  for (const row of rows) {
    const time = row.step.notes?.hiddenAt ?? ''
    groups.set(time, [...(groups.get(time) ?? []), row])
  }
  return [...groups]
    .sort(([left], [right]) => left.localeCompare(right))
    .map(([time, group]) => [time === '' ? undefined : new Date(time), group])
}

/** Undoes restores and withdrawals. */
export async function putTrashingsBack(
  undoing: Undoing,
  resource: TableResource,
  run: Run,
): Promise<void> {
  const { call, report, reason, quiet } = undoing
  const rows = await lockForTrash(undoing, resource, run)
  const inForce = await trashingsInForce(call, resource.table, rows)
  const change = changeOf(call).id
  const [stillTrashed, toTrash] = [new Map<string, UndoNotes>(), new Map<Undoable, UndoNotes>()]
  for (const row of rows) {
    const { step, item, later } = row
    const now = inForce.get(item.id)?.map(noted) ?? []
    const { trashingsBefore: earlier = [], trashingsAfter: left = [] } = step.notes ?? {}
    const isAsLeft = now.length === left.length && left.every((each) => isAmong(now, each))
    const laterTrashes = later.filter(({ action }) => TRASH_ACTIONS.includes(action))
    if (!isAsLeft || isReplaced(step, laterTrashes)) {
      report.skip(step, 'replaced')
      continue
    }
    const trashingsAfter = earlier.map(
      ({ entry }) => now.find((each) => each.entry === entry) ?? { entry, change },
    )
    if (now.length > 0) stillTrashed.set(item.id, { trashingsBefore: now, trashingsAfter })
    else toTrash.set(row, { trashingsAfter })
  }
  await logSteps(undoing, resource, 'trash', stillTrashed)
  const notes = new Map([...toTrash].map(([{ item }, each]) => [item.id, each]))
  const undoNotes = (id: string): UndoNotes => notes.get(id) ?? {}
  for (const [putBackAt, group] of byTrashTime([...toTrash.keys()])) {
    const items = group.map(({ item }) => item)
    report.count(await trash(call, resource, items, { reason, quiet, putBackAt, undoNotes }))
  }
}

export async function trashCreated(
  undoing: Undoing,
  resource: TableResource,
  run: Run,
): Promise<void> {
  const { call, report, reason, quiet } = undoing
  const items = (await lockForTrash(undoing, resource, run)).map(({ item }) => item)
  // The members that it took from others must be back with them, or they would be hidden with it.
  for (const step of run)
    for (const field of resource.relationships.values())
      isUndoneByMembers(step, field, step.changes[field.key] ?? {})
  report.count(await trash(call, resource, items, { reason, quiet }))
}

/** The rows that an unban or a restore had left in the trash go back under what hides them again. */
export async function reclaimLeftRows(call: Call, table: Table, run: Run): Promise<void> {
  const ids = run.map(({ subjectId }) => subjectId)
  await lockMoves(call, table, ids)
  const states = await lockStates(call, table, ids, 'no key update')
  const trashings = await trashingsOf(call, table, ids)
  const untouched = run
    .filter(({ subjectId }) => states.get(subjectId)?.state === 'trashed')
    .filter((step) => trashings.get(step.subjectId)?.every((each) => isWorkOf(step, each)))
    .map(({ subjectId }) => subjectId)
  await setInherited(call.db, table, [...(await hiddenFromAbove(call, table, untouched))], true)
}
