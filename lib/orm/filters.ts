// Reads the conditions of the host's ORM filters, for which there is no public method.
import type { EntityManager } from '@mikro-orm/postgresql'

interface Filtering {
  applyFilters(
    entity: unknown,
    where: object,
    switches: object,
    type: 'read',
    findOptions: object,
  ): Promise<{ $and?: object[] }>
}

/** What a filter's callback is handed by an `em.find` without options. */
function findOptionsOf(em: EntityManager): object {
  const context = { id: em.id, ...(em as unknown as { loggerContext?: object }).loggerContext }
  return { schema: em.schema, logging: context, loggerContext: context }
}

const STRICT = '__strict'

export const isStrictFilter = (condition: object): boolean => STRICT in condition

export async function readFilters(
  em: EntityManager,
  entity: unknown,
  switches: object,
): Promise<object[]> {
  const addedTo = (where: object): ReturnType<Filtering['applyFilters']> =>
    (em as unknown as Filtering).applyFilters(entity, where, switches, 'read', findOptionsOf(em))

  // The ORM lists the filters and then this under `$and`, which tells two filters from one that is an `$and`.
  const last = { last: true }
  const all = await addedTo(last)
  const isAlone = Reflect.ownKeys(all).length === 1 && Reflect.ownKeys(last).length === 1
  if (isAlone && all === (last as object)) return []
  if (isAlone && all.$and?.at(-1) === last) return all.$and.slice(0, -1)

  // Another form comes from the host's own EntityManager class, or a newer ORM. All of it counts, and as strictly as can be.
  const whole = { ...(await addedTo({})) }
  return Reflect.ownKeys(whole).length === 0 ? [] : [Object.defineProperty(whole, STRICT, {})]
}
