// Undo takes back one request by its change's id, and so nothing that anybody else did.
import type { Entry } from '../api/audit.js'
import type { Counts, Identifier, Outcome } from '../api/documents.js'
import { description, may } from '../api/model.js'
import type { Names } from '../api/names.js'
import { fetchRows } from '../api/reads.js'
import { endsSession, pathTo, problemsOf, send } from '../api/request.js'
import { tell } from '../ui/dialog.js'
import { report } from '../ui/notices.js'
import { capitalized, counted, countsInWords, listed, words } from '../words.js'
import { confirm } from './confirm.js'
import { explain } from './explain.js'
import { restore } from './restoring.js'
import type { Targets } from './targets.js'

interface Undone {
  counts: Counts
  skipped: (Identifier & { reason: string })[]
}

const MOST_NAMED = 3

const WHY_SKIPPED: Record<string, string> = {
  'trashed-by-another': 'stays in the trash, because someone else has trashed it too',
  hidden: 'stays hidden with something that it belongs to',
  replaced: 'stays as it is, because it has been changed again since',
  erased: 'has been deleted forever',
}

async function undoChange(changeId: string, reason?: string): Promise<Undone> {
  const path = pathTo(description.undoPath ?? '', changeId)
  return (await send('POST', path, { body: { meta: { reason } } })).meta as unknown as Undone
}

function skippedInWords({ skipped }: Undone, names: Names): string[] {
  const sentences = skipped
    .slice(0, MOST_NAMED)
    .map((row) => `${capitalized(names.full(row))} ${WHY_SKIPPED[row.reason] ?? 'stays as it is'}.`)
  const more = skipped.length - MOST_NAMED
  return more > 0 ? [...sentences, `${counted('others', more)} did not change either.`] : sentences
}

async function undoTrash(changeId: string, targets: Targets): Promise<void> {
  try {
    const undone = await undoChange(changeId)
    const returned = countsInWords(undone.counts)
    const outcome = returned ? `Restored ${returned}.` : 'Nothing came back.'
    report([outcome, ...skippedInWords(undone, targets.names)].join(' '))
  } catch (error) {
    if (endsSession(error)) return
    tell('Could not undo', await explain(problemsOf(error), { ...targets, verb: 'restore' }))
  }
}

/**
 * The Undo for a trash that has just been made, unless the caller may not bring the rows back. Where the log has no
 * change ids it is a restore, which is refused like any other if a row has changed since.
 */
export async function undoFor(
  targets: Targets,
  { changeId }: Outcome,
): Promise<(() => Promise<void>) | undefined> {
  const { resource } = targets
  if (!resource.actions.restore) return undefined
  const byId = changeId && description.undoPath ? () => undoTrash(changeId, targets) : undefined
  const rows = await fetchRows(resource, targets.rows).catch(() => undefined)
  // When in doubt it is offered, since a refusal is explained.
  if (!rows) return byId
  if (rows.filter((row) => may(row, 'restore')).length < targets.rows.length) return undefined
  const own = rows.filter(({ meta }) =>
    [null, description.userId].includes(meta?.trash?.by ?? null),
  )
  return byId ?? (() => restore({ ...targets, rows: own }))
}

/** Whether the entry is of an edit, with values that can be written back. */
export function isUndoableEdit({ action, changeId, changes = {} }: Entry): boolean {
  const values = Object.values(changes)
  const hasValues = values.length > 0 && values.every((change) => Object.keys(change).length > 0)
  return action === 'update' && hasValues && Boolean(changeId && description.undoPath)
}

export function undoEdit(
  { changeId = '', changes = {} }: Entry,
  row: Identifier,
  names: Names,
): void {
  const fields = listed(Object.keys(changes).map(words))
  confirm({
    rows: [row],
    names,
    verb: 'undo this edit of',
    title: `Undo this edit of ${names.full(row)}?`,
    consequence: `The ${fields} will be as before this edit. Whatever else the same request changed is taken back too. Later edits of other fields stay.`,
    button: 'Undo the edit',
    dangerous: false,
    run: (reason) => undoChange(changeId, reason),
    done(undone) {
      const outcome = countsInWords(undone.counts) ? 'Undid the edit.' : 'Nothing was left to undo.'
      report([outcome, ...skippedInWords(undone, names)].join(' '))
    },
  })
}
