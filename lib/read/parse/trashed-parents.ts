// In a list with a trash filter, a filter's path goes on through the cascade parents that the caller sees in the trash.
// Otherwise a comment would no longer be found by its project once its issue is trashed too.
import type { Call } from '../../access/call.js'
import { cascadeGraph } from '../../model/cascade-graph.js'
import type { Branch, Relationship } from '../../model/model.js'
import type { Filter } from '../../model/query.js'
import { remembered } from '../../model/remembered.js'

function leadsToParent({ em }: Call, { source, target, link }: Branch): boolean {
  if (link.kind !== 'key' || !source.table) return false
  return cascadeGraph(em)
    .into(source.table.base)
    .some(
      ({ parent, column }) => parent === target.table?.base && column.property === link.property,
    )
}

// The branches are copies, because what a caller sees is decided for each branch.
const standInFor = remembered((relationship: Relationship): Relationship => ({
  ...relationship,
  branches: relationship.branches.map((branch) => ({ ...branch })),
  reachesTrash: true,
}))

export function throughTrashedParents(call: Call, filters: readonly Filter[]): Filter[] {
  return filters.map((filter) => {
    if (filter.kind === 'group') {
      const alternatives = filter.alternatives.map((each) => throughTrashedParents(call, each))
      return { ...filter, alternatives }
    }
    if (filter.kind !== 'related') return filter
    if (!filter.branches.some(({ branch }) => leadsToParent(call, branch))) return filter
    const relationship = standInFor(filter.relationship)
    const branches = filter.branches.map(({ branch, filters: further = [] }) => ({
      branch: relationship.branches[filter.relationship.branches.indexOf(branch)] as Branch,
      filters: throughTrashedParents(call, further),
    }))
    return { ...filter, relationship, branches }
  })
}
