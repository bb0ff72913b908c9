import type { VNode } from 'preact'
import type { BlockedPurges, DueCount, Overview } from '../answers.js'
import { ask } from '../api/request.js'
import { namesIn } from '../records/deletions.js'
import { RecordLink } from '../records/values.js'
import { useLoad } from '../state/loading.js'
import { urlOf } from '../state/view.js'
import { Badge, Link } from '../ui/basics.js'
import { Heading } from '../ui/heading.js'
import { Card, Loaded } from '../ui/states.js'
import { capitalized, counted, nonZero } from '../words.js'
import { ActivityChart } from './activity-chart.js'

export const OVERVIEW_TITLE = 'Overview'

const DAYS = 30

const NOTHING_DUE = <p class="quiet-note">Nothing will be purged in the next 7 days.</p>

const dueInBin = (type?: string): string => urlOf({ view: 'bin', of: type, due: 'week' })

/** What a dry run of the purge takes, with all that goes along and without what is blocked. */
function Taken({ taken }: { taken: NonNullable<BlockedPurges['taken']> }): VNode {
  const items = [
    ...nonZero(taken.deleted).map(([type, count]) => ({ type, count, anonymizes: false })),
    ...nonZero(taken.anonymized).map(([type, count]) => ({ type, count, anonymizes: true })),
  ]
  if (items.length === 0) return NOTHING_DUE
  return (
    <ul class="items">
      {items.map(({ type, count, anonymizes }) => (
        <li class="spread">
          {counted(type, count)}
          {anonymizes && <span class="muted">to be anonymized</span>}
        </li>
      ))}
    </ul>
  )
}

/** Where there is no whole dry run: the deletions whose time runs out. */
function Due({ types }: { types: readonly DueCount[] }): VNode {
  if (types.length === 0) return NOTHING_DUE
  return (
    <>
      <ul class="items">
        {types.map(({ type, count, anonymizes }) => (
          <li class="spread">
            <Link href={dueInBin(type)}>{counted(type, count)}</Link>
            {anonymizes && <span class="muted">to be anonymized</span>}
          </li>
        ))}
      </ul>
      <p class="quiet-note">
        These are due. What they hide goes too, and one that is blocked stays.
      </p>
    </>
  )
}

function DueLink({ types }: { types: readonly DueCount[] }): VNode | null {
  if (types.length === 0) return null
  const overdue = types.reduce((sum, each) => sum + each.overdue, 0)
  return (
    <span>
      {overdue > 0 && <Badge tone="warning">{overdue.toLocaleString()} overdue</Badge>}{' '}
      <Link href={dueInBin()}>Open in the bin</Link>
    </span>
  )
}

function Blocked({ blocked, partial }: BlockedPurges): VNode {
  if (!blocked) return <p class="quiet-note">Only those who may purge can see what blocks it.</p>
  const names = namesIn(blocked)
  return (
    <>
      {blocked.length > 0 ? (
        <ul class="items">
          {blocked.map((row) => (
            <li>
              <RecordLink to={row} names={names} text={capitalized(names.full(row))} />
              <p class="muted">{capitalized(row.detail)}</p>
            </li>
          ))}
        </ul>
      ) : (
        <p class="quiet-note">Nothing stands in the way.</p>
      )}
      {partial && <p class="quiet-note">So much is due that only a part was checked.</p>}
    </>
  )
}

export function OverviewPage(): VNode {
  const zone = new Intl.DateTimeFormat().resolvedOptions().timeZone
  const overview = useLoad((signal) => ask<Overview>('overview', { zone, days: DAYS }, signal))
  const blocked = useLoad((signal) => ask<BlockedPurges>('blocked', {}, signal))
  return (
    <>
      <Heading title={OVERVIEW_TITLE} />
      <Loaded of={overview} class="stack">
        {({ activity, purge }) => (
          <>
            {activity && (
              <Card title={`The last ${DAYS} days`}>
                <ActivityChart days={activity} />
              </Card>
            )}
            <div class="columns">
              <Card title="To be purged this week" aside={<DueLink types={purge.types} />}>
                <Loaded of={blocked}>
                  {({ taken }) => (taken ? <Taken taken={taken} /> : <Due types={purge.types} />)}
                </Loaded>
              </Card>
              <Card title="Blocked purges">
                <Loaded of={blocked}>{(answer) => <Blocked {...answer} />}</Loaded>
              </Card>
            </div>
          </>
        )}
      </Loaded>
    </>
  )
}
