// Logs what a write changed, by reading its rows before and after. So what hooks and triggers did is in it too.
import { isDeepStrictEqual } from 'node:util'
import type { Call } from '../../access/call.js'
import { Transaction } from '../../database/transaction.js'
import type { RowAction } from '../../definition/changes.js'
import type { FieldChange } from '../../definition/privacy.js'
import type { Attribute, Branch, Field, Relationship, Resource } from '../../model/model.js'
import type { Table } from '../../model/table.js'
import type { Identifier } from '../../protocol/documents.js'
import { keepsChanges, prepareEntries, writeAudit } from '../audit.js'
import { announcingWrite, isHeard } from '../changes/changed-hook.js'
import { keepsUndo } from '../changes/change.js'
import type { StoredEntry, UndoNotes } from '../changes/undo-notes.js'
import { noteUnlogged } from '../changes/unlogged.js'
import { namesOf } from '../../model/keys/key-columns.js'
import { changeOf, emptyState, isRecorded, type Snapshot, takeSnapshots } from './snapshots.js'

interface Relinking {
  relationship: Relationship
  added: readonly Identifier[]
  removed: readonly Identifier[]
}

export interface Write {
  resource: Resource
  /** Undefined for a create. */
  id: string | undefined
  /** What the request changes. Left out for an action, which may change anything. */
  request?: { attributes: ReadonlyMap<Attribute, unknown>; links: readonly Relinking[] }
}

/** Rows of one resource that a write may change. */
interface Watch {
  resource: Resource
  ids: string[]
  fields: Field[]
  /** What the request is known to do to a field of a row. */
  sent(field: Field, id: string): FieldChange | undefined
  /** True for the rows at the other end of a changed relationship. */
  isTarget?: boolean
  before?: Map<string, Snapshot>
  /** Rows anonymized since, whose earlier values must not come back into the log. */
  erased?: Set<string>
}

/** Those of one transaction. A hook may write, or anonymize, the very row that is being watched. */
class OpenWatches extends Set<Watch> {}

function watchesIn({ em }: Call): OpenWatches {
  const root = Transaction.joinedBy(em)?.root
  return root?.attached(OpenWatches) ?? root?.attach(new OpenWatches()) ?? new OpenWatches()
}

export function forgetValuesUnderWay(call: Call, table: Table, ids: readonly string[]): void {
  for (const watch of watchesIn(call))
    if (watch.resource.table?.base === table.base)
      watch.erased = new Set([...(watch.erased ?? []), ...ids])
}

function membersChange({ relationship, added, removed }: Relinking): FieldChange {
  if (relationship.definition.visible === false) return {}
  const plain = ({ type, id }: Identifier): Identifier => ({ type, id })
  return { added: added.map(plain), removed: removed.map(plain) }
}

function watchItself({ resource, id, request }: Write): Watch {
  const linkOf = (field: Field): Relinking | undefined =>
    request?.links.find(({ relationship }) => relationship === field)
  const attributes = [...resource.attributes.values()].filter((each) => isRecorded(resource, each))
  const relationships = [...resource.relationships.values()].filter(
    (each) =>
      each.branches.some(({ link }) => link.kind === 'key') ||
      (request ? linkOf(each) : each.definition.writable),
  )
  return {
    resource,
    ids: id === undefined ? [] : [id],
    fields: [...attributes, ...relationships],
    sent(field) {
      if (field.kind === 'attribute') return request?.attributes.has(field) ? {} : undefined
      const link = linkOf(field)
      return link && membersChange(link)
    },
  }
}

/** Whether the target's branch is the same link, seen from the side that holds it or shares it. */
export function mirrors({ source, link }: Branch, { target, link: other }: Branch): boolean {
  if ((target.table?.base ?? target) !== (source.table?.base ?? source)) return false
  if (link.kind === 'inverse') return other.kind === 'key' && other.property === link.property
  return (
    link.kind === 'pivot' &&
    other.kind === 'pivot' &&
    other.pivot === link.pivot &&
    String(namesOf(other.sourceColumn)) === String(namesOf(link.targetColumn))
  )
}

/** Attaching a post to a tag changes the post's tags. */
function watchTargets({ relationship, added, removed }: Relinking): Watch[] {
  return relationship.branches.flatMap((branch) => {
    const { target } = branch
    if (!target.definition.history) return []
    const fields = [...target.relationships.values()].filter(({ branches }) =>
      branches.some((other) => mirrors(branch, other)),
    )
    const ids = [...added, ...removed]
      .filter(({ type }) => type === target.type)
      .map(({ id }) => id)
    return fields.length > 0 && ids.length > 0
      ? { resource: target, ids, fields, sent: () => ({}), isTarget: true }
      : []
  })
}

/** `others` are the watches of the writes that this one runs inside. What they will see is theirs to log. */
function changesOf(
  watch: Watch,
  id: string,
  after: Snapshot,
  others: readonly Watch[],
): [key: string, FieldChange][] {
  const theirs = others
    .filter(({ resource, ids }) => resource === watch.resource && ids.includes(id))
    .flatMap(({ fields }) => fields)
  return [...after].flatMap(([field, state]): [string, FieldChange][] => {
    if (theirs.includes(field) && state.shown !== undefined) return []
    const before = watch.before?.get(id)?.get(field) ?? emptyState(field)
    const change = changeOf(before, state, watch.sent(field, id))
    return change ? [[field.key, watch.erased?.has(id) ? {} : change]] : []
  })
}

