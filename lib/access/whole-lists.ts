// Whether the caller may use a type's list away from its own URL: in the bin, or to act on all that matches.
import { Answer } from '../definition/answer.js'
import type { Resource } from '../model/model.js'
import { batchObstacle, offers } from '../model/operations.js'
import { JsonApiError } from '../protocol/errors.js'
import type { Call } from './call.js'
import { allows, mayRead } from './visibility.js'

/** A handler or a route hook of the resource's own cannot be run from elsewhere, and so must not be got round. */
export function mayUseList(call: Call, resource: Resource): Promise<boolean> {
  return call.once(resource, 'whole list', () => askForList(call, resource))
}

async function askForList(call: Call, resource: Resource): Promise<boolean> {
  if (call.trusted) return true
  const { handlers, hooks, policy } = resource.definition
  if (!offers(resource, 'list') || batchObstacle(resource, handlers?.list)) return false
  try {
    if (!(await mayRead(call, resource))) return false
    if (!(await allows(call, policy?.list ?? true, {}))) return false
    return !((await hooks?.beforeList?.(call.context)) instanceof Answer)
  } catch (error) {
    // A rule or a hook may refuse by throwing.
    if (error instanceof JsonApiError && error.statusCode < 500) return false
    throw error
  }
}
