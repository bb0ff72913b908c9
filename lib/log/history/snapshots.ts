// A resource's fields as they are stored at one moment, and the difference between two such moments.
import { isDeepStrictEqual } from 'node:util'
import type { Call } from '../../access/call.js'
import { emptyAccess } from '../../access/decide.js'
import { hostCondition } from '../../access/visibility.js'
import type { FieldChange } from '../../definition/privacy.js'
import {
  type AnyRecord,
  type Attribute,
  type Field,
  hasTable,
  type LoadedResource,
  type Resource,
} from '../../model/model.js'
import { withDigits } from '../../protocol/exact-numbers.js'
import { encodeUnmasked } from '../../model/values/serializers.js'
import { encode } from '../../model/values/value-type.js'
import { readMore } from '../../read/run/run-plan.js'
import { byIds } from '../../read/sources.js'
import { ALWAYS } from '../../sql/sql.js'
import { exactJsonOf, withNonFiniteAsText } from '../../model/values/stored-values.js'

export interface FieldState {
  /** Only compared, never logged. */
  stored?: unknown
  /** The JSON value. Undefined where the log must not, or cannot, have it. */
  shown?: unknown
}

export type Snapshot = Map<Field, FieldState>

/** Whether a write is what changes it: not so what is derived, kept by the ORM, or has entries of its own. */
export function isRecorded({ table, softDelete }: Resource, attribute: Attribute): boolean {
  const { definition, property, column } = attribute
  if (attribute === softDelete?.attribute || attribute.from) return false
  if (table?.meta.properties[property ?? '']?.version) return false
  if (definition.writable || definition.default !== undefined) return true
  if (!table || property === undefined) return property !== undefined
  const prop = table.meta.properties[property]
  const states = [table.trash?.column, table.trash?.marker, ...Object.values(table.ban ?? {})]
  return Boolean(column?.assignable && !prop?.onUpdate && !states.includes(column))
}

/** What a getter makes of the record. One that looks at its context may show this caller more than the next. */
function valueForAnyone(call: Call, { definition }: Attribute, record: AnyRecord): unknown {
  let dependsOnCaller = false
  const context = new Proxy(call.context, {
    get(target, name): unknown {
      dependsOnCaller = true
      return Reflect.get(target, name)
    },
  })
  const value = encode(definition.get?.(record, context))
  return dependsOnCaller ? undefined : value
}

function stateOf(call: Call, field: Field, { record, linkage }: LoadedResource): FieldState {
  const isSecret = field.definition.visible === false
  if (field.kind === 'relationship') {
    const members = linkage.get(field)?.map(({ type, id }) => ({ type, id }))
    const stored = members && !field.many ? (members[0] ?? null) : members
    return { stored, shown: isSecret ? undefined : stored }
  }
  const { serialized, definition, property } = field
  const value = property === undefined ? null : withNonFiniteAsText(encode(field.read(record)))
  const stored = serialized ? encodeUnmasked(serialized.prop, serialized.stored(record)) : value
  const exact = exactJsonOf(record)?.get(property ?? '')
  // The log would round its long numbers, and an undo would then store them so.
  if (exact && !definition.get) return { stored: withDigits(stored, exact) }
  if (isSecret || definition.load) return { stored }
  return { stored, shown: definition.get ? valueForAnyone(call, field, record) : value }
}

/** By id. No scope or filter applies, since the log must be true whoever writes. */
export async function takeSnapshots(
  call: Call,
  resource: Resource,
  ids: readonly string[],
  fields: readonly Field[],
): Promise<Map<string, Snapshot>> {
  const linkage = fields.filter((field) => field.kind === 'relationship')
  const branches = linkage.flatMap((relationship) => relationship.branches)
  const access = emptyAccess()
  access.rows.set(resource, ALWAYS)
  access.records.set(resource, () => true)
  for (const branch of branches) {
    const { target, link } = branch
    const where = link.kind === 'key' ? undefined : link.where
    if (!hasTable(target)) access.records.set(target, () => true)
    else access.members.set(branch, where ? hostCondition(call, target.table, where) : ALWAYS)
  }
  const { items } = await readMore(call, access, byIds(resource, ids, 'any'), {
    kind: 'lookup',
    related: { linkage, counts: [] },
  })
  const snapshotOf = (item: LoadedResource): Snapshot =>
    new Map(fields.map((field) => [field, stateOf(call, field, item)]))
  return new Map(items.map((item) => [item.id, snapshotOf(item)]))
}

/** What a field holds before its resource exists. */
export function emptyState(field: Field): FieldState {
  const empty = field.kind === 'relationship' && field.many ? [] : null
  return { stored: empty, shown: empty }
}

/** Undefined where no change can be seen. `sent` is what the request is known to have done, should the values be missing. */
export function changeOf(
  before: FieldState,
  after: FieldState,
  sent: FieldChange | undefined,
): FieldChange | undefined {
  const isStoredAlike = isDeepStrictEqual(before.stored, after.stored)
  if (before.shown === undefined || after.shown === undefined)
    return sent ?? (isStoredAlike ? undefined : {})
  if (isStoredAlike && isDeepStrictEqual(before.shown, after.shown)) return undefined
  return { from: before.shown, to: after.shown }
}
