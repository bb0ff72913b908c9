// The second stage of a write: what does it change?
import type { Call } from '../../access/call.js'
import { lockCascades } from '../../cascade/lock.js'
import { stateOf } from '../../cascade/state.js'
import { cascadeGraph } from '../../model/cascade-graph.js'
import type { Attribute, LoadedResource, Relationship, Resource } from '../../model/model.js'
import { expectedForm } from '../../model/values/value-type.js'
import type { ErrorObject } from '../../protocol/documents.js'
import { failure, quoted, throwAny } from '../../protocol/errors.js'
import { authorizeTrash, checkReason } from '../actions/trashing.js'
import { changedAttributes } from '../changes/attribute-changes.js'
import type { Input } from '../changes/input.js'
import { changedLinks, compareLink } from '../changes/link-changes.js'
import { meantInput } from '../changes/saved-back.js'
import { decodeAttributes } from '../changes/validate.js'
import { mayWrite } from '../changes/writable.js'
import type { WritePlan, Write } from '../write-types.js'

/** Whether a change to the relationship gives some row another cascade parent. */
export function movesRows(call: Call, { branches }: Relationship): boolean {
  const { edges } = cascadeGraph(call.em)
  return branches.some(({ source, target, link }) => {
    const holder = (link.kind === 'key' ? source : target).table?.base
    return (
      link.kind !== 'pivot' &&
      edges.some((edge) => edge.child === holder && edge.column.property === link.property)
    )
  })
}

/** Whether the relationship's members are cascade children of the resource that has it. */
export function movesChildren(call: Call, relationship: Relationship): boolean {
  return relationship.branches[0]?.link.kind === 'inverse' && movesRows(call, relationship)
}

/** A hidden row shows as trashed already. Sent alone, that same value is a request, and no echo of a fetched resource. */
function asksToTrashHidden(
  field: Attribute,
  { resource: { table }, record }: LoadedResource,
  { attributes, links }: Input,
): boolean {
  return (
    Boolean(attributes.get(field)) &&
    attributes.size + links.length === 1 &&
    table !== undefined &&
    stateOf(table, record) !== 'live'
  )
}

/** What the input changes. Unchanged values drop out, and a change that the caller may not make is a 403. */
export async function planChange(
  call: Call,
  resource: Resource,
  current: LoadedResource | undefined,
  sent: Input,
): Promise<WritePlan> {
  const input = await meantInput(call, current, sent)
  const errors: ErrorObject[] = []
  const plan: WritePlan = {
    resource,
    current,
    attributes: await changedAttributes(call, resource, current, input, errors),
    sent: input.attributes,
    links: await changedLinks(call, resource, current, input, errors),
  }
  throwAny(errors)
  const field = resource.softDelete?.attribute
  if (!field) return plan

  if (current && asksToTrashHidden(field, current, sent) && (await mayWrite(call, field, current)))
    plan.attributes.set(field, input.attributes.get(field))
  if (!plan.attributes.has(field)) return plan
  const value = plan.attributes.get(field)
  decodeAttributes(new Map([[field, value]]), errors)
  // A malformed value stays among the attributes, to be reported with their faults.
  if (errors.length > 0) return plan
  plan.attributes.delete(field)
  return { ...plan, trashes: Boolean(value) }
}

function clientId(resource: Resource, given: string | undefined): string | undefined {
  if (given === undefined) return undefined
  const source = { pointer: '/data/id' }
  if (!resource.definition.id?.clientGenerated)
    throw failure(
      'client-id-forbidden',
      `The server chooses the ids of ${resource.type}. Leave id out.`,
      source,
    )
  const invalid = (need: string): Error =>
    failure('invalid-value', `The id ${quoted(given)} must ${need}.`, source)
  const id = resource.parseId(given)
  const { pattern } = resource.definition.id
  if (id === undefined)
    throw invalid(pattern ? `match ${pattern}` : `be ${expectedForm(resource.id.value)}`)
  if ([...id].length > Number(resource.id.value.schema.maxLength ?? Infinity))
    throw invalid('be shorter')
  return id
}

async function planCreate(call: Call, { resource, input }: Write): Promise<WritePlan> {
  const newId = clientId(resource, input.id)
  const plan = await planChange(call, resource, undefined, input)
  const adoptsChildren = plan.links.some(
    ({ relationship, added }) => added.length > 0 && movesChildren(call, relationship),
  )
  if (adoptsChildren || plan.trashes) await lockCascades(call, resource.table)
  return { ...plan, newId }
}

/** `current` is the locked row, of which a create has none. */
export async function planWrite(
  call: Call,
  write: Write,
  current: LoadedResource | undefined,
): Promise<WritePlan> {
  const { resource } = write
  if (!current) return planCreate(call, write)
  if (write.kind === 'relate') {
    const links = [await compareLink(call, write.link, current)]
    return { resource, current, attributes: new Map(), links, relating: true }
  }
  const plan = await planChange(call, resource, current, write.input)
  if (plan.trashes) {
    await authorizeTrash(call, resource, [current])
    checkReason(write.options)
  }
  return plan
}
