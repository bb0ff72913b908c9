import type { VNode } from 'preact'
import type { HidingParent, Row, TrashMeta } from '../api/documents.js'
import { bannedAt, isBanned, resourceOf, userWith } from '../api/model.js'
import type { Names } from '../api/names.js'
import { Badge, Nothing, Reason, Time } from '../ui/basics.js'
import { timeLeft } from '../words.js'
import { ParentLink, RecordLink } from './values.js'

export function PurgeLine({ at }: { at: string }): VNode {
  const left = timeLeft(at)
  if (!left) return <p>Due to be purged</p>
  return (
    <p>
      Purge due {left}, on <Time at={at} precision="date" />
    </p>
  )
}

/** A row goes when its own time is up, or with the first of its trashed parents. */
function Fate({ trash, names }: { trash: TrashMeta; names: Names }): VNode {
  const { purgeAt, inherited, hiddenBy } = trash
  const [first] = [purgeAt, ...hiddenBy.map((each) => names.purgeAt(each))].filter(Boolean).sort()
  if (first) return <PurgeLine at={first} />
  if (!inherited) return <p>Kept until deleted</p>
  const byBan = hiddenBy.every(({ cause }) => cause === 'banned')
  return <p>{byBan ? 'Kept while the ban stands' : 'Purged only with what hides it'}</p>
}

function howHidden(parent: HidingParent, names: Names): string {
  if (parent.id === null) return 'by'
  if (parent.cause === 'banned') return 'by the ban of'
  return names.isInherited(parent) ? 'with' : 'by trashed'
}

export function HiddenBy({ parent, names }: { parent: HidingParent; names: Names }): VNode {
  return (
    <p>
      Hidden {howHidden(parent, names)} <ParentLink parent={parent} names={names} />
    </p>
  )
}

function TrashStatus({ trash, names }: { trash: TrashMeta; names: Names }): VNode {
  const { at, inherited, by, reason, hiddenBy } = trash
  return (
    <>
      <p>
        <Badge tone={inherited ? 'neutral' : 'warning'}>{inherited ? 'Hidden' : 'Trashed'}</Badge>{' '}
        {at && <Time at={at} />}
      </p>
      {(by ?? reason) && (
        <p class="reason" title={reason ?? undefined}>
          {by && ['By ', <RecordLink to={userWith(by)} names={names} />]}
          {by && reason && ': '}
          {reason && `“${reason}”`}
        </p>
      )}
      {hiddenBy.map((parent) => (
        <HiddenBy parent={parent} names={names} />
      ))}
      <Fate trash={trash} names={names} />
    </>
  )
}

export function BanEnd({ row }: { row: Row }): VNode | null {
  const end = row.attributes?.[resourceOf(row.type)?.ban?.expiresAt ?? '']
  if (typeof end !== 'string') return null
  return (
    <p>
      {Date.parse(end) > Date.now() ? 'Ends' : 'Ended'} <Time at={end} />
    </p>
  )
}

/** Without a trash, and with bans that the API does not show, nothing is known. */
function isLive(row: Row): boolean {
  if (isBanned(row) || row.meta?.trash) return false
  return bannedAt(row) === null || Boolean(resourceOf(row.type)?.trash)
}

export function StateBadges({ row }: { row: Row }): VNode {
  const trash = row.meta?.trash
  return (
    <>
      {isLive(row) && <Badge tone="good">Live</Badge>}
      {isBanned(row) && <Badge tone="bad">Banned</Badge>}
      {trash && (
        <Badge tone={trash.inherited ? 'neutral' : 'warning'}>
          {trash.inherited ? 'Hidden' : 'Trashed'}
        </Badge>
      )}
    </>
  )
}

/** Whether the row is live, and if not: since when, by whom, why, and for how much longer. */
export function Status({ row, names }: { row: Row; names: Names }): VNode {
  const [trash, banned, since] = [row.meta?.trash, isBanned(row), bannedAt(row)]
  return (
    <div class="status">
      {banned && (
        <>
          <p>
            <Badge tone="bad">Banned</Badge> {since && <Time at={since} />}
          </p>
          <BanEnd row={row} />
          <Reason text={row.attributes?.[resourceOf(row.type)?.ban?.reason ?? '']} />
        </>
      )}
      {trash && <TrashStatus trash={trash} names={names} />}
      {!banned && !trash && <p>{isLive(row) ? <StateBadges row={row} /> : <Nothing />}</p>}
    </div>
  )
}
