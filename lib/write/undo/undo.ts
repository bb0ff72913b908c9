// Takes back one change: the inverse of each of its entries, last first, as the caller. It runs in one transaction.
import { refusal } from '../../access/authorize.js'
import type { Call } from '../../access/call.js'
import { DAY } from '../../cascade/retention.js'
import { typeOf } from '../../cascade/tally.js'
import { LOCK_SPACE } from '../../database/lock-space.js'
import type { UndoResult } from '../../definition/operations.js'
import type { TrashOptions } from '../../definition/trash-service.js'
import { changeOf } from '../../log/changes/change.js'
import {
  entriesOfChange,
  isUndone,
  type LoggedStep,
  type Run,
  runsOf,
} from '../../log/changes/entries.js'
import { putInheritedTimesBack } from '../../log/changes/inherited-times.js'
import type { UnloggedWrite } from '../../log/changes/undo-notes.js'
import { entryAt } from '../../log/subjects.js'
import { cascadeGraph } from '../../model/cascade-graph.js'
import type { Resource, TableResource } from '../../model/model.js'
import { batchObstacle, offers, type OperationName } from '../../model/operations.js'
import { NO_RELATED } from '../../model/query.js'
import type { Column, Table } from '../../model/table.js'
import type { Identifier } from '../../protocol/documents.js'
import { findIdentified } from '../../read/run/look-ups.js'
import { sql, type Sql } from '../../sql/sql.js'
import { checkReason } from '../actions/trashing.js'
import { undoBanStep } from './ban-steps.js'
import { undoEdit } from './edit-steps.js'
import { cannotUndo, Report } from './report.js'
import { noSuchChange, requireChange, type Undoing } from './subjects.js'
import {
  putTrashingsBack,
  reclaimLeftRows,
  trashCreated,
  withdrawTrashings,
} from './trash-steps.js'

const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i

/** The first key of the advisory locks on changes. */
const CHANGE_LOCKS = LOCK_SPACE + 2

const FINAL_ACTIONS: Record<string, string> = {
  'force-delete': 'it deleted rows for good',
  purge: 'it deleted rows for good',
  anonymize: 'it overwrote personal data for good',
}

function whyUnlogged({ action, type }: UnloggedWrite): string {
  if (action === 'delete') return `it also deleted ${type}, which have no trash`
  return `it also ${action}d ${type}, which keep no history`
}

async function refuseFinal(call: Call, changeId: string): Promise<void> {
  const { audit, options } = call.api
  const createdAt = audit?.columns.get('createdAt') as Column
  const at = (property: 'action' | 'createdAt' | 'undoNotes'): Sql =>
    entryAt(audit as Table, 'a', property)
  const rows = await call.db.rows(
    sql`select ${at('action')}, min(${at('createdAt')}), min(${at('undoNotes')}::jsonb ->> 'unlogged')
      ${entriesOfChange(call, changeId)} group by 1`,
  )
  const days = options.auditLog?.retentionDays ?? Infinity
  for (const [action, time] of rows) {
    const why = FINAL_ACTIONS[action as string]
    if (why) throw cannotUndo(why)
    if (new Date(createdAt.toJs(time) as Date).getTime() < Date.now() - days * DAY)
      throw cannotUndo("it is older than the log's retention, so some of its entries may be gone")
  }
  const unlogged = rows.map((row) => row[2] as string | null).find(Boolean)
  if (unlogged) throw cannotUndo(whyUnlogged(JSON.parse(unlogged) as UnloggedWrite))
}

function inverseOf({ action, notes }: LoggedStep): OperationName {
  if (action === 'trash') return 'restore'
  if (action === 'ban') return notes?.ban ? 'ban' : 'unban'
  if (action === 'unban') return 'ban'
  return action === 'update' ? 'update' : 'trash'
}

/** The step's resource. Like a batch, an undo is no way round a route that is missing, or guarded by the host. */
function resourceFor(call: Call, step: LoggedStep): Resource {
  const { subjectType: type } = step
  const resource = call.api.registry.resources.get(type)
  if (!resource) throw cannotUndo(`it changed ${type}, which this API does not serve`)
  const inverse = inverseOf(step)
  if (['trash', 'restore'].includes(inverse) && !resource.softDelete)
    throw cannotUndo(`${type} cannot be trashed`)
  if (call.trusted && !resource.store) return resource
  const handler = inverse === 'update' ? resource.definition.handlers?.update : undefined
  const obstacle = batchObstacle(resource, handler)
  if (obstacle) throw cannotUndo(`it changed ${type}, and ${obstacle}`)
  const deleteTrashes = resource.softDelete?.delete === 'trash' && offers(resource, 'delete')
  const fieldDoes =
    resource.softDelete?.attribute?.definition.writable && offers(resource, 'update')
  const hasOtherRoute =
    inverse === 'trash' ? deleteTrashes || fieldDoes : inverse === 'restore' && fieldDoes
  // An update is judged once its fields are known, since a relationship has routes of its own.
  if (inverse !== 'update' && !offers(resource, inverse) && !hasOtherRoute)
    throw refusal(call, `${inverse} ${type}`)
  return resource
}

