// What a document makes it necessary to ask, whoever the caller is.
import type { Field, Relationship, Resource } from '../model/model.js'
import { includeSteps, isOpen, relatedDataOf, selectedFields } from '../model/projection.js'
import type { Projection } from '../model/query.js'
import { remembered } from '../model/remembered.js'

/** One type that a read reaches, at one place of its includes. */
export interface Reached {
  readonly resource: Resource
  readonly projection: Projection
  readonly selected: readonly Field[]
  /** The fields that a rule guards, among those selected and those that an include follows. */
  readonly guarded: readonly Field[]
  /** The relationships whose members are read for a caller who sees all the selected fields. */
  readonly followed: readonly Relationship[]
}

/** The relationships whose members are read with each record. `shown` are the selected fields that the caller sees. */
export function followedFor(
  { resource, projection }: Pick<Reached, 'resource' | 'projection'>,
  shown: readonly Field[],
): Relationship[] {
  const { linkage, counts } = relatedDataOf(resource, projection, shown)
  return [...linkage, ...counts]
}

function findReached(resource: Resource, projection: Projection): Reached[] {
  const isDocument = projection.kind === 'document'
  const selected = isDocument ? selectedFields(resource, projection) : []
  const steps = isDocument ? includeSteps(resource, projection) : []
  const guarded = [...selected, ...steps.map(({ relationship }) => relationship)].filter(
    (field) => !isOpen(field),
  )
  const followed = followedFor({ resource, projection }, selected)
  const reached: Reached[] = [{ resource, projection, selected, guarded, followed }]
  for (const { relationship, onward } of steps)
    for (const { target } of relationship.branches) reached.push(...findReached(target, onward))
  return reached
}

const reachedUnder = remembered((projection: Projection) =>
  remembered((resource: Resource) => findReached(resource, projection)),
)

/** The type, and each type that its includes lead to. */
export function reachedFrom(resource: Resource, projection: Projection): readonly Reached[] {
  // A look-up's projection is made for one use.
  if (projection.kind === 'lookup') return findReached(resource, projection)
  return reachedUnder(projection)(resource)
}
