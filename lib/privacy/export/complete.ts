// What an export includes although the caller may not see it: the members of the relationships that the host names.
import type { EntityManager } from '@mikro-orm/postgresql'
import type { Call } from '../../access/call.js'
import { ormFilters } from '../../access/host-filters.js'
import { cascadeGraph, type Edge } from '../../model/cascade-graph.js'
import { DefinitionError } from '../../definition/definition-error.js'
import { hasTable, type TableResource } from '../../model/model.js'
import { declared } from '../../model/registry.js'
import { allOf, anyOf, type Condition, NEVER, raw, sql } from '../../sql/sql.js'
import { hasIds } from '../../sql/keys.js'
import { pointsInto } from '../../sql/walk/edges.js'

/** By the type that they are exported as. */
export type OwnRows = Map<TableResource, Condition>

/** The cascades that `export.complete` names. Throws for a name that is none. */
export function completeEdges(
  em: EntityManager,
  resource: TableResource,
): { target: TableResource; edge: Edge }[] {
  return (resource.definition.export?.complete ?? []).flatMap((key) => {
    const found = (declared(resource.relationships, key)?.branches ?? []).flatMap(
      ({ target, link }) => {
        if (!hasTable(target) || link.kind !== 'inverse') return []
        return cascadeGraph(em)
          .into(target.table.base)
          .filter(
            ({ parent, column }) =>
              parent === resource.table.base && column.property === link.property,
          )
          .map((edge) => ({ target, edge }))
      },
    )
    if (found.length > 0) return found
    throw new DefinitionError(
      `Resource "${resource.type}"`,
      `export.complete names "${key}", but an export holds only what cascades. Name a relationship that is in softDelete.cascade.`,
    )
  })
}

/** Only direct members count: what lies further down, such as replies, is other people's. The host's ORM filters still hold. */
export async function ownRows(call: Call, resource: TableResource, id: string): Promise<OwnRows> {
  const { key } = resource.table
  const owner = sql`select ${raw(key.at('owner'))} from ${call.db.table(resource.table.meta)} owner where ${hasIds(key, 'owner', [id])}`
  const filters = ormFilters(call)
  const rows: OwnRows = new Map()
  for (const { target, edge } of completeEdges(call.em, resource)) {
    await filters.gather(target.table)
    const own = allOf([filters.on(target.table), (alias) => pointsInto(edge, alias, owner)])
    rows.set(target, anyOf([rows.get(target) ?? NEVER, own]))
  }
  return rows
}
