// The host's own MikroORM filters, such as a tenant's. They hold as they do in `em.find`, and nothing lifts them.
import type { EntityProperty } from '@mikro-orm/core'
import { TRASH_FILTER } from '../definition/soft-deletable.js'
import { tableOf } from '../model/compile/compile-table.js'
import type { Table } from '../model/table.js'
import { activeFilters, isStrictFilter, mayHaveFilters } from '../orm/versions.js'
import { ofSubtype } from '../sql/joins.js'
import { allOf, ALWAYS, and, type Condition, isIn, or, quote, raw, sql, TRUE } from '../sql/sql.js'
import { compileWhere } from '../sql/where/compile.js'
import { EMPTY, type Step, stepsOf, type Where, withoutRelations } from '../sql/where/nodes.js'
import { parseWhere } from '../sql/where/parse.js'
import { polymorphicTargets, targetFor } from '../orm/polymorphic.js'
import type { Call } from './call.js'
import { asThingsAre, type Viewpoint } from './viewpoints.js'

/** The filters that are on for an entity. */
interface Filters {
  conditions: Where[]
  /** True when one of them hides the rows that point at a filtered row through an optional to-one too. */
  strict: boolean
}

const NONE: Filters = { conditions: [], strict: false }

/** A table, with the filters that the relation which leads to it switches on or off. */
interface Target {
  table: Table
  switches?: EntityProperty['filters']
}

function targetOf({ source, property, relation }: Step): Target {
  return { table: relation.target, switches: source.meta.properties[property]?.filters }
}

interface ToOne {
  prop: EntityProperty
  target: Target
}

const toOnesByTable = new WeakMap<Table, ToOne[]>()

/** The to-one relations that the ORM joins for their filters' sake. */
function toOnes({ db: { em } }: Call, table: Table): ToOne[] {
  if (!em.config.get('autoJoinRefsForFilters') || !em.config.get('filtersOnRelations')) return []
  let found = toOnesByTable.get(table)
  if (found) return found
  found = table.meta.relations.flatMap((prop) => {
    if (!prop.targetMeta || prop.object || (prop.kind !== 'm:1' && prop.kind !== '1:1')) return []
    const choices = polymorphicTargets(prop).map(({ meta }) => meta)
    return (choices.length > 0 ? choices : [prop.targetMeta]).map((meta) => ({
      prop,
      target: { table: tableOf(em, meta), switches: prop.filters },
    }))
  })
  toOnesByTable.set(table, found)
  return found
}

const keyOf = ({ table, switches }: Target): object =>
  typeof switches === 'object' ? switches : table

/**
 * The ORM's filters for one call. `gather` asks the host for them, and the rest is synchronous.
 *
 * @example
 * await filters.gather(table, scope)
 * const condition = filters.on(table, scope)
 */
class OrmFilters {
  /** By table, then by `keyOf`. A promise stands for an answer that is on its way. */
  private readonly answers = new Map<Table, Map<object, Filters | Promise<void>>>()

  constructor(private readonly call: Call) {}

  /** Asks for the filters of the table, and of all that it and the condition lead to. */
  async gather(table: Table, where?: Where): Promise<void> {
    for (let next; (next = this.nextAnswer(table, where));) await next
  }

  /** The rows that `em.find` gives for the condition, with the trashed ones left in. */
  on(table: Table, where: Where = EMPTY, viewpoint = asThingsAre(this.call.db)): Condition {
    const { conditions } = this.filtersOf({ table })
    const all = [ofSubtype(table)]
    if (conditions.length > 0 || where !== EMPTY) {
      // The ORM lists its filters, the trash filter and the condition under one `$and`, where they share joins.
      const parts = conditions.concat(table.trash ? [EMPTY, where] : [where])
      all.push(this.compile({ kind: 'and', parts }, viewpoint))
    }
    for (const { prop, target } of toOnes(this.call, table))
      all.push(this.followsTarget(table, prop, target, viewpoint))
    return allOf(all)
  }

  /** A condition of the host's, under the filters of the tables that it leads to. `within` are the tables whose filters led here. */
  compile(where: Where, viewpoint: Viewpoint, within: readonly Table[] = []): Condition {
    return compileWhere(where, {
      db: this.call.db,
      through: (step) =>
        allOf([viewpoint.through(step), this.passing(targetOf(step), viewpoint, within)]),
      links: (pivot) => viewpoint.links(pivot),
    })
  }

