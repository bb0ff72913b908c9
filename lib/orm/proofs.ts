// Tries out, at start-up and without the database, each internal that could fail silently and so show or lose rows.
import { BigIntType, type EntityMetadata, EventType, UuidType } from '@mikro-orm/core'
import { EntityManager } from '@mikro-orm/postgresql'
import { restrictsLinkRows } from './pivot-conditions.js'
import {
  activeFilters,
  addStrictFilter,
  allMetadata,
  entityName,
  isManaged,
  isStrictFilter,
  mayHaveFilters,
  metaOf,
  queuesOf,
  setSnapshot,
  snapshotOf,
} from './versions.js'

type Proof = (em: EntityManager, entities: readonly EntityMetadata[]) => Promise<boolean> | boolean

const PROBE = 'jsonapiProbe'

const readsFilters: Proof = async (em, [meta]) => {
  if (!meta) return true
  const declared = Object.keys({ ...em.config.get('filters'), ...meta.filters })
  const hostsOff = Object.fromEntries(declared.map((name) => [name, false]))
  // It names no property, so no custom type of the host's is asked to convert its value.
  addStrictFilter(em, PROBE, { [PROBE]: 1 })
  const [found, ...others] = await activeFilters(em, meta, '', hostsOff)
  const switchedOff = await activeFilters(em, meta, PROBE, hostsOff)
  const isRead = found !== undefined && PROBE in found && isStrictFilter(found)
  return isRead && others.length + switchedOff.length === 0 && mayHaveFilters(em, meta, '')
}

/** Whether a reference to it can be made without running any code of the host's. */
function isInert(em: EntityManager, meta: EntityMetadata): boolean {
  const [key, ...more] = meta.getPrimaryProps()
  const type = key?.customType?.constructor
  return (
    key?.kind === 'scalar' &&
    more.length === 0 &&
    (type === undefined || type === BigIntType || type === UuidType) &&
    !meta.forceConstructor &&
    !em.getEventManager().hasListeners(EventType.onInit, meta)
  )
}

const reachesEntityState: Proof = (em, entities) => {
  // A generated pivot names inverse sides that do not exist, so MikroORM 7 cannot remove one of its rows.
  const meta = entities.find((each) => !each.pivotTable && isInert(em, each))
  if (!meta) return true
  const key = meta.getPrimaryProps()[0]?.runtimeType === 'number' ? 1 : '1'
  const entity: Record<string, unknown> = em.getReference(entityName(meta), key as never)
  const unitOfWork = em.getUnitOfWork()
  const snapshot = {}
  setSnapshot(entity, snapshot)
  const sharesSnapshot =
    unitOfWork.getOriginalEntityData(entity) === snapshot && snapshotOf(entity) === snapshot
  unitOfWork.remove(entity, undefined, { cascade: false })
  // A trash takes the entity off this queue. If that were a copy, the row would be deleted for good.
  const sharesQueue =
    queuesOf(unitOfWork).removed.delete(entity) && !queuesOf(unitOfWork).removed.has(entity)
  // Another ORM with the same entities gives their prototypes its own copy of the metadata.
  const knowsEntity = isManaged(entity) && metaOf(entity).className === meta.className
  return sharesSnapshot && sharesQueue && knowsEntity
}

const PROOFS: Record<string, Proof> = {
  "read the ORM's filters": readsFilters,
  "reach entities' snapshots and pending removals": reachesEntityState,
  'keep trashed link rows out of many-to-many collections': restrictsLinkRows,
}

/** What the plugin cannot do on the installed MikroORM; undefined when all is well. */
export async function brokenInternal(
  host: EntityManager,
): Promise<{ task: string; cause?: unknown } | undefined> {
  const entities = allMetadata(host.getMetadata()).filter(
    (meta) => !meta.abstract && !meta.embeddable && !meta.virtual && meta.primaryKeys.length > 0,
  )
  for (const [task, proof] of Object.entries(PROOFS)) {
    // Not a fork, which would have the host's class and the filters that it has added.
    const em = new EntityManager(host.config, host.getDriver(), host.getMetadata(), false)
    try {
      if (!(await proof(em, entities))) return { task }
    } catch (cause) {
      return { task, cause }
    }
  }
  return undefined
}
