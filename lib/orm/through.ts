// A `through` relation of MikroORM 7 is a formula that picks its target from the rows of another entity.
import { randomBytes } from 'node:crypto'
import { type EntityMetadata, type EntityProperty, type Platform, raw } from '@mikro-orm/core'

interface Through {
  entity: unknown
  where?: object
  /** The relations of that entity to the owner and to the target. It has none to the target if it is the target. */
  ownerProperty: string
  targetProperty?: string
}

interface ThroughPlatform {
  getThroughRelationFormula(prop: object, columns: unknown): string
}

export interface ThroughPivot {
  meta: EntityMetadata
  /** Its relations that make the link. */
  ends: (string | undefined)[]
}

const throughOf = (prop: EntityProperty): Through | undefined =>
  (prop as { through?: Through }).through

/** The entity whose rows make the relation, unless that is the target itself. */
export function throughPivotOf(prop: EntityProperty, platform: Platform): ThroughPivot | undefined {
  const through = throughOf(prop)
  const meta = throughEntityOf(prop, platform)
  return meta && through?.targetProperty
    ? { meta, ends: [through.ownerProperty, through.targetProperty] }
    : undefined
}

export function throughEntityOf(
  prop: EntityProperty,
  platform: Platform,
): EntityMetadata | undefined {
  const through = throughOf(prop)
  return (
    through &&
    platform
      .getConfig()
      .getDriver()
      .getMetadata()
      .find(through.entity as never)
  )
}

/** The same relation, which picks only among the rows that also meet the condition. */
export function narrowedThrough(
  prop: EntityProperty,
  condition: object,
  platform: Platform,
): EntityProperty {
  const through = throughOf(prop) as Through
  const where = through.where ? { $and: [through.where, condition] } : condition
  const narrowed = { ...prop, through: { ...through, where } }
  const formula = (columns: unknown): string =>
    (platform as unknown as ThroughPlatform).getThroughRelationFormula(narrowed, columns)
  return { ...narrowed, formula } as EntityProperty
}

/** Stands for a condition of ours in the ORM's formula. It is random, so that no value holds it. */
const GAP = `gap${randomBytes(8).toString('hex')}`

/** A formula with room for one more condition on the rows that it picks among. */
export interface OpenFormula {
  before: string
  /** What those rows are called there, without quotes. */
  alias: string
  after: string
}

/** `write` gives the SQL of a property's formula. */
export function openThrough(
  prop: EntityProperty,
  platform: Platform,
  write: (prop: EntityProperty) => string,
): OpenFormula {
  // As a key with no values it is a whole condition. Alone inside `$and`, it would be compared with the primary key.
  const gap = { [raw((alias) => `${GAP} ${alias} ${GAP}`) as string]: [] }
  // The ORM makes the alias of the name, and this one needs no quotes.
  const named = { ...prop, name: 'link' }
  const [before = '', alias = '', after] = write(narrowedThrough(named, gap, platform)).split(GAP)
  if (after === undefined)
    throw new Error(`This MikroORM ignores a condition on the through relation "${prop.name}".`)
  return { before, alias: alias.replace(/[" ]/g, ''), after }
}
