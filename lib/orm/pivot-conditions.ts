// The ORM applies no filter to the pivot entity of a many-to-many, and has no option for it.
import type { EntityMetadata, EntityProperty } from '@mikro-orm/core'
import type { EntityManager } from '@mikro-orm/postgresql'
import { quote } from './quote.js'

type Values = Record<string | symbol, unknown>

interface JoinHelper {
  joinManyToManyReference: (
    prop: EntityProperty,
    ...rest: unknown[]
  ) => Record<string, { alias: string; cond: Values }>
}

interface Builder {
  helper: JoinHelper
  alias: string
  leftJoin(field: string, alias: string): { getQuery(): string }
}

interface Driver {
  createQueryBuilder: (entity: unknown) => Builder
  find: (entity: unknown, where: Values, options?: Values) => unknown
  loadFromPivotTable: (
    prop: EntityProperty,
    ...rest: unknown[]
  ) => Promise<Record<string, unknown[]>>
}

const conditions = new WeakMap<EntityProperty, Values>()
const wrapped = new WeakSet<object>()

/** One call of `loadFromPivotTable`. Its options carry this to the `find` that it makes. */
interface Load {
  condition: Values
  wasApplied: boolean
}

const LOAD = Symbol('load of link rows')
/** Marks the trial at start-up, which stops short of the database. */
const TRIAL = Symbol('trial')
const OPTIONS_PLACE = 4

function unrestricted({ name }: EntityProperty): Error {
  return new Error(
    `This version of MikroORM would show the trashed link rows of "${name}". Upgrade fastify-jsonapi-softdelete.`,
  )
}

function wrapJoins(helpers: JoinHelper): void {
  const join = helpers.joinManyToManyReference
  helpers.joinManyToManyReference = function (prop, ...rest) {
    const joins = join.call(this, prop, ...rest)
    const [pivot] = Object.values(joins)
    for (const [property, value] of Object.entries(conditions.get(prop) ?? {})) {
      if (!pivot) throw unrestricted(prop)
      pivot.cond[`${pivot.alias}.${property}`] = value
    }
    return joins
  }
}

function wrapLoads(driver: Driver): void {
  const { find, loadFromPivotTable } = driver
  driver.loadFromPivotTable = async function (prop, ...rest) {
    const condition = conditions.get(prop)
    if (!condition) return loadFromPivotTable.call(this, prop, ...rest)
    const options = rest[OPTIONS_PLACE] as Values | undefined
    const load: Load = { condition, wasApplied: false }
    rest[OPTIONS_PLACE] = { ...options, [LOAD]: load }
    const members = await loadFromPivotTable.call(this, prop, ...rest)
    if (!load.wasApplied && Object.values(members).some(({ length }) => length > 0))
      throw unrestricted(prop)
    return members
  }
  driver.find = function (entity, where, options) {
    const load = options?.[LOAD] as Load | undefined
    if (!load) return find.call(this, entity, where, options)
    load.wasApplied = true
    const trial = options?.[TRIAL] as Pick<Load, 'wasApplied'> | undefined
    if (trial) {
      trial.wasApplied = true
      return Promise.resolve([])
    }
    return find.call(this, entity, { ...where, ...load.condition }, options)
  }
}

export function restrictLinkRows(
  em: EntityManager,
  prop: EntityProperty,
  pivot: EntityMetadata,
  values: Values,
): void {
  conditions.set(prop, values)
  const driver = em.getDriver() as unknown as Driver
  const { helper } = driver.createQueryBuilder(pivot.class)
  const helpers = Object.getPrototypeOf(helper) as JoinHelper
  if (!wrapped.has(helpers)) wrapJoins(helpers)
  if (!wrapped.has(driver)) wrapLoads(driver)
  wrapped.add(helpers).add(driver)
}

/** Tries a join and a load of each restricted many-to-many. False if the ORM goes past the condition. */
export async function restrictsLinkRows(
  em: EntityManager,
  entities: readonly EntityMetadata[],
): Promise<boolean> {
  const driver = em.getDriver() as unknown as Driver
  for (const meta of entities)
    for (const prop of meta.relations) {
      const [property] = Object.keys(conditions.get(prop) ?? {})
      if (property === undefined) continue
      const pivot = em.getMetadata().find(prop.pivotEntity as never)
      const column = pivot?.properties[property]?.fieldNames[0] ?? ''
      const builder = driver.createQueryBuilder(meta.class)
      const joined = builder.leftJoin(`${builder.alias}.${prop.name}`, 'member').getQuery()
      if (!joined.includes(`.${quote(column)} `)) return false
      const trial = { wasApplied: false }
      const owner = meta.primaryKeys.map(() => null)
      try {
        await driver.loadFromPivotTable(prop, [owner], {}, [], undefined, { [TRIAL]: trial })
      } catch {
        // A custom type may refuse the blank key. Each real load is checked all the same.
        continue
      }
      if (!trial.wasApplied) return false
    }
  return true
}
