// A follower's visibility covers all the tables above it. A page that asked that of each of its tables would cost
// their square, so in a large model one search answers for all the page's rows first.
import type { Call } from '../../access/call.js'
import { reachedFrom } from '../../access/questions.js'
import { type FollowerState, unseenHidingRows } from '../../access/visibility.js'
import { hasManyFollowers } from '../../cascade/reached-tables.js'
import { selectValues } from '../../cascade/select-values.js'
import { HIDING } from '../../cascade/state.js'
import { cascadeGraph } from '../../model/cascade-graph.js'
import { joinsInSql } from '../../model/compile/compile-relationship.js'
import type { Branch, Resource, TableResource } from '../../model/model.js'
import { documentProjection } from '../../model/projection.js'
import type { Selection } from '../../model/query.js'
import type { Table } from '../../model/table.js'
import { branchJoin } from '../../read/plan/related-sql.js'
import { type Matches, searchFrom } from '../../sql/ancestors.js'
import { hasIds, idRows } from '../../sql/keys.js'
import { unmeasured } from '../../sql/planner-hints.js'
import { ROW } from '../../sql/row-alias.js'
import { anyOf, type Condition, NEVER, raw, sql, type Sql } from '../../sql/sql.js'

/** A relationship with more members than this on a page is left to its own read, whose rows then outweigh its text. */
const MOST_MEMBERS = 1000

/** Some rows of one table. */
export interface Rows {
  table: Table
  ids: readonly string[]
}

function isFollower({ em }: Call, table: Table | undefined): boolean {
  return table !== undefined && cascadeGraph(em).isFollower(table)
}

function among({ key }: Table, ids: readonly string[]): Condition {
  return ids.length > 0 ? (alias) => hasIds(key, alias, ids) : NEVER
}

/** The states of these rows, by base table. Tables that are no followers are left out, and so is all in a small model. */
export async function followerStates(
  call: Call,
  rows: readonly Rows[],
): Promise<Map<Table, FollowerState>> {
  const { db } = call
  const states = new Map<Table, FollowerState>()
  if (!hasManyFollowers(call.em)) return states
  const asked = new Map<Table, string[]>()
  for (const { table, ids } of rows.filter(({ table }) => isFollower(call, table)))
    asked.set(table.base, [...new Set([...(asked.get(table.base) ?? []), ...ids])])

  const starts = new Map([...asked].map(([table, ids]) => [table, idRows(table.key, ids)]))
  const hiding = searchFrom(db, 'hiding', starts, HIDING)
  const unseen = searchFrom(db, 'unseen', starts, await unseenHidingRows(call, [...asked.keys()]))
  const idsBelow = (matches: Matches, table: Table, ids: readonly string[]): Sql =>
    sql`to_json(array(select (${raw(table.key.at(ROW))})::text from ${db.table(table.meta)} ${raw(ROW)}
      where ${hasIds(table.key, ROW, ids)} and ${unmeasured(matches.hasAncestor(table, ROW))}))`
  const found = await selectValues<[string[], string[]]>(
    db,
    [...hiding.definitions, ...unseen.definitions],
    [...asked].map(
      ([table, ids]) =>
        sql`json_build_array(${idsBelow(hiding, table, ids)}, ${idsBelow(unseen, table, ids)})`,
    ),
  )
  for (const [place, [table, ids]] of [...asked].entries()) {
    const [hidden, hiddenUnseen] = found[place] as [string[], string[]]
    // A row that is linked after this search was not judged by it, and so must not be shown.
    const isUnknown: Condition = (alias) => sql`not (${among(table, ids)(alias)})`
    states.set(table, {
      isHidden: anyOf([isUnknown, among(table, hidden)]),
      isHiddenUnseen: anyOf([isUnknown, among(table, hiddenUnseen)]),
    })
  }
  return states
}

/** The followers that these resources are related to, whoever may see them. */
async function relatedRows(
  call: Call,
  idsByResource: ReadonlyMap<Resource, readonly string[]>,
  selection: Selection,
): Promise<Map<Branch, Rows>> {
  const { db } = call
  const projection = documentProjection(selection, true, false)
  const lists = new Map<Branch, Sql>()
  for (const [resource, ids] of idsByResource) {
    const followed = reachedFrom(resource, projection)[0]?.followed ?? []
    for (const branch of followed.flatMap(({ branches }) => branches)) {
      if (!joinsInSql(branch) || !isFollower(call, branch.target.table)) continue
      const [source, target] = [resource.table, branch.target.table] as [Table, Table]
      const list = sql`to_json(array(select (${raw(target.key.at('member'))})::text
        from ${db.table(source.meta)} ${raw(ROW)}, ${db.table(target.meta)} member
        where ${hasIds(source.key, ROW, ids)} and ${branchJoin(db, branch, ROW, 'member')}
        limit ${raw(String(MOST_MEMBERS + 1))}))`
      lists.set(branch, list)
    }
  }
  const found = await selectValues<string[]>(db, [], [...lists.values()])
  const related = new Map<Branch, Rows>()
  for (const [place, branch] of [...lists.keys()].entries()) {
    const ids = found[place] as string[]
    const { table } = branch.target as TableResource
    if (ids.length <= MOST_MEMBERS) related.set(branch, { table, ids })
  }
  return related
}

/** The states of a page's resources and of those in their linkage. It has no includes, which would lead to further rows. */
export async function statesOnPage(
  call: Call,
  idsByResource: ReadonlyMap<Resource, readonly string[]>,
  selection: Selection,
): Promise<Map<Resource | Branch, FollowerState | undefined> | undefined> {
  if (!hasManyFollowers(call.em)) return undefined
  const rows = new Map<Resource | Branch, Rows>(await relatedRows(call, idsByResource, selection))
  for (const [resource, ids] of idsByResource)
    if (resource.table) rows.set(resource, { table: resource.table, ids })
  const states = await followerStates(call, [...rows.values()])
  return new Map([...rows].map(([place, { table }]) => [place, states.get(table.base)]))
}
