import type { Call } from '../access/call.js'
import { findResources } from '../read/run/look-ups.js'
import { isCaller, mayViewTrashDetails } from '../access/trash-details.js'
import { mayViewTrash } from '../access/visibility.js'
import type { Meta } from '../protocol/documents.js'
import { isTrashedRecord, type LoadedResource, type TableResource } from '../model/model.js'
import { NO_RELATED } from '../model/query.js'
import { firstTrashings } from '../log/trashings.js'
import { hidingParents } from '../cascade/hiding-parents.js'
import { purgeTime } from '../cascade/retention.js'
import { stateOf } from '../cascade/state.js'
import type { Ban } from '../definition/trash-service.js'
import { storedBan } from '../model/bans.js'
import { parentsPurgeTimes } from '../erase/purge-day.js'

/** A banned account is kept for as long as its ban runs. */
function afterBan(due: Date, ban: Ban | undefined): Date | null {
  if (!ban) return due
  return ban.expiresAt && (ban.expiresAt > due ? ban.expiresAt : due)
}

function earliest(...times: (Date | null | undefined)[]): string | null {
  const known = times.flatMap((time) => time?.getTime() ?? [])
  return known.length > 0 ? new Date(Math.min(...known)).toISOString() : null
}

/** Why each trashed row is in the trash, by id, for the rows that the caller may see there. */
export async function trashMeta(
  call: Call,
  resource: TableResource,
  items: readonly LoadedResource[],
): Promise<Map<string, Meta>> {
  const { table } = resource
  let trashed: readonly LoadedResource[] = items.filter(({ record }) =>
    isTrashedRecord(table, record),
  )
  if (trashed.length === 0 || !(await mayViewTrash(call, resource))) return new Map()
  // A row can be on show outside the trash's scope: just trashed, or the target of a `withTrashed` relationship.
  if (resource.softDelete?.scope)
    trashed = await findResources(
      call,
      resource,
      trashed.map(({ id }) => id),
      { trashed: 'only', related: NO_RELATED },
    )
  const ids = trashed.map(({ id }) => id)
  const trashings = await firstTrashings(call, table, ids)
  if (!(await mayViewTrashDetails(call, resource)))
    for (const [id, { by }] of trashings) if (!isCaller(call, by)) trashings.delete(id)
  const parents = await hidingParents(call, table, ids)
  const trashedUnderParents = trashed
    .filter(({ id, record }) => parents.has(id) && stateOf(table, record) === 'trashed')
    .map(({ id }) => id)
  const withParent = await parentsPurgeTimes(call, table, trashedUnderParents)
  return new Map(
    trashed.map(({ id, record }) => {
      const inherited = stateOf(table, record) === 'inherited'
      const stored = record[table.trash?.column.property ?? '']
      const at = stored instanceof Date ? stored : undefined
      const { by = null, reason = null } = (inherited ? undefined : trashings.get(id)) ?? {}
      const due = at && !inherited ? purgeTime(call.em, resource, at) : undefined
      return [
        id,
        {
          at: at?.toISOString() ?? null,
          inherited,
          by,
          reason,
          hiddenBy: (parents.get(id) ?? []).map((parent) => ({
            type: parent.type,
            id: parent.visible ? parent.id : null,
            cause: parent.cause,
          })),
          purgeAt: earliest(due && afterBan(due, storedBan(table, record)), withParent.get(id)),
        },
      ]
    }),
  )
}
