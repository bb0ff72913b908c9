// The renderer of a plan: the JSON that is the same for every resource of a type, written out beforehand.
import { offers, offersRelationship } from '../../model/operations.js'
import type { Attribute, Field, Relationship, Resource } from '../../model/model.js'
import { isReplaceable } from '../../model/projection.js'
import type { IncludeTree } from '../../model/query.js'
import { ALL_PAGES } from '../../protocol/pagination.js'
import { escaped } from '../render/json.js'

/** What stands before a field's value. The first that is shown opens its object, and a later one follows a comma. */
export interface Label {
  readonly first: string
  readonly later: string
}

export interface AttributeView {
  readonly attribute: Attribute
  readonly label: Label
}

export interface RelationshipView {
  readonly relationship: Relationship
  readonly label: Label
  readonly showsData: boolean
  /** For each target type, an identifier up to the text of its id. */
  readonly identifiers: ReadonlyMap<string, string>
  /** Its `links` member, without the closing brace, cut wherever the resource's URL goes. Empty without links. */
  readonly links: readonly string[]
  readonly hasRelatedLink: boolean
  /** The related URL's path alone, for a query to follow. */
  readonly pagesPath: string
}

/** The fields of one type that one kind of document shows. */
export interface View {
  readonly resource: Resource
  /** A resource object up to the text of its id. */
  readonly start: string
  /** What stands between the API's URL and an id. */
  readonly path: string
  readonly hasUrl: boolean
  readonly attributes: readonly AttributeView[]
  readonly relationships: readonly RelationshipView[]
}

/** V8 keeps a joined string as a tree, and would walk that again for each resource. */
const flat = (text: string): string => Buffer.from(text).toString()

function labelOf({ kind, name }: Field): Label {
  const member = `${JSON.stringify(name)}:`
  return { first: flat(`,"${kind}s":{${member}`), later: flat(`,${member}`) }
}

const startOf = ({ type }: Resource): string => flat(`{"type":${JSON.stringify(type)},"id":"`)

function isIncluded(tree: IncludeTree, relationship: Relationship): boolean {
  for (const { relationships, children } of tree.values())
    if (relationships.includes(relationship) || isIncluded(children, relationship)) return true
  return false
}

/** A client may take what the related link gives for all the members, and save that. So it must give all. */
export function linksToAll(relationship: Relationship): boolean {
  return relationship.many && isReplaceable(relationship)
}

/** What a relationship's links add to its resource's URL; undefined for a link that it does not show. */
export function linkPaths(relationship: Relationship): { self?: string; related?: string } {
  if (relationship.definition.links === false) return {}
  const { path } = relationship
  const query = linksToAll(relationship) ? `?page%5B${ALL_PAGES}%5D=true` : ''
  return {
    ...(offersRelationship(relationship, 'show') && { self: `/relationships/${path}` }),
    ...(offersRelationship(relationship, 'related') && { related: `/${path}${query}` }),
  }
}

function linkFragments(paths: { self?: string; related?: string }): string[] {
  const fragments: string[] = []
  let before = '"links":{'
  for (const [name, path] of Object.entries(paths)) {
    fragments.push(`${before}"${name}":"`)
    before = `${escaped(path)}",`
  }
  return fragments.length === 0 ? [] : [...fragments, before.slice(0, -1)].map(flat)
}

function relationshipView(relationship: Relationship, include: IncludeTree): RelationshipView {
  const paths = linkPaths(relationship)
  return {
    relationship,
    label: labelOf(relationship),
    showsData: relationship.linkage || isIncluded(include, relationship),
    identifiers: new Map(relationship.branches.map(({ target }) => [target.type, startOf(target)])),
    links: linkFragments(paths),
    hasRelatedLink: paths.related !== undefined,
    pagesPath: escaped(`/${relationship.path}`),
  }
}

export function compileView(
  resource: Resource,
  fields: readonly Field[],
  include: IncludeTree,
): View {
  return {
    resource,
    start: startOf(resource),
    path: escaped(`/${resource.path}/`),
    hasUrl: offers(resource, 'show'),
    attributes: fields
      .filter((field) => field.kind === 'attribute')
      .map((attribute) => ({ attribute, label: labelOf(attribute) })),
    relationships: fields
      .filter((field) => field.kind === 'relationship')
      .map((relationship) => relationshipView(relationship, include)),
  }
}
