import type { VNode } from 'preact'
import { ActionButtons } from '../actions/buttons.js'
import type { Deletion, RecordFacts } from '../answers.js'
import type { Row } from '../api/documents.js'
import { bannedAt, isBanned, resourceOf, userWith } from '../api/model.js'
import { keyOf, type Names } from '../api/names.js'
import { namesIn, rowOf } from '../records/deletions.js'
import { BanEnd, HiddenBy, PurgeLine } from '../records/status.js'
import { RecordLink } from '../records/values.js'
import { Reason, Time } from '../ui/basics.js'
import { Icon } from '../ui/icon.js'
import { capitalized, countsInWords, nonZero } from '../words.js'

function Cause({ cause, row, names }: { cause: Deletion; row: Row; names: Names }): VNode {
  const { kind, at, by, reason, purgeAt, counts } = cause
  const own = keyOf(cause) === keyOf(row)
  return (
    <li>
      <div>
        <p>
          {own ? (
            'It'
          ) : (
            <RecordLink to={cause} names={names} text={capitalized(names.full(cause))} />
          )}
          {kind === 'ban' ? ' was banned' : ' was trashed'}
          {by && [' by ', <RecordLink to={userWith(by.id)} names={names} />]}
          {at && [' on ', <Time at={at} />]}.
        </p>
        <Reason text={reason} />
        <div class="muted">
          {own && nonZero(counts).length > 0 && <p>With it: {countsInWords(counts)}</p>}
          {own && kind === 'ban' && <BanEnd row={row} />}
          {purgeAt && <PurgeLine at={purgeAt} />}
        </div>
      </div>
      {!own && <ActionButtons rows={[onlyUndoing(cause)]} names={names} place="row" />}
    </li>
  )
}

/** From here a parent can be brought back, but not deleted. */
function onlyUndoing(cause: Deletion): Row {
  return rowOf({ ...cause, actions: cause.actions.filter((action) => action !== 'force-delete') })
}

/** The row's own ban, which hides what belongs to it and so is not among its causes. */
function ownBan(row: Row, { causes, bans }: RecordFacts): Deletion[] {
  if (!isBanned(row) || causes.some((cause) => cause.kind === 'ban' && keyOf(cause) === keyOf(row)))
    return []
  // The newest entries may be changes of the ban, whose reason counts. It stays the ban of whoever began it.
  const start = bans?.findIndex(({ changesBan }) => !changesBan) ?? -1
  const logged = bans?.[start]?.action === 'ban' ? bans[start] : undefined
  const lastReason = bans?.slice(0, start + 1).find(({ reason }) => reason)?.reason
  const stored = row.attributes?.[resourceOf(row.type)?.ban?.reason ?? ''] as string | undefined
  const at = bannedAt(row) ?? logged?.at ?? null
  const [by, reason] = [logged?.by ?? null, stored ?? (logged && lastReason) ?? null]
  const nothingElse = { title: null, counts: {}, waitsFor: null, purgeAt: null, actions: [] }
  return [{ type: row.type, id: row.id, kind: 'ban', at, by, reason, ...nothingElse }]
}

interface CausesProps {
  row: Row
  facts: RecordFacts
  /** Those of the row's parents. */
  parents: Names
}

/** Why a record is hidden, or an account locked out, and what would end that. */
export function Causes({ row, facts, parents }: CausesProps): VNode | null {
  const all = [...ownBan(row, facts), ...facts.causes]
  const hidden = row.meta?.trash !== undefined
  if (!hidden && all.length === 0) return null
  const names = namesIn(all)
  // Where the deletion above is not the caller's to see, the row still names its parents.
  const isExplained = facts.causes.some((cause) => keyOf(cause) !== keyOf(row))
  const unexplained = isExplained ? [] : (row.meta?.trash?.hiddenBy ?? [])
  const title = hidden ? 'Why it is hidden' : 'This account is banned'
  return (
    <section class={hidden ? 'causes' : 'causes bad'} aria-label={title}>
      <h2>
        <Icon name={hidden ? 'hidden' : 'ban'} />
        {title}
      </h2>
      <ul>
        {all.map((cause) => (
          <Cause key={cause.kind + keyOf(cause)} cause={cause} row={row} names={names} />
        ))}
        {unexplained.map((parent) => (
          <li>
            <HiddenBy parent={parent} names={parents} />
          </li>
        ))}
        {all.length + unexplained.length === 0 && (
          <li>It belongs to something that is hidden, and that you may not see.</li>
        )}
      </ul>
    </section>
  )
}
