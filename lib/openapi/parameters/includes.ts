import type { Api } from '../../access/call.js'
import { inCase } from '../../protocol/member-names.js'
import type { Relationship, Resource } from '../../model/model.js'
import type { Components } from '../components.js'
import { isShown, targetsOf } from '../schemas/resources.js'

/** Paths multiply with each step, so beyond this many a description stops listing them. */
const MAX_LISTED_PATHS = { full: 500, compact: 30 }

export function includableFrom(resources: readonly Resource[]): Relationship[] {
  return resources
    .flatMap((resource) => [...resource.relationships.values()])
    .filter((each) => each.definition.includable && isShown(each))
}

/** The types that a document about these resources may include. */
export function includedTypes(roots: readonly Resource[]): Resource[] {
  const reached = new Set(includableFrom(roots).flatMap(targetsOf))
  for (const resource of reached)
    for (const target of includableFrom([resource]).flatMap(targetsOf)) reached.add(target)
  return [...reached]
}

export function includeDepth(api: Api, roots: readonly Resource[]): number {
  return Math.max(
    ...roots.map(({ definition }) => definition.include?.maxDepth ?? api.limits.includeDepth),
  )
}

/** The include paths, shortest first. `complete` is false when the longer ones are too many to list. */
export function includePaths(
  { api, isCompact }: Components,
  roots: readonly Resource[],
  firstStep?: string,
): { paths: string[]; complete: boolean } {
  const isAllowed = (path: string): boolean => {
    const [first = '', ...rest] = path.split('.')
    return (
      (firstStep ?? first) === first &&
      roots
        .filter((root) => root.relationships.has(first))
        .every(
          (root) =>
            rest.length < includeDepth(api, [root]) &&
            (root.definition.include?.paths?.some((each) =>
              `${inCase(each, api.options.memberCase)}.`.startsWith(`${path}.`),
            ) ??
              true),
        )
    )
  }
  const most = MAX_LISTED_PATHS[isCompact ? 'compact' : 'full']
  const paths: string[] = []
  let ends = new Map([['', roots]])
  for (let depth = includeDepth(api, roots); depth > 0 && ends.size > 0; depth--) {
    const next = new Map<string, Resource[]>()
    for (const [stem, sources] of ends) {
      for (const relationship of includableFrom(sources)) {
        const path = stem ? `${stem}.${relationship.name}` : relationship.name
        if (isAllowed(path))
          next.set(path, [...new Set([...(next.get(path) ?? []), ...targetsOf(relationship)])])
      }
    }
    if (paths.length > 0 && paths.length + next.size > most) return { paths, complete: false }
    paths.push(...next.keys())
    ends = next
  }
  return { paths, complete: true }
}
