// Why a hidden row is hidden, and who is behind that.
import { authorize } from '../access/authorize.js'
import type { Call } from '../access/call.js'
import type { LoadedResource } from '../model/model.js'
import type { Table } from '../model/table.js'
import type { ErrorSource } from '../protocol/documents.js'
import { ROW } from '../sql/row-alias.js'
import { raw, sql } from '../sql/sql.js'
import { trashingsOf } from './trashings.js'
import { hasIds } from '../sql/keys.js'
import { hidingParents } from '../cascade/hiding-parents.js'
import { ancestorsOf } from '../cascade/moves.js'
import { isBanned, isTrashedItself } from '../cascade/state.js'

/** A row that is trashed in its own right, or an account that is banned. */
export type Cause = { table: Table; id: string } & (
  { kind: 'trash' } | { kind: 'ban'; by: string | null }
)

export function isSameCause(left: Cause, right: Cause): boolean {
  return left.table === right.table && left.id === right.id && left.kind === right.kind
}

/** The causes among all that the row cascades from. */
export async function causesAbove(call: Call, table: Table, rowId: string): Promise<Cause[]> {
  const causes: Cause[] = []
  for (const [above, ids] of await ancestorsOf(call, table.base, [rowId])) {
    if (ids.length === 0) continue
    const [trashed, banned] = [isTrashedItself(above, ROW), isBanned(above, ROW)]
    const rows = await call.db.rows(sql`
      select ${raw(`${above.key.at(ROW)}::text, ${above.ban?.by.at(ROW) ?? 'null'}::text`)}, ${trashed}, ${banned}
      from ${call.db.table(above.meta)} ${raw(ROW)} where ${hasIds(above.key, ROW, ids)} and (${trashed} or ${banned})`)
    for (const [id, by, isTrashed, hasBan] of rows as [string, string | null, boolean, boolean][]) {
      // In a cycle a row is above itself.
      if (isTrashed && !(above === table.base && id === rowId))
        causes.push({ table: above, id, kind: 'trash' })
      if (hasBan) causes.push({ table: above, id, kind: 'ban', by })
    }
  }
  return causes
}

/** Those of the rows that something else would still hide if all of them were restored. */
export async function hiddenFromAbove(
  call: Call,
  table: Table,
  ids: string[],
): Promise<Set<string>> {
  const hidden = new Set<string>()
  const remains = (cause: Cause): boolean =>
    cause.kind === 'ban' || cause.table !== table.base || !ids.includes(cause.id)
  // Rows that the same parents hide have the same causes.
  const byParents = new Map<string, boolean>()
  for (const [id, parents] of await hidingParents(call, table, ids)) {
    const key = JSON.stringify(parents)
    if (!byParents.has(key)) byParents.set(key, (await causesAbove(call, table, id)).some(remains))
    if (byParents.get(key)) hidden.add(id)
  }
  return hidden
}

/** The ids of those who trashed and banned; null for one who is not known. */
export async function actorsBehind(
  call: Call,
  causes: readonly Cause[],
): Promise<(string | null)[]> {
  const actors: (string | null)[] = []
  for (const cause of causes) {
    if (cause.kind === 'ban') actors.push(cause.by)
    else {
      const trashings = await trashingsOf(call, cause.table, [cause.id])
      actors.push(...(trashings.get(cause.id) ?? []).map(({ by }) => by))
    }
  }
  return actors
}

/** Asks the restore policy once for each of the actors, and all answers must allow. */
export async function authorizeUndoing(
  call: Call,
  { resource, id, record }: LoadedResource,
  actors: readonly (string | null)[],
  { verb = 'restore', source }: { verb?: string; source?: ErrorSource } = {},
): Promise<void> {
  const rule = resource.definition.policy?.restore
  for (const trashedBy of new Set(actors.length > 0 ? actors : [null]))
    await authorize(call, rule, { record, trashedBy }, `${verb} ${resource.type} ${id}`, source)
}
