// Resource objects and linkage, as responses show them.
import type { Field, Relationship, Resource } from '../../model/model.js'
import type { JsonSchema } from '../../model/values/value-type.js'
import type { Components } from '../components.js'
import {
  anyOf,
  arrayOf,
  BOOLEAN,
  choiceOf,
  COUNT,
  exactly,
  INSTANT,
  object,
  orNull,
  STRING,
  whole,
} from './json-schema.js'
import { shownValue } from './values.js'

export const isShown = ({ definition }: Field): boolean => definition.visible !== false

export const targetsOf = ({ branches }: Relationship): Resource[] =>
  branches.map(({ target }) => target)

/** Hosts add members of their own to any meta. */
export function metaWith(
  members: Record<string, JsonSchema | undefined> = {},
  required: readonly string[] = [],
): JsonSchema {
  return object(members, required, { additionalProperties: true })
}

export function links(components: Components): JsonSchema {
  return components.schema(['Links'], () => {
    const url = { type: 'string', format: 'uri-reference' }
    const linkObject = object({ href: url }, ['href'], { additionalProperties: true })
    const page = orNull(url)
    const known = object({
      self: url,
      related: url,
      first: page,
      prev: page,
      next: page,
      last: page,
    })
    // Named, and apart from the known ones: otherwise the output of orval 7 does not compile.
    const other = components.schema(['Link'], () => anyOf([page, linkObject]))
    return { allOf: [known, { type: 'object', additionalProperties: other }] }
  })
}

export function identifier(components: Components, { type }: Resource): JsonSchema {
  return components.schema([type, 'Identifier'], () => whole({ type: exactly(type), id: STRING }))
}

export function linkage(components: Components, relationship: Relationship): JsonSchema {
  const member = anyOf(targetsOf(relationship).map((target) => identifier(components, target)))
  return relationship.many ? arrayOf(member) : orNull(member)
}

function trashMeta(components: Components): JsonSchema {
  return components.schema(['TrashMeta'], () => ({
    description: 'Why the resource is in the trash, for callers who may see it there.',
    ...object(
      {
        at: orNull(INSTANT),
        inherited: BOOLEAN,
        by: orNull(STRING),
        reason: orNull(STRING),
        changeId: { ...orNull(STRING), description: 'In the bin: the change to undo.' },
        counts: {
          type: 'object',
          additionalProperties: COUNT,
          description: 'In the bin: what a restore would bring back.',
        },
        hiddenBy: arrayOf(
          whole({ type: STRING, id: orNull(STRING), cause: choiceOf(['trashed', 'banned']) }),
        ),
        purgeAt: orNull(INSTANT),
      },
      ['at', 'inherited', 'by', 'reason', 'hiddenBy', 'purgeAt'],
    ),
  }))
}

/** No field is required, because sparse fieldsets and visibility rules leave any of them out. */
function shownFields<F extends Field>(
  fields: ReadonlyMap<string, F>,
  describe: (field: F) => JsonSchema,
): JsonSchema | undefined {
  const shown = [...fields.values()].filter(isShown)
  return shown.length > 0
    ? object(Object.fromEntries(shown.map((field) => [field.name, describe(field)])), [], {
        additionalProperties: false,
      })
    : undefined
}

export function resourceObject(components: Components, resource: Resource): JsonSchema {
  const { type } = resource
  return components.schema([type, 'Resource'], () =>
    object(
      {
        type: exactly(type),
        id: STRING,
        attributes: shownFields(resource.attributes, (attribute) =>
          shownValue(components, type, attribute),
        ),
        relationships: shownFields(resource.relationships, (relationship) =>
          object({
            data: linkage(components, relationship),
            links: links(components),
            meta: metaWith({
              count: relationship.definition.countable ? COUNT : undefined,
              trashedCount: relationship.definition.countable ? COUNT : undefined,
              ...(relationship.many && relationship.definition.includable
                ? { partial: BOOLEAN, part: linkage(components, relationship) }
                : {}),
            }),
          }),
        ),
        links: links(components),
        meta: metaWith({
          trash: resource.softDelete && trashMeta(components),
          actions: arrayOf(STRING, {
            description: 'With `withActions`: what the caller may do to it now.',
          }),
          writable: arrayOf(STRING, {
            description: 'With `withActions`: the fields that the caller may change.',
          }),
        }),
      },
      ['type', 'id'],
    ),
  )
}

export function oneOfResources(components: Components, resources: readonly Resource[]): JsonSchema {
  return anyOf(resources.map((resource) => resourceObject(components, resource)))
}

export function anyResource(components: Components): JsonSchema {
  return components.schema(['AnyResource'], () =>
    oneOfResources(components, [...components.api.registry.resources.values()]),
  )
}
