import type { VNode } from 'preact'
import type { Query } from '../../../client/query.js'
import { mentionedBy } from '../api/model.js'
import { searchFilter, trashFilter } from '../api/reads.js'
import type { FieldDescription, ResourceDescription } from '../description.js'
import { changed, urlOf, view } from '../state/view.js'
import { Listing } from '../tables/listing.js'
import { orderInView, RecordTable, trashInView } from '../tables/record-table.js'
import { Link } from '../ui/basics.js'
import type { Choices } from '../ui/field.js'
import { CheckFilter, RadioFilter, SelectFilter, TextFilter } from '../ui/filters.js'
import { Heading } from '../ui/heading.js'
import { Icon } from '../ui/icon.js'
import { State } from '../ui/states.js'
import { capitalized, fieldLabel, words } from '../words.js'

const TRASH_CHOICES: Choices = [
  ['', 'Live'],
  ['with', 'With trashed'],
  ['only', 'Only trashed'],
]

interface PageProps {
  resource: ResourceDescription
}

/** The fields that a search can be narrowed to. */
function searchFields({ fields, id }: ResourceDescription): FieldDescription[] {
  const textual = ['text', 'long-text', 'to-one']
  return [...fields.filter(({ kind, filter }) => filter && textual.includes(kind)), id]
}

function search(resource: ResourceDescription): Query {
  const text = view().get('q') ?? ''
  const field = searchFields(resource).find(({ name }) => name === view().get('in'))
  if (!field || text === '') return searchFilter(resource, text)
  return { [field === resource.id ? 'filter[id]' : `filter[${field.filter}][contains]`]: text }
}

function sortChoices({ id, fields }: ResourceDescription): Choices {
  return [id, ...fields].flatMap((field): Choices =>
    field.sort
      ? [
          [field.sort, `${fieldLabel(field)}, ascending`],
          [`-${field.sort}`, `${fieldLabel(field)}, descending`],
        ]
      : [],
  )
}

function Empty({ resource }: PageProps): VNode {
  const plural = words(resource.type)
  if (view().has('q') || view().has('banned')) {
    const elsewhere = resource.trash?.visible && trashInView() !== 'with'
    const text = elsewhere ? 'Try other words, or look under “With trashed”.' : 'Try other words.'
    return (
      <State icon="search" heading={`No ${plural} match`} text={text}>
        <Link href={changed({ q: undefined, in: undefined, banned: undefined })} class="button">
          Clear the search
        </Link>
      </State>
    )
  }
  if (trashInView() === 'only')
    return (
      <State
        icon="trash"
        heading="The trash is empty"
        text={`Trashed ${plural} will show up here.`}
      />
    )
  return (
    <State icon="rows" heading={`No ${plural}`} text="There is nothing here that you can see." />
  )
}

export function TablePage({ resource }: PageProps): VNode {
  const { type, path, fields, ban, trash } = resource
  const searchLabel = `Search ${words(type)}`
  const places: Choices = [
    ['', 'anywhere'],
    ...searchFields(resource).map((field) => [field.name, `in ${fieldLabel(field)}`] as const),
  ]
  const banFilter = fields.find(({ name }) => name === ban?.at)?.filter
  const query = {
    ...trashFilter(resource, trashInView()),
    ...search(resource),
    ...(banFilter && view().has('banned') && { [`filter[${banFilter}][null]`]: false }),
    sort: orderInView(resource),
    withActions: true,
  }
  return (
    <>
      <Heading title={capitalized(words(type))} />
      <div class="toolbar">
        {trash?.visible && <RadioFilter parameter="trashed" label="Show" choices={TRASH_CHOICES} />}
        {banFilter && <CheckFilter parameter="banned" label="Banned only" />}
        <div class="search" role="search">
          <Icon name="search" />
          <TextFilter
            parameter="q"
            type="search"
            label={searchLabel}
            placeholder={searchLabel}
            unseen
          />
          <SelectFilter parameter="in" label="Search in" choices={places} unseen />
        </div>
        <div class="narrow-only">
          <SelectFilter
            parameter="sort"
            label="Sort by"
            choices={[['', 'Default order'], ...sortChoices(resource)]}
            unseen
          />
        </div>
      </div>
      <Listing
        type={type}
        path={path}
        query={query}
        reset={urlOf({ type })}
        empty={<Empty resource={resource} />}
        itemsOf={(rows) => rows}
        mentionedBy={mentionedBy}
      >
        {(rows, names) => <RecordTable resource={resource} rows={rows} names={names} />}
      </Listing>
    </>
  )
}
