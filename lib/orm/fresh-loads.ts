// Two settings change what every `em.find` gives: `resultCache.global` answers with old rows, and
// `disableIdentityMap` with entities whose changes no flush writes. A find can switch both off,
// but it does not pass that on to the finds that load its eager relations and lazy properties.
import type { EntityManager } from '@mikro-orm/postgresql'

type Find = (entity: unknown, where: unknown, options?: object) => unknown

const FRESH = { cache: false, disableIdentityMap: false }

function freshMethods(em: EntityManager): object {
  const find = em.find.bind(em) as Find
  const findFresh: Find = (entity, where, options) => find(entity, where, { ...options, ...FRESH })
  // In MikroORM 7.0 the statement of a find asks the cache again, whatever the find's options say.
  const nothing = (): Promise<void> => Promise.resolve()
  return { find: findFresh, tryCache: nothing, storeCache: nothing }
}

/** How many loads are under way on each EntityManager. */
const running = new WeakMap<EntityManager, number>()

/** Runs a load whose finds all read the database and give managed entities. */
export async function loadFresh<T>(given: EntityManager, load: () => Promise<T>): Promise<T> {
  const { config } = given
  if (!config.get('resultCache').global && !config.get('disableIdentityMap')) return load()

  const em = given.getContext(false)
  const others = running.get(em) ?? 0
  if (others === 0) Object.assign(em, freshMethods(em))
  running.set(em, others + 1)
  try {
    return await load()
  } finally {
    const left = (running.get(em) ?? 1) - 1
    running.set(em, left)
    if (left === 0) for (const name in freshMethods(em)) Reflect.deleteProperty(em, name)
  }
}
