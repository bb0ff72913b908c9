// Writes the SQL that picks the rows which `em.find` would pick. Where the ORM's answer hangs on a
// hidden row, or is an accident, the row stays out. `test/property/conditions.test.ts` holds it to that.
import type { Table } from '../../model/table.js'
import { skipsEmptyGroups } from '../../orm/versions.js'
import { isPresent, type Tables, valueAt } from '../joins.js'
import {
  allOf,
  ALWAYS,
  anyOf,
  type Condition,
  FALSE,
  join,
  NEVER,
  raw,
  Sql,
  sql,
  TRUE,
} from '../sql.js'
import type { Comparison, Step, Where } from './nodes.js'
import { anyRow, type Rows, rowsAlong } from './rows.js'

export interface CompileOptions {
  db: Tables
  /** The rows that are not hidden, among those that a step reaches. */
  through: (step: Step) => Condition
  /** The rows of a pivot that are links. Default: those that nothing hides. */
  links?: (pivot: Table) => Condition
  /** To a client a hidden row does not exist. To the host it proves nothing, not even that it is missing. */
  byClient?: boolean
}

/** One level of SELECT: the whole condition, or what it asks of a member. */
interface Level extends CompileOptions {
  whole: Where
  /** The left joins that the level shares, by name. */
  joins: Map<string, Join>
  /** True where a match keeps the outermost row out, so that hidden rows must match as they do in the ORM. */
  seesHidden: boolean
}

/** The level's own row, or one that is joined to it. */
interface Row {
  /** What its alias adds to the level's. */
  suffix: string
  /** The ORM joins a required to-one with an inner join, which drops the row when that one is hidden. */
  requires: Condition[]
}

interface Join extends Row {
  from: Row
  rows: Rows
}

interface Place {
  level: Level
  row: Row
  /** True under an odd number of negations, counted from the outermost level. */
  negated: boolean
  /** The nearest `or` or `not` of this level that the place is under; a `not` at any distance wins. */
  under?: 'or' | 'not'
  /** The place in a list under `$and`, whose direct entries each get a to-many join of their own. */
  branch?: number
}

// The ORM writes no SQL for these, so they drop out of a group and leave the others to decide.
const SKIPPED_TRUE: Condition = () => TRUE
const SKIPPED_FALSE: Condition = () => TRUE

const isSkipped = (part: Condition): boolean => part === SKIPPED_TRUE || part === SKIPPED_FALSE

/** For `$or: []` and `$not: {}`. Version 6 skips them, which we follow only where that shows no more rows. */
function emptyAndFalse({ negated }: Place): Condition {
  return skipsEmptyGroups && negated ? SKIPPED_FALSE : NEVER
}

/** The answer that keeps the outermost row out. */
const worstCase = ({ negated }: Place): Sql => (negated ? TRUE : FALSE)

function provided(place: Place, isKnown: Condition, condition: Condition): Condition {
  return (alias) =>
    sql`(case when ${isKnown(alias)} then ${condition(alias)} else ${worstCase(place)} end)`
}

function comparison({ column, operator, value }: Comparison, { db, links }: Level): Condition {
  const left = (alias: string): Sql => valueAt(db, column, alias, links)
  if (operator === 'in') return (alias) => sql`(${left(alias)} = any(${value}))`
  if (operator === 'not in') return (alias) => sql`not (${left(alias)} = any(${value}))`
  if (value === undefined) return (alias) => sql`${left(alias)} ${raw(operator)}`
  return (alias) => sql`${left(alias)} ${raw(operator)} ${value}`
}

function group(place: Place, kind: 'all' | 'and' | 'or', nodes: readonly Where[]): Condition {
  if (kind === 'or' && nodes.length === 0) return emptyAndFalse(place)
  const { level, row, negated } = place
  const under = place.under ?? (kind === 'or' ? 'or' : undefined)
  const parts = nodes.map((node, index) => {
    const branch = kind === 'and' && nodes.length > 1 ? index : undefined
    return compileNode(kind === 'all' ? place : { level, row, negated, under, branch }, node)
  })
  const written = parts.filter((part) => !isSkipped(part))
  if (written.length > 0) return kind === 'or' ? anyOf(written) : allOf(written)
  const holds = kind === 'or' ? parts.includes(SKIPPED_TRUE) : !parts.includes(SKIPPED_FALSE)
  return holds ? SKIPPED_TRUE : SKIPPED_FALSE
}

function negation(place: Place, node: Where): Condition {
  const within: Place = { ...place, negated: !place.negated, under: 'not', branch: undefined }
  const condition = compileNode(within, node)
  if (condition === SKIPPED_TRUE) return emptyAndFalse(place)
  if (condition === SKIPPED_FALSE) return SKIPPED_TRUE
  return (alias) => sql`not (${condition(alias)})`
}

/** The rows that the step reaches: `all` as the ORM joins them, and those of them that `count` here. */
function reached(level: Level, step: Step, negated: boolean): { all: Rows; count: Rows } {
  const declared = step.declared ? compileLevel(level, step.declared, negated) : ALWAYS
  // The ORM puts a relation's own `where` in its joins, unless it is a many-to-many.
  const inJoin = step.relation.link.kind === 'inverse'
  const all = rowsAlong(level.db, step, inJoin ? declared : ALWAYS, level.links)
  if (negated && !level.byClient) return { all, count: all }
  const seen = allOf([level.through(step), inJoin ? ALWAYS : declared])
  return { all, count: seen === ALWAYS ? all : all.where(seen) }
}

function hasMember({ level, negated }: Place, step: Step, where: Where): Condition {
  return anyRow(reached(level, step, negated).count.where(compileLevel(level, where, negated)))
}

