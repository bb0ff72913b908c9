// The first stage of a write: may the caller make it? It ends with the row locked.
import { authorize, decideAhead } from '../../access/authorize.js'
import type { Call } from '../../access/call.js'
import type { LoadedResource, TableResource } from '../../model/model.js'
import { JsonApiError } from '../../protocol/errors.js'
import { checkPrecondition } from '../../read/render/version.js'
import { requireResource, trashedAtOwnUrl } from '../../read/run/look-ups.js'
import { authorizeRestore, requireTrashView } from '../actions/trashing.js'
import { compareLink, namedMembers } from '../changes/link-changes.js'
import { authorizeChange, findTargets } from '../changes/link-targets.js'
import { mayWrite, readOnly } from '../changes/writable.js'
import type { Write } from '../write-types.js'
import { lockForChange } from './lock.js'

type WriteToRow = Extract<Write, { id: string }>

export function authorizeUpdate(
  call: Call,
  { resource, id, record }: LoadedResource,
): Promise<void> {
  const rule = resource.definition.policy?.update
  return authorize(call, rule, { record }, `update ${resource.type} ${id}`)
}

async function decideUpdate(
  call: Call,
  { resource, id, input, options }: WriteToRow,
): Promise<LoadedResource> {
  const current = await lockForChange(call, {
    resource,
    id,
    input,
    trashed: options.trashed ?? trashedAtOwnUrl(resource),
    decide: (found) => authorizeUpdate(call, found),
    rules: [resource.definition.policy?.update],
  })
  const setsUnseenValue = [...input.attributes].some(
    ([{ definition }, value]) => definition.visible === false && value !== null,
  )
  await checkPrecondition(
    call,
    current,
    options.preconditions,
    setsUnseenValue ? 'any' : 'writable',
  )
  return current
}

/** The update policy is asked later, and only if the new values change anything. */
async function decideRestore(
  call: Call,
  { resource, id, input, options }: WriteToRow,
): Promise<LoadedResource> {
  await requireTrashView(call, resource)
  if (resource.softDelete?.attribute) input.attributes.delete(resource.softDelete.attribute)
  const current = await lockForChange(call, {
    resource,
    id,
    input,
    trashed: 'with',
    decide: (found) => authorizeRestore(call, resource as TableResource, [found]),
    rules: [resource.definition.policy?.restore],
    cascades: true,
  })
  await checkPrecondition(call, current, options.preconditions)
  return current
}

/** A relationship's own rule takes the place of the update policy. */
async function decideRelate(
  call: Call,
  { resource, id, input, link, options }: Extract<Write, { kind: 'relate' }>,
): Promise<LoadedResource> {
  const { relationship, mode } = link
  const ownRule = relationship.definition.policy?.[mode]
  const { trashed = trashedAtOwnUrl(resource) } = options
  const decide = async (found: LoadedResource): Promise<void> => {
    if (ownRule === undefined) await authorizeUpdate(call, found)
    if (!(await mayWrite(call, relationship, found)))
      throw new JsonApiError(readOnly(relationship, link.pointer))
  }
  // That rule is given the members, so the look before the lock must read them.
  if (!call.trusted && ownRule !== undefined && ownRule !== true) {
    const related = { linkage: [relationship], counts: [], among: namedMembers([link]) }
    const seen = await requireResource(call, resource, id, { trashed, related })
    await decide(seen)
    const change = await compareLink(call, link, seen)
    await findTargets(call, [change])
    await decideAhead(call, () => authorizeChange(call, change, seen))
  }
  const rules = ownRule === undefined ? [resource.definition.policy?.update] : []
  const current = await lockForChange(call, { resource, id, input, trashed, decide, rules })
  await checkPrecondition(call, current, options.preconditions, 'writable')
  return current
}

/** Throws if the caller may not. Resolves to the locked row, of which a create has none. */
export async function decideWrite(call: Call, write: Write): Promise<LoadedResource | undefined> {
  if (write.kind === 'relate') return decideRelate(call, write)
  if (write.kind !== 'create')
    return (write.kind === 'update' ? decideUpdate : decideRestore)(call, write)
  const { definition, type } = write.resource
  await authorize(call, definition.policy?.create, {}, `create ${type}`)
  return undefined
}
