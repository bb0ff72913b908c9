import { authorize } from '../access/authorize.js'
import type { Call } from '../access/call.js'
import { requireResource, trashedAtOwnUrl } from '../read/run/look-ups.js'
import { checkPrecondition } from '../read/render/version.js'
import { Answer } from '../definition/answer.js'
import {
  type AnyRecord,
  hasTable,
  isTrashedRecord,
  type LoadedResource,
  type Resource,
  type TableResource,
} from '../model/model.js'
import type { TrashOptions } from '../definition/trash-service.js'
import type { SafeDeleteResult } from '../definition/job-service.js'
import type { IdentifierInput } from '../protocol/request-document.js'
import { addCounts } from '../cascade/tally.js'
import { ruleOf } from '../model/operations.js'
import { NO_RELATED } from '../model/query.js'
import { forceDelete } from '../erase/force-delete.js'
import { trash } from '../trash/lifecycle.js'
import { lockCascadeRoots } from '../cascade/lock.js'
import { isReferenced } from '../erase/safe-delete.js'
import { authorizeForceDelete } from './actions/erasing.js'
import { announceRows } from '../log/changes/changed-hook.js'
import { noteUnlogged } from '../log/changes/unlogged.js'
import { lockIfAllowed } from './locking.js'
import {
  authorizeTrash,
  checkReason,
  lockTargets,
  type Target,
  type WriteOptions,
} from './actions/trashing.js'
import { clearLogOfRecord } from '../erase/log-clearing.js'

export function authorizeDelete(call: Call, item: LoadedResource): Promise<void> {
  const { resource, id, record } = item
  if (!resource.softDelete)
    return authorize(
      call,
      resource.definition.policy?.delete,
      { record },
      `delete ${resource.type} ${id}`,
    )
  return (resource.softDelete.delete === 'force' ? authorizeForceDelete : authorizeTrash)(
    call,
    resource as TableResource,
    [item],
  )
}

/** Whether a safe delete removes the row, which the caller has locked. */
async function isSafeToRemove(
  call: Call,
  { softDelete, table }: TableResource,
  { id, record }: LoadedResource,
): Promise<boolean> {
  if (!softDelete || softDelete.twoStep || isTrashedRecord(table, record)) return false
  await call.em.flush()
  return (
    !(await isReferenced(call, table, id)) &&
    (!softDelete.forceDeleteAllowed ||
      (await softDelete.forceDeleteAllowed(record, call.context)) === true)
  )
}

async function removesRow(
  call: Call,
  resource: TableResource,
  item: LoadedResource,
): Promise<boolean> {
  const meaning = resource.softDelete?.delete
  return meaning === 'safe' ? isSafeToRemove(call, resource, item) : meaning !== 'trash'
}

/** For a job. Every row is judged before any goes, so their order does not matter. */
export async function safeDeleteResources(
  call: Call,
  resource: TableResource,
  named: readonly IdentifierInput[],
  options: TrashOptions,
): Promise<SafeDeleteResult> {
  const targets = await lockTargets(call, resource, named, 'forceDelete', authorizeTrash)
  checkReason(options)
  const [removed, trashed]: [Target[], Target[]] = [[], []]
  for (const target of targets) {
    const outcome = (await isSafeToRemove(call, resource, target)) ? removed : trashed
    outcome.push(target)
  }
  const counts = removed.length > 0 ? await forceDelete(call, resource, removed, options) : {}
  addCounts(counts, await trash(call, resource, trashed, options))
  return { removed: removed.map(({ id }) => id), trashed: trashed.map(({ id }) => id), counts }
}

/** Whatever DELETE means for the resource. Resolves to a hook's answer, if one gives it. */
export async function deleteResource(
  call: Call,
  resource: Resource,
  id: string,
  options: WriteOptions,
): Promise<Answer | undefined> {
  const meaning = resource.softDelete?.delete
  const trashed = meaning === 'force' ? 'with' : trashedAtOwnUrl(resource)
  const lock = meaning === 'trash' ? 'no key update' : 'update'
  const item = await lockIfAllowed(call, {
    lock,
    find: (locking) =>
      requireResource(call, resource, id, { trashed, related: NO_RELATED, lock: locking }),
    decide: (found) => authorizeDelete(call, found),
    rules: [ruleOf(resource, 'delete')],
    prepare: () => lockCascadeRoots(call, resource, [id], { lock, trashed }),
  })
  await checkPrecondition(call, item, options.preconditions)
  checkReason(options)

  const hooks = options.quiet ? undefined : resource.definition.hooks
  const context = { ...call.context, record: item.record }
  const early = await hooks?.beforeDelete?.(context)
  if (early instanceof Answer) return early
  if (!resource.softDelete) await noteUnlogged(call, { action: 'delete', type: resource.type })
  if (!hasTable(resource)) {
    await clearLogOfRecord(call, resource.type, item.id)
    await resource.store?.delete?.(item.record as AnyRecord & { id: string }, call.context)
    await announceRows(call, 'erased', resource, [item.id])
  } else if (await removesRow(call, resource, item))
    await forceDelete(call, resource, [item], options)
  else await trash(call, resource, [item], options)
  const answer = await hooks?.afterDelete?.(context)
  return answer instanceof Answer ? answer : undefined
}
