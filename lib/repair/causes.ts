import type { Call } from '../access/call.js'
import { cascadeGraph } from '../model/cascade-graph.js'
import type { Table } from '../model/table.js'
import { ROW } from '../sql/row-alias.js'
import { or, raw, sql } from '../sql/sql.js'
import { isParentOf } from '../cascade/closure.js'
import { hidesChildren, isBanned, isTrashedItself, unmeasured } from '../cascade/state.js'
import { hasIds, keyOrder } from '../sql/keys.js'

/** A row that the walk has met, with those that it was reached from. */
interface Met {
  id: string
  children: Met[]
}

/**
 * Those of the locked rows from which hidden parents lead up to a trashed row or a banned user. A hidden parent
 * alone proves nothing, since it may have no cause itself. The rows on the way stay as they are until the commit.
 */
export async function withTrueCause(
  { db, em }: Call,
  table: Table,
  ids: readonly string[],
): Promise<string[]> {
  const start = new Map(ids.map((id): [string, Met] => [id, { id, children: [] }]))
  const met = new Map([[table, new Map(start)]])
  const causes = new Set<Met>()
  const caused = new Set<Met>()
  // It grows by one entry for each step up.
  const steps: [Table, readonly string[]][] = [[table, ids]]
  for (const [child, childIds] of steps) {
    for (const edge of cascadeGraph(em).into(child)) {
      const { parent } = edge
      const isCause = or([isTrashedItself(parent, 'p'), isBanned(parent, 'p')])
      const { rows } = await db.run(sql`
        select ${raw(`${child.key.at(ROW)}::text, ${parent.key.at('p')}::text`)}, ${isCause}
        from ${db.table(child.meta)} ${raw(ROW)} join ${db.table(parent.meta)} p on ${isParentOf(edge, 'p', ROW)}
        where ${hasIds(child.key, ROW, childIds)} and ${unmeasured(hidesChildren(db, parent, 'p'))}
        order by ${keyOrder(parent.key, 'p')} for share of p`)
      const parents = met.get(parent) ?? new Map<string, Met>()
      met.set(parent, parents)
      const further: string[] = []
      for (const [childId, id, cause] of rows as [string, string, boolean][]) {
        if (!parents.has(id) && !cause) further.push(id)
        const above = parents.get(id) ?? { id, children: [] }
        parents.set(id, above)
        above.children.push(met.get(child)?.get(childId) as Met)
        if (cause) causes.add(above)
      }
      if (further.length > 0) steps.push([parent, further])
    }
  }
  // A banned user hides others and stays live, so a cause does not count as caused.
  for (const cause of causes) for (const child of cause.children) caused.add(child)
  for (const row of caused) for (const child of row.children) caused.add(child)
  return [...start.values()].filter((row) => caused.has(row)).map(({ id }) => id)
}
