import type { Call } from '../../access/call.js'
import type { ErrorObject, Identifier } from '../../protocol/documents.js'
import { problem } from '../../protocol/errors.js'
import { declaredReader } from '../../read/render/attribute-values.js'
import type {
  AnyRecord,
  Attribute,
  Field,
  LoadedResource,
  Relationship,
  Resource,
} from '../../model/model.js'
import { declared } from '../../model/registry.js'
import type { Column } from '../../model/table.js'
import { valueErrors } from '../../model/values/validation.js'
import { pointerOf } from './input.js'
import type { LinkChange } from './link-changes.js'
import { passOnDigits } from './stored-digits.js'

/** A change that is being checked. `attributes` holds the well-formed values only, as their properties hold them. */
export interface Proposal {
  resource: Resource
  current: LoadedResource | undefined
  attributes: Map<Attribute, unknown>
  links: readonly LinkChange[]
}

const required = (field: Field, pointer = pointerOf(field)): ErrorObject =>
  problem('value-required', `${field.name} is required.`, { pointer })

/** Checks each value against its column and schema, and converts those that pass. `sent` has the keys as the client spelt them. */
export function decodeAttributes(
  given: ReadonlyMap<Attribute, unknown>,
  errors: ErrorObject[],
  sent = given,
): Map<Attribute, unknown> {
  const decoded = new Map<Attribute, unknown>()
  for (const [attribute, json] of given) {
    const { keys } = attribute
    const faults = attribute
      .validate(json)
      .map((fault) =>
        keys ? { ...fault, path: keys.pointerIn(sent.get(attribute), fault.path) } : fault,
      )
    if (faults.length > 0) errors.push(...valueErrors(faults, pointerOf(attribute), attribute.name))
    else if (json === null && attribute.definition.required) errors.push(required(attribute))
    else
      decoded.set(
        attribute,
        json !== null && attribute.value.decode
          ? passOnDigits(json, attribute.value.decode(json))
          : json,
      )
  }
  return decoded
}

function linkageValue({ many }: Relationship, members: readonly Identifier[]): unknown {
  return many ? members : (members[0] ?? null)
}

/** The changed fields by their declared names. */
export function changesOf({
  attributes,
  links,
}: Pick<Proposal, 'attributes' | 'links'>): AnyRecord {
  const changes: AnyRecord = {}
  for (const [{ key }, value] of attributes) changes[key] = value
  for (const { relationship, members } of links)
    if (members) changes[relationship.key] = linkageValue(relationship, members)
  return changes
}

async function valuesOf(call: Call, proposal: Proposal, entity: AnyRecord): Promise<AnyRecord> {
  const { resource, current, attributes } = proposal
  const values: AnyRecord = {}
  for (const attribute of resource.attributes.values()) {
    const { get, load, set, save } = attribute.definition
    // A field that converts its own value must have the same form whether it is sent or omitted.
    if (current && (set ?? save) && (get ?? load) && !attributes.has(attribute))
      values[attribute.key] = (await declaredReader(call, attribute, [current]))(current)
    else if (attribute.property !== undefined)
      values[attribute.key] = (attribute.serialized?.stored ?? attribute.read)(entity)
  }
  for (const [relationship, members] of current?.linkage ?? [])
    if (members) values[relationship.key] = linkageValue(relationship, members)
  return { ...values, ...changesOf(proposal) }
}

export function isRequiredLink(
  { definition, branches, many }: Relationship,
  creating: boolean,
): boolean {
  const mustHold = (): boolean =>
    branches.every(
      ({ link }) =>
        link.kind === 'key' &&
        link.column !== undefined &&
        (creating ? link.column.required : !link.column.value.nullable),
    )
  return definition.required ?? (Boolean(definition.writable) && !many && mustHold())
}

/** `sent` are the attributes that the request has, well-formed or not. `filled` are the columns that need no value. */
export function missingFields(
  { resource, current, attributes, links }: Proposal,
  entity: AnyRecord,
  sent: ReadonlyMap<Attribute, unknown>,
  filled: readonly Column[] = [],
): ErrorObject[] {
  const errors = links
    .filter(
      ({ relationship, members }) => members?.length === 0 && isRequiredLink(relationship, false),
    )
    .map((link) => required(link.relationship, link.pointer))
  if (current) return errors
  for (const attribute of resource.attributes.values()) {
    const { definition, column, property } = attribute
    const needed =
      definition.required ?? (definition.writable && column?.required && !filled.includes(column))
    if (
      needed &&
      !sent.has(attribute) &&
      !attributes.has(attribute) &&
      (property === undefined || entity[property] == null)
    )
      errors.push(required(attribute))
  }
  for (const relationship of resource.relationships.values()) {
    const isSet =
      links.some((link) => link.relationship === relationship) ||
      relationship.branches.some(({ link }) => link.kind === 'key' && entity[link.property] != null)
    const isFilled =
      !relationship.definition.required &&
      relationship.branches.some(
        ({ link }) => link.kind === 'key' && link.column && filled.includes(link.column),
      )
    if (!isSet && !isFilled && isRequiredLink(relationship, true))
      errors.push(required(relationship))
  }
  return errors
}

/** Runs the declared validators. The one for the whole resource runs only on `wellFormed` values, so that its types hold. */
export async function runValidators(
  call: Call,
  proposal: Proposal,
  entity: AnyRecord,
  { wellFormed }: { wellFormed: boolean },
): Promise<ErrorObject[]> {
  const { resource, current, attributes, links } = proposal
  // A row that has stopped being valid can still be trashed and restored.
  if (current && attributes.size + links.length === 0) return []
  const context = { ...call.context, record: current?.record }
  const errors: ErrorObject[] = []
  const refuse = (message: string | undefined | void, pointer: string): void =>
    void (message && errors.push(problem('invalid-value', message, { pointer })))
  let values: AnyRecord | undefined
  for (const [attribute, value] of attributes) {
    const { validate } = attribute.definition
    if (validate)
      refuse(
        await validate(value, {
          ...context,
          values: (values ??= await valuesOf(call, proposal, entity)),
        }),
        pointerOf(attribute),
      )
  }
  for (const {
    relationship: { definition },
    related,
    pointer,
    byDefault,
    mode,
  } of links) {
    if (definition.validate && !byDefault && mode !== 'detach')
      refuse(
        await definition.validate(
          related.map(({ record }) => record),
          context,
        ),
        pointer,
      )
  }
  const { validate } = resource.definition
  const messages =
    wellFormed && validate
      ? await validate(values ?? (await valuesOf(call, proposal, entity)), context)
      : undefined
  for (const [key, message] of Object.entries(messages ?? {})) {
    const field = declared(resource.attributes, key) ?? declared(resource.relationships, key)
    refuse(
      message,
      links.find((link) => link.relationship === field)?.pointer ??
        (field ? pointerOf(field) : '/data'),
    )
  }
  return errors
}
