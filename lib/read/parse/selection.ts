import { refusal } from '../../access/authorize.js'
import type { Call } from '../../access/call.js'
import { allows, fieldAccess, mayViewTrash } from '../../access/visibility.js'
import { badParameter, JsonApiError, quoted } from '../../protocol/errors.js'
import { overLimit } from '../../protocol/limits.js'
import { inCase } from '../../protocol/member-names.js'
import type { QueryParameters } from '../../protocol/query-string.js'
import type { Awaitable } from '../../definition/basic-types.js'
import type { Relationship, Resource } from '../../model/model.js'
import { isOpen } from '../../model/projection.js'
import { type IncludeTree, type Selection, trashedMembers } from '../../model/query.js'
import { BOOLEAN, parseText } from '../../model/values/value-type.js'
import { selectionKey, selectionsOf } from './known-selections.js'
import { addParts } from './parts.js'

const SOURCE = { parameter: 'include' }

function relationshipsOf(sources: readonly Resource[]): Relationship[] {
  return sources.flatMap((source) => [...source.relationships.values()])
}

async function keep(
  relationships: readonly Relationship[],
  test: (relationship: Relationship) => Awaitable<unknown>,
): Promise<Relationship[]> {
  const kept: Relationship[] = []
  for (const relationship of relationships) if (await test(relationship)) kept.push(relationship)
  return kept
}

function isFreeToInclude(relationship: Relationship): boolean {
  return relationship.definition.includable === true && isOpen(relationship)
}

async function includeStep(
  call: Call,
  sources: readonly Resource[],
  name: string,
  path: string,
): Promise<Relationship[]> {
  const includable = (each: Relationship): Awaitable<boolean> =>
    call.once(each, 'includable', () => allows(call, each.definition.includable, {}))
  const candidates = sources
    .map((source) => source.relationships.get(name))
    .filter((each) => each !== undefined)
  if (candidates.length > 0 && candidates.every(isFreeToInclude)) return candidates
  const named = await keep(candidates, includable)
  if (named.length === 0) {
    const allowed = new Set(
      (await keep(relationshipsOf(sources), includable)).map((each) => each.name),
    )
    throw badParameter(
      'include',
      `${quoted(path)} cannot be included: there is no includable relationship ${quoted(name)} at that point.`,
      allowed,
    )
  }
  const seen = await keep(named, (each) => fieldAccess(call, each))
  if (seen.length === 0) throw refusal(call, `see ${name}`, SOURCE)
  return seen
}

function checkPath(call: Call, roots: readonly Resource[], path: string): void {
  const [first = '', ...rest] = path.split('.')
  const depth = rest.length + 1
  // Of several types, those that the path does not start from have no say.
  for (const {
    definition: { include = {} },
  } of roots.length > 1 ? roots.filter((root) => root.relationships.has(first)) : roots) {
    const maxDepth = include.maxDepth ?? call.api.limits.includeDepth
    if (depth > maxDepth)
      throw overLimit(
        'includeDepth',
        maxDepth,
        `The include path ${quoted(path)} is too deep`,
        SOURCE,
      )
    const listed = include.paths?.map((each) => inCase(each, call.api.options.memberCase))
    if (listed && !listed.some((each) => `${each}.`.startsWith(`${path}.`)))
      throw badParameter('include', `${quoted(path)} cannot be included.`, listed)
  }
}

function typesAfter(relationships: readonly Relationship[]): Resource[] {
  const types = new Set<Resource>()
  for (const { branches } of relationships) for (const { target } of branches) types.add(target)
  return [...types]
}

async function addPath(
  call: Call,
  tree: IncludeTree,
  roots: readonly Resource[],
  path: string,
): Promise<void> {
  let level = tree
  let previous: Relationship[] | undefined
  for (const name of path.split('.')) {
    const node = level.get(name) ?? {
      relationships: await includeStep(call, previous ? typesAfter(previous) : roots, name, path),
      children: new Map() as IncludeTree,
    }
    level.set(name, node)
    level = node.children
    previous = node.relationships
  }
}

async function parseInclude(
  call: Call,
  roots: readonly Resource[],
  given: readonly string[] | undefined,
): Promise<IncludeTree> {
  const tree: IncludeTree = new Map()
  const paths = new Set(given)
  const { includePaths } = call.api.limits
  if (paths.size > includePaths)
    throw overLimit('includePaths', includePaths, 'There are too many include paths', SOURCE)
  for (const path of paths) {
    checkPath(call, roots, path)
    await addPath(call, tree, roots, path)
  }
  for (const path of given ? [] : roots.flatMap((root) => root.definition.include?.default ?? [])) {
    // The client did not ask for a default, so it goes as far as this caller may follow it.
    await addPath(call, tree, roots, inCase(path, call.api.options.memberCase)).catch(
      (error: unknown) => {
        if (!(error instanceof JsonApiError) || error.errors[0]?.source?.parameter !== 'include')
          throw error
      },
    )
  }
  return tree
}

