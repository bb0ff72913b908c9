// What the definitions alone give reason to warn of. It needs no database.
import { orphanWarnings } from '../../model/compile/check-relations.js'
import { maskWarnings } from '../../model/compile/compile-attribute.js'
import type { Resource } from '../../model/model.js'
import { offers } from '../../model/operations.js'
import type { Registry } from '../../model/registry.js'
import type { Finding } from './finding.js'

/** With a `field`, DELETE erases by default, which few would expect of a resource that has a trash. */
function erasureWarnings(resource: Resource): string[] {
  const declared = resource.definition.softDelete
  const isUnstated = typeof declared === 'object' && declared.field && !declared.delete
  if (!isUnstated || !offers(resource, 'delete')) return []
  return [
    `Resource "${resource.type}" has softDelete.field without softDelete.delete, so DELETE erases its rows for good. Add delete: 'trash' to have DELETE trash them, or delete: 'force' to keep it so.`,
  ]
}

export function definitionFindings({ resources }: Registry): Finding[] {
  return [...resources.values()].flatMap((resource) => {
    const as = (code: Finding['code'], messages: string[]): Finding[] =>
      messages.map((message) => ({ code, subject: resource.type, message }))
    return [
      ...as('masked-attribute', maskWarnings(resource)),
      ...orphanWarnings(resource).map((warning) => ({ ...warning, subject: resource.type })),
      ...as('delete-erases', erasureWarnings(resource)),
    ]
  })
}
