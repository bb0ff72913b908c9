// Takes reasons and values out of the log. Who did what when, the counts and the names of changed fields stay.
import type { Call } from '../access/call.js'
import { addCounts, typeOf } from '../cascade/tally.js'
import type { Counts } from '../definition/basic-types.js'
import type { Table } from '../model/table.js'
import { equalsId } from '../sql/keys.js'
import { ROW } from '../sql/row-alias.js'
import { join, or, quote, raw, sql, type Sql } from '../sql/sql.js'
import { keyType } from '../sql/walk/edges.js'
import type { Closure } from '../cascade/closure.js'
import { standAloneQueries } from '../cascade/id-queries.js'
import type { Removal } from './decision/removal.js'
import { columnOf, keepsChanges } from '../log/audit.js'
import { keepsUndo } from '../log/changes/change.js'
import { entryAt, isAbout, mayHaveEntries, sharesIdsWith } from '../log/subjects.js'
import { refuseMixing, tenantOf } from '../log/tenants.js'
import { citusTableOf } from '../database/citus/tables.js'
import { isTenants } from '../database/citus/tenant.js'
import { idsSent } from '../database/citus/other-node.js'

type Text = 'reason' | 'changes'

/** How much was cleared. */
export interface Cleared {
  /** By the type of the row that they are about. */
  entries: Counts
  /** By the cleared accounts, in entries about other rows. */
  reasonsGiven: number
  /** Made by the cleared accounts. */
  runningBans: number
}

const nothingCleared = (): Cleared => ({ entries: {}, reasonsGiven: 0, runningBans: 0 })

export function clearsOnErasure({ api }: Call): boolean {
  return api.options.auditLog?.clearOnErasure === true
}

/** `where` picks among the entries under the alias `a`. Resolves to how many had a text. */
async function clear(call: Call, texts: readonly Text[], where: Sql): Promise<number> {
  const audit = call.api.audit as Table
  const kept = texts.filter((text) => text === 'reason' || keepsChanges(call.api))
  if (kept.length === 0) return 0
  const namesOnly = sql`(select jsonb_object_agg(name, '{}'::jsonb)
    from jsonb_object_keys(${entryAt(audit, 'a', 'changes')}::jsonb) name)`
  const assignments = kept.map(
    (text) => sql`${columnOf(audit, text)} = ${text === 'reason' ? raw('null') : namesOnly}`,
  )
  const hasText = or(kept.map((text) => sql`${entryAt(audit, 'a', text)} is not null`))
  const { rowCount } = await call.db.run(
    call.db.update(audit.meta, join(assignments, ', '), sql`${where} and ${hasText}`, 'a'),
  )
  return rowCount ?? 0
}

/** An entry that replaced a ban has a copy of that ban's reason in its notes. `where` picks among the entries under `a`. */
async function clearNotedBans({ api, db }: Call, audit: Table, where: Sql): Promise<void> {
  if (!keepsUndo(api)) return
  const isBan = sql`${where} and ${entryAt(audit, 'a', 'action')} in ('ban', 'unban')`
  await db.run(db.update(audit.meta, sql`${columnOf(audit, 'undoNotes')} = null`, isBan, 'a'))
}

/** The entries under `a` whose notes have a reason that was given in one of the entries which `where` picks. */
function notesReasonOf({ db }: Call, audit: Table, where: Sql): Sql {
  const at = (property: 'subjectType' | 'subjectId' | 'reason' | 'action' | 'undoNotes'): Sql =>
    entryAt(audit, 'a', property)
  const subject = sql`${at('subjectType')}, ${at('subjectId')}`
  return sql`(${subject}, ${at('undoNotes')}::jsonb -> 'ban' ->> 'reason') in (
    select ${subject}, ${at('reason')} from ${db.table(audit.meta)} a where ${where} and ${at('action')} = 'ban')`
}

