// Filters as query parameters: each under its whole name, and all of them again as the members of a group.
import type { Resource } from '../../model/model.js'
import type { JsonSchema } from '../../model/values/value-type.js'
import { groupNames } from '../../read/parse/filters.js'
import type { Components, Json } from '../components.js'
import { type DescribedFilter, filtersOf, takingSome, trashFilters } from './filters.js'
import { anyOf, arrayOf, object } from '../schemas/json-schema.js'
import { nestedParameter, queryParameter } from './parameters.js'

const GROUPS: Record<string, string> = {
  and: 'Groups of filters that must all match, as in `filter[and][0][field]=a&filter[and][1][field]=b`.',
  or: 'Groups of filters of which one must match, as in `filter[or][0][field]=a&filter[or][1][field]=b`.',
  not: 'Filters that must not match together, as in `filter[not][field]=a`.',
}

const typesOf = (resources: readonly Resource[]): string[] => resources.map(({ type }) => type)

function groupsOf(resources: readonly Resource[]): string[] {
  return Object.keys(GROUPS).filter((name) =>
    resources.every((each) => groupNames(each).includes(name)),
  )
}

/** Where several types share a filter's name, it takes what any one of them takes. */
function merged(filters: readonly DescribedFilter[]): DescribedFilter[] {
  const byName = new Map<string, { first: DescribedFilter; schemas: Map<string, JsonSchema> }>()
  for (const filter of filters) {
    const name = JSON.stringify([filter.path, filter.operator])
    const found = byName.get(name) ?? { first: filter, schemas: new Map() }
    byName.set(name, found)
    found.schemas.set(JSON.stringify(filter.schema), filter.schema)
  }
  return [...byName.values()].map(({ first, schemas }) => ({
    ...first,
    schema: anyOf([...schemas.values()]),
  }))
}

/** A singular filter would turn a list's `data` into one resource. In a group it is an ordinary one. */
export function parameterName({ path, operator, singular }: DescribedFilter): string {
  if (singular) return `filter[and][0][${path}]`
  return operator === undefined ? `filter[${path}]` : `filter[${path}][${operator}]`
}

function flatParameters(
  components: Components,
  resources: readonly Resource[],
  filters: readonly DescribedFilter[],
): Json[] {
  return filters.map((filter) => {
    const name = parameterName(filter)
    return components.ref('parameters', [...typesOf(resources), name], () =>
      queryParameter(name, filter.schema, filter.description),
    )
  })
}

function describedFilters({ api }: Components, resources: readonly Resource[]): DescribedFilter[] {
  return merged(resources.flatMap((each) => filtersOf(api, each)))
}

function byPath(filters: readonly DescribedFilter[]): Map<string, DescribedFilter[]> {
  const paths = new Map<string, DescribedFilter[]>()
  for (const filter of filters) paths.set(filter.path, [...(paths.get(filter.path) ?? []), filter])
  return paths
}

/** A word for the name of a shared schema, such as `date-time`. */
function kindOf(filters: readonly DescribedFilter[]): string {
  const {
    type,
    format,
    enum: choices,
  } = filters.find(({ operator }) => operator === 'eq')?.schema ?? {}
  if (choices) return 'enum'
  if (type === 'string' && !format)
    return filters.some(({ operator }) => operator === 'contains') ? 'text' : 'id'
  return (format ?? type ?? 'any') as string
}

/** What one path takes: a value, or values by operator. `some` is the group that a to-many's members take. */
function pathSchema(
  components: Components,
  filters: readonly DescribedFilter[],
  some?: JsonSchema,
): JsonSchema {
  const operators: Record<string, JsonSchema> = {}
  const forms: JsonSchema[] = []
  for (const { operator, schema } of filters) {
    if (operator === undefined) forms.push(schema)
    else operators[operator] = schema
  }
  if (Object.keys(operators).length === 0) return anyOf(forms)
  const schema = anyOf([...forms, object({ ...operators, some })])
  return components.isCompact && !some
    ? components.shared([kindOf(filters), 'Filter'], schema)
    : schema
}