function hasSize(place: Place, step: Step, where: Where): Condition {
  const compared = compileNode(place, where)
  const sizeOf =
    (rows: Rows): Condition =>
    (alias) =>
      sql`(select ${compared(alias)} from (select count(*) as size ${rows.from(alias, `${alias}w`)}) counted)`
  const { all, count } = reached(place.level, step, false)
  if (place.level.byClient || all === count) return sizeOf(count)
  return (place.negated ? anyOf : allOf)([sizeOf(all), sizeOf(count)])
}

/** A row that is missing does not have "no members": nothing is known of it. */
function ofPresentRow(place: Place, { source }: Step, condition: Condition): Condition {
  if (place.row.suffix === '') return condition
  return provided(place, (alias) => isPresent(source, alias), condition)
}

/** How often the level joins the relation to its own row. */
function mentions(node: Where, property: string): number {
  if ('parts' in node) return node.parts.reduce((sum, part) => sum + mentions(part, property), 0)
  if (node.kind === 'not') return mentions(node.where, property)
  return Number(node.kind === 'join' && node.step.property === property)
}

/** True when the condition cannot hold on the nulls that a left join gives for a missing row. */
function needsRow(node: Where): boolean {
  if (node.kind === 'or') return node.parts.length > 0 && node.parts.every(needsRow)
  if ('parts' in node) return node.parts.some(needsRow)
  if (node.kind === 'join') return needsRow(node.where)
  if (node.kind !== 'comparison') return node.kind === 'some'
  // A formula may make a value of nulls.
  return !['is null', 'not in'].includes(node.operator) && node.column.name !== ''
}

/** MikroORM joins a relation once, so all that a condition says of it is said of the same row. */
function onJoinedRow(place: Place, step: Step, where: Where): Condition {
  const { level, row } = place
  const { source, property, relation } = step
  const { all, count } = reached(level, step, level.seesHidden)
  const required = !relation.many && !source.meta.properties[property]?.nullable && !level.byClient

  // The common case needs no join, and PostgreSQL can plan it from either end.
  const alone = place.under !== 'not' && row.suffix === '' && mentions(level.whole, property) === 1
  const canDropRow = required && (count !== all || relation.link.kind !== 'key' || hasJoin(where))
  if (alone && needsRow(where) && !(canDropRow && place.under)) return hasMember(place, step, where)

  const name = `${row.suffix}.${property}.${relation.many ? place.branch : ''}`
  const joined = level.joins.get(name) ?? addJoin(place, name, count, required)
  const inner = compileNode({ ...place, row: joined, branch: undefined }, where)
  if (isSkipped(inner)) return inner
  const aliasOf = (alias: string): string => alias + joined.suffix.slice(row.suffix.length)
  const holds: Condition = (alias) => inner(aliasOf(alias))
  if (level.byClient || level.seesHidden) return holds
  // Nulls must not stand for a hidden row, or trashing a parent could open its children up.
  const isKnown: Condition = (alias) =>
    sql`${isPresent(relation.target, aliasOf(alias))} or not ${anyRow(all)(alias)}`
  const guarded = provided(place, isKnown, holds)
  // Asked when the SQL is written, since a later mention may still add to `requires`.
  return (alias) => (count === all && joined.requires.length === 0 ? holds : guarded)(alias)
}

function hasJoin(node: Where): boolean {
  if ('parts' in node) return node.parts.some(hasJoin)
  return node.kind === 'not' ? hasJoin(node.where) : node.kind === 'join'
}

function addJoin({ level, row }: Place, name: string, rows: Rows, required: boolean): Join {
  const requires: Condition[] = []
  const joined = {
    from: row,
    suffix: `${row.suffix}j${level.joins.size}`,
    requires,
    rows: rows.where((alias) => allOf(requires)(alias)),
  }
  level.joins.set(name, joined)
  if (required) row.requires.push(anyRow(joined.rows))
  return joined
}

function compileNode(place: Place, node: Where): Condition {
  switch (node.kind) {
    case 'comparison':
      return comparison(node, place.level)
    case 'constant':
      return node.value ? ALWAYS : NEVER
    case 'unknown':
      return () => worstCase(place)
    case 'text':
      return (alias) => new Sql([node.pieces.join(alias)], [], true)
    case 'all':
    case 'and':
    case 'or':
      return group(place, node.kind, node.parts)
    case 'not':
      return negation(place, node.where)
    case 'join':
      return onJoinedRow(place, node.step, node.where)
    case 'some':
      return ofPresentRow(place, node.step, hasMember(place, node.step, node.where))
    case 'size':
      return ofPresentRow(place, node.step, hasSize(place, node.step, node.where))
  }
}

function compileLevel(options: CompileOptions, whole: Where, negated: boolean): Condition {
  const { db, through, links, byClient } = options
  const joins = new Map<string, Join>()
  const level = { db, through, links, byClient, whole, joins, seesHidden: negated && !byClient }
  const row: Row = { suffix: '', requires: [] }
  // With every member present, V8 copies a place many times as fast.
  const place: Place = { level, row, negated, under: undefined, branch: undefined }
  const compiled = compileNode(place, whole)
  const condition = allOf([...row.requires, isSkipped(compiled) ? ALWAYS : compiled])
  if (joins.size === 0) return condition
  return (alias) => {
    const joined = [...joins.values()].map(
      ({ from, suffix, rows }) =>
        sql`left join lateral (select * ${rows.from(alias + from.suffix, alias + suffix)}) ${raw(alias + suffix)} on true`,
    )
    return sql`exists (select from (select) one ${join(joined, ' ')} where ${condition(alias)})`
  }
}

/** Values become parameters, and relations are followed inside EXISTS, so rows never multiply. */
export function compileWhere(where: Where, options: CompileOptions): Condition {
  return compileLevel(options, where, false)
}