/** What an undo must know of a row's changed fields, besides their values. */
function notesOn(write: Write, watch: Watch, id: string, changed: readonly string[]): UndoNotes {
  const fields = watch.fields.filter(({ key }) => changed.includes(key))
  if (watch.isTarget) {
    // Only the side that holds a key knows where a member belonged before.
    const isCovered = fields.every((each) => each.kind === 'relationship' && each.many)
    return write.resource.definition.history && isCovered ? { mirror: true } : {}
  }
  const before = watch.before?.get(id)
  if (!before) return {}
  const keysOf = (test: (field: Field) => boolean): string[] | undefined =>
    fields.some(test) ? fields.filter(test).map(({ key }) => key) : undefined
  return {
    derived: write.request && keysOf((field) => watch.sent(field, id) === undefined),
    masked: keysOf(
      (field) => !isDeepStrictEqual(before.get(field)?.stored, before.get(field)?.shown),
    ),
  }
}

async function log(
  call: Call,
  write: Write,
  watch: Watch,
  others: readonly Watch[],
): Promise<void> {
  const { resource, ids, fields, before } = watch
  const entries: StoredEntry[] = []
  for (const [id, after] of await takeSnapshots(call, resource, ids, fields)) {
    const changes = changesOf(watch, id, after, others)
    if (before && changes.length === 0) continue
    const changed = changes.map(([key]) => key)
    entries.push({
      action: before ? 'update' : 'create',
      subjectType: resource.type,
      subjectId: id,
      actorId: call.caller.userId,
      reason: null,
      counts: {},
      changes: Object.fromEntries(changes),
      createdAt: new Date(),
      ...(keepsUndo(call.api) && { undoNotes: notesOn(write, watch, id, changed) }),
    })
  }
  if (entries.length === 0) return
  const { table } = resource
  await writeAudit(call, table ? entries.map(await prepareEntries(call, table, ids)) : entries)
}

async function record<Result extends { id?: string }>(
  call: Call,
  write: Write,
  work: () => Promise<Result>,
): Promise<Result> {
  const own = write.resource.definition.history ? watchItself(write) : undefined
  const watches = [own ?? [], ...(write.request?.links.map(watchTargets) ?? [])].flat()
  for (const watch of watches.filter(({ ids }) => ids.length > 0))
    watch.before = await takeSnapshots(call, watch.resource, watch.ids, watch.fields)
  const open = watchesIn(call)
  const others = [...open]
  for (const watch of watches) open.add(watch)
  const result = await work().finally(() => watches.forEach((watch) => open.delete(watch)))
  if (result.id === undefined) return result
  if (own && !own.before) own.ids = [result.id]
  for (const watch of watches) await log(call, write, watch, others)
  return result
}

/** The rows that a request changes: its own, and the members that hold or share a changed link. */
function rowsWritten(write: Write, id: string | undefined): [RowAction, Resource, string[]][] {
  const { resource, request } = write
  if (id === undefined || !request) return []
  const relinked = request.links.filter(({ added, removed }) => added.length + removed.length > 0)
  const targets = relinked.flatMap(({ relationship, added, removed }) =>
    relationship.branches
      .filter(({ link }) => link.kind === 'inverse' || link.kind === 'pivot')
      .map(({ target }): [RowAction, Resource, string[]] => [
        'updated',
        target,
        [...added, ...removed].filter(({ type }) => type === target.type).map((each) => each.id),
      ]),
  )
  if (write.id === undefined) return [['created', resource, [id]], ...targets]
  const isEmpty = request.attributes.size + request.links.length === 0
  return isEmpty ? [] : [['updated', resource, [id]], ...targets]
}

/** Whether the members' own entries tell all of it: their history does, or the trashing of their link rows. */
function isLoggedByMembers({ api }: Call, relinking: Relinking): boolean {
  const { relationship, added, removed } = relinking
  const trashesLinks = relationship.branches.every(
    ({ link }) => link.kind === 'pivot' && link.pivotTable.trash,
  )
  if (trashesLinks && added.length === 0) return true
  const watched = keepsChanges(api) ? watchTargets(relinking).flatMap(({ ids }) => ids) : []
  return watched.length === added.length + removed.length
}

/** Whether the request changes something of which the log gets no values. */
function isUnlogged(call: Call, { resource, id, request }: Write): boolean {
  if (!request || (resource.definition.history && keepsChanges(call.api))) return false
  if (id === undefined || request.attributes.size > 0) return true
  return !request.links.every((relinking) => isLoggedByMembers(call, relinking))
}

async function recordOrNote<Result extends { id?: string }>(
  call: Call,
  write: Write,
  work: () => Promise<Result>,
): Promise<Result> {
  const result = await (keepsChanges(call.api) ? record(call, write, work) : work())
  if (result.id === undefined || !keepsUndo(call.api) || !isUnlogged(call, write)) return result
  const action = write.id === undefined ? 'create' : 'update'
  await noteUnlogged(call, { action, type: write.resource.type })
  return result
}

/**
 * Runs a write, which flushes what it changes. It logs that for the resources that have history, and tells the
 * `changed` hook. Without an id, nothing was written.
 */
export function withHistory<Result extends { id?: string }>(
  call: Call,
  write: Write,
  work: () => Promise<Result>,
): Promise<Result> {
  const run = (): Promise<Result> => recordOrNote(call, write, work)
  if (!isHeard(call.em)) return run()
  return announcingWrite(call, run, ({ id }) => rowsWritten(write, id))
}
