import { ClientError } from '../../../client/errors.js'
import type { Counts, DeletePreview } from '../api/documents.js'
import { description, isAccount, isTrashed } from '../api/model.js'
import { go, urlOf, view } from '../state/view.js'
import { report } from '../ui/notices.js'
import { capitalized, counted, countsInWords, nonZero, words } from '../words.js'
import { confirm, type Confirmation, countItems } from './confirm.js'
import { perform, subject, type Targets } from './targets.js'
import { undoFor } from './undoing.js'

type Preview = NonNullable<Confirmation<unknown>['preview']>

export const REASON_STAYS =
  'This reason stays in the audit log. Put nothing personal in it, such as a name or an email address.'

export function previewOf(
  targets: Targets,
  heading: string,
  read: (preview: Promise<DeletePreview>) => ReturnType<Preview['load']>,
): Preview | undefined {
  if (!targets.resource.actions['preview-delete']) return undefined
  return { heading, load: () => read(perform<DeletePreview>('preview-delete', targets)) }
}

/** What to type before something that cannot be undone. For an account it says whose, by its id if its name is hard to type. */
export function phraseFor(verb: string, { resource, rows, names }: Targets): string {
  const [row, other] = rows
  if (!row || other || !isAccount(resource)) return verb
  const title = names.title(row)?.trim() ?? ''
  return `${verb} ${/^[ -~]{1,40}$/.test(title) ? title : row.id}`
}

/** What a removal does to the rows that stay. */
export function effectItems({ forceDeleteEffects = [] }: DeletePreview): string[] {
  return forceDeleteEffects.map(({ code, type, field, count }) => {
    if (code === 'links-removed') return `${counted('links', count)} removed from ${words(type)}`
    const link = field ? words(field) : 'link'
    return code === 'keys-cleared'
      ? `${capitalized(link)} cleared on ${counted(type, count)}`
      : `${counted(type, count)} left pointing at nothing`
  })
}

/** What erasing rows of these types takes out of the log. */
export function clearedFromLog(counts: Counts): string[] {
  const types = nonZero(counts).map(([type]) => type)
  if (!description.erasureClearsLog || types.length === 0) return []
  const items = ['The values and reasons in the history of all these are cleared']
  if (types.includes(description.usersType ?? ''))
    items.push('So is every reason that an erased account gave, those of its bans of others too')
  return items
}

function whoReadsReason({ resource }: Targets): string {
  return resource.trash?.hidesDetails
    ? 'The reason, and that you trashed it, can be read only by those who may see the details of the trash, or the audit log.'
    : 'Anyone who sees it in the trash can read the reason, and that you trashed it. That may include its author.'
}

export function trash(targets: Targets): void {
  const hidden = targets.rows.some(isTrashed)
  confirm({
    ...targets,
    verb: 'trash',
    title: `Trash ${subject(targets)}?`,
    consequence: hidden
      ? 'It is hidden already. Once it is trashed in its own right, it stays in the trash when what hides it comes back.'
      : 'What goes to the trash is hidden, together with everything that depends on it. A restore brings it all back.',
    reasonHint: whoReadsReason(targets),
    button: 'Move to trash',
    dangerous: false,
    preview: previewOf(targets, 'This will hide', async (preview) => {
      const { counts, trashBlockedBy } = await preview
      return { items: countItems(counts), blockers: trashBlockedBy }
    }),
    run: (reason) => perform('trash', targets, { reason }),
    async done(outcome) {
      const moved = countsInWords(outcome.counts)
      if (hidden) report(`Moved ${subject(targets)} to the trash.`)
      else if (!moved) report('That was in the trash already.')
      else report(`Moved ${moved} to the trash.`, await undoFor(targets, outcome))
    },
  })
}

export function forceDelete(targets: Targets): void {
  const { resource, rows } = targets
  confirm({
    ...targets,
    verb: 'permanently delete',
    title: `Delete ${subject(targets)} forever?`,
    consequence:
      'This cannot be undone. Everything that depends on it is erased too, in the trash or not.',
    reasonHint: REASON_STAYS,
    button: 'Delete forever',
    dangerous: true,
    phrase: phraseFor('delete', targets),
    preview: previewOf(targets, 'This will delete', async (preview) => {
      // The preview has these counts only for those who may force-delete every row.
      const answer = await preview
      const { forceDeleteCounts, blockedBy } = answer
      if (!forceDeleteCounts) throw new ClientError(403, [{ code: 'forbidden' }])
      return {
        items: countItems(forceDeleteCounts),
        effects: [...effectItems(answer), ...clearedFromLog(forceDeleteCounts)],
        blockers: blockedBy,
      }
    }),
    run: (reason) => perform('force-delete', targets, { reason }),
    done({ counts }) {
      const shown = view().get('type') === resource.type ? view().get('record') : null
      if (rows.some(({ id }) => id === shown)) go(urlOf({ type: resource.type }), true)
      report(`Deleted ${countsInWords(counts) || subject(targets)} forever.`)
    },
  })
}
