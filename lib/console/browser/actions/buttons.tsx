import type { VNode } from 'preact'
import type { Row } from '../api/documents.js'
import { bannedAt, isTrashed, may, resourceOf } from '../api/model.js'
import type { Names } from '../api/names.js'
import type { ActionName } from '../description.js'
import { ActionButton } from '../ui/action-button.js'
import { Icon, type IconName } from '../ui/icon.js'
import { ban, unban } from './banning.js'
import { forceDelete, trash } from './deleting.js'
import { anonymize, exportData } from './privacy.js'
import { restore } from './restoring.js'
import type { Targets } from './targets.js'

/** On a record's page, in its row of a table, or for a selection. */
type Place = 'page' | 'row' | 'selection'

interface Action {
  name: ActionName
  label: string
  icon: IconName
  dangerous?: boolean
  /** Whether it belongs here, given that the API says that the caller may take it. */
  fits(row: Row, place: Place): boolean
  start(targets: Targets): unknown
}

const ACTIONS: Action[] = [
  {
    name: 'export',
    label: 'Export',
    icon: 'download',
    fits: (_row, place) => place === 'page',
    start: exportData,
  },
  {
    name: 'ban',
    label: 'Ban',
    icon: 'ban',
    fits: (row, place) =>
      !bannedAt(row) &&
      !may(row, 'unban') &&
      (place === 'page' || (place === 'row' && !isTrashed(row))),
    start: ban,
  },
  {
    name: 'ban',
    label: 'Change ban',
    icon: 'clock',
    fits: (row, place) => place === 'page' && Boolean(bannedAt(row)),
    start: ban,
  },
  {
    name: 'unban',
    label: 'Unban',
    icon: 'user',
    fits: (_row, place) => place !== 'selection',
    start: unban,
  },
  {
    name: 'trash',
    label: 'Trash',
    icon: 'trash',
    fits: (row, place) => place === 'page' || !isTrashed(row),
    start: trash,
  },
  { name: 'restore', label: 'Restore', icon: 'restore', fits: () => true, start: restore },
  {
    name: 'anonymize',
    label: 'Anonymize',
    icon: 'hidden',
    dangerous: true,
    fits: (_row, place) => place === 'page',
    start: anonymize,
  },
  {
    name: 'force-delete',
    label: 'Delete forever',
    icon: 'close',
    dangerous: true,
    // A row that nobody has trashed is not one slip away from being deleted forever.
    fits: (row, place) => place !== 'row' || row.meta?.trash?.inherited === false,
    start: forceDelete,
  },
]

/** The actions that apply to any of these rows of one type, each with the rows that it applies to. */
export function actionsFor(rows: readonly Row[], place: Place): { action: Action; rows: Row[] }[] {
  const routes = resourceOf(rows[0]?.type ?? null)?.actions ?? {}
  return ACTIONS.filter(({ name }) => routes[name])
    .map((action) => ({
      action,
      rows: rows.filter((row) => may(row, action.name) && action.fits(row, place)),
    }))
    .filter((offer) => offer.rows.length > 0)
}

interface ButtonsProps {
  rows: readonly Row[]
  names: Names
  place: Place
}

export function ActionButtons({ rows: all, names, place }: ButtonsProps): VNode | null {
  const [first] = all
  const resource = first && resourceOf(first.type)
  if (!resource) return null
  return (
    <>
      {actionsFor(all, place).map(({ action, rows }) => (
        <ActionButton
          key={action.label}
          class={`${place === 'row' ? 'quiet' : ''} ${action.dangerous ? 'danger' : ''}`}
          aria-label={place === 'row' ? `${action.label}: ${names.full(first)}` : undefined}
          action={() => action.start({ resource, rows, names })}
        >
          <Icon name={action.icon} />
          {place === 'selection' ? `${action.label} (${rows.length})` : action.label}
        </ActionButton>
      ))}
    </>
  )
}
