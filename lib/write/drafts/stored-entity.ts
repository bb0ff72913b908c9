// The entity that an update changes.
import { EventType, ValidationError } from '@mikro-orm/core'
import type { Call } from '../../access/call.js'
import { stateOf } from '../../cascade/state.js'
import { hasScalarKey } from '../../model/keys/key-values.js'
import type { AnyRecord, LoadedResource, TableResource } from '../../model/model.js'
import { remembered } from '../../model/remembered.js'
import type { Table } from '../../model/table.js'
import { managedEntities } from '../../orm/unit-of-work/identity-map.js'
import { entityName } from '../../orm/versions.js'
import { loadEntities } from '../../read/run/entities.js'
import { arraysOf, leaveOutUnflushable, mendTimes } from '../../read/run/unfit-values.js'

export interface StoredEntity {
  entity: AnyRecord
  /** True when it was made for this write, so that no code of the host's has it yet. */
  isFresh: boolean
}

/** Whether `em.find` would read just the columns that a look-up reads, and give them to the same class. */
const isWholeInOneRow = remembered(({ meta, columns, needsEntities }: Table) => {
  if (needsEntities || !hasScalarKey(meta) || meta.root !== meta || meta.discriminatorColumn)
    return false
  // An array may hold an item that makes the ORM throw, and only a load can go on without it.
  if (arraysOf(meta).length > 0) return false
  const joinsOthers = meta.relations.some(
    ({ eager, kind, owner }) => eager || (kind === '1:1' && !owner),
  )
  return !joinsOthers && [...columns.values()].every(({ parts, name }) => !parts && name !== '')
})

/** Undefined for a value that the entity does not expect, as after a migration. `em.map` refuses it, and a load does not. */
function mapped({ em }: Call, { meta }: Table, row: AnyRecord): AnyRecord | undefined {
  try {
    return em.map(entityName(meta), row)
  } catch (error) {
    if (error instanceof ValidationError) return undefined
    throw error
  }
}

/** Makes the entity of the row that the lock has read, where that gives what a second read would. */
export async function storedEntity(
  call: Call,
  resource: TableResource,
  { id, record, lockedRow }: LoadedResource,
): Promise<StoredEntity> {
  const { em } = call
  const { table } = resource
  // The state of a hidden row may have been changed since the lock, on its way back.
  const isCurrent = stateOf(table, record) === 'live'
  const hostHearsLoad = em.getEventManager().hasListeners(EventType.onLoad, table.meta)
  const mayMap =
    isCurrent && isWholeInOneRow(table) && managedEntities(em).length === 0 && !hostHearsLoad
  const entity = lockedRow && mayMap ? mapped(call, table, lockedRow()) : undefined
  if (entity) {
    await mendTimes(call, em, [entity])
    leaveOutUnflushable(em, [entity])
    return { entity, isFresh: true }
  }
  const entities = await loadEntities(call, resource, [id])
  return { entity: entities.get(id) as AnyRecord, isFresh: false }
}
