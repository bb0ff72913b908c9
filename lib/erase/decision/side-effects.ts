// What a removal does besides taking the rows that it counts: it removes links, clears keys, and may leave orphans.
import type { Call } from '../../access/call.js'
import { fieldAccess, resourcesOf } from '../../access/visibility.js'
import { type RowsWhere, visibleAmong, type VisibleRows } from '../../access/visible-among.js'
import { avoidingJit } from '../../cascade/jit.js'
import { unmeasured } from '../../cascade/state.js'
import type { DeleteSideEffect } from '../../definition/trash-service.js'
import { namesOf } from '../../model/keys/key-columns.js'
import type { Relationship } from '../../model/model.js'
import type { Relation, Table } from '../../model/table.js'
import { joinCondition } from '../../sql/joins.js'
import { ROW } from '../../sql/row-alias.js'
import { and, FALSE, join, or, raw, sql, type Sql } from '../../sql/sql.js'
import { isCounted, isServed, labelOf } from './counting.js'
import { looseReferences, remedyFor } from './loose-references.js'
import { identityAt, isGeneratedPivot, type RealTable } from './real-tables.js'
import { coincide, type Reference, refersInto } from './references.js'
import type { Removal } from './removal.js'

/** An effect, and the rows of one table that it is about. */
interface Question {
  effect: Omit<DeleteSideEffect, 'count'>
  table: RealTable
  /** The rows whose visibility bears on it. */
  looksAt: RowsWhere[]
  where: (isSeen: VisibleRows['includes']) => Sql
}

/** For each end of a pivot's rows, the relations to the tables that a client knows. */
function servedEnds(call: Call, pivot: Table): Relation[][] {
  return pivot.meta.relations.map(({ name }) =>
    [pivot.relation(name) ?? pivot.polymorphic(name)]
      .flat()
      .filter(({ target }) => resourcesOf(call, target).length > 0),
  )
}

/** The ORM's own pivot may have a further column, such as a tenant. Its rows are then counted, but not for a client. */
function isToldAsLinks(call: Call, table: RealTable): boolean {
  if (!isCounted(call, table)) return true
  return !call.trusted && table.entity !== undefined && isGeneratedPivot(table.entity.meta)
}

/** A client knows of a link if they see the rows at both of its ends. */
function removedLinks(call: Call, removal: Removal, table: RealTable): Question[] {
  const { db } = call
  const pivot = table.entity as Table
  const ends = call.trusted ? [] : servedEnds(call, pivot)
  if (!call.trusted && (ends.length < 2 || ends.some((end) => end.length === 0))) return []
  const joined = ({ link, target }: Relation, linkAlias: string, targetAlias: string): Sql =>
    joinCondition(
      db,
      link,
      { table: pivot, alias: linkAlias },
      { table: target, alias: targetAlias },
    )
  const isLinked = (relation: Relation): Sql =>
    sql`exists (select from ${table.name} link where ${and([removal.contains(table, 'link'), joined(relation, 'link', ROW)])})`
  const type = labelOf(call, table)
  return [
    {
      effect: { code: 'links-removed', type, detail: `Links in ${type} would be removed.` },
      table,
      looksAt: ends
        .flat()
        .map((relation) => ({ table: relation.target, where: isLinked(relation) })),
      where(isSeen) {
        const leadsToSeen = (relation: Relation): Sql =>
          sql`exists (select from ${db.table(relation.target.meta)} linked
            where ${and([joined(relation, ROW, 'linked'), isSeen(relation.target, 'linked')])})`
        const seen = and(ends.map((end) => or(end.map(leadsToSeen))))
        return and([removal.contains(table, ROW), unmeasured(seen)])
      },
    },
  ]
}

/** The relationship under which clients know the referring columns. */
function relationshipOver(call: Call, { child, columns }: Reference): Relationship | undefined {
  return (child.entity ? resourcesOf(call, child.entity) : [])
    .flatMap(({ relationships }) => [...relationships.values()])
    .find(({ branches }) =>
      branches.some(
        ({ link }) =>
          link.kind === 'key' && link.column && String(namesOf(link.column)) === String(columns),
      ),
    )
}

