// Undoes an update by writing its old values as a client would, and checks that they have indeed come back.
import { isDeepStrictEqual } from 'node:util'
import { authorize, refusal } from '../../access/authorize.js'
import type { Call } from '../../access/call.js'
import type { FieldChange } from '../../definition/privacy.js'
import { isReplaced, type LoggedStep } from '../../log/changes/entries.js'
import { mirrors } from '../../log/history/recording.js'
import { takeSnapshots } from '../../log/history/snapshots.js'
import {
  type Field,
  isTrashedRecord,
  type LoadedResource,
  type Relationship,
  type Resource,
} from '../../model/model.js'
import { offers, offersRelationship } from '../../model/operations.js'
import { declared } from '../../model/registry.js'
import type { Identifier } from '../../protocol/documents.js'
import { failure, JsonApiError } from '../../protocol/errors.js'
import { findResources, trashedAtOwnUrl } from '../../read/run/look-ups.js'
import { type Input, type LinkInput, type LinkMode, pointerOf } from '../changes/input.js'
import { keyOf } from '../changes/link-changes.js'
import { mayWrite } from '../changes/writable.js'
import { writeResource } from '../write.js'
import { relationshipWrite } from '../write-types.js'
import { cannotUndo, nameOf } from './report.js'
import { lockRun, type Undoable, type Undoing } from './subjects.js'

interface Edit {
  field: Field
  change: FieldChange
  /** A hook or a trigger made it, and may make it again. */
  isDerived: boolean
}

const membersOf = (linkage: unknown): Identifier[] => [linkage ?? []].flat() as Identifier[]

function without(members: readonly Identifier[], others: readonly Identifier[]): Identifier[] {
  const keys = new Set(others.map(keyOf))
  return members.filter((member) => !keys.has(keyOf(member)))
}

function changedSince(step: LoggedStep, detail: string, fields?: string[]): JsonApiError {
  const { subjectType: type, subjectId: id } = step
  return failure('changed-since', detail, undefined, { type, id, fields })
}

/**
 * Whether the field's members hold its key, and so have entries of their own, which say where each belonged before.
 * Throws if a member was taken in whose entry is missing.
 */
export function isUndoneByMembers(step: LoggedStep, field: Field, change: FieldChange): boolean {
  if (field.kind !== 'relationship' || field.branches[0]?.link.kind !== 'inverse') return false
  const areLogged = field.branches.every(
    (branch) =>
      branch.target.definition.history &&
      [...branch.target.relationships.values()].some(({ branches }) =>
        branches.some((other) => mirrors(branch, other)),
      ),
  )
  const added = without(membersOf(change.to ?? change.added), membersOf(change.from))
  if (!areLogged && added.length > 0)
    throw cannotUndo(`the log does not say where the new ${field.name} of ${nameOf(step)} belonged`)
  return areLogged
}

/** The fields to write back. Throws if the log cannot give one of them. */
async function editsOf(call: Call, { step, item }: Undoable): Promise<Edit[]> {
  const { attributes, relationships } = item.resource
  const { derived = [], masked = [] } = step.notes ?? {}
  const edits: Edit[] = []
  for (const [key, change] of Object.entries(step.changes)) {
    const field = declared(attributes, key) ?? declared(relationships, key)
    const isDerived = derived.includes(key)
    if (isDerived && !(field && (await mayWrite(call, field, item)))) continue
    if (field && isUndoneByMembers(step, field, change)) continue
    const subject = `${field?.name ?? key} of ${nameOf(step)}`
    if (!field?.definition.writable || field.definition.writable === 'create')
      throw cannotUndo(`${subject} is not writable`)
    if (field.definition.visible === false)
      throw cannotUndo(`${subject} is write-only, so the log does not have its old value`)
    if (Object.keys(change).length === 0)
      throw cannotUndo(`the old value of ${subject} was never logged, or an erasure has cleared it`)
    if (masked.includes(key))
      throw cannotUndo(`the log has ${subject} as it was shown, and not as it was stored`)
    edits.push({ field, change, isDerived })
  }
  return edits
}

/** The edits whose field does not hold the value of that side now. */
async function differingFrom(
  call: Call,
  { resource, id }: LoadedResource,
  edits: readonly Edit[],
  side: 'from' | 'to',
): Promise<Edit[]> {
  const compared = edits.filter(({ change }) => side in change)
  const fields = compared.map(({ field }) => field)
  const snapshot = (await takeSnapshots(call, resource, [id], fields)).get(id)
  return compared.filter(({ field, change }) => {
    // Through JSON, as the logged value went.
    const now: unknown = JSON.parse(JSON.stringify(snapshot?.get(field)?.shown ?? null))
    if (field.kind === 'attribute') return !isDeepStrictEqual(now, change[side])
    const [present, logged] = [membersOf(now), membersOf(change[side])]
    return present.length !== logged.length || without(present, logged).length > 0
  })
}

/** The log also tells of a value that somebody changed and then changed back. */
async function refuseChanged(call: Call, row: Undoable, edits: readonly Edit[]): Promise<void> {
  const { step, item, later } = row
  const differing = await differingFrom(call, item, edits, 'to')
  const isEditedSince = ({ field }: Edit): boolean =>
    isReplaced(
      step,
      later.filter(({ changes }) => field.key in changes),
    )
  const names = edits
    .filter((edit) => differing.includes(edit) || isEditedSince(edit))
    .map(({ field }) => field.name)
  if (names.length > 0)
    throw changedSince(
      step,
      `${nameOf(step)} has had its ${names.join(' and ')} changed since.`,
      names,
    )
}

