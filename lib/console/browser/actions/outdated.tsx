// An action is meant for the rows as the page shows them. If a colleague has changed one since, it is refused.
import type { VNode } from 'preact'
import type { Row } from '../api/documents.js'
import { isBanned, mentionedBy } from '../api/model.js'
import { Names } from '../api/names.js'
import type { ActionName, ResourceDescription } from '../description.js'
import { Status } from '../records/status.js'
import { RecordLink } from '../records/values.js'
import { Problem } from '../ui/basics.js'
import { capitalized, listed, words } from '../words.js'
import { MAX_EXPLAINED } from './explain.js'

export interface ChangedRow {
  /** As it is now. */
  row: Row
  /** The attributes that were edited. */
  edited: string[]
}

export class Outdated extends Error {
  constructor(readonly changed: readonly ChangedRow[]) {
    super('Someone else has changed this since the page was loaded.')
  }
}

/** A row of the recycle bin has few attributes, and what was not shown cannot be out of date. */
function differing(names: readonly (string | undefined)[], shown: Row, now: Row): string[] {
  const [before = {}, after = {}] = [shown.attributes, now.attributes]
  return names
    .filter((name): name is string => name !== undefined && name in before && name in after)
    .filter((name) => JSON.stringify(before[name]) !== JSON.stringify(after[name]))
}

function hasOtherTrashState(shown: Row, now: Row): boolean {
  const [before, after] = [shown.meta?.trash, now.meta?.trash]
  if (before?.inherited !== after?.inherited) return true
  // It was restored and trashed again. A boolean trash column may have no time.
  return before?.inherited === false && Boolean(before.at && after?.at) && before.at !== after?.at
}

/** Read-only attributes are left out, since a counter or a time of last use changes all day. */
export function changeSince(
  action: ActionName,
  { ban, form }: ResourceDescription,
  shown: Row,
  now: Row,
): ChangedRow | undefined {
  const editable = form.map(({ name }) => name)
  const edited = differing(editable, shown, now)
  const hasOtherBan = differing([ban?.at, ban?.reason, ban?.expiresAt], shown, now).length > 0
  const hasOtherState =
    action === 'ban' || action === 'unban'
      ? isBanned(shown) !== isBanned(now)
      : hasOtherTrashState(shown, now)
  return edited.length > 0 || hasOtherBan || hasOtherState ? { row: now, edited } : undefined
}

/** Shows the present state of the rows that have changed. */
export async function explainOutdated({ changed }: Outdated): Promise<VNode> {
  const shown = changed.slice(0, MAX_EXPLAINED)
  const rows = shown.map(({ row }) => row)
  const names = await new Names().add(rows).load(rows.flatMap(mentionedBy))
  return (
    <Problem>
      <p>
        Someone else has changed this since you loaded the page, so nothing was done. It is now:
      </p>
      {shown.map(({ row, edited }) => (
        <div class="present">
          <RecordLink to={row} names={names} text={capitalized(names.full(row))} />
          {edited.length > 0 && <p>Edited: {listed(edited.map(words))}</p>}
          <Status row={row} names={names} />
        </div>
      ))}
      {changed.length > shown.length && <p>And {changed.length - shown.length} more.</p>}
    </Problem>
  )
}
