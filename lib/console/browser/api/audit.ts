import type { Query } from '../../../client/query.js'
import type { EntriesPage, EntryFacts } from '../answers.js'
import type { AuditProperty, FieldDescription, ResourceDescription } from '../description.js'
import type { Counts, Identifier, Row } from './documents.js'
import { description, userWith } from './model.js'
import { ask } from './request.js'

const FACTS_AT_ONCE = 100

/** What happened to one field. It has no values where the log keeps none, or has forgotten them. */
export interface Change {
  from?: unknown
  to?: unknown
  added?: Identifier[]
  removed?: Identifier[]
}

/** An entry of the log. Each member is there if the resource over the log exposes it. */
export interface Entry extends EntryFacts {
  id: string
  changeId?: string
  /** The subjects of its change's entries, where it stands for several. */
  subjects?: Identifier[]
  action?: string
  subject?: Identifier
  actor?: Identifier
  reason?: string
  counts?: Counts
  changes?: Record<string, Change>
  at?: string
}

export function auditLog(): ResourceDescription | undefined {
  return description.resources.find(({ audit }) => audit)
}

export function auditField(
  log: ResourceDescription,
  property: AuditProperty,
): FieldDescription | undefined {
  return log.fields.find(({ name }) => name === log.audit?.[property])
}

/** By a serial id where there is one, since that has an index. */
export function newestEntriesFirst(log: ResourceDescription): Query {
  const time = log.id.kind === 'number' && log.id.sort ? undefined : auditField(log, 'createdAt')
  const terms = [time?.sort, log.id.sort].flatMap((term) => (term ? [`-${term}`] : []))
  return { sort: terms.length > 0 ? terms : undefined }
}

/** The filter for entries with these values; undefined if the log cannot be filtered so. */
export function entriesWith(
  log: ResourceDescription,
  values: Partial<Record<AuditProperty, string>>,
): Query | undefined {
  const filter: Query = {}
  for (const [property, value] of Object.entries(values)) {
    const name = auditField(log, property as AuditProperty)?.filter
    if (!name) return undefined
    filter[name] = { eq: value }
  }
  return { filter }
}

function entryOf(log: ResourceDescription, row: Row): Entry {
  const read = <Value = string>(property: AuditProperty): Value | undefined =>
    (row.attributes?.[log.audit?.[property] ?? ''] ?? undefined) as Value | undefined
  const [type, id, actorId] = [read('subjectType'), read('subjectId'), read('actorId')]
  return {
    id: row.id,
    changeId: read('changeId'),
    action: read('action'),
    subject: type && id ? { type, id } : undefined,
    actor: actorId ? userWith(actorId) : undefined,
    reason: read('reason'),
    counts: read<Counts>('counts'),
    changes: read<Entry['changes']>('changes'),
    at: read('createdAt'),
  }
}

/** The entries that these rows of the log are, with what the console's endpoint adds to them. */
export async function entriesOf(
  log: ResourceDescription,
  rows: readonly Row[],
  signal: AbortSignal,
): Promise<Entry[]> {
  const facts: EntriesPage = {}
  for (let start = 0; start < rows.length; start += FACTS_AT_ONCE) {
    const ids = rows.slice(start, start + FACTS_AT_ONCE).map(({ id }) => id)
    Object.assign(facts, await ask<EntriesPage>('entries', { ids: ids.join() }, signal))
  }
  return rows.map((row) => ({ ...entryOf(log, row), ...facts[row.id] }))
}

/** Leaves one entry for each change of several rows. */
export function asChanges<Some extends Entry>(entries: readonly Some[]): Some[] {
  const changes = Map.groupBy(entries, ({ id, together }) => together?.key ?? id)
  return [...changes.values()].map((own) => ({
    ...(own[0] as Some),
    subjects: own.flatMap(({ subject }) => subject ?? []),
  }))
}

export function mentionedIn({ actor, subject }: Entry): Identifier[] {
  return [actor ?? [], subject ?? []].flat()
}
