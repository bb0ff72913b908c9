// What one reader of the log sees of `changes`: no more than the resource itself would show them.
import { type Api, Call } from '../../access/call.js'
import { fieldAccess, mayRead, shows, visible } from '../../access/visibility.js'
import type { FieldChange, HistoryEntry } from '../../definition/privacy.js'
import { type Field, hasTable, type LoadedResource, type Resource } from '../../model/model.js'
import { NO_RELATED } from '../../model/query.js'
import { declared } from '../../model/registry.js'
import type { Identifier } from '../../protocol/documents.js'
import { ROW } from '../../sql/row-alias.js'
import { findResources } from '../../read/run/look-ups.js'
import { idsByType } from '../../read/sources.js'
import { TRUE } from '../../sql/sql.js'
import { isMadeWithChanges } from '../audit-entity.js'
import { withoutHiddenLinks } from './logged-links.js'
import { closedEntries } from './reused-ids.js'

/** The order in which they are shown; jsonb keeps another. */
const SIDES = ['from', 'to', 'added', 'removed'] as const

/** What the reader sees of one type's rows. */
interface Sight {
  found: Map<string, LoadedResource>
  /** When nothing of the type is hidden from them, a row that they cannot find is gone, and no secret. */
  seesAll: boolean
}

type Sights = Map<string, Sight>

/** The changes of the fields that the resource still has. */
function fieldChanges({ registry }: Api, entry: HistoryEntry): [Field, FieldChange][] {
  const resource = registry.resources.get(entry.subjectType)
  if (!resource) return []
  return Object.entries(entry.changes ?? {}).flatMap(([key, change]): [Field, FieldChange][] => {
    const field = declared(resource.attributes, key) ?? declared(resource.relationships, key)
    return field ? [[field, change]] : []
  })
}

function mentionedIn(api: Api, entry: HistoryEntry): Identifier[] {
  const targets = fieldChanges(api, entry)
    .filter(([field]) => field.kind === 'relationship')
    .flatMap(([, change]) => SIDES.flatMap((side) => (change[side] ?? []) as Identifier[]))
  const subject = { type: entry.subjectType, id: entry.subjectId }
  return [subject, ...targets].filter(({ type }) => api.registry.resources.has(type))
}

async function sightOf(call: Call, resource: Resource, ids: string[]): Promise<Sight> {
  const items = await findResources(call, resource, ids, { trashed: 'with', related: NO_RELATED })
  const seesAll = hasTable(resource)
    ? (await visible(call, resource, 'with'))(ROW) === TRUE
    : !resource.definition.scope && (await mayRead(call, resource))
  return { found: new Map(items.map((item) => [item.id, item])), seesAll }
}

function knows(sights: Sights, { type, id }: Identifier): boolean {
  const sight = sights.get(type)
  return sight !== undefined && (sight.seesAll || sight.found.has(id))
}

function shownValue(sights: Sights, field: Field, value: unknown): unknown {
  if (field.kind === 'attribute') return field.keys ? field.keys.toWire(value) : value
  if (value === null) return null
  const targets = ([value].flat() as Identifier[])
    .filter((target) => knows(sights, target))
    .map(({ type, id }) => ({ type, id }))
  return Array.isArray(value) ? targets : (targets[0] ?? null)
}

async function shownChanges(
  call: Call,
  sights: Sights,
  masked: ReadonlyMap<FieldChange, FieldChange>,
  entry: HistoryEntry,
  subject: LoadedResource | undefined,
): Promise<unknown> {
  if (!entry.changes || !(subject ?? sights.get(entry.subjectType)?.seesAll)) return null
  const record = subject?.record
  const shown: Record<string, FieldChange> = {}
  for (const [field, logged] of fieldChanges(call.api, entry)) {
    const change = masked.get(logged) ?? logged
    const access = await fieldAccess(call, field)
    const sides = SIDES.filter((side) => side in change)
    if (field.definition.visible === false) shown[field.name] = {}
    else if (record ? shows(access, record) : access === true)
      shown[field.name] = Object.fromEntries(
        sides.map((side) => [side, shownValue(sights, field, change[side])]),
      )
  }
  return shown
}

/** The row that each entry is about, where it is still there and the reader sees it. */
async function subjectsOf(
  call: Call,
  sights: Sights,
  entries: readonly HistoryEntry[],
): Promise<Map<HistoryEntry, LoadedResource | undefined>> {
  const subjects = new Map<HistoryEntry, LoadedResource | undefined>()
  for (const [type, { found }] of sights) {
    const own = entries.filter(
      ({ subjectType, subjectId, changes }) =>
        changes && subjectType === type && found.has(subjectId),
    )
    if (own.length === 0) continue
    for (const entry of own) subjects.set(entry, found.get(entry.subjectId))
    const resource = call.api.registry.resources.get(type) as Resource
    for (const entry of await closedEntries(call, resource, own)) subjects.delete(entry)
  }
  return subjects
}

/** Each entry's `changes`, as far as the caller may see them. */
export async function loadChanges(
  call: Call,
  entries: readonly HistoryEntry[],
): Promise<unknown[]> {
  const mentioned = entries.flatMap((entry) => (entry.changes ? mentionedIn(call.api, entry) : []))
  const sights: Sights = new Map()
  for (const [resource, ids] of idsByType(call.api.registry, mentioned))
    sights.set(resource.type, await sightOf(call, resource, ids))
  const masked = await withoutHiddenLinks(
    call,
    entries.flatMap((entry) => fieldChanges(call.api, entry)),
  )
  const subjects = await subjectsOf(call, sights, entries)
  const values: unknown[] = []
  for (const entry of entries)
    values.push(await shownChanges(call, sights, masked, entry, subjects.get(entry)))
  return values
}

/** Makes each attribute over the log's `changes` load what its reader may see. */
export function guardChanges(api: Api): void {
  const { audit, registry } = api
  const resources = [...registry.resources.values()]
  const hasHistory = resources.some(({ definition }) => definition.history)
  if (!audit || !(hasHistory || isMadeWithChanges(audit.meta))) return
  const logs = resources.filter(({ table }) => table?.base === audit.base)
  for (const attribute of logs.flatMap(({ attributes }) => [...attributes.values()])) {
    const { property, definition } = attribute
    if (property !== 'changes' || (definition.get ?? definition.load)) continue
    attribute.definition = {
      ...definition,
      load(entries, { request, user, em }) {
        const reader = new Call(api, { request, user, userId: null }, em, 'primary')
        return loadChanges(reader, entries as unknown as HistoryEntry[])
      },
    }
  }
}
