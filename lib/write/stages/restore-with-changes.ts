// A restore that brings new values, by its action or by clearing the trash field.
import type { Call } from '../../access/call.js'
import { setInherited, stateOf } from '../../cascade/state.js'
import type { LoadedResource, TableResource } from '../../model/model.js'
import { restore } from '../../trash/lifecycle.js'
import { authorizeRestore, checkReason, restoreMeta } from '../actions/trashing.js'
import type { Input, LinkInput } from '../changes/input.js'
import { compareLink } from '../changes/link-changes.js'
import { mayWrite } from '../changes/writable.js'
import type { Outcome, Saved, Write } from '../write-types.js'
import { authorizeUpdate } from './decide.js'
import { lockForChange } from './lock.js'
import { movesChildren, planChange } from './plan.js'
import { storePlan } from './store.js'
import { validatePlan } from './validate.js'

export async function isRestore(
  call: Call,
  { kind, resource, input }: Write,
  current: LoadedResource,
): Promise<boolean> {
  if (kind === 'restore') return true
  const field = resource.softDelete?.attribute
  if (!field || !field.read(current.record)) return false
  const given = input.attributes.get(field)
  if (given !== null && given !== false) return false
  return input.handling !== 'lenient' || mayWrite(call, field, current)
}

/** The links that add cascade children to a hidden row. They can be judged only once it is back with its own. */
async function linksToChildren(
  call: Call,
  current: LoadedResource,
  { links }: Input,
): Promise<LinkInput[]> {
  const found: LinkInput[] = []
  for (const link of links) {
    if (!movesChildren(call, link.relationship)) continue
    if ((await compareLink(call, link, current)).added.length > 0) found.push(link)
  }
  return found
}

/** The new values come first, so that a restore can bring a unique value that is free, or a parent that is live. */
export async function saveAndRestore(
  call: Call,
  write: Write,
  current: LoadedResource,
): Promise<Outcome> {
  const { input, options } = write
  const resource = write.resource as TableResource
  const { id } = current
  // An update has passed the update policy but not that of restore, and a restore the reverse.
  const isUpdate = write.kind === 'update'
  if (isUpdate) await authorizeRestore(call, resource, [current])
  checkReason(options)

  async function save(
    row: LoadedResource,
    values: Input,
    { ifUnchanged }: { ifUnchanged: boolean },
  ): Promise<Saved> {
    const plan = await planChange(call, resource, row, values)
    if (!ifUnchanged && plan.attributes.size + plan.links.length === 0) return { id }
    if (!isUpdate) await authorizeUpdate(call, row)
    return storePlan(call, await validatePlan(call, plan))
  }

  const later = await linksToChildren(call, current, input)
  const first = { ...input, links: input.links.filter((link) => !later.includes(link)) }
  // A move would bring an inherited row back by itself, unseen by the restore's counts and hooks.
  const inherited = stateOf(resource.table, current.record) === 'inherited' ? [id] : []
  await setInherited(call.db, resource.table, inherited, false)
  const saved = await save(current, first, { ifUnchanged: isUpdate })
  await setInherited(call.db, resource.table, inherited, true)
  if (saved.id === undefined) return saved

  const meta = restoreMeta(await restore(call, resource, [current], options))
  if (later.length > 0) {
    const rest: Input = { attributes: new Map(), links: later }
    const restored = await lockForChange(call, { resource, id, input: rest, trashed: 'any' })
    await save(restored, rest, { ifUnchanged: false })
  }
  return { ...saved, meta }
}
