// Create, update and relationship writes, as routes, batches and `context.operations` all run them: inside a transaction.
import { authorize, decideAhead } from '../access/authorize.js'
import type { Call } from '../access/call.js'
import { findResources, requireResource, trashedAtOwnUrl } from '../read/run/look-ups.js'
import type { Identifier, Meta } from '../protocol/documents.js'
import { failure, JsonApiError, notFound, quoted } from '../protocol/errors.js'
import { checkPrecondition } from '../read/render/version.js'
import type { LoadedResource, Resource, TableResource } from '../model/model.js'
import { NO_RELATED } from '../model/query.js'
import { expectedForm } from '../model/values/value-type.js'
import { restore, trash } from '../trash/lifecycle.js'
import { lockCascades } from '../cascade/lock.js'
import { setInherited, stateOf } from '../cascade/state.js'
import type { Input, LinkInput } from './changes/input.js'
import { compareLink, namedMembers, needsAllMembers } from './changes/link-changes.js'
import { authorizeChange, findTargets } from './changes/link-targets.js'
import { lockForChange, movesRows, planChange } from './changes/plan.js'
import { type Change, save, type Saved } from './save.js'
import {
  authorizeRestore,
  authorizeTrash,
  checkReason,
  requireTrashView,
  restoreMeta,
  type WriteOptions,
} from './actions/trashing.js'
import { mayWrite, readOnly } from './changes/writable.js'

export interface Outcome extends Saved {
  /** For the answer's document. */
  meta?: Meta
  /** The members that a write to a relationship asked for. */
  members?: Identifier[]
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
  const id = resource.parseId(given)
  const { pattern } = resource.definition.id
  const tooLong =
    id !== undefined && [...id].length > Number(resource.id.value.schema.maxLength ?? Infinity)
  if (id === undefined || tooLong) {
    throw failure(
      'invalid-value',
      `The id ${quoted(given)} must ${tooLong ? 'be shorter' : pattern ? `match ${pattern}` : `be ${expectedForm(resource.id.value)}`}.`,
      source,
    )
  }
  return id
}

export async function createResource(
  call: Call,
  resource: Resource,
  input: Input,
  options: WriteOptions,
): Promise<Outcome> {
  await authorize(call, resource.definition.policy?.create, {}, `create ${resource.type}`)
  const newId = clientId(resource, input.id)
  const plan = await planChange(call, resource, undefined, input)
  const moves = plan.links.some(
    ({ relationship, added }) =>
      added.length > 0 &&
      relationship.branches[0]?.link.kind === 'inverse' &&
      movesRows(call, relationship),
  )
  if (moves || plan.trashes) await lockCascades(call, resource.table)
  const saved = await save(call, resource, { ...plan, newId })
  if (saved.id === undefined || !plan.trashes) return saved

  const table = resource as TableResource
  const [item] = await findResources(call, table, [saved.id], {
    trashed: 'any',
    related: NO_RELATED,
  })
  if (!item) throw notFound(resource.type, saved.id)
  await authorizeTrash(call, table, [item])
  return { ...saved, meta: { counts: await trash(call, table, [item], checkReason(options)) } }
}

function authorizeUpdate(call: Call, { resource, id, record }: LoadedResource): Promise<void> {
  return authorize(
    call,
    resource.definition.policy?.update,
    { record },
    `update ${resource.type} ${id}`,
  )
}

const isEmpty = ({ attributes, links }: Change): boolean => attributes.size + links.length === 0

/** The links to cascade children that differ from what a hidden row shows. They can be judged only once it is back with its children. */
async function linksToChildren(
  call: Call,
  current: LoadedResource,
  { links }: Input,
): Promise<LinkInput[]> {
  const later: LinkInput[] = []
  for (const link of links) {
    const { relationship } = link
    if (
      relationship.branches[0]?.link.kind === 'inverse' &&
      movesRows(call, relationship) &&
      (await compareLink(call, link, current)).added.length > 0
    )
      later.push(link)
  }
  return later
}