  private passing(target: Target, viewpoint: Viewpoint, within: readonly Table[]): Condition {
    const { conditions } = this.filtersOf(target)
    if (conditions.length === 0) return ALWAYS
    const whole: Where = { kind: 'and', parts: conditions }
    // Two filters may name each other's entities.
    const where = within.includes(target.table) ? withoutRelations(whole) : whole
    return this.compile(where, viewpoint, [...within, target.table])
  }

  /** A row goes with the filtered target of a required to-one, so a comment needs no tenant column when its post has one. */
  private followsTarget(
    table: Table,
    prop: EntityProperty,
    target: Target,
    viewpoint: Viewpoint,
  ): Condition {
    const { conditions, strict } = this.filtersOf(target)
    if (conditions.length === 0 || (prop.nullable && !strict)) return ALWAYS
    const passes = this.passing(target, viewpoint, [])
    const owner = prop.owner ? prop : (target.table.meta.properties[prop.mappedBy] ?? prop)
    return (alias) => {
      const other = `${alias}f`
      const [holder, held] = prop.owner ? [alias, other] : [other, alias]
      const formula =
        prop.formula && table.columns.get(prop.name)?.at(alias, this.call.db.em.schema)
      const columns = owner.fieldNames.map((name) => formula ?? `${holder}.${quote(name)}`)
      const named = targetFor(owner, (prop.owner ? target.table : table).meta)
      const keys = named ? columns.slice(1) : columns
      const ofType = named ? isIn(columns[0] as string, [named.value]) : TRUE
      const names = named
        ? named.meta.getPrimaryProps().flatMap((each) => each.fieldNames)
        : owner.referencedColumnNames
      const referenced = names.map((name) => `${held}.${quote(name)}`)
      const joined = raw(`(${keys.join(', ')}) = (${referenced.join(', ')})`)
      const found = sql`exists (select from ${this.call.db.table(target.table.meta)} ${raw(other)}
        where ${and([joined, ofType, passes(other)])})`
      // As in the ORM, a strict filter on the inverse side of a one-to-one asks for a partner.
      if (!prop.owner) return found
      const empty = prop.nullable ? keys.map((key) => raw(`${key} is null`)) : []
      return or([...empty, ...(named ? [sql`not ${ofType}`] : []), found])
    }
  }

  private filtersOf(target: Target): Filters {
    const answer = this.answerFor(target)
    if (answer instanceof Promise) throw new Error('The ORM filters have not been gathered.')
    return answer
  }

  /** Walks through all that is at hand, and returns the first answer that has to be waited for. */
  private nextAnswer(table: Table, where: Where = EMPTY): Promise<void> | undefined {
    const targets: Target[] = [{ table }]
    for (const { target } of toOnes(this.call, table)) targets.push(target)
    for (const step of stepsOf(where)) targets.push(targetOf(step))
    const seen = [NONE]
    for (const target of targets) {
      const answer = this.answerFor(target)
      if (answer instanceof Promise) return answer
      if (seen.includes(answer)) continue
      targets.push(...answer.conditions.flatMap(stepsOf).map(targetOf))
      seen.push(answer)
    }
    return undefined
  }

  private answerFor(target: Target): Filters | Promise<void> {
    const { table, switches } = target
    if (switches === false) return NONE
    const answers = this.answers.get(table) ?? new Map<object, Filters | Promise<void>>()
    const known = answers.get(keyOf(target))
    if (known) return known

    const isFiltered =
      typeof switches === 'object' || mayHaveFilters(this.call.db.em, table.meta, TRASH_FILTER)
    const answer = isFiltered ? this.ask(target, answers) : NONE
    this.answers.set(table, answers.set(keyOf(target), answer))
    return answer
  }

  private ask(target: Target, answers: Map<object, Filters | Promise<void>>): Promise<void> {
    const { table, switches } = target
    const { em } = this.call
    const named = Array.isArray(switches)
      ? Object.fromEntries(switches.map((name) => [name, true]))
      : switches
    const asked = activeFilters(
      em,
      table.meta,
      TRASH_FILTER,
      typeof named === 'object' ? named : undefined,
    )
    return asked.then((active) => {
      answers.set(keyOf(target), {
        conditions: active.map((where) => parseWhere(table, where, { em, converted: true })),
        strict: active.some(isStrictFilter),
      })
    })
  }
}

export function ormFilters(call: Call): OrmFilters {
  return call.once(OrmFilters, 'filters', () => new OrmFilters(call))
}
