// The one implementation of a change to a resource's fields. Callers have locked the row and checked its policy.
import type { Call } from '../access/call.js'
import { sqlState } from '../database/database-errors.js'
import type { ErrorObject } from '../protocol/documents.js'
import { JsonApiError, throwAny, withErrors } from '../protocol/errors.js'
import { Answer } from '../definition/answer.js'
import {
  type AnyRecord,
  type Attribute,
  type Field,
  hasTable,
  type LoadedResource,
  type Resource,
} from '../model/model.js'
import { asClientError } from './constraint-errors.js'
import { assignHeldKeys, type Draft } from './drafts/draft.js'
import { findEmbeddedTargets } from './changes/embedded-targets.js'
import { pointerOf } from './changes/input.js'
import { changesAnything, type LinkChange, plain } from './changes/link-changes.js'
import { authorizeLinks, findTargets } from './changes/link-targets.js'
import { storeDraft } from './drafts/store-draft.js'
import { tableDraft } from './drafts/table-draft.js'
import {
  changesOf,
  decodeAttributes,
  missingFields,
  type Proposal,
  runValidators,
} from './changes/validate.js'
import { authorizeEditInTrash } from './edits-in-trash.js'
import { withHistory } from '../log/history/recording.js'
import { setLinks, storesItself } from './changes/link-accessors.js'

export interface Change {
  /** Undefined on create. */
  current: LoadedResource | undefined
  /** The id that the client chose for a new resource. */
  newId?: string
  /** JSON values. */
  attributes: Map<Attribute, unknown>
  /** The same as the client sent them, for pointers into a value whose keys were converted. */
  sent?: Map<Attribute, unknown>
  links: LinkChange[]
  /** True for a write to a relationship's URL. */
  relating?: boolean
}

export interface Saved {
  /** Undefined when a before hook answered in place of the write. */
  id?: string
  answer?: Answer
}

type Saver = () => unknown

const LINK_HOOKS = { replace: 'Replace', attach: 'Attach', detach: 'Detach' } as const

async function addDefaults(
  call: Call,
  proposal: Proposal,
  sent: Change['attributes'],
): Promise<void> {
  for (const attribute of proposal.resource.attributes.values()) {
    const standard = attribute.definition.default
    if (standard === undefined || sent.has(attribute)) continue
    proposal.attributes.set(
      attribute,
      typeof standard === 'function'
        ? await standard({ ...call.context, values: changesOf(proposal) })
        : structuredClone(standard),
    )
  }
}

/** Gives the calls of the fields' own `save`, which wait for the flush. */
async function apply(
  call: Call,
  draft: Draft,
  { current, attributes, links }: Proposal,
): Promise<Saver[]> {
  const savers: Saver[] = []
  for (const [attribute, value] of attributes) {
    const { set, save: later } = attribute.definition
    if (set) await set(draft.entity, value, call.context)
    else if (!later) draft.assign(attribute, value)
    if (later) savers.push(() => attribute.definition.save?.(draft.entity, value, call.context))
  }
  for (const link of links) if (changesAnything(link)) assignHeldKeys(draft, link)
  savers.push(...(await setLinks(call, draft.entity, current, links)))
  draft.applied?.()
  return savers
}

/** A before hook's answer ends the run; the after hooks all run, and the first answer counts. */
async function runHooks(
  call: Call,
  when: 'before' | 'after',
  proposal: Proposal,
  entity: AnyRecord,
): Promise<Answer | undefined> {
  const {
    resource: {
      definition: { hooks },
    },
    current,
    links,
  } = proposal
  if (!hooks) return undefined
  const context = { ...call.context, record: current?.record }
  const saving = { ...context, entity, changes: changesOf(proposal) }
  const steps = [
    () => hooks[`${when}Save`]?.(saving),
    () => hooks[`${when}${current ? 'Update' : 'Create'}`]?.(saving),
    ...links.filter(changesAnything).map(
      ({ relationship, mode, added, removed }) =>
        () =>
          hooks[`${when}${LINK_HOOKS[mode]}`]?.({
            ...context,
            relationship: relationship.key,
            added: plain(added),
            removed,
          }),
    ),
  ]
  let answer: Answer | undefined
  for (const step of when === 'before' ? steps : steps.reverse()) {
    const result = await step()
    if (result instanceof Answer) answer ??= result
    if (answer && when === 'before') break
  }
  return answer
}

