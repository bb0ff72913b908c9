import type { Branch, Relationship, Resource, SortExpression } from '../../model/model.js'
import { entityOrder } from '../../model/entity-order.js'
import { remembered } from '../../model/remembered.js'
import type { SortKey } from '../../model/query.js'

type DeclaredKey = SortKey & { expression: Extract<SortExpression, { kind: 'sql' }> }

const orders = new WeakMap<Branch, DeclaredKey[]>()

/** Undefined for an order through another relation, or by raw SQL. */
function keysOf(target: Resource, orderBy: object | undefined): DeclaredKey[] | undefined {
  const keys: DeclaredKey[] = []
  for (const [member, direction] of [orderBy ?? []]
    .flat()
    .flatMap((each) => Object.entries<unknown>(each as never))) {
    const column = target.table?.columns.get(member)
    if (!column || typeof direction === 'object') return undefined
    const at = column.rankAt ?? column.at
    const words = String(direction).toLowerCase()
    const nulls = /nulls.(first|last)/.exec(words)?.[1]
    if (nulls)
      keys.push({
        name: `(${member} is null)`,
        descending: nulls === 'first',
        expression: {
          kind: 'sql',
          sql: (alias: string, schema?: string) => `${at(alias, schema)} is null`,
        },
      })
    keys.push({
      name: `(${member})`,
      descending: /^(desc|-1)/.test(words),
      expression: { kind: 'sql', sql: at },
    })
  }
  return keys
}

/** The `orderBy` of the resource's entity. */
export const usualOrder = remembered(
  (resource: Resource): DeclaredKey[] => keysOf(resource, entityOrder(resource)) ?? [],
)

function compileOrder(
  { key, many, definition: { property = key, inverse } }: Relationship,
  { source, target }: Branch,
): DeclaredKey[] {
  const name = typeof property === 'string' ? property : (property[target.type] as string)
  const orderBy = inverse ? undefined : source.table?.meta.properties[name]?.orderBy
  return [...(keysOf(target, orderBy) ?? []), ...(many ? usualOrder(target) : [])]
}

/** The `orderBy` of the ORM's relation and then of its target, as far as they name the target's own columns. */
export function declaredOrder(relationship: Relationship, branch: Branch): DeclaredKey[] {
  let keys = orders.get(branch)
  if (!keys) orders.set(branch, (keys = compileOrder(relationship, branch)))
  return keys
}
