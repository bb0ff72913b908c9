import type { Call } from '../access/call.js'
import { joinsInSql } from '../model/compile/compile-relationship.js'
import type { Table } from '../model/table.js'
import { ROW } from '../sql/row-alias.js'
import { branchJoin } from '../read/plan/related-sql.js'
import { or, raw, sql, type Sql } from '../sql/sql.js'
import { hasIds } from '../sql/keys.js'
import { planRemoval } from './decision/plan.js'
import { joins } from './decision/references.js'

/** Whether anything at all points at the row: live, trashed or a link row, with or without a foreign key. */
export async function isReferenced(call: Call, table: Table, id: string): Promise<boolean> {
  const { db } = call
  const plan = await planRemoval(db, [table])
  const references = plan.references.filter(({ parent }) => plan.roots.includes(parent))
  // What we may not read might point at it.
  if (references.some(({ child }) => child.stored?.readable === false)) return true
  const pointing = (from: Sql, joined: Sql): Sql =>
    sql`exists (select from ${from} ${raw(ROW)}, ${db.table(table.meta)} p where ${hasIds(table.key, 'p', [id])} and ${joined})`
  const branches = [...call.api.registry.resources.values()]
    .flatMap((resource) => [...resource.relationships.values()].flatMap((each) => each.branches))
    .filter(
      (branch) =>
        branch.link.kind === 'key' &&
        joinsInSql(branch) &&
        branch.target.table?.base === table.base,
    )
  const tests = [
    ...references.map((reference) => pointing(reference.child.name, joins(reference, ROW, 'p'))),
    ...branches.map((branch) =>
      pointing(db.table((branch.source.table as Table).meta), branchJoin(db, branch, ROW, 'p')),
    ),
  ]
  return (await db.run(sql`select ${or(tests)}`)).rows[0]?.[0] === true
}