async function write(
  call: Call,
  draft: Draft,
  proposal: Proposal,
  fields: readonly Field[],
  savers: readonly Saver[],
): Promise<Saved> {
  const early = await runHooks(call, 'before', proposal, draft.entity)
  if (early) return draft.discard().then(() => ({ answer: early }))
  // The database reports one taken value, so several are looked for beforehand.
  throwAny(await draft.takenValues(fields, 2))
  const hostFollows = savers.length > 0 || proposal.resource.definition.hooks !== undefined
  const plainLinks = proposal.links.filter(({ relationship }) => !storesItself(relationship))
  const id = await draft.write(plainLinks, { hostFollows })
  for (const saver of savers) await saver()
  const answer = await runHooks(call, 'after', proposal, draft.entity)
  if (hostFollows) await call.em.flush()
  return { id, answer }
}

/** The document at a relationship's URL has no fields to point at. */
function atLinkage(refusal: JsonApiError): JsonApiError {
  const moved = refusal.errors.map((error) =>
    /^\/data\/(attributes|relationships)\//.test(error.source?.pointer ?? '')
      ? { ...error, source: { pointer: '/data' } }
      : error,
  )
  return withErrors(refusal, moved)
}

/** A constructor or factory that trips over a missing or malformed value has the client to blame. */
function blameValues(
  error: unknown,
  malformed: readonly ErrorObject[],
  proposal: Proposal,
  sent: Change['attributes'],
): never {
  if (!proposal.current && error instanceof TypeError)
    throwAny([...malformed, ...missingFields(proposal, {}, sent)])
  if (!proposal.current && !(error instanceof JsonApiError) && !sqlState(error))
    throwAny([...malformed])
  throw error
}

export async function save(
  call: Call,
  resource: Resource,
  { current, newId, attributes, sent, links, relating }: Change,
): Promise<Saved> {
  if (current && attributes.size + links.length > 0) await authorizeEditInTrash(call, current)
  await findTargets(call, links)
  await authorizeLinks(call, links, current)

  const errors: ErrorObject[] = []
  const proposal: Proposal = {
    resource,
    current,
    attributes: decodeAttributes(attributes, errors, sent),
    links,
  }
  if (!current) await addDefaults(call, proposal, attributes)
  const fields = [...proposal.attributes.keys(), ...links.map((link) => link.relationship)]
  let leftOut: ErrorObject[] = []
  try {
    const draft = await (
      hasTable(resource)
        ? tableDraft(call, resource, proposal, newId)
        : storeDraft(call, resource, proposal, newId, relating ? 'relate' : 'update')
    ).catch((error: unknown) => blameValues(error, errors, proposal, attributes))
    const savers = await apply(call, draft, proposal)
    await findEmbeddedTargets(call, proposal, draft.entity, attributes, sent)
    errors.push(
      ...missingFields(proposal, draft.entity, attributes, await draft.filledByDatabase?.()),
    )
    leftOut = missingFields(proposal, draft.entity, attributes)
    if (errors.length === 0) draft.finish?.()
    errors.push(...(await runValidators(call, proposal, draft.entity, errors.length === 0)))
    const sound = fields.filter(
      (field) => !errors.some(({ source }) => source?.pointer === pointerOf(field)),
    )
    if (errors.length > 0) throwAny([...errors, ...(await draft.takenValues(sound, 1))])
    return await withHistory(call, { resource, id: current?.id, request: proposal }, () =>
      write(call, draft, proposal, fields, savers),
    )
  } catch (error) {
    const refusal = asClientError(call, resource, error, fields, links)
    // A field was left to the database. For want of it, a trigger had nothing to fill a column with, or a hook tripped.
    if (sqlState(refusal) === '23502' || refusal instanceof TypeError) throwAny(leftOut)
    throw relating && refusal instanceof JsonApiError ? atLinkage(refusal) : refusal
  }
}
