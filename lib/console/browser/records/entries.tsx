import type { VNode } from 'preact'
import type { Entry } from '../api/audit.js'
import type { Names } from '../api/names.js'
import { Badge, Time, type Tone } from '../ui/basics.js'
import { capitalized, counted } from '../words.js'
import { RecordLink } from './values.js'

const MOST_NAMED = 5

/** How each action of the log reads. */
export const LOGGED_ACTIONS: Record<string, [text: string, tone: Tone]> = {
  trash: ['Trashed', 'warning'],
  restore: ['Restored', 'good'],
  withdraw: ['Trash withdrawn', 'neutral'],
  'force-delete': ['Deleted forever', 'bad'],
  purge: ['Purged', 'neutral'],
  ban: ['Banned', 'bad'],
  unban: ['Unbanned', 'good'],
  anonymize: ['Anonymized', 'bad'],
  create: ['Created', 'neutral'],
  update: ['Updated', 'neutral'],
}

type Shown = Omit<Entry, 'id'>

export function ActionBadge({ entry: { action = '', changesBan } }: { entry: Shown }): VNode {
  if (changesBan) return <Badge tone="warning">Ban changed</Badge>
  const [text, tone] = LOGGED_ACTIONS[action] ?? [action, 'neutral']
  return <Badge tone={tone}>{text}</Badge>
}

export function EndOfBan({ entry: { endsAt } }: { entry: Shown }): VNode | null {
  if (endsAt === undefined) return null
  return <p class="muted">Until {endsAt === null ? 'it is lifted' : <Time at={endsAt} />}</p>
}

/** "post “Welcome”", or for a change of several rows "3 posts: " and the first of them. */
export function Subjects(props: { entry: Shown; names: Names; starts?: boolean }): VNode | null {
  const { entry, names } = props
  const { subject, together, subjects = [] } = entry
  if (!subject) return null
  if (!together) {
    const text = names.full(subject)
    return <RecordLink to={subject} names={names} text={props.starts ? capitalized(text) : text} />
  }
  const named = subjects.slice(0, MOST_NAMED)
  const others = together.subjects - named.length
  return (
    <>
      {counted(subject.type, together.subjects)}
      {named.map((each, index) => [
        index === 0 ? ': ' : ', ',
        <RecordLink to={each} names={names} />,
      ])}
      {others > 0 && ` and ${others.toLocaleString()} more`}
    </>
  )
}
