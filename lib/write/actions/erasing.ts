// Force delete and its preview for a caller: the locks, the visibility rule and each row's policy.
import { authorize } from '../../access/authorize.js'
import type { Call } from '../../access/call.js'
import { allows } from '../../access/visibility.js'
import type { Counts } from '../../definition/basic-types.js'
import type { DeletePreview } from '../../definition/trash-service.js'
import { isTrashedRecord, type TableResource } from '../../model/model.js'
import { failure } from '../../protocol/errors.js'
import type { IdentifierInput } from '../../protocol/request-document.js'
import { forceDelete } from '../../erase/force-delete.js'
import { previewRemoval, previewTrash } from '../../erase/preview.js'
import {
  authorizeTrash,
  checkPreconditions,
  lockTargets,
  requireTargets,
  sourceOf,
  type Target,
  type WriteOptions,
} from './trashing.js'

export async function authorizeForceDelete(
  call: Call,
  { definition, type, table, softDelete }: TableResource,
  targets: readonly Target[],
): Promise<void> {
  for (const target of targets)
    await authorize(
      call,
      definition.policy?.forceDelete,
      { record: target.record },
      `force-delete ${type} ${target.id}`,
      sourceOf(target),
    )
  const live = softDelete?.twoStep
    ? targets.find(({ record }) => !isTrashedRecord(table, record))
    : undefined
  if (live)
    throw failure(
      'not-trashed',
      `${type} ${live.id} can be deleted for good only from the trash. Trash it first.`,
      sourceOf(live),
    )
}

export async function forceDeleteResources(
  call: Call,
  resource: TableResource,
  named: readonly IdentifierInput[],
  options: WriteOptions,
): Promise<Counts> {
  const targets = await lockTargets(call, resource, named, 'forceDelete', authorizeForceDelete)
  await checkPreconditions(call, targets, options)
  if (targets.length === 0) return {}
  return forceDelete(call, resource, targets, options)
}

export async function previewDelete(
  call: Call,
  resource: TableResource,
  named: readonly IdentifierInput[],
): Promise<DeletePreview> {
  const targets = await requireTargets(call, resource, named, 'with')
  let mayForce = true
  for (const { record } of targets)
    mayForce &&= await allows(call, resource.definition.policy?.forceDelete, { record })
  if (!mayForce) await authorizeTrash(call, resource, targets)
  const ids = targets.map(({ id }) => id)
  const ofTrash = await previewTrash(call, resource.table, targets)
  return mayForce ? { ...ofTrash, ...(await previewRemoval(call, resource.table, ids)) } : ofTrash
}