/** The other changes come first, so that a restore can bring a value that is free, or a parent that is live. `viaUpdate` is for a PATCH, which has passed its own checks. */
async function saveAndRestore(
  call: Call,
  resource: TableResource,
  current: LoadedResource,
  input: Input,
  options: WriteOptions,
  viaUpdate: boolean,
): Promise<Outcome> {
  const { table } = resource
  const saveChanges = async (
    item: LoadedResource,
    changes: Input,
    always: boolean,
  ): Promise<Saved> => {
    const plan = await planChange(call, resource, item, changes)
    if (!always && isEmpty(plan)) return { id: item.id }
    if (!viaUpdate) await authorizeUpdate(call, item)
    return save(call, resource, plan)
  }
  if (viaUpdate) await authorizeRestore(call, resource, [current])
  else await checkPrecondition(call, current, options.preconditions)
  checkReason(options)
  const later = await linksToChildren(call, current, input)
  // A move would bring an inherited row back by itself, unseen by the restore's counts and hooks.
  const inherited = stateOf(table, current.record) === 'inherited' ? [current.id] : []
  await setInherited(call.db, table, inherited, false)
  const saved = await saveChanges(
    current,
    { ...input, links: input.links.filter((link) => !later.includes(link)) },
    viaUpdate,
  )
  await setInherited(call.db, table, inherited, true)
  if (saved.id === undefined) return saved
  const meta = restoreMeta(await restore(call, resource, [current], options))
  const rest: Input = { attributes: new Map(), links: later }
  if (later.length > 0)
    await saveChanges(await lockForChange(call, resource, current.id, 'any', rest), rest, false)
  return { ...saved, meta }
}

export async function updateResource(
  call: Call,
  resource: Resource,
  id: string,
  input: Input,
  options: WriteOptions,
): Promise<Outcome> {
  const { trashed = trashedAtOwnUrl(resource) } = options
  const current = await lockForChange(call, resource, id, trashed, input, {
    decide: (found) => authorizeUpdate(call, found),
    rules: [resource.definition.policy?.update],
  })
  const isBlind = [...input.attributes].some(
    ([{ definition }, value]) => definition.visible === false && value !== null,
  )
  await checkPrecondition(call, current, options.preconditions, isBlind ? 'any' : 'writable')
  const table = resource as TableResource
  const field = resource.softDelete?.attribute
  const given = field && input.attributes.get(field)
  const asksToRestore = field && (given === null || given === false) && field.read(current.record)
  if (asksToRestore && (input.handling !== 'lenient' || (await mayWrite(call, field, current))))
    return saveAndRestore(call, table, current, input, options, true)

  const plan = await planChange(call, resource, current, input)
  if (!plan.trashes) return save(call, resource, plan)
  await authorizeTrash(call, table, [current])
  checkReason(options)
  const saved = await save(call, resource, plan)
  return saved.id === undefined
    ? saved
    : { ...saved, meta: { counts: await trash(call, table, [current], options) } }
}

/** A restore that brings new values. To change anything it needs the update policy too. */
export async function restoreWithChanges(
  call: Call,
  resource: TableResource,
  id: string,
  input: Input,
  options: WriteOptions,
): Promise<Outcome> {
  await requireTrashView(call, resource)
  if (resource.softDelete?.attribute) input.attributes.delete(resource.softDelete.attribute)
  const current = await lockForChange(call, resource, id, 'with', input, {
    decide: (found) => authorizeRestore(call, resource, [found]),
    rules: [resource.definition.policy?.restore],
    cascades: true,
  })
  return saveAndRestore(call, resource, current, input, options, false)
}

/** Without `withMembers`, attaching or detaching costs the same however many other members there are. */
export async function updateRelationship(
  call: Call,
  id: string,
  given: LinkInput,
  options: WriteOptions & { withMembers?: boolean },
): Promise<Outcome> {
  const link = { ...given, namedOnly: !options.withMembers && !needsAllMembers(given) }
  const { relationship, mode } = link
  const resource = relationship.source
  const ownRule = relationship.definition.policy?.[mode]
  const input: Input = { attributes: new Map(), links: [link] }
  const { trashed = trashedAtOwnUrl(resource) } = options
  const decide = async (found: LoadedResource): Promise<void> => {
    if (ownRule === undefined) await authorizeUpdate(call, found)
    if (!(await mayWrite(call, relationship, found)))
      throw new JsonApiError(readOnly(relationship, link.pointer))
  }
  // The relationship's own rule needs the members, so its unlocked look is a longer one.
  if (!call.trusted && ownRule !== undefined && ownRule !== true) {
    const related = { linkage: [relationship], counts: [], among: namedMembers([link]) }
    const seen = await requireResource(call, resource, id, { trashed, related })
    await decide(seen)
    const change = await compareLink(call, link, seen)
    await findTargets(call, [change])
    await decideAhead(call, () => authorizeChange(call, change, seen))
  }
  const current = await lockForChange(call, resource, id, trashed, input, {
    decide,
    rules: ownRule === undefined ? [resource.definition.policy?.update] : [],
  })
  await checkPrecondition(call, current, options.preconditions, 'writable')
  const change = await compareLink(call, link, current)
  return {
    ...(await save(call, resource, {
      current,
      attributes: new Map(),
      links: [change],
      relating: true,
    })),
    members: change.members,
  }
}
