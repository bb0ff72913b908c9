import { isDeepStrictEqual } from 'node:util'
import type { EntityProperty } from '@mikro-orm/core'
import type { Call } from '../../access/call.js'
import { fieldAccess, shows } from '../../access/visibility.js'
import type { ErrorObject } from '../../protocol/documents.js'
import { failure } from '../../protocol/errors.js'
import { parseInstant } from '../../protocol/time.js'
import {
  declaredReader,
  hiddenLinksOf,
  valueReader,
  valueWithout,
} from '../../read/render/attribute-values.js'
import type { Attribute, LoadedResource, Resource } from '../../model/model.js'
import { withEmbeddedDigits } from '../../model/values/embedded-digits.js'
import { withoutLinks } from '../../model/values/embedded-links.js'
import { withMemberNames } from '../../model/values/member-names.js'
import { encodeUnmasked } from '../../model/values/serializers.js'
import { encode } from '../../model/values/value-type.js'
import { type Input, pointerOf } from './input.js'
import { withKeptLinks } from './kept-links.js'
import { AmbiguousItem, unmask } from './unmask.js'
import { mayWrite, readOnly } from './writable.js'
import { rounded, withStoredDigits } from './stored-digits.js'

function isSame({ value: { kind } }: Attribute, given: unknown, shown: unknown): boolean {
  if (kind === 'instant' && typeof given === 'string' && typeof shown === 'string') {
    return given === shown || parseInstant(given)?.getTime() === Date.parse(shown)
  }
  return isDeepStrictEqual(given, shown)
}

/** Undefined for a hidden value. That is never compared, or the answer would confirm a guess at it. */
async function shownValue(
  call: Call,
  attribute: Attribute,
  current: LoadedResource | undefined,
): Promise<unknown> {
  if (!current || !shows(await fieldAccess(call, attribute), current.record)) return undefined
  return (await valueReader(call, attribute, [current]))(current) ?? null
}

/** Only a value that the caller sees has a say in how keys are spelt. */
async function withStoredKeys(
  call: Call,
  attribute: Attribute,
  sent: unknown,
  current: LoadedResource | undefined,
): Promise<unknown> {
  const isSeen = current && shows(await fieldAccess(call, attribute), current.record)
  const present = isSeen ? (await declaredReader(call, attribute, [current]))(current) : undefined
  return attribute.keys?.toStored(sent, present)
}

/** An edited object or list, with the stored members in place of the masks that it echoes, and with its hidden links. */
async function withoutMasks(
  call: Call,
  attribute: Attribute,
  given: unknown,
  current: LoadedResource,
): Promise<unknown> {
  const { serialized, linking, definition, name } = attribute
  const prop = serialized?.prop ?? linking
  if (!prop || typeof given !== 'object' || given === null) return given
  const hidden = await hiddenLinksOf(call, attribute, current)
  const value = (serialized?.stored ?? attribute.read)(current.record)
  const encoded = (): unknown =>
    withEmbeddedDigits(attribute, current.record, encodeUnmasked(prop, value))
  const seen = withoutLinks(hidden, encoded)
  // A setter with a schema of its own may not know the member at all.
  const hasOwnForm = definition.schema && (definition.set ?? definition.save)
  const isEmpty = (sent: unknown): boolean => sent === null || (sent === undefined && !hasOwnForm)
  try {
    const unmasked = serialized
      ? unmask(given, { stored: seen, shown: valueWithout(hidden, attribute, current) })
      : given
    if (hidden.length === 0) return unmasked
    return withKeptLinks(prop, unmasked, { shown: seen, stored: encoded() }, isEmpty)
  } catch (error) {
    if (!(error instanceof AmbiguousItem)) throw error
    throw failure(
      'invalid-value',
      `${name} has masked items that cannot be matched with the stored ones. Edit items in their places, and add, move or remove them in another request.`,
      { pointer: pointerOf(attribute) },
    )
  }
}

/** Clients that send every field of a new record send these for the ones that they do not know. */
function isPlaceholder({ table }: Resource, attribute: Attribute, given: unknown): boolean {
  const declared =
    attribute.definition.default ?? table?.meta.properties[attribute.property ?? '']?.default
  return (
    given === null || (typeof declared !== 'function' && isSame(attribute, given, encode(declared)))
  )
}

/** The entity's property that takes the value as it is sent. A `set` or a `save` may expect another form. */
function storedProperty(
  { table }: Resource,
  { property = '', definition }: Attribute,
): EntityProperty | undefined {
  return (definition.set ?? definition.save) ? undefined : table?.meta.properties[property]
}

/** For a version that differs from the stored one. A malformed one is left to the other checks. */
function refuseStaleVersion(attribute: Attribute, given: unknown): void {
  if (attribute.validate(given).length > 0) return
  throw failure(
    'version-conflict',
    `The record has changed since it had this ${attribute.name}. Fetch it again.`,
    { pointer: pointerOf(attribute) },
  )
}

/** The attributes that the request changes, with their JSON values. What the caller may not change goes to `refused`. */
export async function changedAttributes(
  call: Call,
  resource: Resource,
  current: LoadedResource | undefined,
  input: Input,
  refused: ErrorObject[],
): Promise<Map<Attribute, unknown>> {
  const changes = new Map<Attribute, unknown>()
  for (const [attribute, json] of input.attributes) {
    const shown = await shownValue(call, attribute, current)
    const sent = withStoredDigits(attribute, json, shown)
    if (shown !== undefined && isSame(attribute, sent, shown)) continue
    const given = attribute.keys ? await withStoredKeys(call, attribute, sent, current) : sent
    // Only a caller who saw the value can echo it; for another, a match would confirm a guess.
    const wasSeen = current !== undefined && shown !== undefined
    const prop = storedProperty(resource, attribute)
    const isWritable = await mayWrite(call, attribute, current)
    // The row has never had a later version, so to send one is to try to write the field.
    const isLater = typeof given === 'number' && given > Number(shown)
    if (wasSeen && prop?.version && (isWritable || !isLater)) refuseStaleVersion(attribute, given)
    if (!isWritable) {
      if (current || !isPlaceholder(resource, attribute, given))
        refused.push(readOnly(attribute, pointerOf(attribute)))
      continue
    }
    const value = wasSeen ? await withoutMasks(call, attribute, given, current) : given
    changes.set(attribute, rounded(prop ? withMemberNames(prop, value) : value))
  }
  return changes
}
