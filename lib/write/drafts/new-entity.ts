// Builds the entity of a create as the host would: its constructor, factory and onCreate callbacks get the values.
import type { EntityMetadata, EntityProperty } from '@mikro-orm/core'
import type { Call } from '../../access/call.js'
import type { AnyRecord, TableResource } from '../../model/model.js'
import { loadFresh } from '../../orm/fresh-loads.js'
import { assignDefaults, entityName } from '../../orm/versions.js'
import type { Proposal } from '../changes/validate.js'
import { ormKey, whereIds } from '../../model/keys/key-columns.js'
import { hasScalarKey } from '../../model/keys/key-values.js'
import { withdrawFromInverses } from '../../orm/unit-of-work/deferred-changes.js'
import { prepareKey } from './composed-keys.js'
import { managedEntity } from '../../orm/unit-of-work/identity-map.js'
import { unqueue } from '../../orm/flushes.js'

export interface NewEntity {
  entity: AnyRecord
  /** The properties that have had their values. To assign those again would undo the constructor's work. */
  settled: ReadonlySet<string>
}

function parametersOf(meta: EntityMetadata): readonly string[] {
  return (meta.constructorParams as string[] | undefined) ?? []
}

/** An `onCreate` without parameters cannot depend on the other values. */
const readsEntity = ({ onCreate }: EntityProperty): boolean => Boolean(onCreate?.length)

/** Runs what `em.create` would have run, on an ORM that does not leave it to the flush. */
function runOnCreate(
  { em }: Call,
  entity: AnyRecord,
  meta: EntityMetadata,
  props: EntityProperty[],
): void {
  if (!em.config.get('processOnCreateHooksEarly')) return
  assignDefaults(em, entity, meta, props)
}

/** The last step of building, once every value is in and sound. */
export function finishEntity(call: Call, { table }: TableResource, entity: AnyRecord): void {
  runOnCreate(call, entity, table.meta, table.meta.props)
}

/** A constructor or an `onCreate` may read more of a related entity than its key. */
async function loadRelated(call: Call, meta: EntityMetadata, { links }: Proposal): Promise<void> {
  const anyIsRead = meta.props.some(readsEntity)
  for (const { relationship, given } of links) {
    const [member] = given
    const branch = relationship.branches.find(({ target }) => target.type === member?.type)
    if (!member || !branch?.target.table || branch.link.kind !== 'key') continue
    const { property } = branch.link
    if (!meta.properties[property]?.targetMeta) continue
    if (!anyIsRead && !parametersOf(meta).includes(property)) continue
    const target = branch.target as TableResource
    await loadFresh(call.em, () =>
      call.em.find(entityName(target.table.meta), whereIds(target.table, [member.id]), {
        filters: false,
        populate: false as never,
      }),
    )
  }
}

/** Hands the values to the host's factory, and notes which of them it reads. */
async function fromFactory(
  call: Call,
  { definition, table }: TableResource,
  given: AnyRecord,
): Promise<NewEntity | undefined> {
  const read = new Set<string | symbol>()
  const values = new Proxy(given, {
    get: (target, property) => (read.add(property), Reflect.get(target, property) as unknown),
  })
  const entity = await definition.factory?.({ ...call.context, values })
  if (!entity) return undefined
  // Its `em.create` has queued the entity, which must wait until it is valid.
  unqueue(call.em, entity)
  const passed = parametersOf(table.meta).filter((name) => read.has(name) && name in given)
  return { entity, settled: new Set(passed) }
}

function fromOrm(call: Call, { table }: TableResource, values: AnyRecord): NewEntity {
  const { meta } = table
  // `onCreate` waits for the attributes' setters, and is spared values that are missing or malformed.
  const entity: AnyRecord = call.em.create(entityName(meta), values, {
    partial: true,
    persist: false,
    processOnCreateHooksEarly: false,
  })
  const independent = meta.props.filter((prop) => !readsEntity(prop))
  runOnCreate(call, entity, meta, independent)
  const hydrated = meta.hydrateProps.map(({ name }) => name).filter((name) => values[name] != null)
  const passed = parametersOf(meta).filter((name) => name in values)
  return { entity, settled: new Set([...hydrated, ...passed]) }
}

/** `keys` holds the to-one relations, by property. */
export async function newEntity(
  call: Call,
  resource: TableResource,
  proposal: Proposal,
  keys: AnyRecord,
  id: string | undefined,
): Promise<NewEntity> {
  const { meta, key } = resource.table
  const values = { ...keys }
  const forSetters: AnyRecord = {}
  for (const [attribute, value] of proposal.attributes) {
    const { property = attribute.key, definition } = attribute
    const convertsItself = definition.set ?? definition.save
    if (convertsItself && !parametersOf(meta).includes(property)) forSetters[property] = value
    else values[property] = value
  }
  const isScalar = hasScalarKey(meta)
  if (!isScalar) prepareKey(call, resource, values, id)
  else if (id !== undefined) {
    const value = ormKey(resource.table, id)
    // Given a key that it has loaded, `em.create` would hand back that stored entity.
    const loaded = managedEntity(call.em, meta, value)
    if (!loaded) values[key.property] = value
  }
  await loadRelated(call, meta, proposal)
  const made =
    (await fromFactory(call, resource, { ...forSetters, ...values })) ??
    fromOrm(call, resource, values)
  if (isScalar && id !== undefined) made.entity[key.property] = ormKey(resource.table, id)
  else for (const name of meta.primaryKeys) if (name in values) made.entity[name] ??= values[name]
  withdrawFromInverses(made.entity)
  return made
}