function linkTo(relationship: Relationship, mode: LinkMode, given: Identifier[]): LinkInput {
  return { relationship, mode, given, pointer: pointerOf(relationship) }
}

/** The writes that give a relationship its old members. Those that stayed, and are hidden from the caller, are not named. */
async function inverseLinks(
  call: Call,
  { resource, id }: LoadedResource,
  relationship: Relationship,
  change: FieldChange,
): Promise<LinkInput[]> {
  const [from, to] = [membersOf(change.from), membersOf(change.to)]
  if (!relationship.many) return [linkTo(relationship, 'replace', from)]
  const added = 'to' in change ? without(to, from) : membersOf(change.added)
  const removed = 'to' in change ? without(from, to) : membersOf(change.removed)
  // The members that come back go to the end. Only a replacement can give them their old places.
  const isOrdered = relationship.branches.some(
    ({ link }) => link.kind === 'computed' || (link.kind === 'pivot' && link.orderColumn),
  )
  const isSwap = added.length > 0 && removed.length > 0
  const isOnlyLonger = isDeepStrictEqual(without(to, added), from)
  if (!('to' in change) || !(isSwap || (isOrdered && !isOnlyLonger)))
    return [linkTo(relationship, 'detach', added), linkTo(relationship, 'attach', removed)].filter(
      ({ given }) => given.length > 0,
    )
  const related = { linkage: [relationship], counts: [] }
  const [seen] = await findResources(call, resource, [id], { trashed: 'with', related })
  const hidden = without(to, seen?.linkage.get(relationship) ?? to)
  return [linkTo(relationship, 'replace', without(from, hidden))]
}

/** Whether a client could send the link, by an update or to the relationship's own URL. */
function hasRoute({ relationship, mode }: LinkInput): boolean {
  if (offers(relationship.source, 'update')) return true
  return offersRelationship(relationship, mode) && !relationship.definition.handlers?.[mode]
}

/** A relationship alone is written as at its own URL, where it may have a policy of its own. */
async function writeBack(call: Call, item: LoadedResource, edits: readonly Edit[]): Promise<void> {
  const input: Input = { attributes: new Map(), links: [] }
  const alone: LinkInput[] = []
  for (const { field, change } of edits) {
    if (field.kind === 'attribute') {
      input.attributes.set(field, field.keys ? field.keys.toWire(change.from) : change.from)
      continue
    }
    const links = await inverseLinks(call, item, field, change)
    if (edits.length === 1 || links.length > 1) alone.push(...links)
    else input.links.push(...links)
  }
  const options = { trashed: 'with' } as const
  const { resource, id } = item
  const updates = input.attributes.size + input.links.length > 0
  const isOffered = (!updates || offers(resource, 'update')) && alone.every(hasRoute)
  if (!isOffered && !call.trusted) throw refusal(call, `update ${resource.type} ${id}`)
  if (updates) await writeResource(call, { kind: 'update', resource, id, input, options })
  for (const link of alone) await writeResource(call, relationshipWrite(id, link, options))
}

/** A row in the trash is edited only at its own URL, together with its restore, or by the undo of that. */
function refuseTrashed({ step, item: { resource, record }, later }: Undoable): void {
  if (!isTrashedRecord(resource.table, record) || trashedAtOwnUrl(resource) === 'with') return
  const isOwnRestore = ({ action, changeId }: LoggedStep): boolean =>
    action === 'restore' && changeId === step.changeId
  if (step.undoes !== null || later.some(isOwnRestore)) return
  throw changedSince(step, `${nameOf(step)} has been trashed since. Restore it first.`)
}

/** A lone relationship with a policy of its own is judged by that, when it is written. */
function needsUpdatePolicy({ relationships }: Resource, { changes }: LoggedStep): boolean {
  const [key = '', ...others] = Object.keys(changes)
  return others.length > 0 || declared(relationships, key)?.definition.policy === undefined
}

export async function undoEdit(
  undoing: Undoing,
  resource: Resource,
  step: LoggedStep,
): Promise<void> {
  const { call, report } = undoing
  const rule = needsUpdatePolicy(resource, step) ? resource.definition.policy?.update : true
  const [row] = await lockRun(undoing, resource, [step], {
    rules: [rule],
    async decide(found) {
      for (const { item } of found)
        await authorize(call, rule, { record: item.record }, `update ${nameOf(step)}`)
    },
  })
  if (!row) return
  const edits = await editsOf(call, row)
  if (edits.length === 0) return
  refuseTrashed(row)
  await refuseChanged(call, row, edits)
  await writeBack(call, row.item, edits).catch((error: unknown) => {
    // A 404 would read as "there is no such change".
    if (!(error instanceof JsonApiError) || error.statusCode !== 404) throw error
    throw changedSince(
      step,
      `${nameOf(step)} was related to a resource that is gone or hidden now.`,
    )
  })
  const sent = edits.filter(({ isDerived }) => !isDerived)
  const [lost] = await differingFrom(call, row.item, sent, 'from')
  if (lost)
    throw cannotUndo(`writing the old ${lost.field.name} of ${nameOf(step)} does not bring it back`)
  report.count({ [resource.type]: 1 })
}
