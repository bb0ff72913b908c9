import type { VNode } from 'preact'
import { useState } from 'preact/hooks'
import { bannedAt } from '../api/model.js'
import { localTime } from '../editing/drafts.js'
import { LATEST_TIME } from '../editing/messages.js'
import { type Choices, Field, Select } from '../ui/field.js'
import { report } from '../ui/notices.js'
import { countsInWords } from '../words.js'
import { confirm, countItems } from './confirm.js'
import { previewOf } from './deleting.js'
import { reportSkipped } from './restoring.js'
import { perform, subject, type Targets } from './targets.js'

const DURATIONS: Choices = [
  ['', 'Until it is lifted'],
  ['1', '1 day'],
  ['3', '3 days'],
  ['7', '1 week'],
  ['30', '30 days'],
  ['date', 'Until a date'],
]

/** The running ban, as far as the account's attributes show it. */
interface Running {
  reason: string | undefined
  /** Null for a ban without an end. */
  end: string | null | undefined
}

function runningBan({ resource: { ban }, rows: [row] }: Targets): Running | undefined {
  if (!row || !bannedAt(row)) return undefined
  const text = (name = ''): string | null | undefined =>
    row.attributes?.[name] as string | null | undefined
  return { reason: text(ban?.reason) ?? undefined, end: text(ban?.expiresAt) }
}

/** As the input has it, to the minute. */
const inputTime = (instant: string): string => localTime(instant).slice(0, 16)

function Duration({ end }: { end: string | undefined }): VNode {
  const [days, setDays] = useState(end ? 'date' : '')
  return (
    <>
      <Field label="Duration">
        {(control) => <Select {...control} choices={DURATIONS} value={days} onChoose={setDays} />}
      </Field>
      <input type="hidden" name="days" value={days} />
      {days === 'date' && (
        <Field label="Ends">
          {(control) => (
            <input
              {...control}
              name="end"
              type="datetime-local"
              defaultValue={end && inputTime(end)}
              max={LATEST_TIME}
              required
            />
          )}
        </Field>
      )}
    </>
  )
}

/** Null makes a running ban last for good. A new ban says nothing then, and so cannot replace another. */
function endIn(values: FormData, running: Running | undefined): string | null | undefined {
  const [days, end] = [Number(values.get('days')), values.get('end')]
  // An end that was left alone keeps its seconds, or the ban would count as shortened.
  if (running?.end && end === inputTime(running.end)) return running.end
  // What is no time goes as it is, for the API to refuse.
  if (typeof end === 'string') return new Date(end).toJSON() ?? end
  if (days > 0) return new Date(Date.now() + days * 24 * 60 * 60 * 1000).toJSON()
  return running ? null : undefined
}

/** Banning a banned account gives the ban a new end. */
export function ban(targets: Targets): void {
  const { type, ban } = targets.resource
  const running = runningBan(targets)
  confirm({
    ...targets,
    verb: running ? 'change the ban of' : 'ban',
    title: running ? `Change the ban of ${subject(targets)}?` : `Ban ${subject(targets)}?`,
    consequence: running
      ? 'The ban goes on, with this reason and for this long. They can read the reason.'
      : 'They lose access at once, and their content is hidden until the ban is lifted. They can read the reason.',
    button: running ? 'Change ban' : 'Ban',
    dangerous: true,
    needsReason: true,
    presentReason: running?.reason,
    fields: ban?.timed && <Duration end={running?.end ?? undefined} />,
    // A ban hides what a trash would, except the user. Whoever may not preview a trash may still be allowed to ban.
    preview: running
      ? undefined
      : previewOf(targets, 'This will hide', async (preview) => {
          const { counts } = await preview.catch(() => ({ counts: undefined }))
          return { items: countItems({ ...counts, [type]: (counts?.[type] ?? 1) - 1 }) }
        }),
    async run(reason, values) {
      const expiresAt = endIn(values, running)
      // The log would get an entry for a change that is none.
      const isAsBefore = running && running.reason === reason && running.end === expiresAt
      return isAsBefore ? undefined : perform('ban', targets, { reason, expiresAt })
    },
    done(outcome) {
      if (!outcome) return report('Nothing was changed.')
      if (running) return report(`Changed the ban of ${subject(targets)}.`)
      const hidden = countsInWords(outcome.counts)
      report(`Banned ${subject(targets)}.${hidden && ` Hid ${hidden}.`}`)
    },
  })
}

export function unban(targets: Targets): void {
  confirm({
    ...targets,
    verb: 'unban',
    title: `Unban ${subject(targets)}?`,
    consequence:
      'They can sign in again, and what the ban hid comes back. What was trashed in its own right stays in the trash.',
    button: 'Unban',
    dangerous: false,
    run: (reason) => perform('unban', targets, { reason }),
    done({ counts, skipped }) {
      const returned = countsInWords(counts)
      report(`Unbanned ${subject(targets)}.${returned && ` Brought back ${returned}.`}`)
      return reportSkipped(skipped, targets)
    },
  })
}
