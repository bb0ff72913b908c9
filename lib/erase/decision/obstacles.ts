// What keeps a removal from going ahead.
import type { Call } from '../../access/call.js'
import { hostCondition } from '../../access/visibility.js'
import type { ErrorObject } from '../../protocol/documents.js'
import { problem } from '../../protocol/errors.js'
import { ROW } from '../../sql/row-alias.js'
import { isLive } from '../../sql/joins.js'
import { and, FALSE, join, raw, sql, type Sql, TRUE } from '../../sql/sql.js'
import { avoidingJit } from '../../cascade/jit.js'
import { isInherited, unmeasured } from '../../cascade/state.js'
import { withinRetention } from '../../cascade/retention.js'
import { isServed, labelOf, servedAmong, type SomeRows } from './counting.js'
import { columnsAt, identityAt, type RealTable } from './real-tables.js'
import { equal, type Reference, refersInto } from './references.js'
import type { Removal } from './removal.js'
import { type GoingWithParent, goingWithParent } from '../purge-day.js'
import type { Table } from '../../model/table.js'

export interface Obstacle {
  /** Selects a JSON list, of ids or nulls, when there are such rows, and null otherwise. */
  probe: Sql
  error(ids: string[]): ErrorObject
  /** Where a row that would go shows it by itself: its table, and the test. */
  row?: { table: RealTable; test: Sql }
  /** What the probe and the test need in the statement's WITH. Obstacles may share these. */
  definitions?: readonly Sql[]
}

/** Those of some rows that the real run would have removed by now. */
export interface GoneRows {
  /** For the statement's WITH. */
  definitions: Sql[]
  /** A condition on one of those rows, under `ROW`. */
  includes(table: RealTable): Sql
}

const NONE_GONE: GoneRows = { definitions: [], includes: () => FALSE }

export interface Circumstances {
  /** Set for a purge, which takes only what is due at that time. */
  purgeAt?: Date
  /** For a dry run: which of these rows count as removed. `name` tells the definitions from others. */
  goneAmong?(name: string, rows: readonly SomeRows[]): GoneRows
}

const identities = (table: RealTable): Sql => raw(identityAt(table, ROW).join(', '))

const rowsOf = (table: RealTable, where: Sql): Sql =>
  sql`select ${identities(table)} from ${table.name} ${raw(ROW)} where ${where}`

/** Counts rather than stops at the first row: a plan that bets on an early find loses badly when there is none. */
function anyRow(table: RealTable, where: Sql, error: ErrorObject): Obstacle {
  return {
    probe: sql`select '[]'::json from ${table.name} ${raw(ROW)} where ${where} having count(*) > 0`,
    error: () => error,
  }
}

function anyTaken(removal: Removal, table: RealTable, test: Sql, error: ErrorObject): Obstacle {
  const where = and([removal.contains(table, ROW), unmeasured(test)])
  return { ...anyRow(table, where, error), row: { table, test } }
}

export function stillReferenced(type: string, ids: string[]): ErrorObject {
  const such = ids.length > 0 ? `, such as ${ids.join(', ')},` : ''
  const detail = `Rows of ${type}${such} still refer to what would be deleted. Delete or change them first.`
  return problem('still-referenced', detail, undefined, { type, ids })
}

/** RESTRICT minds every other row. NO ACTION minds those that would stay. */
function blockingRows(removal: Removal, reference: Reference): Sql {
  const { parent, child, rule, columns, parentColumns } = reference
  const referring = refersInto(reference, ROW, removal.ids(parent))
  if (!removal.plan.tables.includes(child)) return referring
  if (rule !== 'restrict')
    return sql`(${identities(child)}) in (${rowsOf(child, referring)} except ${removal.ids(child)})`
  const toItself = equal(columnsAt(ROW, columns), columnsAt(ROW, parentColumns))
  return and([referring, child === parent ? sql`(${toItself}) is not true` : TRUE])
}

/** The rows that still refer to what would go. */
async function referringRows(
  call: Call,
  removal: Removal,
  { goneAmong }: Circumstances,
): Promise<Obstacle[]> {
  const obstacles: Obstacle[] = []
  const blocking = removal.plan.blocks.map((reference) => ({
    table: reference.child,
    where: blockingRows(removal, reference),
  }))
  const gone = goneAmong?.('blocking', blocking) ?? NONE_GONE
  const served = await servedAmong(call, 'unseen_blocking', blocking)
  const definitions = [...gone.definitions, ...served.definitions]
  for (const { table: child, where } of blocking) {
    const entity = isServed(call, child) ? child.entity : undefined
    const shown = entity
      ? sql`case when ${served.in(child)} then ${raw(entity.key.at(ROW))} end`
      : raw('null::text')
    // A distributed table is read through a subquery, whose star includes the row's address.
    const lacksAddress = child.stored && child.citus?.kind !== 'distributed'
    // OFFSET 0 has the rows found before each is asked whether it is gone.
    const rows = sql`select ${shown} as id from (
        select ${raw(lacksAddress ? `${ROW}.tableoid, ${ROW}.ctid, ${ROW}.*` : `${ROW}.*`)}
        from ${child.name} ${raw(ROW)} where ${where} offset 0
      ) ${raw(ROW)} where not ${gone.includes(child)} limit 1000`
    obstacles.push({
      probe: sql`select json_agg(id::text) from (select id from (${rows}) found order by id limit 10) first`,
      error: (ids) => stillReferenced(labelOf(call, child), ids),
      definitions,
    })
  }
  return obstacles
}

