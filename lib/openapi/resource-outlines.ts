// The standard endpoints of resources and relationships.
import { ALL_PAGES } from '../protocol/pagination.js'
import { linksToAll } from '../read/plan/view.js'
import type { StandardEndpoint } from '../definition/resource/definition.js'
import type { RelationshipEndpoint } from '../definition/resource/relationships.js'
import type { Relationship, Resource } from '../model/model.js'
import type { Components, Json } from './components.js'
import {
  filterParameters,
  ownListFilters,
  trashParameters,
} from './parameters/filter-parameters.js'
import { includedTypes } from './parameters/includes.js'
import { object, whole } from './schemas/json-schema.js'
import type { Outline } from './outline.js'
import {
  fieldsParameters,
  includeParameters,
  mixedPaging,
  ownParts,
  pagingOf,
  selectionParameters,
  sortParameter,
} from './parameters/parameters.js'
import { linkageInput, REASON_META, writeRequest } from './schemas/requests.js'
import { targetsOf } from './schemas/resources.js'
import {
  header,
  linkageDocument,
  listDocument,
  NO_CONTENT,
  optionalDocument,
  response,
  singleDocument,
} from './schemas/responses.js'

const FILTERING =
  'A filter may pass through further relationships than those listed, as in `filter[one.other.field][operator]`.'

// Were these listed, every client would have to test `data` for null.
const FILTERING_ONE =
  "It also takes the filters of the type's list. Under those, `data` is null when the resource does not match."

const DELETE_MEANINGS = {
  trash: 'Moves the resource, and what cascades from it, to the trash.',
  force: 'Removes the resource, and what cascades from it, for good.',
  safe: 'Removes the resource for good if nothing refers to it, and otherwise moves it to the trash.',
}

function listing(components: Components, resource: Resource): Json[] {
  return [
    sortParameter(components, resource),
    ...pagingOf(resource),
    ...filterParameters(components, [resource]),
  ]
}

function filteringNote({ relationships }: Resource): string | undefined {
  return [...relationships.values()].some(({ definition }) => definition.filterable)
    ? FILTERING
    : undefined
}

export function resourceOutline(
  components: Components,
  resource: Resource,
  name: StandardEndpoint,
): Outline {
  const { type, softDelete } = resource
  const id = [name, type]
  if (name === 'delete') {
    const body = softDelete && { schema: object({ meta: REASON_META }), required: false }
    return {
      id,
      summary: `Delete one ${type} resource`,
      description: softDelete && DELETE_MEANINGS[softDelete.delete],
      body,
      successes: { 204: NO_CONTENT },
    }
  }
  const parameters = selectionParameters(components, [resource])
  if (name === 'list') {
    const successes = { 200: response(`A page of ${type}.`, listDocument(components, [resource])) }
    return {
      id,
      summary: `List ${type}`,
      description: filteringNote(resource),
      parameters: [
        ...parameters,
        ...ownParts(components, resource),
        ...listing(components, resource),
        ...ownListFilters(components, resource),
      ],
      successes,
    }
  }
  if (name === 'show') {
    return {
      id,
      summary: `Fetch one ${type} resource`,
      description: FILTERING_ONE,
      parameters: [
        ...parameters,
        ...ownParts(components, resource),
        ...trashParameters(components, [resource]),
      ],
      successes: { 200: response('The resource.', singleDocument(components, resource)) },
    }
  }
  const body = { schema: writeRequest(components, resource, name), required: true }
  const document = singleDocument(components, resource, softDelete?.attribute && 'change')
  if (name === 'create')
    return {
      id,
      summary: `Create one ${type} resource`,
      parameters,
      body,
      successes: { 201: response('The new resource.', document, { Location: header('Its URL.') }) },
    }
  const description =
    softDelete?.attribute &&
    `Changing \`${softDelete.attribute.name}\` trashes or restores the resource.`
  return {
    id,
    summary: `Update one ${type} resource`,
    description,
    parameters,
    body,
    successes: { 200: response('The changed resource.', document) },
  }
}

const ALL_MEMBERS: Json = {
  name: `page[${ALL_PAGES}]`,
  in: 'query',
  description: 'All members in place of the first page. Any other page parameter overrides it.',
  schema: { type: 'boolean' },
}

function memberParameters(components: Components, relationship: Relationship): Json[] {
  const targets = targetsOf(relationship)
  const [target, other] = targets
  if (!relationship.many) return filterParameters(components, targets)
  return target && !other
    ? listing(components, target)
    : [...mixedPaging(components), ...filterParameters(components, targets)]
}

export function relationshipOutline(
  components: Components,
  relationship: Relationship,
  endpoint: RelationshipEndpoint,
): Outline {
  const { source, name, many } = relationship
  const subject = `the ${name} of one ${source.type} resource`
  const targets = targetsOf(relationship)
  if (endpoint === 'related') {
    return {
      id: [many ? 'list' : 'show', source.type, name],
      summary: `${many ? 'List' : 'Fetch'} ${subject}`,
      parameters: [
        ...selectionParameters(components, targets),
        ...memberParameters(components, relationship),
        ...(linksToAll(relationship) ? [ALL_MEMBERS] : []),
      ],
      successes: {
        200: response(
          many ? 'A page of the related resources.' : 'The related resource, or null.',
          (many ? listDocument : optionalDocument)(components, targets),
        ),
      },
    }
  }
  if (endpoint === 'show') {
    const include = includeParameters(components, [source], relationship)
    const fields =
      include.length > 0
        ? fieldsParameters(components, [...targets, ...includedTypes(targets)])
        : []
    return {
      id: ['show', source.type, name, 'linkage'],
      summary: `Identify ${subject}`,
      description: many ? 'Without a page parameter, the answer has every member.' : undefined,
      parameters: [...include, ...fields, ...memberParameters(components, relationship)],
      successes: { 200: response('The linkage.', linkageDocument(components, relationship)) },
    }
  }
  return {
    id: [endpoint, source.type, name],
    summary: `${{ replace: 'Replace', attach: 'Add to', detach: 'Remove from' }[endpoint]} ${subject}`,
    body: { schema: whole({ data: linkageInput(components, relationship) }), required: true },
    successes: { 204: NO_CONTENT },
  }
}
