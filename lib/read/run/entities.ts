import { ValidationError } from '@mikro-orm/core'
import type { EntityManager } from '@mikro-orm/postgresql'
import type { AnyRecord, LoadedResource, TableResource } from '../../model/model.js'
import type { Call } from '../../access/call.js'
import { loadFresh } from '../../orm/fresh-loads.js'
import { entityName, loadInContext } from '../../orm/versions.js'
import { whereIds } from '../../model/keys/key-columns.js'
import {
  exactJsonOf,
  isIrregularArray,
  isTimeArray,
  noteExactJson,
} from '../../model/values/stored-values.js'
import { addArrays, arraysOf, leaveOutUnflushable, mendTimes } from './unfit-values.js'

/** Runs the ORM's statements as the read's own: on its server, and within its time limits. */
async function findAsRead(
  call: Call,
  em: EntityManager,
  find: (options: object) => Promise<AnyRecord[]>,
): Promise<AnyRecord[]> {
  const relay = call.db.relay()
  const { ctx, loggerContext } = relay
  const load = (): Promise<AnyRecord[]> => find({ ctx, loggerContext })
  try {
    // The option reaches the first statement, and a fork's context those of eager relations too.
    return await (em === call.em ? load() : loadInContext(em, ctx, load))
  } catch (error) {
    throw relay.failure ?? error
  }
}

/** What a type throws at an item that it cannot convert. A failure of the database is none of these. */
const isRefusedValue = (error: unknown): boolean =>
  [ValidationError, SyntaxError, TypeError, RangeError].some((kind) => error instanceof kind)

/** Entities, by id, for rows whose visibility has been checked; so no filter applies again. */
export async function loadEntities(
  call: Call,
  resource: TableResource,
  ids: readonly string[],
  em: EntityManager = call.em,
): Promise<Map<string, AnyRecord>> {
  const { meta, key } = resource.table
  const lazy = [...resource.attributes.values()].flatMap(({ property }) =>
    property && meta.properties[property]?.lazy ? [property] : [],
  )
  const collections = meta.relations
    .filter(({ eager, kind }) => eager && (kind === '1:m' || kind === 'm:n'))
    .map(({ name }) => name)
  const find = async (options: object, own: object): Promise<AnyRecord[]> => {
    const found = await em.find(entityName(meta), whereIds(resource.table, ids), {
      filters: false,
      refresh: true,
      populate: lazy as never[],
      ...options,
      ...own,
    })
    // Nobody has checked the members of an eager collection, which must be those that the host would get.
    if (collections.length > 0)
      await em.populate(found, collections as never[], { refresh: true, lookup: false, ...options })
    return found
  }
  const load = (own: object = {}): Promise<AnyRecord[]> =>
    loadFresh(em, () =>
      call.plainRead
        ? findAsRead(call, em, (options) => find(options, own))
        : find({ connectionType: 'write' }, own),
    )
  const entities = await load().catch(async (error: unknown) => {
    const arrays = arraysOf(meta)
    if (arrays.length === 0 || !isRefusedValue(error)) throw error
    const found = await load({ exclude: arrays.map(({ name }) => name) })
    await addArrays(call, em, found, arrays)
    return found
  })
  await mendTimes(call, em, entities)
  if (em === call.em) leaveOutUnflushable(em, entities)
  return new Map(entities.map((entity) => [String(key.read(entity)), entity]))
}

/** Swaps plain rows for entities. They live in a fork, so that reading never disturbs changes that await a flush. */
export async function hydrate(
  call: Call,
  resource: TableResource,
  items: LoadedResource[],
): Promise<void> {
  if (items.length === 0) return
  const em = call.em.fork({ keepTransactionContext: true, disableContextResolution: true })
  const entities = await loadEntities(
    call,
    resource,
    items.map((item) => item.id),
    em,
  )
  const arrays = arraysOf(resource.table.meta).filter(({ ref }) => !ref)
  for (const item of items) {
    const { record: row } = item
    const entity = entities.get(item.id)
    if (!entity) continue
    // The row has these values whole, and the entity may not.
    for (const prop of arrays) {
      const { name } = prop
      if (entity[name] === undefined || isIrregularArray(row[name]) || isTimeArray(prop))
        Reflect.set(entity, name, row[name])
    }
    for (const [property, exact] of exactJsonOf(row) ?? []) noteExactJson(entity, property, exact)
    item.record = entity
  }
}