/** Whether the row came back only because what was above it did, or because it was moved. */
function isCarriedRestore({ action, notes }: LoggedStep): boolean {
  return action === 'restore' && notes?.trashingsBefore === undefined
}

/** As between the operations of a batch: the next step must not see what this one had loaded or been told. */
async function settle(call: Call): Promise<void> {
  await call.em.flush()
  call.em.clear()
  call.forget()
}

async function undoRun(undoing: Undoing, whole: Run): Promise<void> {
  const { call } = undoing
  const [first, ...others] = whole.filter(
    (step) => !step.notes?.mirror && !step.notes?.leftBehind && !isCarriedRestore(step),
  )
  if (!first) return
  const run: Run = [first, ...others]
  if (['update', 'ban', 'unban'].includes(first.action)) {
    for (const step of run) {
      const resource = resourceFor(call, step)
      if (step.action === 'update') await undoEdit(undoing, resource, step)
      else await undoBanStep(undoing, resource as TableResource, step)
      await settle(call)
    }
    return
  }
  const resource = resourceFor(call, first) as TableResource
  if (first.action === 'trash') await withdrawTrashings(undoing, resource, run)
  else if (first.action === 'create') await trashCreated(undoing, resource, run)
  else await putTrashingsBack(undoing, resource, run)
  await settle(call)
}

async function areLive(call: Call, rows: readonly Identifier[]): Promise<boolean[]> {
  const found = await findIdentified(call, rows, () => ({
    trashed: 'without',
    related: NO_RELATED,
  }))
  return found.map((item) => item !== undefined)
}

/** The steps that depend on what the others have hidden or brought back. */
async function finish({ call, changeId, report }: Undoing): Promise<void> {
  const audit = call.api.audit as Table
  const notes = sql`${entryAt(audit, 'a', 'undoNotes')}::jsonb`
  const isLeft = sql`${notes} -> 'leftBehind' is not null`
  for await (const run of runsOf(call, changeId, isLeft)) {
    const children = cascadeGraph(call.em).edges.map(({ child }) => child)
    const table = children.find((child) => typeOf(call, child) === run[0].subjectType)
    if (table) await reclaimLeftRows(call, table, run)
  }
  const isCarried = sql`${entryAt(audit, 'a', 'action')} = 'restore' and ${notes} -> 'trashingsBefore' is null`
  for await (const run of runsOf(call, changeId, isCarried)) {
    if (!call.api.registry.resources.has(run[0].subjectType)) continue
    const rows = run.map(({ subjectType: type, subjectId: id }) => ({ type, id }))
    const live = await areLive(call, rows)
    for (const [index, step] of run.entries()) if (live[index]) report.skip(step, 'moved')
  }
  // A later step may have restored what hid a row.
  const hidden = report.skipped.filter(({ reason }) => reason === 'hidden')
  const live = await areLive(call, hidden)
  report.skipped = report.skipped.filter((row) => !live[hidden.indexOf(row)])
}

/** A change that is all about rows which are gone has nothing left to undo. */
function refuseAllErased({ report }: Undoing, steps: number): void {
  const erased = report.skipped.filter(({ reason }) => reason === 'erased')
  if (erased.length === steps) throw cannotUndo('what it changed has been deleted for good since')
}

export async function undoChange(
  call: Call,
  givenId: string,
  options: TrashOptions,
): Promise<UndoResult> {
  if (!UUID.test(givenId)) throw noSuchChange(givenId)
  const changeId = givenId.toLowerCase()
  if (changeId === changeOf(call).id) throw cannotUndo('it is still under way')
  const knowsEntries = await requireChange(call, changeId)
  const { reason, quiet } = checkReason(options)
  await refuseFinal(call, changeId)
  // Of two undos at once, the second waits here, and then finds the entries of the first.
  await call.db.rows(sql`select pg_advisory_xact_lock(${CHANGE_LOCKS}, hashtext(${changeId}))`)
  if (await isUndone(call, changeId)) return { counts: {}, skipped: [] }

  const undoing = { call, changeId, knowsEntries, reason, quiet, report: new Report() }
  const own = changeOf(call)
  const outer = own.undoes
  own.undoes = changeId
  try {
    const start = new Date()
    let steps = 0
    for await (const run of runsOf(call, changeId)) {
      await undoRun(undoing, run)
      for (const times of run.flatMap(({ notes }) => notes?.inheritedTimes ?? []))
        await putInheritedTimesBack(call, times, start)
      steps += run.length
    }
    refuseAllErased(undoing, steps)
    await finish(undoing)
  } finally {
    own.undoes = outer
  }
  return { counts: undoing.report.counts, skipped: undoing.report.skipped }
}
