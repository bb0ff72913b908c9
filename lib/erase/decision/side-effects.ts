// What a removal does besides taking the rows that it counts: it removes links, clears keys, and may leave orphans.
import type { Call } from '../../access/call.js'
import { fieldAccess, resourcesOf, visibleInTable } from '../../access/visibility.js'
import { avoidingJit } from '../../cascade/jit.js'
import { unmeasured } from '../../cascade/state.js'
import type { DeleteSideEffect } from '../../definition/trash-service.js'
import { namesOf } from '../../model/keys/key-columns.js'
import type { Relationship } from '../../model/model.js'
import type { Table } from '../../model/table.js'
import { joinCondition } from '../../sql/joins.js'
import { ROW } from '../../sql/row-alias.js'
import { and, FALSE, join, or, raw, sql, type Sql, TRUE } from '../../sql/sql.js'
import { isCounted, labelOf, seenRows } from './counting.js'
import { looseReferences, remedyFor } from './loose-references.js'
import { identityAt, isGeneratedPivot, type RealTable } from './real-tables.js'
import { coincide, type Reference, refersInto } from './references.js'
import type { Removal } from './removal.js'

/** An effect, and the rows of one table that it is about. */
interface Question {
  effect: Omit<DeleteSideEffect, 'count'>
  table: RealTable
  where: Sql
}

/** A client knows of a link if they see the rows at both of its ends. */
async function seenLinks(call: Call, pivot: Table): Promise<Sql> {
  if (call.trusted) return TRUE
  const ends: Sql[] = []
  for (const { name } of pivot.meta.relations) {
    const choices: Sql[] = []
    for (const { link, target } of [pivot.relation(name) ?? pivot.polymorphic(name)].flat()) {
      if (resourcesOf(call, target).length === 0) continue
      const seen = await visibleInTable(call, target, 'with')
      const joined = joinCondition(
        call.db,
        link,
        { table: pivot, alias: ROW },
        { table: target, alias: 'linked' },
      )
      choices.push(
        sql`exists (select from ${call.db.table(target.meta)} linked where ${and([joined, seen('linked')])})`,
      )
    }
    ends.push(or(choices))
  }
  return ends.length < 2 || ends.includes(FALSE) ? FALSE : and(ends)
}

/** The ORM's own pivot may have a further column, such as a tenant. Its rows are then counted, but not for a client. */
function isToldAsLinks(call: Call, table: RealTable): boolean {
  if (!isCounted(call, table)) return true
  return !call.trusted && table.entity !== undefined && isGeneratedPivot(table.entity.meta)
}

async function removedLinks(call: Call, removal: Removal, table: RealTable): Promise<Question[]> {
  const seen = await seenLinks(call, table.entity as Table)
  if (seen === FALSE) return []
  const type = labelOf(call, table)
  const effect = {
    code: 'links-removed',
    type,
    detail: `Links in ${type} would be removed.`,
  } as const
  return [{ effect, table, where: and([removal.contains(table, ROW), unmeasured(seen)]) }]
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
  const seen = await seenRows(call, table)
  if (isHidden || seen === FALSE || table.stored?.readable === false) return []
  const [type, field] = [labelOf(call, table), relationship?.name ?? reference.columns.join(', ')]
  const goesToo = removal.plan.tables.includes(table) ? removal.contains(table, ROW) : FALSE
  // A key to a hidden row shows as null, so counting it would give that row away.
  const seenParents = sql`select ${raw(identityAt(parent, ROW).join(', '))} from ${parent.name} ${raw(ROW)}
    where ${and([removal.contains(parent, ROW), unmeasured(await seenRows(call, parent))])}`
  const where = and([
    refersInto(reference, ROW, call.trusted ? removal.ids(parent) : seenParents),
    unmeasured(sql`not ${goesToo} and ${seen}`),
  ])
  return [
    {
      effect: { code, type, field, detail: `In rows of ${type}, ${field} ${outcome}` },
      table,
      where,
    },
  ]
}

async function questionsAbout(call: Call, removal: Removal): Promise<Question[]> {
  const { plan } = removal
  const questions: Question[] = []
  for (const table of plan.tables)
    if (isToldAsLinks(call, table)) questions.push(...(await removedLinks(call, removal, table)))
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
  const counts = questions.map(
    ({ table, where }) => sql`(select count(*) from ${table.name} ${raw(ROW)} where ${where})`,
  )
  const { rows } = await call.db.run(
    sql`${removal.with()} select ${avoidingJit(call.db)} to_json(array[${join(counts, ', ')}])`,
  )
  const numbers = rows[0]?.[0] as number[]
  return questions
    .map(({ effect }, index) => ({ ...effect, count: numbers[index] ?? 0 }))
    .filter(({ count }) => count > 0)
}
