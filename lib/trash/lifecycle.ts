// The one implementation of trash and restore. Callers have taken the cascade lock, locked the roots and checked policies.
import type { Call } from '../access/call.js'
import { LostRace } from '../transactions/transaction.js'
import { cascadeGraph } from '../model/cascade-graph.js'
import { isHidden } from '../sql/joins.js'
import { refusedByDatabase } from '../database/row-security.js'
import { ROW } from '../sql/row-alias.js'
import { raw, sql } from '../sql/sql.js'
import type { ErrorObject } from '../protocol/documents.js'
import { problem, throwAny } from '../protocol/errors.js'
import type { Counts } from '../definition/basic-types.js'
import type { RestoreResult, TrashOptions } from '../definition/trash-service.js'
import { hasIds } from '../sql/keys.js'
import { Closure } from '../cascade/closure.js'
import { hideDescendants, refuseClashInTrash } from '../cascade/hide.js'
import { type HidingParent, hidingParents } from '../cascade/hiding-parents.js'
import {
  announceCommitted,
  type JournalOptions,
  journalled,
  type Root,
  type Subject,
} from '../log/journal.js'
import { refuseProtectedAccounts } from '../moderation/protected-accounts.js'
import { refuseRestrictedReturn, refuseRestrictedTrash } from '../cascade/restrictions.js'
import { reveal } from '../cascade/reveal/reveal.js'
import { assignState, stateOf } from '../cascade/state.js'
import type { LeftRows } from '../cascade/reveal/revealing.js'
import { prepareEntries, writeAudit } from '../log/audit.js'
import { logSkippedRows } from '../log/skipped-rows.js'
import { trashingsOf } from '../log/trashings.js'

const idsOf = (roots: readonly Root[]): string[] => roots.map(({ id }) => id)

/** Changes no row, but puts the caller on record, so that the restore policy must allow for them too. */
export async function trashAgain(
  call: Call,
  { type, table }: Subject,
  ids: readonly string[],
  { reason, quiet }: TrashOptions,
): Promise<void> {
  if (!call.api.audit || ids.length === 0) return
  const actorId = call.caller.userId
  const stamp = await prepareEntries(call, table, ids)
  const entries = [...(await trashingsOf(call, table, ids))]
    .filter(([, trashings]) => !trashings.some(({ by }) => by === actorId))
    .map(([subjectId]) =>
      stamp({
        action: 'trash',
        subjectType: type,
        subjectId,
        actorId,
        reason: reason ?? null,
        counts: {},
        createdAt: new Date(),
      }),
    )
  if (entries.length > 0) await writeAudit(call, entries)
  if (!quiet) announceCommitted(call, entries)
}

/**
 * A row that is in the trash in its own right is left as it is: the first time stands. A flush judges the
 * restrictions itself, `'later'`, once it has written everything. An undo gives the earlier time as `putBackAt`.
 */
export async function trash(
  call: Call,
  subject: Subject,
  rows: readonly Root[],
  options: JournalOptions & { putBackAt?: Date },
  restrictions?: 'later',
): Promise<Counts> {
  const { table } = subject
  const roots = rows.filter(({ record }) => stateOf(table, record) !== 'trashed')
  const again = rows.filter(({ record }) => stateOf(table, record) === 'trashed')
  await trashAgain(call, subject, idsOf(again), options)
  if (roots.length === 0) return {}
  const closure = Closure.of(call.db, table, idsOf(roots))
  await refuseProtectedAccounts(call, closure)
  return journalled(call, 'trash', subject, roots, options, async (tally) => {
    const now = options.putBackAt ?? new Date()
    const changed = await call.db
      .rows(
        sql`${call.db.update(table.meta, assignState(table, 'trashed', now), hasIds(table.key, ROW, idsOf(roots)))} returning 1`,
      )
      .catch(refuseClashInTrash)
    // A trigger can skip a row without an error.
    if (changed.length < roots.length) throw refusedByDatabase()
    tally.add(table, roots.length)
    await hideDescendants(closure, tally, now)
    if (restrictions !== 'later') await refuseRestrictedTrash(call, closure)
  })
}

function blockedBy(parent: HidingParent, type: string, id: string): ErrorObject {
  const { cause, follows, visible } = parent
  const name = visible ? `${parent.type} ${parent.id}` : `one of the ${parent.type} above it`
  const why = follows
    ? 'hidden. Restore or unban what hides that first.'
    : `${cause}. ${cause === 'banned' ? 'Unban' : 'Restore'} that first.`
  const detail = `${type} ${id} cannot be restored while ${name} is ${why}`
  return problem('restore-blocked', detail, undefined, {
    type,
    id,
    blockedBy: { type: parent.type, id: visible ? parent.id : null, cause },
  })
}

async function refuseBlocked(call: Call, { table, type }: Subject, ids: string[]): Promise<void> {
  if (ids.length === 0 || cascadeGraph(call.em).into(table.base).length === 0) return
  const hidden = await call.db.rows(sql`select from ${call.db.table(table.meta)} ${raw(ROW)}
    where ${hasIds(table.key, ROW, ids)} and ${isHidden(table, ROW)} limit 1`)
  if (hidden.length === 0) return
  throwAny(
    [...(await hidingParents(call, table, ids))].flatMap(([id, parents]) =>
      parents.map((parent) => blockedBy(parent, type, id)),
    ),
  )
  throw new LostRace('What blocked a restore was restored meanwhile.')
}

export async function restore(
  call: Call,
  subject: Subject,
  rows: readonly Root[],
  options: TrashOptions & { skipConflicts?: boolean },
): Promise<RestoreResult> {
  const { table } = subject
  const roots = rows.filter(({ record }) => stateOf(table, record) !== 'live')
  let skipped: RestoreResult['skipped'] = []
  const left: LeftRows[] = []
  const counts = await journalled(call, 'restore', subject, roots, options, async (tally) => {
    const restoring = new Set(idsOf(roots))
    skipped = await reveal(call, table, idsOf(roots), tally, {
      restoring,
      skipConflicts: options.skipConflicts,
      left,
    })
    // Judged afterwards, since one root may be what hides another, or itself through a cycle.
    await refuseBlocked(call, subject, [...restoring])
    await refuseRestrictedReturn(call, Closure.of(call.db, table, [...restoring]))
    return roots.filter(({ id }) => restoring.has(id))
  })
  await logSkippedRows(call, 'a restore', left, options)
  return { counts, skipped }
}