/** A running ban has a copy of its entry's reason. `where` picks among the entries under the alias `a`. */
async function clearBanReasons(call: Call, audit: Table, where: Sql): Promise<number> {
  let count = 0
  const tables = [...call.api.registry.resources.values()].flatMap(({ table }) => table?.base ?? [])
  for (const table of new Set(tables)) {
    if (!table.ban) continue
    const { reason } = table.ban
    const name = call.db.tableName(table.meta)
    const isOwn = isTenants(citusTableOf(call.em, table.meta), ROW)
    // OFFSET 0 keeps another type's id from being cast to this key's kind.
    const { rowCount } = await call.db
      .run(sql`update ${name} ${raw(ROW)} set ${raw(quote(reason.name))} = null
      from (select ${entryAt(audit, 'a', 'subjectId')}, ${entryAt(audit, 'a', 'reason')}
        from ${call.db.table(audit.meta)} a
        where ${where} and ${isAbout(call, audit, table, 'a')} and ${entryAt(audit, 'a', 'action')} = 'ban' offset 0) given(id, reason)
      where ${equalsId(table.key, ROW, raw(`given.id::${keyType(table)}`))} and ${raw(reason.at(ROW))} = given.reason and ${isOwn}`)
    count += rowCount ?? 0
  }
  return count
}

/** `selectIds` selects text. */
async function clearAbout(
  call: Call,
  table: Table,
  texts: readonly Text[],
  selectIds: Sql,
  cleared = nothingCleared(),
): Promise<Cleared> {
  const { audit, users } = call.api
  if (!audit) return cleared
  await refuseMixing(audit, call.db, [table])
  const ids = await idsSent(call.db, { from: table, to: audit }, selectIds)
  const about = isAbout(call, audit, table, 'a')
  const onRows = sql`${about} and ${entryAt(audit, 'a', 'subjectId')} in (${ids})`
  addCounts(cleared.entries, { [typeOf(call, table)]: await clear(call, texts, onRows) })
  if (texts.includes('reason') && table.ban) await clearNotedBans(call, audit, onRows)
  if (!texts.includes('reason') || table.base !== users?.table?.base) return cleared
  // What people gave as a reason is their own writing, whatever it was about.
  const own = sql`${sharesIdsWith(call, audit, table, 'a')} and ${entryAt(audit, 'a', 'actorId')} in (${ids})`
  cleared.runningBans += await clearBanReasons(call, audit, own)
  await clearNotedBans(call, audit, notesReasonOf(call, audit, own))
  cleared.reasonsGiven += await clear(call, ['reason'], own)
  return cleared
}

/** Clears the old and new values in these rows' history. */
export function clearHistory(call: Call, table: Table, ids: readonly string[]): Promise<Cleared> {
  return clearAbout(call, table, ['changes'], sql`select unnest(${ids}::text[])`)
}

/** Clears the entries of some rows and all that cascades from them. */
export async function clearLogOfCascade(call: Call, closure: Closure): Promise<Cleared> {
  const cleared = nothingCleared()
  const queries = new Map<Table, Sql>()
  for (const table of closure.tables) {
    const ids = sql`select ${raw(table.key.at(ROW))}::text
      from ${call.db.table(table.meta)} ${raw(ROW)} where ${closure.contains(table, ROW)}`
    queries.set(table, ids)
  }
  for (const [table, ids] of await standAloneQueries(call.db, closure.with(), queries))
    await clearAbout(call, table, ['reason', 'changes'], ids, cleared)
  return cleared
}

/** Where the host asks for it: the same for the rows that are about to be deleted. They are locked, so none can gain an entry afterwards. */
export async function clearLogOfRemoval(call: Call, removal: Removal): Promise<void> {
  if (!clearsOnErasure(call)) return
  const queries = new Map<Table, Sql>()
  for (const table of removal.plan.tables) {
    const { entity } = table
    if (!entity || !mayHaveEntries(call, entity)) continue
    const ids = sql`select ${raw(entity.key.at(ROW))}::text
      from ${table.name} ${raw(ROW)} where ${removal.contains(table, ROW)}`
    queries.set(entity, ids)
  }
  for (const [entity, ids] of await standAloneQueries(call.db, removal.with(), queries))
    await clearAbout(call, entity, ['reason', 'changes'], ids)
}

/** The same for a record that has left a custom store. */
export async function clearLogOfRecord(call: Call, type: string, id: string): Promise<void> {
  const { audit } = call.api
  if (!audit || !clearsOnErasure(call)) return
  const at = (property: 'subjectType' | 'subjectId' | 'tenant'): Sql =>
    entryAt(audit, 'a', property)
  const where = sql`${at('subjectType')} = ${type} and ${at('subjectId')} = ${id}
    and ${at('tenant')}::text is not distinct from ${tenantOf(audit, call.em) ?? null}::text`
  await clear(call, ['reason', 'changes'], where)
}