/** The filters of one group, which may be further groups. */
function groupSchema(components: Components, resources: readonly Resource[]): JsonSchema {
  return components.schema([...typesOf(resources), 'Filter'], () => {
    const toManys = new Map(resources.flatMap((each) => takingSome(components.api, each)))
    const members = new Map<string, JsonSchema>()
    for (const [path, filters] of byPath(describedFilters(components, resources))) {
      const targets = toManys.get(path)
      members.set(
        path,
        pathSchema(components, filters, targets && groupSchema(components, targets)),
      )
    }
    const inner = groupSchema(components, resources)
    for (const name of groupsOf(resources))
      members.set(name, name === 'not' ? inner : arrayOf(inner))
    return object(Object.fromEntries(members))
  })
}

/** OpenAPI defines `deepObject` for objects alone, and hey-api's output does not compile with a bare array. */
function listOrByIndex(group: JsonSchema): JsonSchema {
  return anyOf([arrayOf(group), { type: 'object', additionalProperties: group }])
}

function groupParameters(components: Components, resources: readonly Resource[]): Json[] {
  const nesting = `Groups nest up to ${components.api.limits.filterDepth} levels.`
  return groupsOf(resources).map((name) =>
    components.ref('parameters', [...typesOf(resources), name, 'FilterGroup'], () => {
      const group = groupSchema(components, resources)
      const schema = name === 'not' ? group : listOrByIndex(group)
      return nestedParameter(`filter[${name}]`, schema, `${GROUPS[name]} ${nesting}`)
    }),
  )
}

export function trashParameters(components: Components, resources: readonly Resource[]): Json[] {
  const filters = merged(resources.flatMap((each) => trashFilters(components.api, each)))
  return flatParameters(components, resources, filters)
}

const isOperatorThrough = ({ through, operator }: DescribedFilter): boolean =>
  through === true && operator !== undefined

/** A compact description leaves the filters to `filter[and]`, unless a field has taken that name. */
function leavesToGroups({ isCompact }: Components, resources: readonly Resource[]): boolean {
  return isCompact && groupsOf(resources).includes('and')
}

/** What every list of these types takes, and a related URL that leads to them. */
export function filterParameters(components: Components, resources: readonly Resource[]): Json[] {
  const hasAnd = groupsOf(resources).includes('and')
  const filters = leavesToGroups(components, resources)
    ? []
    : describedFilters(components, resources)
  const flat = filters.filter((each) => (hasAnd || !each.singular) && !isOperatorThrough(each))
  return [
    ...trashParameters(components, resources),
    ...flatParameters(components, resources, flat),
    ...groupParameters(components, resources),
  ]
}

/**
 * The filters that only a type's own list has outside a group. They are no components, since the time of some
 * generators grows with the square of those.
 */
export function ownListFilters(components: Components, resource: Resource): Json[] {
  const filters = describedFilters(components, [resource])
  if (leavesToGroups(components, [resource])) {
    const own = byPath(filters.filter(({ through, singular }) => !through && !singular))
    return [...own].map(([path, forms]) =>
      forms.length > 1
        ? nestedParameter(`filter[${path}]`, pathSchema(components, forms))
        : queryParameter(`filter[${path}]`, pathSchema(components, forms), forms[0]?.description),
    )
  }
  return [
    // Such as `filter[author.name][contains]`. They run to hundreds.
    ...filters
      .filter(isOperatorThrough)
      .map((filter) => queryParameter(parameterName(filter), filter.schema, filter.description)),
    ...takingSome(components.api, resource).map(([path, members]) =>
      nestedParameter(
        `filter[${path}][some]`,
        groupSchema(components, members),
        `Filters that one member of ${path} must all pass.`,
      ),
    ),
  ]
}
