// The rows that break the undo rule, as SQL over whole tables.
import type { Call } from '../access/call.js'
import { inTurn } from '../transactions/joining.js'
import { transact } from '../transactions/transaction.js'
import type { Findings } from '../definition/repair.js'
import { cascadeGraph } from '../model/cascade-graph.js'
import type { Table } from '../model/table.js'
import { ROW } from '../sql/row-alias.js'
import { isLive } from '../sql/joins.js'
import { and, type Condition, FALSE, join, or, raw, sql, type Sql } from '../sql/sql.js'
import { Closure } from '../cascade/closure.js'
import { noteJitIsOff } from '../cascade/jit.js'
import { pointsInto } from '../sql/walk/edges.js'
import { isBanned, isInherited, isTrashedItself } from '../cascade/state.js'
import { typeOf } from '../cascade/tally.js'
import { hasIds } from '../sql/keys.js'

const KINDS = ['liveUnderHidden', 'hiddenWithoutCause', 'staleMarkers'] as const
const SAMPLE_SIZE = 10

export type FaultKind = (typeof KINDS)[number]

export function servedTables({ api }: Call): Table[] {
  return [...api.registry.resources.values()].flatMap(({ table }) => table ?? [])
}

/** The tables whose rows can be hidden by inheritance, parents first. */
export function markedTables(call: Call): Table[] {
  const graph = cascadeGraph(call.em)
  const starts = [...graph.edges.map(({ parent }) => parent), ...servedTables(call)]
  return graph
    .components(starts.map(({ base }) => base))
    .flatMap(({ tables }) => tables)
    .filter(({ trash }) => trash?.marker)
}

export function hasStaleMarker(table: Table, alias: string): Sql {
  const marker = table.trash?.marker
  return marker ? and([isLive(table, alias), raw(`${marker.at(alias)} is true`)]) : FALSE
}

/** Runs statements over whole tables. Their cost estimates would set off JIT compilation, which takes longer than they do. */
export function scanning<T>(outer: Call, work: (call: Call) => Promise<T>): Promise<T> {
  return inTurn(outer, () =>
    transact(outer, async (call) => {
      await call.db.run(raw(`select set_config('jit', 'off', true)`))
      noteJitIsOff(call.db)
      return work(call)
    }),
  )
}

/** Compares the stored state with the rule, from the true causes down, so rows that only hold each other up have none. */
export class Faults {
  /** The rows that the rule says are hidden. */
  readonly due: Closure

  /** `alsoTrashed` are ids to take as trashed in their own right. */
  constructor(
    private readonly call: Call,
    alsoTrashed: ReadonlyMap<Table, readonly string[]> = new Map(),
  ) {
    const { db } = call
    const graph = cascadeGraph(call.em)
    const bannedIn = (users: Table): Sql =>
      sql`select ${raw(users.key.at('u'))} from ${db.table(users.meta)} u where ${isBanned(users, 'u')}`
    const causesIn =
      (table: Table): Condition =>
      (alias) =>
        or([
          isTrashedItself(table, alias),
          alsoTrashed.has(table) ? hasIds(table.key, alias, alsoTrashed.get(table) ?? []) : FALSE,
          ...graph
            .into(table)
            .filter(({ parent }) => parent.ban)
            .map((edge) => pointsInto(edge, alias, bannedIn(edge.parent))),
        ])
    const tables = [...graph.edges.map(({ parent }) => parent), ...markedTables(call)]
    this.due = new Closure(db, new Map(tables.map((table) => [table, causesIn(table)])))
  }

  /** A query for use after `due.with()`. */
  ids(kind: FaultKind, table: Table): Sql {
    const rows = (where: Sql): Sql =>
      sql`select ${raw(table.key.at(ROW))} from ${this.call.db.table(table.meta)} ${raw(ROW)} where ${where}`
    const due = this.due.ids(table)
    if (kind === 'liveUnderHidden') return sql`${due} intersect ${rows(isLive(table, ROW))}`
    const marked = kind === 'staleMarkers' ? hasStaleMarker : isInherited
    return sql`${rows(marked(table, ROW))} except ${due}`
  }

  /** Those of the tables that have a row with the fault. A single one is not asked about, since that would save nothing. */
  async tablesThatMayHave(kind: FaultKind, tables: readonly Table[]): Promise<readonly Table[]> {
    if (tables.length < 2) return tables
    const tests = tables.map((table) => sql`exists (${this.ids(kind, table)})`)
    const found = await this.due.select<boolean>(tests)
    return tables.filter((_, place) => found[place])
  }

  /** In one statement, and so from one snapshot: an operation that is under way looks like no fault. */
  async count(): Promise<Record<FaultKind, Findings>> {
    const found: Record<FaultKind, Findings> = {
      liveUnderHidden: {},
      hiddenWithoutCause: {},
      staleMarkers: {},
    }
    const questions = markedTables(this.call).flatMap((table) =>
      KINDS.map((kind) => ({ table, kind })),
    )
    if (questions.length === 0) return found
    const answers = questions.map(
      ({ table, kind }, place) => sql`(with faulty(id) as (${this.ids(kind, table)})
        select ${raw(String(place))}, count(*), array(select id::text from faulty order by faulty.id limit ${SAMPLE_SIZE})
        from faulty having count(*) > 0)`,
    )
    const { rows } = await this.call.db.run(sql`${this.due.with()} ${join(answers, ' union all ')}`)
    for (const [place, count, ids] of rows) {
      const { table, kind } = questions[Number(place)] as (typeof questions)[number]
      found[kind][typeOf(this.call, table)] = { count: Number(count), ids: ids as string[] }
    }
    return found
  }
}
