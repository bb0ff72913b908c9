// Reads a change's entries back, and what has happened to their rows since.
import type { Call } from '../../access/call.js'
import type { FieldChange } from '../../definition/privacy.js'
import type { Resource } from '../../model/model.js'
import type { Column, Table } from '../../model/table.js'
import { and, raw, sql, type Sql, TRUE } from '../../sql/sql.js'
import { entryAt, isAboutResource } from '../subjects.js'
import type { StoredEntry, UndoNotes } from './undo-notes.js'

const PAGE_SIZE = 500

export interface LoggedStep {
  id: string
  action: StoredEntry['action']
  subjectType: string
  subjectId: string
  actorId: string | null
  createdAt: Date
  changeId: string | null
  undoes: string | null
  changes: Record<string, FieldChange>
  /** Null once an erasure has cleared them. */
  notes: UndoNotes | null
}

/** `from … where …` over the change's entries, under the alias `a`. */
export function entriesOfChange({ api, db }: Call, changeId: string, where: Sql = TRUE): Sql {
  const audit = api.audit as Table
  return sql`from ${db.table(audit.meta)} a where ${entryAt(audit, 'a', 'changeId')} = ${changeId} and ${where}`
}

/** `rest` starts with `from`, and gives the log the alias `a`. */
async function readSteps({ api, db }: Call, rest: Sql): Promise<LoggedStep[]> {
  const audit = api.audit as Table
  const at = (property: keyof StoredEntry): Sql => entryAt(audit, 'a', property)
  const { rows } = await db.run(sql`select json_build_object(
      'id', ${raw(audit.key.at('a'))}::text, 'action', ${at('action')}, 'subjectType', ${at('subjectType')},
      'subjectId', ${at('subjectId')}, 'actorId', ${at('actorId')}, 'changeId', ${at('changeId')},
      'undoes', ${at('undoes')}, 'changes', coalesce(${at('changes')}::jsonb, '{}'), 'notes', ${at('undoNotes')}
    )::text, ${at('createdAt')} ${rest}`)
  const time = audit.columns.get('createdAt') as Column
  return rows.map(([json, createdAt]) => ({
    ...(JSON.parse(json as string) as Omit<LoggedStep, 'createdAt'>),
    createdAt: new Date(time.toJs(createdAt) as Date),
  }))
}

/** Consecutive entries of one action on one type. */
export type Run = [LoggedStep, ...LoggedStep[]]

/** The change's entries, last first, in runs of a bounded length. */
export async function* runsOf(call: Call, changeId: string, where = TRUE): AsyncGenerator<Run> {
  const key = raw((call.api.audit as Table).key.at('a'))
  let last: LoggedStep | undefined
  do {
    const remaining = and([where, last ? sql`${key} < ${last.id}` : TRUE])
    // The inner query reads one page from the index on the change and the key.
    const page = await readSteps(
      call,
      sql`from (select * ${entriesOfChange(call, changeId, remaining)} order by ${entryAt(call.api.audit as Table, 'a', 'changeId')} desc, ${key} desc
        limit ${PAGE_SIZE}) a order by ${key} desc`,
    )
    const runs: Run[] = []
    for (const step of page) {
      const run = runs.at(-1)
      if (run?.[0].action === step.action && run[0].subjectType === step.subjectType) run.push(step)
      else runs.push([step])
    }
    yield* runs
    last = page[PAGE_SIZE - 1]
  } while (last)
}

/** For each step, the entries on its row that came after it, in their order. */
export async function laterSteps(
  call: Call,
  resource: Resource,
  steps: readonly LoggedStep[],
): Promise<Map<LoggedStep, LoggedStep[]>> {
  const audit = call.api.audit as Table
  const key = raw(audit.key.at('a'))
  const found = await readSteps(
    call,
    sql`from unnest(${steps.map(({ subjectId }) => subjectId)}::text[], ${steps.map(({ id }) => id)}::bigint[]) given(subject, entry),
      lateral (select * from ${call.db.table(audit.meta)} a where ${isAboutResource(call, audit, resource, 'a')}
        and ${entryAt(audit, 'a', 'subjectId')} = given.subject offset 0) a
      where ${key} > given.entry order by ${key}`,
  )
  const bySubject = new Map<string, LoggedStep[]>(steps.map(({ subjectId }) => [subjectId, []]))
  for (const later of found) bySubject.get(later.subjectId)?.push(later)
  const after = ({ id, subjectId }: LoggedStep): LoggedStep[] =>
    (bySubject.get(subjectId) ?? []).filter((later) => BigInt(later.id) > BigInt(id))
  return new Map(steps.map((step) => [step, after(step)]))
}

/**
 * Whether some other change among the later entries is still in force. One that has been undone does not count,
 * nor does its undo, so that changes can be taken back one after the other, last first.
 */
export function isReplaced(step: LoggedStep, later: readonly LoggedStep[]): boolean {
  const [met, inForce] = [new Set<string | null>(), new Set<string | null>()]
  for (const { changeId, undoes } of later) {
    if (met.has(changeId) || [changeId, undoes].includes(step.changeId)) continue
    met.add(changeId)
    const cancels = undoes !== null && inForce.delete(undoes)
    if (!cancels) inForce.add(changeId)
  }
  return inForce.size > 0
}

/** Whether an undo of the change has been logged. It has an entry on at least one of the change's own rows. */
export async function isUndone(call: Call, changeId: string): Promise<boolean> {
  const audit = call.api.audit as Table
  const same = (property: keyof StoredEntry): Sql =>
    sql`${entryAt(audit, 'later', property)} = ${entryAt(audit, 'a', property)}`
  const hasUndo = sql`exists (select from ${call.db.table(audit.meta)} later
    where ${same('subjectType')} and ${same('subjectId')} and ${entryAt(audit, 'later', 'undoes')} = ${changeId} offset 0)`
  const rows = await call.db.rows(sql`select ${entriesOfChange(call, changeId, hasUndo)} limit 1`)
  return rows.length > 0
}
