import type { Call } from '../../access/call.js'
import { fieldAccess, shows } from '../../access/visibility.js'
import { failure } from '../../protocol/errors.js'
import {
  digest,
  hasUnversionedTag,
  matchesVersion,
  type Preconditions,
} from '../../protocol/headers/etag.js'
import { isTrashedRecord, type LoadedResource, type Resource } from '../../model/model.js'
import { isOpen, isReplaceable, versionedRelationships } from '../../model/projection.js'
import { remembered } from '../../model/remembered.js'
import type { Identifier } from '../../protocol/documents.js'
import { valueReader } from './attribute-values.js'
import { toJson } from './json.js'
import { findResources } from '../run/look-ups.js'

const versionedAttributes = remembered(({ attributes, store }: Resource) =>
  [...attributes.values()].filter(({ property, column, from, definition }) => {
    const stored = property !== undefined && (column ?? store) !== undefined
    return !from && (stored || Boolean(definition.writable))
  }),
)

function linkageText(members: readonly Identifier[] | null | undefined): string {
  if (!members) return ',null'
  let text = ',['
  for (const { type, id } of members) text += `${type}${toJson(id)}`
  return `${text}]`
}

/**
 * Two digests, whatever `include` and `fields` say: of what an edit could overwrite, and of the read-only rest.
 * It covers only what the caller sees, since a digest of a hidden value could be guessed at.
 */
export async function versionOf(call: Call, item: LoadedResource): Promise<string> {
  const { resource, record } = item
  let editable = `${resource.type}${toJson(item.id)}${isTrashedRecord(resource.table, record)}`
  let readOnly = ''
  for (const attribute of versionedAttributes(resource)) {
    const { writable, visible = true } = attribute.definition
    if (visible !== true && !shows(await fieldAccess(call, attribute), record)) continue
    const read = valueReader(call, attribute, [item])
    const text = `,${toJson((read instanceof Promise ? await read : read)(item))}`
    if (writable && writable !== 'create') editable += text
    else readOnly += text
  }
  for (const relationship of versionedRelationships(resource)) {
    if (!isOpen(relationship) && !shows(await fieldAccess(call, relationship), record)) continue
    const text = linkageText(item.linkage.get(relationship))
    if (isReplaceable(relationship)) editable += text
    else readOnly += text
  }
  return `${digest(editable)}.${digest(readOnly)}`
}

/** An edit can overwrite only the writable fields. An action, a delete or a write-only value may depend on any. */
export type Overwrites = 'writable' | 'any'

/** Call it with the row locked, so that of two editors one loses. */
export async function checkPrecondition(
  call: Call,
  { resource, id }: LoadedResource,
  preconditions: Preconditions | undefined,
  overwrites: Overwrites = 'any',
): Promise<void> {
  if (!preconditions) return
  const { ifMatch, ifNoneMatch } = preconditions
  const [item] = await findResources(call, resource, [id], {
    trashed: 'any',
    related: { linkage: versionedRelationships(resource), counts: [] },
  })
  const version = item && (await versionOf(call, item))
  const compared = overwrites === 'any' ? version : version?.split('.')[0]
  const name = `${resource.type} ${id}`
  const wrongTag = `That ETag is of a list or a relationship. Send the one of ${name} itself.`

  if (ifMatch !== undefined && !(compared && matchesVersion(ifMatch, compared))) {
    const changed = `${name} has changed since that ETag was given out. Fetch it again.`
    throw failure('precondition-failed', hasUnversionedTag(ifMatch) ? wrongTag : changed, {
      header: 'If-Match',
    })
  }
  if (ifNoneMatch === undefined) return
  const source = { header: 'If-None-Match' }
  if (!version || matchesVersion(ifNoneMatch, version))
    throw failure(
      'precondition-failed',
      `${name} exists, and matches If-None-Match. Leave the header out to write it.`,
      source,
    )
  if (hasUnversionedTag(ifNoneMatch)) throw failure('precondition-failed', wrongTag, source)
}
