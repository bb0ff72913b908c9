// Who trashed a row, and why. The host can keep both from a caller who does see the row in the trash.
import type { Awaitable } from '../definition/basic-types.js'
import type { Resource } from '../model/model.js'
import type { Call } from './call.js'
import { allows } from './visibility.js'

/** Whether the caller is told of other people's trashings. Everybody is told of their own. */
export function mayViewTrashDetails(call: Call, resource: Resource): Awaitable<boolean> {
  return call.once(resource, 'viewTrashDetails', () =>
    allows(call, resource.definition.policy?.viewTrashDetails ?? true, {}),
  )
}

export function isCaller({ caller }: Call, actorId: string | null): boolean {
  return actorId !== null && actorId === caller.userId
}
