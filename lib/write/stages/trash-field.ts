// A create or update whose exposed trash field asks for the trash.
import type { Call } from '../../access/call.js'
import type { LoadedResource, TableResource } from '../../model/model.js'
import { NO_RELATED } from '../../model/query.js'
import { notFound } from '../../protocol/errors.js'
import { findResources } from '../../read/run/look-ups.js'
import { trash } from '../../trash/lifecycle.js'
import { authorizeTrash, checkReason } from '../actions/trashing.js'
import type { WritePlan, Outcome, Saved, Write } from '../write-types.js'

/** The policy needs a record, so for a create it can be asked only now. */
async function authorizeNew(
  call: Call,
  { resource, options }: Write,
  id: string,
): Promise<LoadedResource> {
  const [item] = await findResources(call, resource, [id], { trashed: 'any', related: NO_RELATED })
  if (!item) throw notFound(resource.type, id)
  await authorizeTrash(call, resource, [item])
  checkReason(options)
  return item
}

export async function trashSaved(
  call: Call,
  write: Write,
  { current }: WritePlan,
  saved: Saved,
): Promise<Outcome> {
  if (saved.id === undefined) return saved
  const item = current ?? (await authorizeNew(call, write, saved.id))
  const counts = await trash(call, write.resource as TableResource, [item], write.options)
  return { ...saved, meta: { counts } }
}
