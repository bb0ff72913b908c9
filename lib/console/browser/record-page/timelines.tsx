import type { ComponentChildren, VNode } from 'preact'
import { useState } from 'preact/hooks'
import type { Query } from '../../../client/query.js'
import { isUndoableEdit, undoEdit } from '../actions/undoing.js'
import type { BanEntry } from '../answers.js'
import {
  asChanges,
  auditField,
  auditLog,
  entriesOf,
  entriesWith,
  type Entry,
  mentionedIn,
  newestEntriesFirst,
} from '../api/audit.js'
import type { Identifier } from '../api/documents.js'
import { userWith } from '../api/model.js'
import { Names } from '../api/names.js'
import { list, pageIn } from '../api/reads.js'
import type { ResourceDescription } from '../description.js'
import { ActionBadge, EndOfBan, Subjects } from '../records/entries.js'
import { RecordLink } from '../records/values.js'
import { useGrowing } from '../state/loading.js'
import { urlOf } from '../state/view.js'
import { ActionButton } from '../ui/action-button.js'
import { Link, Reason, Time } from '../ui/basics.js'
import { Card, Loaded } from '../ui/states.js'
import { counted, countsInWords } from '../words.js'
import { Changes, linkedIn } from './changes.js'

/** How many entries show before someone asks for more. */
const AT_FIRST = 5

type Named = Omit<Entry, 'id'> & { names: Names }

function Event({ entry, children }: { entry: Named; children?: ComponentChildren }): VNode {
  const { actor, at, reason, names } = entry
  return (
    <li>
      <p class="event">
        <ActionBadge entry={entry} />{' '}
        <span>
          <Subjects entry={entry} names={names} />
          {actor && ['by ', <RecordLink to={actor} names={names} />]}
        </span>{' '}
        {at && <Time at={at} />}
      </p>
      <Reason text={reason} />
      <EndOfBan entry={entry} />
      {children}
    </li>
  )
}

interface TimelineProps {
  log: ResourceDescription
  filter: Query
  empty: string
  event(entry: Entry & Named): VNode
}

function Timeline({ log, filter, empty, event }: TimelineProps): VNode {
  const [expanded, setExpanded] = useState(false)
  const entries = useGrowing<Entry & Named, Query>(async (page, signal) => {
    const query = { ...filter, ...newestEntriesFirst(log), ...page }
    const { data, links } = await list(log.path, query, signal)
    const found = await entriesOf(log, data, signal)
    const mentioned = found.flatMap((each) => [...mentionedIn(each), ...linkedIn(each)])
    const names = await new Names().load(mentioned, signal)
    return {
      items: found.map((entry) => ({ ...entry, names })),
      next: links?.next ? pageIn(links.next) : null,
    }
  })
  return (
    <Loaded of={entries}>
      {(loaded) => {
        const all = asChanges(loaded)
        if (all.length === 0) return <p class="quiet-note">{empty}</p>
        const folded = !expanded && all.length > AT_FIRST
        function more(): void {
          setExpanded(true)
          if (!folded) entries.more?.()
        }
        return (
          <>
            <ol class="items">{(folded ? all.slice(0, AT_FIRST) : all).map(event)}</ol>
            {(folded || entries.more) && (
              <button class="quiet older" onClick={more}>
                Show older
              </button>
            )}
          </>
        )
      }}
    </Loaded>
  )
}

/** The log does not say which of several rows a hidden one went with. */
function reachOf({ counts, together }: Entry, type: string): string {
  if (!together) return countsInWords(counts)
  const inAll = countsInWords(together.counts)
  return `One of ${counted(type, together.subjects)}${inAll && `. In all: ${inAll}`}`
}

/** What has happened to a record. */
export function History(props: {
  of: Identifier
  withoutBans?: boolean
  editable?: boolean
}): VNode | null {
  const { type, id } = props.of
  const log = auditLog()
  const filter = log && entriesWith(log, { subjectType: type, subjectId: id })
  if (!filter) return null
  const action = props.withoutBans && auditField(log, 'action')?.filter
  if (action) filter[`filter[${action}][ne]`] = ['ban', 'unban']
  const event = (entry: Entry & Named): VNode => (
    <Event entry={{ ...entry, subject: undefined }}>
      <Changes entry={entry} names={entry.names} />
      {!entry.changes && <p class="muted">{reachOf(entry, type)}</p>}
      {props.editable && isUndoableEdit(entry) && (
        <ActionButton
          class="quiet undo-edit"
          aria-label="Undo this edit"
          action={() => undoEdit(entry, props.of, entry.names)}
        >
          Undo
        </ActionButton>
      )}
    </Event>
  )
  return (
    <Card title="History">
      <Timeline log={log} filter={filter} event={event} empty="No changes are on record." />
    </Card>
  )
}

/** What a user has done. */
export function Activity({ userId }: { userId: string }): VNode | null {
  const log = auditLog()
  const filter = log && entriesWith(log, { actorId: userId })
  if (!filter) return null
  const event = (entry: Named): VNode => <Event entry={{ ...entry, actor: undefined }} />
  const all = <Link href={urlOf({ type: log.type, actor: userId })}>Open in the log</Link>
  return (
    <Card title="What they did" aside={all}>
      <Timeline log={log} filter={filter} event={event} empty="Nothing is on record." />
    </Card>
  )
}

export function Bans({ bans }: { bans: readonly BanEntry[] }): VNode {
  const names = new Names().addNamed(
    bans.flatMap(({ by }) => (by?.title ? [{ ...by, ...userWith(by.id) }] : [])),
  )
  return (
    <Card title="Bans">
      {bans.length === 0 ? (
        <p class="quiet-note">No bans are on record.</p>
      ) : (
        <ol class="items">
          {bans.map(({ by, reason, ...ban }) => (
            <Event
              entry={{
                ...ban,
                names,
                reason: reason ?? undefined,
                actor: by ? userWith(by.id) : undefined,
              }}
            />
          ))}
        </ol>
      )}
    </Card>
  )
}
