// What the console says of a row, taken from the resource object that the API would send.
import type { Resource } from '../../model/model.js'
import type { Selection } from '../../model/query.js'
import type { Identifier } from '../../protocol/documents.js'
import { readDocument } from '../../read/read.js'
import { byIds, idsByType } from '../../read/sources.js'
import type { Actor, Named } from '../browser/answers.js'
import { titleAttribute } from '../naming.js'
import { attributeOf, type Desk, isOpenTo } from './desk.js'

const TITLE_LENGTH = 200

interface TrashMeta {
  by?: string | null
  reason?: string | null
  purgeAt?: string | null
  hiddenBy: unknown[]
}

export interface Summary extends Named {
  trash: TrashMeta | undefined
  /** The title's, and with actions those of a ban. */
  attributes: Record<string, unknown> | undefined
  actions: string[]
}

interface ResourceObject extends Identifier {
  attributes?: Record<string, unknown>
  meta?: { trash?: TrashMeta; actions?: string[] }
}

function titleText(value: unknown): string | null {
  if (value == null) return null
  const text = typeof value === 'string' ? value : JSON.stringify(value)
  return [...text.slice(0, 2 * TITLE_LENGTH)].slice(0, TITLE_LENGTH).join('')
}

/** By id, for those of the rows that the caller may see. */
export async function summariesOf(
  { call, options }: Desk,
  resource: Resource,
  ids: readonly string[],
  withActions = false,
): Promise<Map<string, Summary>> {
  const summaries = new Map<string, Summary>()
  const source = byIds(resource, ids, 'with')
  if (source.ids.length === 0 || !(await isOpenTo(call, resource))) return summaries
  const name = (await titleAttribute(call, resource, options))?.name
  const { at, reason, expiresAt } = (withActions && resource.table?.ban) || {}
  const ofBan = [at, reason, expiresAt].map(
    (column) => attributeOf(resource, column?.property)?.name,
  )
  const selection: Selection = {
    fields: new Map([[resource, new Set([name, ...ofBan].filter((each) => each !== undefined))]]),
    include: new Map(),
    requested: false,
    hasParts: false,
    counts: [],
    actions: withActions,
  }
  const { data } = await readDocument(call, '', { sources: [source], selection, single: false })
  for (const json of data) {
    const { type, id, attributes, meta } = JSON.parse(json) as ResourceObject
    const title = titleText(attributes?.[name ?? ''])
    summaries.set(id, {
      type,
      id,
      title,
      trash: meta?.trash,
      attributes,
      actions: meta?.actions ?? [],
    })
  }
  return summaries
}

/** Adds each row's title, and leaves out one that has gone meanwhile. */
export async function withTitles<Row extends Identifier>(
  desk: Desk,
  rows: readonly Row[],
): Promise<(Row & Named)[]> {
  const found = new Map<string, Map<string, Summary>>()
  for (const [resource, ids] of idsByType(desk.call.api.registry, rows))
    found.set(resource.type, await summariesOf(desk, resource, ids))
  return rows.flatMap((row) => {
    const summary = found.get(row.type)?.get(row.id)
    return summary ? [{ ...row, title: summary.title }] : []
  })
}

/** Looks these users up at once. */
export async function actorsAmong(
  desk: Desk,
  ids: readonly (string | null)[],
): Promise<(id: string | null) => Actor | null> {
  const { users } = desk.call.api
  const known = ids.filter((id) => id !== null)
  const found = users && (await summariesOf(desk, users, known))
  return (id) => (id === null ? null : { id, title: found?.get(id)?.title ?? null })
}
