import type { VNode } from 'preact'
import {
  asChanges,
  auditField,
  entriesOf,
  type Entry,
  mentionedIn,
  newestEntriesFirst,
} from '../api/audit.js'
import { description, isModerated } from '../api/model.js'
import type { Names } from '../api/names.js'
import type { AuditProperty, ResourceDescription } from '../description.js'
import { ActorFilter } from '../records/actor-filter.js'
import { ActionBadge, EndOfBan, LOGGED_ACTIONS, Subjects } from '../records/entries.js'
import { RecordLink } from '../records/values.js'
import { midnight, urlOf, view } from '../state/view.js'
import { Listing } from '../tables/listing.js'
import { Link, Nothing, Time } from '../ui/basics.js'
import type { Choices } from '../ui/field.js'
import { SelectFilter, TextFilter } from '../ui/filters.js'
import { Heading } from '../ui/heading.js'
import { State } from '../ui/states.js'
import { type Column, Table } from '../ui/table.js'
import { capitalized, countsInWords, listed, words } from '../words.js'

export const AUDIT_TITLE = 'Audit log'

interface Filter {
  /** In the console's URL. */
  parameter: string
  property: AuditProperty
  operator: string
  control(parameter: string): VNode
  encode?(text: string): string
}

const select = (label: string, choices: () => Choices) => (parameter: string) => (
  <SelectFilter parameter={parameter} label={label} choices={[['', 'Any'], ...choices()]} />
)
const input = (label: string, type: 'text' | 'date') => (parameter: string) => (
  <TextFilter parameter={parameter} label={label} type={type} />
)

const actions = (): Choices => Object.entries(LOGGED_ACTIONS).map(([name, [text]]) => [name, text])
const types = (): Choices =>
  description.resources
    .filter((resource) => isModerated(resource) || resource.type === view().get('subject'))
    .map(({ type }) => [type, capitalized(words(type))])

const FILTERS: Filter[] = [
  { parameter: 'action', property: 'action', operator: 'eq', control: select('Action', actions) },
  { parameter: 'subject', property: 'subjectType', operator: 'eq', control: select('Type', types) },
  { parameter: 'id', property: 'subjectId', operator: 'eq', control: input('Subject ID', 'text') },
  { parameter: 'actor', property: 'actorId', operator: 'eq', control: () => <ActorFilter /> },
  {
    parameter: 'reason',
    property: 'reason',
    operator: 'contains',
    control: input('Reason', 'text'),
  },
  {
    parameter: 'from',
    property: 'createdAt',
    operator: 'gte',
    control: input('From', 'date'),
    encode: (date) => midnight(date, 0),
  },
  {
    parameter: 'to',
    property: 'createdAt',
    operator: 'lt',
    control: input('To', 'date'),
    encode: (date) => midnight(date, 1),
  },
]

function reachOf({ counts, changes, together }: Entry): string {
  const fields = Object.keys(changes ?? {}).map(words)
  return fields.length > 0 ? capitalized(listed(fields)) : countsInWords(together?.counts ?? counts)
}

function columnsOf(log: ResourceDescription, names: Names): Column<Entry>[] {
  const all: Partial<Record<AuditProperty, Column<Entry>>> = {
    createdAt: { label: 'When', class: 'instant', cell: ({ at }) => <Time at={at ?? ''} /> },
    action: {
      label: 'Action',
      cell: (entry) => [<ActionBadge entry={entry} />, <EndOfBan entry={entry} />],
    },
    subjectId: {
      label: 'Subject',
      class: 'prose',
      cell: (entry) => <Subjects entry={entry} names={names} starts />,
    },
    actorId: {
      label: 'By',
      cell: ({ actor }) =>
        actor ? <RecordLink to={actor} names={names} /> : <span class="muted">System</span>,
    },
    reason: { label: 'Reason', class: 'prose', cell: ({ reason }) => reason ?? <Nothing /> },
    counts: { label: 'Changed', class: 'prose', cell: (entry) => reachOf(entry) || <Nothing /> },
  }
  return Object.entries(all)
    .filter(([property]) => auditField(log, property as AuditProperty))
    .map(([, column]) => column)
}

export function AuditPage({ log }: { log: ResourceDescription }): VNode {
  const filters = FILTERS.filter(({ property }) => auditField(log, property)?.filter)
  const active = filters.filter(({ parameter }) => view().get(parameter))
  const conditions = active.map(
    ({ parameter, property, operator, encode = String }) =>
      [
        `filter[${auditField(log, property)?.filter}][${operator}]`,
        encode(view().get(parameter) ?? ''),
      ] as const,
  )
  const reset = urlOf({ type: log.type })
  const empty =
    active.length > 0 ? (
      <State icon="search" heading="No entries match" text="Try wider filters.">
        <Link href={reset} class="button">
          Clear the filters
        </Link>
      </State>
    ) : (
      <State
        icon="clock"
        heading="Nothing has happened yet"
        text="Every trash, restore, deletion and ban will be recorded here."
      />
    )
  return (
    <>
      <Heading title={AUDIT_TITLE} />
      <div class="toolbar filters" role="search">
        {filters.map(({ parameter, control }) => control(parameter))}
      </div>
      <Listing
        type={log.type}
        path={log.path}
        query={{ ...newestEntriesFirst(log), ...Object.fromEntries(conditions) }}
        reset={reset}
        empty={empty}
        itemsOf={(rows, signal) => entriesOf(log, rows, signal)}
        mentionedBy={mentionedIn}
      >
        {(entries, names) => (
          <Table
            caption={`${AUDIT_TITLE}, newest first`}
            columns={columnsOf(log, names)}
            items={asChanges(entries)}
            keyOf={({ id }) => id}
          />
        )}
      </Listing>
    </>
  )
}
