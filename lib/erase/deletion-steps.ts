// How one table loses its rows, as steps of the statement that removes them all.
import { changingStep } from '../database/citus/returning.js'
import { isTenants } from '../database/citus/tenant.js'
import { ROW } from '../sql/row-alias.js'
import { and, type Condition, or, raw, sql, type Sql, unionAll } from '../sql/sql.js'
import { type Descent, repliesOutside } from '../sql/walk/descent.js'
import type { RemovalPlan } from './decision/plan.js'
import { identityAt, idIn, type RealTable } from './decision/real-tables.js'
import { equal, type Reference, REFERENCE_SQL, refersInto } from './decision/references.js'
import { descentOf, type Removal } from './decision/removal.js'

/** What is asked of each row that goes, under `ROW`. */
export interface Questions {
  /** Whether it counts for the caller. */
  seen: Sql
  /** Each is a reason why it must stay. */
  doubts: readonly Sql[]
}

/** The name of the step that gives `id`, `seen` and `doubtful` for each row that goes from the table. */
export function goneFrom({ tables }: RemovalPlan, table: RealTable): string {
  return `gone:${tables.indexOf(table)}`
}

/** The database's cascade acts with the owner's rights, where ours do not suffice. */
function isLeftToCascade({ roots, takes }: RemovalPlan, table: RealTable): boolean {
  return (
    table.stored?.deletable === false &&
    !roots.includes(table) &&
    takes.every(({ child, rule }) => child !== table || rule === 'cascade')
  )
}

/**
 * Nothing else in the statement rests on which of the table's rows were found: no other table's rows, no blocking
 * key, and no search for the hidden rows that only the database's cascade reaches.
 */
function isLeaf({ roots, takes, blocks }: RemovalPlan, table: RealTable): boolean {
  const mayHaveStrays =
    table.model?.trash?.marker && takes.some(({ child, edge }) => child === table && !edge)
  return (
    !roots.includes(table) &&
    !takes.some(({ parent, child }) => parent === table && child !== table) &&
    !blocks.some(({ parent, child }) => parent === table || child === table) &&
    !mayHaveStrays
  )
}

/** Deletes the rows that `versions` selects. One that has changed since it was found is doubtful. */
function deleteFound(
  plan: RemovalPlan,
  table: RealTable,
  name: string,
  versions: Sql,
  { seen, doubts }: Questions,
): Sql {
  const own = identityAt(table, ROW)
  const names = own.map((_, index) => `"doomed:${index}"`)
  const doomed = sql`(${versions} order by 1)
    doomed(${raw(names.join(', '))}, "doomed:version") where ${and([equal(own, names), isTenants(table.citus, ROW)])}`
  const changed = raw(table.stored ? `${ROW}.ctid <> "doomed:version"` : 'false')
  const outcome = sql`${raw(idIn(table, own))} as id, ${seen} as seen, ${or([changed, ...doubts])} as doubtful`
  if (isLeftToCascade(plan, table))
    return sql`${raw(`"${name}"`)} as (
      select distinct on (${raw(own.join(', '))}) ${outcome} from ${table.name} ${raw(ROW)}, ${doomed})`
  return changingStep(table.citus, sql`delete from ${table.bareName} ${raw(ROW)} using ${doomed}`, {
    name,
    columns: outcome,
    alsoReads: `${ROW}.tableoid, ${ROW}.ctid, "doomed:version"`,
  })
}

/**
 * Deletes by each key to a parent, without finding the rows first. Finding them and joining them to their table
 * again takes longer than the delete, as the purge in the `cascades` benchmark shows. PostgreSQL tests the key and the
 * doubts again on a row that has changed meanwhile, and passes over one that another step has deleted.
 */
function deleteByKeys(removal: Removal, table: RealTable, questions: Questions): Sql[] {
  const { plan } = removal
  const name = goneFrom(plan, table)
  const entering = plan.takes.filter(({ child }) => child === table)
  const replyKeys = entering.filter(({ parent }) => parent === table)
  const parentKeys = entering.filter(({ parent }) => parent !== table)
  const identity = raw(identityAt(table, ROW).join(', '))
  const columns = table.identity.map((_, index) => `id${index}`)
  const byKey = (place: number): Sql => raw(`"${name}:${place}"`)
  const selectDeleted = (list: string): Sql =>
    unionAll(parentKeys.map((_, place) => sql`select ${raw(list)} from ${byKey(place)}`))

  const steps = parentKeys.map(
    (key, place) => sql`${byKey(place)}(${raw(columns.join(', '))}, seen, doubtful) as (
      delete from ${table.bareName} ${raw(ROW)} where ${refersInto(key, ROW, removal.ids(key.parent))}
      returning ${identity}, ${questions.seen}, ${or(questions.doubts)})`,
  )
  const gone = [selectDeleted(`${idIn(table, columns)}, seen, doubtful`)]
  if (replyKeys.length > 0) {
    const replies = repliesLeft(
      table,
      replyKeys,
      `replies${plan.tables.indexOf(table)}`,
      selectDeleted(columns.join(', ')),
    )
    const versions = sql`select * from ${replies.set(table)}`
    steps.push(...replies.definitions)
    steps.push(deleteFound(plan, table, `${name}:replies`, versions, questions))
    gone.push(raw(`select * from "${name}:replies"`))
  }
  return [...steps, sql`${raw(`"${name}"`)}(id, seen, doubtful) as (${unionAll(gone)})`]
}

/** The rows below the deleted ones in their own table, from the first that was not deleted with them. */
function repliesLeft(
  table: RealTable,
  replyKeys: readonly Reference[],
  name: string,
  deleted: Sql,
): Descent<RealTable, Reference> {
  const left = repliesOutside(REFERENCE_SQL, table, replyKeys, deleted)
  // The planner expects them all to be left, and would hash the whole table. A limit that it cannot evaluate makes it a tenth.
  const isLeft: Condition = (alias) =>
    sql`(${raw(identityAt(table, alias).join(', '))}) in (${left} limit (select null::bigint))`
  return descentOf(name, replyKeys, new Map([[table, isLeft]]))
}

export function deletionSteps(removal: Removal, table: RealTable, questions: Questions): Sql[] {
  const { plan } = removal
  if (isLeaf(plan, table) && table.stored?.deletable && !table.citus)
    return deleteByKeys(removal, table, questions)
  return [deleteFound(plan, table, goneFrom(plan, table), removal.versions(table), questions)]
}
