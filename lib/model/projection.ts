// What a projection means for one type. Decide and plan both ask here, so they cannot disagree.
import type { Attribute, Field, Relationship, Resource } from './model.js'
import type {
  DocumentProjection,
  IncludeTree,
  Part,
  Projection,
  RelatedData,
  Selection,
} from './query.js'
import { remembered } from './remembered.js'

/** True for a field that every caller sees, so that there is nothing to ask. */
export function isOpen(field: Field): boolean {
  if (field.definition.visible !== undefined) return false
  return (
    field.kind === 'attribute' ||
    field.branches.some(({ target }) => target.definition.policy?.read === true)
  )
}

/** The fields that the document asks for, whoever may see them. */
export function selectedFields(
  resource: Resource,
  { selection, single }: DocumentProjection,
): Field[] {
  const fieldset = selection.fields.get(resource)
  const fields: Field[] = []
  for (const attribute of resource.attributes.values())
    if (fieldset ? fieldset.has(attribute.name) : single || !attribute.definition.singleOnly)
      fields.push(attribute)
  for (const relationship of resource.relationships.values())
    if (!fieldset || fieldset.has(relationship.name)) fields.push(relationship)
  return fields
}

/** The linkage that a resource must have been read with to have a version. What only a `get` makes, no write can overwrite. */
export const versionedRelationships = remembered((resource: Resource): readonly Relationship[] =>
  [...resource.relationships.values()].filter(
    ({ linkage, definition }) => linkage && (!definition.get || definition.writable),
  ),
)

/** The relationships whose linkage must be read with a resource for these attributes to have values. */
export function linkageBehind(attributes: Iterable<Attribute>): Relationship[] {
  return [...attributes].flatMap((attribute) => attribute.from?.relationship ?? [])
}

/** Whether some client may replace the members of a resource that exists. */
export function isReplaceable({ definition: { writable } }: Relationship): boolean {
  return Boolean(writable) && writable !== 'create'
}

const projectionsOf = remembered<Selection, Map<string, DocumentProjection>>(() => new Map())

/** One object for each selection and use, so that all which follows from it is worked out once. */
export function documentProjection(
  selection: Selection,
  single: boolean,
  hooked: boolean,
): DocumentProjection {
  const known = projectionsOf(selection)
  const use = `${single ? 's' : ''}${hooked ? 'h' : ''}`
  let projection = known.get(use)
  if (!projection) {
    projection = { kind: 'document', selection, single, include: selection.include, hooked }
    known.set(use, projection)
  }
  return projection
}

export interface IncludeStep {
  readonly relationship: Relationship
  readonly children: IncludeTree
  readonly part?: Part
  /** The projection of the resources that it reaches. */
  readonly onward: DocumentProjection
}

const allSteps = remembered(({ selection, include }: DocumentProjection) => {
  const steps: IncludeStep[] = []
  for (const { relationships, children, parts } of include.values()) {
    const onward: DocumentProjection = {
      kind: 'document',
      selection,
      single: false,
      include: children,
      hooked: false,
    }
    for (const relationship of relationships)
      steps.push({ relationship, children, part: parts?.get(relationship), onward })
  }
  return steps
})

/** The includes that start at this type. */
export function includeSteps(resource: Resource, projection: DocumentProjection): IncludeStep[] {
  return allSteps(projection).filter(({ relationship }) => relationship.source === resource)
}

/** The linkage and counts to read with each record. `shown` are the selected fields that the caller sees. */
export function relatedDataOf(
  resource: Resource,
  projection: Projection,
  shown: readonly Field[],
): RelatedData {
  if (projection.kind === 'lookup') return projection.related
  const linkage = projection.single ? [...versionedRelationships(resource)] : []
  const add = (relationship: Relationship): void => {
    if (!linkage.includes(relationship)) linkage.push(relationship)
  }
  const steps = includeSteps(resource, projection)
  // A part stands in for the linkage, unless a client could save it back.
  const takesPart = (relationship: Relationship): boolean =>
    steps.some((step) => step.part && step.relationship === relationship)
  for (const field of shown) {
    if (field.kind === 'attribute') {
      if (field.from) add(field.from.relationship)
    } else if (field.linkage && !takesPart(field)) add(field)
  }
  for (const { relationship, part } of steps)
    if (!part || isReplaceable(relationship)) add(relationship)
  return {
    linkage,
    counts: projection.selection.counts.filter((each) => shown.includes(each.trashOf ?? each)),
  }
}
