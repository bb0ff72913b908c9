// Trash and restore for a caller: the locks, the visibility rule and each row's policy.
import { authorize, refusal } from '../../access/authorize.js'
import type { Call } from '../../access/call.js'
import { type Lock, NO_RELATED, type Trashed } from '../../model/query.js'
import { mayViewTrash } from '../../access/visibility.js'
import type { Meta } from '../../protocol/documents.js'
import { failure } from '../../protocol/errors.js'
import type { IdentifierInput } from '../../protocol/request-document.js'
import { findResources, requireRead } from '../../read/run/look-ups.js'
import type { Preconditions } from '../../protocol/headers/etag.js'
import { checkPrecondition } from '../../read/render/version.js'
import type { Counts } from '../../definition/basic-types.js'
import type { RestoreResult, TrashOptions } from '../../definition/trash-service.js'
import { type LoadedResource, type Resource, type TableResource } from '../../model/model.js'
import { trashingsOf } from '../../log/trashings.js'
import { authorizeUndoing } from '../../log/hiding-causes.js'
import { restore, trash } from '../../trash/lifecycle.js'
import { lockCascadeRoots } from '../../cascade/lock.js'
import { stateOf } from '../../cascade/state.js'
import { missingTargets } from '../changes/link-targets.js'
import { lockIfAllowed } from '../locking.js'

export const MAX_REASON_LENGTH = 500

export interface WriteOptions extends TrashOptions {
  skipConflicts?: boolean
  preconditions?: Preconditions
  /** Where an update looks for its row. Default: as the row's own URL does. */
  trashed?: Trashed
}

/** A found row, with the place where the request names it. */
export type Target = LoadedResource & { pointer?: string }

export function checkReason<Options extends TrashOptions>(
  options: Options,
  needed = false,
): Options {
  const reason: unknown = options.reason
  const source = { pointer: '/meta/reason' }
  if (
    reason !== undefined &&
    (typeof reason !== 'string' || [...reason].length > MAX_REASON_LENGTH)
  ) {
    throw failure(
      'invalid-value',
      `reason must be text of at most ${MAX_REASON_LENGTH} characters.`,
      source,
    )
  }
  if (reason !== undefined && /[\0\p{Surrogate}]/u.test(reason))
    throw failure(
      'invalid-value',
      'reason must not contain NUL or half of a surrogate pair.',
      source,
    )
  if (needed && !reason?.trim())
    throw failure('value-required', 'A ban needs a reason. Send it as meta.reason.', source)
  return options
}

export function restoreMeta({ counts, skipped }: RestoreResult): Meta {
  return { counts, skipped }
}

/** Every one of the named rows, once each, or a 404 for those that are missing. */
export async function requireTargets(
  call: Call,
  resource: Resource,
  named: readonly IdentifierInput[],
  trashed: Trashed,
  lock?: Lock,
): Promise<Target[]> {
  await requireRead(call, resource)
  const items = new Map(
    (
      await findResources(
        call,
        resource,
        named.map(({ id }) => id),
        { trashed, related: NO_RELATED, lock },
      )
    ).map((item) => [item.id, item]),
  )
  const targets = new Map<string, Target>()
  missingTargets(
    named.filter(({ id, pointer }) => {
      const item = items.get(resource.parseId(id) ?? '')
      if (item && !targets.has(item.id)) targets.set(item.id, { ...item, pointer })
      return !item
    }),
  )
  return [...targets.values()]
}

/** Locks the named rows as the roots of a cascade, if the policy allows it for each. */
export function lockTargets(
  call: Call,
  resource: TableResource,
  named: readonly IdentifierInput[],
  action: 'trash' | 'restore' | 'forceDelete' | 'anonymize',
  decide: (call: Call, resource: TableResource, targets: Target[]) => Promise<void>,
): Promise<Target[]> {
  const lock = action === 'forceDelete' ? 'update' : 'no key update'
  const ids = named.map(({ id }) => id)
  return lockIfAllowed(call, {
    lock,
    find: (locking) => requireTargets(call, resource, named, 'with', locking),
    decide: (targets) => decide(call, resource, targets),
    rules: [resource.definition.policy?.[action]],
    prepare: () => lockCascadeRoots(call, resource, ids, { lock, trashed: 'with' }),
  })
}

export function sourceOf({ pointer }: Target): { pointer: string } | undefined {
  return pointer === undefined ? undefined : { pointer }
}

export async function authorizeTrash(
  call: Call,
  { definition, type }: Resource,
  targets: readonly Target[],
): Promise<void> {
  for (const target of targets)
    await authorize(
      call,
      definition.policy?.trash,
      { record: target.record },
      `trash ${type} ${target.id}`,
      sourceOf(target),
    )
}

/** The policy must allow for everyone who trashed the row since it was last live. */
export async function authorizeRestore(
  call: Call,
  { table }: TableResource,
  targets: readonly Target[],
): Promise<void> {
  if (call.trusted) return
  const trashed = targets.filter(({ record }) => stateOf(table, record) === 'trashed')
  const trashings = await trashingsOf(
    call,
    table,
    trashed.map(({ id }) => id),
  )
  for (const target of targets) {
    const actors = (trashings.get(target.id) ?? []).map(({ by }) => by)
    await authorizeUndoing(call, target, actors, { source: sourceOf(target) })
  }
}

export async function requireTrashView(call: Call, resource: Resource): Promise<void> {
  if (!(await mayViewTrash(call, resource))) throw refusal(call, `restore ${resource.type}`)
}

export async function checkPreconditions(
  call: Call,
  targets: readonly Target[],
  options: WriteOptions,
): Promise<void> {
  for (const target of targets) await checkPrecondition(call, target, options.preconditions)
  checkReason(options)
}

export async function trashResources(
  call: Call,
  resource: TableResource,
  named: readonly IdentifierInput[],
  options: WriteOptions,
): Promise<Counts> {
  const targets = await lockTargets(call, resource, named, 'trash', authorizeTrash)
  await checkPreconditions(call, targets, options)
  return trash(call, resource, targets, options)
}

export async function restoreResources(
  call: Call,
  resource: TableResource,
  named: readonly IdentifierInput[],
  options: WriteOptions,
): Promise<RestoreResult> {
  await requireTrashView(call, resource)
  const targets = await lockTargets(call, resource, named, 'restore', authorizeRestore)
  await checkPreconditions(call, targets, options)
  return restore(call, resource, targets, options)
}
