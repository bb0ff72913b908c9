// A fair queue in front of a row's lock. PostgreSQL lets a new FOR SHARE pass a writer that waits, so a member who
// keeps creating comments could put off their own ban for ever. Advisory locks are granted in turn, so both sides take
// one for the row first: shared to hold it as a parent, and exclusive to hide or erase it.
//
// The queues only decide who goes first. The row locks keep the data right, also beside a version that has no queues.
import type { Database } from '../database/database.js'
import { QUEUE_SPACE } from '../database/lock-space.js'
import { Transaction } from '../database/transaction.js'
import { cascadeGraph } from '../model/cascade-graph.js'
import type { Table } from '../model/table.js'
import { hasIds } from '../sql/keys.js'
import { and, compile, FALSE, or, raw, sql, type Sql, TRUE, unionAll } from '../sql/sql.js'

export type QueueMode = 'shared' | 'exclusive'

/**
 * PostgreSQL has room for 64 locks for each connection by default, those on tables included. After this many rows,
 * a transaction joins only the queues that somebody else is in.
 */
const MOST_JOINED = 32

const QUEUE_LOCKS = `pg_locks where locktype = 'advisory' and objsubid = 1 and classid::bigint >> 16 = ${QUEUE_SPACE}
  and pid <> pg_backend_pid()`

/** Whether another transaction is in any queue. */
export const ANYONE_QUEUES = raw(`exists (select from ${QUEUE_LOCKS})`)

/** The queues in which a transaction would have to wait in this mode. */
function busyQueues(mode: QueueMode): Sql {
  const conflicts = mode === 'shared' ? "and mode = 'ExclusiveLock'" : ''
  return raw(`select classid::bigint << 32 | objid::bigint from ${QUEUE_LOCKS} ${conflicts}`)
}

/** The row's advisory key: 16 bits that are the plugin's, and 48 of a hash. The table's OID keeps tenants' schemas apart. */
function queueOf(db: Database, table: Table, id: string): Sql {
  const oid = sql`(select ${compile(db.tableName(table.meta)).text}::text::regclass::oid::bigint)`
  const hash = sql`hashtextextended((${raw(id)})::text collate "default", ${oid})`
  return sql`((${raw(String(QUEUE_SPACE))}::bigint << 48) | (${hash} & ((1::bigint << 48) - 1)))`
}

/**
 * Waits for its turn. A transaction for which another one waits goes straight on: it began before that one, and
 * queuing behind it would be a deadlock. Naming the queue in that test has it asked again for each row.
 */
function turnIn(queue: Sql, mode: QueueMode): Sql {
  const lock = raw(`advisory_xact_lock${mode === 'shared' ? '_shared' : ''}`)
  return sql`(select case
    when pg_try_${lock}(queue) then true
    when exists (select from pg_locks where not granted and queue is not null and pg_backend_pid() = any(pg_blocking_pids(pid))) then true
    else pg_${lock}(queue) is not null end from (select ${queue} offset 0) queues(queue))`
}

/** What one transaction knows of the queues. */
class QueueState {
  /** Whether another transaction was in a queue when a cascade began. If not, the cascade looks at none. */
  othersQueue = false
  /** The rows whose queues it has been through. */
  readonly passed = new Set<string>()
}

function stateIn({ em }: Database): QueueState {
  const root = Transaction.of(em)?.root
  return root?.attached(QueueState) ?? root?.attach(new QueueState()) ?? new QueueState()
}

/**
 * Whether a cascade from the root can meet any queue but its roots' own: that of a parent which it holds or hides.
 * Reading `pg_locks` stops every other lock request of the server for a moment, so the rest do without.
 */
export function looksAtQueues({ em }: Database, root: Table): boolean {
  const graph = cascadeGraph(em)
  return (
    graph.into(root).length > 0 ||
    graph.edges.some(({ parent, child }) => parent === root && graph.isNeeded(child))
  )
}

/** Takes the answer to `ANYONE_QUEUES`. */
export function noteOthersQueue(db: Database, othersQueue: boolean): void {
  stateIn(db).othersQueue ||= othersQueue
}

/** Notes the rows as passed. `fresh` are those that were not yet, and `joined` those of them for whose locks there is room. */
function pass(
  db: Database,
  table: Table,
  ids: readonly string[],
  mode: QueueMode,
): { fresh: string[]; joined: string[] } {
  const { passed } = stateIn(db)
  const prefix = `${mode} ${compile(db.tableName(table.meta)).text}`
  const fresh = ids.filter((id) => !passed.has(`${prefix} ${id}`))
  const joined = fresh.slice(0, Math.max(0, MOST_JOINED - passed.size))
  for (const id of fresh) passed.add(`${prefix} ${id}`)
  return { fresh, joined }
}

/** A column for a query that locks these rows under the alias. PostgreSQL works it out just before each row's lock. */
export function turnFor(
  db: Database,
  { table, alias, ids }: { table: Table; alias: string; ids: readonly string[] },
  mode: QueueMode,
): Sql {
  const { fresh, joined } = pass(db, table, ids, mode)
  if (fresh.length === 0) return TRUE
  const queue = queueOf(db, table, table.key.at(alias))
  if (joined.length === ids.length) return turnIn(queue, mode)
  const isBusy = and([hasIds(table.key, alias, fresh), sql`${queue} in (${busyQueues(mode)})`])
  const joins = or([joined.length > 0 ? hasIds(table.key, alias, joined) : FALSE, isBusy])
  return sql`case when ${joins} then ${turnIn(queue, mode)} end`
}

/**
 * The same for a query that finds by a condition the rows to hide or erase. It joins the queues of the first rows
 * that are `expected`, and of any other row in whose queue it has to wait.
 */
export function turnForMatches(
  db: Database,
  { table, alias, expected }: { table: Table; alias: string; expected: readonly string[] },
): Sql {
  if (!cascadeGraph(db.em).isNeeded(table)) return TRUE
  const { joined } = pass(db, table, expected.slice(0, MOST_JOINED), 'exclusive')
  const queue = queueOf(db, table, table.key.at(alias))
  const isExpected = joined.length > 0 ? hasIds(table.key, alias, joined) : FALSE
  const joins = or([isExpected, sql`${queue} in (${busyQueues('exclusive')})`])
  return sql`case when ${joins} then ${turnIn(queue, 'exclusive')} end`
}

/** The same for a cascade's query that holds any number of parents. It joins only the queues in which it has to wait. */
export function turnIfBusy(db: Database, table: Table, alias: string): Sql {
  if (!stateIn(db).othersQueue) return TRUE
  const queue = queueOf(db, table, table.key.at(alias))
  return sql`case when ${queue} in (${busyQueues('shared')}) then ${turnIn(queue, 'shared')} end`
}

/**
 * A value that waits for the writes below the rows which a cascade is about to hide, and keeps later ones out.
 * `ids` selects a table's rows. Undefined when nobody else was in a queue.
 */
export function turnsBelow(
  db: Database,
  tables: readonly Table[],
  ids: (table: Table) => Sql,
): Sql | undefined {
  if (!stateIn(db).othersQueue || tables.length === 0) return undefined
  const queues = tables.map(
    (table) => sql`select ${queueOf(db, table, 'id')} from (${ids(table)}) ids(id)`,
  )
  return sql`(select count(${turnIn(raw('busy.id'), 'exclusive')})
    from ((${unionAll(queues)}) intersect ${busyQueues('exclusive')} order by 1) busy(id))`
}
