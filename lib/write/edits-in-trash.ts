import type { Call } from '../access/call.js'
import type { LoadedResource } from '../model/model.js'
import type { ErrorSource } from '../protocol/documents.js'
import { actorsBehind, authorizeUndoing, causesAbove } from '../log/hiding-causes.js'
import { stateOf } from '../cascade/state.js'

/** With `editNeedsRestore`, a row in the trash is closed to whoever may not undo all that hides it. */
export async function authorizeEditInTrash(
  call: Call,
  item: LoadedResource,
  source?: ErrorSource,
): Promise<void> {
  const {
    resource: { softDelete, table },
    id,
    record,
  } = item
  if (call.trusted || !table || !softDelete?.editNeedsRestore) return
  const state = stateOf(table, record)
  if (state === 'live') return
  const causes = await causesAbove(call, table, id)
  if (state === 'trashed') causes.push({ table, id, kind: 'trash' })
  await authorizeUndoing(call, item, await actorsBehind(call, causes), {
    verb: 'change the trashed',
    source,
  })
}