/** The rows that refer to what would go, and that would stay themselves. */
async function stayingRows(
  call: Call,
  removal: Removal,
  reference: Reference,
  code: DeleteSideEffect['code'],
  outcome: string,
): Promise<Question[]> {
  const { parent, child: table } = reference
  const relationship = relationshipOver(call, reference)
  const isHidden = relationship && !call.trusted && (await fieldAccess(call, relationship)) !== true
  const isKnown = call.trusted || (isServed(call, table) && isServed(call, parent))
  if (isHidden || !isKnown || table.stored?.readable === false) return []
  const [type, field] = [labelOf(call, table), relationship?.name ?? reference.columns.join(', ')]
  const effect = { code, type, field, detail: `In rows of ${type}, ${field} ${outcome}` }
  const goesToo = removal.plan.tables.includes(table) ? removal.contains(table, ROW) : FALSE
  const refers = refersInto(reference, ROW, removal.ids(parent))
  if (call.trusted) {
    const where = (): Sql => and([refers, unmeasured(sql`not ${goesToo}`)])
    return [{ effect, table, looksAt: [], where }]
  }
  const children = { table: table.entity as Table, where: refers }
  const parents = { table: parent.entity as Table, where: removal.contains(parent, ROW) }
  const where: Question['where'] = (isSeen) => {
    // A key to a hidden row shows as null, so counting it would give that row away.
    const seenParents = sql`select ${raw(identityAt(parent, ROW).join(', '))} from ${parent.name} ${raw(ROW)}
      where ${and([parents.where, unmeasured(isSeen(parents.table, ROW))])}`
    const stays = sql`not ${goesToo} and ${isSeen(children.table, ROW)}`
    return and([refersInto(reference, ROW, seenParents), unmeasured(stays)])
  }
  return [{ effect, table, looksAt: [children, parents], where }]
}

async function questionsAbout(call: Call, removal: Removal): Promise<Question[]> {
  const { plan } = removal
  const questions: Question[] = []
  for (const table of plan.tables)
    if (isToldAsLinks(call, table)) questions.push(...removedLinks(call, removal, table))
  for (const reference of plan.references) {
    const { rule, parent } = reference
    if ((rule !== 'set null' && rule !== 'set default') || !plan.tables.includes(parent)) continue
    // Along a declared cascade every row goes, and none is left to have its key cleared.
    if (plan.takes.some((other) => other.edge && coincide(other, reference))) continue
    const outcome = `would be set to ${rule === 'set null' ? 'null' : 'its default'}.`
    questions.push(...(await stayingRows(call, removal, reference, 'keys-cleared', outcome)))
  }
  for (const reference of looseReferences(plan, call.api.registry)) {
    const outcome = `would point at nothing. ${remedyFor(reference)}`
    questions.push(...(await stayingRows(call, removal, reference, 'orphans-left', outcome)))
  }
  return questions
}

/** The effects that touch at least one row which the caller may see. */
export async function findSideEffects(call: Call, removal: Removal): Promise<DeleteSideEffect[]> {
  const questions = await questionsAbout(call, removal)
  if (questions.length === 0) return []
  const asked = questions.flatMap(({ looksAt }) => looksAt)
  const { definitions, includes } = await visibleAmong(call, 'unseen', asked)
  const counts = questions.map(
    ({ table, where }) =>
      sql`(select count(*) from ${table.name} ${raw(ROW)} where ${where(includes)})`,
  )
  const { rows } = await call.db.run(
    sql`${removal.with(...definitions)} select ${avoidingJit(call.db)} to_json(array[${join(counts, ', ')}])`,
  )
  const numbers = rows[0]?.[0] as number[]
  return questions
    .map(({ effect }, index) => ({ ...effect, count: numbers[index] ?? 0 }))
    .filter(({ count }) => count > 0)
}
