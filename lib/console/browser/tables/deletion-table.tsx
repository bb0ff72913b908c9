import type { VNode } from 'preact'
import { useState } from 'preact/hooks'
import { ActionButtons } from '../actions/buttons.js'
import type { Deletion, HiddenPage, Named } from '../answers.js'
import { userWith } from '../api/model.js'
import { keyOf } from '../api/names.js'
import { ask } from '../api/request.js'
import { namesIn, rowOf } from '../records/deletions.js'
import { RecordLink, TitleLink } from '../records/values.js'
import { useGrowing } from '../state/loading.js'
import { Badge, Nothing, Reason, Time } from '../ui/basics.js'
import { Icon } from '../ui/icon.js'
import { Loaded } from '../ui/states.js'
import { actionsColumn, type Column, Table } from '../ui/table.js'
import { capitalized, countsInWords, nonZero, singular, timeLeft } from '../words.js'

/** An account can be both banned and trashed. */
const keyOfDeletion = (deletion: Deletion): string => `${deletion.kind} ${keyOf(deletion)}`

function HiddenRows({ under }: { under: Deletion }): VNode {
  const { type, id, kind } = under
  const total = Object.values(under.counts).reduce((sum, count) => sum + count, 0)
  const hidden = useGrowing<Named, string>(async (after, signal) => {
    const { rows, next } = await ask<HiddenPage>('under', { type, id, kind, after }, signal)
    return { items: rows, next }
  })
  return (
    <Loaded of={hidden} class="hidden-rows">
      {(rows) => {
        const names = namesIn(rows)
        return (
          <>
            <ul>
              {rows.map((row) => (
                <li>
                  <span class="muted">{capitalized(singular(row.type))}</span>
                  <TitleLink to={row} names={names} />
                </li>
              ))}
            </ul>
            {hidden.more && <button onClick={hidden.more}>Show more</button>}
            {!hidden.more && rows.length < total && (
              <p class="muted">You may not see the others until they are back.</p>
            )}
          </>
        )
      }}
    </Loaded>
  )
}

/** Says why a row has no Restore button. */
function WaitsFor({ causes }: { causes: NonNullable<Deletion['waitsFor']> }): VNode {
  if (causes.length === 0) return <p class="muted">Something that you may not see hides it too.</p>
  const names = namesIn(causes)
  return (
    <p class="muted">
      {causes.map((cause, index) => [
        index === 0 ? 'First ' : ', then ',
        cause.kind === 'ban' ? 'unban ' : 'restore ',
        <RecordLink to={cause} names={names} text={names.full(cause)} />,
      ])}
    </p>
  )
}

function PurgeDay({ deletion: { purgeAt, kind } }: { deletion: Deletion }): VNode {
  if (!purgeAt)
    return <p class="muted">{kind === 'ban' ? 'Not while banned' : 'Kept until deleted'}</p>
  return (
    <>
      <p>{capitalized(timeLeft(purgeAt) ?? 'due now')}</p>
      <p class="muted">
        <Time at={purgeAt} precision="date" />
      </p>
    </>
  )
}

export function DeletionTable({ deletions }: { deletions: readonly Deletion[] }): VNode {
  const [opened, setOpened] = useState<readonly string[]>([])
  const names = namesIn(deletions)
  const isOpen = (deletion: Deletion): boolean => opened.includes(keyOfDeletion(deletion))
  function toggle(deletion: Deletion): void {
    const key = keyOfDeletion(deletion)
    setOpened(isOpen(deletion) ? opened.filter((each) => each !== key) : [...opened, key])
  }
  const columns: Column<Deletion>[] = [
    {
      label: 'What',
      class: 'title',
      cell: (deletion) => (
        <>
          <TitleLink to={deletion} names={names} />
          <p class="kind">
            {capitalized(singular(deletion.type))}{' '}
            {deletion.kind === 'ban' && <Badge tone="bad">Banned</Badge>}
          </p>
          {deletion.waitsFor && <WaitsFor causes={deletion.waitsFor} />}
        </>
      ),
    },
    {
      label: 'With it',
      class: 'went',
      cell: (deletion) =>
        nonZero(deletion.counts).length === 0 ? (
          <Nothing />
        ) : (
          <button
            class="disclosure"
            aria-expanded={isOpen(deletion)}
            onClick={() => toggle(deletion)}
          >
            <Icon name="right" />
            {capitalized(countsInWords(deletion.counts))}
          </button>
        ),
    },
    {
      label: 'By',
      class: 'pair',
      cell: ({ by, at }) => (
        <div>
          <p>{by ? <RecordLink to={userWith(by.id)} names={names} /> : <Nothing />}</p>
          <p class="muted">{at && <Time at={at} />}</p>
        </div>
      ),
    },
    {
      label: 'Why',
      class: 'prose',
      cell: ({ reason }) => (reason ? <Reason text={reason} /> : <Nothing />),
    },
    {
      label: 'Purge due',
      class: 'pair',
      optional: true,
      cell: (deletion) => (
        <div>
          <PurgeDay deletion={deletion} />
        </div>
      ),
    },
    actionsColumn((deletion) => (
      <div>
        <ActionButtons rows={[rowOf(deletion)]} names={names} place="row" />
      </div>
    )),
  ]
  return (
    <Table
      caption="Deletions, newest first"
      columns={columns}
      items={deletions}
      keyOf={keyOfDeletion}
      below={(deletion) => isOpen(deletion) && <HiddenRows under={deletion} />}
    />
  )
}
