// A filter on one field, at the end of a path of relationships.
import type { Call } from '../../access/call.js'
import { joinsInSql } from '../../model/compile/compile-relationship.js'
import {
  type Attribute,
  type Branch,
  type LoadedResource,
  type Relationship,
  type Resource,
  storedAttribute,
} from '../../model/model.js'
import { type Filter, NO_RELATED, targetsOf } from '../../model/query.js'
import type { Link } from '../../model/table.js'
import { parseKey } from '../../model/values/value-type.js'
import { badParameter, JsonApiError, quoted } from '../../protocol/errors.js'
import { findResources, listAll } from '../run/look-ups.js'
import { requireFullAccess } from './field-access.js'
import { EQUALITY_OPERATORS, type GivenFilter, parseFlag, valueFilters } from './filter-values.js'

/** Parses what is asked of a relationship's targets, for each of their types. */
type TargetFilters = (target: Resource) => Promise<Filter[]>

type KeyBranch = Branch & { link: Extract<Link, { kind: 'key' }> }

function filterableFields(resource: Resource): string[] {
  const fields = [resource.id, ...resource.attributes.values(), ...resource.relationships.values()]
  return fields
    .filter((field) => field.definition.filterable)
    .flatMap((field) =>
      (field.kind === 'attribute' && field.paths ? [...field.paths.values()] : [field]).map(
        ({ name }) => name,
      ),
    )
}

/** Each type of a polymorphic relationship that understands a filter takes part in it. If none does, the first says why. */
export async function whereUnderstood<T>(
  branches: readonly Branch[],
  attempt: (branch: Branch) => Promise<T>,
): Promise<T[]> {
  const results: T[] = []
  let firstFault: unknown
  for (const branch of branches) {
    try {
      results.push(await attempt(branch))
    } catch (error) {
      if (!(error instanceof JsonApiError) || error.errors[0]?.code !== 'invalid-parameter')
        throw error
      firstFault ??= error
    }
  }
  if (results.length === 0) throw firstFault
  return results
}

function byIdOnly({ name }: Relationship, parameter: string): JsonApiError {
  return badParameter(
    parameter,
    `${name} leads to another store, where it can be filtered by id only.`,
  )
}

/** Across stores the visible targets are looked up first, and the source is then filtered by the ids that it holds. */
function holdsAny(
  { source, link }: KeyBranch,
  targets: readonly LoadedResource[],
  operator: 'eq' | 'ne',
): Filter {
  const attribute = storedAttribute(source, link.property, link.column)
  const values = targets.flatMap(({ id }) => parseKey(attribute.value, id) ?? [])
  return { kind: 'value', attribute, operator, values }
}

async function joinedTargets(
  relationship: Relationship,
  filtersOn: TargetFilters,
): Promise<Extract<Filter, { kind: 'related' }>> {
  const branches = await whereUnderstood(relationship.branches, async (branch) => ({
    branch,
    filters: await filtersOn(branch.target),
  }))
  return { kind: 'related', relationship, negated: false, branches }
}

/** Has a visible target that passes all the filters. */
async function hasTarget(
  call: Call,
  relationship: Relationship,
  parameter: string,
  filtersOn: TargetFilters,
): Promise<Filter> {
  if (relationship.branches.every(joinsInSql)) return joinedTargets(relationship, filtersOn)
  const branch = relationship.branches[0] as KeyBranch
  const { target } = branch
  if (target.store && !target.store.list) throw byIdOnly(relationship, parameter)
  const found = await listAll(call, target, await filtersOn(target), targetsOf(relationship))
  return holdsAny(branch, found, 'eq')
}

/** `filter[author]=1`, with its operators. */
async function byTargetIds(
  call: Call,
  relationship: Relationship,
  given: GivenFilter,
): Promise<Filter> {
  const { parameter, operator = 'eq' } = given
  if (!EQUALITY_OPERATORS.includes(operator)) {
    throw badParameter(
      parameter,
      `${relationship.name} has no operator ${quoted(operator)}.`,
      EQUALITY_OPERATORS,
    )
  }
  const inSql = relationship.branches.every(joinsInSql)
  if (operator === 'null') {
    if (!inSql) throw byIdOnly(relationship, parameter)
    const branches = relationship.branches.map((branch) => ({ branch }))
    return { kind: 'related', relationship, negated: parseFlag(given), branches }
  }
  const negated = operator === 'ne'
  const named: TargetFilters = (target) =>
    fieldFilters(call, target, ['id'], negated || inSql ? { ...given, operator: 'eq' } : given)
  if (inSql) return { ...(await joinedTargets(relationship, named)), negated }

  const branch = relationship.branches[0] as KeyBranch
  const filters = await named(branch.target)
  const [first] = filters
  const trashed = targetsOf(relationship)
  const found =
    first?.kind === 'value' && first.operator === 'eq'
      ? await findResources(call, branch.target, first.values.map(String), {
          trashed,
          related: NO_RELATED,
        })
      : await listAll(call, branch.target, filters, trashed)
  return holdsAny(branch, found, negated ? 'ne' : 'eq')
}

/** The attribute itself, or one of the paths that it declares. */
function attributeAt(attribute: Attribute, path: readonly string[]): Attribute | undefined {
  if (attribute.paths) return attribute.paths.get(path.join('.'))
  return path.length === 0 ? attribute : undefined
}

/** The field that a path starts with, or the JSON path that it names, if the caller may filter by it. */
async function filterableField(
  call: Call,
  resource: Resource,
  [name = '', ...rest]: readonly string[],
  parameter: string,
  alsoAllowed: readonly string[] = [],
): Promise<Attribute | Relationship> {
  const field =
    name === 'id'
      ? resource.id
      : (resource.attributes.get(name) ?? resource.relationships.get(name))
  const named = field?.kind === 'attribute' ? attributeAt(field, rest) : field
  if (!field?.definition.filterable || !named) {
    throw badParameter(
      parameter,
      `${resource.type} cannot be filtered by ${quoted([name, ...rest].join('.'))}.`,
      [...filterableFields(resource), ...alsoAllowed],
    )
  }
  await requireFullAccess(call, field, 'filter', parameter)
  return named
}

/** `alsoAllowed` are further names for the error to offer. */
export async function fieldFilters(
  call: Call,
  resource: Resource,
  path: readonly string[],
  given: GivenFilter,
  alsoAllowed?: readonly string[],
): Promise<Filter[]> {
  const field = await filterableField(call, resource, path, given.parameter, alsoAllowed)
  if (field.kind === 'attribute') return valueFilters(resource, field, given)
  if (path.length === 1) return [await byTargetIds(call, field, given)]
  const further: TargetFilters = (target) => fieldFilters(call, target, path.slice(1), given)
  return [await hasTarget(call, field, given.parameter, further)]
}

/** `filter[path][some]`: one member of the to-many at the end of the path passes all the filters. */
export async function someMember(
  call: Call,
  resource: Resource,
  path: readonly string[],
  parameter: string,
  filtersOn: TargetFilters,
): Promise<Filter> {
  const field = await filterableField(call, resource, path, parameter)
  if (field.kind === 'attribute' || (path.length === 1 && !field.many))
    throw badParameter(parameter, `Only a to-many takes [some], and ${field.name} is none.`)
  if (path.length === 1) return hasTarget(call, field, parameter, filtersOn)
  return hasTarget(call, field, parameter, async (target) => [
    await someMember(call, target, path.slice(1), parameter, filtersOn),
  ])
}
