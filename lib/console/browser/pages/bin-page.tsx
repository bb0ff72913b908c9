import type { VNode } from 'preact'
import type { Query } from '../../../client/query.js'
import { emptyBin, restoreAll } from '../actions/whole-bin.js'
import type { BinPage as Page } from '../answers.js'
import { description, resourceOf } from '../api/model.js'
import { ask } from '../api/request.js'
import { ActorFilter } from '../records/actor-filter.js'
import { useLoad } from '../state/loading.js'
import { changed, go, midnight, urlOf, view } from '../state/view.js'
import { DeletionTable } from '../tables/deletion-table.js'
import { Pager } from '../tables/listing.js'
import { ActionButton } from '../ui/action-button.js'
import { Link } from '../ui/basics.js'
import { SelectFilter, TextFilter } from '../ui/filters.js'
import { Heading } from '../ui/heading.js'
import { Icon } from '../ui/icon.js'
import { Loaded, State } from '../ui/states.js'
import { capitalized, counted, words } from '../words.js'

export const BIN_TITLE = 'Recycle bin'

const WEEK = 7 * 24 * 60 * 60 * 1000

const inView = (name: string): string | undefined => view().get(name) || undefined

function filtersInView(): Query {
  const [from, to] = [inView('from'), inView('to')]
  return {
    q: inView('q'),
    type: inView('of'),
    'filter[by]': inView('actor'),
    'filter[at][gte]': from && midnight(from, 0),
    'filter[at][lt]': to && midnight(to, 1),
    'filter[purgeAt][lt]': inView('due') && new Date(Date.now() + WEEK),
  }
}

function Empty(): VNode {
  if (!Object.values(filtersInView()).some(Boolean))
    return (
      <State
        icon="trash"
        heading="The recycle bin is empty"
        text="Whatever is trashed will show up here."
      />
    )
  return (
    <State icon="search" heading="No deletions match" text="Try other words, or wider filters.">
      <Link href={urlOf({ view: 'bin' })} class="button">
        Clear the filters
      </Link>
    </State>
  )
}

/** Each is offered if a row of this page has the same action. */
function WholeBin({ page }: { page: Page | undefined }): VNode {
  const offers = (action: 'restore' | 'force-delete'): boolean | undefined =>
    page?.deletions.some(
      ({ kind, type, actions }) =>
        kind === 'trash' && actions.includes(action) && resourceOf(type)?.actions[action],
    )
  return (
    <div class="buttons">
      {offers('restore') && (
        <ActionButton action={() => restoreAll(filtersInView())}>
          <Icon name="restore" />
          Restore all
        </ActionButton>
      )}
      {offers('force-delete') && (
        <ActionButton class="danger" action={() => emptyBin(filtersInView())}>
          <Icon name="close" />
          Empty
        </ActionButton>
      )}
    </div>
  )
}

export function BinPage(): VNode {
  const after = inView('after')
  const loading = useLoad(async (signal) => {
    const page = await ask<Page>('bin', { ...filtersInView(), 'page[after]': after }, signal)
    // The last rows of a later page have gone.
    if (page.deletions.length === 0 && after && !signal.aborted) go(changed({}), true)
    return page
  })
  const types = description.resources
    .filter(({ inBin }) => inBin)
    .map(({ type }) => [type, capitalized(words(type))] as const)
  return (
    <>
      <div class="bin-head">
        <div>
          <Heading
            title={BIN_TITLE}
            lead="Each deletion, with what a restore brings back. Newest first."
          />
        </div>
        <WholeBin page={loading.value} />
      </div>
      <div class="toolbar filters with-search" role="search">
        <TextFilter
          parameter="q"
          type="search"
          label="Search"
          placeholder="Title, text, reason or ID"
        />
        <SelectFilter parameter="of" label="Type" choices={[['', 'Any'], ...types]} />
        {description.usersType && <ActorFilter />}
        <TextFilter parameter="from" type="date" label="From" />
        <TextFilter parameter="to" type="date" label="To" />
        <SelectFilter
          parameter="due"
          label="Purge due"
          choices={[
            ['', 'Any time'],
            ['week', 'Within a week'],
          ]}
        />
      </div>
      <Loaded of={loading} class="listing" label="Results" reset={urlOf({ view: 'bin' })}>
        {({ deletions, next }) =>
          deletions.length === 0 ? (
            <Empty />
          ) : (
            <>
              <DeletionTable deletions={deletions} />
              <Pager
                summary={`${(after ?? next) ? 'Showing ' : ''}${counted('deletions', deletions.length)}`}
                steps={{ Newest: after && changed({}), Older: next && changed({ after: next }) }}
              />
            </>
          )
        }
      </Loaded>
    </>
  )
}