function parseFields(call: Call, given: QueryParameters['fields']): Selection['fields'] {
  const { resources } = call.api.registry
  const fields: Selection['fields'] = new Map()
  for (const [type, names] of given) {
    const parameter = `fields[${type}]`
    const resource = resources.get(type)
    if (!resource)
      throw badParameter(parameter, `There is no resource type ${quoted(type)}.`, resources.keys())
    const known = [...resource.attributes.values(), ...resource.relationships.values()]
      .filter((field) => field.definition.visible !== false)
      .map((field) => field.name)
    // Clients often list id, which is always sent.
    const unknown = names.find((name) => name !== 'id' && !known.includes(name))
    if (unknown !== undefined)
      throw badParameter(parameter, `${type} has no field ${quoted(unknown)}.`, known)
    fields.set(resource, new Set(names))
  }
  return fields
}

async function maySeeTrashOf(call: Call, { branches }: Relationship): Promise<boolean> {
  for (const { target } of branches) if (await mayViewTrash(call, target)) return true
  return false
}

/** The relationships that each counting parameter takes. */
export function countable(
  roots: readonly Resource[],
  parameter: 'withCount' | 'withTrashedCount',
): Relationship[] {
  const relationships = relationshipsOf(roots).filter((each) => each.definition.countable)
  if (parameter === 'withCount') return relationships
  return relationships.map(trashedMembers).filter(({ branches }) => branches.length > 0)
}

async function parseCounts(
  call: Call,
  roots: readonly Resource[],
  query: QueryParameters,
  parameter: 'withCount' | 'withTrashedCount',
): Promise<Relationship[]> {
  const offered = countable(roots, parameter)
  const counts: Relationship[] = []
  for (const name of new Set(query[parameter])) {
    const named = offered.filter((each) => each.name === name)
    if (named.length === 0)
      throw badParameter(
        parameter,
        `${quoted(name)} cannot be counted.`,
        new Set(offered.map((each) => each.name)),
      )
    const seen = await keep(named, (each) => fieldAccess(call, each.trashOf ?? each))
    if (seen.length === 0) throw refusal(call, `see ${name}`, { parameter })
    const allowed = await keep(seen, (each) => !each.trashOf || maySeeTrashOf(call, each))
    if (allowed.length === 0) throw refusal(call, `see trashed ${name}`, { parameter })
    counts.push(...allowed)
  }
  return counts
}

function parseWithActions([text = '', again]: readonly string[]): boolean {
  const flag = again === undefined ? parseText(BOOLEAN, text) : undefined
  if (flag === undefined) throw badParameter('withActions', 'withActions must be true or false.')
  return flag === true
}

async function newSelection(
  call: Call,
  roots: readonly Resource[],
  query: QueryParameters,
): Promise<Selection> {
  const { include: given, withCount, withTrashedCount } = query
  const fields = parseFields(call, query.fields)
  const includes = given ?? roots.some((root) => root.definition.include?.default)
  const include = includes ? await parseInclude(call, roots, given) : (new Map() as IncludeTree)
  if (query.parts) await addParts(call, include, query.parts)
  return {
    fields,
    include,
    hasParts: query.parts !== undefined,
    requested: given !== undefined,
    actions: query.withActions !== undefined && parseWithActions(query.withActions),
    counts: [
      ...(withCount ? await parseCounts(call, roots, query, 'withCount') : []),
      ...(withTrashedCount ? await parseCounts(call, roots, query, 'withTrashedCount') : []),
    ],
  }
}

function isFreeForAll(tree: IncludeTree, sources: readonly Resource[]): boolean {
  return [...tree].every(([name, { relationships, children }]) => {
    const candidates = relationshipsOf(sources).filter((each) => each.name === name)
    return candidates.every(isFreeToInclude) && isFreeForAll(children, typesAfter(relationships))
  })
}

async function parseAndKeep(
  call: Call,
  root: Resource,
  query: QueryParameters,
  key: string,
): Promise<Selection> {
  const selection = await newSelection(call, [root], query)
  // A default include leaves out, without a trace, what this caller may not follow.
  const usesDefault = !query.include && root.definition.include?.default !== undefined
  if (!usesDefault && isFreeForAll(selection.include, [root]))
    selectionsOf(root).set(key, selection)
  return selection
}

/** `roots` are the types that the primary data may have. */
export function parseSelection(
  call: Call,
  roots: readonly Resource[],
  query: QueryParameters,
): Awaitable<Selection> {
  const [root] = roots
  const key = selectionKey(query)
  if (!root || roots.length > 1 || key === undefined) return newSelection(call, roots, query)
  return selectionsOf(root).get(key) ?? parseAndKeep(call, root, query, key)
}
