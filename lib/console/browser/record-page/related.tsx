import type { VNode } from 'preact'
import type { RelatedCount } from '../answers.js'
import { mentionedBy, resourceOf } from '../api/model.js'
import { trashFilter } from '../api/reads.js'
import { pathTo } from '../api/request.js'
import type { ResourceDescription } from '../description.js'
import { recordUrl, urlOf, view } from '../state/view.js'
import { Listing } from '../tables/listing.js'
import { orderInView, RecordTable, trashInView } from '../tables/record-table.js'
import { Link } from '../ui/basics.js'
import { RadioFilter } from '../ui/filters.js'
import { capitalized, words } from '../words.js'

const STATES = ['live', 'trashed', 'inherited'] as const
const STATE_WORDS = { live: 'live', trashed: 'trashed', inherited: 'hidden' }
const TRASH_CHOICES = [
  ['', 'All'],
  ['without', 'Live'],
  ['only', 'In the trash'],
] as const

type ToMany = ResourceDescription['toMany'][number]

/** Such as "3 live · 1 trashed". A polymorphic relationship has counts for each of its types. */
function tallyOf(counts: readonly RelatedCount[]): { total: number; states: string } {
  const sums = STATES.map((state) => ({
    word: STATE_WORDS[state],
    count: counts.reduce((sum, each) => sum + (each[state] ?? 0), 0),
  })).filter(({ count }) => count > 0)
  return {
    total: sums.reduce((sum, { count }) => sum + count, 0),
    states: sums.map(({ word, count }) => `${count.toLocaleString()} ${word}`).join(' · '),
  }
}

interface MembersProps {
  toMany: ToMany
  of: { type: string; id: string }
  hidden: boolean
}

function Members({ toMany: { name, types, path }, of, hidden }: MembersProps): VNode {
  const targets = types.flatMap((type) => resourceOf(type) ?? [])
  const only = types.length === 1 ? targets[0] : undefined
  const withTrash = targets.find(({ trash }) => trash?.visible)
  // The API finds a hidden record's members only with a trash filter.
  const choices = TRASH_CHOICES.filter(([value]) => !hidden || value !== 'without')
  const liveOnly = !hidden && view().get('trashed') === 'without'
  const query = {
    ...(withTrash && !liveOnly && trashFilter(withTrash, trashInView() ?? 'with')),
    sort: only && orderInView(only),
    withActions: true,
  }
  return (
    <>
      {withTrash && <RadioFilter parameter="trashed" label="Show" choices={choices} />}
      <Listing
        type={only?.type ?? 'records'}
        path={pathTo(path, of.id)}
        query={query}
        reset={recordUrl(of)}
        empty={<p class="quiet-note">There are no {words(name)} to show.</p>}
        itemsOf={(rows) => rows}
        mentionedBy={mentionedBy}
      >
        {(rows, names) => <RecordTable resource={only} rows={rows} names={names} />}
      </Listing>
    </>
  )
}

interface RelatedProps extends Omit<MembersProps, 'toMany'> {
  resource: ResourceDescription
  title: string
  counts: readonly RelatedCount[]
}

/** The record's to-many relationships: how many members each has in each state, and a table of one. */
export function Related({ resource, title, counts, of, hidden }: RelatedProps): VNode | null {
  // A hidden record is closed at its related URLs, unless it has a trash field or they take a trash filter.
  const isOpen = ({ types }: ToMany): boolean =>
    !hidden ||
    Boolean(resource.trash?.field) ||
    types.some((type) => resourceOf(type)?.trash?.visible)
  const tabs = resource.toMany.filter(isOpen).map((toMany) => {
    const own = counts.filter(({ name }) => name === toMany.name)
    return { toMany, tally: own.length > 0 ? tallyOf(own) : undefined }
  })
  const shown =
    tabs.find(({ toMany }) => toMany.name === view().get('related')) ??
    tabs.find(({ tally }) => tally?.total) ??
    tabs[0]
  if (!shown) return null
  return (
    <section class="related" aria-label={title}>
      <h2>{title}</h2>
      <nav class="tiles" aria-label={title}>
        {tabs.map(({ toMany: { name }, tally }) => (
          <Link
            href={urlOf({ type: of.type, record: of.id, related: name })}
            aria-current={name === shown.toMany.name || undefined}
          >
            <span>{capitalized(words(name))}</span> <strong>{tally?.total.toLocaleString()}</strong>{' '}
            <small>{tally && (tally.states || 'none')}</small>
          </Link>
        ))}
      </nav>
      <Members
        key={`${shown.toMany.name} ${hidden}`}
        toMany={shown.toMany}
        of={of}
        hidden={hidden}
      />
    </section>
  )
}
