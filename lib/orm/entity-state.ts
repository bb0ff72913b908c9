// What the ORM keeps about entities and pending flushes. It is the same in both majors.
import { type ChangeSet, wrap } from '@mikro-orm/core'
import type { EntityInternals } from './adapter.js'

type Values = Record<string, unknown>

interface Factory {
  assignDefaultValues(entity: object, meta: object): void
}

const flat = (key: unknown): unknown => (Array.isArray(key) ? key.flat(Infinity) : key)

function flattenNewTargets({ meta, payload }: ChangeSet<Values>): void {
  for (const { name, kind } of meta.relations)
    if ((kind === 'm:1' || kind === '1:1') && Array.isArray(payload[name]))
      Object.assign(payload, { [name]: flat(payload[name]) })
}

function flattenOwnKey(change: ChangeSet<Values>): void {
  const stored: Values = change.originalEntity ?? {}
  const names = change.meta.primaryKeys
  if (!names.some((name) => Array.isArray(stored[name]))) return
  const own = change.getPrimaryKey.bind(change)
  const condition = (): Values =>
    Object.fromEntries(names.map((name) => [name, flat(stored[name])]))
  Object.assign(change, { getPrimaryKey: (asObject = false) => (asObject ? condition() : own()) })
}

export const entityState: EntityInternals = {
  metaOf: (entity) => wrap(entity, true).__meta,
  loadedFromSchema: (entity) => wrap(entity, true).__schema,
  isManaged: (entity) => Boolean(wrap(entity, true).__managed),
  relationSlots: (entity) => wrap(entity, true).__data,
  snapshotOf: (entity) => wrap(entity, true).__originalEntityData,
  setSnapshot(entity, snapshot) {
    wrap(entity, true).__originalEntityData = snapshot
  },
  takeSnapshot: (em, entity) => em.getComparator().prepareEntity(entity) as Values,
  assignDefaults(em, entity, meta, props) {
    const factory = em.getEntityFactory() as unknown as Factory
    factory.assignDefaultValues(entity, { ...meta, props })
  },
  queuesOf: (unitOfWork) => ({
    persisted: unitOfWork.getPersistStack(),
    removed: unitOfWork.getRemoveStack(),
    orphaned: unitOfWork.getOrphanRemoveStack(),
  }),
  flattenKeys(unitOfWork) {
    const lone = new Map<object, ChangeSet<Values> | null>()
    for (const change of unitOfWork.getChangeSets() as ChangeSet<Values>[]) {
      if (!change.type.startsWith('update')) continue
      flattenNewTargets(change)
      lone.set(change.meta.root, lone.has(change.meta.root) ? null : change)
    }
    for (const change of lone.values()) if (change) flattenOwnKey(change)
  },
}
