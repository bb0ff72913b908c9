// The filters of one list: trash filters, custom filters, groups and `some`.
import { refusal } from '../../access/authorize.js'
import type { Call } from '../../access/call.js'
import { mayViewTrash } from '../../access/visibility.js'
import type { Resource } from '../../model/model.js'
import type { Filter, Trashed } from '../../model/query.js'
import { badParameter, quoted } from '../../protocol/errors.js'
import { overLimit } from '../../protocol/limits.js'
import {
  type FilterParameter,
  type QueryParameters,
  withoutKeys,
} from '../../protocol/query-string.js'
import { fieldFilters, someMember } from './field-filters.js'
import { GROUP_NAMES, membersOfGroup } from './filter-groups.js'
import { parseFlag } from './filter-values.js'
import { throughTrashedParents } from './trashed-parents.js'

export interface Filtering {
  trashed: Trashed
  filters: Filter[]
  /** True when a singular filter asks for one resource or null. */
  singular: boolean
}

export function trashFilterNames(call: Call, resource: Resource): string[] {
  return resource.softDelete ? Object.values(call.api.trashFilters) : []
}

function refuseOperator({ parameter, field, operator }: FilterParameter): void {
  if (operator !== undefined)
    throw badParameter(parameter, `This filter takes no operator. Write filter[${field}].`)
}

/** What the trash filters ask for; undefined when neither is on. */
export async function parseTrashFilters(
  call: Call,
  resource: Resource,
  query: QueryParameters,
): Promise<Trashed | undefined> {
  let trashed: Trashed | undefined
  for (const given of query.filters.values()) {
    if (!trashFilterNames(call, resource).includes(given.field)) continue
    refuseOperator(given)
    if (!parseFlag(given)) continue
    if (!(await mayViewTrash(call, resource)))
      throw refusal(call, `see trashed ${resource.type}`, { parameter: given.parameter })
    trashed = given.field === call.api.trashFilters.only ? 'only' : (trashed ?? 'with')
  }
  return trashed
}

/** The group names that no field or filter of the resource has taken. */
export function groupNames({ attributes, relationships, filters }: Resource): string[] {
  return GROUP_NAMES.filter(
    (name) =>
      !filters.has(name) &&
      !(attributes.get(name) ?? relationships.get(name))?.definition.filterable,
  )
}

/** The keys of a path inside a JSON value are no steps. */
function relationshipSteps(resource: Resource, [name = '', ...rest]: readonly string[]): number {
  if (rest.length === 0 || resource.attributes.get(name)?.paths) return 0
  const target = resource.relationships.get(name)?.branches[0]?.target
  return 1 + (target ? relationshipSteps(target, rest) : rest.length - 1)
}

/** Where in a query some filters stand. */
interface Level {
  /** What they filter. */
  resource: Resource
  /** The number of groups around them. A `some` counts as one. */
  depth: number
  /** The number of relationships that led to `resource`. */
  steps: number
}

/** Parses the filters of one list, which share one count of values. */
class FilterParser {
  singular = false
  private values = 0

  constructor(private readonly call: Call) {}

  /** Filters that must all hold. */
  async all(parameters: Iterable<FilterParameter>, level: Level): Promise<Filter[]> {
    const { resource, depth } = level
    const trashNames = trashFilterNames(this.call, resource)
    const filters: Filter[] = []
    const groups = new Map<string, FilterParameter[]>()
    const somes = new Map<string, FilterParameter[]>()
    for (const given of parameters) {
      const { parameter, field, operator } = given
      if (trashNames.includes(field)) {
        if (depth > 0)
          throw badParameter(
            parameter,
            `A trash filter cannot be in a group. Write filter[${field}].`,
          )
      } else if (GROUP_NAMES.includes(field) && groupNames(resource).includes(field)) {
        groups.set(field, [...(groups.get(field) ?? []), given])
      } else if (operator === 'some' && !resource.filters.has(field)) {
        somes.set(field, [...(somes.get(field) ?? []), given])
      } else filters.push(...(await this.one(given, level, depth > 0 ? [] : trashNames)))
    }
    for (const [name, grouped] of groups) filters.push(...(await this.group(name, grouped, level)))
    for (const [field, grouped] of somes) filters.push(await this.some(field, grouped, level))
    return filters
  }

