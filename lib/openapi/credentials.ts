// Which routes a guest can use. A policy is code, so only a rule that is `true` is known to admit one.
import type { Route } from '../endpoints/routes.js'
import type { Policy } from '../definition/resource/policy.js'
import type { RelationshipEndpoint } from '../definition/resource/relationships.js'
import type { AnyRecord, Relationship, Resource } from '../model/model.js'
import { type OperationName, OPERATIONS, ruleOf } from '../model/operations.js'
import { isSafeMethod } from '../protocol/headers/methods.js'
import { targetsOf } from './schemas/resources.js'

const areOpen = (rules: readonly unknown[]): boolean => rules.every((rule) => rule === true)

const policyOf = ({ definition }: Resource): Policy<AnyRecord> => definition.policy ?? {}

function ownRules(resource: Resource, name: OperationName): unknown[] {
  const others = OPERATIONS[name].alsoNeeds.map((each) => policyOf(resource)[each])
  return [ruleOf(resource, name), ...others]
}

function relationshipRules(relationship: Relationship, name: RelationshipEndpoint): unknown[] {
  const { read, update } = policyOf(relationship.source)
  const { visible = true, writable, policy } = relationship.definition
  if (name !== 'related' && name !== 'show') return [read, writable, policy?.[name] ?? update]
  return [read, visible, targetsOf(relationship).some((target) => policyOf(target).read === true)]
}

export function admitsGuests(route: Route, routes: readonly Route[]): boolean {
  switch (route.kind) {
    case 'resource':
    case 'built-in':
      return areOpen(ownRules(route.resource, route.name))
    case 'relationship':
      return areOpen(relationshipRules(route.relationship, route.name))
    case 'action':
      return areOpen([
        route.on === 'collection' || policyOf(route.resource).read,
        route.action.policy,
      ])
    case 'bin':
      return routes.some(
        ({ resource }) =>
          resource?.softDelete &&
          areOpen([...ownRules(resource, 'list'), policyOf(resource).viewTrash]),
      )
    case 'undo':
      return routes.some(
        (each) => each.resource && !isSafeMethod(each.method) && admitsGuests(each, routes),
      )
    case 'atomic':
      return routes
        .filter(({ kind }) => kind === 'resource' || kind === 'relationship')
        .some((each) => !isSafeMethod(each.method) && admitsGuests(each, routes))
  }
}
