import { NUMBER_PAGES, OFFSET_PAGES } from '../../protocol/pagination.js'
import { CURSOR_PARAMETERS } from '../../read/parse/pages.js'
import { sortsOf } from '../../read/parse/sorts.js'
import type { Relationship, Resource } from '../../model/model.js'
import type { JsonSchema } from '../../model/values/value-type.js'
import type { Components, Json } from '../components.js'
import { includeDepth, includedTypes, includePaths } from './includes.js'
import { anyOf, arrayOf, BOOLEAN, choiceOf, COUNT, object, STRING } from '../schemas/json-schema.js'
import { isShown } from '../schemas/resources.js'
import { countable } from '../../read/parse/selection.js'
import { partParameters } from './parts.js'

export function queryParameter(name: string, schema: JsonSchema, description?: string): Json {
  return { name, in: 'query', description, schema }
}

export function commaList(name: string, items: JsonSchema, description: string): Json {
  return { ...queryParameter(name, arrayOf(items), description), style: 'form', explode: false }
}

/** A parameter whose members go in brackets after its name. */
export function nestedParameter(name: string, schema: JsonSchema, description?: string): Json {
  // Without an example, a reference page would fill in every member and send them all.
  return {
    ...queryParameter(name, schema, description),
    style: 'deepObject',
    explode: true,
    example: {},
  }
}

function fieldNames({ attributes, relationships }: Resource): JsonSchema {
  const shown = [...attributes.values(), ...relationships.values()].filter(isShown)
  return choiceOf([...shown.map(({ name }) => name), 'id'])
}

function fieldsOfEveryType(components: Components): Json {
  return components.ref('parameters', ['Fields'], () => {
    const byType = [...components.api.registry.resources.values()].map(
      (resource): [string, JsonSchema] => [
        resource.type,
        anyOf([arrayOf(fieldNames(resource)), STRING]),
      ],
    )
    return nestedParameter(
      'fields',
      components.schema(['Fieldsets'], () => object(Object.fromEntries(byType))),
      'The fields to show, by type, as in `fields[type]=a,b`.',
    )
  })
}

export function fieldsParameters(components: Components, resources: Iterable<Resource>): Json[] {
  if (components.isCompact) return [fieldsOfEveryType(components)]
  return [...new Set(resources)].map((resource) =>
    components.ref('parameters', [resource.type, 'Fields'], () =>
      commaList(
        `fields[${resource.type}]`,
        fieldNames(resource),
        `The fields to show of ${resource.type}.`,
      ),
    ),
  )
}

/** At a relationship's URL, `through` is the step that every path starts with. */
export function includeParameters(
  components: Components,
  roots: readonly Resource[],
  through?: Relationship,
): Json[] {
  const { paths, complete } = includePaths(components, roots, through?.name)
  if (paths.length === 0) return []
  const longer = complete
    ? ''
    : ` A path has up to ${includeDepth(components.api, roots)} steps, and starts with one of: ${paths.filter((path) => !path.includes('.')).join(', ')}.`
  const words = [...roots.map(({ type }) => type), ...(through ? [through.name] : []), 'Include']
  return [
    components.ref('parameters', words, () =>
      commaList(
        'include',
        complete ? choiceOf(paths) : STRING,
        `The related resources to include.${longer}`,
      ),
    ),
    ...(through || components.isCompact ? [] : partParameters(components, roots, paths)),
  ]
}

/** A compact description has the parts of includes only where a type is read at its own URLs. */
export function ownParts(components: Components, resource: Resource): Json[] {
  if (!components.isCompact) return []
  return partParameters(components, [resource], includePaths(components, [resource]).paths)
}

function countParameters(components: Components, roots: readonly Resource[]): Json[] {
  const descriptions = [
    ['withCount', 'The relationships to count. Each gets `meta.count`.'],
    [
      'withTrashedCount',
      'The relationships whose trashed members to count. Each gets `meta.trashedCount`.',
    ],
  ] as const
  return descriptions.flatMap(([parameter, description]) => {
    const names = countable(roots, parameter)
      .filter(isShown)
      .map(({ name }) => name)
    if (names.length === 0) return []
    return [
      components.ref('parameters', [...roots.map(({ type }) => type), parameter], () =>
        commaList(parameter, choiceOf(names), description),
      ),
    ]
  })
}

export function withActionsParameter(components: Components): Json {
  return components.ref('parameters', ['WithActions'], () =>
    queryParameter(
      'withActions',
      BOOLEAN,
      'Whether each primary resource gets `meta.actions` and `meta.writable`.',
    ),
  )
}

/** `include`, `fields`, the counts and `withActions`, for a document whose primary data has these types. */
export function selectionParameters(components: Components, roots: readonly Resource[]): Json[] {
  return [
    ...includeParameters(components, roots),
    ...fieldsParameters(components, [...roots, ...includedTypes(roots)]),
    ...countParameters(components, roots),
    withActionsParameter(components),
  ]
}

export function sortParameter(components: Components, resource: Resource): Json {
  return components.ref('parameters', [resource.type, 'Sort'], () => {
    const names = [...sortsOf(resource)]
      .filter(([, { reveals }]) => reveals.every(isShown))
      .map(([name]) => name)
    return commaList(
      'sort',
      names.length > 0 ? choiceOf(names.flatMap((name) => [name, `-${name}`])) : { not: {} },
      `The order; a minus sign reverses a key. Default: \`${resource.defaultSort.join() || 'id'}\`.`,
    )
  })
}

/** None has a `default`: tools would send them all, and those of two strategies do not combine. */
export function pageParameters(
  keys: readonly string[],
  { size, maxSize }: { size: number; maxSize: number },
): Json[] {
  const length: [JsonSchema, string] = [
    { type: 'integer', minimum: 1, maximum: maxSize },
    `Resources on a page. Default: ${size}.`,
  ]
  const known = new Map<string, [JsonSchema, string]>([
    ['number', [{ type: 'integer', minimum: 1 }, 'The page, from 1. Goes with `page[size]`.']],
    ['size', length],
    ['offset', [COUNT, 'Resources to skip. Goes with `page[limit]`.']],
    ['limit', length],
    ['after', [STRING, 'The cursor from a `next` link.']],
    ['before', [STRING, 'The cursor from a `prev` link.']],
  ])
  return keys.map((key) =>
    queryParameter(`page[${key}]`, ...(known.get(key) as [JsonSchema, string])),
  )
}

export function pagingOf({ page }: Resource): Json[] {
  if (page.cursor) return pageParameters(CURSOR_PARAMETERS, page)
  // Only the host knows what the parameters of its own strategy hold.
  return page.strategies.flatMap((strategy) =>
    strategy === NUMBER_PAGES || strategy === OFFSET_PAGES
      ? pageParameters(strategy.parameters, page)
      : strategy.parameters.map((key) => queryParameter(`page[${key}]`, STRING)),
  )
}

/** The members of a polymorphic to-many have no resource whose pages could apply. */
export function mixedPaging({ api: { limits } }: Components): Json[] {
  return pageParameters([...NUMBER_PAGES.parameters, ...OFFSET_PAGES.parameters], {
    size: Math.min(20, limits.pageSize),
    maxSize: limits.pageSize,
  })
}

export function conditionHeader(components: Components, name: 'If-Match' | 'If-None-Match'): Json {
  const description =
    name === 'If-Match'
      ? 'An ETag of the resource. The answer is 412 if it has changed since.'
      : 'The ETag of an earlier answer. The answer is 304 if it is still the same.'
  return components.ref('parameters', [name], () => ({
    name,
    in: 'header',
    description,
    schema: STRING,
  }))
}
