// When a row may be stored by a statement of our own: where a flush would do no more, and no code of the host's could
// tell the difference. A flush costs as much as all the rest of a write. Whatever is in doubt is left to it.
import type { EntityManager } from '@mikro-orm/postgresql'
import type { Call } from '../../access/call.js'
import { cascadeGraph } from '../../model/cascade-graph.js'
import { hasScalarKey } from '../../model/keys/key-values.js'
import type { TableResource } from '../../model/model.js'
import { remembered } from '../../model/remembered.js'
import type { Table } from '../../model/table.js'
import { flushTest } from '../../orm/verdicts/judge.js'
import type { RowWrite } from '../../orm/verdicts/verdict.js'

type FlushTests = Partial<Record<RowWrite, (em: EntityManager) => boolean>>

const flushTestsOf = remembered((_table: Table): FlushTests => ({}))

/** A factory or a setter is given the entity, and may keep it. */
const handsOutEntity = remembered(
  ({ definition, attributes }: TableResource) =>
    definition.factory !== undefined ||
    [...attributes.values()].some((each) => each.definition.set !== undefined),
)

/** Whether the resource, and every option of the ORM that bears on its entity, allow it. */
export function mayWriteDirectly({ em }: Call, resource: TableResource, write: RowWrite): boolean {
  const { table } = resource
  const needsFlush = (flushTestsOf(table)[write] ??= flushTest(em, table.meta, write))
  return hasScalarKey(table.meta) && !handsOutEntity(resource) && !needsFlush(em)
}

/** Whether a change to the property can move, hide or bring back the row. The flush has the code for that. */
export function bearsOnCascade({ em }: Call, table: Table, property: string): boolean {
  const parents = cascadeGraph(em)
    .needs(table.base)
    .flatMap(({ column, type }) => [column, type?.column])
  const state = [table.trash?.column, table.trash?.marker, ...Object.values(table.ban ?? {})]
  return [table.key, ...parents, ...state].some((column) => column?.property === property)
}