/** Hidden rows that only the database's cascade reaches. They would return with a parent that stays. */
function hiddenByOthers(removal: Removal, table: RealTable): SomeRows[] {
  const entering = removal.plan.takes.filter(({ child }) => child === table)
  if (!table.model?.trash?.marker || entering.every(({ edge }) => edge)) return []
  const declared = entering
    .filter(({ edge }) => edge)
    .map((each) => rowsOf(table, refersInto(each, ROW, removal.ids(each.parent))))
  const others = join([removal.ids(table), ...declared], ' except ')
  const isHidden = unmeasured(isInherited(table.model, ROW))
  return [{ table, where: sql`(${identities(table)}) in (${others}) and ${isHidden}` }]
}

/** Of the rows that would go although they are within their retention: those that were trashed under a parent that is due. */
function excusedRows(call: Call, removal: Removal, now: Date): GoingWithParent {
  const retainedRows = new Map<Table, Sql>()
  for (const table of removal.plan.tables) {
    const { entity } = table
    const retained = entity?.trash ? withinRetention(call.em, entity, now)(ROW) : FALSE
    if (entity && retained !== FALSE)
      retainedRows.set(entity, and([removal.contains(table, ROW), unmeasured(retained)]))
  }
  return goingWithParent(call, retainedRows, now)
}

function rowsNotDue(
  call: Call,
  removal: Removal,
  table: RealTable,
  now: Date,
  { excused, gone }: { excused: GoingWithParent; gone: GoneRows },
): Obstacle[] {
  const { model, entity } = table
  if (!model?.trash) return []
  const type = labelOf(call, table)
  const error = (fault: string): ErrorObject =>
    problem('still-referenced', `Rows of ${type} below it ${fault}.`)
  const retained = withinRetention(call.em, model, now)(ROW)
  const obstacles = [anyTaken(removal, table, isLive(model, ROW), error('are live'))]
  if (retained !== FALSE) {
    const isKept = entity
      ? sql`(case when ${retained} then not ${excused.includes(entity, ROW)} else false end)`
      : retained
    const obstacle = anyTaken(removal, table, isKept, error('are still within their own retention'))
    obstacles.push({ ...obstacle, definitions: excused.definitions })
  }
  for (const { where } of hiddenByOthers(removal, table)) {
    const stays = and([where, unmeasured(sql`not ${gone.includes(table)}`)])
    const obstacle = anyRow(table, stays, error('are hidden for another cause, and may return'))
    obstacles.push({ ...obstacle, definitions: gone.definitions })
  }
  return obstacles
}

/** The rows among those that would go that must stay. */
export async function rowsToKeep(
  call: Call,
  removal: Removal,
  circumstances: Circumstances,
): Promise<Obstacle[]> {
  const obstacles: Obstacle[] = []
  const users = call.api.users?.table
  const where = call.api.options.auth?.protected
  const accounts = users && removal.plan.tables.find(({ entity }) => entity === users.base)
  if (accounts && where) {
    const isProtected = hostCondition(call, users, where)(ROW)
    const error = problem(
      'account-protected',
      'A protected account cannot be banned, trashed or deleted.',
    )
    obstacles.push(anyTaken(removal, accounts, isProtected, error))
  }
  const { purgeAt, goneAmong } = circumstances
  if (!purgeAt) return obstacles
  const { tables } = removal.plan
  const excused = excusedRows(call, removal, purgeAt)
  const gone =
    goneAmong?.(
      'strays',
      tables.flatMap((table) => hiddenByOthers(removal, table)),
    ) ?? NONE_GONE
  for (const table of tables)
    obstacles.push(...rowsNotDue(call, removal, table, purgeAt, { excused, gone }))
  return obstacles
}

export async function allObstacles(
  call: Call,
  removal: Removal,
  circumstances: Circumstances = {},
): Promise<Obstacle[]> {
  return [
    ...(await rowsToKeep(call, removal, circumstances)),
    ...(await referringRows(call, removal, circumstances)),
  ]
}

export function definitionsOf(obstacles: readonly Obstacle[]): Sql[] {
  return [...new Set(obstacles.flatMap(({ definitions = [] }) => definitions))]
}

/** One value that answers for all the obstacles, in a statement that starts with the removal's `with`. */
export function probeAll(obstacles: readonly Obstacle[]): Sql {
  const probes = obstacles.map(({ probe }) => sql`(${probe})`)
  return sql`to_json(array[${join(probes, ', ')}]::json[])`
}

export function errorsFrom(obstacles: readonly Obstacle[], probed: unknown): ErrorObject[] {
  const errors = obstacles.flatMap((obstacle, index) => {
    const ids = (probed as ((string | null)[] | null)[])[index]
    return ids ? obstacle.error(ids.filter((id) => id !== null)) : []
  })
  // A protected account is no matter of clearing references first.
  const final = errors.filter(({ code }) => code === 'account-protected')
  return final.length > 0 ? final : errors
}

/** An error for each of the obstacles that is there. */
export async function findObstacles(
  call: Call,
  removal: Removal,
  obstacles: readonly Obstacle[],
): Promise<ErrorObject[]> {
  if (obstacles.length === 0) return []
  const { rows } = await call.db.run(
    sql`${removal.with(...definitionsOf(obstacles))} select ${avoidingJit(call.db)} ${probeAll(obstacles)}`,
  )
  return errorsFrom(obstacles, rows[0]?.[0])
}
