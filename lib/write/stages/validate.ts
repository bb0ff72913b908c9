// The third stage of a write: it applies the plan to a draft, and reports every value that is wrong.
import type { Call } from '../../access/call.js'
import { type Field, hasTable } from '../../model/model.js'
import type { ErrorObject } from '../../protocol/documents.js'
import { throwAny } from '../../protocol/errors.js'
import { findEmbeddedTargets } from '../changes/embedded-targets.js'
import { pointerOf } from '../changes/input.js'
import { setLinks } from '../changes/link-accessors.js'
import { changesAnything } from '../changes/link-changes.js'
import { authorizeLinks, findTargets } from '../changes/link-targets.js'
import {
  changesOf,
  decodeAttributes,
  missingFields,
  type Proposal,
  runValidators,
} from '../changes/validate.js'
import { assignOwnKeys, type Draft } from '../drafts/draft.js'
import { storeDraft } from '../drafts/store-draft.js'
import { tableDraft } from '../drafts/table-draft.js'
import { authorizeEditInTrash } from '../edits-in-trash.js'
import { explainFailedConstructor } from '../failed-creates.js'
import type { WritePlan } from '../write-types.js'
import { asRefusal } from './refusals.js'

/** A call of a field's own `save`, which waits until the row is stored. */
type Saver = () => unknown

/** A plan that is ready to be stored. */
export interface ValidPlan {
  plan: WritePlan
  proposal: Proposal
  draft: Draft
  /** The fields that get a value, also by default. */
  fields: Field[]
  savers: Saver[]
  /** A fault for each required field that is empty, and that the database is expected to fill. */
  leftOut: ErrorObject[]
}

async function addDefaults(
  call: Call,
  proposal: Proposal,
  { attributes: sent }: WritePlan,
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

async function makeDraft(
  call: Call,
  plan: WritePlan,
  proposal: Proposal,
  malformed: readonly ErrorObject[],
): Promise<Draft> {
  const { resource, current, newId, relating } = plan
  try {
    return hasTable(resource)
      ? await tableDraft(call, resource, proposal, newId)
      : await storeDraft(call, proposal, { newId, method: relating ? 'relate' : 'update' })
  } catch (error) {
    if (!current) {
      const missing = missingFields(proposal, {}, plan.attributes)
      explainFailedConstructor(plan, error, { malformed, missing })
    }
    throw error
  }
}

async function applyValues(
  call: Call,
  draft: Draft,
  { current, attributes, links }: Proposal,
): Promise<Saver[]> {
  const savers: Saver[] = []
  for (const [attribute, value] of attributes) {
    const { set, save } = attribute.definition
    if (set) await set(draft.entity, value, call.context)
    else if (!save) draft.assign(attribute, value)
    if (save) savers.push(() => attribute.definition.save?.(draft.entity, value, call.context))
  }
  for (const link of links) if (changesAnything(link)) assignOwnKeys(draft, link)
  savers.push(...(await setLinks(call, draft.entity, current, links)))
  draft.applied?.()
  return savers
}

/** Adds the unique values that are taken, so that one answer names every failing field. */
async function refuse(
  draft: Draft,
  fields: readonly Field[],
  errors: readonly ErrorObject[],
): Promise<void> {
  const sound = fields.filter(
    (field) => !errors.some(({ source }) => source?.pointer === pointerOf(field)),
  )
  throwAny([...errors, ...(await draft.takenValues(sound, { atLeast: 1 }))])
}

export async function validatePlan(call: Call, plan: WritePlan): Promise<ValidPlan> {
  const { resource, current, attributes, sent, links } = plan
  if (current && attributes.size + links.length > 0) await authorizeEditInTrash(call, current)
  await findTargets(call, links)
  await authorizeLinks(call, links, current)

  const errors: ErrorObject[] = []
  const proposal = {
    resource,
    current,
    attributes: decodeAttributes(attributes, errors, sent),
    links,
  }
  if (!current) await addDefaults(call, proposal, plan)
  const fields = [...proposal.attributes.keys(), ...links.map((link) => link.relationship)]
  let leftOut: ErrorObject[] = []
  try {
    const draft = await makeDraft(call, plan, proposal, errors)
    const { entity } = draft
    const savers = await applyValues(call, draft, proposal)
    await findEmbeddedTargets(call, proposal, entity, attributes, sent)
    errors.push(...missingFields(proposal, entity, attributes, await draft.filledByDatabase?.()))
    leftOut = missingFields(proposal, entity, attributes)

    const wellFormed = errors.length === 0
    if (wellFormed) draft.finish?.()
    errors.push(...(await runValidators(call, proposal, entity, { wellFormed })))
    if (errors.length > 0) await refuse(draft, fields, errors)
    return { plan, proposal, draft, fields, savers, leftOut }
  } catch (error) {
    throw asRefusal(call, error, { plan, fields, leftOut })
  }
}