  private deeper(level: Level, parameter: string | undefined): Level {
    const { filterDepth } = this.call.api.limits
    if (level.depth >= filterDepth)
      throw overLimit('filterDepth', filterDepth, 'The filter groups are nested too deep', {
        parameter,
      })
    return { ...level, depth: level.depth + 1 }
  }

  private requireFewSteps(steps: number, parameter: string): void {
    const { includeDepth } = this.call.api.limits
    if (steps > includeDepth)
      throw overLimit(
        'includeDepth',
        includeDepth,
        'The filter passes through too many relationships',
        { parameter },
      )
  }

  private async group(
    name: string,
    parameters: readonly FilterParameter[],
    level: Level,
  ): Promise<Filter[]> {
    const inner = this.deeper(level, parameters[0]?.parameter)
    const members: Filter[][] = []
    for (const member of membersOfGroup(name, parameters))
      members.push(await this.all(member, inner))
    return name === 'and'
      ? members.flat()
      : [{ kind: 'group', negated: name === 'not', alternatives: members }]
  }

  private async some(
    field: string,
    parameters: readonly FilterParameter[],
    level: Level,
  ): Promise<Filter> {
    const bare = parameters.find(({ keys }) => keys.length === 2)
    if (bare)
      throw badParameter(bare.parameter, `[some] holds filters. Write [${field}][some][field].`)
    const { parameter } = parameters[0] as FilterParameter
    const path = field.split('.')
    const inner = { ...this.deeper(level, parameter), steps: level.steps + path.length }
    this.requireFewSteps(inner.steps, parameter)
    const conditions = parameters.map((given) => withoutKeys(given, 2))
    // Each type of a polymorphic relationship reads the same values, which count once.
    const earlier = this.values
    let most = earlier
    const filter = await someMember(
      this.call,
      level.resource,
      path,
      parameter,
      async (resource) => {
        this.values = earlier
        const filters = await this.all(conditions, { ...inner, resource })
        most = Math.max(most, this.values)
        return filters
      },
    )
    this.values = most
    return filter
  }

  private async one(
    given: FilterParameter,
    { resource, depth, steps }: Level,
    trashNames: readonly string[],
  ): Promise<Filter[]> {
    const { call, values: earlier } = this
    const { parameter, field, keys } = given
    const { items } = call.api.limits
    if (keys.length > 2)
      throw badParameter(
        parameter,
        `The parameter ${quoted(parameter)} is not understood. Write filter[field] or filter[field][operator].`,
      )
    const countValues = (count: number): void => {
      this.values = Math.max(this.values, earlier + count)
      if (this.values > items)
        throw overLimit('items', items, 'There are too many filter values', { parameter })
    }
    countValues(given.values.length)
    const custom = resource.filters.get(field)
    if (custom) {
      refuseOperator(given)
      const conditions: (object | boolean)[] = []
      for (const value of given.values) conditions.push(await custom.where(value, call.context))
      this.singular ||= custom.singular === true && depth === 0
      return [{ kind: 'custom', conditions }]
    }
    const path = field.split('.')
    this.requireFewSteps(steps + relationshipSteps(resource, path), parameter)
    return fieldFilters(call, resource, path, { ...given, countValues }, [
      ...resource.filters.keys(),
      ...trashNames,
    ])
  }
}

export async function parseFilters(
  call: Call,
  resource: Resource,
  query: QueryParameters,
): Promise<Filtering> {
  if (query.filters.size === 0) return { trashed: 'without', filters: [], singular: false }
  const trashed = (await parseTrashFilters(call, resource, query)) ?? 'without'
  const parser = new FilterParser(call)
  const parsed = await parser.all(query.filters.values(), { resource, depth: 0, steps: 0 })
  const filters = trashed === 'without' ? parsed : throughTrashedParents(call, parsed)
  return { trashed, filters, singular: parser.singular }
}
