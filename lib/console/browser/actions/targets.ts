import type { Identifier, Outcome, Row } from '../api/documents.js'
import type { Names } from '../api/names.js'
import { fetchRecord, fetchRows } from '../api/reads.js'
import { hasStatus, pathTo, send } from '../api/request.js'
import type { ActionName, ResourceDescription } from '../description.js'
import { counted } from '../words.js'
import { changeSince, Outdated } from './outdated.js'

/** Rows of one resource. */
export interface Targets {
  resource: ResourceDescription
  rows: readonly Row[]
  names: Names
}

/** "post “Welcome”", or "3 posts". */
export function subject({ resource, rows: [first, ...rest], names }: Targets): string {
  return first && rest.length === 0 ? names.full(first) : counted(resource.type, rest.length + 1)
}

/** Resolves to the answer's meta. */
export async function post<Meta>(
  name: ActionName,
  resource: ResourceDescription,
  rows: readonly Identifier[],
  meta: object = {},
  ifMatch?: string,
): Promise<Meta> {
  const path = resource.actions[name] as string
  // A collection has no tag to compare.
  const request = path.includes('/:id/')
    ? { body: { meta }, ifMatch }
    : { body: { data: rows.map(({ type, id }) => ({ type, id })), meta } }
  return (await send('POST', pathTo(path, rows[0]?.id ?? ''), request)).meta as Meta
}

/** The rows as they are now, with the tag of a single one. What cannot be read is left for the action to refuse. */
async function presentOf({ resource, rows }: Targets): Promise<{ rows: Row[]; etag?: string }> {
  const [only, other] = rows
  try {
    if (!only || other) return { rows: await fetchRows(resource, rows) }
    const { row, etag } = await fetchRecord(resource, only.id)
    // Only a tag with a version, which has two parts, can be compared. A handler of the host's may give another.
    return { rows: [row], etag: etag?.includes('.') ? etag : undefined }
  } catch (error) {
    if (hasStatus(error, 400, 403, 404)) return { rows: [] }
    throw error
  }
}

/** Takes the action on the rows as the page shows them, and throws `Outdated` if they are no longer so. */
export async function perform<Meta = Outcome>(
  name: ActionName,
  targets: Targets,
  meta: object = {},
): Promise<Meta> {
  const { resource, rows } = targets
  if (name.startsWith('preview')) return post(name, resource, rows, meta)
  const present = await presentOf(targets)
  const changed = present.rows.flatMap((now) => {
    const shown = rows.find(({ id }) => id === now.id)
    return (shown && changeSince(name, resource, shown, now)) ?? []
  })
  if (changed.length > 0) throw new Outdated(changed)
  try {
    return await post(name, resource, rows, meta, present.etag)
  } catch (error) {
    if (!hasStatus(error, 412)) throw error
    throw new Outdated((await presentOf(targets)).rows.map((row) => ({ row, edited: [] })))
  }
}
