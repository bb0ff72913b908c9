import type { VNode } from 'preact'
import type { LaterTrashing } from '../answers.js'
import type { Conflict, Outcome, Problem } from '../api/documents.js'
import { may, resourceOf } from '../api/model.js'
import { keyOf } from '../api/names.js'
import { fetchRecord, fetchRows } from '../api/reads.js'
import { ask, endsSession, hasStatus, problemsOf } from '../api/request.js'
import { editableFields, openForm } from '../editing/form.js'
import { refresh } from '../state/view.js'
import { Reason } from '../ui/basics.js'
import { tell } from '../ui/dialog.js'
import { report, whileBusy } from '../ui/notices.js'
import { countsInWords, listed, words } from '../words.js'
import { conflictIn, conflictInWords, explain, MAX_EXPLAINED } from './explain.js'
import { explainOutdated, Outdated } from './outdated.js'
import { perform, subject, type Targets } from './targets.js'

/** Opens the form for a value that is taken. */
interface Remedy {
  label: string
  start(): void
}

/**
 * A row that is trashed in its own right comes back with its new value. One that a parent hides is
 * changed where it lies. `again` goes on with the rows that were asked for.
 */
async function remedyFor(
  conflict: Conflict,
  { rows, names }: Targets,
  again?: () => unknown,
): Promise<Remedy | undefined> {
  const resource = resourceOf(conflict.type)
  if (!resource || conflict.id == null) return undefined
  const version = await fetchRecord(resource, conflict.id)
  const fields = editableFields(resource, version).filter(({ name }) =>
    conflict.fields.includes(name),
  )
  const restores = may(version.row, 'restore') && resource.actions['restore-one'] !== undefined
  if (fields.length === 0 || !(restores || may(version.row, 'update'))) return undefined
  const isAll = rows.every((row) => keyOf(row) === keyOf(conflict))
  const start = (): void =>
    openForm({
      resource,
      version,
      fields,
      names,
      title: `Restore ${names.full(conflict)}`,
      introduction: `${conflictInWords(conflict, names)} Give it another.`,
      button: 'Save and restore',
      action: restores ? 'restore-one' : 'update',
      done: (outcome) => (isAll || !again ? reportRestored(outcome) : again()),
    })
  const changed = listed(fields.map(({ name }) => words(name)))
  return { label: `Change the ${changed} of ${names.full(conflict)}`, start }
}

async function remediesFor(
  problems: readonly Problem[],
  targets: Targets,
  again?: () => unknown,
): Promise<Remedy[]> {
  const conflicts = problems.slice(0, MAX_EXPLAINED).flatMap((each) => conflictIn(each) ?? [])
  const remedies = await Promise.all(
    conflicts.map((conflict) => remedyFor(conflict, targets, again).catch(() => undefined)),
  )
  return remedies.filter((remedy) => remedy !== undefined)
}

function Remedies({ of }: { of: readonly Remedy[] }): VNode {
  return (
    <div class="remedies">
      {of.map(({ label, start }) => (
        // The next dialog opens once this one has given the focus back.
        <button type="button" data-closes onClick={() => setTimeout(start)}>
          {label}
        </button>
      ))}
    </div>
  )
}

function reportRestored({ counts }: Outcome): void {
  report(`Restored ${countsInWords(counts) || 'nothing'}.`)
}

export async function reportSkipped(
  skipped: readonly Conflict[] = [],
  targets: Targets,
): Promise<void> {
  if (skipped.length === 0) return
  const problems = skipped.map((conflict) => ({ code: 'restore-conflict', meta: { ...conflict } }))
  const explanation = await explain(problems, { ...targets, verb: 'restore' })
  const remedies = await remediesFor(problems, targets)
  tell('Some rows stayed in the trash', [explanation, <Remedies of={remedies} />])
}

async function reportRefusal(error: unknown, targets: Targets): Promise<void> {
  if (error instanceof Outdated) {
    refresh()
    tell(`Could not restore ${subject(targets)}`, await explainOutdated(error))
    return
  }
  const problems = problemsOf(error)
  const explanation = await explain(problems, { ...targets, verb: 'restore' })
  const remedies = await remediesFor(problems, targets, async () => {
    refresh()
    // The remedy has changed one of them.
    return restoreNow({ ...targets, rows: await fetchRows(targets.resource, targets.rows) })
  })
  const unaffected = targets.rows.filter(
    ({ type, id }) => !problems.some(({ meta }) => meta?.type === type && meta.id === id),
  )
  const [remedy] = remedies
  if (remedy && problems.length === 1 && unaffected.length === 0) return remedy.start()
  const canSkip = unaffected.length > 0 && problems.every(conflictIn)
  if (hasStatus(error, 403, 404, 409)) refresh()
  const restoreTheRest = (): Promise<void> => whileBusy('Restoring…', restoreNow(targets, true))
  tell(
    `Could not restore ${subject(targets)}`,
    [
      explanation,
      hasStatus(error, 400, 403, 404, 409, 422) && <p>Nothing was changed.</p>,
      <Remedies of={remedies} />,
    ],
    canSkip && (
      <button type="button" class="primary" data-closes onClick={() => void restoreTheRest()}>
        Restore the rest
      </button>
    ),
  )
}

async function restoreNow(targets: Targets, skipConflicts = false): Promise<void> {
  try {
    const outcome = await perform('restore', targets, { skipConflicts })
    reportRestored(outcome)
    await reportSkipped(outcome.skipped, targets)
  } catch (error) {
    if (!endsSession(error)) await reportRefusal(error, targets)
  }
}

function askToOverrule(targets: Targets, later: readonly LaterTrashing[]): void {
  const { resource, names } = targets
  const more = later.length - MAX_EXPLAINED
  const overrule = (): Promise<void> => whileBusy('Restoring…', restoreNow(targets))
  tell(
    `Restore ${subject(targets)}?`,
    <>
      {later.slice(0, MAX_EXPLAINED).map(({ id, by, reason }) => (
        <div>
          <p>
            {by?.title ?? 'Someone else'} has trashed {names.full({ type: resource.type, id })} too.
          </p>
          <Reason text={reason} />
        </div>
      ))}
      {more > 0 && <p>And {more} more.</p>}
      <p>A restore takes that back as well.</p>
    </>,
    <button type="button" class="primary" data-closes onClick={() => void overrule()}>
      Restore anyway
    </button>,
  )
}

/** A page shows only who trashed a row first, so it asks before it lifts a later trashing. */
export async function restore(targets: Targets): Promise<void> {
  const query = { type: targets.resource.type, 'filter[id]': targets.rows.map(({ id }) => id) }
  try {
    const later = targets.rows.length > 0 ? await ask<LaterTrashing[]>('trashings', query) : []
    if (later.length > 0) askToOverrule(targets, later)
    else await restoreNow(targets)
  } catch (error) {
    if (!endsSession(error)) await reportRefusal(error, targets)
  }
}
