// A row shows who trashed it first. A restore also lifts the trashings of those who came later.
import { mayViewTrashDetails } from '../../access/trash-details.js'
import { trashingsOf } from '../../log/trashings.js'
import { NO_RELATED } from '../../model/query.js'
import { findResources } from '../../read/run/look-ups.js'
import { binResources } from '../../trash/bin/sources.js'
import type { LaterTrashing } from '../browser/answers.js'
import type { Desk } from './desk.js'
import type { Parameters } from './parameters.js'
import { actorsAmong } from './summaries.js'

/** Those of other people, on the rows that `filter[id]` names. */
export async function laterTrashings(desk: Desk, parameters: Parameters): Promise<LaterTrashing[]> {
  const { call } = desk
  const wanted = parameters.resource(call)
  const resource = (await binResources(call)).find((each) => each === wanted)
  if (!resource || !(await mayViewTrashDetails(call, resource))) return []
  const named = parameters.query().filters.get('filter[id]')?.values ?? []
  const rows = await findResources(call, resource, named, { trashed: 'only', related: NO_RELATED })
  const ids = rows.map(({ id }) => id)
  const later = [...(await trashingsOf(call, resource.table, ids))]
    .flatMap(([id, [, ...others]]) => others.map((trashing) => ({ ...trashing, id })))
    .filter(({ entry, by }) => entry !== null && by !== call.caller.userId)
  const actor = await actorsAmong(
    desk,
    later.map(({ by }) => by),
  )
  return later.map(({ id, by, reason }) => ({ id, by: actor(by), reason }))
}
