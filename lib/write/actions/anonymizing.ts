// Anonymize for a caller: the locks, the visibility rule and each row's policy.
import { authorize } from '../../access/authorize.js'
import type { Call } from '../../access/call.js'
import type { Counts } from '../../definition/basic-types.js'
import type { AnonymizePreview } from '../../definition/privacy.js'
import type { TableResource } from '../../model/model.js'
import type { IdentifierInput } from '../../protocol/request-document.js'
import { anonymize } from '../../privacy/anonymize.js'
import { previewAnonymize } from '../../privacy/anonymize-preview.js'
import { checkPreconditions, lockTargets, type Target, type WriteOptions } from './trashing.js'

async function authorizeAnonymize(
  call: Call,
  { definition, type }: TableResource,
  targets: readonly Target[],
): Promise<void> {
  for (const { id, record } of targets)
    await authorize(call, definition.policy?.anonymize, { record }, `anonymize ${type} ${id}`)
}

/** It is refused wherever the real run would be, apart from what a hook would say. */
export async function rehearseAnonymize(
  call: Call,
  resource: TableResource,
  named: IdentifierInput,
  options: WriteOptions,
): Promise<AnonymizePreview> {
  const targets = await lockTargets(call, resource, [named], 'anonymize', authorizeAnonymize)
  await checkPreconditions(call, targets, options)
  return previewAnonymize(call, resource, (targets[0] as Target).id)
}

export async function anonymizeResources(
  call: Call,
  resource: TableResource,
  named: readonly IdentifierInput[],
  options: WriteOptions,
): Promise<Counts> {
  const targets = await lockTargets(call, resource, named, 'anonymize', authorizeAnonymize)
  await checkPreconditions(call, targets, options)
  return anonymize(call, resource, targets, options)
}
