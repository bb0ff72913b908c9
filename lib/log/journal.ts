import type { Call } from '../access/call.js'
import type { AuditAction, AuditEntry } from '../definition/audit-entry.js'
import type { Counts } from '../definition/basic-types.js'
import type { TrashOptions } from '../definition/trash-service.js'
import type { AnyDefinition, AnyRecord } from '../model/model.js'
import type { Table } from '../model/table.js'
import { prepareEntries, writeAudit } from './audit.js'
import { announceRoots, newTally } from './changes/changed-hook.js'
import { keepsUndo } from './changes/change.js'
import { inheritedTimesBelow } from './changes/inherited-times.js'
import { hiddenAt, notedBan, type UndoNotes } from './changes/undo-notes.js'
import { noted, trashingsOf } from './trashings.js'
import { stateOf } from '../cascade/state.js'
import { type Tally, typeOf } from '../cascade/tally.js'
import { type OperationEvent, operations, publish } from '../definition/metrics.js'

/** What an operation acts on: a resource, or a soft-deletable entity that has none. */
export interface Subject {
  type: string
  table: Table
  definition: Pick<AnyDefinition, 'hooks'>
}

/** A row that the caller has found and locked. */
export interface Root {
  id: string
  record: AnyRecord
}

export interface JournalOptions extends TrashOptions {
  /** What to note about a row, besides the state that it was in. */
  undoNotes?: (id: string) => UndoNotes
}

type Action = AuditAction | 'anonymize'
type Entry = Omit<AuditEntry, 'action'> & { action: Action }

const HOOK_NAMES = {
  trash: 'Trash',
  restore: 'Restore',
  'force-delete': 'ForceDelete',
  purge: 'ForceDelete',
  ban: 'Ban',
  unban: 'Unban',
  anonymize: 'Anonymize',
} as const satisfies Record<Action, string>

/** Each root gets an entry. The first carries the cascade's rows as well, so that the entries add up. */
function entriesFor(
  call: Call,
  subject: Subject,
  roots: readonly Root[],
  action: Action,
  counts: Counts,
  reason: string | undefined,
): Entry[] {
  const type = typeOf(call, subject.table)
  // An account stays in sight through its ban.
  const countsRoots = action !== 'ban' && action !== 'unban'
  const first =
    roots.length > 1 && countsRoots
      ? { ...counts, [type]: (counts[type] ?? 0) - (roots.length - 1) }
      : counts
  const createdAt = new Date()
  return roots.map(({ id }, index) => ({
    action,
    subjectType: subject.type,
    subjectId: id,
    actorId: call.caller.userId,
    reason: reason ?? null,
    counts: index === 0 ? first : countsRoots ? { [type]: 1 } : {},
    createdAt,
  }))
}

/** The state of each root before the action, by id. */
async function notesBefore(
  call: Call,
  action: Action,
  table: Table,
  roots: readonly Root[],
): Promise<Map<string, UndoNotes>> {
  if (action === 'ban' || action === 'unban')
    return new Map(roots.map(({ id, record }) => [id, { ban: notedBan(table, record) }]))
  if (action !== 'trash' && action !== 'restore') return new Map()
  const trashed = roots.filter(({ record }) => stateOf(table, record) === 'trashed')
  const trashings = await trashingsOf(
    call,
    table,
    trashed.map(({ id }) => id),
  )
  return new Map(
    roots.map(({ id, record }) => [
      id,
      { hiddenAt: hiddenAt(table, record), trashingsBefore: trashings.get(id)?.map(noted) },
    ]),
  )
}

/** Adds to the first root's notes what is below all of them, which a restore or an unban is about to bring back. */
async function noteRowsBelow(
  call: Call,
  table: Table,
  notes: Map<string, UndoNotes>,
): Promise<void> {
  const all = [...notes.values()]
  const times = new Set(all.flatMap(({ ban, hiddenAt }) => ban?.at ?? hiddenAt ?? []))
  const inheritedTimes = await inheritedTimesBelow(call, table, [...notes.keys()], [...times])
  Object.assign(all[0] as UndoNotes, { inheritedTimes })
}

export function announceCommitted({ api, context }: Call, entries: readonly AuditEntry[]): void {
  const committed = api.options.hooks?.committed
  if (committed) for (const entry of entries) context.afterCommit(() => committed(entry))
}

/**
 * Wraps a change in its hooks and its audit entries. `change` resolves to the roots that it did change,
 * or to nothing when it changed them all. Resolves to the counts that the caller may know of.
 */
export async function journalled(
  call: Call,
  action: Action,
  subject: Subject,
  roots: readonly Root[],
  { reason, quiet = false, undoNotes }: JournalOptions,
  change: (tally: Tally) => Promise<readonly Root[] | void>,
): Promise<Counts> {
  if (roots.length === 0) return {}
  const started = performance.now()
  const stamp = await prepareEntries(
    call,
    subject.table,
    roots.map(({ id }) => id),
  )
  const notes = keepsUndo(call.api) && (await notesBefore(call, action, subject.table, roots))
  const hooks = quiet ? undefined : subject.definition.hooks
  const tally = newTally(call, quiet)
  for (const { record } of roots)
    await hooks?.[`before${HOOK_NAMES[action]}`]?.({ ...call.context, record, reason })
  // What was written so far must be in the tables that the cascade reads.
  await call.em.flush()
  if (notes && (action === 'restore' || action === 'unban'))
    await noteRowsBelow(call, subject.table, notes)
  const changed = (await change(tally)) ?? roots
  const changedIds = changed.map(({ id }) => id)
  await announceRoots(call, action, subject.table, changedIds)
  if (action !== 'anonymize') await tally.announce(action, subject.table, changedIds)

  const entries = entriesFor(call, subject, changed, action, tally.all, reason).map(stamp)
  const withNotes = (entry: Entry): Entry & { undoNotes?: UndoNotes } =>
    notes
      ? { ...entry, undoNotes: { ...notes.get(entry.subjectId), ...undoNotes?.(entry.subjectId) } }
      : entry
  if (entries.length > 0) await writeAudit(call, entries.map(withNotes))
  for (const { record } of changed)
    await hooks?.[`after${HOOK_NAMES[action]}`]?.({
      ...call.context,
      record,
      reason,
      counts: tally.all,
    })
  // The type of the `committed` hook promises its six actions and no others.
  if (!quiet && action !== 'anonymize') announceCommitted(call, entries as AuditEntry[])
  if (operations.hasSubscribers && changed.length > 0) {
    const event: OperationEvent = {
      action,
      type: subject.type,
      prefix: call.api.prefix,
      roots: changed.length,
      counts: { ...tally.all },
      duration: performance.now() - started,
    }
    call.context.afterCommit(() => publish(operations, event, call.caller.request))
  }
  return tally.seen
}
