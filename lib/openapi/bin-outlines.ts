// What the description says of the bin, and of the actions on all that a filter matches.
import { cascadeGraph } from '../model/cascade-graph.js'
import { type Resource, storedAttribute } from '../model/model.js'
import type { JsonSchema } from '../model/values/value-type.js'
import { CURSOR_PARAMETERS } from '../read/parse/pages.js'
import { binPageSizes } from '../trash/bin/query.js'
import type { Components, Json } from './components.js'
import type { Outline } from './outline.js'
import { filterParameters, parameterName } from './parameters/filter-parameters.js'
import { fieldFilters } from './parameters/filters.js'
import {
  commaList,
  fieldsParameters,
  pageParameters,
  queryParameter,
  withActionsParameter,
} from './parameters/parameters.js'
import { BOOLEAN, choiceOf, COUNT, INSTANT, object, STRING } from './schemas/json-schema.js'
import { listDocument, response } from './schemas/responses.js'

/** `at` and `purgeAt` take the operators of an attribute that holds a time. */
function timeParameters(resource: Resource): Json[] {
  const value = { kind: 'instant', nullable: true, schema: INSTANT } as const
  return ['at', 'purgeAt']
    .flatMap((name) => fieldFilters(name, { ...storedAttribute(resource, name, undefined), value }))
    .map((filter) => queryParameter(parameterName(filter), filter.schema, filter.description))
}

export function binOutline(components: Components): Outline {
  const { registry, options, limits } = components.api
  const all = [...registry.resources.values()]
  const resources = all.filter(({ softDelete }) => softDelete)
  const { edges } = cascadeGraph(options.orm.em)
  const parents = all.filter(({ table }) => edges.some(({ parent }) => parent === table?.base))
  const types = choiceOf(resources.map(({ type }) => type))
  return {
    id: ['list', 'bin'],
    summary: 'List what is in the trash, newest first',
    description:
      "The resources of all types that were trashed in their own right. In each one's `meta.trash`, `counts` is what a restore would bring back, and `changeId` the change to undo.",
    parameters: [
      ...fieldsParameters(components, resources),
      withActionsParameter(components),
      commaList('filter[type]', types, 'Only resources of these types.'),
      queryParameter('filter[by]', STRING, 'The ids of those who trashed them.'),
      ...resources.slice(0, 1).flatMap(timeParameters),
      ...parents.map(({ type }) =>
        queryParameter(`filter[under][${type}]`, STRING, `Below one of these ${type}.`),
      ),
      ...pageParameters(CURSOR_PARAMETERS, binPageSizes(limits.pageSize)),
    ],
    successes: { 200: response('A page of resources.', listDocument(components, resources)) },
  }
}

/** The outline of an action on several resources, which may also be named by a filter. */
export function orByFilter<Part extends Omit<Outline, 'id'>>(
  components: Components,
  resource: Resource,
  part: Part,
): Part {
  if (!components.api.options.actionsByFilter || !part.body) return part
  const { data, meta } = part.body.schema.properties as Record<string, JsonSchema>
  const properties = {
    ...(meta?.properties as Record<string, JsonSchema>),
    expectedCount: { ...COUNT, description: 'Without `data`: how many the filter must match.' },
    dryRun: { ...BOOLEAN, description: 'Without `data`: counts, and keeps nothing.' },
  }
  return {
    ...part,
    description:
      'Name the resources in `data`. Or leave it out to act on all that the filter matches, whose number the answer has in `meta.count`.',
    parameters: filterParameters(components, [resource]),
    body: { ...part.body, schema: object({ data, meta: { ...meta, properties } }) },
  }
}
